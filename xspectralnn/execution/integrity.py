"""Whether a source that is read again is still there, and still the one that was fitted."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xxhash

from .source import Source

Checksums = np.ndarray  # one for each block of a source


class SourceGoneError(OSError):
    """The fitted data can no longer be read."""


def checksum(block: np.ndarray) -> int:
    """32 bits of XXH3. A CRC would take as long as all the sums of the first pass."""
    return xxhash.xxh3_64_intdigest(np.ascontiguousarray(block).data) >> 32


def _verify(expected: np.ndarray, block: np.ndarray, variable: str) -> np.ndarray:
    if checksum(block) == expected.item():
        return block
    if np.isnan(block).all() or not block.any():  # what Zarr reads for chunks that were deleted
        raise SourceGoneError(
            f"The source of {variable!r} has gone or changed since the fit. Restore it, or pass "
            "source='model'."
        )
    raise ValueError(
        f"The source of {variable!r} has changed since the fit. Fit again, restore it, or pass "
        "source='model'."
    )


def verified(source: Source, checksums: Checksums) -> Source:
    """The same source, refusing to hand out a block that is not as it was."""
    array, expected = source.array, da.from_array(checksums, 1)
    axes = tuple(range(array.ndim))
    checked = da.blockwise(
        _verify,
        axes,
        *(expected, axes, array, axes),
        variable=source.name,
        align_arrays=False,
        adjust_chunks=dict(enumerate(array.chunks)),
        meta=array._meta,
    )
    return replace(source, array=checked)


def _backends(source: Source) -> Iterator[Any]:
    """What the graph reads from, under xarray's layers of lazy indexing and decoding."""
    for name, layer in source.array.dask.layers.items():
        if str(name).startswith("original-"):
            for reader in layer.values():
                reader = getattr(reader, "value", reader)
                reader = getattr(getattr(reader, "variable", None), "_data", reader)
                while hasattr(reader, "array"):
                    reader = reader.array
                yield getattr(reader, "_array", reader)


def is_gone(source: Source) -> bool:
    """Whether a file, a store or a cluster that held the source has gone. No value is read."""
    if distributed := sys.modules.get("distributed"):
        for future in distributed.futures_of(source.array):
            if future.client is not None and (
                future.client.status != "running" or future.cancelled()
            ):
                return True
    for backend in _backends(source):
        if (zarr := sys.modules.get("zarr")) and isinstance(backend, zarr.Array):
            try:
                zarr.open_array(
                    backend.store_path, mode="r", zarr_format=backend.metadata.zarr_format
                )
            except (OSError, ValueError):
                return True
        path = getattr(getattr(backend, "datastore", None), "_filename", None)
        if isinstance(path, str) and os.path.isabs(path) and not os.path.exists(path):
            return True
    return False
