"""The Gram terms, summed over blocks. Only small arrays come back from the tasks."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import dask
import numpy as np

from .baseline import Preprocessor
from .features import Features, HeldFeatures
from .record import Field
from .runner import Share, tree_reduce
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
    patterns: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    steps, members = block.shape[:2]
    total = np.zeros((steps * members, len(patterns)))
    for cells, values in prepare.strips(block, extent):
        values *= weights[cells]
        total += (
            values.reshape(len(total), -1).astype(patterns.dtype, copy=False) @ patterns[:, cells].T
        )
    return total.reshape(steps, members, -1)


def project(field: Field, features: Features) -> np.ndarray:
    """``B = X W Phi'``, as ``(source steps, members, K)``."""
    source, weights = field.source, field.grid.weights
    if not isinstance(features, HeldFeatures):
        return sum_over_cells(
            field, functools.partial(_project_cells, features, weights), 4 * features.count
        )
    columns = source.columns()
    by_place: dict[tuple[int, int], list[tuple[Extent, Any]]] = {}
    for extent, block in (item for column in columns for item in column):
        by_place.setdefault((extent.times.start, extent.members.start), []).append((extent, block))

    def build(share: Share) -> list[Any]:
        shared = share(field.preprocessor()), share(features.values), share(weights)
        return [
            tree_reduce(
                _add,
                [dask.delayed(functools.partial(_project_block, e))(b, *shared) for e, b in row],
            )
            for row in by_place.values()
        ]

    result = np.empty((*source.array.shape[:2], features.count))
    for row, part in zip(by_place.values(), source.run(build, "projecting"), strict=True):
        result[row[0][0].times, row[0][0].members] = part
    return result


def _project_cells(
    features: Features, weights: np.ndarray, cells: Cells, values: np.ndarray
) -> np.ndarray:
    return values @ (features.take(cells) * weights[cells]).T


def pattern_gram(features: Features, weights: np.ndarray) -> np.ndarray:
    """``S = Phi W Phi'``."""
    total = np.zeros((features.count, features.count))
    for start in range(0, len(weights), 8192):
        cells = slice(start, start + 8192)
        scaled = features.take(cells) * np.sqrt(weights[cells])
        total += scaled @ scaled.T
    return total


def _step_gram(weights: np.ndarray, cells: Cells, values: np.ndarray) -> np.ndarray:
    scaled = values.reshape(-1, values.shape[2]) * np.sqrt(weights[cells])
    return scaled @ scaled.T


def step_gram(field: Field) -> np.ndarray:
    """``X W X'`` in float64, over rows that run through the members within each source step."""
    return sum_over_cells(field, functools.partial(_step_gram, field.grid.weights))


def _sum_block(extent: Extent, block: np.ndarray, prepare: Preprocessor, term: Term) -> Any:
    return sum(
        term(cells, values) for cells, values in prepare.strips(block, extent, at_least=2048)
    )


def _add_slab(index: int, total: Any, scratch: Scratch, term: Term) -> Any:
    cells, values = scratch.read(index)
    parts = (slice(start, start + 2048) for start in range(0, len(cells), 2048))
    return total + sum(term(cells[part], values[..., part]) for part in parts)


def sum_over_cells(field: Field, term: Term, bytes_per_cell: int = 0) -> np.ndarray:
    """Sum a term that needs whole series. The source is read once, whatever its chunks."""
    source, runner = field.source, field.source.runner
    rows = source.array.shape[0] * source.array.shape[1]
    work = 2048 * (16 * rows + 3 * bytes_per_cell) + (0 if bytes_per_cell else 24 * rows**2)
    if source.in_memory and not source.has_whole_series:
        source = source.by_cells()
    if source.has_whole_series:

        def directly(share: Share) -> list[Any]:
            shared = share(field.preprocessor()), share(term)
            blocks = (column[0] for column in source.columns())
            return [
                tree_reduce(
                    _add,
                    [dask.delayed(functools.partial(_sum_block, e))(b, *shared) for e, b in blocks],
                )
            ]

        return source.run(directly, "multiplying", work)[0]

    with through_scratch(field, 0, runner.block_bytes) as scratch:
        footprint = runner.block_bytes + work
        lanes = min(runner.lanes(footprint), len(scratch))

        def from_slabs(share: Share) -> list[Any]:
            shared, totals = (share(scratch), share(term)), [0] * lanes
            for index in range(len(scratch)):
                totals[index % lanes] = dask.delayed(_add_slab)(
                    index, totals[index % lanes], *shared
                )
            return [tree_reduce(_add, totals)]  # type: ignore[arg-type]

        return runner.run(from_slabs, f"multiplying {source.name}", footprint, lanes)[0]
