"""Sums over cells of terms that need whole series, such as the exact method's Gram matrix.

Only small arrays come back from the tasks.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..execution.graph import add_parts
from ..execution.runner import Share, task, tree_reduce
from ..execution.source import Extent
from ..nn.devices import nearest_device
from ..nn.products import on_device, send
from .baseline import Preprocessor
from .field import Field
from .scratch import Scratch, through_scratch

Cells = slice | np.ndarray
Term = Callable[[Cells, np.ndarray], Any]  # cells and their whole series -> a small array


def _step_gram(weights: np.ndarray, device: str, cells: Cells, values: np.ndarray) -> np.ndarray:
    scaled = values.reshape(-1, values.shape[2]) * np.sqrt(weights[cells])
    if nearest_device(device) == "cpu":  # NumPy uses the symmetry, and torch need not be imported
        return scaled @ scaled.T
    with on_device(device) as here:
        sent = send(scaled, here)
        return (sent @ sent.T).cpu().numpy()


def step_gram(field: Field, device: str) -> np.ndarray:
    """``X W X'`` in float64, over rows that run through the members within each source step."""
    term = functools.partial(_step_gram, field.grid.weights, device)
    return sum_over_cells(field, term, 2048, 24 * field.source.rows**2)


def _sum_block(
    extent: Extent, width: int, block: np.ndarray, prepare: Preprocessor, term: Term
) -> Any:
    return sum(term(cells, values) for cells, values in prepare.strips([block], extent, width))


def _add_slab(index: int, width: int, total: Any, scratch: Scratch, term: Term) -> Any:
    cells, values = scratch.read(index)
    parts = (slice(start, start + width) for start in range(0, len(cells), width))
    return total + sum(term(cells[part], values[..., part]) for part in parts)


def sum_over_cells(field: Field, term: Term, width: int, term_bytes: int) -> Any:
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
                    add_parts,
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
            return [tree_reduce(add_parts, totals)]  # type: ignore[arg-type]

        return runner.run(from_slabs, f"multiplying {source.name}", footprint, lanes)[0]
