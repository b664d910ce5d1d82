"""Saving and loading: a description, and arrays that are checked whenever they are read."""

from __future__ import annotations

import contextlib
import datetime
import json
import numbers
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..inputs.time.stamps.counts import Count
from ..messages import Advice, warn
from ..model import Model
from ..options import check_flag
from ..passes.field import Field
from ..spectral.windows import LagWindow
from ..version import __version__
from . import chunks, data, layout
from .containers import (
    DESCRIPTION,
    FORMAT,
    MOST_DESCRIPTION_BYTES,
    Container,
    Saved,
    description_bytes,
)
from .places import PathLike, Place, StorageOptions
from .replacing import replacing, unfinished

SUMMARY = ("settings", "window", "max_lag", "time")  # repeated in an attribute, for people


def save(
    model: Model,
    window: LagWindow,
    fields: Sequence[Field],
    path: PathLike,
    overwrite: bool,
    with_data: Any,
    storage_options: StorageOptions = None,
) -> None:
    about, arrays = layout.pack(model, window)
    arrays |= data.pack(model, fields, with_data)
    try:
        write(about, arrays, Place.of(path, storage_options), overwrite)
    except chunks.UnreadableError as error:
        raise ValueError(data.unreadable(model, error)) from error.__cause__


def load(
    path: PathLike, storage_options: StorageOptions = None
) -> tuple[Model, LagWindow, list[Field]]:
    with reading(Place.of(path, storage_options)) as (about, read):
        model, window = layout.unpack(about, read)
        fields = data.unpack(model, about, read)
    timeline = model.record.timeline
    if timeline.stamps is not None and Count.of(timeline.stamps).direction * timeline.stride < 0:
        warn(
            f"This estimate took the ages in {timeline.stamps.name!r} to run forward, so its lags, "
            "phases and directions of travel have the wrong sign. Fit it again."
        )
    if not model.present.all() or any((v.baseline.coverage < 1).any() for v in model.variables):
        warn("This estimate counted gaps as zeros, which biases most outputs. Fit it again.")
    return model, window, fields


def write(about: dict[str, Any], arrays: dict[str, Any], target: Place, overwrite: bool) -> None:
    """Store a description that JSON can hold, and NumPy or Dask arrays."""
    with replacing(target, check_flag("overwrite", overwrite)) as container:
        entries = {name: chunks.write(container, name, values) for name, values in arrays.items()}
        description = json.dumps(about | {"arrays": entries}).encode()
        if len(description) > MOST_DESCRIPTION_BYTES:
            raise ValueError(
                "The coordinates' text and attributes exceed the format's limit of 256 MiB. Drop "
                "the largest text coordinate, and fit again."
            )
        chunks.write(container, DESCRIPTION, np.frombuffer(description, np.uint8))
        container.finish(
            {
                "format": FORMAT,
                "format_version": layout.VERSION,
                "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
                "software": f"xspectralnn {__version__}",
                "summary": json.dumps({key: about.get(key) for key in SUMMARY}),
                "description_crc32": zlib.crc32(description),
            }
        )


@contextlib.contextmanager
def reading(source: Place) -> Iterator[tuple[dict[str, Any], Callable[..., Any]]]:
    """The description, and ``read(name, lazy=False)``. Any error inside is put down to damage."""
    saved = Saved.at(source)
    if not saved.is_file and not (source / ".zgroup").exists() and not source.exists():
        raise FileNotFoundError(f"There is no saved estimate at {source}.")
    with _blaming(source):
        mark = unfinished(saved)
    if mark:
        raise ValueError(
            f"The save to {source} was interrupted, or is still running. Save again with "
            f"overwrite=True, or load the whole copy at {source.beside(mark['copy'])}."
        )
    with contextlib.ExitStack() as stack:
        with _blaming(source):
            container = stack.enter_context(saved.open())
        version = _version(container.attributes, source)
        with _blaming(source):
            description = _description(container, version)
            about = json.loads(description) | {"version": version}

            def read(name: str, lazy: bool = False) -> Any:
                entry = about["arrays"][name]
                if lazy:
                    return chunks.read_lazily(saved, container, name, entry)
                return chunks.read(container, name, entry)

            yield about, read
            if version == 1 and description_bytes(container) != description:
                raise ValueError("it was replaced while it was read")  # checksums may be lacking


@contextlib.contextmanager
def _blaming(source: Place) -> Iterator[None]:
    try:
        yield
    except (PermissionError, ConnectionError, TimeoutError, MemoryError, ImportError):
        raise  # no fault of the file
    except Exception as error:  # each library has its own
        raise ValueError(
            f"{source} is damaged, truncated or not a saved estimate ({type(error).__name__}: "
            f"{error}). Restore it, or fit and save again."
        ) from error


def _version(attributes: dict[str, Any], source: Place) -> int:
    version = attributes.get("format_version")
    if attributes.get("format") != FORMAT or not isinstance(version, numbers.Integral):
        raise ValueError(
            Advice(
                f"{source} is not a saved xspectralnn estimate.",
                "Open data with xarray and call .spectralnn.fit(); load reads what save wrote.",
                "Pass data to xspectralnn fit, and its output here.",
            )
        )
    if not 1 <= int(version) <= layout.VERSION:
        raise ValueError(
            f"{source} has format version {version}, and xspectralnn {__version__} reads versions "
            f"1 to {layout.VERSION}. Upgrade xspectralnn."
        )
    return int(version)


def _description(container: Container, version: int) -> bytes:
    description = description_bytes(container)
    if version > 1 and zlib.crc32(description) != container.attributes["description_crc32"]:
        raise ValueError("the description fails its checksum")
    return description
