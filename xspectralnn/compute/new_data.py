"""Other data on the fitted grid, and their series in the model's basis."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..execution.runner import Runner
from ..execution.source import Source
from ..inputs.fields import read_fields
from ..inputs.record import Record, labels_along
from ..inputs.space.weights import on_grid
from ..inputs.time.completing import regular_labels
from ..inputs.time.matching import steps_like
from ..inputs.time.regressors import Regressors
from ..inputs.time.resampled import FEWEST_STEPS
from ..inputs.time.slotting import Slotting
from ..inputs.time.step import declared_even
from ..inputs.time.timeline import Timeline
from ..inputs.values.angles import CUT, from_cut
from ..inputs.values.plain import as_dataset
from ..model import Model, Variable, held_pattern_bytes
from ..passes.field import Field
from ..passes.first import survey
from ..passes.first.resampling import on_slots
from ..passes.first.sampling import Plan
from ..passes.gaps.completing import as_anomalies, find_gaps, has_gaps, through
from ..passes.projecting import project
from ..patterns import NetworkPatterns


class Placed(NamedTuple):
    """The fitted variables in other data, and the times of their steps."""

    arrays: list[xr.DataArray]
    leading: list[str]  # their time and ensemble dimensions
    stamps: xr.DataArray | None
    slots: np.ndarray  # on the fitted axis: they may lie outside it, or between its slots
    slotting: Slotting | None  # if their samples are averaged into those

    def sources(self, runner: Runner) -> list[Source]:
        dim, ensemble = self.leading[0], next(iter(self.leading[1:]), None)
        return [on_slots(Source.of(a, dim, ensemble, runner), self.slotting) for a in self.arrays]


def read_like(model: Model, data: xr.Dataset | xr.DataArray) -> Placed:
    dataset, fitted = as_dataset(data), model.record.as_given
    names = [variable.grid.name for variable in model.variables]
    if len(names) == 1 and len(dataset.data_vars) == 1:
        names = list(map(str, dataset.data_vars))
    ensemble = fitted.ensemble_dim if fitted.ensemble_dim in dataset.dims else None
    dim = fitted.timeline.dim if fitted.timeline.dim in dataset.dims else None
    dataset, dim, stamps, arrays = read_fields(dataset, dim, names, ensemble)
    if dataset.sizes[dim] < 2:
        raise ValueError("Scores and indices filter over time, so data needs at least 2 steps.")
    stamps = fitted.timeline.read(stamps, "data")
    leading = [d for d in (dim, ensemble) if d is not None]
    if ensemble is not None:  # each member has its own baseline
        arrays = [on_grid(array, fitted.members(), "data") for array in arrays]
    arrays = [_on_fitted_grid(a, v, leading) for a, v in zip(arrays, model.variables, strict=True)]
    slots, slotting = steps_like(fitted.timeline, stamps, dataset.sizes[dim])
    return Placed(arrays, leading, stamps, slots, slotting)


def project_new(
    model: Model, data: xr.Dataset | xr.DataArray, progress: bool
) -> tuple[Record, np.ndarray]:
    """New data's record, and their series in the model's orthonormal basis."""
    placed = read_like(model, data)
    arrays, leading, stamps, slots, slotting = placed
    fitted, dim, ensemble = model.record, leading[0], next(iter(leading[1:]), None)
    labels = labels_along(arrays[0], leading, stamps)
    timeline = replace(fitted.timeline, dim=dim, stamps=stamps)
    if timeline.clock == "order":
        if model.settings.detrend and (np.isnan(slots).any() or len(slots) != timeline.length):
            raise ValueError(
                "The fitted trend cannot be placed without regular time labels; assign them and "
                "refit."
            )
        own = np.arange(len(slots)) if stamps is None else declared_even(dim, stamps).slots
        slots = own if np.isnan(slots).any() else slots
    elif slotting is not None and stamps is not None:
        timeline = replace(fitted.timeline.holding(slotting), dim=dim)
        labels = labels if slotting.is_regular else regular_labels(labels, stamps, timeline)
    timeline = replace(timeline, slots=np.rint(slots - slots.min()).astype(int))

    def fitted_terms(own: Timeline) -> Regressors:
        at, anomalies = own.slots + slots.min(), model.settings.anomalies
        return fitted.regressors.at(own.stamps, at, fitted.timeline.length, anomalies)

    regressors = fitted_terms(timeline)
    sources = placed.sources(
        Runner.for_questions(model.settings.memory_limit, model.settings.device, progress)
    )
    record = Record.unread(timeline, ensemble, labels, regressors, sources[0].array.shape[1])

    counting = replace(
        regressors, seasons=regressors.seasons * 0, polynomials=regressors.polynomials[:, :0]
    )
    surveys = [survey.survey(s, counting, Plan.of(s, record, 0).glimpse()) for s in sources]
    record = record.observed([found.seen for found in surveys])
    fields = []
    for source, variable in zip(sources, model.variables, strict=True):
        baseline = replace(variable.baseline, coverage=np.ones_like(variable.baseline.coverage))
        if ensemble is None:  # one realisation takes the members' mean baseline
            terms = ("mean", "cycle", "trend")
            pooled = {name: getattr(baseline, name).mean(-2, keepdims=True) for name in terms}
            baseline = replace(baseline, **pooled)
        fields.append(Field(source, variable.grid, baseline, regressors))
    # In fewer steps than a fit needs, a missing anomaly counts as 0.
    if has_gaps(record, fields, surveys) and record.present.sum(1).max() >= FEWEST_STEPS:
        try:
            whole = record.completed(model.settings.detrend, model.settings.anomalies)
        except ValueError:  # too short to have a climatology or a trend of its own
            whole, fields = record.completed(None, None), list(map(as_anomalies, fields))
        gaps = find_gaps(record, whole.regressors, fields, surveys, model.settings.seed)
        record = replace(whole, regressors=fitted_terms(whole.timeline))
        fields = [through(field, own, record) for field, own in zip(fields, gaps, strict=True)]
    products = sum(
        record.spread(_inner_products(model, variable, field))
        for variable, field in zip(model.variables, fields, strict=True)
    )
    return record, model.whiten(np.asarray(products))


def _inner_products(model: Model, variable: Variable, field: Field) -> np.ndarray:
    parts = [patterns := variable.patterns]
    if isinstance(patterns, NetworkPatterns):
        smooth = patterns.smooth(held_pattern_bytes(model.settings, len(model.variables)))
        parts = [smooth.held or smooth]
        parts += [patterns.detail.on_grid()] if patterns.detail else []
    return project(field, parts)[0]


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
    return from_cut(array, space[CUT].variable) if CUT in space.coords else array
