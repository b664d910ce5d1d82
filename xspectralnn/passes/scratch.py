"""Turning time chunks into slabs of cells, through files that are removed afterwards."""

from __future__ import annotations

import contextlib
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import numpy as np

from ..execution.runner import Share, format_size, task
from ..execution.source import Extent
from .baseline import Preprocessor
from .field import Field

UNSHARED = (
    "The workers cannot see the scratch folder {}. Pass scratch= a folder on a file system that "
    "they share with this process."
)


@dataclass(frozen=True, eq=False)
class Scratch:
    """One file per block, holding its anomalies cell by cell in one order.

    A slab is a range of that order. It is thus one contiguous read from each file.
    No two tasks write to the same file.
    """

    folder: Path
    order: np.ndarray  # of the cells
    width: int  # cells per slab
    columns: list[tuple[np.ndarray, list[Extent]]]  # each box's ranks in the order, and its blocks
    shape: tuple[int, int]
    dtype: np.dtype

    def __len__(self) -> int:
        return -(-len(self.order) // self.width)

    def read(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """A slab's cells, and their anomalies ``(steps, members, cells)``."""
        return self.between(index * self.width, (index + 1) * self.width)

    def remove(self) -> None:
        _remove(self.folder)

    def between(self, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
        """The same for any range of the order."""
        cells = self.order[first:last]
        slab = np.empty((len(cells), *self.shape), self.dtype)
        for column, (ranks, extents) in enumerate(self.columns):
            start, stop = ranks.searchsorted([first, first + len(cells)])
            for row, (times, members, _) in enumerate(extents if stop > start else ()):
                shape = (times.stop - times.start, members.stop - members.start)
                size = shape[0] * shape[1]
                path, offset = self.folder / f"{column}.{row}", start * size * self.dtype.itemsize
                values = np.fromfile(path, self.dtype, (stop - start) * size, offset=offset)
                slab[ranks[start:stop] - first, times, members] = values.reshape(-1, *shape)
        return cells, np.moveaxis(slab, 0, -1)


def _write(
    path: Path,
    extent: Extent,
    dtype: np.dtype,
    block: np.ndarray,
    prepare: Preprocessor,
    rank: np.ndarray,
) -> None:
    if not path.parent.is_dir():
        raise ValueError(UNSHARED.format(path.parent))
    place = rank[prepare.cells(extent.box)].argsort().argsort()
    turned, done = np.empty((len(place), *block.shape[:2]), dtype), 0
    for _, values in prepare.strips([block], extent):
        turned[place[done : done + values.shape[2]]] = np.moveaxis(values, -1, 0)
        done += values.shape[2]
    partial = path.with_name(uuid.uuid4().hex)  # a task may run twice after a worker dies
    turned.tofile(partial)
    partial.replace(path)


def _remove(folder: Path) -> None:
    for _ in range(20):  # after a failure, other tasks may still be writing
        shutil.rmtree(folder, ignore_errors=True)
        if not folder.exists():
            break
        time.sleep(0.1)


def write_scratch(field: Field, order: np.ndarray, width: int) -> Scratch:
    """Write the cells in ``order``, in one read of the source. The caller removes the files."""
    source, prepare = field.source, field.preprocessor()
    steps, members = source.array.shape[:2]
    parent = source.runner.scratch or dask.config.get("temporary_directory", None)
    folder = Path(tempfile.mkdtemp(prefix="xspectralnn-", dir=parent)).resolve()
    try:
        need = source.rows * source.dtype.itemsize * field.size
        if need > shutil.disk_usage(folder).free:
            raise ValueError(
                f"Reordering {source.name!r} needs {format_size(need)} in {folder.parent}. Pass "
                "scratch= a folder with that much room."
            )
        # Cells that are not asked for go last.
        order = np.concatenate([order, np.setdiff1d(np.arange(field.size), order)])
        rank, columns = order.argsort(), source.columns()

        def build(share: Share) -> list[Any]:
            shared = share(prepare), share(rank)
            return [
                task(_write, folder / f"{i}.{j}", extent, source.dtype)(block, *shared)
                for i, column in enumerate(columns)
                for j, (extent, block) in enumerate(column)
            ]

        source.run(build, "reordering", extra=source.runner.block_bytes)
        layout = [(np.sort(rank[prepare.cells(c[0][0].box)]), [e for e, _ in c]) for c in columns]
    except BaseException:
        _remove(folder)
        raise
    return Scratch(folder, order, width, layout, (steps, members), source.dtype)


@contextlib.contextmanager
def through_scratch(field: Field, seed: int, slab_bytes: float) -> Iterator[Scratch]:
    """Slabs of about ``slab_bytes``, each a random sample of the cells."""
    series_bytes = field.source.rows * field.source.dtype.itemsize
    slabs = -(-field.size // max(int(slab_bytes // series_bytes), 4))
    order = np.random.default_rng(seed).permutation(field.size)
    scratch = write_scratch(field, order, -(-field.size // slabs))
    try:
        yield scratch
    finally:
        scratch.remove()
