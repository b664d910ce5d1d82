"""A field as Dask blocks of a useful size, whatever its chunks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from ..messages import warn
from .graph import blocks_of
from .runner import Runner, format_size


class Extent(NamedTuple):
    """Where a block lies."""

    times: slice
    members: slice
    box: tuple[slice, ...]


def within_box(
    box: tuple[slice, ...], shape: Sequence[int], flat: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which of ``flat`` lie in the box, and their positions in the flattened box."""
    inside, local = np.ones(len(flat), bool), np.zeros(len(flat), np.int64)
    for index, side in zip(np.unravel_index(flat, shape) if shape else (), box, strict=True):
        inside &= (index >= side.start) & (index < side.stop)
        local = local * (side.stop - side.start) + index - side.start
    return np.flatnonzero(inside).astype(np.int32), local[inside]


def edges(chunks: Sequence[int]) -> list[slice]:
    stops = list(itertools.accumulate(chunks))
    return [slice(stop - size, stop) for size, stop in zip(chunks, stops, strict=True)]


def grow(
    sizes: Sequence[int], shape: Sequence[int], order: Sequence[int], budget: float
) -> list[int]:
    """Whole multiples of ``sizes``, grown axis by axis in ``order`` up to ``budget`` elements."""
    grown = list(sizes)
    for axis in order:
        factor = max(1, int(budget // math.prod(grown)))
        grown[axis] = min(grown[axis] * factor, shape[axis])
    return grown


class _Reader:
    """Lets Dask slice an array in memory, or in an open file, without copying or hashing it."""

    def __init__(self, variable: xr.Variable) -> None:
        self.variable = variable
        self.shape, self.dtype, self.ndim = variable.shape, variable.dtype, variable.ndim

    def __getitem__(self, key: Any) -> np.ndarray:
        return self.variable[key].values


@dataclass(frozen=True, eq=False)
class Source:
    """One variable as ``(time, member, *space)``, and the runner that reads it."""

    name: str
    array: da.Array
    runner: Runner
    in_memory: bool

    @classmethod
    def of(cls, field: xr.DataArray, dim: str, ensemble_dim: str | None, runner: Runner) -> Source:
        variable = field.variable
        leading = [field.get_axis_num(d) for d in (dim, ensemble_dim) if d is not None]
        axes = [*leading, *(a for a in range(field.ndim) if a not in leading)]
        order = [*leading, *axes[len(leading) :][::-1]]
        budget = runner.block_bytes // max(field.dtype.itemsize, 4)
        lazy = isinstance(variable._data, da.Array)
        if lazy:
            array = _merged(variable.data, order, budget)
            if (largest := math.prod(array.chunksize) * array.itemsize) > max(runner.limit, 10**8):
                warn(
                    f"A chunk of {field.name!r} is {format_size(largest)}, above memory_limit. "
                    f"Open the data with smaller chunks, such as chunks={{{dim!r}: 100}}."
                )
        else:
            stored = {} if variable._in_memory else variable.encoding.get("preferred_chunks", {})
            sizes = [min(stored.get(d, 1), n) for d, n in field.sizes.items()]
            if not (stored or variable._in_memory):
                order = list(range(field.ndim))[::-1]  # a contiguous file, read in its own order
            chunks = tuple(grow(sizes, field.shape, order, budget))
            meta = np.empty((0,) * field.ndim, field.dtype)
            array = da.from_array(_Reader(variable), chunks, name=False, meta=meta)
            runner = replace(runner, local=True)
        array = array.transpose(axes)
        array = array[:, None] if ensemble_dim is None else array
        return cls(str(field.name), array, runner, not lazy and variable._in_memory)

    @property
    def dtype(self) -> np.dtype:
        """The type of the anomalies: float32 where that loses nothing."""
        return np.result_type(self.array.dtype.newbyteorder("="), np.float32)

    @property
    def rows(self) -> int:
        """Steps times members."""
        return self.array.shape[0] * self.array.shape[1]

    @property
    def nbytes(self) -> int:
        return int(self.array.size) * self.dtype.itemsize

    @property
    def has_whole_series(self) -> bool:
        return self.array.numblocks[:2] == (1, 1)

    def kept(self) -> Source:
        """The same source, read once and held in memory."""
        if self.in_memory:
            return self
        return replace(
            self, array=self.runner.persist(self.array, f"reading {self.name}"), in_memory=True
        )

    def by_cells(self) -> Source:
        """The same source with whole series in each block; for one that is held in memory."""
        shape = self.array.shape
        budget = self.runner.block_bytes // self.dtype.itemsize
        sizes = grow(
            [*shape[:2], *[1] * len(shape[2:])], shape, range(len(shape) - 1, 1, -1), budget
        )
        return replace(self, array=self.array.rechunk(tuple(sizes), method="tasks"))

    def columns(self) -> list[list[tuple[Extent, Delayed]]]:
        """The blocks, in lists that cover all times for one box of members and space."""
        block, result = blocks_of(self.array), []
        times, *others = (edges(chunks) for chunks in self.array.chunks)
        for index in np.ndindex(*self.array.numblocks[1:]):
            members, *box = (axis[i] for axis, i in zip(others, index, strict=True))
            extents = (Extent(steps, members, tuple(box)) for steps in times)
            result.append([(extent, block((row, *index))) for row, extent in enumerate(extents)])
        return result

    def run(self, build: Any, label: str, extra: float = 0) -> list[Any]:
        """Run one pass; ``extra`` is the memory that a task needs beside its block."""
        footprint = 2 * math.prod(self.array.chunksize) * self.dtype.itemsize + extra
        return self.runner.run(build, f"{label} {self.name}", footprint, self.array.npartitions)


def _merged(array: da.Array, order: list[int], budget: int) -> da.Array:
    """Join neighbouring chunks. None is split, so each is still read exactly once per pass."""
    targets = grow([int(size) for size in array.chunksize], array.shape, order, budget)
    chunks = []
    for sizes, target in zip(array.chunks, targets, strict=True):
        joined = [0]
        for size in sizes:
            if joined[-1] and joined[-1] + size > target:
                joined.append(0)
            joined[-1] += size
        chunks.append(tuple(joined))
    return array.rechunk(tuple(chunks), method="tasks")


def strips(count: int, rows: int, at_least: int = 64) -> list[slice]:
    """Ranges of columns that stay in the processor's cache."""
    width = max(at_least, 2**17 // rows)
    return [slice(start, min(start + width, count)) for start in range(0, count, width)]
