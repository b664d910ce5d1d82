"""A variable after the first pass: masked, weighted and ready to be read as anomalies."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..messages import warn
from ..metadata import repeats
from ..metadata.grid import Grid
from ..metadata.record import Record
from ..metadata.regressors import Regressors
from .baseline import Baseline, Preprocessor
from .describe import FEWEST_STEPS, RawField
from .source import Source
from .survey import Request, Survey, gather

LEAST_COVERAGE = 0.5


@dataclass(frozen=True, eq=False)
class Field:
    """One variable after the first pass."""

    source: Source
    grid: Grid
    baseline: Baseline
    regressors: Regressors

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
                raw[..., part], self.regressors, times, slice(None), cells[part]
            )
        return raw

    def read(self, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The whole series of these cells, as anomalies ``(source steps, members, cells)``."""
        times, numbers = np.arange(self.source.array.shape[0]), np.arange(self.size)[cells]
        raw = gather(self.source, [Request(times, self.grid.cells[numbers])])[0]
        return self.convert(raw, times, numbers)

    def with_source(self, source: Source) -> Field:
        return replace(self, source=source)


def surveyed_field(item: RawField, found: Survey, record: Record, standardize: bool) -> Field:
    """Mask, weigh and scale one variable."""
    name, statistics, steps = item.source.name, found.statistics, record.steps
    count = statistics["count"].sum(0)
    valid = count >= LEAST_COVERAGE * steps
    if not valid.any():
        raise ValueError(
            f"Every cell of {name!r} is missing at more than half of the steps. Select the period "
            "that it covers, or leave it out of variables=."
        )
    if sparse := int(((count > 0) & ~valid).sum()):
        warn(
            f"{sparse} cells of {name!r} are missing at more than half of the steps, and are "
            "masked."
        )
    count = count[valid]
    report_missing_values(name, count, steps)
    weights = item.weights.ravel()[valid]
    if np.isnan(weights).any() or not weights.any():
        raise ValueError(
            f"The weights are missing or zero where {name!r} has data. Fill them in, or pass "
            "weights=None."
        )
    mask = item.space.copy(data=valid.reshape(item.space.shape))
    variance = statistics["residual"].sum(0)[valid] / count
    if item.weighting != "given":
        traits, by_size = [statistics["mean"][0, valid], variance], item.weighting == "auto"
        weights = weights / repeats.copies(mask, item.placement, traits, by_size)
    weights = weights / weights.sum()
    spread = np.where(variance > 0, np.sqrt(variance), 1) if standardize else np.ones(len(count))
    variance = variance / spread**2
    if not (total := float(weights @ variance)) > 0:
        raise ValueError(
            f"{name!r} is constant in time, or has no variance left after detrend= and "
            "anomalies=. Choose other variables=."
        )
    mean, cycle, trend = (statistics[key].compress(valid, -1) for key in ("mean", "cycle", "trend"))
    baseline = Baseline(mean, cycle, trend, variance / total, count / steps, spread, total**0.5)
    return Field(item.source, Grid(mask, weights, item.placement), baseline, record.regressors)


def report_missing_values(name: str, count: np.ndarray, steps: int) -> None:
    if gaps := int(steps * len(count) - count.sum()):
        warn(
            f"{name!r} has {gaps} missing values ({gaps / (steps * len(count)):.1%}) in "
            f"{int((count < steps).sum())} cells. They are treated as gaps."
        )


def report_gaps(record: Record) -> None:
    present = record.present
    if present.sum(1).max() < FEWEST_STEPS:
        raise ValueError(
            f"The record is too short: {present.sum(1).max()} steps hold data, where a spectrum "
            f"needs at least {FEWEST_STEPS}."
        )
    if missing := int((~present).sum()):
        warn(
            f"{missing} of {present.size} steps along {record.timeline.dim!r} are missing. They "
            "are treated as gaps: no lag joins the steps on either side as neighbours."
        )
