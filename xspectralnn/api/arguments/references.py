"""From the argument ``ref`` to a region of cells, or to an index on the fitted steps."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ...compute.maps.informed import drawn_index
from ...compute.maps.references import Index, Region
from ...inputs.reference_input import index_values, is_region, region_fractions
from ...inputs.space import locate
from ...inputs.time.resampled import FEWEST_STEPS
from ...inputs.time.stamps.axis import NoTimeAxis
from ...messages import counted, warn
from ...model import Model, Variable
from ...passes.first import moments
from ...passes.gaps.completing import TREATMENT


def read_reference(model: Model, variable: Variable, ref: Any) -> Region | Index:
    is_array = isinstance(ref, xr.DataArray)
    if isinstance(ref, xr.Dataset) or (is_array and not is_region(variable.grid, ref)):
        with contextlib.suppress(NoTimeAxis):
            return _index(model, *index_values(model.record.as_given, ref))
    if is_array:
        return _region(variable, ref)
    if not isinstance(ref, Mapping) or isinstance(ref, xr.Dataset):
        raise TypeError(
            "ref must be a dict of coordinates, a mask DataArray or a DataArray along time, not "
            f"{type(ref).__name__}."
        )
    point = dict(ref)
    own = model.variable(point.pop("variable", variable.grid.name))
    return Region(own, np.array([locate.reference_cell(own.grid, point)]), np.ones(1))


def _region(variable: Variable, mask: xr.DataArray) -> Region:
    weights = region_fractions(variable.grid, mask) * variable.grid.weights
    if not (cells := np.flatnonzero(weights)).size:
        raise ValueError(
            "The region in ref is empty: it is 0, False or NaN on every valid cell. If 0 is the "
            "region's number, pass mask == 0."
        )
    return Region(variable, cells, weights[cells] / weights.sum())


def _index(model: Model, values: np.ndarray, units: str) -> Index:
    record, regressors = model.record, model.record.regressors
    measured = model.present & ~np.isnan(values)
    begun, left = (np.logical_or.accumulate(m, 1) for m in (measured, measured[:, ::-1]))
    present = model.present & begun & left[:, ::-1]
    covered, total = int((present & model.measured).sum()), int(model.measured.sum())
    if covered < total / 4 or measured.sum() < FEWEST_STEPS:
        fix = "Fit the period that they share" if covered else "Give it the same time labels"
        raise ValueError(
            f"The index overlaps only {covered} of the {total} fitted steps, with "
            f"{counted(measured.sum(), 'value')}. {fix}."
        )
    if (known := int((measured & model.measured).sum())) < total:
        ends = " Those beyond its ends are left out." * (covered < total)
        between = f" {TREATMENT}" * (known < covered)
        warn(f"The index covers {known} of the {total} fitted steps.{ends}{between}")
    if (present & ~measured).any():
        values = drawn_index(model, values, present)

    # The index loses the same mean, trend and climatology as the cells.
    raw = record.collect(np.where(present, values, np.nan))
    terms = regressors.seasons, regressors.curves, regressors.harmonic_count
    fitted = moments.solve(moments.accumulate([raw[..., None]], *terms)[0])
    if not fitted["residual"].any():
        raise ValueError("The index is constant once its mean, trend and climatology are removed.")
    anomalies = raw - fitted["mean"] - regressors.curves @ fitted["trend"]
    if len(fitted["cycle"]):
        anomalies -= fitted["cycle"][regressors.seasons]
    series = record.spread(np.nan_to_num(anomalies))[..., None]
    return Index(series, present, units, measured)
