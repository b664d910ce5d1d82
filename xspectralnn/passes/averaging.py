"""One read that gives the whole series of some averages over cells."""

from __future__ import annotations

import operator
from functools import partial
from typing import Any

import numpy as np

from ..execution.mapping import Group, Part, Pass
from ..execution.source import Block, Extent, strips
from .baseline import Preprocessor
from .field import Field

Piece = tuple[Extent, np.ndarray, np.ndarray]


def _of_block(prepare: Preprocessor, averages: Any, blocks: list[Block], _: None) -> list[Piece]:
    """The averages that this block enters: its part of their sums."""
    extent, block = blocks[0]
    numbers = np.ravel(prepare.numbers[extent.box])
    inside = np.flatnonzero(numbers >= 0)
    inside = inside[np.diff(averages.indptr)[numbers[inside]] > 0]
    cells = numbers[inside]
    own = averages[:, cells]
    rows = np.unique(own.indices)
    own, values = own[rows], block.reshape(*block.shape[:2], -1)
    sums = np.empty((*block.shape[:2], len(rows)), np.float32)
    for steps in strips(len(block), len(cells) * block.shape[1], 1):
        times = np.arange(extent.times.start, extent.times.stop)[steps]
        place = prepare.regressors, times, extent.members, cells
        found = prepare.baseline.anomalies([values[steps][..., inside]], *place)
        found, shape = found.reshape(-1, len(cells)), sums[steps].shape
        sums[steps] = (own @ found.T).T.reshape(shape)
    return [(extent, rows, sums)]


def read_averages(field: Field, averages: Any, slots: np.ndarray, out: np.ndarray) -> None:
    """Fill ``out``, ``(members, slots, averages)`` of zeros, with the anomalies.

    ``averages`` is sparse ``(averages, cells)``, by columns. Blocks that enter none of them are
    not read.
    """
    source, prepare = field.source, field.preprocessor()
    used = np.diff(averages.indptr) > 0
    columns = [own for own in source.columns if used[prepare.cells(own[0].extent.box)].any()]
    blocks = Group([Part([block]) for column in columns for block in column])
    reading = Pass("comparing", partial(_of_block, prepare, averages), operator.add)
    (pieces,) = reading.run(source, [blocks], source.block_bytes)
    while pieces:
        extent, rows, sums = pieces.pop()
        place = np.ix_(np.arange(len(out))[extent.members], slots[extent.times], rows)
        out[place] += sums.swapaxes(0, 1)
