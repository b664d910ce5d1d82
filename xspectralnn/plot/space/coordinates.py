"""What kind of coordinate a field lies along, and the axis that suits it."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import LogLocator, NullFormatter

from ...inputs.space import geography
from ..drawing import label, plain
from ..titles import latitude_text, longitude_text

AIR_PRESSURE_UNITS = r"[hk]?pa|(hecto)?pascals?|mb|mbar|millibars?"
DOWNWARD_NAMES = r"depth\w*|p?lev(el)?s?|pres(sure)?(_level)?"
UPWARD_NAMES = r"height|alt(itude)?"
FEW_SERIES = 12  # up to so many numbered series are told apart, not joined by a line
DECADES_WITH_SUBTICKS = 3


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


def describe_axis(axis: Any, coordinate: xr.DataArray) -> None:
    """The label, ticks, scale and direction of the x or y axis that a coordinate runs along."""
    axis.set_label_text(label(coordinate))
    if is_categorical(coordinate):
        every = slice(None, None, (coordinate.size - 1) // FEW_SERIES + 1)
        names = [plain(name) for name in coordinate.values.ravel()[every]]
        axis.set_ticks(positions(coordinate).ravel()[every], names)
    elif geography.per_degree(coordinate) == 1 and geography.is_latitude(coordinate):
        axis.set(major_formatter=latitude_text, label_text="")
    elif geography.per_degree(coordinate) == 1 and geography.is_longitude(coordinate):
        axis.set(major_formatter=longitude_text, label_text="")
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
