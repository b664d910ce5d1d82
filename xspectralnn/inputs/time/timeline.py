"""A regular time grid, and the place of any stamp on it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from . import composites
from .calendars import DAY, calendar_of, is_dates, month_numbers, seconds_since
from .completing import stamps_at
from .slotting import Slotting
from .stamps import counts, intervals
from .stamps.decoding import TO_LOCAL
from .stamps.spans import month_fractions
from .uneven import MOST, MOST_SLOTS, NEIGHBOURS, close_spacing

JITTER = 0.05  # of a step: how far a stamp may lie from the regular grid


def _kind(stamps: xr.DataArray) -> str:
    return "dates" if is_dates(stamps) else "durations" if stamps.dtype.kind == "m" else "numbers"


@dataclass(frozen=True, eq=False)
class Timeline:
    """Where each step of the source lies on a regular grid of *slots*.

    ``clock`` says what is evenly spaced: ``"months"``, ``"seconds"``, ``"numbers"``, one of
    ``composites.CLOCKS``, or only the ``"order"`` of the steps. ``stride`` is one slot on it,
    and is negative for ages. ``resampled`` counts the uneven stamps that the steps stand for.
    ``spacing`` is that of the samples, in slots, in the sparser parts of the record or the field.
    """

    dim: str
    stamps: xr.DataArray | None
    slots: np.ndarray
    clock: str
    stride: float
    step: float
    unit: str
    resampled: int = 0
    spacing: float = 1.0

    @property
    def length(self) -> int:
        return int(self.slots.max()) + 1

    @property
    def months(self) -> np.ndarray:
        """The month of each slot; 0 for one without a date."""
        months = np.zeros(self.length, int)
        if self.stamps is not None and is_dates(self.stamps):
            months[self.slots] = self.stamps.dt.month.values
        return months

    @property
    def unit_options(self) -> str:
        """What gives bare numbers a unit. ``step=`` would take uneven ones for even."""
        return "time_unit=" if self.resampled else "step= and time_unit="

    def with_cells(self, known: np.ndarray) -> Timeline:
        """The same, given at which steps some cells were measured: ``(steps, cells)``."""
        series = [np.sort(self.slots[own]) for own in known.T if own.sum() > NEIGHBOURS]
        spacings = [1 if len(own) > np.ptp(own) else close_spacing(own, MOST) for own in series]
        sparse = np.quantile(spacings or 1, MOST, method="higher")
        return replace(self, spacing=max(self.spacing, float(sparse)))

    def completed(self) -> Timeline:
        """The same axis with a step in every slot, in order. Absent stamps are made up."""
        slots, own = np.arange(self.length), self.stamps
        if own is None:
            return replace(self, slots=slots)
        absent = np.setdiff1d(slots, self.slots)
        values = np.append(own.values, stamps_at(self, absent)) if absent.size else own.values
        values = values[np.append(self.slots, absent).argsort()]
        attrs = {key: value for key, value in own.attrs.items() if key != TO_LOCAL}
        stamps = xr.DataArray(values, dims=own.dims, name=own.name, attrs=attrs)
        return replace(self, stamps=stamps, slots=slots)

    def read(self, stamps: xr.DataArray | None, what: str) -> xr.DataArray | None:
        """Other stamps, with the meaning that they would have had in the fit."""
        if (own := self.stamps) is None:
            return stamps
        if stamps is None or _kind(stamps) != _kind(own):
            raise ValueError(
                f"{what} needs time labels of the same kind as the fitted {own.name!r}, such as "
                f"{own.values[0]}. Assign them with assign_coords."
            )
        if is_dates(own):
            return intervals.in_convention_of(own, stamps, what)
        ours, theirs = (s.attrs.get("origin") for s in (own, stamps))
        if ours and theirs and ours != theirs:
            raise ValueError(
                f"{what} counts time from {theirs!r} and the fit from {ours!r}. Give it the "
                "field's time units."
            )
        return counts.counted_like(own, stamps, what) if own.dtype.kind in "iuf" else stamps

    def positions(self, stamps: xr.DataArray | None, size: int) -> np.ndarray:
        """The slots of stamps from :meth:`read`. They may lie outside; NaN between slots."""
        if self.stamps is None or stamps is None:
            return np.arange(size, dtype=float)
        own, first = self.stamps, int(self.slots.argmin())
        if self.clock == "order":
            found = pd.Index(own.values).get_indexer(pd.Index(stamps.values))
            return np.where(found >= 0, self.slots[found], np.nan)
        if self.clock == "months":
            ticks = (month_numbers(stamps) - month_numbers(own)[first]).astype(float)
            if self.stride == 12:  # a year's value may be stamped anywhere within it
                ticks = 12.0 * (stamps.dt.year.values - own.dt.year.values[first])
        elif self.clock in composites.CLOCKS:
            numbers = composites.CLOCKS[self.clock].numbers
            ticks = (numbers(stamps) - numbers(own)[first]).astype(float)
        elif self.clock == "numbers":
            ticks = stamps.values.astype(float) - float(own.values[first])
        else:
            # A day's value may be stamped at any hour.
            ticks = self.seconds_from_start(stamps, whole_days=self.stride % DAY == 0)
        slots = ticks / self.stride
        return np.where(abs(slots - np.rint(slots)) <= 2 * JITTER, np.rint(slots), np.nan)

    def places(self, stamps: xr.DataArray) -> np.ndarray:
        """Where instants from :meth:`read` lie among the slots; NaN on days that the fit lacks."""
        assert self.stamps is not None
        first = self.stamps[[self.slots.argmin()]]
        if self.clock == "months":
            ticks, start = (month_numbers(own) + month_fractions(own) for own in (stamps, first))
            ticks -= np.rint(2 * start) / 2  # the start or the middle of a month, however long
        elif self.clock in composites.CLOCKS:
            numbers = composites.CLOCKS[self.clock].numbers
            ticks = numbers(stamps) - numbers(first)
        elif self.clock == "numbers":
            ticks = stamps.values - first.values.astype(float)
        else:
            ticks = self.seconds_from_start(stamps)
        return ticks / self.stride

    def holding(self, slotting: Slotting) -> Timeline:
        """The slots of this axis that hold these samples, with regular stamps of their own."""
        stamps, slots, size = self.stamps, slotting.occupied, len(slotting.slots)
        assert stamps is not None
        if (length := np.ptp(slots) + 1) > MOST_SLOTS * size:
            raise ValueError(
                f"The {size} stamps of {stamps.name!r} would take {length} steps, and the "
                f"limit is {MOST_SLOTS} for each. Fit with a longer step in resample=."
            )
        regular = xr.DataArray(stamps_at(self, slots), None, stamps.dims, stamps.name, stamps.attrs)
        return replace(self, stamps=regular, slots=slots - slots.min())

    def seconds_from_start(self, stamps: xr.DataArray, whole_days: bool = False) -> np.ndarray:
        """NaN on days that the fit's calendar lacks."""
        assert self.stamps is not None
        own, ticks = self.stamps, np.full(stamps.size, np.nan)
        kept = np.arange(stamps.size)
        if is_dates(own):
            if (calendar_of(own), own.dtype == object) != (
                calendar_of(stamps),
                stamps.dtype == object,
            ):
                labelled = xr.DataArray(kept, coords={"time": stamps.values}).convert_calendar(
                    calendar_of(own), align_on="date", use_cftime=own.dtype == object
                )
                kept, stamps = labelled.values, labelled["time"]
            if whole_days:
                own, stamps = own.dt.floor("D"), stamps.dt.floor("D")
        ticks[kept] = seconds_since(stamps.values, own.values[self.slots.argmin()])
        return ticks
