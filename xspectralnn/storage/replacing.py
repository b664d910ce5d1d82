"""Putting a new estimate in place, so that nothing but an old estimate is ever lost."""

from __future__ import annotations

import contextlib
import json
import os
import re
import shutil
import tempfile
import uuid
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from .containers import (
    FORMAT,
    ZARR_ATTRIBUTES,
    Container,
    NetCDF,
    Saved,
    Zarr,
    array_names,
)
from .places import Place

NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
UNFINISHED = "unfinished"  # an attribute of a store while its files are being exchanged
# What Zarr writes in a group and in an array, and what macOS leaves in any folder that it shows.
GROUP_FILES = re.compile(r"\.zgroup|\.zattrs|\.zmetadata|zarr\.json|\.DS_Store")
ARRAY_FILES = re.compile(r"\.zarray|\.zattrs|zarr\.json|\.DS_Store|\d+(\.\d+)*|c(/\d+)*")


def check_target(target: Place, overwrite: bool, flag: str = "overwrite=True") -> None:
    """Refuse a place where an estimate cannot be written, or would destroy something else."""
    if "::" in target.shown and "://" in target.shown:
        raise ValueError(f"Cannot save through the chained URL {target}; pass a plain one.")
    if target.local and not (folder := Path(target.path).parent).is_dir():
        raise FileNotFoundError(f"The folder {folder} does not exist; make it first.")
    if not target.exists():
        return
    if reason := _why_not_replaced(target):
        raise FileExistsError(
            f"{target} exists and {reason}, so it is not replaced, even with {flag}. Choose "
            "another path, or remove it yourself."
        )
    if not overwrite:
        raise FileExistsError(f"{target} exists. Pass {flag} to replace it.")


def check_writable(target: Place) -> None:
    """Find a missing bucket or permission now, rather than after a long fit."""
    probe = _staging(target)
    try:
        probe.fs.pipe_file(probe.path, b"")
        probe.fs.rm_file(probe.path)
    except Exception as error:  # each file system has its own
        raise OSError(
            f"Cannot write to {target} ({type(error).__name__}: {error}). Check that its folder or "
            "bucket exists and that you may write there."
        ) from error


def _why_not_replaced(target: Place) -> str | None:
    saved, about = Saved.at(target), target.fs.info(target.path)
    files = [] if saved.is_file else target.files()
    empty = about["size"] == 0 if saved.is_file else about["type"] == "directory" and not files
    if empty:  # as from the tempfile module
        return None
    foreign = "is not a saved estimate" if saved.is_file else "is not a Zarr store of an estimate"
    try:
        extra = _beside_the_estimate(saved, files)
    except Exception:  # each library has its own; what cannot be read might be anything
        return f"{foreign}, or is too damaged to tell"
    if extra is None:
        return foreign
    return f"holds {min(extra)!r} beside the estimate" if extra else None


def _beside_the_estimate(saved: Saved, files: list[str]) -> list[str] | None:
    """The files or variables that are no part of the estimate; None if there is no estimate."""
    if mark := unfinished(saved):
        return [name for name in files if not _belongs(name, set(mark["arrays"]))]
    with saved.open() as container:
        if container.attributes.get("format") != FORMAT:
            return None
        own = array_names(container)
        if isinstance(container, NetCDF):
            return [name for name in container.names if name not in own]
        files = container.files if saved.is_file else files
    return [name for name in files if not _belongs(name, own)]


def unfinished(saved: Saved) -> dict[str, Any] | None:
    """What an interrupted save has noted in a store: its ``arrays``, and the whole ``copy``."""
    attributes = saved.place / ZARR_ATTRIBUTES
    if saved.is_file or not attributes.exists():
        return None
    found = json.loads(attributes.fs.cat_file(attributes.path))
    return found.get(UNFINISHED) if found.get("format") == FORMAT else None


def _belongs(file: str, arrays: set[str]) -> bool:
    folder, _, rest = file.partition("/")
    return bool((folder in arrays and ARRAY_FILES.fullmatch(rest)) or GROUP_FILES.fullmatch(file))


def _staging(target: Place) -> Place:
    # Cut short, since file names hold 255 bytes.
    return target.beside(f".{target.name[:50]}.saving-{uuid.uuid4().hex[:8]}")


@contextlib.contextmanager
def replacing(target: Place, overwrite: bool) -> Iterator[Container]:
    """An empty container, which takes the place of ``target`` once it is filled.

    Until then the old estimate is whole, so the new one may be read from it.
    """
    check_target(target, overwrite)
    check_writable(target)
    netcdf, zipped = target.suffix in NETCDF_SUFFIXES, target.suffix == ".zip"
    stage = _renamed if target.local else _uploaded if netcdf or zipped else _copied
    with stage(target) as new:
        store = new.beside("unzipped") if zipped else new
        container = NetCDF(new.path, "w") if netcdf else Zarr(store, "w")
        with contextlib.closing(container):
            yield container
        if zipped:
            with zipfile.ZipFile(new.path, "w") as archive:  # the chunks are compressed already
                for name in store.files():
                    archive.write((store / name).path, name)
        check_target(target, overwrite)  # something may have come while we wrote


def write_dataset(result: xr.Dataset, target: Place) -> None:
    """An output, as NetCDF or else as Zarr. A file or a local store appears whole or not at all."""
    netcdf = target.suffix in NETCDF_SUFFIXES
    stage: Any = _renamed if target.local else _uploaded if netcdf else contextlib.nullcontext
    with stage(target) as new:
        if netcdf:
            result.to_netcdf(new.path)
        else:
            result.to_zarr(new.path if new.local else new.fs.get_mapper(new.path), zarr_format=2)


@contextlib.contextmanager
def _renamed(target: Place) -> Iterator[Place]:
    final, staging = Path(target.path), Path(_staging(target).path)
    new, old = staging / "new", staging / "old"
    staging.mkdir(mode=0o700)  # nobody may read it before it has its permissions
    try:
        yield Place.of(new)
        if final.exists():
            _keep_permissions(final, new)
        if final.is_dir() or (final.exists() and new.is_dir()):  # a rename cannot replace these
            final.rename(old)
        new.replace(final)
    finally:
        if old.exists() and not final.exists():
            old.rename(final)
        shutil.rmtree(staging, ignore_errors=True)


def _keep_permissions(old: Path, new: Path) -> None:
    """Give the new estimate's files and folders the old one's group, mode and access list."""
    old_file = old / ZARR_ATTRIBUTES if (old / ZARR_ATTRIBUTES).is_file() else old
    for path in [*new.rglob("*"), new]:
        like = old if path.is_dir() else old_file
        about = like.stat()
        with contextlib.suppress(PermissionError, AttributeError):  # not our group, or Windows
            os.chown(path, -1, about.st_gid)
        with contextlib.suppress(PermissionError):  # some mounts have no permissions
            shutil.copystat(like, path)
            os.utime(path)
            if like.is_dir() != path.is_dir():  # whoever may read a folder may also enter it
                mode = about.st_mode & 0o666
                path.chmod(mode | (mode & 0o444) >> 2 if path.is_dir() else mode)


@contextlib.contextmanager
def _uploaded(target: Place) -> Iterator[Place]:
    """An object appears whole or not at all. Elsewhere, a cut file is found when it is loaded."""
    with tempfile.TemporaryDirectory(prefix="xspectralnn-") as folder:
        yield (new := Place.of(os.path.join(folder, "new")))
        if target.exists() and not target.is_file():
            target.remove_files(target.files())
        target.fs.put_file(new.path, target.path)


@contextlib.contextmanager
def _copied(target: Place) -> Iterator[Place]:
    """Object stores cannot rename, so the target is marked unfinished while its files change."""
    new = _staging(target)
    try:
        yield new
    except BaseException:
        with contextlib.suppress(Exception):  # the first error is the one to report
            new.remove_files(new.files())
        raise
    if target.is_file():
        target.fs.rm_file(target.path)
    fresh, stale = new.files(), target.files()
    arrays = sorted({name.partition("/")[0] for name in fresh + stale if "/" in name})
    mark = {"format": FORMAT, UNFINISHED: {"arrays": arrays, "copy": new.name}}
    target.make_folder()
    target.fs.pipe_file((target / ZARR_ATTRIBUTES).path, json.dumps(mark).encode())
    target.remove_files(sorted(set(stale) - set(fresh)))
    new.copy_files([name for name in fresh if name != ZARR_ATTRIBUTES], target)
    new.copy_files([ZARR_ATTRIBUTES], target)
    new.remove_files(fresh)
