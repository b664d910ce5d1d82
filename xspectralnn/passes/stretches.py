"""Sums of lagged products in one read: each task takes a stretch of time and the steps after it.

A *unit* is what a statistic needs together: one cell, or a line of cells. Units are given as
positions in the flattened space, ``(units, cells in each)``.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, beside, empty, fetch, send_values, zeros
from ..execution.graph import combined
from ..execution.mapping import Group, Part, Pass
from ..execution.source import Block, Source, as_slice, edges, within_box
from ..execution.tiling import Tiling, whole_series
from ..nn.batches import ON_CPU, Batch, Batches
from ..spectral.stretch_sums import SHORT_REACH, hop_of
from .baseline import Preprocessor
from .field import Field
from .regions import SeriesTasks

STRETCH_LENGTHS = (4, 2, 1)  # in hops; longer ones spend less on the overlap
STRIP_BYTES = 2**22  # smaller strips suit the cache, but make threads wait for the interpreter
FEW_FILTERED = 4096  # steps; a sum of that many squares in float32 keeps five digits
FEW_STEPS = 512  # in a sum in float32, whose rounding errors grow with their number


class Statistic(Protocol):
    """A sum over pairs of steps, which therefore adds up over stretches and members."""

    def __call__(
        self, values: np.ndarray, units: np.ndarray, owned: slice, members: slice, *series: Any
    ) -> np.ndarray:
        """``(rows, units)``, or ``(rows, 1)`` for all units together.

        ``values`` is ``(slots, members, units, cells)``. It starts with the slots ``owned`` and
        goes on beyond them. A pair belongs to the stretch that owns its earlier step. ``series``
        is the reference, if there is one.
        """


class Stretch:
    """Reads a range of slots out of the raw blocks that cover it."""

    def __init__(
        self,
        span: slice,
        blocks: Sequence[Block],
        prepare: Preprocessor,
        slots: np.ndarray,
    ) -> None:
        self.prepare, self.length = prepare, span.stop - span.start
        self.members = blocks[0].extent.members
        self.times = np.flatnonzero((slots >= span.start) & (slots < span.stop))
        self.slots = slots[self.times] - span.start
        self.in_order = np.array_equal(self.slots, np.arange(self.length))
        self.boxes: dict[Any, list[np.ndarray]] = {}
        for extent, block in blocks:
            rows = slice(*self.times.searchsorted([extent.times.start, extent.times.stop]))
            if rows.stop > rows.start:
                values = block[as_slice(self.times[rows] - extent.times.start)]
                sides = tuple((side.start, side.stop) for side in extent.box)
                self.boxes.setdefault(sides, []).append(values.reshape(*values.shape[:2], -1))
        self.dtype = blocks[0].values.dtype

    def strips(
        self, units: np.ndarray, dtype: DTypeLike = float, batch: Batch = ON_CPU
    ) -> Iterator[tuple[slice, Array]]:
        """Anomalies ``(slots, members, units, cells)``; 0 in gaps and where masked.

        They come a few units at a time, and each strip takes the memory of the one before.
        """
        numbers, count = self.prepare.numbers, self.members.stop - self.members.start
        flat, size, anomalies = units.ravel(), units.shape[1], self.prepare.baseline.anomalies
        valid = np.flatnonzero(numbers.ravel()[flat] >= 0)
        cells = numbers.ravel()[flat[valid]]
        places = [
            (*within_box(tuple(slice(*side) for side in sides), numbers.shape, flat[valid]), pieces)
            for sides, pieces in self.boxes.items()
        ]
        unit_bytes = self.length * count * size * np.dtype(dtype).itemsize
        # On a device, transforms take several times the memory of their values.
        room = STRIP_BYTES if batch.device == "cpu" else batch.values
        width = min(max(room // unit_bytes, 1), len(units))
        parts = [slice(at, min(at + width, len(units))) for at in range(0, len(units), width)]
        like = send_values(np.zeros(0), batch.device)
        work = empty(like, (len(self.times) * count * size * width,), dtype)
        for part in parts:
            first, last = valid.searchsorted([part.start * size, part.stop * size])
            values = work[: len(self.times) * count * (last - first)]
            values = values.reshape(len(self.times), count, last - first)
            for inside, local, pieces in places:
                own = slice(*inside.searchsorted([first, last]))
                here, there = as_slice(inside[own] - first), as_slice(local[own])
                raw = [send_values(block[..., there], batch.device) for block in pieces]
                place = self.times, self.members, as_slice(cells[inside[own]])
                if isinstance(here, slice):
                    anomalies(raw, self.prepare.regressors, *place, dtype, values[..., here])
                elif len(here):
                    values[..., beside(like, here)] = anomalies(
                        raw, self.prepare.regressors, *place, dtype
                    )
            filled = (part.stop - part.start) * size
            if not self.in_order or last - first < filled:
                found, values = values, zeros(like, (self.length, count, filled), dtype)
                columns = as_slice(valid[first:last] - part.start * size)
                rows = self.slots if isinstance(columns, slice) else self.slots[:, None]
                values.swapaxes(1, 2)[beside(like, rows), beside(like, columns)] = found.swapaxes(
                    1, 2
                )
            yield part, values.reshape(self.length, count, -1, size)


@dataclass(frozen=True, eq=False)
class Stretches:
    """A way to read a field within the memory limit."""

    field: Field
    slots: np.ndarray
    length: int  # the slots that a task owns
    reach: int  # and those after them that it holds blocks for

    @classmethod
    def of(
        cls,
        field: Field,
        slots: np.ndarray,
        reach: int,
        result_bytes: int,
        whole: Collection[int] = (),
        boxes: int = 1,
    ) -> Stretches:
        """From the source's own blocks if those of a stretch fit, and else from whole series.

        Each cell has ``result_bytes`` of sums. A unit spans the axes ``whole``, and up to
        ``boxes`` of the source's boxes.
        """
        source, total = field.source.roomy, slots.max() + 1
        if (length := _length(source, total, reach, result_bytes, boxes)) is None:
            cell_bytes = source.rows * source.array.itemsize + result_bytes
            source, length = whole_series(source, Tiling.along(source, cell_bytes, whole)), total
        return cls(field.with_source(source), slots, int(length), reach)

    @property
    def cell_bytes(self) -> int:
        """Of one cell's values in a stretch."""
        array = self.field.source.array
        return min(self.length + self.reach, array.shape[0]) * array.shape[1] * array.itemsize

    def groups(
        self, units: Sequence[np.ndarray], reach: int, series: SeriesTasks | None = None
    ) -> list[Group]:
        """For each array of units, its stretches with ``reach`` slots after them."""
        source, total = self.field.source, int(self.slots.max()) + 1
        block_at = np.full(total, -1)
        for number, times in enumerate(edges(source.array.chunks[0])):
            block_at[self.slots[times]] = number
        stretches = []
        for start in range(0, total, self.length):
            stop = min(start + self.length, total)
            if (block_at[start:stop] >= 0).any():
                span = slice(start, min(stop + reach, total))
                around = slice(max(start - self.reach, 0), min(stop + self.reach, total))
                extras = () if series is None else (series(around),)
                rows = np.setdiff1d(block_at[span], -1)
                stretches.append((rows, extras, (slice(start, stop), span)))
        boxes, groups = source.box_numbers(), []
        for own in units:
            parts = [
                Part([column[row] for column in columns for row in rows], extras, ranges)
                for columns in source.columns_of(np.unique(boxes[own]))
                for rows, extras, ranges in stretches
            ]
            groups.append(Group(parts, own))
        return groups

    @property
    def precision(self) -> np.dtype:
        """The source's own, if it is too large to hold and each sum is short; else float64."""
        source = self.field.source
        short = (
            0 < self.reach <= SHORT_REACH and self.length * source.array.chunksize[1] <= FEW_STEPS
        )
        return source.dtype if short and not source.runner.holds(source.nbytes) else np.dtype(float)

    def summing(
        self,
        statistic: Statistic,
        join: Callable[[list[np.ndarray]], Any],
        dtype: DTypeLike = float,
        on_host: bool = False,
    ) -> Pass:
        """``join`` puts the statistics of a group's strips together."""
        prepare, batches = self.field.preprocessor(), self.field.source.runner.batches
        batches = batches._replace(device="cpu") if on_host else batches
        each = functools.partial(_sums, prepare, self.slots, statistic, join, dtype, batches)
        return Pass("summing", each, functools.partial(np.add, dtype=float))


def filter_precision(source: Source) -> np.dtype:
    """The source's own, if it is too large to hold and its series are short; else float64."""
    short = source.rows <= FEW_FILTERED and not source.runner.holds(source.nbytes)
    return source.dtype if short else np.dtype(float)


def _length(source: Source, total: int, reach: int, result_bytes: int, boxes: int) -> int | None:
    """The slots that a task owns; None if even the shortest stretch needs too much memory."""
    if source.is_resident or source.has_whole_series:
        return total
    chunk, members, *box = (int(size) for size in source.array.chunksize)
    room, sums = source.runner.limit, result_bytes * math.prod(box)
    if sums > room / 2:
        return None
    lengths = [hop_of(reach) * max(hops, chunk // hop_of(reach)) for hops in STRETCH_LENGTHS]
    if source.runner.client is not None:  # the workers have limits of their own
        return lengths[0] if lengths and reach < total else None
    step_bytes = boxes * members * math.prod(box) * source.array.itemsize
    # The blocks of two stretches should fit in half the room; failing that, one in all of it.
    for share in (4, 1.25):
        for length in lengths:
            steps = min(chunk * (-(-(length + reach) // chunk) + 1), source.array.shape[0])
            if share * steps * step_bytes <= room - sums:
                return length
    return None


def _sums(
    prepare: Preprocessor,
    slots: np.ndarray,
    statistic: Statistic,
    join: Callable[[list[np.ndarray]], Any],
    dtype: DTypeLike,
    batches: Batches,
    blocks: list[Block],
    units: np.ndarray,
    owned: slice,
    span: slice,
    *series: np.ndarray,
) -> Any:
    stretch = Stretch(span, blocks, prepare, slots)

    def sums(batch: Batch) -> list[np.ndarray]:
        return [
            fetch(statistic(x, units[part], owned, stretch.members, *series))
            for part, x in stretch.strips(units, dtype, batch)
        ]

    return join(batches.run(sums))


def pooled_sums(
    field: Field, slots: np.ndarray, units: np.ndarray, axis: int, reach: int, statistic: Statistic
) -> np.ndarray:
    """A statistic of all units together. They are lines along ``axis``, or pairs of those."""
    boxes = max(len(np.unique(own)) for own in field.source.box_numbers()[units])
    stretches = Stretches.of(field, slots, reach, 0, (axis,), boxes)
    source = stretches.field.source
    first = source.box_numbers()[units[:, 0]]
    most = max(source.runner.block_bytes // (stretches.cell_bytes * units.shape[1]), 1)
    alike = (units[first == box] for box in np.unique(first))
    some = [own[start : start + most] for own in alike for start in range(0, len(own), most)]
    each, groups = stretches.summing(statistic, sum, on_host=True), stretches.groups(some, reach)
    return source.compute(lambda share: [combined(operator.add, each.nodes(groups, share))])[0]
