"""Dimensions and coordinates for the outputs."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ..inputs.record import Record
from ..inputs.space.grid import Grid
from .units import described

# Attributes of a coordinate that name variables, which an output does not carry.
POINTERS = ("bounds", "climatology", "edges", "formula_terms", "ancillary_variables")


def _without_pointers(array: xr.DataArray) -> xr.DataArray:
    array = array.copy(deep=False)
    for name in array.coords:
        for described_by in (array[name].attrs, array[name].encoding):
            for key in POINTERS:
                described_by.pop(key, None)
    return array


def mode_numbers(count: int) -> tuple[Any, ...]:
    return "mode", np.arange(1, count + 1), {"long_name": "mode"}


def labelled(
    values: Any, name: str, long_name: str, units: str, grid: Grid | None = None, /, **axes: Any
) -> xr.DataArray:
    """``values`` is ``(*axes, *space)``; each axis has a coordinate or None."""
    dims = (*axes, *(grid.mask.dims if grid else ()))
    array = xr.DataArray(values, dims=dims, name=name, attrs=described(long_name, units))
    if grid is not None:
        array = _without_pointers(array.assign_coords(grid.mask.coords))
        if "grid_mapping" in grid.mask.attrs:
            array.attrs["grid_mapping"] = grid.mask.attrs["grid_mapping"]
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
    array = _without_pointers(array.assign_coords(record.labels.coords))
    return array.transpose(*reversed(leading), ...)
