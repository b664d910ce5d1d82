"""Pentads, dekads and composites: periods that start anew with each year or month."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .calendars import DAY, is_dates, later, month_numbers, month_starts, seconds_since

LEAP_DAY = 60
STRAY_DAYS = 1  # how far the stamps' place within their periods may vary


@dataclass(frozen=True)
class Periods:
    within: str  # "month", "year", or "common year": 29 February lengthens the period around it
    first_days: range

    @property
    def per_year(self) -> int:
        return len(self.first_days) * (12 if self.within == "month" else 1)

    def _days(self, stamps: xr.DataArray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each stamp's month or year, its day within that, and how many days that has."""
        if self.within == "month":
            return month_numbers(stamps), stamps.dt.day.values, stamps.dt.days_in_month.values
        year, day = stamps.dt.year.values.astype(np.int64), stamps.dt.dayofyear.values
        length = stamps.dt.days_in_year.values
        if self.within == "year":
            return year, day, length
        return year, day - ((length == 366) & (day >= LEAP_DAY)), length.clip(max=365)

    def numbers(self, stamps: xr.DataArray) -> np.ndarray:
        """The period that each stamp lies in, counted through the years."""
        cycle, day, _ = self._days(stamps)
        return cycle * len(self.first_days) + np.searchsorted(self.first_days, day, "right") - 1

    def starts(self, numbers: np.ndarray, like: Any) -> np.ndarray:
        """The inverse of :meth:`numbers`, as dates of the same type as ``like``."""
        cycle, place = np.divmod(numbers, len(self.first_days))
        first = month_starts(cycle if self.within == "month" else 12 * cycle + 1, like)
        day = np.array(self.first_days)[place]
        if self.within == "common year":
            day += (xr.DataArray(first).dt.days_in_year.values == 366) & (day >= LEAP_DAY)
        return later(first, (day - 1) * DAY)

    def spread(self, stamps: xr.DataArray) -> float:
        """By how many days the stamps stray from the starts, middles or ends of the periods."""
        _, day, length = self._days(stamps)
        start = np.array(self.first_days)[np.searchsorted(self.first_days, day, "right") - 1]
        last = start == self.first_days[-1]
        end = np.where(last, length + 1, start + self.first_days.step)
        return min(float(np.ptp(day - anchor)) for anchor in (start, (start + end) / 2, end))


# The names are saved with an estimate, as its clock.
CLOCKS = {
    "pentads": Periods("common year", range(1, 365, 5)),
    "5-day periods": Periods("year", range(1, 365, 5)),
    "4-day periods": Periods("year", range(1, 366, 4)),
    "52 weeks": Periods("year", range(1, 360, 7)),
    "53 weeks": Periods("year", range(1, 366, 7)),
    "8-day periods": Periods("year", range(1, 365, 8)),
    "36 10-day periods": Periods("year", range(1, 360, 10)),
    "37 10-day periods": Periods("year", range(1, 365, 10)),
    "16-day periods": Periods("year", range(1, 365, 16)),
    "sixths of months": Periods("month", range(1, 27, 5)),
    "quarters of months": Periods("month", range(1, 23, 7)),
    "dekads": Periods("month", range(1, 22, 10)),
    "half months": Periods("month", range(1, 17, 15)),
    "half months from the 15th": Periods("month", range(1, 16, 14)),
}


def find_clock(stamps: xr.DataArray) -> str | None:
    """The kind of period that uneven dates follow, one to each, if there is one."""
    if not is_dates(stamps) or stamps.size < 3:
        return None
    apart = np.diff(np.sort(seconds_since(stamps.values, stamps.values[0]))) / DAY
    usual = np.sort(apart)[(len(apart) - 1) // 2]
    if not 3 < usual < 18 or not (apart % usual).any():
        return None
    fitting: list[tuple[float, int, int, str]] = []
    for name, periods in CLOCKS.items():
        jumps = np.diff(np.sort(periods.numbers(stamps)))
        if (
            jumps.min() == np.median(jumps) == 1
            and (spread := periods.spread(stamps)) <= STRAY_DAYS
        ):
            fitting.append((spread, jumps.sum(), len(fitting), name))
    return min(fitting)[-1] if fitting else None
