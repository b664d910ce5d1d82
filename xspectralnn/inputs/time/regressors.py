"""What ``anomalies=`` and ``detrend=`` remove: a season and some curves for each step.

Where a season holds several steps, as a month of daily data does, its mean alone would leave a
sawtooth. So the curves then include the harmonics of the year, or of the day.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from ...messages import Advice
from .calendars import DAY, is_dates, seconds_since, unit_seconds
from .composites import CLOCKS
from .timeline import Timeline

SEASON_SECONDS = {"month": 28 * DAY, "dayofyear": DAY, "hour": 3600}  # the shortest of each kind
CYCLES = tuple(SEASON_SECONDS)
HARMONICS = 6  # all that twelve monthly means resolve
WITHOUT_ANOMALIES = "pass anomalies=None.", "leave out --anomalies."


@dataclass(frozen=True, eq=False)
class Regressors:
    """The regressors at each step of the source."""

    labels: np.ndarray  # (seasons,): the months, days or hours that occur
    seasons: np.ndarray  # (steps,): position in labels
    polynomials: np.ndarray  # (steps, degree)
    # (steps, any): cosine and sine by turns. They take no degrees of freedom beyond the seasons'.
    harmonics: np.ndarray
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
        count = HARMONICS if _is_finer(timeline, anomalies) else 0
        harmonics = _harmonics(timeline.stamps, len(seasons), anomalies, count)
        return cls(labels, seasons, polynomials, harmonics, timeline.clock)

    @cached_property
    def curves(self) -> np.ndarray:
        """``(steps, any)``: what a baseline's ``trend`` multiplies."""
        return np.hstack([self.polynomials, self.harmonics])

    @property
    def harmonic_count(self) -> int:
        return self.harmonics.shape[1] // 2

    def without_harmonics(self) -> Regressors:
        return replace(self, harmonics=self.harmonics[:, :0])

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
        harmonics = _harmonics(stamps, len(slots), anomalies, self.harmonic_count)
        seasons = self.labels.searchsorted(wanted)
        return Regressors(self.labels, seasons, polynomials, harmonics, self.clock)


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


def _is_finer(timeline: Timeline, anomalies: str | None) -> bool:
    """Whether the step is shorter than a season."""
    if anomalies is None or timeline.stamps is None:
        return False
    dates = timeline.stamps.values
    span = seconds_since(dates[[dates.argmax()]], dates.min())[0]
    return bool(span / (timeline.length - 1) < 0.9 * SEASON_SECONDS[anomalies])


def _harmonics(
    stamps: xr.DataArray | None, size: int, anomalies: str | None, count: int
) -> np.ndarray:
    """``(steps, 2 * count)``. Their phase is that of the date, whatever record it lies in."""
    if stamps is None or not count:
        return np.zeros((size, 0))
    origin = np.datetime64("2000-01-01", "s")
    if stamps.dtype == object:
        origin = stamps.values[0].replace(
            year=2000, month=1, day=1, hour=0, minute=0, second=0, microsecond=0
        )
    period = DAY if anomalies == "hour" else unit_seconds("years", stamps)
    turns = np.outer(seconds_since(stamps.values, origin) / period % 1, np.arange(1, count + 1))
    return np.exp(2j * np.pi * turns).view(float)
