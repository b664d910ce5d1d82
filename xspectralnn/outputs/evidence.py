"""What the tests of significance need to know of a model and of a reference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np

from ..model import Model, Variable
from ..spectral import coherence
from ..spectral.intervals import eigenvalue_intervals
from ..spectral.lagwindow import Spectrum
from ..spectral.removal import Removal
from ..streaming.field import Field
from .analysis import Analysis
from .data_maps import region_series
from .model_maps import Comparison
from .references import Index, read_reference


def removal_of(model: Model) -> Removal:
    """The fit's mean, climatology and trend, on the regular grid of steps."""
    record, regressors = model.record, model.record.regressors
    seasons, curves = (
        record.spread(values[:, None])[0] for values in (regressors.seasons, regressors.polynomials)
    )
    return Removal(model.present, seasons, curves)


def observed_power(analysis: Analysis, theta: np.ndarray) -> np.ndarray:
    """The total power of the data: that of their projection, and of what the patterns miss."""
    model, window = analysis.model, analysis.window
    total = Spectrum(model.observed_whitened, window).trace(theta)
    if model.residual is not None:
        total += Spectrum(model.residual, window).trace(theta)
    # Adam's scores are not a projection, and can overshoot the data.
    return np.maximum(total, analysis.orthonormal.trace(theta))


def eigenvalue_limits(
    analysis: Analysis, theta: np.ndarray, count: int, level: float
) -> np.ndarray:
    """Intervals ``(frequency, count, 2)`` for the field's eigenvalues, which span the model's."""
    model, removal = analysis.model, removal_of(analysis.model)
    if model.projection is None:
        return eigenvalue_intervals(analysis.orthonormal, removal, theta, count, level)
    observed = Spectrum(model.observed_whitened, analysis.window)
    lower, upper = eigenvalue_intervals(observed, removal, theta, count, level).transpose(2, 0, 1)
    shrunk = analysis.eigenvalues(theta, count)
    return np.stack([np.minimum(lower, shrunk), np.maximum(upper, shrunk)], -1)


def chance_coherence(
    analysis: Analysis,
    theta: np.ndarray,
    variable: Variable | None = None,
    ref: Any = None,
    fields: Sequence[Field] = (),
) -> coherence.Chance:
    """The law of the coherence with ``ref``, if it were unrelated; without one, of white noise.

    The series of a point or a region comes from ``fields``, the estimate's data, if there are any.
    """
    model, window = analysis.model, analysis.window
    removal = removal_of(model)
    if variable is None:
        return coherence.Chance.of_white(window, theta, removal)
    reference = read_reference(model, variable, ref)
    if isinstance(reference, Index):
        window, series = reference.shared(window), reference.values
    elif fields:
        own = fields[model.variables.index(reference.variable)]
        series = region_series(own, model.record.timeline.slots, reference.cells, reference.weights)
    else:
        series = Comparison.of(analysis, variable, reference).reference
    field = model.whole_field() * window.present[..., None]
    removal = replace(removal, present=window.present)
    return coherence.Chance.of_pair(window, theta, removal, field, series)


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
