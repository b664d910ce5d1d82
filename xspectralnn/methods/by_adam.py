"""Feeding the Adam solver, from memory or from scratch files."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..execution.scratch import Scratch
from ..inputs.record import Record
from ..model import Settings
from ..nn import adam
from ..nn.descent import Context
from ..passes.field import Field
from ..patterns import NetworkPatterns
from ..spectral.bandwidth import choose_max_lag
from ..spectral.windows import LagWindow
from .training import Solution


def lag_for_adam(fields: list[Field], record: Record, window: str) -> int:
    """The loss needs a window before there is a model, so the probes choose it."""
    weights = (field.grid.weights[field.probe.cells] for field in fields)
    probes = [f.probe.values * np.sqrt(w / w.sum()) for f, w in zip(fields, weights, strict=True)]
    return choose_max_lag(record.spread(np.concatenate(probes, 2)), record.present, window)


@dataclass(frozen=True, eq=False)
class _Slabs:
    field: Field
    record: Record
    count: int
    source: Callable[[int], tuple[np.ndarray, np.ndarray]]

    @property
    def cells(self) -> int:
        return self.field.size

    @property
    def nyquist(self) -> np.ndarray:
        return self.field.embedding.nyquist(self.field.embedding.points(self.field.sample.cells))

    def __len__(self) -> int:
        return self.count

    def read(self, index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        cells, values = self.source(index)
        rows = self.record.spread(values).reshape(-1, len(cells))
        return rows, self.field.grid.weights[cells], self.field.embedding.points(cells)


def _through_scratch(
    field: Field, record: Record, seed: int, slab_bytes: float, cleanup: contextlib.ExitStack
) -> _Slabs:
    """Slabs of about ``slab_bytes``, each a random sample of the cells."""
    source, times = field.source, np.arange(len(record.timeline.slots))
    count = -(-field.size // max(int(slab_bytes // (source.rows * source.dtype.itemsize)), 4))
    order, width = np.random.default_rng(seed).permutation(field.size), -(-field.size // count)
    slabs = [order[start : start + width] for start in range(0, field.size, width)]
    scratch = Scratch.of(source, [field.grid.cells[cells] for cells in slabs])
    files = scratch.write(source, cleanup)

    def read(index: int) -> tuple[np.ndarray, np.ndarray]:
        raw = scratch.read(files, index).astype(source.dtype, copy=False)
        return slabs[index], field.convert(raw, times, slabs[index])

    return _Slabs(field, record, len(slabs), read)


def by_adam(
    fields: list[Field],
    record: Record,
    window: LagWindow,
    settings: Settings,
    context: Context,
    device: str,
) -> Solution:
    assert settings.network and settings.training
    with contextlib.ExitStack() as stack:
        data = []
        for field in fields:
            room = settings.memory_limit / (8 * len(fields))
            if field.source.nbytes <= room:
                everything = np.arange(field.size), field.read()
                data.append(_Slabs(field, record, 1, [everything].__getitem__))
            else:
                data.append(_through_scratch(field, record, settings.seed, room, stack))
        found = adam.fit_jointly(list(data), settings.network, settings.training, window, context)
        count = found.networks[0].count
        products, joint = np.zeros((window.present.size, count)), np.zeros((count, count))
        for slabs, networks in zip(data, found.networks, strict=True):
            for index in range(len(slabs)):
                values, weights, points = slabs.read(index)
                for start in range(0, len(weights), 4096):
                    part = slice(start, start + 4096)
                    phi = networks(points[part], context.device)
                    weighted = phi * weights[part, None]
                    products += values[:, part] @ weighted
                    joint += phi.T @ weighted
    patterns = [
        NetworkPatterns(n, field.embedding, device)
        for n, field in zip(found.networks, fields, strict=True)
    ]
    return Solution(
        patterns, found.xi, products.reshape(*window.present.shape, -1), joint, found.losses
    )
