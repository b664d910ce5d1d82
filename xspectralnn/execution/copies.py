"""What an estimate keeps of its data if they are small; of large data it keeps a reference."""

from __future__ import annotations

from dataclasses import replace

import dask.array as da
import numpy as np
from dask.array.utils import meta_from_array

from .clusters import one_job_at_least
from .runner import Runner
from .scratch import Scratch
from .source import Source
from .tiling import Tiling

GRAPH_CONSTANT = 2**22  # bytes of data that a lazy output may carry to a cluster


def can_hold(runner: Runner, size: int) -> bool:
    """Whether this much can stay in this process for as long as the estimate lives."""
    return runner.holds(size) and (runner.client is None or size <= GRAPH_CONSTANT)


def can_copy(sources: list[Source]) -> bool:
    size = sum(source.nbytes for source in sources)
    return all(can_hold(source.runner, size) for source in sources)


def copied(source: Source) -> Source:
    """The source in memory of its own, so that later changes to the user's array miss it."""
    array = source.array.map_blocks(np.array, order="C", meta=meta_from_array(source.array))
    if source.runner.client is None:
        array = source.runner.persist(array, f"reading {source.name}")
    else:
        with one_job_at_least(source.runner.client):
            array = da.from_array(array.compute(), array.chunks, name=False)
    return Source(source.name, array, replace(source.runner, local=True), in_memory=True)


def stored(source: Source) -> Source:
    """Whole series, computed once: into memory if they fit, and else into scratch files."""
    if source.runner.holds(source.nbytes):
        return source.kept()
    tiling = Tiling(source.array.chunks[2:])
    tiles = Scratch.of(source, tiling.positions()).lasting(source)
    array = tiling.assemble(tiles, source.array.shape[:2], source.array.dtype)
    return Source(source.name, array, replace(source.runner, local=True), in_memory=False)
