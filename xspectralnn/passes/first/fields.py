"""From raw fields to fields that read as anomalies. One read of each does, if none has gaps."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...execution import copies, integrity
from ...execution.source import Source
from ...inputs.record import Record
from ...inputs.space import repeats
from ...inputs.space.grid import Grid
from ...messages import counted, warn
from ..baseline import Baseline
from ..field import Field
from ..gaps import completing
from .describe import FEWEST_STEPS, RawField
from .sampling import Plan
from .survey import Survey, check_room, survey
from .usable import fewest_values, usable_surveys


def first_pass(
    record: Record,
    inputs: list[RawField],
    *,
    seed: int,
    detrend: int | None,
    anomalies: str | None,
    standardize: bool,
    equalize: bool,
    sampled: bool,
    named: bool,
) -> tuple[Record, list[Field]]:
    """The record and the variables that hold something to fit, with any gaps filled.

    ``sampled`` asks for the samples that networks train on. Variables that the user ``named`` are
    never left out.
    """
    sources = [raw.source for raw in inputs]
    for source in sources:
        check_room(source, record.regressors)
    if copy := copies.can_copy(sources):
        sources = [copies.copied(source) for source in sources]
    elif sources[0].runner.holds(sum(source.nbytes for source in sources)):
        sources = [source.kept() for source in sources]

    def scan(source: Source, record: Record, signed: bool = False) -> Survey:
        plan = Plan.of(source, record, seed)
        requests = plan.requests() if sampled else plan.glimpse()
        return survey(source, record.regressors, requests, signed, record.given is None)

    names = [source.name for source in sources]
    usable = usable_surveys(names, lambda number: scan(sources[number], record, not copy), named)
    record, fields = record.observed([found.seen for found in usable.values()]), []
    _check_length(record)
    for number, found in usable.items():
        item = inputs[number]
        field = surveyed_field(replace(item, source=sources[number]), found, record, standardize)
        lasting = None if copy else integrity.verified(item.source, found.fingerprints)
        if lasting is not None and not field.source.in_memory:  # the fit itself reads it again
            field = field.with_source(lasting)
        fields.append(replace(field, lasting=lasting))
    surveys = [usable.pop(number) for number in list(usable)]

    if completing.has_gaps(record, fields, surveys):
        whole = record.completed(detrend, anomalies)
        gaps = completing.find_gaps(record, whole.regressors, fields, surveys, seed)
        record = completing.with_sampling(whole, gaps)
        for number, (field, own) in enumerate(zip(fields, gaps, strict=True)):
            field = completing.completed(field, own, record)
            surveys[number] = found = scan(field.source, record)
            fields[number] = replace(field, baseline=_baseline(field.grid, found, standardize))

    fields = fields if equalize else _on_one_scale(fields)
    for number, field in enumerate(fields if sampled else ()):
        samples = Plan.of(field.source, record, seed).samples(field, surveys.pop(0).samples)
        fields[number] = replace(field, samples=samples)
    return record, fields


def _on_one_scale(fields: list[Field]) -> list[Field]:
    """The variables' mean variance becomes 1, as it is when each has its own scale."""
    scale = float(np.sqrt(np.mean([field.baseline.scale**2 for field in fields])))

    def rescaled(own: Baseline) -> Baseline:
        return replace(own, variance=own.variance * (own.scale / scale) ** 2, scale=scale)

    return [replace(field, baseline=rescaled(field.baseline)) for field in fields]


def surveyed_field(item: RawField, found: Survey, record: Record, standardize: bool) -> Field:
    """Mask, weigh and scale one variable."""
    name, count, fewest = item.source.name, found.count, fewest_values(found, record.steps)
    valid, too_few = count >= fewest, f"fewer than {counted(math.ceil(fewest), 'value')}"
    if not valid.any():
        raise ValueError(
            f"Every cell of {name!r} has {too_few}. Select the period that it covers, or leave it "
            "out of variables=."
        )
    if sparse := int(((count > 0) & ~valid).sum()):
        warn(f"{name!r} has {too_few} in {counted(sparse, 'cell')}, and is masked there.")
    weights = item.weights.ravel()[valid]
    if np.isnan(weights).any() or not weights.any():
        raise ValueError(
            f"The weights are missing or zero where {name!r} has data. Fill them in, or pass "
            "weights=None."
        )
    mask = item.space.copy(data=valid.reshape(item.space.shape))
    if item.weighting != "given":
        traits = [found.statistics["mean"][0, valid], _variance(found, valid)]
        weights = weights / repeats.copies(mask, item.placement, traits, item.weighting == "auto")
    grid = Grid(mask, weights / weights.sum(), item.placement)
    return Field(item.source, grid, _baseline(grid, found, standardize), record.regressors)


def _variance(found: Survey, valid: np.ndarray) -> np.ndarray:
    return found.statistics["residual"].sum(0)[valid] / found.count[valid]


def _baseline(grid: Grid, found: Survey, standardize: bool) -> Baseline:
    valid, ones = grid.mask.values.ravel(), np.ones(len(grid.weights))
    variance = _variance(found, valid)
    spread = np.where(variance > 0, np.sqrt(variance), 1) if standardize else ones
    variance = variance / spread**2
    if not (total := float(grid.weights @ variance)) > 0:
        raise ValueError(
            f"{grid.name!r} is constant in time, or has no variance left after detrend= and "
            "anomalies=. Choose other variables=."
        )
    mean, cycle, trend = (
        found.statistics[k].compress(valid, -1) for k in ("mean", "cycle", "trend")
    )
    return Baseline(mean, cycle, trend, variance / total, ones, spread, total**0.5)


def _check_length(record: Record) -> None:
    if (most := record.present.sum(1).max()) < FEWEST_STEPS:
        raise ValueError(
            f"The record is too short: it has data at {counted(most, 'step')}, where a spectrum "
            f"needs at least {FEWEST_STEPS}."
        )
