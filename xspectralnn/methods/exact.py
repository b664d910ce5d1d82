"""``method="lag_window"``: the paper's empirical estimator, from the smaller side of the data."""

from __future__ import annotations

import numpy as np

from ..metadata.record import Record
from ..model import Model, Settings, Variable
from ..patterns import HeldPatterns, Patterns
from ..streaming import gram
from ..streaming.describe import RawField
from ..streaming.field import Field
from ..streaming.runner import format_size
from ..streaming.source import Source
from ..streaming.source_patterns import SourcePatterns

GRAPH_CONSTANT = 2**22  # bytes of data that a lazy output may carry to a cluster


def check_size(rows: int, cells: int, limit: int) -> None:
    need = 8 * rows * min(rows, cells) * (4 if cells >= rows else 2)
    if need > max(limit, 2**26):
        raise ValueError(
            f"method='lag_window' on {rows} steps and {cells} cells needs {format_size(need)}, "
            f"above the memory_limit of {format_size(limit)}. Use method='nn', which is linear in "
            "both, or raise memory_limit."
        )


def check_inputs(inputs: list[RawField], limit: int) -> None:
    """Refuse before any reading what no plausible mask could bring within the limit."""
    rows = inputs[0].source.rows
    cells = sum(item.space.size for item in inputs)
    if cells >= 2 * rows or 8 * rows * cells > 2 * limit:
        check_size(rows, cells, limit)


def fit_exact(
    fields: list[Field],
    originals: list[Source],
    record: Record,
    present: np.ndarray,
    settings: Settings,
) -> Model:
    """``originals`` are the sources before any was loaded into memory."""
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
        for field, original in zip(fields, originals, strict=True):
            runner = field.source.runner
            if runner.holds(size) and (runner.client is None or size <= GRAPH_CONSTANT):
                patterns.append(HeldPatterns(field.read().reshape(rows, -1)))
            else:
                patterns.append(SourcePatterns(field.with_source(original)))
    variables = [Variable(f.grid, f.baseline, own) for f, own in zip(fields, patterns, strict=True)]
    return Model(settings, record, fields[0].regressors, present, variables, series, inner)
