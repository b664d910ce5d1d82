"""The K spatial patterns Phi of a fit, wherever their values come from."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import dask.array as da
import numpy as np

from .grid import Embedding
from .record import Field


class Features(Protocol):
    @property
    def count(self) -> int: ...

    @property
    def read_bytes(self) -> int | None:
        """If each :meth:`take` reads from storage: how much to take at once."""

    def take(self, cells: slice | np.ndarray) -> np.ndarray:
        """The patterns at these cells, ``(count, cells)``."""


@dataclass(frozen=True, eq=False)
class HeldFeatures:
    values: np.ndarray
    read_bytes = None

    @property
    def count(self) -> int:
        return len(self.values)

    def take(self, cells: slice | np.ndarray) -> np.ndarray:
        return self.values[:, cells]


@dataclass(frozen=True, eq=False)
class NetworkFeatures:
    """Networks evaluated on demand. ``held`` saves that work, and is not pickled."""

    networks: Any
    embedding: Embedding
    held: HeldFeatures | None = field(default=None, repr=False)
    read_bytes = None

    @property
    def count(self) -> int:
        return self.networks.count

    def take(self, cells: slice | np.ndarray) -> np.ndarray:
        if self.held is not None:
            return self.held.take(cells)
        return self.networks(self.embedding.points(cells)).T

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        return NetworkFeatures, (self.networks, self.embedding)


@dataclass(frozen=True, eq=False)
class StoredFeatures:
    """Patterns that stay in a saved estimate's file."""

    values: da.Array
    read_bytes = 2**26

    @property
    def count(self) -> int:
        return len(self.values)

    def take(self, cells: slice | np.ndarray) -> np.ndarray:
        return self.values[:, cells].compute(scheduler="synchronous")


@dataclass(frozen=True, eq=False)
class SourceFeatures:
    """The anomalies themselves, one pattern per step, read from the source on demand."""

    field: Field

    @property
    def count(self) -> int:
        return self.field.source.rows

    @property
    def read_bytes(self) -> int:
        return self.field.source.runner.limit // 4

    @property
    def on_cluster(self) -> bool:
        """Whether the source is persisted on workers, so that only the cluster can read it."""
        distributed = sys.modules.get("distributed")
        return distributed is not None and bool(distributed.futures_of(self.field.source.array))

    def take(self, cells: slice | np.ndarray) -> np.ndarray:
        """This runs inside a task, so it reads on its own threads wherever it can."""
        source, remote = self.field.source, self.on_cluster
        with contextlib.ExitStack() as stack:
            if remote:
                with contextlib.suppress(ValueError):  # not on a worker
                    stack.enter_context(sys.modules["distributed"].worker_client())
            runner = replace(source.runner, local=not remote, progress=False)
            values = self.field.with_source(replace(source, runner=runner)).read(cells)
        return values.reshape(self.count, -1)
