"""Tiles of the space, and a source whose blocks are the whole series of such tiles."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np

from .graph import Node, array_of
from .mapping import Group, Part
from .scratch import Scratch
from .source import Source, edges, grow


@dataclass(frozen=True, eq=False)
class Tiling:
    """Boxes that cover the space."""

    chunks: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, shape: Sequence[int], cells: float, whole: Collection[int] = ()) -> Tiling:
        """Tiles of up to this many cells, contiguous in C order, and not cut along ``whole``."""
        least = [size if axis in whole else 1 for axis, size in enumerate(shape)]
        return cls.with_sides(shape, grow(least, shape, range(len(shape) - 1, -1, -1), cells))

    @classmethod
    def with_sides(cls, shape: Sequence[int], sizes: Sequence[int]) -> Tiling:
        """Tiles of these sizes, apart from a shorter last one along each axis."""
        return cls(da.core.normalize_chunks(tuple(sizes), tuple(shape)) if shape else ())

    @classmethod
    def along(cls, source: Source, cell_bytes: int, whole: Collection[int] = ()) -> Tiling:
        """Tiles of a block's size that divide the source's boxes."""
        own = [(sum(c),) if axis in whole else c for axis, c in enumerate(source.array.chunks[2:])]
        cells = source.runner.block_bytes // cell_bytes
        inner = cls.of([max(sizes) for sizes in own], cells, whole).chunks
        return cls(tuple(_divided(sizes, most[0]) for sizes, most in zip(own, inner, strict=True)))

    def boxes(self) -> list[tuple[slice, ...]]:
        return list(itertools.product(*map(edges, self.chunks)))

    def positions(self) -> list[np.ndarray]:
        """Each tile's positions in the flattened space, in the tile's shape."""
        shape = tuple(map(sum, self.chunks))
        flat = np.arange(math.prod(shape)).reshape(shape)
        return [np.asarray(flat[box]) for box in self.boxes()]

    def assemble(self, tiles: Sequence[Node], leading: Sequence[int], dtype: Any) -> da.Array:
        """The array ``(*leading, *space)`` of these tiles."""
        return array_of(tiles, (*((size,) for size in leading), *self.chunks), dtype)


def evenly_chunked(array: da.Array) -> da.Array:
    """As Zarr needs them: alike along each axis, apart from a shorter last one."""
    return array.rechunk(array.chunksize, method="tasks")


def _divided(sizes: Sequence[int], most: int) -> tuple[int, ...]:
    if len(sizes) > 1:  # evenly, unless that takes far smaller pieces
        most = next((size for size in range(most, most // 3, -1) if max(sizes) % size == 0), most)
    return tuple(piece for size in sizes for piece in da.core.normalize_chunks(most, (size,))[0])


def whole_series(
    source: Source, tiling: Tiling, cleanup: contextlib.ExitStack | None = None
) -> Source:
    """The same values with the whole series of a tile in each block, still in one read.

    Blocks are joined in memory where the whole series of a box fit, and else through scratch
    files. Those last until ``cleanup`` closes. Without it they last while Dask needs them, and a
    cluster, which has limits of its own, gets none. The result is for a ``Pass`` only, which
    reads a block from its files in the task that uses it.
    """
    sides = zip(source.array.chunksize[2:], tiling.chunks, strict=True)
    box = math.prod(max(int(own), *tile) for own, tile in sides)
    fits = 4 * source.rows * box * source.array.itemsize <= source.runner.limit
    left_to_cluster = cleanup is None and source.runner.client is not None
    if fits or left_to_cluster or source.in_memory or source.has_whole_series:
        return replace(source, array=source.array.rechunk((-1, -1, *tiling.chunks), method="tasks"))
    scratch = Scratch.of(source, tiling.positions())
    tiles = scratch.nodes(source, cleanup)
    return replace(source, array=tiling.assemble(tiles, source.array.shape[:2], scratch.dtype))


def whole_tiles(source: Source, tiling: Tiling) -> list[Group]:
    """For a pass that gets each tile's whole series, and its positions."""
    columns = whole_series(source, tiling).columns
    return [Group([Part(own)], flat) for own, flat in zip(columns, tiling.positions(), strict=True)]
