"""Lazy tasks that each get the whole series of a tile, from one read of any chunking."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import sys
import weakref
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
from dask.delayed import Delayed

from ..execution.clusters import one_job_at_least
from ..execution.graph import add_parts, graph_of
from ..execution.runner import Runner, constant, task, tree_reduce
from ..execution.source import Extent, Source, edges, grow
from .baseline import Preprocessor
from .field import Field
from .scratch import Scratch, write_scratch
from .stretches import (
    Reader,
    Statistic,
    Stretch,
    Sums,
    Total,
    add_up,
    box_numbers,
    room,
    stream,
    stretch_length,
)

Work = Callable[[np.ndarray, Reader], np.ndarray]  # from positions and their reader


@dataclass(frozen=True, eq=False)
class Tiling:
    """Boxes that cover the space."""

    chunks: tuple[tuple[int, ...], ...]

    @classmethod
    def of(
        cls, shape: Sequence[int], cell_bytes: int, limit: int, whole: Collection[int] = ()
    ) -> Tiling:
        """Tiles that are not cut along the axes ``whole``."""
        least = [size if axis in whole else 1 for axis, size in enumerate(shape)]
        budget = Runner(limit).block_bytes // cell_bytes
        sizes = grow(least, shape, range(len(shape) - 1, -1, -1), budget)
        return cls(da.core.normalize_chunks(tuple(sizes), tuple(shape)) if shape else ())

    @classmethod
    def along(cls, source: Source, cell_bytes: int, whole: Collection[int] = ()) -> Tiling:
        """The same, with no tile across two of the source's boxes unless it must be."""
        own = [(sum(c),) if axis in whole else c for axis, c in enumerate(source.array.chunks[2:])]
        inner = cls.of([max(sizes) for sizes in own], cell_bytes, room(source), whole).chunks
        split = (
            tuple(
                piece for size in sizes for piece in da.core.normalize_chunks(most[0], (size,))[0]
            )
            for sizes, most in zip(own, inner, strict=True)
        )
        return cls(tuple(split))

    def positions(self) -> list[np.ndarray]:
        """Each tile's positions in the flattened space, in the tile's shape."""
        shape = tuple(map(sum, self.chunks))
        flat = np.arange(math.prod(shape)).reshape(shape)
        return [np.asarray(flat[box]) for box in itertools.product(*map(edges, self.chunks))]

    def assemble(self, tiles: list[Delayed], leading: tuple[int, ...], dtype: Any) -> da.Array:
        """The array ``(*leading, *space)`` of these tiles."""
        name, start = f"tiles-{tiles[0].key}", (0,) * len(leading)
        indices = np.ndindex(*map(len, self.chunks))
        layer: Any = {
            (name, *start, *index): tile.key for index, tile in zip(indices, tiles, strict=True)
        }
        graph = graph_of(tiles) | layer
        return da.Array(graph, name, (*((size,) for size in leading), *self.chunks), dtype=dtype)


@contextlib.contextmanager
def in_task(field: Field) -> Iterator[Field]:
    """The field, for a task that runs a pass of its own.

    On a worker the task gives up its thread meanwhile, and the pass goes to the whole cluster.
    """
    runner = replace(field.source.runner, progress=False)
    with contextlib.ExitStack() as stack:
        if (distributed := sys.modules.get("distributed")) and not runner.local:
            with contextlib.suppress(ValueError):  # not on a worker
                distributed.get_worker()
                stack.enter_context(distributed.worker_client())
        yield field.with_source(replace(field.source, runner=runner))


def _from_blocks(
    flat: np.ndarray,
    extents: list[Extent],
    work: Work,
    prepare: Preprocessor,
    slots: np.ndarray,
    *blocks: np.ndarray,
) -> np.ndarray:
    pieces, span = list(zip(extents, blocks, strict=True)), slice(0, int(slots.max()) + 1)
    return work(flat, Stretch(span, extents[0].members, pieces, prepare, slots))


class _Spill:
    """Scratch files that last as long as Dask keeps the result of the task that wrote them."""

    def __init__(self, scratch: Scratch, writer: bool, owner: bool) -> None:
        self.scratch, self.writer = scratch, writer
        self.removal = weakref.finalize(self, scratch.remove) if owner else None

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker process forgets a result once it is sent, so the receiver takes over.
        handed_over = bool(self.writer and self.removal and self.removal.detach())
        return _Spill, (self.scratch, False, handed_over)


def _spill(order: np.ndarray, field: Field) -> _Spill:
    with in_task(field) as readable:
        return _Spill(write_scratch(readable, order, len(order)), writer=True, owner=True)


@dataclass(frozen=True, eq=False)
class _Slab:
    """Reads the anomalies ``(source steps, members, cells)`` of some cells, in increasing order."""

    cells: np.ndarray
    values: np.ndarray
    numbers: np.ndarray
    slots: np.ndarray

    def take(self, flat: np.ndarray) -> np.ndarray:
        cells = self.numbers.ravel()[flat]
        valid, members = np.flatnonzero(cells >= 0), np.arange(self.values.shape[1])
        result = np.zeros((int(self.slots.max()) + 1, len(members), len(flat)))
        found = self.values[..., self.cells.searchsorted(cells[valid])]
        result[np.ix_(self.slots, members, valid)] = found
        return result


def _from_spill(
    flat: np.ndarray,
    ranks: slice,
    work: Work,
    numbers: np.ndarray,
    slots: np.ndarray,
    spill: _Spill,
) -> np.ndarray:
    return work(flat, _Slab(*spill.scratch.between(ranks.start, ranks.stop), numbers, slots))


def over_whole_series(
    field: Field, slots: np.ndarray, tiling: Tiling, groups: list[np.ndarray], work: Delayed
) -> list[Delayed]:
    """``work`` on each of ``groups``, which are disjoint sets of positions about a tile in size.

    Blocks are joined in memory where the whole series of a box fit. Otherwise the data pass once
    through scratch files, so that no block is read twice.
    """
    source, prepare, order = field.source, field.preprocessor(), constant(slots)
    sides = zip(source.array.chunksize[2:], tiling.chunks, strict=True)
    box = math.prod(max(int(own), *tile) for own, tile in sides)
    held = 4 * source.rows * box * source.array.itemsize <= room(source)
    if held or source.in_memory or source.runner.client is not None:
        source = replace(
            source, array=source.array.rechunk((-1, -1, *tiling.chunks), method="tasks")
        )
        columns = source.columns()
        boxes = box_numbers(source)
        shared = constant(prepare)
        tasks = []
        for flat in groups:
            extents, blocks = zip(*(columns[b][0] for b in np.unique(boxes[flat])), strict=True)
            tasks.append(task(_from_blocks, flat, list(extents))(work, shared, order, *blocks))
        return tasks
    cells = [np.setdiff1d(prepare.numbers.ravel()[flat], -1) for flat in groups]
    spill, numbers = task(_spill, np.concatenate(cells))(constant(field)), constant(prepare.numbers)
    return [
        task(_from_spill, flat, ranks)(work, numbers, order, spill)
        for flat, ranks in zip(groups, edges([len(own) for own in cells]), strict=True)
    ]


def sums_of_series(
    sums: Sums, statistic: Statistic, shape: tuple[int, int], units: np.ndarray, reader: Reader
) -> np.ndarray:
    """The statistic of ``units`` over a whole record of ``shape = (members, slots)``."""
    total = Total(sums, len(units))
    add_up(reader, units, statistic, slice(0, shape[1]), slice(0, shape[0]), total.add)
    return total.values


def pooled_sums(field: Field, slots: np.ndarray, sums: Sums, statistic: Statistic) -> np.ndarray:
    """A statistic of all units together, by stretches if they fit, else by whole series."""
    source = field.source
    if length := stretch_length(source, sums):
        return stream(field, slots, sums, statistic, length)
    cell_bytes, shape = source.rows * source.array.itemsize, source.array.shape[2:]
    spanned = np.flatnonzero(np.ptp(np.unravel_index(sums.units[0], shape), 1) > 0)
    tiling = Tiling.along(source, cell_bytes, spanned.tolist())
    record = source.array.shape[1], int(slots.max()) + 1
    count = math.ceil(sums.units.size * cell_bytes / Runner(room(source)).block_bytes)
    groups = np.array_split(sums.units, min(count, len(sums.units)))
    work = constant(functools.partial(sums_of_series, sums, statistic, record))
    with one_job_at_least():
        return tree_reduce(
            add_parts, over_whole_series(field, slots, tiling, groups, work)
        ).compute()
