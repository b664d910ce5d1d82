"""The series of a weighted mean of cells, from only the blocks that hold them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..execution.graph import Node
from ..execution.mapping import Group, Part, Pass
from ..execution.runner import Share, task
from ..execution.source import Block, edges, strips, within_box
from .baseline import Preprocessor
from .field import Field

# From a range of slots to a task that gives a series (members, slots), right within that range.
SeriesTasks = Callable[[slice], Node]


def known(series: Node) -> SeriesTasks:
    return lambda _: series


@dataclass(frozen=True, eq=False)
class RegionMean:
    field: Field
    slots: np.ndarray
    cells: np.ndarray  # increasing
    weights: np.ndarray  # from scaled anomalies to the mean

    @functools.cached_property
    def _boxes(self) -> np.ndarray:
        return np.unique(self.field.source.box_numbers()[self.field.grid.cells[self.cells]])

    def _pass(self) -> tuple[Pass, list[Group]]:
        """A group for each block of time."""
        source = self.field.source
        columns = source.columns_of(self._boxes)
        rows = zip(*(column for members in columns for column in members), strict=True)
        region = self.field.grid.cells[self.cells], self.cells, self.weights
        mix = functools.partial(_mix, self.field.preprocessor(), *region, source.array.shape[1])
        return Pass("averaging", mix), [Group([Part([block]) for block in row]) for row in rows]

    @property
    def _pieces(self) -> list[np.ndarray]:
        return [self.slots[times] for times in edges(self.field.source.array.chunks[0])]

    def read(self) -> np.ndarray:
        """``(members, slots)``."""
        each, groups = self._pass()
        return _joined(self.slots.max() + 1, self._pieces, *each.run(self.field.source, groups))

    @property
    def can_share_a_read(self) -> bool:
        """A map that waits for the series holds the region's blocks until it has used them too."""
        source = self.field.source
        held = len(self._boxes) * source.block_bytes * np.prod(source.array.numblocks[:2])
        one_box = source.array.npartitions == np.prod(source.array.numblocks[:2])
        return bool(one_box or source.is_resident or held <= source.runner.roomy.limit / 4)

    def tasks(self, share: Share) -> SeriesTasks:
        """As part of a map's graph, so that both use each block when it is read."""
        each, groups = self._pass()
        nodes, pieces, length = each.nodes(groups, share), self._pieces, self.slots.max() + 1
        first, last = np.array([(own.min(), own.max()) for own in pieces]).T

        @functools.cache
        def between(start: int, stop: int) -> Node:
            rows = np.flatnonzero((last >= start) & (first < stop))
            return task(_joined, length, [pieces[i] for i in rows])(*(nodes[i] for i in rows))

        return lambda span: between(span.start, span.stop)


def _mix(
    prepare: Preprocessor,
    flat: np.ndarray,
    cells: np.ndarray,
    weights: np.ndarray,
    members: int,
    blocks: list[Block],
    _: None,
) -> np.ndarray:
    ((extent, block),) = blocks
    inside, local = within_box(extent.box, prepare.numbers.shape, flat)
    values, total = block.reshape(*block.shape[:2], -1), np.zeros((len(block), members))
    for strip in strips(len(inside), total.size):
        place = extent.times, extent.members, cells[inside[strip]]
        found = prepare.baseline.anomalies([values[..., local[strip]]], prepare.regressors, *place)
        total[:, extent.members] += found @ weights[inside[strip]]
    return total


def _joined(length: int, slots: list[np.ndarray], *pieces: np.ndarray) -> np.ndarray:
    series = np.zeros((pieces[0].shape[1], length))
    series[:, np.concatenate(slots)] = np.concatenate(pieces).T
    return series
