"""Dynamic principal components of the fitted record and of new data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from ..metadata.plain import as_dataset
from ..metadata.record import Record, labels_along
from ..metadata.time_step import read_timeline
from ..metadata.weights import on_grid
from ..model import Model, Variable
from ..patterns import HeldPatterns, NetworkPatterns, Patterns
from ..spectral import dynamic
from ..streaming import gram, survey
from ..streaming.describe import read_fields
from ..streaming.field import LEAST_COVERAGE, Field, report_missing_values
from ..streaming.runner import Runner
from ..streaming.sampling import Plan
from ..streaming.source import Source
from .analysis import Analysis
from .tiles import Recipe


def scores(analysis: Analysis, series: np.ndarray, present: np.ndarray, count: int) -> np.ndarray:
    filters = dynamic.score_filters(analysis.orthonormal, count)
    values = dynamic.apply_filters(series, filters) * analysis.model.scale
    return np.where(present[..., None], values, np.nan)


def reconstruction(
    analysis: Analysis, variable: Variable, count: int | None, band: tuple[float, float] | None
) -> Recipe:
    model, series = analysis.model, analysis.model.observed
    if count is not None:
        kept = dynamic.filter_series(model.observed_whitened, analysis.orthonormal, count, band)
        series = kept @ model.basis[1].T
    elif band is not None:
        series = dynamic.filter_series(series, analysis.orthonormal, None, band)
    rows = (
        model.record.collect(np.where(model.present[..., None], series, np.nan))
        * variable.baseline.scale
    )
    shape = rows.shape[:2] if model.record.ensemble_dim else rows.shape[:1]
    chunk = max(1, 2**22 // (rows.shape[1] * min(variable.grid.mask.size, 2**16)))
    return Recipe(
        shape,
        float,
        lambda items: rows[items].reshape(-1, rows.shape[2]),
        np.matmul,
        variable.as_anomalies,
        chunk,
        always_lazy=True,
    )


def project_new(
    model: Model, data: xr.Dataset | xr.DataArray
) -> tuple[Record, np.ndarray, np.ndarray]:
    """New data's steps, their series in the model's orthonormal basis, and where they exist."""
    dataset, fitted = as_dataset(data), model.record
    names = [variable.grid.name for variable in model.variables]
    if len(names) == 1 and len(dataset.data_vars) == 1:
        names = list(map(str, dataset.data_vars))
    ensemble = fitted.ensemble_dim if fitted.ensemble_dim in dataset.dims else None
    dataset, dim, stamps, arrays = read_fields(
        dataset,
        fitted.timeline.dim if fitted.timeline.dim in dataset.dims else None,
        names,
        ensemble,
    )
    if dataset.sizes[dim] < 2:
        raise ValueError("Dynamic scores filter over time, so data needs at least 2 steps.")
    stamps = fitted.timeline.read(stamps, "data")
    leading = [d for d in (dim, ensemble) if d is not None]
    if ensemble is not None:  # each member has its own baseline
        arrays = [on_grid(array, fitted.members(len(model.present)), "data") for array in arrays]

    slots = fitted.timeline.positions(stamps, dataset.sizes[dim], "data")
    unlabelled = fitted.timeline.clock == "order"
    timeline = read_timeline(dim, stamps, len(slots), 1.0 if unlabelled else None, None)
    if (
        unlabelled
        and model.settings.detrend
        and (np.isnan(slots).any() or len(slots) != fitted.timeline.length)
    ):
        raise ValueError(
            "The fitted trend cannot be placed without regular time labels; assign them and refit."
        )
    if unlabelled and np.isnan(slots).any():
        slots = timeline.slots.astype(float)
    if np.isnan(slots).any() or not np.array_equal(slots - slots.min(), timeline.slots):
        raise ValueError(
            f"data must be sampled like the fit, every {fitted.timeline.step:g} "
            f"{fitted.timeline.unit}; resample it first."
        )
    regressors = model.regressors.at(
        stamps, slots, fitted.timeline.length, model.settings.anomalies
    )
    record, runner = (
        Record(timeline, ensemble, labels_along(arrays[0], leading, stamps)),
        Runner(model.settings.memory_limit),
    )

    sources = [
        Source.of(_on_fitted_grid(a, v, leading), dim, ensemble, runner)
        for a, v in zip(arrays, model.variables, strict=True)
    ]
    counting = replace(
        regressors, seasons=regressors.seasons * 0, polynomials=regressors.polynomials[:, :0]
    )
    surveys = [survey.survey(s, counting, Plan.of(s, record, 0).glimpse()) for s in sources]
    present = record.spread(np.any([found.seen for found in surveys], 0))
    products = np.zeros((*present.shape, len(model.gram)))
    for source, found, variable in zip(sources, surveys, model.variables, strict=True):
        count = found.statistics["count"].sum(0)[variable.grid.cells]
        report_missing_values(source.name, count, int(present.sum()))
        baseline = replace(variable.baseline, coverage=(count / present.sum()).clip(LEAST_COVERAGE))
        if ensemble is None:  # one realisation takes the members' mean baseline
            terms = ("mean", "cycle", "trend")
            pooled = {name: getattr(baseline, name).mean(-2, keepdims=True) for name in terms}
            baseline = replace(baseline, **pooled)
        field = Field(source, variable.grid, baseline, regressors)
        products += record.spread(gram.project(field, _held(variable.patterns, field)))
    return record, model.whiten(products), present


def _held(patterns: Patterns, field: Field) -> Patterns:
    if isinstance(patterns, NetworkPatterns) and field.source.runner.holds(
        4 * patterns.count * field.size
    ):
        return HeldPatterns(patterns.take(slice(None)))
    return patterns


def _on_fitted_grid(array: xr.DataArray, variable: Variable, leading: list[str]) -> xr.DataArray:
    space = variable.grid.mask
    expected = {str(d): array.sizes[d] for d in leading} | {
        str(d): n for d, n in space.sizes.items()
    }
    if dict(array.sizes) != expected:
        raise ValueError(
            f"data is on another grid: its sizes are {dict(array.sizes)}, not {expected}. Regrid "
            "it first."
        )
    array = on_grid(array, space, "data").transpose(*expected)
    for name in set(variable.grid.placement.names) & set(array.coords) - set(space.dims):
        if array[name].dims == space[name].dims and not np.allclose(
            array[name], space[name], equal_nan=True
        ):
            raise ValueError(f"data is on another grid: its {name!r} differs. Regrid it first.")
    fitted_units, units = space.attrs.get("units"), array.attrs.get("units")
    if fitted_units and units and fitted_units != units:
        raise ValueError(
            f"data is in {units!r} and the fit in {fitted_units!r}; convert it, and its units "
            "attribute."
        )
    return array
