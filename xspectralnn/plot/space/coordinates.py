"""What kind of coordinate a field lies along, and the axis that suits it."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ...inputs.space import geography
from ..parts.drawing import label, plain
from ..parts.titles import latitude_text, longitude_text

AIR_PRESSURE_UNITS = r"[hk]?pa|(hecto)?pascals?|mb|mbar|millibars?"
DOWNWARD_NAMES = r"depth\w*|p?lev(el)?s?|pres(sure)?(_level)?"
UPWARD_NAMES = r"height|alt(itude)?"
FEW_SERIES = 12  # up to so many numbered series are told apart, not joined by a line
DECADES_WITH_SUBTICKS = 3
DEGREE_GAP = {"x": 0.5, "y": 0.3}  # inches between ticks


def _matches(pattern: str, text: Any) -> bool:
    return re.fullmatch(pattern, str(text), re.IGNORECASE) is not None


def is_air_pressure(coordinate: xr.DataArray) -> bool:
    in_pascals = _matches(AIR_PRESSURE_UNITS, coordinate.attrs.get("units"))
    named = coordinate.attrs.get("standard_name") == "air_pressure" or coordinate.name == "plev"
    return (in_pascals or named) and coordinate.dtype.kind in "iuf" and bool((coordinate > 0).all())


def is_vertical(coordinate: xr.DataArray) -> bool:
    declared = "positive" in coordinate.attrs or coordinate.attrs.get("axis") == "Z"
    named = _matches(f"{DOWNWARD_NAMES}|{UPWARD_NAMES}", coordinate.name)
    return coordinate.dtype.kind in "iuf" and (declared or named or is_air_pressure(coordinate))


def _grows_downward(coordinate: xr.DataArray) -> bool:
    if is_air_pressure(coordinate):
        return True
    if "positive" in coordinate.attrs:
        return _matches("down", coordinate.attrs["positive"])
    return _matches(DOWNWARD_NAMES, coordinate.name) and bool((coordinate >= 0).all())


def is_categorical(coordinate: xr.DataArray) -> bool:
    """Whether its values name series, such as stations or components, and are no positions."""
    if coordinate.dtype.kind not in "iuf":
        return True
    located = geography.is_latitude(coordinate) or geography.is_longitude(coordinate)
    measured = located or is_vertical(coordinate) or "units" in coordinate.attrs
    return coordinate.dtype.kind != "f" and coordinate.size <= FEW_SERIES and not measured


def positions(coordinate: xr.DataArray) -> np.ndarray:
    """Where its values go along an axis."""
    numeric = coordinate.dtype.kind in "iuf"
    return coordinate.values.astype(float) if numeric else np.arange(float(coordinate.size))


class _DegreeTicks(MaxNLocator):
    """As many as have room, on a map of any size."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        pixels = axis.axes.bbox.width if axis.axis_name == "x" else axis.axes.bbox.height
        room = pixels / axis.figure.dpi / DEGREE_GAP[axis.axis_name]
        self.set_params(nbins=int(np.clip(room, 2, 7)))
        return super().__call__()


def degree_axis(axis: Any, text: Any) -> None:
    """Ticks of latitude or longitude, which need no label."""
    halves = [5] if np.ptp(axis.get_view_interval()) < 90 else []  # else 30, 60 and 90
    axis.set_major_locator(_DegreeTicks(steps=[1, 2, 3, *halves, 6, 10]))
    axis.set(major_formatter=text, label_text="")


def describe_axis(axis: Any, coordinate: xr.DataArray) -> None:
    """The label, ticks, scale and direction of the x or y axis that a coordinate runs along."""
    axis.set_label_text(label(coordinate))
    if is_categorical(coordinate):
        every = slice(None, None, (coordinate.size - 1) // FEW_SERIES + 1)
        names = [plain(name) for name in coordinate.values.ravel()[every]]
        axis.set_ticks(positions(coordinate).ravel()[every], names)
    elif geography.per_degree(coordinate) == 1 and geography.is_latitude(coordinate):
        degree_axis(axis, latitude_text)
    elif geography.per_degree(coordinate) == 1 and geography.is_longitude(coordinate):
        degree_axis(axis, longitude_text)
    if axis.axis_name != "y":
        return
    if is_air_pressure(coordinate):
        axis.axes.set_yscale("log")
        decades = np.ptp(np.log10(coordinate.values))
        digits = (1, 2, 3, 5, 7) if decades < 1.5 else (1, 2, 5)
        axis.set_major_locator(LogLocator(subs=digits if decades < DECADES_WITH_SUBTICKS else (1,)))
        axis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    if _grows_downward(coordinate):
        axis.set_inverted(True)
