"""Patterns that are the data themselves, for an exact estimate too large to hold."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..execution.clusters import holding_client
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

    def take(self, cells: slice | np.ndarray) -> np.ndarray:
        """This may run in a task, so it reads on its own threads unless workers hold the data."""
        source = self.field.source
        runner = replace(source.runner, local=holding_client(source.array) is None, progress=False)
        values = self.field.with_source(replace(source, runner=runner)).read(cells)
        return values.reshape(self.count, -1)
