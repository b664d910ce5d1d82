"""Arrays in and out of a container, chunk by chunk, with a checksum for each chunk.

An array's *entry* in the description holds its ``shape``, ``dtype``, ``chunks`` and, in C order,
``chunk_crc32``. Version 1 has one ``crc32`` of the whole array instead, or none.
"""

from __future__ import annotations

import functools
import itertools
import math
import uuid
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np

from ..execution.clusters import holding_client, one_job_at_least
from ..execution.graph import needed_for
from ..execution.source import edges, grow
from .containers import Container, Region, Saved, chunk_count

CHUNK_BYTES = 2**23  # few enough files for a shared disk, small enough to read one cell's series
MOST_CHUNK_BYTES = 2**26  # more than any version has written
MOST_PIECES = 4096  # to each chunk, in a copy that another tool has chunked anew
HELD_BYTES = 2**27  # of unfinished chunks, and of blocks on their way from a cluster
STORED_AS = {"bool": "int8", "float16": "float32"}  # types that NetCDF lacks
Entry = dict[str, Any]


class UnreadableError(ValueError):
    """The values of a lazy array could not be had, through no fault of where they were to go."""


def checksum(values: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data)


def chunk_shape(shape: Sequence[int], block: Sequence[int], itemsize: int) -> tuple[int, ...]:
    """``block``, split or repeated to about ``CHUNK_BYTES``, along the last axes first."""
    sizes, budget = [int(size) for size in block], CHUNK_BYTES // itemsize
    last_first = range(len(shape))[::-1]
    if math.prod(sizes) <= budget:
        return tuple(grow(sizes, shape, last_first, budget))
    for axis in last_first:
        parts = math.ceil(math.prod(sizes) / budget)
        sizes[axis] = math.ceil(sizes[axis] / parts)
        if sizes[axis] > 1:
            break
    return tuple(sizes)


def _grid(entry: Entry) -> tuple[tuple[int, ...], ...]:
    return da.core.normalize_chunks(tuple(entry["chunks"]), tuple(entry["shape"]))


def _regions(chunks: Sequence[Sequence[int]]) -> Iterator[Region]:
    return itertools.product(*map(edges, chunks))


def _shape(region: Region) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in region)


def _within(region: Region, outer: Region) -> Region:
    return tuple(
        slice(side.start - around.start, side.stop - around.start)
        for side, around in zip(region, outer, strict=True)
    )


class _Writer:
    """Takes the blocks of an array in any order and shape, and writes them as regular chunks."""

    def __init__(self, container: Container, name: str, entry: Entry) -> None:
        self.container, self.name, self.chunks = container, name, entry["chunks"]
        self.dtype = np.dtype(entry["dtype"])
        self.stored = np.dtype(STORED_AS.get(entry["dtype"], entry["dtype"]))
        self.sides = [edges(sizes) for sizes in _grid(entry)]
        self.checksums = np.zeros([len(sides) for sides in self.sides], np.int64)
        self.held: dict[tuple[int, ...], np.ndarray] = {}
        self.lacking: dict[tuple[int, ...], int] = {}  # values, in each unfinished chunk
        self.failed = False
        self.most_held = HELD_BYTES // (math.prod(self.chunks) * self.dtype.itemsize)
        container.create(name, tuple(entry["shape"]), self.chunks, self.stored)

    def put(self, region: Region, block: Any) -> None:
        block = np.asarray(block, self.dtype)
        if block.shape != _shape(region):
            raise ValueError(
                f"A block of {self.name} has the shape {block.shape}, not {_shape(region)}. Have "
                "the source data changed since the fit?"
            )
        touched = (
            range(side.start // size, math.ceil(side.stop / size))
            for side, size in zip(region, self.chunks, strict=True)
        )
        for index in itertools.product(*touched) if block.size else ():
            chunk = tuple(sides[i] for sides, i in zip(self.sides, index, strict=True))
            shared = tuple(
                slice(max(a.start, b.start), min(a.stop, b.stop))
                for a, b in zip(region, chunk, strict=True)
            )
            piece = np.asarray(block[_within(shared, region)])
            if shared == chunk:
                self._write_whole(index, chunk, piece)
            else:
                self._add_piece(index, chunk, shared, piece)

    def _write(self, region: Region, values: np.ndarray) -> None:
        self.failed = True  # until the write returns
        self.container.write(self.name, region, values.astype(self.stored, copy=False))
        self.failed = False

    def _write_whole(self, index: tuple[int, ...], chunk: Region, values: np.ndarray) -> None:
        self._write(chunk, values)
        self.checksums[index] = checksum(values)

    def _add_piece(
        self, index: tuple[int, ...], chunk: Region, shared: Region, piece: np.ndarray
    ) -> None:
        """Gather a chunk in memory; when that is full, in the container, which is slower."""
        if index not in self.lacking:
            self.lacking[index] = math.prod(_shape(chunk))
            if len(self.held) < self.most_held:
                self.held[index] = np.empty(_shape(chunk), self.dtype)
        if index in self.held:
            self.held[index][_within(shared, chunk)] = piece
        else:
            self._write(shared, piece)
        self.lacking[index] -= piece.size
        if self.lacking[index]:
            return
        del self.lacking[index]
        if index in self.held:
            self._write_whole(index, chunk, self.held.pop(index))
        else:
            values = self.container.read(self.name, chunk)
            self.checksums[index] = checksum(values.astype(self.dtype, copy=False))


def write(container: Container, name: str, values: Any) -> Entry:
    """Store a NumPy or Dask array, and return its entry. An empty one has only the entry."""
    lazy = isinstance(values, da.Array)
    values = values if lazy else np.asarray(values)
    entry = {"shape": [int(size) for size in values.shape], "dtype": values.dtype.name}
    if not values.size:
        return entry
    block = values.chunksize if lazy else values.shape
    entry["chunks"] = chunk_shape(entry["shape"], block, values.itemsize)
    writer = _Writer(container, name, entry)
    if lazy:
        try:
            _stream(values, writer)
        except Exception as error:  # each source has its own
            if writer.failed:
                raise
            raise UnreadableError(str(error) or type(error).__name__) from error
    else:
        writer.put(tuple(slice(0, size) for size in values.shape), values)
    return entry | {"chunk_crc32": writer.checksums.ravel().tolist()}


def _stream(array: da.Array, writer: _Writer) -> None:
    """Only this process writes, so workers need neither the file system nor its keys."""
    keys = list(dask.core.flatten(array.__dask_keys__()))
    blocks = list(zip(keys, _regions(array.chunks), strict=True))
    graph = dict(array.__dask_optimize__(array.__dask_graph__(), keys))
    if (client := holding_client(array)) is None:
        label = f"save-{uuid.uuid4().hex}"
        writes = {
            (label, number): (functools.partial(writer.put, region), key)
            for number, (key, region) in enumerate(blocks)
        }
        dask.get(graph | writes, list(writes))  # one task at a time
        return
    at_once = max(1, HELD_BYTES // int(math.prod(array.chunksize) * array.itemsize))
    with one_job_at_least(client):
        for start in range(0, len(blocks), at_once):
            wanted, regions = map(list, zip(*blocks[start : start + at_once], strict=True))
            needed = needed_for(graph, wanted)
            for region, block in zip(regions, client.get(needed, wanted), strict=True):
                writer.put(region, block)


def _check_layout(container: Container, name: str, entry: Entry) -> None:
    """Refuse an array that cannot be what is declared, before any room is made for it."""
    shape, stored_chunks = container.layout(name)
    if list(shape) != entry["shape"]:
        raise ValueError(f"{name} has the wrong shape")
    if "chunk_crc32" not in entry:
        # Zarr reads a lost chunk as zeros, which only a checksum would give away.
        if container.lacks_chunks(name):
            raise ValueError(f"chunks of {name} are missing")
        return
    count, size = len(entry["chunk_crc32"]), np.dtype(entry["dtype"]).itemsize
    if chunk_count(shape, entry["chunks"]) != count:
        raise ValueError(f"{name} has not one checksum for each chunk")
    if size * math.prod(entry["chunks"]) > MOST_CHUNK_BYTES:
        raise ValueError(f"{name} declares chunks above the limit of 64 MiB")
    if chunk_count(shape, stored_chunks) > MOST_PIECES * count:
        raise ValueError(f"{name} is stored in too many pieces")


def _read(container: Container, name: str, dtype: str, region: Region) -> np.ndarray:
    return container.read(name, region).astype(dtype, copy=False)


def _verify(name: str, values: np.ndarray, expected: int | None) -> None:
    if expected is not None and checksum(values) != expected:
        raise ValueError(f"{name} fails its checksum")


def read(container: Container, name: str, entry: Entry) -> np.ndarray:
    if 0 in entry["shape"]:
        return np.empty(entry["shape"], entry["dtype"])
    _check_layout(container, name, entry)
    if "chunk_crc32" not in entry:
        values = _read(container, name, entry["dtype"], (slice(None),) * len(entry["shape"]))
        _verify(name, values, entry["crc32"])
        return values
    values = np.empty(0)
    for region, expected in zip(_regions(_grid(entry)), entry["chunk_crc32"], strict=True):
        chunk = _read(container, name, entry["dtype"], region)
        _verify(name, chunk, expected)
        values = values if values.size else np.empty(entry["shape"], entry["dtype"])
        values[region] = chunk
    return values


def read_lazily(saved: Saved, container: Container, name: str, entry: Entry) -> da.Array:
    """A Dask array that gives the values that are saved now, or a ValueError."""
    if 0 in entry["shape"] or not entry["shape"]:
        return da.from_array(read(container, name, entry))
    _check_layout(container, name, entry)
    if "chunk_crc32" not in entry:
        entry = _with_checksums(container, name, entry)
    grid, dtype = _grid(entry), entry["dtype"]
    label = f"saved-{name}-{saved.visit}"
    indices = np.ndindex(*map(len, grid))
    graph = {
        (label, *index): (functools.partial(_read_chunk, saved, name, dtype, region, expected),)
        for index, region, expected in zip(
            indices, _regions(grid), entry["chunk_crc32"], strict=True
        )
    }
    return da.Array(graph, label, grid, meta=np.empty((0,) * len(grid), dtype))


def _with_checksums(container: Container, name: str, entry: Entry) -> Entry:
    """Read a version-1 array once, to know its chunks again later."""
    itemsize = np.dtype(entry["dtype"]).itemsize
    entry = entry | {"chunks": chunk_shape(*container.layout(name), itemsize)}
    chunks = (_read(container, name, entry["dtype"], region) for region in _regions(_grid(entry)))
    return entry | {"chunk_crc32": [checksum(values) for values in chunks]}


def _read_chunk(saved: Saved, name: str, dtype: str, region: Region, expected: int) -> np.ndarray:
    try:
        with saved.open() as container:
            values = _read(container, name, dtype, region)
        _verify(name, values, expected)
    except Exception as error:  # each library and file system has its own
        raise ValueError(
            f"This estimate reads its large arrays from {saved.place}, which has been replaced, "
            f"damaged or deleted since it was loaded, or cannot be reached from here "
            f"({type(error).__name__}: {error}). Restore it, or load it again."
        ) from error
    return values
