"""What the tests of significance need to know of a model and of a reference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np

from ..model import Model
from ..passes.field import Field
from ..spectral.inference import coherence
from ..spectral.inference.intervals import eigenvalue_intervals
from ..spectral.inference.preprocessing import Preprocessing
from ..spectral.lagwindow import Spectrum
from .data_maps import region_mean
from .model_maps import ModelCrossSpectra
from .references import Index, Region
from .view import View


def preprocessing_of(model: Model) -> Preprocessing:
    """The fit's mean, climatology and trend, on the regular grid of steps."""
    record, regressors = model.record, model.record.regressors
    seasons, curves = (
        record.spread(values[:, None])[0] for values in (regressors.seasons, regressors.polynomials)
    )
    return Preprocessing(model.present, seasons, curves)


def observed_power(view: View, theta: np.ndarray) -> np.ndarray:
    """The total power of the data: that of their projection, and of what the patterns miss."""
    model, window = view.model, view.window
    total = Spectrum(model.observed_whitened, window).trace(theta)
    total += Spectrum(model.residual, window).trace(theta)
    # Adam's scores are not a projection, and can overshoot the data.
    return np.maximum(total, view.orthonormal.trace(theta))


def eigenvalue_limits(view: View, theta: np.ndarray, count: int, level: float) -> np.ndarray:
    """Intervals ``(frequency, count, 2)`` for the field's eigenvalues, which span the model's."""
    model, preprocessing = view.model, preprocessing_of(view.model)
    if model.exact:
        return eigenvalue_intervals(view.orthonormal, preprocessing, theta, count, level)
    observed = Spectrum(model.observed_whitened, view.window)
    lower, upper = eigenvalue_intervals(observed, preprocessing, theta, count, level).transpose(
        2, 0, 1
    )
    shrunk = view.eigenvalues(theta, count)
    return np.stack([np.minimum(lower, shrunk), np.maximum(upper, shrunk)], -1)


def chance_coherence(
    view: View,
    theta: np.ndarray,
    reference: Region | Index | None = None,
    fields: Sequence[Field] = (),
) -> coherence.Chance:
    """The distribution of the coherence with an unrelated reference; by default, white noise.

    The series of a point or a region comes from ``fields``, the estimate's data, if there are any.
    """
    model, window = view.model, view.window
    preprocessing = preprocessing_of(model)
    if reference is None:
        return coherence.Chance.of_white(window, theta, preprocessing)
    if isinstance(reference, Index):
        window, series = reference.shared(window), reference.values
    elif fields:
        own = fields[model.variables.index(reference.variable)]
        series = region_mean(own, view.timeline.slots, reference).read()[..., None]
    else:
        series = ModelCrossSpectra.of(view, reference.variable, reference).reference
    field = model.whole_field() * window.present[..., None]
    preprocessing = replace(preprocessing, present=window.present)
    return coherence.Chance.of_pair(window, theta, preprocessing, field, series)


def significant_cells(maps: Any, chance: coherence.Chance, level: float) -> Any:
    """``maps`` is the coherence, ``(frequency, *space)``. A lazy one stays lazy."""

    def mark(block: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        laws = zip(block, first.ravel(), second.ravel(), strict=True)
        return np.stack([coherence.discoveries(*law, level) for law in laws])

    if not isinstance(maps, da.Array):
        return mark(maps, chance.first, chance.second)
    whole = maps.rechunk(("auto", *[-1] * (maps.ndim - 1)))  # the test needs each map in one piece
    column = (-1, *[1] * (maps.ndim - 1))
    first, second = (
        da.from_array(values.reshape(column), (whole.chunks[0], *column[1:]))
        for values in (chance.first, chance.second)
    )
    return da.map_blocks(mark, whole, first, second, meta=np.empty((0,) * maps.ndim, bool))
