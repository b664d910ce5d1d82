"""A region or an index that the user passes, read with the same care as a fitted field."""

from __future__ import annotations

import numpy as np
import xarray as xr

from ..messages import warn
from .fields import read_fields
from .record import Record
from .space.grid import Grid
from .space.weights import on_grid
from .time.matching import index_on_slots
from .time.stamps.intervals import MIDDLE
from .values.fill_values import check_values
from .values.plain import as_dataset, as_floats


def _squeezed(ref: xr.DataArray, kept: set[object]) -> xr.DataArray:
    return ref.squeeze([dim for dim, size in ref.sizes.items() if size == 1 and dim not in kept])


def is_region(grid: Grid, ref: xr.DataArray) -> bool:
    return set(_squeezed(ref, set()).dims) <= set(grid.mask.dims)


def region_fractions(grid: Grid, mask: xr.DataArray) -> np.ndarray:
    """How much of each cell is in the region."""
    space = grid.mask
    mask = _squeezed(mask, set(space.dims))
    if not mask.ndim or not set(mask.dims) <= set(space.dims):
        raise ValueError(
            f"ref has dimensions {mask.dims}. A region needs some of {space.dims}, and an index "
            "the time dimension."
        )
    inside = on_grid(mask, space, "ref").variable.set_dims(dict(space.sizes)).transpose(*space.dims)
    values = as_floats(inside.values.ravel()[grid.cells])
    outside = np.isnan(values)
    numbers = np.unique(values[~outside])
    # A numbered mask, as from regionmask, holds each region's number, and NaN outside them all.
    if len(numbers) == 1 and numbers[0] >= 0 and (outside.any() or _names_regions(mask)):
        return 1.0 - outside
    if _names_regions(mask) or ((numbers < 0) | (numbers > 1)).any():
        raise ValueError(
            "A region must be True and False, or fractions from 0 to 1. Compare it first, as in "
            "mask == 1."
        )
    if outside.any() and numbers.tolist() == [0, 1]:
        warn(
            "The region in ref holds 0, 1 and NaN, and is read as the cells that hold 1. If these "
            "are the numbers of two regions, pass mask == 0 or mask == 1."
        )
    return np.where(outside, 0, values)


def _names_regions(mask: xr.DataArray) -> bool:
    numbered = mask.dtype.kind != "b" and "flag_values" in mask.attrs
    return numbered and mask.attrs.get("standard_name") == "region"


def index_values(record: Record, ref: xr.DataArray | xr.Dataset) -> tuple[np.ndarray, str]:
    """An index on the fitted steps, ``(members, slots)`` with NaN where it lacks one, and its unit.

    A Dataset can hold the index's time bounds. NoTimeAxis if nothing in ``ref`` looks like time.
    """
    index, dim, stamps = _read_series(record, ref)
    values = as_floats(index.transpose(dim, ...).values).reshape(index.sizes[dim], -1)
    if isinstance(ref, xr.DataArray) and _has_fitted_labels(record, ref):
        slots, matched = record.timeline.slots.astype(float), values
    else:
        slots, matched = index_on_slots(record.timeline, stamps, values)
    used = (slots >= 0) & (slots < record.timeline.length)
    raw = values[used] if matched is values else values  # averaging would disguise a fill value
    if not np.isnan(raw).all():
        check_values("ref", float(np.nanmin(raw)), float(np.nanmax(raw)), raw[..., None])
    values = matched[used]
    known = ~np.isnan(values)
    sums, counts = np.zeros((2, record.timeline.length, values.shape[1]))
    np.add.at(sums, slots[used].astype(int), np.where(known, values, 0))
    np.add.at(counts, slots[used].astype(int), known)
    means = np.divide(sums, counts, np.full_like(sums, np.nan), where=counts > 0)
    return np.broadcast_to(means.T, record.present.shape), str(index.attrs.get("units", ""))


def _read_series(
    record: Record, ref: xr.DataArray | xr.Dataset
) -> tuple[xr.DataArray, str, xr.DataArray | None]:
    """The one series in ``ref``, with its members in the fitted order; its dimension and stamps."""
    own = record.timeline.dim if record.timeline.dim in ref.dims else None
    ensemble = record.ensemble_dim if record.ensemble_dim in ref.dims else None
    data = as_dataset(ref)
    if any(series.dtype.kind == "c" for series in data.data_vars.values()):
        raise TypeError("ref is complex. Take its real part, as in oscillation.index.real.")
    if "mode" in data.dims:
        if data.sizes["mode"] > 1:
            raise ValueError("ref holds several modes. Choose one, as in scores.sel(mode=1).")
        data = data.squeeze("mode")
    _, dim, stamps, fields = read_fields(data, own, None, ensemble)
    if len(fields) > 1:
        raise ValueError(
            f"ref holds several series, {[field.name for field in fields]}. Keep one, and its time "
            "bounds."
        )
    index = _squeezed(fields[0], {dim, ensemble})
    if extra := set(index.dims) - {dim, ensemble}:
        raise ValueError(f"An index may not vary along {extra.pop()!r}; average over it first.")
    return on_grid(index, record.members(), "The index") if ensemble else index, dim, stamps


def _has_fitted_labels(record: Record, ref: xr.DataArray) -> bool:
    """As an output of the estimate has. Its steps are the fitted ones, however those were read."""
    timeline = record.timeline
    if timeline.stamps is None or timeline.stamps.name not in ref.coords:
        return False
    own, other = record.labels[timeline.stamps.name], ref[timeline.stamps.name]
    agree = all(
        other.attrs[key] == own.attrs.get(key) for key in {"units", MIDDLE} & {*other.attrs}
    )
    return agree and own.variable.equals(other.variable)
