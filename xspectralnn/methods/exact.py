"""``method="lag_window"``: the paper's empirical estimator, from the smaller side of the data."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..execution import copies
from ..execution.runner import Runner, constant, format_size, task
from ..execution.source import Source
from ..inputs.record import Record
from ..inputs.space import locate
from ..model import Model, Settings, Variable
from ..passes import gram
from ..passes.baseline import as_slice
from ..passes.describe import RawField
from ..passes.field import Field
from ..passes.source_patterns import SourcePatterns
from ..passes.stretches import SMALLEST_ROOM
from ..passes.whole_series import Tiling
from ..patterns import HeldPatterns, Patterns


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


def fit_exact(fields: list[Field], record: Record, settings: Settings, device: str) -> Model:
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
        inner = np.sum([gram.step_gram(field, device) for field in fields], 0)
        size = sum(rows * field.size * field.source.dtype.itemsize for field in fields)
        for field in fields:
            if copies.can_hold(field.source.runner, size):
                patterns.append(HeldPatterns(field.read().reshape(rows, -1)))
            else:
                patterns.append(SourcePatterns(field.after_the_fit()))
    variables = [
        Variable.of_data(f.grid, f.baseline, own, record.timeline.length)
        for f, own in zip(fields, patterns, strict=True)
    ]
    return Model.of_data(settings, record, variables, series, inner)


@dataclass(frozen=True, eq=False)
class _DataFactor:
    """Reads one variable's anomalies out of whichever factor of an exact model holds them."""

    variable: Variable
    shape: tuple[int, int]  # steps, members
    series: np.ndarray | None  # (members, slots, cells), unless the patterns are the data
    record: Record

    def tile(self, dtype: np.dtype, flat: np.ndarray) -> np.ndarray:
        cells = locate.cell_numbers(self.variable.grid, flat.ravel())
        values = np.zeros((*self.shape, flat.size), dtype)
        if (valid := cells >= 0).any():
            at = as_slice(cells[valid])
            if self.series is None:
                found = self.variable.patterns.take(at)
            else:
                found = self.record.collect(self.series[..., at])
            values[..., as_slice(np.flatnonzero(valid))] = found.reshape(*self.shape, -1)
        return values.reshape(*self.shape, *flat.shape)


def _tile(dtype: np.dtype, flat: np.ndarray, factor: _DataFactor) -> np.ndarray:
    return factor.tile(dtype, flat)


def as_fields(model: Model) -> list[Field]:
    """The data of an exact model, in the form that the maps read."""
    shape, fields, first = (len(model.record.timeline.slots), len(model.present)), [], 0
    few_cells = len(model.gram) < shape[0] * shape[1]
    runner = Runner(model.settings.memory_limit, local=True)
    for variable in model.variables:
        grid, own, patterns = variable.grid, variable.baseline, variable.patterns
        if isinstance(patterns, SourcePatterns):
            fields.append(patterns.field)
            continue
        cells, first = slice(first, first + len(grid.weights)), first + len(grid.weights)
        series = model.series[..., cells] if few_cells else None
        factor = constant(_DataFactor(variable, shape, series, model.record))
        dtype = own.trend.dtype
        tiling = Tiling.of(
            grid.mask.shape, math.prod(shape) * dtype.itemsize, max(runner.limit, SMALLEST_ROOM)
        )
        tiles = [task(_tile, dtype, flat)(factor) for flat in tiling.positions()]
        source = Source(grid.name, tiling.assemble(tiles, shape, dtype), runner, in_memory=False)
        # These values are anomalies already: the baseline has only the allowance for gaps to undo.
        nothing, spread = np.zeros((0, *own.mean.shape)), 1 / (own.scale * own.coverage)
        baseline = replace(
            own, mean=np.zeros_like(own.mean), cycle=nothing, trend=nothing, spread=spread
        )
        fields.append(Field(source, grid, baseline, model.record.regressors))
    return fields
