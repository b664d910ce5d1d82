"""Zarr stores and NetCDF files as the same thing: attributes and named arrays."""

from __future__ import annotations

import contextlib
import functools
import json
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK as NETCDF_LOCK  # HDF5 is not thread-safe

from .places import Place

FORMAT = "xspectralnn spectral estimate"
DESCRIPTION = "description"  # an array, since NetCDF attributes hold only so much
ZARR_ATTRIBUTES = ".zattrs"
Region = tuple[slice, ...]


def _dimensions(name: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{name}_{axis}" for axis in range(len(shape))]


class Zarr:
    def __init__(self, place: Place, mode: Literal["r", "w"]) -> None:
        import zarr  # slow to import

        self.place = place
        if place.local:
            store: Any = zarr.storage.LocalStore(place.path, read_only=mode == "r")
        else:
            from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper

            # From a URL, Zarr would open a second connection, and never close it.
            fs = AsyncFileSystemWrapper(place.fs, asynchronous=True)
            store = zarr.storage.FsspecStore(fs, read_only=mode == "r", path=place.path)
        if mode == "r":
            self.group = zarr.open_group(store, mode="r", use_consolidated=False)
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
        array = self._array(name)
        return bool(array.ndim and array.nchunks_initialized < array.nchunks)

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
        pass


class NetCDF:
    def __init__(self, path: str, mode: Literal["r", "w"]) -> None:
        import netCDF4

        with NETCDF_LOCK:
            self.file = netCDF4.Dataset(path, mode)
            self.file.set_auto_maskandscale(False)

    @property
    def attributes(self) -> dict[str, Any]:
        with NETCDF_LOCK:
            return dict(self.file.__dict__)

    @property
    def names(self) -> list[str]:
        return [*self.file.variables, *self.file.groups]

    def layout(self, name: str) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """An array's shape and chunks."""
        with NETCDF_LOCK:
            shape, chunks = self.file[name].shape, self.file[name].chunking()
        return shape, tuple(chunks) if isinstance(chunks, list) else shape

    def lacks_chunks(self, name: str) -> bool:
        return False  # HDF5 refuses to open a truncated file

    def read(self, name: str, region: Region) -> np.ndarray:
        with NETCDF_LOCK:
            return np.asarray(self.file[name][region or ...])

    def create(self, name: str, shape: tuple[int, ...], chunks: Any, dtype: np.dtype) -> None:
        packing = {"zlib": True, "complevel": 1, "fletcher32": True, "chunksizes": chunks}
        dimensions = _dimensions(name, shape)
        with NETCDF_LOCK:
            for dimension, size in zip(dimensions, shape, strict=True):
                self.file.createDimension(dimension, size)
            options: Any = packing if shape else {}
            array = self.file.createVariable(name, dtype, dimensions, fill_value=False, **options)
            array.set_auto_maskandscale(False)

    def write(self, name: str, region: Region, values: np.ndarray) -> None:
        with NETCDF_LOCK:
            self.file[name][region or ...] = values

    def finish(self, attributes: dict[str, Any]) -> None:
        with NETCDF_LOCK:
            self.file.setncatts(attributes)

    def close(self) -> None:
        with NETCDF_LOCK:
            self.file.close()


Container = Zarr | NetCDF


def description_bytes(container: Container) -> bytes:
    return container.read(DESCRIPTION, (slice(None),)).tobytes()


def array_names(container: Container) -> set[str]:
    """The arrays that belong to the estimate."""
    return {DESCRIPTION, *json.loads(description_bytes(container))["arrays"]}


@dataclass(frozen=True)
class Saved:
    """Opens what is at a place. It holds no open file, so it can be sent to other processes."""

    place: Place
    netcdf: bool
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
        if not self.netcdf:
            container = Zarr(self.place, "r")
        elif self.place.local:
            container = NetCDF(self.place.path, "r")
        else:
            with NETCDF_LOCK:  # so that threads share one download
                folder = _download(self)
            container = NetCDF(str(Path(folder.name, "copy.nc")), "r")
        with contextlib.closing(container):
            yield container


@functools.lru_cache(maxsize=4)
def _download(saved: Saved) -> _Folder:
    """The NetCDF library reads only local files. A copy is deleted when it leaves this cache."""
    folder = _Folder()
    saved.place.fs.get_file(saved.place.path, str(Path(folder.name, "copy.nc")))
    return folder


class _Folder:
    """A temporary folder that lasts as long as this object."""

    def __init__(self) -> None:
        self.name = tempfile.mkdtemp(prefix="xspectralnn-")
        weakref.finalize(self, shutil.rmtree, self.name, ignore_errors=True)
