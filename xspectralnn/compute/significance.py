"""What the tests of significance need to know of a model and of a reference."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from ..execution.graph import Node, array_of, blocks_of, constant
from ..execution.runner import task
from ..execution.source import edges
from ..messages import warn
from ..model import Model
from ..spectral.bands import BandFilter
from ..spectral.dynamic import in_band
from ..spectral.inference.coherence import Chance, discoveries, shapes
from ..spectral.inference.correlation import LaggedSums, false_discovery
from ..spectral.inference.intervals import eigenvalue_intervals, spanning
from ..spectral.inference.preprocessing import Preprocessing
from ..spectral.inference.whittle import measured_share
from ..spectral.lagwindow import Spectrum
from ..spectral.seasons import InSeasons
from ..spectral.weights import AtFrequencies, InBand
from .maps.from_data import DataMap
from .maps.references import Index
from .view import View

SHARED = 1.5  # the factor on a statistic's variance, from which members get a warning


def preprocessing_of(model: Model) -> Preprocessing:
    """The fit's mean, climatology and trend, on the regular grid of steps."""
    record, regressors = model.record, model.record.regressors
    seasons, curves = (
        record.spread(values[:, None])[0] for values in (regressors.seasons, regressors.polynomials)
    )
    return Preprocessing(model.measured, seasons, curves)


def observed_power(view: View, theta: np.ndarray | BandFilter) -> np.ndarray:
    """The total power of the data: that of their projection, and of what the patterns miss."""
    model, window = view.model, view.window
    if isinstance(theta, BandFilter):
        return np.array([max(map(theta.variance, (model.whole_field(), model.whitened)))])
    total = Spectrum(model.observed_whitened, window).trace(theta)
    total += Spectrum(model.residual, window).trace(theta)
    # Adam's scores are not a projection, and can overshoot the data.
    return np.maximum(total, view.orthonormal.trace(theta))


def eigenvalue_limits(view: View, theta: np.ndarray, count: int, level: float) -> np.ndarray:
    """Intervals ``(frequency, count, 2)`` for the field's eigenvalues, which span the model's."""
    model = view.model
    shares = preprocessing_of(model).kept(view.window, theta), evidence(model, theta)
    if model.exact:
        return eigenvalue_intervals(view.orthonormal, theta, count, level, shares)
    # The networks may miss the leading mode, so the limits are those of the whole field. What they
    # miss is known on a sample of cells, in which each cell's own power counts many times over.
    overstated: np.ndarray | float = 0.0
    if model.residual_excess:
        variance = np.square(model.residual, dtype=float).sum() / model.record.steps
        missed = Spectrum(model.residual, view.window).trace(theta)[:, None]
        overstated = missed * model.residual_excess / variance**2
    whole = Spectrum(model.whole_field(), view.window)
    limits = eigenvalue_intervals(whole, theta, count, level, shares, overstated)
    return spanning(limits, view.orthonormal, theta)


def evidence(model: Model, theta: np.ndarray) -> np.ndarray:
    """The share of the degrees of freedom at each frequency that rests on measured values."""
    if model.measured.all():
        return np.full(len(theta), model.completeness)
    return model.completeness * measured_share(model.whole_field(), model.measured, theta)


def chance_coherence(
    model: Model, weight: AtFrequencies | InBand, series: np.ndarray | None = None
) -> Chance:
    """The distribution of the coherence with an unrelated series, by default white noise."""
    preprocessing, both = replace(preprocessing_of(model), present=weight.present), []
    if series is not None:
        field = model.whole_field() * weight.present[..., None]
        both = [field, series.reshape(*weight.present.shape, -1)]
    if isinstance(weight, InBand):
        share = evidence(model, weight.band.theta[weight.band.passed]).mean(keepdims=True)
        whole = Chance.in_band(weight.band, preprocessing, *both).fewer(share)
        return (
            weight.chance(whole, model.measured, *both) if isinstance(weight, InSeasons) else whole
        )
    of = Chance.of_pair if both else Chance.of_white
    return of(weight.window, weight.theta, preprocessing, *both).fewer(
        evidence(model, weight.theta)
    )


def significant_lags(model: Model, weight: LaggedSums, sums: Any, level: float) -> Any:
    """``sums`` is the map under ``weight``. A lazy one stays lazy."""
    field, share = model.whole_field(), model.completeness
    if len(field) > 1 or not model.measured.all():
        reference = field if weight.reference is None else weight.reference[..., None]
        theta = 2 * np.pi * np.fft.rfftfreq(weight.size)
        ours, theirs, product = shapes(field, reference, weight.size)[:, : len(theta)]
        inside = in_band(theta, weight.band.angles) if weight.band else np.ones(len(theta))
        share = inside @ (ours * theirs) / (inside @ (product / evidence(model, theta)) + 1e-300)

    def marked(whole: np.ndarray) -> np.ndarray:
        return false_discovery(weight.p_values(whole, share), level)

    if not isinstance(sums, da.Array):
        return marked(sums)
    shape = [(len(weight.lags),), *((size,) for size in sums.shape[1:])]
    whole = blocks_of(sums.rechunk(-1, method="tasks"))((0,) * sums.ndim)
    return array_of([task(marked, name="marking")(whole)], tuple(shape), bool)


def check_members(model: Model, reference: Any = None) -> None:
    """The tests take members for independent, or allow only for what the whole field shares."""
    if (members := len(model.present)) == 1:
        return
    field = model.whole_field()
    other = reference.values if isinstance(reference, Index) else field
    ours, theirs, product = shapes(field, other, 2 * field.shape[1])
    if product.sum() > SHARED * (ours @ theirs):
        common = (np.square(field.sum(0)).sum() / np.square(field).sum() - 1) / (members - 1)
        warn(
            f"The members share a signal ({common:.0%} of the variance), so they are not "
            "independent, and the test is too lenient where that signal is strongest. Subtract "
            f"the mean over {model.record.ensemble_dim!r} before the fit, or fit that mean alone."
        )


def significant_cells(
    model: Model, weight: AtFrequencies | InBand, found: DataMap, level: float
) -> Any:
    """``found`` is the coherence and its reference. A lazy one stays lazy."""
    if not isinstance(found.values, da.Array):
        return _marked(found.values, chance_coherence(model, weight, found.series), level)
    series = found.series if isinstance(found.series, Node) else constant(found.series)
    chance = task(chance_coherence, model, weight)(series)
    # The test needs each map in one piece.
    maps = found.values.rechunk(("auto", *[-1] * (found.values.ndim - 1)), method="tasks")
    block, corner = blocks_of(maps), (0,) * (maps.ndim - 1)
    marks = [
        task(partial(_marked, level=level, items=items), name="marking")(
            block((i, *corner)), chance
        )
        for i, items in enumerate(edges(maps.chunks[0]))
    ]
    return array_of(marks, maps.chunks, bool)


def _marked(
    maps: np.ndarray, chance: Chance, level: float, items: slice = slice(None)
) -> np.ndarray:
    each = zip(maps, chance.first[items], chance.second[items], strict=True)
    return np.stack([discoveries(*one, level) for one in each])
