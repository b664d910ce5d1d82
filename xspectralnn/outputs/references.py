"""Spectra of every cell against a point, a region or an outside index."""

from __future__ import annotations

from collections.abc import Callable, Mapping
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
from ..spectral.lagwindow import Spectrum, batches, cross_spectra, real_matmul, two_sided_products
from ..spectral.windows import lag_scale, longest_lag
from ..streaming import moments
from .analysis import Analysis, PowerTile
from .tiles import Recipe

PARTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "cross_spectrum": np.asarray,
    "cospectrum": np.real,
    "quadspectrum": lambda cross: -cross.imag,
    "phase": np.angle,
}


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


def read_reference(model: Model, variable: Variable, ref: Any) -> Region | Index:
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
    record, timeline, regressors = model.record, model.record.timeline, model.regressors
    dim = timeline.dim if timeline.dim in index.dims else str(index.dims[0])
    index = index.squeeze(
        [d for d in index.dims if d not in (dim, record.ensemble_dim) and index.sizes[d] == 1]
    )
    if extra := set(index.dims) - {dim, record.ensemble_dim}:
        raise ValueError(f"An index may not vary along {extra.pop()!r}; average over it first.")
    if index.dtype.kind not in "iufb" or np.isinf(index).any():
        raise ValueError("An index must hold finite real numbers, with NaN where it is missing.")
    if record.ensemble_dim in index.dims:
        index = on_grid(index, record.members(len(model.present)), "The index")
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
    covered, total = int(present.sum()), int(model.present.sum())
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


@dataclass(frozen=True, eq=False)
class Comparison:
    """One variable against one reference."""

    analysis: Analysis
    variable: Variable
    spectrum: Spectrum  # of the coefficients that stand for the field
    reference: np.ndarray  # (members, slots, 1)
    unit: float  # of the reference
    region: Region | None = None
    leftover: np.ndarray | None = None  # of the region's cells, each times its weight

    @classmethod
    def of(
        cls, analysis: Analysis, variable: Variable, ref: Region | Index, observed: bool = True
    ) -> Comparison:
        """With ``observed``, a region has its cells' own variance, not the model's."""
        model = analysis.model
        if isinstance(ref, Index):
            if longest_lag(ref.present) < analysis.window.reach:
                raise ValueError(
                    f"The index has too many gaps for max_lag={analysis.window.max_lag}. Resample "
                    "it to the field's step, or shorten the lag with with_window."
                )
            window = replace(analysis.window, present=ref.present)
            return cls(
                analysis,
                variable,
                Spectrum(model.observed * ref.present[..., None], window),
                ref.values,
                1.0,
            )
        patterns = ref.variable.patterns
        mix, leftover = np.zeros(patterns.count), np.zeros(len(ref.cells))
        width = (patterns.read_bytes or 2**25) // (8 * patterns.count) + 1
        for start in range(0, len(ref.cells), width):
            part = slice(start, start + width)
            phi = patterns.take(ref.cells[part]).astype(float)
            gain, leftover[part] = model.cell_terms(ref.variable, phi, ref.cells[part])
            mix += phi @ (ref.weights[part] * (gain if observed else 1))
        series, unit = model.series @ mix[:, None], ref.variable.baseline.scale
        return cls(
            analysis, variable, analysis.on_patterns, series, unit, ref, leftover * ref.weights
        )

    def _own_noise(self, cells: slice) -> np.ndarray:
        """The covariance of these cells' leftover with the reference."""
        shared = np.zeros(cells.stop - cells.start)
        if (
            self.region is not None
            and self.leftover is not None
            and self.region.variable is self.variable
        ):
            within = slice(*self.region.cells.searchsorted([cells.start, cells.stop]))
            shared[self.region.cells[within] - cells.start] = self.leftover[within]
        return shared

    def _reference_power(self, theta: np.ndarray) -> np.ndarray:
        power = Spectrum(self.reference, self.spectrum.window).trace(theta)
        if self.region is not None and self.leftover is not None:
            shape = self.analysis.leftover_spectrum(self.region.variable, theta)
            power = power + shape * (self.leftover @ self.region.weights)
        return power

    def spectra(self, theta: np.ndarray, kind: str, factor: float) -> Recipe:
        """``kind`` names one of the estimate's methods."""
        analysis, variable, spectrum = self.analysis, self.variable, self.spectrum
        mixes = cross_spectra(spectrum.series, self.reference, spectrum.window, theta)[..., 0]
        reference_power, factor = self._reference_power(theta), factor * self.unit

        def per_tile(
            phi: np.ndarray, cells: slice
        ) -> tuple[np.ndarray, np.ndarray, PowerTile | None]:
            if kind != "coherence":
                gain = analysis.model.cell_terms(variable, phi, cells)[0]
                return phi * gain, self._own_noise(cells), None
            tile = analysis.power_tile(variable, spectrum, len(theta), phi, cells)
            return phi * tile.gain, self._own_noise(cells), tile

        def combine(
            items: slice, state: tuple[np.ndarray, np.ndarray, PowerTile | None]
        ) -> np.ndarray:
            phi, own_noise, tile = state
            cross = real_matmul(mixes[items], phi)
            cross += np.outer(analysis.leftover_spectrum(variable, theta[items]), own_noise)
            if tile is None:
                return PARTS[kind](factor * cross)
            both = analysis.tile_power(variable, theta[items], tile) * reference_power[items, None]
            ratio = np.divide(
                abs(cross) ** 2, both, out=np.full(both.shape, np.nan), where=both > 0
            )
            return np.minimum(ratio, 1)

        return Recipe(
            (len(theta),),
            complex if kind == "cross_spectrum" else float,
            lambda items: items,
            combine,
            per_tile,
        )

    def autocovariance(self, lags: np.ndarray) -> Recipe:
        longest = int(abs(lags).max())
        series, scale = self.spectrum.series, lag_scale(self.spectrum.window.present)[np.abs(lags)]
        mixes = np.empty((len(lags), series.shape[2]))
        for part in batches(series.shape[2], longest):
            mixes[:, part] = two_sided_products(series[..., part], self.reference, longest)[
                lags + longest, :, 0
            ]
        mixes *= scale[:, None] * self.unit * self.variable.baseline.scale
        return Recipe((len(lags),), float, mixes.__getitem__, np.matmul)
