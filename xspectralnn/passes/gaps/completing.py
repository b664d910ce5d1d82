"""From fields with gaps to complete ones, in which each missing value is a draw given the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...execution import copies
from ...execution.graph import array_of
from ...execution.mapping import Group, Part, Pass
from ...execution.source import Block, Source
from ...inputs.record import Record
from ...inputs.time.regressors import Regressors
from ...inputs.time.timeline import Timeline
from ...inputs.values.plain import READING
from ...messages import counted, warn, working
from ...spectral.gaps.limits import unknowable_periods
from ..baseline import Preprocessor
from ..field import Field
from ..first.survey import Survey
from .anchoring import anchor_counts, choose_cells, completions, fit_anchors, read_sample
from .completion import Gaps

TREATMENT = "Missing values are treated as gaps: each is drawn at random, given the data."
SAMPLED_CELLS = 64  # whose stamps stand for the sampling of a variable


def has_gaps(record: Record, fields: Sequence[Field], surveys: Sequence[Survey]) -> bool:
    """Warns of them too."""
    present, steps = record.present, record.steps
    if missing := int((~present).sum()):
        warn(
            f"{missing} of {present.size} steps along {record.timeline.dim!r} "
            f"{'is' if missing == 1 else 'are'} missing. {TREATMENT}"
        )
        if periods := unknowable_periods(present):
            warn(unknowable_text(periods, record.timeline))
    for field, found in zip(fields, surveys, strict=True):
        count, reading = found.count[field.grid.cells], field.grid.mask.attrs.get(READING, "")
        if gaps := int(steps * len(count) - count.sum()):
            missing += gaps
            notes = [note for note in reading.split("; ") if note.startswith("masked")]
            warn(
                f"{field.grid.name!r} has {counted(gaps, 'missing value')} "
                f"({gaps / (steps * len(count)):.1%}) in {counted((count < steps).sum(), 'cell')}. "
                + "".join(f"It was {note}. " for note in notes)
                + TREATMENT
            )
    return missing > 0


def unknowable_text(periods: tuple[float, float], timeline: Timeline) -> str:
    shortest, longest = (f"{period * timeline.step:.3g}" for period in periods)
    return (
        f"The gaps leave periods of {shortest} to {longest} {timeline.unit} unknowable: their "
        "power is a guess, and some of it may show at longer periods. Only values inside those "
        "gaps, even of a few cells or of another variable, can tell them apart."
    )


def find_gaps(
    record: Record,
    regressors: Regressors,
    fields: Sequence[Field],
    surveys: Sequence[Survey],
    seed: int,
) -> list[Gaps]:
    """One read for the anchors. ``regressors`` are those of the completed record."""
    rows = record.present.size
    coverages = [found.count[f.grid.cells] / rows for f, found in zip(fields, surveys, strict=True)]
    counts = anchor_counts([int((field.baseline.variance > 0).sum()) for field in fields], rows)
    samples = [
        read_sample(field, record, choose_cells(field, coverage, count, seed))
        for field, coverage, count in zip(fields, coverages, counts, strict=True)
    ]
    with working("Filling gaps", fields[0].source.runner.progress):
        found = completions(fit_anchors(samples, regressors, seed), samples, seed)
    by_step = [record.spread(own.seen) / np.count_nonzero(own.count) for own in surveys]
    return list(map(Gaps, coverages, by_step, found))


def with_sampling(record: Record, gaps: Sequence[Gaps]) -> Record:
    """A completed record whose timeline knows how often its sparser cells were measured."""
    timeline = record.timeline
    for own in gaps:
        missing = own.completion.missing[:, 0]
        timeline = timeline.with_cells(~missing[:: len(missing) // SAMPLED_CELLS + 1].T)
    given = replace(record.as_given.timeline, spacing=timeline.spacing)
    return replace(record, timeline=timeline, given=replace(record.as_given, timeline=given))


def through(field: Field, gaps: Gaps, record: Record) -> Field:
    """A field as it was measured becomes one of the completed ``record``. Each read fills anew."""
    slots, measured = record.as_given.timeline.slots, field.after_the_fit().source

    def whole(source: Source) -> Source:
        if (gaps.coverage == 1).all() and (np.diff(slots) == 1).all():
            return source
        return gaps.completion.completed(source, slots, field.grid)

    source, lasting = whole(field.source), field.lasting and whole(field.lasting)
    return Field(source, field.grid, field.baseline, record.regressors, gaps, measured, (), lasting)


def completed(field: Field, gaps: Gaps, record: Record) -> Field:
    """The same, filled once. A cluster holds the values only for the fit, as it may not last."""
    lazy = through(field, gaps, record)
    if lazy.source is field.source:
        return lazy
    if lazy.source.runner.client is None:
        return replace(lazy, source=copies.stored(lazy.source), lasting=None)
    return replace(lazy, source=lazy.source.kept(), lasting=lazy.lasting or lazy.source)


def as_anomalies(field: Field) -> Field:
    """The same field, with a source that holds its anomalies and still has its gaps."""
    source, own = field.source, field.baseline
    each = Pass("preprocessing", partial(_anomalies, field.preprocessor(), source.dtype))
    rows = zip(*source.columns, strict=True)
    nodes = each.nodes([Group([Part([block])]) for row in rows for block in row])
    array = array_of(nodes, source.array.chunks, source.dtype)
    plain = replace(own.without_terms(), spread=np.ones(field.size), scale=1.0)
    return replace(field, source=replace(source, array=array, in_memory=False), baseline=plain)


def _anomalies(prepare: Preprocessor, dtype: np.dtype, blocks: list[Block], _: None) -> np.ndarray:
    ((extent, raw),) = blocks
    values = np.where(np.isnan(raw), np.nan, 0).astype(dtype, order="C")
    if (inside := np.ravel(prepare.numbers[extent.box]) >= 0).any():
        found = np.concatenate([strip for _, strip in prepare.strips(blocks)], 2)
        values.reshape(*raw.shape[:2], -1)[..., inside] += found
    return values
