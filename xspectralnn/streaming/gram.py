"""The Gram terms, summed over blocks. Only small arrays come back from the tasks."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..patterns import HeldPatterns, Patterns
from .baseline import Preprocessor
from .field import Field
from .runner import Share, task, tree_reduce
from .scratch import Scratch, through_scratch
from .source import Extent

Cells = slice | np.ndarray
Term = Callable[[Cells, np.ndarray], np.ndarray]  # cells and their whole series -> a small array


def _add(*parts: np.ndarray) -> np.ndarray:
    return functools.reduce(np.add, parts)


def _project_block(
    extent: Extent,
    block: np.ndarray,
    prepare: Preprocessor,
    phi: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    steps, members = block.shape[:2]
    total = np.zeros((steps * members, len(phi)))
    for cells, values in prepare.strips(block, extent):
        values *= weights[cells]
        total += values.reshape(len(total), -1).astype(phi.dtype, copy=False) @ phi[:, cells].T
    return total.reshape(steps, members, -1)


def project(field: Field, patterns: Patterns) -> np.ndarray:
    """``B = X W Phi'``, as ``(source steps, members, K)``."""
    source, weights = field.source, field.grid.weights
    if not isinstance(patterns, HeldPatterns):
        cell_bytes = 12 * patterns.count
        width = max((patterns.read_bytes or 0) // cell_bytes, 2048)
        term = functools.partial(_project_cells, patterns, weights)
        return sum_over_cells(field, term, width, width * cell_bytes)
    columns = source.columns()
    by_place: dict[tuple[int, int], list[tuple[Extent, Any]]] = {}
    for extent, block in (item for column in columns for item in column):
        by_place.setdefault((extent.times.start, extent.members.start), []).append((extent, block))

    def build(share: Share) -> list[Any]:
        shared = share(field.preprocessor()), share(patterns.values), share(weights)
        return [
            tree_reduce(
                _add,
                [task(_project_block, e)(b, *shared) for e, b in row],
            )
            for row in by_place.values()
        ]

    result = np.empty((*source.array.shape[:2], patterns.count))
    for row, part in zip(by_place.values(), source.run(build, "projecting"), strict=True):
        result[row[0][0].times, row[0][0].members] = part
    return result


def _project_cells(
    patterns: Patterns, weights: np.ndarray, cells: Cells, values: np.ndarray
) -> np.ndarray:
    return values @ (patterns.take(cells) * weights[cells]).T


def pattern_gram(patterns: Patterns, weights: np.ndarray) -> np.ndarray:
    """``S = Phi W Phi'``."""
    total = np.zeros((patterns.count, patterns.count))
    for start in range(0, len(weights), 8192):
        cells = slice(start, start + 8192)
        scaled = patterns.take(cells) * np.sqrt(weights[cells])
        total += scaled @ scaled.T
    return total


def _step_gram(weights: np.ndarray, cells: Cells, values: np.ndarray) -> np.ndarray:
    scaled = values.reshape(-1, values.shape[2]) * np.sqrt(weights[cells])
    return scaled @ scaled.T


def step_gram(field: Field) -> np.ndarray:
    """``X W X'`` in float64, over rows that run through the members within each source step."""
    term = functools.partial(_step_gram, field.grid.weights)
    return sum_over_cells(field, term, 2048, 24 * field.source.rows**2)


def _sum_block(
    extent: Extent, width: int, block: np.ndarray, prepare: Preprocessor, term: Term
) -> Any:
    return sum(term(cells, values) for cells, values in prepare.strips(block, extent, width))


def _add_slab(index: int, width: int, total: Any, scratch: Scratch, term: Term) -> Any:
    cells, values = scratch.read(index)
    parts = (slice(start, start + width) for start in range(0, len(cells), width))
    return total + sum(term(cells[part], values[..., part]) for part in parts)


def sum_over_cells(field: Field, term: Term, width: int, term_bytes: int) -> np.ndarray:
    """Sum a term of whole series, ``width`` cells at a time, in one read of the source."""
    source, runner = field.source, field.source.runner
    work = 16 * width * source.rows + term_bytes
    if source.in_memory and not source.has_whole_series:
        source = source.by_cells()
    if source.has_whole_series:

        def directly(share: Share) -> list[Any]:
            shared = share(field.preprocessor()), share(term)
            blocks = (column[0] for column in source.columns())
            return [
                tree_reduce(
                    _add,
                    [task(_sum_block, e, width)(b, *shared) for e, b in blocks],
                )
            ]

        return source.run(directly, "multiplying", work)[0]

    with through_scratch(field, 0, runner.block_bytes) as scratch:
        footprint = runner.block_bytes + work
        lanes = min(runner.lanes(footprint), len(scratch))

        def from_slabs(share: Share) -> list[Any]:
            shared, totals = (share(scratch), share(term)), [0] * lanes
            for index in range(len(scratch)):
                totals[index % lanes] = task(_add_slab, index, width)(
                    totals[index % lanes], *shared
                )
            return [tree_reduce(_add, totals)]  # type: ignore[arg-type]

        return runner.run(from_slabs, f"multiplying {source.name}", footprint, lanes)[0]
