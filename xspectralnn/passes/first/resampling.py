"""A source with uneven stamps as one on regular slots, still lazily and in one read."""

from __future__ import annotations

import contextlib
import math
import uuid
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from ...execution.source import Source, edges
from ...inputs.time.slotting import REACH, Samples, Slotting, centred, means_of, pooled
from ...inputs.values.fill_values import NothingToFit, check_values


def on_slots(source: Source, slotting: Slotting | None) -> Source:
    """Each block is first reduced to its slots' means, so a slot may span any number of blocks."""
    if slotting is None or slotting.is_regular:
        return source
    array, occupied, token = source.array, slotting.occupied, uuid.uuid4().hex
    averaged, name = f"averaging-{token}", f"resampled-{token}"
    blocks = edges(array.chunks[0])
    held = [np.unique(slotting.rows[steps]) for steps in blocks]
    lowest, highest = np.array([rows[[0, -1]] for rows in held]).T
    chunks = da.core.normalize_chunks(array.chunksize[0], (len(occupied),))[0]
    boxes = list(np.ndindex(*array.numblocks[1:]))

    tasks = []
    for number, steps in enumerate(blocks):
        average = partial(
            _average, source.name, source.dtype, slotting.rows[steps], slotting.offsets[steps]
        )
        for box in boxes:
            tasks.append(
                Task((averaged, number, *box), average, TaskRef((array.name, number, *box)))
            )
    for number, rows in enumerate(edges(chunks)):
        start, stop = max(rows.start - REACH, 0), min(rows.stop + REACH, len(occupied))
        needed = np.flatnonzero((lowest < stop) & (highest >= start)).tolist()
        wanted = slice(rows.start - start, rows.stop - start)
        for box in boxes:
            shape = [sizes[i] for sizes, i in zip(array.chunks[1:], box, strict=True)]
            join = partial(_join, start, occupied[start:stop], wanted, shape)
            parts = [TaskRef((averaged, block, *box)) for block in needed]
            tasks.append(Task((name, number, *box), join, *parts))
    layer: Any = {task.key: task for task in tasks}
    graph = HighLevelGraph.from_collections(name, layer, [array])  # type: ignore[list-item]
    meta = np.empty((0,) * array.ndim, source.dtype)
    resampled = da.Array(graph, name, (chunks, *array.chunks[1:]), meta=meta)
    return replace(source, array=resampled, in_memory=False)


@np.errstate(invalid="ignore")
def _average(name: str, dtype: Any, rows: np.ndarray, offsets: np.ndarray, block: Any) -> Samples:
    values = np.asarray(block, dtype).reshape(len(rows), math.prod(block.shape[1:]))
    low, high = values.min(), values.max()
    if np.isnan(low):
        low, high = (extreme.reduce(values + 0, None) for extreme in (np.fmin, np.fmax))
    if low < high:  # averaging would disguise a fill value
        with contextlib.suppress(NothingToFit):
            check_values(name, float(low), float(high), values[:, None])
    return means_of(values, rows, offsets)


def _join(
    start: int, slots: np.ndarray, wanted: slice, shape: list[int], *parts: Samples
) -> np.ndarray:
    """``slots`` are those of the rows from ``start`` on."""
    cuts = [slice(*part.rows.searchsorted([start, start + len(slots)])) for part in parts]
    rows, values, offsets, counts = (
        [own[cut] for own, cut in zip(column, cuts, strict=True)]
        for column in zip(*parts, strict=True)
    )
    width = max(own.shape[1] for own in counts)
    offsets, counts = (
        [np.broadcast_to(own, (len(own), width)) for own in column] for column in (offsets, counts)
    )
    means = pooled(Samples(*map(np.concatenate, (rows, values, offsets, counts))))
    return centred(means, slots, wanted).reshape(-1, *shape)
