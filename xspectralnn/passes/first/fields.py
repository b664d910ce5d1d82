"""From raw fields to fields that read as anomalies, in one read of each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...execution import copies, integrity
from ...inputs.record import Record
from ...inputs.space import repeats
from ...inputs.space.grid import Grid
from ...messages import counted, warn
from ..baseline import Baseline
from ..field import LEAST_COVERAGE, Field
from .describe import FEWEST_STEPS, RawField
from .sampling import Plan
from .survey import Survey, check_room, survey
from .usable import usable_surveys


def first_pass(
    record: Record,
    inputs: list[RawField],
    *,
    seed: int,
    standardize: bool,
    equalize: bool,
    sampled: bool,
    named: bool,
) -> tuple[Record, list[Field]]:
    """The record with its gaps, and the variables that hold something to fit.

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
    plans = [Plan.of(source, record, seed) for source in sources]

    def scan(number: int) -> Survey:
        requests = plans[number].requests() if sampled else plans[number].glimpse()
        return survey(sources[number], record.regressors, requests, signed=not copy)

    surveys = usable_surveys([source.name for source in sources], scan, named)
    record = record.observed([found.seen for found in surveys.values()])
    report_gaps(record)
    surveyed = [
        surveyed_field(replace(inputs[number], source=sources[number]), found, record, standardize)
        for number, found in surveys.items()
    ]
    fields = []
    for number, field in zip(
        list(surveys), surveyed if equalize else _on_one_scale(surveyed), strict=True
    ):
        found = surveys.pop(number)
        lasting = None if copy else integrity.verified(inputs[number].source, found.fingerprints)
        if lasting is not None and not field.source.in_memory:  # the fit itself reads it again
            field = field.with_source(lasting)
        samples = plans[number].samples(field, found.samples) if sampled else ()
        fields.append(replace(field, samples=samples, lasting=lasting))
    return record, fields


def _on_one_scale(fields: list[Field]) -> list[Field]:
    """The variables' mean variance becomes 1, as it is when each has its own scale."""
    scale = float(np.sqrt(np.mean([field.baseline.scale**2 for field in fields])))

    def rescaled(own: Baseline) -> Baseline:
        return replace(own, variance=own.variance * (own.scale / scale) ** 2, scale=scale)

    return [replace(field, baseline=rescaled(field.baseline)) for field in fields]


def surveyed_field(item: RawField, found: Survey, record: Record, standardize: bool) -> Field:
    """Mask, weigh and scale one variable."""
    name, statistics, steps = item.source.name, found.statistics, record.steps
    count = statistics["count"].sum(0)
    valid = count >= LEAST_COVERAGE * steps
    if not valid.any():
        raise ValueError(
            f"Every cell of {name!r} is missing at more than half of the steps. Select the period "
            "that it covers, or leave it out of variables=."
        )
    if sparse := int(((count > 0) & ~valid).sum()):
        warn(
            f"{name!r} is missing at more than half of the steps in {counted(sparse, 'cell')}, "
            "and is masked there."
        )
    count = count[valid]
    report_missing_values(name, count, steps)
    weights = item.weights.ravel()[valid]
    if np.isnan(weights).any() or not weights.any():
        raise ValueError(
            f"The weights are missing or zero where {name!r} has data. Fill them in, or pass "
            "weights=None."
        )
    mask = item.space.copy(data=valid.reshape(item.space.shape))
    variance = statistics["residual"].sum(0)[valid] / count
    if item.weighting != "given":
        traits, by_size = [statistics["mean"][0, valid], variance], item.weighting == "auto"
        weights = weights / repeats.copies(mask, item.placement, traits, by_size)
    weights = weights / weights.sum()
    spread = np.where(variance > 0, np.sqrt(variance), 1) if standardize else np.ones(len(count))
    variance = variance / spread**2
    if not (total := float(weights @ variance)) > 0:
        raise ValueError(
            f"{name!r} is constant in time, or has no variance left after detrend= and "
            "anomalies=. Choose other variables=."
        )
    mean, cycle, trend = (statistics[key].compress(valid, -1) for key in ("mean", "cycle", "trend"))
    baseline = Baseline(mean, cycle, trend, variance / total, count / steps, spread, total**0.5)
    return Field(item.source, Grid(mask, weights, item.placement), baseline, record.regressors)


def report_missing_values(name: str, count: np.ndarray, steps: int) -> None:
    if gaps := int(steps * len(count) - count.sum()):
        warn(
            f"{name!r} has {counted(gaps, 'missing value')} ({gaps / (steps * len(count)):.1%}) in "
            f"{counted((count < steps).sum(), 'cell')}. Missing values are treated as gaps."
        )


def report_gaps(record: Record) -> None:
    present = record.present
    if present.sum(1).max() < FEWEST_STEPS:
        raise ValueError(
            f"The record is too short: it has data at {counted(present.sum(1).max(), 'step')}, "
            f"where a spectrum needs at least {FEWEST_STEPS}."
        )
    if missing := int((~present).sum()):
        warn(
            f"{missing} of {present.size} steps along {record.timeline.dim!r} "
            f"{'is' if missing == 1 else 'are'} missing. Missing steps are treated as gaps: no lag "
            "joins the steps on either side as neighbours."
        )
