"""One read that gives the whole series of some averages over cells, with their gaps."""

from __future__ import annotations

import operator
from functools import partial
from typing import Any

import numpy as np

from ..execution.mapping import Group, Part, Pass
from ..execution.source import Block, Extent, strips
from .baseline import Preprocessor
from .field import LEAST_COVERAGE, Field

Piece = tuple[Extent, np.ndarray, np.ndarray, np.ndarray | None]


def _of_block(
    prepare: Preprocessor, averages: Any, gappy: np.ndarray, blocks: list[Block], _: None
) -> list[Piece]:
    """The averages that this block enters: its part of their sums, and of their missing shares."""
    extent, block = blocks[0]
    numbers = np.ravel(prepare.numbers[extent.box])
    inside = np.flatnonzero(numbers >= 0)
    inside = inside[np.diff(averages.indptr)[numbers[inside]] > 0]
    cells = numbers[inside]
    own = averages[:, cells]
    rows = np.unique(own.indices)
    own, values = own[rows], block.reshape(*block.shape[:2], -1)
    sums = np.empty((*block.shape[:2], len(rows)), np.float32)
    missing = np.empty(sums.shape, np.float16) if gappy[cells].any() else None
    for steps in strips(len(block), len(cells) * block.shape[1], 1):
        times = np.arange(extent.times.start, extent.times.stop)[steps]
        place = prepare.regressors, times, extent.members, cells
        found = prepare.baseline.anomalies([values[steps][..., inside]], *place)
        found, shape = found.reshape(-1, len(cells)), sums[steps].shape
        sums[steps] = (own @ found.T).T.reshape(shape)
        if missing is not None:  # an exact estimate keeps its gaps only as zeros
            missing[steps] = (own @ ((found == 0) & gappy[cells]).T).T.reshape(shape)
    return [(extent, rows, sums, missing)]


def read_averages(field: Field, averages: Any, slots: np.ndarray, out: np.ndarray) -> None:
    """Fill ``out``, ``(members, slots, averages)`` of zeros, with the anomalies as measured.

    ``averages`` is sparse ``(averages, cells)``, by columns. One that lacks some of its cells at a
    step is taken over the others, and is NaN if they are too few. Blocks that enter none of them
    are not read.
    """
    source, prepare = field.source, field.counting_gaps(0).preprocessor()
    used = np.diff(averages.indptr) > 0
    columns = [own for own in source.columns if used[prepare.cells(own[0].extent.box)].any()]
    blocks = Group([Part([block]) for column in columns for block in column])
    gappy = (field.baseline.coverage < 1) & (field.baseline.variance > 0)
    reading = Pass("comparing", partial(_of_block, prepare, averages, gappy), operator.add)
    (pieces,) = reading.run(source, [blocks], source.block_bytes)
    lacking = np.zeros(out.shape, np.float16) if gappy[used].any() else None
    while pieces:
        extent, rows, sums, missing = pieces.pop()
        place = np.ix_(np.arange(len(out))[extent.members], slots[extent.times], rows)
        out[place] += sums.swapaxes(0, 1)
        if lacking is not None and missing is not None:
            lacking[place] += missing.swapaxes(0, 1)
    if lacking is not None:
        share = 1 - lacking / averages.sum(1).astype(np.float16)
        out /= np.where(share >= LEAST_COVERAGE, share, np.float16("nan"))
