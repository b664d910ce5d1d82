"""A variable after the first pass: masked, weighted and ready to be read as anomalies."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..execution.source import Source
from ..inputs.space.grid import Embedding, Grid
from ..inputs.time.regressors import Regressors
from .baseline import Baseline, Preprocessor
from .first.survey import Request, gather
from .gaps.completion import Gaps


@dataclass(frozen=True, eq=False)
class CellSample:
    times: np.ndarray  # steps of the source
    cells: np.ndarray
    values: np.ndarray  # anomalies (times, members, cells)


@dataclass(frozen=True, eq=False)
class Field:
    """One variable after the first pass."""

    source: Source
    grid: Grid
    baseline: Baseline
    regressors: Regressors
    gaps: Gaps | None = None  # of a field that was completed
    measured: Source | None = None  # the values as they were given, where the source has others
    # These two last only as long as the fit.
    samples: tuple[CellSample, ...] = ()  # for networks: one to train on, and a probe
    lasting: Source | None = None  # how to read the values later, unless they were copied

    @property
    def sample(self) -> CellSample:
        return self.samples[0]

    @property
    def probe(self) -> CellSample:
        return self.samples[1]

    @cached_property
    def embedding(self) -> Embedding:
        return Embedding.of(self.grid)

    def after_the_fit(self) -> Field:
        return replace(self, source=self.lasting or self.source, samples=(), lasting=None)

    @property
    def size(self) -> int:
        return len(self.grid.weights)

    def preprocessor(self) -> Preprocessor:
        return Preprocessor.of(self.baseline, self.regressors, self.grid.mask.values)

    def convert(self, raw: np.ndarray, times: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Turn raw ``(times, members, cells)`` into anomalies, in place."""
        width = max(16, 2**19 // (raw.shape[0] * raw.shape[1]))
        for start in range(0, len(cells), width):
            part = slice(start, start + width)
            raw[..., part] = self.baseline.anomalies(
                [raw[..., part]], self.regressors, times, slice(None), cells[part]
            )
        return raw

    def read(self, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The whole series of these cells, as anomalies ``(source steps, members, cells)``."""
        times, numbers = np.arange(self.source.array.shape[0]), np.arange(self.size)[cells]
        raw = gather(self.source, [Request(times, self.grid.cells[numbers])])[0]
        return self.convert(raw, times, numbers)

    def as_measured(self) -> Field:
        """A completed field with its gaps again, on the record as it was given."""
        assert self.measured is not None
        return replace(self, source=self.measured, gaps=None, measured=None)

    def with_source(self, source: Source) -> Field:
        return replace(self, source=source)
