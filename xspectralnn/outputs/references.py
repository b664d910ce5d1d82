"""References: a point, a region or an outside index, and what is read off a cross-spectrum."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..messages import warn
from ..metadata import locate
from ..metadata.calendars import is_dates
from ..metadata.time_axis import find_time
from ..metadata.weights import on_grid
from ..model import Model, Variable
from ..spectral.windows import LagWindow, longest_lag
from ..streaming import moments
from ..streaming.reference_input import plain_reference


@dataclass(frozen=True, eq=False)
class Region:
    """A weighted mean of cells; a point is a region of one."""

    variable: Variable
    cells: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Index:
    values: np.ndarray  # (members, slots, 1): anomalies, 0 where missing
    present: np.ndarray  # where both it and the field were observed
    units: str

    def shared(self, window: LagWindow) -> LagWindow:
        """The window on the steps that the index shares with the field."""
        if longest_lag(self.present) < window.reach:
            raise ValueError(
                f"The index has too many gaps for max_lag={window.max_lag}. Resample it to the "
                "field's step, or shorten the lag with with_window."
            )
        return replace(window, present=self.present)


@dataclass(frozen=True, eq=False)
class Quantity:
    """What is read off a cross-spectrum; ``kind`` names one of the estimate's methods."""

    kind: str
    step: float

    @property
    def dtype(self) -> type:
        return complex if self.kind == "cross_spectrum" else float

    def of(self, cross: np.ndarray, theta: np.ndarray, powers: np.ndarray | None) -> np.ndarray:
        """``powers`` is the product of the two series' own spectra, which coherence needs."""
        if powers is not None:
            undefined = np.full(powers.shape, np.nan)
            return np.minimum(np.divide(abs(cross) ** 2, powers, undefined, where=powers > 0), 1)
        if self.kind == "time_lag":
            rate = np.where(theta == 0, np.nan, theta / self.step)
            return np.where(cross == 0, np.nan, -np.angle(cross) / rate[:, None])
        if self.kind == "quadspectrum":
            return -cross.imag
        if self.kind == "phase":
            return np.angle(cross)
        return cross.real if self.kind == "cospectrum" else cross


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
