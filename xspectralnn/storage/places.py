"""A path or an fsspec URL, and the few things that saving does with one."""

from __future__ import annotations

import contextlib
import os
import posixpath
import urllib.parse
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

PathLike = str | os.PathLike[str]
StorageOptions = Mapping[str, Any] | None
REQUESTS = 16  # at once to an object store, where each one mostly waits


def without_query(url: str, options: StorageOptions) -> tuple[str, dict[str, Any]]:
    """A web address without its query, and options that send the query with every request.

    A file within a store is addressed by appending its name, which must not land in the query.
    """
    options, last = dict(options or {}), url.rpartition("::")[2]
    protocol = last.partition("://")[0]
    if protocol not in ("http", "https") or "?" not in last:
        return url, options
    query = last.partition("?")[2]
    sent = {"params": urllib.parse.parse_qsl(query, keep_blank_values=True)}
    sent = sent if last == url else {protocol: options.get(protocol, {}) | sent}
    return url.removesuffix(f"?{query}"), options | sent


@dataclass(frozen=True)
class Place:
    """A file or folder on any file system. Unlike in fsspec, ``*`` and ``[`` are plain letters."""

    fs: Any
    path: str  # if local: absolute, with links followed
    shown: str  # as the user wrote it

    @classmethod
    def of(cls, path: PathLike, storage_options: StorageOptions = None) -> Place:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must be a path or a URL, not a {type(path).__name__}.")
        if not isinstance(storage_options, Mapping | None):
            raise TypeError(
                f"storage_options must be a dict, not a {type(storage_options).__name__}."
            )
        if not (shown := os.fspath(path)):
            raise ValueError("The path is empty; pass one such as 'sst.spectrum.zarr'.")
        fs, inner = LocalFileSystem(), shown
        if "://" in shown:
            url, options = without_query(shown, storage_options)
            fs, inner = fsspec.url_to_fs(url, **options)
        if isinstance(fs, LocalFileSystem):
            return cls(fs, Path(inner).expanduser().resolve().as_posix(), shown)
        return cls(fs, inner.rstrip("/"), shown)

    def __str__(self) -> str:
        return self.shown

    def __truediv__(self, name: str) -> Place:
        return Place(self.fs, f"{self.path}/{name}", f"{self.shown.rstrip('/')}/{name}")

    @property
    def local(self) -> bool:
        return isinstance(self.fs, LocalFileSystem)

    @property
    def name(self) -> str:
        return posixpath.basename(self.path)

    @property
    def suffix(self) -> str:
        """Of the name that the user wrote, which a link may not share with its target."""
        name = self.shown.rstrip("/") if self.local else self.name.partition("?")[0]
        return posixpath.splitext(name)[1].lower()

    def beside(self, name: str) -> Place:
        path = posixpath.join(posixpath.dirname(self.path), name)
        return replace(
            self, path=path, shown=path if self.local else self.fs.unstrip_protocol(path)
        )

    def contains(self, other: Place) -> bool:
        """Whether ``other`` is this place or lies inside it."""
        if self.local and other.local and self.exists():
            # By identity, since mounts and case-blind disks give one folder several names.
            around = [Path(other.path), *Path(other.path).parents]
            return any(p.exists() and p.samefile(self.path) for p in around)
        return type(self.fs) is type(other.fs) and f"{other.path}/".startswith(f"{self.path}/")

    def exists(self) -> bool:
        """Only "not found" means no: ``fs.exists`` also says so when it is refused an answer."""
        self.fs.invalidate_cache()
        try:
            self.fs.info(self.path)
        except (FileNotFoundError, NotADirectoryError):
            return False
        return True

    def is_file(self) -> bool:
        return self.exists() and self.fs.info(self.path)["type"] == "file"

    def files(self) -> list[str]:
        """Every file under this folder, relative to it."""
        self.fs.invalidate_cache()
        found = self.fs.find(self.path, detail=True)
        return [
            path[len(self.path) + 1 :]
            for path, about in found.items()
            if path.startswith(f"{self.path}/")
            and not path.endswith("/")
            and (about["type"] != "directory" or about.get("islink"))
        ]

    def make_folder(self) -> None:
        if not self.fs.async_impl:  # object stores have none, and would create a bucket
            self.fs.makedirs(self.path, exist_ok=True)

    def copy_files(self, names: list[str], target: Place) -> None:
        for folder in {posixpath.dirname(name) for name in names} - {""}:
            (target / folder).make_folder()
        self._each(lambda name: self.fs.cp_file((self / name).path, (target / name).path), names)

    def remove_files(self, names: list[str]) -> None:
        self._each(lambda name: self.fs.rm_file((self / name).path), names)
        if not self.fs.async_impl:
            for folder in sorted({posixpath.dirname(name) for name in names}, reverse=True):
                with contextlib.suppress(OSError):  # it holds other files
                    self.fs.rmdir((self / folder).path.rstrip("/"))

    def _each(self, action: Callable[[str], Any], names: Iterable[str]) -> None:
        with ThreadPoolExecutor(REQUESTS if self.fs.async_impl else 1) as pool:
            list(pool.map(action, names))
