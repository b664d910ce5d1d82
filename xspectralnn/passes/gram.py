"""Sums over cells of terms that need whole series, such as the exact method's Gram matrix.

Only small arrays come back from the tasks.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import fetch, send
from ..execution.mapping import Pass, as_one, by_column
from ..execution.source import Block
from ..execution.tiling import Tiling, whole_series
from ..nn.batches import Batch, Batches, Pieces
from .baseline import Preprocessor
from .field import Field

Cells = slice | np.ndarray
Term = Callable[[Cells, np.ndarray], Any]  # cells and their whole series -> a small array


def _step_gram(weights: np.ndarray, batches: Batches, cells: Cells, values: np.ndarray) -> Pieces:
    scaled = values.reshape(-1, values.shape[2]) * np.sqrt(weights[cells])

    def product(batch: Batch) -> Pieces:
        sent = send(scaled, batch.device)
        return Pieces(gram=sent @ sent.T)

    return batches.run(product)


def step_gram(field: Field) -> np.ndarray:
    """``X W X'`` in float64, over rows that run through the members within each source step."""
    term = functools.partial(_step_gram, field.grid.weights, field.source.runner.batches)
    return fetch(sum_over_cells(field, term, 2048, 24 * field.source.rows**2)["gram"])


def _sum_block(prepare: Preprocessor, term: Term, width: int, blocks: list[Block], _: None) -> Any:
    return sum(term(cells, values) for cells, values in prepare.strips(blocks, width))


def sum_over_cells(field: Field, term: Term, width: int, term_bytes: int) -> Any:
    """Sum a term of whole series, ``width`` cells at a time, in one read of the source."""
    source = field.source
    summing = functools.partial(_sum_block, field.preprocessor(), term, width)
    each = Pass("multiplying", summing, large_products=True)
    with contextlib.ExitStack() as cleanup:
        tiling = Tiling.along(source, source.rows * source.array.itemsize)
        source = whole_series(source, tiling, cleanup)
        return each.run(source, as_one(by_column(source)), 16 * width * source.rows + term_bytes)[0]
