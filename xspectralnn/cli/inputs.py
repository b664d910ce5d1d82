"""Opening the files that the command is given."""

from __future__ import annotations

import argparse
import atexit
import contextlib
import functools
import glob
import json
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Sequence
from typing import Any

import dask
import fsspec
import xarray as xr
import zarr
from fsspec.implementations.local import LocalFileSystem

from ..inputs.time.stamps.axis import find_time
from ..nifti import open_nifti
from ..storage.places import Place, without_query
from . import joining, subset

SCANS = (".nii", ".nii.gz", ".img", ".img.gz", ".hdr", ".mgh", ".mgz")
GRIB = (".grib", ".grib1", ".grib2", ".grb", ".grb2")


def _pair(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return key, value


def _add_list(group: Any, flag: str, kind: Any, metavar: str, text: str) -> None:
    group.add_argument(
        flag, nargs="+", action="extend", default=[], type=kind, metavar=metavar, help=text
    )


def register(command: argparse.ArgumentParser) -> None:
    """Add the inputs, and the flags that say how to read them."""
    command.add_argument(
        "inputs",
        nargs="+",
        metavar="INPUT",
        help="files, patterns or URLs: Zarr, NetCDF, NIfTI, or whatever an xarray engine opens",
    )
    group = command.add_argument_group("options of the inputs")
    add = functools.partial(_add_list, group)
    add("--sel", _pair, "NAME=VALUE", "such as level=500, time=1980:2010 or member=a,b")
    add("--missing-value", float, "NUMBER", "values to mask that the file does not declare")
    add("--rename", _pair, "OLD=NEW", "a dimension or a variable")
    add("--units", _pair, "NAME=UNIT", "what a variable is in, whatever the files say")
    group.add_argument("--drop-duplicates", action="store_true", help="of time stamps")
    group.add_argument("--engine", help="an xarray engine; default: the one that fits the file")
    add("--open-options", _pair, "KEY=VALUE", "for the engine, such as group=surface")
    register_storage(group)


def register_storage(command: Any) -> None:
    """Add ``--storage-options``, which :func:`storage_options` reads."""
    _add_list(command, "--storage-options", _pair, "KEY=VALUE", "for URLs, such as anon=true")


def _options(pairs: Sequence[tuple[str, str]]) -> dict[str, Any]:
    """Values are JSON where they can be, else text. ``a.b=1`` is ``{"a": {"b": 1}}``."""
    options: dict[str, Any] = {}
    for key, text in pairs:
        *parents, name = key.split(".")
        inner = options
        for parent in parents:
            inner = inner.setdefault(parent, {})
        try:
            inner[name] = json.loads(text.lower() if text in ("True", "False") else text)
        except ValueError:
            inner[name] = text
    return options


def storage_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return _options(arguments.storage_options)


def open_inputs(arguments: argparse.Namespace) -> xr.Dataset:
    """The inputs as one lazy Dataset, selected and masked. Closing it closes the files."""
    storage = storage_options(arguments)
    paths = [path for pattern in arguments.inputs for path in _expand(pattern, storage)]
    if any(path.lower().endswith(SCANS) for path in paths):
        if len(paths) > 1:
            raise ValueError("Pass one NIfTI scan at a time.")
        parts = [open_nifti(_local(paths[0], storage)).to_dataset()]
    else:
        options = _options(arguments.open_options)
        parts = [_open_group(path, arguments.engine, options, storage) for path in paths]
    files = dict(zip(paths, parts, strict=True))
    data = joining.joined(files, dict(arguments.units), vars(arguments).get("variables"))
    data = subset.select(data.rename(dict(arguments.rename)), arguments.sel)
    data = subset.without_duplicates(data) if arguments.drop_duplicates else data
    return _closing(subset.mask(data, arguments.missing_value), parts)


def _expand(pattern: str, storage: dict[str, Any]) -> list[str]:
    if "://" not in pattern:
        found = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern))
    elif link := next((link for link in pattern.split("::") if "*" in link), None):
        system, inner = fsspec.url_to_fs(pattern, **storage)
        prefix = (
            "" if link.startswith("http") or "://" not in link else link.split("://")[0] + "://"
        )
        found = [pattern.replace(link, prefix + path) for path in sorted(system.glob(inner))]
    else:
        found = [pattern]
    if not found:
        raise FileNotFoundError(f"There is no file {pattern}.")
    return found


def _local(path: str, storage: dict[str, Any]) -> str:
    """Most engines read only files, so a URL is copied to a temporary folder."""
    if "://" not in path:
        return path
    system, inner = fsspec.url_to_fs(path, **storage)
    if not system.isfile(inner):
        raise FileNotFoundError(f"There is no file {path}.")
    if isinstance(system, LocalFileSystem):
        return str(inner)
    name = os.path.basename(inner.partition("?")[0])
    copy = os.path.join(_downloads(), f"{len(os.listdir(_downloads()))}-{name}")
    system.get_file(inner, copy)
    return copy


@functools.cache
def _downloads() -> str:
    folder = tempfile.mkdtemp(prefix="xspectralnn-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _is_store(path: str, storage: dict[str, Any]) -> bool:
    address = without_query(path, storage)[0]
    if address.rstrip("/").endswith((".zarr", ".zarr.zip")) or os.path.isdir(path):
        return True
    if "://" not in path or path.startswith("http"):
        return False
    system, inner = fsspec.url_to_fs(path, **storage)
    return bool(system.isdir(inner))


def _is_grib(path: str) -> bool:
    with open(path, "rb") as file:
        return file.read(4) == b"GRIB" or path.lower().endswith(GRIB)


def _open_group(
    path: str, engine: str | None, given: dict[str, Any], storage: dict[str, Any]
) -> xr.Dataset:
    """A file or one of its groups, with what the groups above it say of its coordinates."""
    names = str(given.get("group") or "").split("/")
    if (within := re.fullmatch(r"(.+?\.zarr)/([^?:]+)", path)) and _is_group(within[1], storage):
        path, names = within[1], within[2].split("/") + names
    if not (names := [name for name in names if name]):
        return _open(path, engine, given, storage)
    groups = ["/".join(names[:depth]) or None for depth in range(len(names), -1, -1)]
    opened = [_open(path, engine, given | {"group": group}, storage) for group in groups]
    return _closing(functools.reduce(joining.with_inherited, opened), opened)


def _is_group(path: str, storage: dict[str, Any]) -> bool:
    return any((Place.of(path, storage) / mark).exists() for mark in (".zgroup", "zarr.json"))


def _closing(data: xr.Dataset, parts: list[xr.Dataset]) -> xr.Dataset:
    data, files = data.copy(), contextlib.ExitStack()
    for part in parts:
        files.callback(part.close)
    data.set_close(files.close)
    return data


def _open(
    path: str, engine: str | None, given: dict[str, Any], storage: dict[str, Any]
) -> xr.Dataset:
    # Many files have one step per chunk on disk; reading them one by one is all overhead.
    options: dict[str, Any] = {"engine": engine, "chunks": "auto"}
    source: Any = path
    if engine == "zarr" or (engine is None and _is_store(path, storage)):
        options = {"engine": "zarr", "chunks": {}}
        address, sent = without_query(path, storage)
        if address.endswith(".zip") and not os.path.isdir(path):
            source = zarr.storage.ZipStore(_local(path, storage), mode="r")
        elif "://" in path:
            source, options["storage_options"] = address, sent or None
    else:
        if path.startswith(("http://", "https://")) and not storage:
            with contextlib.suppress(OSError):  # OPeNDAP, if the server speaks it
                return _read(path, options | {"engine": engine or "netcdf4"} | given)
        source = _local(path, storage)
        if engine == "cfgrib" or (engine is None and _is_grib(source)):
            options |= {"engine": "cfgrib", "indexpath": ""}  # write nothing beside the input
    installed = list(xr.backends.list_engines())
    if options["engine"] == "cfgrib" and "cfgrib" not in installed:
        raise ImportError(f"{path} is GRIB, which needs cfgrib: pip install cfgrib")
    if engine is not None and engine not in installed:
        raise ValueError(f"Unknown --engine {engine}; installed are {', '.join(installed)}.")
    try:
        return _read(source, options | given)
    except ValueError as error:
        if "IO backends" in str(error):
            raise ValueError(
                f"{path} is in no format that the installed engines ({', '.join(installed)}) "
                "recognise. Install one that reads it, or name one with --engine."
            ) from None
        if keys := re.search(r"filter_by_keys=\{'(\w+)': '?([^'}]+)", str(error)):
            choices = re.findall(r"filter_by_keys=\{'\w+': '?([^'}]+)", str(error))
            raise ValueError(
                f"{path} holds fields of several kinds ({', '.join(choices)}). Choose one with "
                f"--open-options filter_by_keys.{keys[1]}={keys[2]}"
            ) from None
        raise


def _read(source: Any, options: dict[str, Any]) -> xr.Dataset:
    with dask.config.set({"array.chunk-size": "32MB"}), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", message=".*([Cc]onsolidated metadata|separate the stored)"
        )
        try:
            return xr.open_dataset(source, **options)
        except (ValueError, OverflowError) as error:
            if "decode" not in str(error):
                raise
        options = options | {"decode_times": False}
        data = xr.open_dataset(source, **options)
    # The fit reads time units that xarray refuses. Files may each have an origin of their own.
    for name, variable in list(data.variables.items()):
        if variable.ndim == 1 and " since " in str(variable.attrs.get("units")):
            data[name] = find_time(data, name)[1]
    return data
