"""The series of a weighted mean of cells, from only the blocks that hold them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..execution.graph import add_parts
from ..execution.runner import Share, constant, task, tree_reduce
from ..execution.source import Extent, strips
from .baseline import Preprocessor
from .field import Field
from .stretches import unit_groups


def _mix(
    extent: Extent, block: np.ndarray, prepare: Preprocessor, region: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    (cells, weights), values = region, block.reshape(*block.shape[:2], -1)
    local = np.flatnonzero(np.isin(prepare.numbers[extent.box], cells))
    total = np.zeros(block.shape[:2])
    for strip in strips(len(cells), total.size):
        raw, place = values[..., local[strip]], (extent.times, extent.members, cells[strip])
        total += prepare.baseline.anomalies(raw, prepare.regressors, *place) @ weights[strip]
    return total


def region_mean(
    field: Field, slots: np.ndarray, cells: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Scaled anomalies ``(slots, members)``. ``cells`` are increasing."""
    source = field.source
    columns, (times, members) = source.columns(), source.array.numblocks[:2]
    groups = unit_groups(source, field.grid.cells[cells, None])
    places = [(m * len(columns) // members, t) for m in range(members) for t in range(times)]

    def build(share: Share) -> list[Any]:
        prepare, parts = share(field.preprocessor()), []
        regions = [(int(boxes[0]), constant((cells[at], weights[at]))) for at, boxes in groups]
        for first, row in places:
            blocks = ((*columns[first + box][row], region) for box, region in regions)
            parts.append(
                tree_reduce(add_parts, [task(_mix, e)(b, prepare, r) for e, b, r in blocks])
            )
        return parts

    series = np.zeros((int(slots.max()) + 1, source.array.shape[1]))
    for (first, row), part in zip(places, source.run(build, "reading"), strict=True):
        extent = columns[first][row][0]
        series[slots[extent.times], extent.members] = part
    return series
