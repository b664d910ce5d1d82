"""Dynamic principal components of the fitted record and of new data."""

from __future__ import annotations

import functools

import numpy as np

from ..model import Variable
from ..spectral import dynamic
from .maps.tiles import ModelMap
from .view import View


def scores(view: View, series: np.ndarray, present: np.ndarray, count: int) -> np.ndarray:
    filters = dynamic.score_filters(view.orthonormal, count)
    values = dynamic.apply_filters(series, filters) * view.scale()
    return np.where(present[..., None], values, np.nan)


def missed_share(view: View, band: tuple[float, float] | None) -> float:
    """The share of the data's variance in the band that lies outside the model's patterns."""
    model = view.model
    if model.exact:
        return 0.0
    outside, inside = (
        np.square(dynamic.filter_series(series, model.ends, view.orthonormal, None, band)).sum()
        for series in (model.residual, model.observed_whitened)
    )
    return float(outside / (outside + inside)) if outside else 0.0


def reconstruction(
    view: View, variable: Variable, count: int | None, band: tuple[float, float] | None
) -> ModelMap:
    model, series = view.model, view.model.observed
    if count is not None:
        kept = dynamic.filter_series(
            model.observed_whitened, model.ends, view.orthonormal, count, band
        )
        series = kept @ model.basis[1].T
    elif band is not None:
        series = dynamic.filter_series(series, model.ends, view.orthonormal, None, band)
    rows = model.record.collect(np.where(model.present[..., None], series, np.nan)) * view.scale(
        variable
    )
    shape = rows.shape[:2] if model.record.ensemble_dim else rows.shape[:1]
    chunk = max(1, 2**22 // (rows.shape[1] * min(variable.grid.mask.size, 2**16)))
    return ModelMap(
        shape,
        float,
        lambda items: rows[items].reshape(-1, rows.shape[2]),
        np.matmul,
        functools.partial(model.as_anomalies, variable),
        chunk,
        always_lazy=True,
    )
