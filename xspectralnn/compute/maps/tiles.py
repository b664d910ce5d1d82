"""Results back onto the user's grid, tile by tile, and lazily when they are large."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from ...execution.graph import array_of, constant
from ...execution.mapping import Pass
from ...execution.runner import Share, serial_blas, task
from ...execution.source import Block, as_slice, edges
from ...execution.tiling import Tiling, evenly_chunked, whole_tiles
from ...inputs.space import locate
from ...inputs.space.grid import Grid
from ...model import Variable
from ...passes.baseline import Preprocessor
from ...passes.field import Field
from ...passes.source_patterns import SourcePatterns
from ...patterns import Patterns

LAZY_FROM = 2**18  # elements
_one_read_at_a_time = threading.Lock()


def is_large(leading: Sequence[int], grid: Grid) -> bool:
    return math.prod(leading) * grid.mask.size >= LAZY_FROM


def laid_out(
    parts: Sequence[np.ndarray], leading: Sequence[int], valid: np.ndarray, dtype: Any
) -> np.ndarray:
    """``(*leading, *valid.shape)`` from parts that follow each other along the valid cells."""
    if len(parts) == 1 and valid.all():
        return parts[0].astype(dtype, copy=False).reshape(*leading, *valid.shape)
    blank = complex(np.nan, np.nan) if np.dtype(dtype).kind == "c" else np.nan
    result, places = np.full((*leading, valid.size), blank, dtype), np.flatnonzero(valid)
    for part, own in zip(parts, edges([part.shape[-1] for part in parts]), strict=True):
        result[..., as_slice(places[own])] = part
    return result.reshape(*leading, *valid.shape)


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
    per_tile: Callable[[np.ndarray, Any], Any] = lambda phi, cells: phi
    items_per_chunk: int = 1
    always_lazy: bool = False
    precision: type = float  # of the patterns that per_tile gets


@dataclass(frozen=True, eq=False)
class _Job:
    output: ModelMap
    patterns: Patterns
    width: int  # cells that are worked on at once

    def for_items(self, items: slice) -> tuple[int, Any]:
        return items.stop - items.start, self.output.per_item(items)

    def states(self, cells: np.ndarray) -> list[Any]:
        if not len(cells):
            return []
        with _one_read_at_a_time if self.patterns.read_bytes else contextlib.nullcontext():
            phi = self.patterns.take(as_slice(cells))
        parts = (slice(start, start + self.width) for start in range(0, len(cells), self.width))
        return [self.state(as_slice(cells[part]), phi[:, part]) for part in parts]

    def state(self, cells: slice | np.ndarray, phi: np.ndarray) -> Any:
        return self.output.per_tile(phi.astype(self.output.precision, copy=False), cells)

    def block(self, items: tuple[int, Any], states: Iterable[Any], valid: np.ndarray) -> np.ndarray:
        leading = (items[0], *self.output.shape[1:])
        parts = [self.output.combine(items[1], state).reshape(*leading, -1) for state in states]
        return laid_out(parts, leading, valid, self.output.dtype)


def _alone(method: Callable[..., Any], argument: Any, job: _Job, *inputs: Any) -> Any:
    """Dask runs these tasks side by side, so none may start a team of threads."""
    with serial_blas():
        return method(job, *inputs, argument)


def _from_source(
    job: _Job, prepare: Preprocessor, items: Any, blocks: list[Block], flat: np.ndarray
) -> np.ndarray:
    strips = prepare.strips(blocks, job.width)
    states = (job.state(cells, phi.reshape(-1, phi.shape[2])) for cells, phi in strips)
    return job.block(items, states, prepare.numbers.ravel()[flat] >= 0)


def _reading_the_source(job: _Job, field: Field, cell_bytes: int, lazy: bool) -> Any:
    """For patterns that are the data: one pass over their whole series serves every item."""
    output, source = job.output, field.source.roomy
    tiling, items = Tiling.along(source, cell_bytes), job.for_items(slice(0, output.shape[0]))
    each = Pass("mapping", partial(_from_source, job, field.preprocessor(), items))
    groups = whole_tiles(source, tiling)

    def build(share: Share) -> list[da.Array]:
        return [tiling.assemble(each.nodes(groups, share), output.shape, output.dtype)]

    return evenly_chunked(build(constant)[0]) if lazy else source.compute(build)[0]


def onto_grid(output: ModelMap, variable: Variable) -> np.ndarray | da.Array:
    """The output as ``(*output.shape, *space)``, NaN on masked cells."""
    grid, patterns, count = variable.grid, variable.patterns, output.shape[0]
    width = int(np.clip(2**23 // patterns.count, 256, 2**16))
    job, lazy = _Job(output, patterns, width), output.always_lazy or is_large(output.shape, grid)
    cell_bytes = 4 * patterns.count + np.dtype(output.dtype).itemsize * math.prod(output.shape)
    if isinstance(patterns, SourcePatterns):
        return _reading_the_source(job, patterns.field, cell_bytes, lazy)

    # Where reading dominates, each task takes many cells and serves every item with them.
    streamed = patterns.read_bytes
    tiling = Tiling.of(grid.mask.shape, max(streamed // cell_bytes, 256) if streamed else width)
    numbers = [locate.cell_numbers(grid, flat) for flat in tiling.positions()]
    tiles = [(own[own >= 0], own >= 0) for own in map(np.asarray, numbers)]
    if not lazy:
        items = job.for_items(slice(0, count))
        blocks = [job.block(items, job.states(cells), valid) for cells, valid in tiles]
        flat = [block.reshape(*output.shape, -1) for block in blocks]  # contiguous in C order
        return np.concatenate(flat, -1).reshape(*output.shape, *grid.mask.shape)

    first = da.core.normalize_chunks(count if streamed else output.items_per_chunk, (count,))[0]
    shared = constant(job)
    parts = [task(_alone, _Job.for_items, part, name="items")(shared) for part in edges(first)]
    states = [task(_alone, _Job.states, cells, name="patterns")(shared) for cells, _ in tiles]
    nodes = [
        task(_alone, _Job.block, valid, name="mapping")(shared, part, state)
        for part in parts
        for state, (_, valid) in zip(states, tiles, strict=True)
    ]
    return array_of(nodes, (first, *((n,) for n in output.shape[1:]), *tiling.chunks), output.dtype)
