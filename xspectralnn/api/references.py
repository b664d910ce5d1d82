"""From the argument ``ref`` to a region of cells, or to an index on the fitted steps."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..compute.references import Index, Region
from ..inputs.reference_input import plain_reference
from ..inputs.space import locate
from ..inputs.space.weights import on_grid
from ..inputs.time.axis import find_time
from ..inputs.time.calendars import is_dates
from ..messages import warn
from ..model import Model, Variable
from ..passes import moments


def read_reference(model: Model, variable: Variable, ref: Any) -> Region | Index:
    ref = plain_reference(model.record, variable.grid.mask, ref)
    if isinstance(ref, Mapping):
        point = dict(ref)
        own = model.variable(point.pop("variable", variable.grid.name))
        return Region(own, np.array([locate.reference_cell(own.grid, point)]), np.ones(1))
    if not isinstance(ref, xr.DataArray):
        raise TypeError(
            "ref must be a dict of coordinates, a mask DataArray or a DataArray along time, not "
            f"{type(ref).__name__}."
        )
    if model.record.timeline.dim in ref.dims or (ref.ndim == 1 and is_dates(ref[ref.dims[0]])):
        return _index(model, ref)
    return _region(variable, ref)


def _region(variable: Variable, mask: xr.DataArray) -> Region:
    space = variable.grid.mask
    if not mask.ndim or not set(mask.dims) <= set(space.dims):
        raise ValueError(
            f"ref has dimensions {mask.dims}. A region needs some of {space.dims}, and an index "
            "the time dimension."
        )
    inside = on_grid(mask, space, "ref").variable.set_dims(dict(space.sizes)).transpose(*space.dims)
    values = np.nan_to_num(inside.values.ravel()[variable.grid.cells].astype(float))
    if ((values < 0) | (values > 1)).any():
        raise ValueError(
            "A region must be True and False, or fractions from 0 to 1; compare it first."
        )
    weights = values * variable.grid.weights
    if not (cells := np.flatnonzero(weights)).size:
        raise ValueError("The region in ref is empty: it covers no valid cell.")
    return Region(variable, cells, weights[cells] / weights.sum())


def _index(model: Model, index: xr.DataArray) -> Index:
    record, timeline, regressors = model.record, model.record.timeline, model.record.regressors
    dim = timeline.dim if timeline.dim in index.dims else str(index.dims[0])
    index = index.squeeze(
        [d for d in index.dims if d not in (dim, record.ensemble_dim) and index.sizes[d] == 1]
    )
    if extra := set(index.dims) - {dim, record.ensemble_dim}:
        raise ValueError(f"An index may not vary along {extra.pop()!r}; average over it first.")
    if index.dtype.kind not in "iufb" or np.isinf(index).any():
        raise ValueError("An index must hold finite real numbers, with NaN where it is missing.")
    if record.ensemble_dim in index.dims:
        index = on_grid(index, record.members(), "The index")
    if timeline.stamps is None and index.sizes[dim] != timeline.length:
        raise ValueError(f"Without time labels, the index needs all {timeline.length} steps.")
    stamps = find_time(index.to_dataset(name="index values"), dim)[1]
    slots = timeline.positions(stamps, index.sizes[dim], "The index")
    inside = (slots >= 0) & (slots < timeline.length)
    if len(np.unique(slots[inside])) < inside.sum():
        raise ValueError(
            "The index has several values in one step of the field; resample it first."
        )
    values = np.full(model.present.shape, np.nan)
    values[:, slots[inside].astype(int)] = index.transpose(..., dim).values[..., inside]
    present = model.present & ~np.isnan(values)
    covered, total = int(present.sum()), model.record.steps
    if covered < max(total / 4, 8):
        raise ValueError(
            f"The index overlaps only {covered} of the {total} fitted steps. Give it the same time "
            "labels as the field, or fit the period that they share."
        )
    if covered < total:
        warn(f"The index covers {covered} of the {total} fitted steps; the others are left out.")

    # The index loses the same mean, trend and climatology as the cells.
    raw = record.collect(np.where(present, values, np.nan))
    fitted = moments.solve(
        moments.accumulate(raw[..., None], regressors.seasons, regressors.polynomials)[0]
    )
    if not fitted["residual"].any():
        raise ValueError("The index is constant once its mean, trend and climatology are removed.")
    anomalies = raw - fitted["mean"] - regressors.polynomials @ fitted["trend"]
    if len(fitted["cycle"]):
        anomalies -= fitted["cycle"][regressors.seasons]
    series = record.spread(np.nan_to_num(anomalies))[..., None]
    return Index(series, present, str(index.attrs.get("units", "")))
