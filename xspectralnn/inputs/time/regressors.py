"""What ``anomalies=`` and ``detrend=`` remove: a season and polynomials for each step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ...messages import Advice
from .calendars import is_dates
from .composites import CLOCKS
from .timeline import Timeline

CYCLES = ("month", "dayofyear", "hour")
WITHOUT_ANOMALIES = "pass anomalies=None.", "leave out --anomalies."


@dataclass(frozen=True, eq=False)
class Regressors:
    """The regressors at each step of the source."""

    labels: np.ndarray  # (seasons,): the months, days or hours that occur
    seasons: np.ndarray  # (steps,): position in labels
    polynomials: np.ndarray  # (steps, degree)
    clock: str = ""  # the timeline's

    @classmethod
    def of(cls, timeline: Timeline, detrend: int | None, anomalies: str | None) -> Regressors:
        labels, seasons, counts = np.unique(
            _season_labels(timeline.stamps, len(timeline.slots), anomalies, timeline.clock),
            return_inverse=True,
            return_counts=True,
        )
        if np.median(counts) < 2:
            raise ValueError(
                Advice(
                    f"anomalies={anomalies!r} needs at least two full cycles, or it removes "
                    "everything. Use a longer record, or",
                    *WITHOUT_ANOMALIES,
                )
            )
        if len(labels) + (detrend or 0) > len(seasons) - 2:
            raise ValueError(f"detrend={detrend} leaves nothing of {len(seasons)} steps; lower it.")
        polynomials = _polynomials(timeline.slots, timeline.length, detrend or 0)
        return cls(labels, seasons, polynomials, timeline.clock)

    def at(
        self, stamps: xr.DataArray | None, slots: np.ndarray, length: int, anomalies: str | None
    ) -> Regressors:
        """The same regressors at other steps."""
        wanted = _season_labels(stamps, len(slots), anomalies, self.clock)
        if anomalies == "dayofyear" and 366 not in self.labels:
            wanted = wanted.clip(max=365)
        if (unseen := np.setdiff1d(wanted, self.labels)).size:
            raise ValueError(
                f"The fit has no climatology for {anomalies} {unseen[0]}; drop those steps."
            )
        polynomials = _polynomials(slots, length, self.polynomials.shape[1])
        return Regressors(self.labels, self.labels.searchsorted(wanted), polynomials, self.clock)


def _season_labels(
    stamps: xr.DataArray | None, size: int, anomalies: str | None, clock: str
) -> np.ndarray:
    if anomalies is None:
        return np.zeros(size, int)
    if stamps is None or not is_dates(stamps):
        raise ValueError(
            Advice(
                f"anomalies={anomalies!r} needs dates along the time axis. Assign them, or",
                *WITHOUT_ANOMALIES,
            )
        )
    if anomalies == "dayofyear" and clock in CLOCKS:  # a leap day must not shift the periods
        return CLOCKS[clock].numbers(stamps) % CLOCKS[clock].per_year + 1
    return getattr(stamps.dt, anomalies).values


def _polynomials(slots: np.ndarray, length: int, degree: int) -> np.ndarray:
    return np.polynomial.legendre.legvander(2 * slots / (length - 1) - 1, degree)[:, 1:]
