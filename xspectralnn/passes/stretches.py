"""Sums of lagged products in one read: each task takes a stretch of time and the steps after it.

A *unit* is what a statistic needs together: one cell, or a line of cells. Units are given as
positions in the flattened space, ``(units, cells in each)``.
"""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..execution.graph import add_parts
from ..execution.runner import Share, constant, task, tree_reduce
from ..execution.source import Extent, Source, edges, strips, within_box
from .baseline import Preprocessor, as_slice
from .field import Field

SMALLEST_ROOM = 2**24  # bytes; under a lower memory_limit the overhead of tasks would be all
STRETCH_LENGTHS = (4, 2, 1)  # in units of the reach; longer ones spend less on the overlap


class Reader(Protocol):
    def take(self, flat: np.ndarray) -> np.ndarray:
        """Anomalies ``(slots, members, positions)`` in float64; 0 in gaps and where masked."""


class Statistic(Protocol):
    """A sum over pairs of steps, which therefore adds up over stretches and members."""

    def __call__(
        self, values: np.ndarray, units: np.ndarray, owned: slice, members: slice
    ) -> np.ndarray:
        """``(rows, units)``, or ``(rows, 1)`` for all units together.

        ``values`` is ``(slots, members, units, cells)``. It starts with the slots ``owned`` and
        goes on beyond them. A pair belongs to the stretch that owns its earlier step.
        """


@dataclass(frozen=True, eq=False)
class Sums:
    """The size of a job: which units, how many rows for each, and how far the pairs reach."""

    units: np.ndarray
    rows: int
    reach: int
    pooled: bool = False

    def blank(self, units: int) -> np.ndarray:
        return np.zeros((self.rows, 1 if self.pooled else units))

    @property
    def nbytes(self) -> int:
        return 8 * self.rows * (1 if self.pooled else len(self.units))


def room(source: Source) -> int:
    return max(source.runner.limit, SMALLEST_ROOM)


class Stretch:
    """Reads a range of slots out of the raw blocks that cover it."""

    def __init__(
        self,
        span: slice,
        members: slice,
        blocks: list[tuple[Extent, np.ndarray]],
        prepare: Preprocessor,
        slots: np.ndarray,
    ) -> None:
        self.prepare, self.members, self.length = prepare, members, span.stop - span.start
        self.times = np.flatnonzero((slots >= span.start) & (slots < span.stop))
        self.slots = slots[self.times] - span.start
        self.in_order = np.array_equal(self.slots, np.arange(self.length))
        self.boxes: dict[Any, list[tuple[slice, np.ndarray]]] = {}
        for extent, block in blocks:
            rows = slice(*self.times.searchsorted([extent.times.start, extent.times.stop]))
            if rows.stop > rows.start:
                values = block[as_slice(self.times[rows] - extent.times.start)]
                sides = tuple((side.start, side.stop) for side in extent.box)
                self.boxes.setdefault(sides, []).append(
                    (rows, values.reshape(*values.shape[:2], -1))
                )
        self.dtype = blocks[0][1].dtype

    def take(self, flat: np.ndarray) -> np.ndarray:
        numbers, count = self.prepare.numbers, self.members.stop - self.members.start
        cells = numbers.ravel()[flat]
        valid = np.flatnonzero(cells >= 0)
        if not len(valid):
            return np.zeros((self.length, count, len(flat)))
        raw = np.empty((len(self.times), count, len(valid)), self.dtype)
        for sides, pieces in self.boxes.items():
            box = tuple(slice(*side) for side in sides)
            inside, local = within_box(box, numbers.shape, flat[valid])
            if len(inside):
                here, there = _run(inside), _run(local)
                for rows, values in pieces:
                    raw[rows, :, here] = values[..., there]
        baseline, regressors = self.prepare.baseline, self.prepare.regressors
        values = baseline.anomalies(raw, regressors, self.times, self.members, _run(cells[valid]))
        if self.in_order and len(valid) == len(flat):
            return values
        result = np.zeros((self.length, count, len(flat)))
        result[np.ix_(self.slots, np.arange(count), valid)] = values
        return result


def _run(indices: np.ndarray) -> slice | np.ndarray:
    return as_slice(indices) if (np.diff(indices) > 0).all() else indices


def box_numbers(source: Source) -> np.ndarray:
    """For each position of the flattened space, the number of the blocks' box that holds it."""
    numbers = np.zeros((), np.int32)
    for sizes in source.array.chunks[2:]:
        numbers = np.add.outer(numbers * len(sizes), np.repeat(np.arange(len(sizes)), sizes))
    return numbers.ravel()


def unit_groups(source: Source, units: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Units that lie in the same boxes: their numbers, and those of the boxes."""
    boxes = box_numbers(source)[units]
    keys = boxes.min(1).astype(np.int64) * (boxes.max() + 1) + boxes.max(1)
    order = keys.argsort(kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    return [(group, np.unique(boxes[group])) for group in groups]


def _most_boxes(groups: list[tuple[np.ndarray, np.ndarray]]) -> int:
    return max(len(boxes) for _, boxes in groups)


def _is_resident(source: Source) -> bool:
    return source.in_memory and source.runner.client is None


def _footprint(source: Source, boxes: int, span: int) -> int:
    """The bytes of the blocks that a task needs for ``span`` slots of as many boxes."""
    if _is_resident(source):
        return 0
    chunk, *others = (int(size) for size in source.array.chunksize)
    steps = min(chunk * (-(-span // chunk) + 1), source.array.shape[0])
    return steps * boxes * math.prod(others) * source.array.itemsize


def stretch_length(source: Source, sums: Sums) -> int | None:
    """The slots that a task owns; None if even the shortest stretch needs too much memory."""
    if sums.nbytes > room(source) / 2:
        return None
    if _is_resident(source):
        return np.iinfo(np.int32).max
    chunk, free = int(source.array.chunksize[0]), room(source) - sums.nbytes
    lengths = [chunk * -(-factor * max(sums.reach, 16) // chunk) for factor in STRETCH_LENGTHS]
    if source.runner.client is not None:  # the workers have limits of their own
        return lengths[0]
    boxes = _most_boxes(unit_groups(source, sums.units))
    # The blocks of two tasks should fit in half the room; failing that, those of one in all of it.
    for share in (4, 1.25):
        for length in lengths:
            if share * _footprint(source, boxes, length + sums.reach) <= free:
                return length
    return None


def add_up(
    reader: Reader, units: np.ndarray, statistic: Statistic, owned: slice, members: slice, add: Any
) -> None:
    """Hand ``add`` each strip of the units with its statistic."""
    rows = (owned.stop - owned.start) * (members.stop - members.start) * units.shape[1]
    for strip in strips(len(units), rows, max(1, 16 // units.shape[1])):
        some = units[strip]
        values = reader.take(some.ravel())
        add(strip, statistic(values.reshape(*values.shape[:2], *some.shape), some, owned, members))


class Total:
    """Sums that several threads add to."""

    def __init__(self, sums: Sums, units: int) -> None:
        self.values = sums.blank(units)
        self.pooled = sums.pooled
        self.lock = threading.Lock()

    def add(self, at: slice | np.ndarray, part: np.ndarray) -> None:
        with self.lock:
            self.values[:, slice(None) if self.pooled else at] += part


@dataclass(frozen=True, eq=False)
class _Job:
    prepare: Preprocessor
    slots: np.ndarray
    sums: Sums
    statistic: Statistic
    total: Total | None  # on one machine; a cluster's tasks each return their own

    def run(self, owned: slice, extents: list[Extent], group: np.ndarray, *blocks: Any) -> Any:
        span = slice(owned.start, min(owned.stop + self.sums.reach, int(self.slots.max()) + 1))
        members, pieces = extents[0].members, list(zip(extents, blocks, strict=True))
        reader = Stretch(span, members, pieces, self.prepare, self.slots)
        total = self.total or Total(self.sums, len(group))

        def add(strip: slice, part: np.ndarray) -> None:
            total.add(strip if self.total is None else as_slice(group[strip]), part)

        add_up(reader, self.sums.units[group], self.statistic, owned, members, add)
        return 0 if self.total else total.values


def _sum_stretch(owned: slice, extents: list[Extent], job: _Job, *rest: Any) -> Any:
    return job.run(owned, extents, *rest)


def stream(
    field: Field, slots: np.ndarray, sums: Sums, statistic: Statistic, length: int
) -> np.ndarray:
    """The statistic of every unit over the whole record. Each block is read once."""
    source, total = field.source, Total(sums, len(sums.units))
    here = source.runner.client is None
    job = _Job(field.preprocessor(), slots, sums, statistic, total if here else None)
    groups = unit_groups(source, sums.units)
    if _is_resident(source):  # all threads share one stretch, so they split the units
        parts = math.ceil(source.nbytes / SMALLEST_ROOM / len(groups))
        groups = [(p, boxes) for g, boxes in groups for p in np.array_split(g, min(parts, len(g)))]
    block_at = np.full(int(slots.max()) + 1, -1)
    for number, times in enumerate(edges(source.array.chunks[0])):
        block_at[slots[times]] = number
    stretches = []
    for start in range(0, len(block_at), length):
        owned = slice(start, min(start + length, len(block_at)))
        if (block_at[owned] >= 0).any():
            stretches.append((owned, np.setdiff1d(block_at[start : owned.stop + sums.reach], -1)))
    columns, box_count = source.columns(), math.prod(source.array.numblocks[2:])

    def build(share: Share) -> list[Any]:
        shared, results = share(job), []
        for group, boxes in groups:
            own, tasks = constant(group), []
            for first in range(0, len(columns), box_count):  # each chunk of members
                for owned, rows in stretches:
                    extents, blocks = zip(
                        *(columns[first + b][r] for b in boxes for r in rows), strict=True
                    )
                    tasks.append(task(_sum_stretch, owned, list(extents))(shared, own, *blocks))
            results.append(tree_reduce(add_parts, tasks))
        return results

    runner = replace(source.runner, local=here, limit=room(source))
    footprint = _footprint(source, _most_boxes(groups), length + sums.reach)
    tasks = len(groups) * len(stretches)
    results = runner.run(build, f"reading {source.name}", footprint, tasks)
    for (group, _), result in zip(groups, [] if here else results, strict=False):
        total.add(group, result)
    return total.values
