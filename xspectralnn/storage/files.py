"""Writing atomically, and reading with every array checked."""

from __future__ import annotations

import datetime
import json
import os
import shutil
import tempfile
import zlib
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ..model import Model
from ..spectral.windows import LagWindow
from ..version import __version__
from . import layout

FORMAT, VERSION = "xspectralnn spectral estimate", 1
NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
ZARR_MARKS = ("zarr.json", ".zgroup")
CHUNK_BYTES = 2**23


def _checksum(values: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data)


def _local(path: str | os.PathLike[str]) -> Path:
    if "://" in os.fspath(path):
        raise ValueError(
            f"{path} is not a local path. Estimates are kept on a file system; copy them to and "
            "from it."
        )
    return Path(path).expanduser().absolute()


def check_target(path: str | os.PathLike[str], overwrite: bool) -> Path:
    """Where an estimate may be written."""
    target = _local(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist; make it first.")
    if target.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    if (
        target.is_dir()
        and any(target.iterdir())
        and not any((target / m).exists() for m in ZARR_MARKS)
    ):
        raise FileExistsError(f"{path} is a folder and not a Zarr store, so it is not replaced.")
    return target


def save(model: Model, window: LagWindow, path: str | os.PathLike[str], overwrite: bool) -> None:
    target = check_target(path, overwrite)
    netcdf = target.suffix.lower() in NETCDF_SUFFIXES
    about, arrays = layout.pack(model, window)
    dataset, about["arrays"], encoding = xr.Dataset(), {}, {}
    for name, values in arrays.items():
        lazy = isinstance(values, da.Array)
        about["arrays"][name] = {
            "shape": values.shape,
            "dtype": values.dtype.name,
            "crc32": None if lazy else _checksum(values),
        }
        if values.size:
            stored = values.astype(np.int8) if values.dtype == bool else values
            dataset[name] = [f"{name}_{axis}" for axis in range(values.ndim)], stored
            encoding[name] = _encoding(stored, netcdf)
    # An array, not an attribute: NetCDF attributes hold only so much.
    description = np.frombuffer(json.dumps(about).encode(), np.uint8)
    dataset["description"] = "description_0", description
    dataset.attrs = {
        "format": FORMAT,
        "format_version": VERSION,
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "software": f"xspectralnn {__version__}",
        "summary": json.dumps(
            {key: about.get(key) for key in ("settings", "window", "max_lag", "time")}
        ),
    }
    staging = Path(tempfile.mkdtemp(prefix=f".{target.name}.", dir=target.parent))
    new, old = staging / "new", staging / "old"
    try:
        lazy_names = [name for name, values in arrays.items() if isinstance(values, da.Array)]
        if netcdf:
            writes = dataset.to_netcdf(
                new, engine="netcdf4", encoding=encoding, compute=not lazy_names
            )  # type: ignore[call-overload]
        else:
            writes = dataset.to_zarr(
                new, zarr_format=2, consolidated=True, encoding=encoding, compute=not lazy_names
            )  # type: ignore[call-overload]
        if lazy_names:
            assert writes is not None
            writes.compute(scheduler="synchronous")
        check_target(path, overwrite)
        if target.is_dir() or (target.exists() and new.is_dir()):  # a rename cannot replace these
            target.rename(old)
        new.replace(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        shutil.rmtree(staging, ignore_errors=True)


def _encoding(values: Any, netcdf: bool) -> dict[str, Any]:
    if not values.ndim:
        return {"_FillValue": None}
    *leading, last = values.shape
    width = max(1, min(last, CHUNK_BYTES // (values.itemsize * int(np.prod(leading)))))
    if isinstance(values, da.Array):  # a stored chunk may not straddle two tasks
        task = int(values.chunksize[-1])
        width = next(w for w in range(min(width, task), 0, -1) if task % w == 0)
    if netcdf:
        return {
            "_FillValue": None,
            "zlib": True,
            "complevel": 1,
            "fletcher32": True,
            "chunksizes": (*leading, width),
        }
    return {"_FillValue": None, "chunks": (*leading, width), "write_empty_chunks": True}


def load(path: str | os.PathLike[str]) -> tuple[Model, LagWindow]:
    source = _local(path)
    if not source.exists():
        raise FileNotFoundError(f"There is no saved estimate at {path}.")
    options: dict[str, Any] = {"engine": "netcdf4"}
    if source.is_dir():
        options = {"engine": "zarr", "consolidated": False}
    damaged = f"{path} is damaged, truncated or not a saved estimate"
    try:
        dataset = xr.open_dataset(source, decode_cf=False, cache=False, **options)
    except Exception as error:  # each backend has its own
        raise ValueError(f"{damaged} ({error}). Restore it, or fit and save again.") from None
    with dataset:
        if dataset.attrs.get("format") != FORMAT:
            raise ValueError(
                f"{path} is not a saved xspectralnn estimate. Open data with xarray and call "
                ".spectralnn.fit(); load reads what save wrote."
            )
        if (version := dataset.attrs.get("format_version")) != VERSION:
            raise ValueError(
                f"{path} has format version {version}, newer than the {VERSION} that xspectralnn "
                f"{__version__} reads. Upgrade xspectralnn."
            )
        try:
            about = json.loads(dataset["description"].values.tobytes())
            return layout.unpack(about, lambda name: _read(dataset, source, about, name))
        except Exception as error:
            raise ValueError(
                f"{damaged} ({type(error).__name__}: {error}). Restore it, or fit and save again."
            ) from error


def _read(dataset: xr.Dataset, source: Path, about: dict[str, Any], name: str) -> Any:
    entry = about["arrays"][name]
    if 0 in entry["shape"]:
        return np.empty(entry["shape"], entry["dtype"])
    stored = dataset[name]
    if list(stored.shape) != entry["shape"]:
        raise ValueError(f"{name} has the wrong shape")
    if source.is_dir() and stored.ndim:  # Zarr reads a lost chunk as zeros
        chunks = np.ceil(np.divide(stored.shape, stored.encoding["chunks"])).prod()
        if sum(not file.name.startswith(".") for file in (source / name).iterdir()) < chunks:
            raise ValueError(f"chunks of {name} are missing")
    if name.endswith("_patterns") and stored.nbytes > max(
        about["settings"]["memory_limit"] / 2, 2**24
    ):
        return stored.chunk(stored.encoding.get("preferred_chunks", "auto")).data
    values = stored.values.astype(entry["dtype"], copy=False)
    if entry["crc32"] not in (None, _checksum(values)):
        raise ValueError(f"{name} fails its checksum")
    return values
