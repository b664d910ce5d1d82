"""The K spatial patterns Phi of a fit, wherever their values come from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import dask.array as da
import numpy as np

from .inputs.space import locate
from .inputs.space.grid import Embedding
from .nn.devices import nearest_device
from .nn.fitted import Networks


class Patterns(Protocol):
    @property
    def count(self) -> int: ...

    @property
    def read_bytes(self) -> int | None:
        """If each :meth:`take` reads from storage: how much to take at once."""

    def take(self, cells: slice | np.ndarray) -> np.ndarray:
        """The patterns at these cells, ``(count, cells)``."""


@dataclass(frozen=True, eq=False)
class HeldPatterns:
    values: np.ndarray
    read_bytes = None

    @property
    def count(self) -> int:
        return len(self.values)

    def take(self, cells: slice | np.ndarray) -> np.ndarray:
        return self.values[:, cells]


@dataclass(frozen=True, eq=False)
class Detail:
    """Patterns that are kept cell by cell: orthonormal, and orthogonal to the networks.

    They are known only after the last pass over the data. Their series are therefore measured on
    a sample of cells, as the inner products with ``gauges``.
    """

    values: np.ndarray  # (count, cells)
    sampled: np.ndarray  # the cells of that sample
    gauges: np.ndarray  # (count, sampled cells)
    # In a joint fit, the other variables' detail comes before and after this one's.
    before: int = 0
    after: int = 0

    @classmethod
    def none(cls, cells: int) -> Detail:
        return cls(np.zeros((0, cells), np.float32), np.zeros(0, int), np.zeros((0, 0), np.float32))

    @property
    def count(self) -> int:
        return self.before + len(self.values) + self.after

    def take(self, cells: slice | np.ndarray) -> np.ndarray:
        return np.pad(self.values[:, cells], ((self.before, self.after), (0, 0)))

    def on_grid(self) -> HeldPatterns:
        """The gauges, with 0 at the cells outside the sample."""
        return gauges_on_grid(
            np.pad(self.gauges, ((self.before, self.after), (0, 0))),
            self.sampled,
            self.values.shape[1],
        )


def gauges_on_grid(gauges: np.ndarray, sampled: np.ndarray, cells: int) -> HeldPatterns:
    values = np.zeros((cells, len(gauges)), np.float32)
    values[sampled] = gauges.T
    return HeldPatterns(values.T)


@dataclass(frozen=True, eq=False)
class NetworkPatterns:
    """Networks evaluated on demand, then any detail. ``held`` saves work, and is not pickled."""

    networks: Networks
    embedding: Embedding
    device: str = "auto"
    detail: Detail | None = None
    held: HeldPatterns | None = field(default=None, repr=False)
    read_bytes = None

    @property
    def count(self) -> int:
        return self.networks.count + (self.detail.count if self.detail else 0)

    def _evaluate(self, inputs: np.ndarray) -> np.ndarray:
        return self.networks(inputs, nearest_device(self.device)).T

    def take(self, cells: slice | np.ndarray) -> np.ndarray:
        smooth = (
            self.held.take(cells) if self.held else self._evaluate(self.embedding.points(cells))
        )
        return np.concatenate([smooth.T, self.detail.take(cells).T], 1).T if self.detail else smooth

    def at(self, points: locate.Points) -> Callable[[slice], np.ndarray]:
        """A function from a slice of any points to the patterns there.

        Detail is constant over a cell, and 0 outside the valid cells.
        """
        grid = self.embedding.grid
        inputs = locate.network_inputs(self.embedding, points)
        detail = self.detail
        if detail is None:
            return lambda part: self._evaluate(inputs[part])
        flat, inside = locate.nearest(grid, points)
        cells = np.where(inside, locate.cell_numbers(grid, flat), -1)
        return lambda part: np.concatenate(
            [self._evaluate(inputs[part]), detail.take(cells[part]) * (cells[part] >= 0)]
        )

    def smooth(self, room: float = 0) -> NetworkPatterns:
        """The networks alone. Their values on the grid are held if they fit in ``room`` bytes."""
        held, size = self.held, 4 * self.networks.count * len(self.embedding.grid.weights)
        if held is None and size <= room:
            held = HeldPatterns(self._evaluate(self.embedding.points(slice(None))))
        return replace(self, detail=None, held=held)

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        return NetworkPatterns, (self.networks, self.embedding, self.device, self.detail)


@dataclass(frozen=True, eq=False)
class StoredPatterns:
    """Patterns that stay in a saved estimate's file."""

    values: da.Array
    read_bytes = 2**26

    @property
    def count(self) -> int:
        return len(self.values)

    def take(self, cells: slice | np.ndarray) -> np.ndarray:
        return self.values[:, cells].compute(scheduler="synchronous")
