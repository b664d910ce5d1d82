"""Dimensions, coordinates and units for the outputs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..metadata.grid import Grid
from ..metadata.record import Record
from ..metadata.timeline import Timeline
from ..model import Model, Variable


def frequency_unit(timeline: Timeline) -> str:
    unit = timeline.unit
    return f"cycles per {unit[:-1] if unit.endswith('s') and len(unit) > 3 else unit}"


def field_unit(model: Model, variable: Variable | None = None) -> str:
    """A variable's unit, or that of the whole fit; empty if there is none."""
    if model.settings.standardize or (variable is None and len(model.variables) > 1):
        return ""
    return str((variable or model.variables[0]).grid.mask.attrs.get("units", ""))


def product_unit(first: str, second: str) -> str:
    parts = [u if u.isalnum() else f"({u})" for u in (first, second) if u not in ("", "1")]
    return f"{parts[0]}^2" if len(parts) == 2 and first == second else " ".join(parts) or "1"


@dataclass(frozen=True, eq=False)
class Frequencies:
    """The frequencies asked for, in cycles per time unit."""

    timeline: Timeline
    values: np.ndarray  # 0-D or 1-D

    @classmethod
    def read(cls, timeline: Timeline, frequency: Any) -> Frequencies:
        values, nyquist = np.asarray(frequency), 0.5 / timeline.step
        if values.dtype.kind not in "iuf":
            raise TypeError(
                f"frequency must be numbers in {frequency_unit(timeline)}, not {frequency!r}."
            )
        if values.ndim > 1 or not values.size:
            raise ValueError("frequency must be a number, or a 1-D array that is not empty.")
        if not (inside := abs(values) <= nyquist * (1 + 1e-6)).all():
            raise ValueError(
                f"frequency={values[~inside].flat[0]:g} is not within the Nyquist frequency, "
                f"{nyquist:g} {frequency_unit(timeline)}. For a period p, pass frequency=1 / p."
            )
        return cls(timeline, values.astype(float))

    @property
    def theta(self) -> np.ndarray:
        return 2 * np.pi * self.timeline.step * np.atleast_1d(self.values)

    @property
    def coords(self) -> dict[str, Any]:
        values = np.atleast_1d(self.values)
        period = np.divide(1, values, out=np.full(len(values), np.inf), where=values != 0)
        return {
            "frequency": (
                "frequency",
                values,
                {"long_name": "frequency", "units": frequency_unit(self.timeline)},
            ),
            "period": ("frequency", period, {"long_name": "period", "units": self.timeline.unit}),
        }

    def label(
        self,
        values: Any,
        name: str,
        long_name: str,
        units: str,
        grid: Grid | None = None,
        **axes: Any,
    ) -> xr.DataArray:
        """``values`` is ``(frequency, *axes, *space)``."""
        array = labelled(values, name, long_name, units, grid, **{"frequency": None, **axes})
        array = array.assign_coords(self.coords)
        return array if self.values.ndim else array.isel(frequency=0)


def mode_numbers(count: int) -> tuple[Any, ...]:
    return "mode", np.arange(1, count + 1), {"long_name": "mode"}


def labelled(
    values: Any, name: str, long_name: str, units: str, grid: Grid | None = None, /, **axes: Any
) -> xr.DataArray:
    """``values`` is ``(*axes, *space)``; each axis has a coordinate or None."""
    dims = (*axes, *(grid.mask.dims if grid else ()))
    attrs = {"long_name": long_name, "units": units or "1"}
    array = xr.DataArray(values, dims=dims, name=name, attrs=attrs)
    if grid is not None:
        array = array.assign_coords(grid.mask.coords)
    return array.assign_coords({dim: c for dim, c in axes.items() if c is not None})


def along_time(
    record: Record,
    values: Any,
    name: str,
    long_name: str,
    units: str,
    grid: Grid | None = None,
    **axes: Any,
) -> xr.DataArray:
    """``values`` is ``(source steps, [members], *axes, *space)``; members are moved first."""
    leading = dict.fromkeys(d for d in (record.timeline.dim, record.ensemble_dim) if d is not None)
    array = labelled(values, name, long_name, units, grid, **leading, **axes)
    return array.assign_coords(record.labels.coords).transpose(*reversed(leading), ...)
