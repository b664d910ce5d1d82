"""``method="lag_window"``: the paper's empirical estimator, from the smaller side of the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..execution import copies
from ..execution.runner import format_size
from ..execution.source import Source
from ..inputs.record import Record
from ..messages import counted
from ..model import Model, Settings, Variable
from ..passes import gram
from ..passes.field import Field
from ..passes.first.describe import RawField
from ..passes.source_patterns import SourcePatterns
from ..patterns import HeldPatterns, Patterns
from .model_field import model_field


def check_size(rows: int, cells: int, limit: int) -> None:
    need = 8 * rows * min(rows, cells) * (4 if cells >= rows else 2)
    if need > max(limit, 2**26):
        raise ValueError(
            f"method='lag_window' on {rows} steps and {counted(cells, 'cell')} needs "
            f"{format_size(need)}, above the memory_limit of {format_size(limit)}. Use "
            "method='nn', which is linear in both, or raise memory_limit."
        )


def check_inputs(inputs: list[RawField], limit: int) -> None:
    """Refuse before any reading what no plausible mask could bring within the limit."""
    rows = inputs[0].source.rows
    cells = sum(item.space.size for item in inputs)
    if cells >= 2 * rows or 8 * rows * cells > 2 * limit:
        check_size(rows, cells, limit)


def fit_exact(fields: list[Field], record: Record, settings: Settings) -> Model:
    length, members = fields[0].source.array.shape[:2]
    rows, cells = length * members, sum(field.size for field in fields)
    check_size(rows, cells, settings.memory_limit)
    patterns: list[Patterns] = []
    if cells < rows:
        series = record.spread(np.concatenate([field.read() for field in fields], 2)).astype(
            float, copy=False
        )
        inner = np.diag(np.concatenate([field.grid.weights for field in fields]))
        starts = np.cumsum([0, *(field.size for field in fields)])
        patterns += [
            HeldPatterns(np.eye(cells, f.size, -s)) for f, s in zip(fields, starts, strict=False)
        ]
    else:
        series = record.spread(np.eye(rows).reshape(length, members, rows))
        inner = np.sum([gram.step_gram(field) for field in fields], 0)
        size = sum(rows * field.size * field.source.dtype.itemsize for field in fields)
        for field in fields:
            if copies.can_hold(field.source.runner, size):
                patterns.append(HeldPatterns(field.read().reshape(rows, -1)))
            else:
                patterns.append(SourcePatterns(field.after_the_fit()))
    variables = [
        Variable.of_data(f.grid, f.baseline, own, record.timeline.length, f.gaps)
        for f, own in zip(fields, patterns, strict=True)
    ]
    return Model.of_data(settings, record, variables, series, inner)


def as_fields(model: Model, measured: Sequence[Source | None]) -> list[Field]:
    """The data of an exact model, in the form that the maps read."""
    fields = (
        v.patterns.field if isinstance(v.patterns, SourcePatterns) else model_field(model, v)
        for v in model.variables
    )
    return [
        replace(field, gaps=variable.gaps, measured=source)
        for field, variable, source in zip(fields, model.variables, measured, strict=True)
    ]
