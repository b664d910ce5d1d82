"""Dimensions and coordinates for the outputs."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ..execution.source import as_slice
from ..inputs.record import Record
from ..inputs.space.grid import Grid
from .units import described, lag_unit

# Attributes of a coordinate that name variables, which an output does not carry.
POINTERS = ("bounds", "climatology", "edges", "formula_terms", "ancillary_variables")


def without_pointers(array: xr.DataArray) -> xr.DataArray:
    array = array.copy(deep=False)
    for name in array.coords:
        for described_by in (array[name].attrs, array[name].encoding):
            for key in POINTERS:
                described_by.pop(key, None)
    return array


def mode_numbers(count: int) -> tuple[Any, ...]:
    return "mode", np.arange(1, count + 1), {"long_name": "mode"}


def along_lags(
    values: Any, lags: np.ndarray, name: str, units: str, grid: Grid, **axes: Any
) -> xr.DataArray:
    """The rows are the lags, within any one other axis. A single number leaves no dimension."""
    values = values.reshape(-1, lags.size, *values.shape[1:]) if axes else values
    axis = "lag", np.atleast_1d(lags), described("lag", lag_unit())
    array = labelled(values, name, name, units, grid, **axes, lag=axis)
    return array if lags.ndim else array.isel(lag=0)


def labelled(
    values: Any, name: str, long_name: str, units: str, grid: Grid | None = None, /, **axes: Any
) -> xr.DataArray:
    """``values`` is ``(*axes, *space)``; each axis has a coordinate or None."""
    dims = (*axes, *(grid.mask.dims if grid else ()))
    array = xr.DataArray(values, dims=dims, name=name, attrs=described(long_name, units))
    if grid is not None:
        array = without_pointers(array.assign_coords(grid.mask.coords))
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
    """``values`` is ``(source steps, [members], *axes, *space)``; members are moved first.

    Those of a completed record go back onto the user's steps, with NaN where nothing was measured.
    """
    if record.given is not None:
        record = record.given
        values = values[as_slice(record.timeline.slots)]
        if not (seen := record.collect(record.present)).all():
            seen = seen if record.ensemble_dim else seen[:, 0]
            blank = np.where(seen, np.float32(1), np.float32("nan"))
            values = values * blank.reshape(*seen.shape, *[1] * (values.ndim - seen.ndim))
    leading = dict.fromkeys(d for d in (record.timeline.dim, record.ensemble_dim) if d is not None)
    array = labelled(values, name, long_name, units, grid, **leading, **axes)
    array = without_pointers(array.assign_coords(record.labels.coords))
    return array.transpose(*reversed(leading), ...)


def together(arrays: list[xr.DataArray]) -> xr.Dataset:
    """The field's own coordinates give way to outputs of the same name."""
    names = {array.name for array in arrays}
    if taken := names & {dim for array in arrays for dim in array.dims}:
        name = taken.pop()
        raise ValueError(
            f"The result has a variable {name!r}. Rename that dimension, and fit again."
        )
    return xr.Dataset({array.name: array.drop_vars(names & set(array.coords)) for array in arrays})
