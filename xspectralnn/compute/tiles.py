"""Results back onto the user's grid, tile by tile, and lazily when they are large."""

from __future__ import annotations

import contextlib
import itertools
import math
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from ..execution.runner import serial_blas
from ..execution.source import edges, grow
from ..model import Variable
from ..passes.source_patterns import SourcePatterns
from ..patterns import Patterns

LAZY_FROM = 2**18  # elements
_one_read_at_a_time = threading.Lock()


def blank_of(dtype: type) -> complex:
    """What a masked cell holds."""
    return complex(np.nan, np.nan) if np.dtype(dtype).kind == "c" else np.nan


@dataclass(frozen=True, eq=False)
class ModelMap:
    """An output ``(*shape, cells)`` in three parts, so that no work is done twice.

    ``per_item(items)`` depends only on a slice of the first axis, usually frequencies;
    ``per_tile(phi, cells)`` only on the cells; ``combine`` joins the two results.
    """

    shape: tuple[int, ...]
    dtype: type
    per_item: Callable[[slice], Any]
    combine: Callable[[Any, Any], np.ndarray]
    per_tile: Callable[[np.ndarray, slice], Any] = lambda phi, cells: phi
    items_per_chunk: int = 1
    always_lazy: bool = False
    precision: type = float  # of the patterns that per_tile gets


class Tile(NamedTuple):
    shape: tuple[int, ...]
    start: int  # in the flattened space
    cells: slice


@dataclass(frozen=True, eq=False)
class _Job:
    output: ModelMap
    patterns: Patterns
    flat: np.ndarray
    width: int  # cells that are worked on at once

    def for_items(self, items: slice) -> tuple[int, Any]:
        return items.stop - items.start, self.output.per_item(items)

    def for_tile(self, tile: Tile) -> list[tuple[slice, Any]]:
        return list(self._states(tile))

    def _states(self, tile: Tile) -> Iterator[tuple[slice, Any]]:
        if tile.cells.start == tile.cells.stop:
            return
        phi = self.patterns.take(tile.cells)
        for start in range(0, phi.shape[1], self.width):
            part = phi[:, start : start + self.width]
            cells = slice(tile.cells.start + start, tile.cells.start + start + part.shape[1])
            yield cells, self.output.per_tile(part.astype(self.output.precision, copy=False), cells)

    def block(
        self, items: tuple[int, Any], states: Iterable[tuple[slice, Any]], tile: Tile
    ) -> np.ndarray:
        leading, size = (items[0], *self.output.shape[1:]), math.prod(tile.shape)
        if tile.cells.stop - tile.cells.start == size <= self.width:  # nothing is masked
            values = self.output.combine(items[1], next(iter(states))[1])
            return values.astype(self.output.dtype, copy=False).reshape(*leading, *tile.shape)
        result: np.ndarray = np.full(
            (*leading, size), blank_of(self.output.dtype), self.output.dtype
        )
        for cells, state in states:
            values = self.output.combine(items[1], state)
            result[..., self.flat[cells] - tile.start] = values.reshape(*leading, -1)
        return result.reshape(*leading, *tile.shape)

    def read_block(self, items: tuple[int, Any], tile: Tile) -> np.ndarray:
        # A task that waits for other tasks must not hold a lock that they queue behind.
        waits = isinstance(self.patterns, SourcePatterns) and self.patterns.on_cluster
        alone = self.patterns.read_bytes is not None and not waits
        with _one_read_at_a_time if alone else contextlib.nullcontext():
            return self.block(items, self._states(tile), tile)


def _alone(function: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
    """Dask runs these tasks side by side, so none may start a team of threads."""
    with serial_blas():
        return function(*arguments, **named)


def onto_grid(output: ModelMap, variable: Variable) -> np.ndarray | da.Array:
    """The output as ``(*output.shape, *space)``, NaN on masked cells."""
    grid, patterns = variable.grid, variable.patterns
    space, streamed = grid.mask.shape, patterns.read_bytes is not None
    width = int(np.clip(2**23 // patterns.count, 256, 2**16))
    budget = width
    if patterns.read_bytes is not None:
        # Reading dominates, so each task takes many cells and serves every item with them.
        per_cell = 4 * patterns.count + np.dtype(output.dtype).itemsize * math.prod(output.shape)
        budget = max(patterns.read_bytes // per_cell, 256)
    sizes = grow([1] * len(space), space, range(len(space) - 1, -1, -1), budget)
    chunks = da.core.normalize_chunks(tuple(sizes), space) if space else ()
    tiles, start = [], 0
    for shape in itertools.product(*chunks):  # each tile is contiguous in C order
        stop = start + math.prod(shape)
        tiles.append(Tile(shape, start, slice(*map(int, grid.cells.searchsorted([start, stop])))))
        start = stop

    job, count = _Job(output, patterns, grid.cells, width), output.shape[0]
    if math.prod(output.shape) * grid.mask.size < LAZY_FROM and not output.always_lazy:
        items = job.for_items(slice(0, count))
        blocks = [job.read_block(items, t).reshape(*output.shape, -1) for t in tiles]
        return np.concatenate(blocks, -1).reshape(*output.shape, *space)

    first = da.core.normalize_chunks(count if streamed else output.items_per_chunk, (count,))[0]
    name = f"spectralnn-{uuid.uuid4().hex}"
    shared, middle = f"job-{name}", (0,) * (len(output.shape) - 1)
    graph: dict[Any, Any] = {shared: job}
    for i, part in enumerate(edges(first)):
        graph[f"items-{name}", i] = (partial(_alone, _Job.for_items, items=part), shared)
    for j, (index, tile) in enumerate(zip(np.ndindex(*map(len, chunks)), tiles, strict=True)):
        if not streamed:
            graph[f"tile-{name}", j] = (partial(_Job.for_tile, tile=tile), shared)
        for i in range(len(first)):
            task = partial(_alone, _Job.read_block if streamed else _Job.block, tile=tile)
            states = () if streamed else ((f"tile-{name}", j),)
            graph[name, i, *middle, *index] = (task, shared, (f"items-{name}", i), *states)
    every = (first, *((size,) for size in output.shape[1:]), *chunks)
    return da.Array(graph, name, every, dtype=output.dtype)
