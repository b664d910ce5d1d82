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
from ..model import Model
from ..spectral.bands import BandFilter
from ..spectral.inference import coherence
from ..spectral.inference.intervals import eigenvalue_intervals, spanning
from ..spectral.inference.preprocessing import Preprocessing
from ..spectral.lagwindow import Spectrum
from ..spectral.weights import AtFrequencies, InBand
from .maps.from_data import DataMap
from .view import View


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
    model, preprocessing = view.model, preprocessing_of(view.model)
    if model.exact:
        return eigenvalue_intervals(view.orthonormal, preprocessing, theta, count, level)
    # The networks may miss the leading mode, so the limits are those of the whole field. What they
    # miss is known on a sample of cells, in which each cell's own power counts many times over.
    overstated: np.ndarray | float = 0.0
    if model.residual_excess:
        variance = np.square(model.residual, dtype=float).sum() / model.record.steps
        missed = Spectrum(model.residual, view.window).trace(theta)[:, None]
        overstated = missed * model.residual_excess / variance**2
    whole = Spectrum(model.whole_field(), view.window)
    limits = eigenvalue_intervals(whole, preprocessing, theta, count, level, overstated)
    return spanning(limits, view.orthonormal, theta)


def chance_coherence(
    model: Model, weight: AtFrequencies | InBand, series: np.ndarray | None = None
) -> coherence.Chance:
    """The distribution of the coherence with an unrelated series, by default white noise."""
    preprocessing = replace(preprocessing_of(model), present=weight.present)
    if series is None:
        if isinstance(weight, InBand):
            return coherence.Chance.in_band(weight.band, preprocessing)
        return coherence.Chance.of_white(weight.window, weight.theta, preprocessing)
    both = (
        model.whole_field() * weight.present[..., None],
        series.reshape(*weight.present.shape, -1),
    )
    if isinstance(weight, InBand):
        return coherence.Chance.in_band(weight.band, preprocessing, *both)
    return coherence.Chance.of_pair(weight.window, weight.theta, preprocessing, *both)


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
    maps: np.ndarray, chance: coherence.Chance, level: float, items: slice = slice(None)
) -> np.ndarray:
    each = zip(maps, chance.first[items], chance.second[items], strict=True)
    return np.stack([coherence.discoveries(*one, level) for one in each])
