"""The K spatial patterns Phi of a fit, wherever their values come from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import dask.array as da
import numpy as np

from .metadata.grid import Embedding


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
class NetworkPatterns:
    """Networks evaluated on demand. ``held`` saves that work, and is not pickled."""

    networks: Any
    embedding: Embedding
    held: HeldPatterns | None = field(default=None, repr=False)
    read_bytes = None

    @property
    def count(self) -> int:
        return self.networks.count

    def take(self, cells: slice | np.ndarray) -> np.ndarray:
        if self.held is not None:
            return self.held.take(cells)
        return self.networks(self.embedding.points(cells)).T

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        return NetworkPatterns, (self.networks, self.embedding)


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
