"""Patterns that are the data themselves, for an exact estimate too large to hold."""

from __future__ import annotations

import contextlib
import sys
from dataclasses import dataclass, replace

import numpy as np

from .field import Field


@dataclass(frozen=True, eq=False)
class SourcePatterns:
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
