"""Turning blocks into the whole series of groups of cells, through temporary files."""

from __future__ import annotations

import contextlib
import functools
import os
import shutil
import tempfile
import time
import uuid
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import dask
import numpy as np

from .graph import Node, constant
from .mapping import Group, Pass, by_column
from .runner import format_size, task
from .source import Block, Extent, Source, as_slice, within_box


class File:
    """One block's file. Its owner removes it when it is forgotten, as Dask does with a result."""

    def __init__(self, path: Path, owner: bool, hands_over: bool = False) -> None:
        self.path, self.hands_over = path, hands_over
        self.removal = weakref.finalize(self, path.unlink, missing_ok=True) if owner else None

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker process forgets a result once it is sent, so the receiver takes over.
        return File, (self.path, bool(self.hands_over and self.removal and self.removal.detach()))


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


def _write(folder: Path, owner: bool, blocks: list[Block], column: _Column) -> list[File]:
    if not folder.is_dir():
        raise ValueError(
            f"The workers cannot see the scratch folder {folder}. Pass scratch= a folder on a file "
            "system that they share with this process."
        )
    values = blocks[0].values.reshape(*blocks[0].values.shape[:2], -1)
    result = File(folder / f"xspectralnn-{uuid.uuid4().hex}", owner, hands_over=True)
    with open(result.path, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
        for cells in filter(len, np.split(column.in_box, column.starts[1:-1])):
            file.write(np.ascontiguousarray(values[..., as_slice(cells)]).data)
    return [result]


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

    def _writing(
        self, source: Source, cleanup: contextlib.ExitStack | None
    ) -> tuple[Pass, list[Group]]:
        parent = source.runner.scratch or dask.config.get("temporary_directory", None)
        folder = Path(parent or tempfile.gettempdir()).resolve()
        need = int(sum(map(np.prod, self.shapes))) * self.dtype.itemsize
        if need > shutil.disk_usage(folder).free:
            raise ValueError(
                f"Reordering {source.name!r} needs {format_size(need)} in {folder}. Pass scratch= "
                "a folder with that much room."
            )
        if cleanup is not None:
            folder = Path(tempfile.mkdtemp(prefix="xspectralnn-", dir=folder))
            cleanup.callback(_remove, folder)
        columns = zip(by_column(source), self.columns, strict=True)
        groups = [group._replace(own=column) for group, column in columns]
        return Pass("reordering", functools.partial(_write, folder, cleanup is None)), groups

    def write(self, source: Source, cleanup: contextlib.ExitStack) -> dict[int, list[File]]:
        """Each column's files, from one read of the source. They last until ``cleanup`` closes."""
        writing, groups = self._writing(source, cleanup)
        return dict(enumerate(writing.run(source, groups, source.runner.block_bytes)))

    def nodes(self, source: Source, cleanup: contextlib.ExitStack | None) -> list[Node]:
        """Each group's series, as tasks that wait for the files of their own boxes.

        Without ``cleanup``, those last as long as Dask needs them.
        """
        writing, groups = self._writing(source, cleanup)
        written, layout, nodes = writing.nodes(groups), constant(self), []
        for index, sizes in enumerate(np.transpose([np.diff(c.starts) for c in self.columns])):
            numbers = np.flatnonzero(sizes).tolist()
            nodes.append(task(_reread, index, numbers)(layout, *(written[n] for n in numbers)))
        return nodes

    def lasting(self, source: Source) -> list[Node]:
        """The same for groups that are the source's boxes, written now and kept while in use."""
        with contextlib.ExitStack() as cleanup:
            files, layout = self.write(source, cleanup), constant(self)
            weakref.finalize(self, cleanup.pop_all().close)
        return [task(Scratch.read)(layout, constant({n: files[n]}), constant(n)) for n in files]

    def read(self, files: Mapping[int, list[File]], index: int) -> np.ndarray:
        """A group's values, ``(steps, members, *its shape)``."""
        series = np.empty(self.shapes[index], self.dtype)
        flat = series.reshape(*series.shape[:2], -1)
        for number, own in files.items():
            column = self.columns[number]
            start, stop = map(int, column.starts[index : index + 2])
            places = as_slice(column.in_group[start:stop])
            for extent, file in zip(column.extents, own, strict=True) if stop > start else ():
                shape = [side.stop - side.start for side in (extent.times, extent.members)]
                rows = shape[0] * shape[1]
                offset = start * rows * self.dtype.itemsize
                values = np.fromfile(file.path, self.dtype, (stop - start) * rows, offset=offset)
                flat[extent.times, extent.members, places] = values.reshape(*shape, -1)
        return series


@dataclass(frozen=True, eq=False)
class _Unread:
    """Stands for a block until a pass asks for it. Dask would read all that are ready at once."""

    scratch: Scratch
    files: Mapping[int, list[File]]
    index: int

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return self.scratch.read(self.files, self.index)


def _reread(index: int, columns: list[int], scratch: Scratch, *files: list[File]) -> _Unread:
    return _Unread(scratch, dict(zip(columns, files, strict=True)), index)
