"""Turning blocks into the whole series of groups of cells, through temporary files."""

from __future__ import annotations

import functools
import shutil
import tempfile
import time
import uuid
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import dask
import numpy as np

from .graph import Node, constant, gathered
from .mapping import Group, Part, Pass
from .runner import format_size, task
from .source import Block, Extent, Source, as_slice, within_box


class Folder:
    """A scratch folder. It is removed on leaving a ``with``, or when its owner is forgotten."""

    def __init__(self, path: Path, owner: bool, hands_over: bool = False) -> None:
        self.path, self.hands_over = path, hands_over
        self.removal = weakref.finalize(self, _remove, path) if owner else None

    @classmethod
    def make(cls, parent: Any, name: str, need: int, hands_over: bool = False) -> Folder:
        parent = parent or dask.config.get("temporary_directory", None) or tempfile.gettempdir()
        if need > shutil.disk_usage(parent).free:
            raise ValueError(
                f"Reordering {name!r} needs {format_size(need)} in {parent}. Pass scratch= a "
                "folder with that much room."
            )
        path = Path(tempfile.mkdtemp(prefix="xspectralnn-", dir=parent)).resolve()
        return cls(path, True, hands_over)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        if self.removal is not None:
            self.removal()

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker process forgets a result once it is sent, so the receiver takes over.
        return Folder, (self.path, bool(self.hands_over and self.removal and self.removal.detach()))


def _remove(folder: Path) -> None:
    for _ in range(20):  # after a failure, other tasks may still be writing
        shutil.rmtree(folder, ignore_errors=True)
        if not folder.exists():
            break
        time.sleep(0.1)


class _Column(NamedTuple):
    """The files of one box of members and space. Each holds the groups one after another."""

    extents: list[Extent]
    starts: np.ndarray  # (groups + 1,): where each group begins among the next two
    in_box: np.ndarray  # the cells' positions in the flattened box
    in_group: np.ndarray  # and in their group


def _file(folder: Folder, extent: Extent) -> Path:
    sides = (extent.times, extent.members, *extent.box)
    return folder.path / ".".join(str(side.start) for side in sides)


def _write(blocks: list[Block], column: _Column, folder: Folder) -> int:
    if not folder.path.is_dir():
        raise ValueError(
            f"The workers cannot see the scratch folder {folder.path}. Pass scratch= a folder on "
            "a file system that they share with this process."
        )
    ((extent, block),) = blocks
    values = block.reshape(*block.shape[:2], -1)
    partial = folder.path / uuid.uuid4().hex  # a task may run twice after a worker dies
    with partial.open("wb") as file:
        for cells in filter(len, np.split(column.in_box, column.starts[1:-1])):
            file.write(np.ascontiguousarray(values[..., as_slice(cells)]).data)
    partial.replace(_file(folder, extent))
    return 1


@dataclass(frozen=True, eq=False)
class Scratch:
    """One file per block, so that no two tasks write to the same."""

    columns: list[_Column]
    shapes: list[tuple[int, ...]]  # of each group's whole series
    dtype: np.dtype

    @classmethod
    def of(cls, source: Source, groups: Sequence[np.ndarray]) -> Scratch:
        """``groups`` are disjoint positions in the flattened space, in any shape."""
        flat = np.concatenate([group.ravel() for group in groups])
        starts = np.cumsum([0, *(group.size for group in groups)])
        in_group = np.concatenate([np.arange(group.size, dtype=np.int32) for group in groups])
        boxes, columns = source.box_numbers()[flat], []
        order = boxes.argsort(kind="stable")
        count = int(np.prod(source.array.numblocks[2:]))
        by_box = np.split(order, boxes[order].searchsorted(np.arange(1, count)))
        for number, blocks in enumerate(source.columns):
            own, extents = by_box[number % count], [block.extent for block in blocks]
            in_box = within_box(extents[0].box, source.array.shape[2:], flat[own])[1]
            columns.append(_Column(extents, own.searchsorted(starts), in_box, in_group[own]))
        shapes = [(*source.array.shape[:2], *group.shape) for group in groups]
        return cls(columns, shapes, source.array.dtype)

    @property
    def nbytes(self) -> int:
        return int(sum(map(np.prod, self.shapes))) * self.dtype.itemsize

    def _groups(self, source: Source, folder: Node) -> list[Group]:
        return [
            Group([Part([block], (folder,)) for block in blocks], column)
            for blocks, column in zip(source.columns, self.columns, strict=True)
        ]

    def folder(self, source: Source) -> Folder:
        return Folder.make(source.runner.scratch, source.name, self.nbytes)

    def write(self, source: Source, folder: Folder) -> None:
        """In one read of the source."""
        groups = self._groups(source, constant(folder))
        Pass("reordering", _write).run(source, groups, source.runner.block_bytes)

    def nodes(self, source: Source, folder: Folder | None = None) -> list[Node]:
        """Each group's series, as tasks that wait for the files of their own boxes.

        Without a ``folder``, one is made for as long as Dask needs it.
        """
        if folder is None:
            place = task(Folder.make, source.runner.scratch, source.name, self.nbytes, True)()
        else:
            place = constant(folder)
        written = Pass("reordering", _write).nodes(self._groups(source, place))
        needs = np.array([np.diff(column.starts) > 0 for column in self.columns]).T
        layout = constant(self)
        waiting = functools.cache(lambda columns: gathered(written[i] for i in columns))
        return [
            task(_reread, index)(layout, place, waiting(tuple(np.flatnonzero(need))))
            for index, need in enumerate(needs)
        ]

    def read(self, folder: Folder, index: int) -> np.ndarray:
        """A group's values, ``(steps, members, *its shape)``."""
        series = np.empty(self.shapes[index], self.dtype)
        flat = series.reshape(*series.shape[:2], -1)
        for column in self.columns:
            start, stop = map(int, column.starts[index : index + 2])
            places = as_slice(column.in_group[start:stop])
            for extent in column.extents if stop > start else ():
                shape = [side.stop - side.start for side in (extent.times, extent.members)]
                rows = shape[0] * shape[1]
                offset = start * rows * self.dtype.itemsize
                values = np.fromfile(
                    _file(folder, extent), self.dtype, (stop - start) * rows, offset=offset
                )
                flat[extent.times, extent.members, places] = values.reshape(*shape, -1)
        return series


def _reread(index: int, scratch: Scratch, folder: Folder, written: Any) -> np.ndarray:
    return scratch.read(folder, index)
