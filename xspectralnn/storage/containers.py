"""Zarr stores and NetCDF files as the same thing: attributes and named arrays."""

from __future__ import annotations

import contextlib
import functools
import json
import math
import shutil
import tempfile
import threading
import uuid
import weakref
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from .places import Place

FORMAT = "xspectralnn spectral estimate"
DESCRIPTION = "description"  # an array, since NetCDF attributes hold only so much
ZARR_ATTRIBUTES = ".zattrs"
Region = tuple[slice, ...]
MOST_DESCRIPTION_BYTES = 2**28  # room for the names of ten million stations
DOWNLOADING = threading.Lock()  # so that threads share one download
BEST_COMPRESSION = 1032  # of zlib
MOST_DESCRIPTION_CHUNKS = 1024  # save writes at most 32


def _netcdf_lock() -> Any:
    """HDF5 is not thread-safe. xarray's lock is not public, so only NetCDF may depend on it."""
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    return NETCDF4_PYTHON_LOCK


def chunk_count(shape: Sequence[int], chunks: Sequence[int]) -> int:
    return math.prod(-(-size // chunk) for size, chunk in zip(shape, chunks, strict=True))


def _dimensions(name: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{name}_{axis}" for axis in range(len(shape))]


class Zarr:
    def __init__(self, place: Place, mode: Literal["r", "w"], zipped: bool = False) -> None:
        import zarr  # slow to import

        self.place, self._zipped = place, None
        if zipped:
            store: Any = zarr.storage.ZipStore(place.path, mode="r")
            with zipfile.ZipFile(place.path) as archive:
                self._zipped = [name for name in archive.namelist() if not name.endswith("/")]
        elif place.local:
            store = zarr.storage.LocalStore(place.path, read_only=mode == "r")
        else:
            from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper

            # From a URL, Zarr would open a second connection, and never close it.
            fs = AsyncFileSystemWrapper(place.fs, asynchronous=True)
            store = zarr.storage.FsspecStore(fs, read_only=mode == "r", path=place.path)
        if mode == "r":
            # An archive may hold the store's folder, or only what was in it.
            marks = [name for name in self._zipped or () if name.endswith((".zgroup", "zarr.json"))]
            root = min(marks, key=len, default="").rpartition("/")[0]
            self.group = zarr.open_group(store, mode="r", path=root, use_consolidated=False)
        else:
            place.make_folder()
            self.group = zarr.create_group(store, zarr_format=2)
        self._arrays: dict[str, Any] = {}

    def _array(self, name: str) -> Any:
        if name not in self._arrays:
            self._arrays[name] = self.group[name]
        return self._arrays[name]

    @property
    def attributes(self) -> dict[str, Any]:
        return dict(self.group.attrs)

    def layout(self, name: str) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """An array's shape and chunks."""
        array = self._array(name)
        return array.shape, array.chunks

    def lacks_chunks(self, name: str) -> bool:
        own = [file for file in self.files if file.startswith(f"{name}/")]
        found = sum(file.rpartition("/")[2][0].isdigit() for file in own)
        shape, chunks = self.layout(name)
        return bool(shape) and found < chunk_count(shape, chunks)

    @functools.cached_property
    def files(self) -> list[str]:
        if self._zipped is None:
            return self.place.files()
        return [name.removeprefix(f"{self.group.path}/") for name in self._zipped]

    def read(self, name: str, region: Region) -> np.ndarray:
        return np.asarray(self._array(name)[region])

    def create(self, name: str, shape: tuple[int, ...], chunks: Any, dtype: np.dtype) -> None:
        (self.place / name).make_folder()
        self._arrays[name] = self.group.create_array(
            name,
            shape=shape,
            chunks=chunks,
            dtype=dtype,
            fill_value=None,
            config={"write_empty_chunks": True},
            attributes={"_ARRAY_DIMENSIONS": _dimensions(name, shape)},  # type: ignore[dict-item]
        )

    def write(self, name: str, region: Region, values: np.ndarray) -> None:
        self._array(name)[region] = values

    def finish(self, attributes: dict[str, Any]) -> None:
        import zarr

        self.group.attrs.update(attributes)
        zarr.consolidate_metadata(self.group.store, zarr_format=2)

    def close(self) -> None:
        if self._zipped is not None:
            self.group.store.close()


class NetCDF:
    def __init__(self, path: str, mode: Literal["r", "w"]) -> None:
        import netCDF4

        with _netcdf_lock():
            self.file = netCDF4.Dataset(path, mode)
            self.file.set_auto_maskandscale(False)
        self._bytes = Path(path).stat().st_size

    @property
    def attributes(self) -> dict[str, Any]:
        with _netcdf_lock():
            return dict(self.file.__dict__)

    @property
    def names(self) -> list[str]:
        return [*self.file.variables, *self.file.groups]

    def layout(self, name: str) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """An array's shape and chunks."""
        with _netcdf_lock():
            shape, chunks = self.file[name].shape, self.file[name].chunking()
        return shape, tuple(chunks) if isinstance(chunks, list) else shape

    def lacks_chunks(self, name: str) -> bool:
        """HDF5 refuses a truncated file, but not one whose arrays were never written."""
        return math.prod(self.layout(name)[0]) > BEST_COMPRESSION * self._bytes

    def read(self, name: str, region: Region) -> np.ndarray:
        with _netcdf_lock():
            return np.asarray(self.file[name][region or ...])

    def create(self, name: str, shape: tuple[int, ...], chunks: Any, dtype: np.dtype) -> None:
        packing = {"zlib": True, "complevel": 1, "fletcher32": True, "chunksizes": chunks}
        dimensions = _dimensions(name, shape)
        with _netcdf_lock():
            for dimension, size in zip(dimensions, shape, strict=True):
                self.file.createDimension(dimension, size)
            options: Any = packing if shape else {}
            array = self.file.createVariable(name, dtype, dimensions, fill_value=False, **options)
            array.set_auto_maskandscale(False)

    def write(self, name: str, region: Region, values: np.ndarray) -> None:
        with _netcdf_lock():
            self.file[name][region or ...] = values

    def finish(self, attributes: dict[str, Any]) -> None:
        with _netcdf_lock():
            self.file.setncatts(attributes)

    def close(self) -> None:
        with _netcdf_lock():
            self.file.close()


Container = Zarr | NetCDF


def description_bytes(container: Container) -> bytes:
    shape, chunks = container.layout(DESCRIPTION)
    if (size := max(math.prod(shape), math.prod(chunks))) > MOST_DESCRIPTION_BYTES:
        raise ValueError(f"its description declares {size} bytes, above the limit of 256 MiB")
    if (count := chunk_count(shape, chunks)) > MOST_DESCRIPTION_CHUNKS:
        raise ValueError(
            f"its description has {count} chunks, above the limit of {MOST_DESCRIPTION_CHUNKS}"
        )
    return container.read(DESCRIPTION, (slice(None),)).tobytes()


def array_names(container: Container) -> set[str]:
    """The arrays that belong to the estimate."""
    return {DESCRIPTION, *json.loads(description_bytes(container))["arrays"]}


@dataclass(frozen=True)
class Saved:
    """Opens what is at a place. It holds no open file, so it can be sent to other processes."""

    place: Place
    is_file: bool  # NetCDF, or a zipped Zarr store
    visit: str = field(default_factory=lambda: uuid.uuid4().hex)  # each load downloads anew

    @classmethod
    def at(cls, place: Place) -> Saved:
        if place.local:
            return cls(place, place.is_file())
        # A web server cannot tell a file from a folder.
        marks = (ZARR_ATTRIBUTES, "zarr.json")
        return cls(place, not any((place / mark).exists() for mark in marks) and place.is_file())

    @contextlib.contextmanager
    def open(self) -> Iterator[Container]:
        container: Container
        if self.is_file:
            path = self.place.path
            if not self.place.local:
                with DOWNLOADING:
                    folder = _download(self)
                path = str(Path(folder.name, "copy"))
            with open(path, "rb") as file:
                zipped = file.read(2) == b"PK"
            container = Zarr(Place.of(path), "r", zipped) if zipped else NetCDF(path, "r")
        else:
            container = Zarr(self.place, "r")
        with contextlib.closing(container):
            yield container


@functools.lru_cache(maxsize=4)
def _download(saved: Saved) -> _Folder:
    """Files are read locally. A copy is deleted when it leaves this cache."""
    folder = _Folder()
    saved.place.fs.get_file(saved.place.path, str(Path(folder.name, "copy")))
    return folder


class _Folder:
    """A temporary folder that lasts as long as this object."""

    def __init__(self) -> None:
        self.name = tempfile.mkdtemp(prefix="xspectralnn-")
        weakref.finalize(self, shutil.rmtree, self.name, ignore_errors=True)
