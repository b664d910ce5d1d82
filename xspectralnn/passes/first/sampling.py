"""Random samples of cells. They depend on the seed and the shape, never on the chunks."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...execution.source import Source
from ...inputs.record import Record
from ..field import CellSample, Field
from .survey import Request, gather

MOST_CELLS = 20_000
MOST_ROWS = 2048
RUN = 32  # consecutive steps, where a long record is thinned
PROBE_VALUES = 2**20
SQUARE_PROBE = 1448  # rows up to which a probe of many cells is kept as a square factor


@dataclass(frozen=True, eq=False)
class Plan:
    """A sample to train on, and a *probe* of whole series that measures what the model misses."""

    order: np.ndarray  # all positions of the flattened space, shuffled
    times: np.ndarray
    every_time: np.ndarray
    cells: int
    probe_cells: int

    @classmethod
    def of(cls, source: Source, record: Record, seed: int) -> Plan:
        length, members, *shape = source.array.shape
        size, rows = math.prod(shape), length * members
        budget = int(np.clip(source.runner.limit // 24, 2**22, 2**24))
        cells = min(size, MOST_CELLS, max(budget // min(rows, MOST_ROWS), 1024))
        kept = max(MOST_ROWS if cells > MOST_ROWS else budget // cells, RUN * members) // members
        times = every_time = np.arange(length)
        if kept < length:
            starts = np.linspace(0, length - RUN, kept // RUN).astype(int)
            times = np.unique(record.timeline.slots.argsort()[starts[:, None] + np.arange(RUN)])
        probe = 8192 if size <= 8192 else 4096  # small grids whole, which makes the misfit exact
        if rows > SQUARE_PROBE:
            probe = max(PROBE_VALUES // rows, 32)
        order = np.random.default_rng(seed).permutation(size)
        return cls(order, times, every_time, cells, min(probe, cells))

    def glimpse(self) -> list[Request]:
        """Just enough values to tell a fill value from a true one."""
        return [Request(self.times[:: len(self.times) // 64 + 1], np.sort(self.order[:2048]))]

    def requests(self, valid: np.ndarray | None = None) -> list[Request]:
        order = self.order if valid is None else self.order[valid[self.order]]
        first = Request(self.times, np.sort(order[: self.cells]))
        if len(self.times) == len(self.every_time):
            return [first]
        spare = 2 if valid is None else 1  # some will turn out to be masked
        return [first, Request(self.every_time, np.sort(order[: spare * self.probe_cells]))]

    def samples(self, field: Field, raw: list[np.ndarray]) -> tuple[CellSample, CellSample]:
        """The training sample and the probe, from the values that the first pass brought."""
        valid, requests = field.grid.mask.values.ravel(), self.requests()
        wanted = min(self.cells, field.size), min(self.probe_cells, field.size)
        if any(4 * valid[r.flat].sum() < n for r, n in zip(requests, wanted, strict=False)):
            requests = self.requests(valid)  # most of the space is masked: read once more
            raw = gather(field.source, requests)
        found = []
        for request, values in zip(requests, raw, strict=True):
            keep = valid[request.flat]
            cells = field.grid.cells.searchsorted(request.flat[keep])
            values = field.convert(
                values if keep.all() else values.compress(keep, 2), request.times, cells
            )
            found.append(CellSample(request.times, cells, values.astype(np.float32, copy=False)))
        whole = found[-1]
        some = np.sort(np.random.default_rng(0).permutation(len(whole.cells))[: self.probe_cells])
        return found[0], CellSample(whole.times, whole.cells[some], whole.values.take(some, 2))
