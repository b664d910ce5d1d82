"""The interval that each stamp stands for: by its bounds if it had any, else by custom."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import composites
from ..calendars import DAY, is_dates, seconds_since, unit_seconds
from .counts import are_calendar_years
from .intervals import MOVED, SPAN, at_midnight

SUNDAY = 6
NEAR = 0.1  # of a month


class Span(NamedTuple):
    """In the units of the clock: months, periods, seconds or the numbers themselves."""

    middle: Any  # after the stamp: one number, or one for each stamp
    width: float  # 0 for an instant
    assumed: str = ""  # how the stamps were read, where they could mean something else


def month_fractions(stamps: xr.DataArray) -> np.ndarray:
    """How far into its month each date is, from 0 to 1."""
    days = stamps.dt.day.values - 1 + (stamps.dt.hour.values + stamps.dt.minute.values / 60) / 24
    return days / stamps.dt.days_in_month.values


def span_of(stamps: xr.DataArray, clock: str, stride: float) -> Span:
    instants = Span(0, 0, "instants")
    if clock in composites.CLOCKS:
        return Span(0, stride)
    if clock == "numbers" and are_calendar_years(stamps):
        for width in (1, 1 / 12):  # the year, or the month, that the number lies in
            if abs(stride / width - 1) < NEAR:
                passed = (stamps.values.astype(float) / width + NEAR / 2) % 1 - NEAR / 2
                return Span(width * (0.5 - passed), width)
    if not is_dates(stamps):
        return instants
    month = unit_seconds("months", stamps) or 1
    unit = month if clock == "months" else 1
    if moved := stamps.attrs.get(MOVED):
        return Span(0, 2 * moved / unit)
    if SPAN in stamps.attrs:
        start, end = np.divide(stamps.attrs[SPAN], unit)
        return Span((start + end) / 2, end - start)
    if clock == "months":
        return _of_months(stamps, round(stride))
    if stride < DAY:
        return instants
    if stride == DAY:
        return Span(DAY / 2 - 3600 * stamps.dt.hour.values - 60 * stamps.dt.minute.values, DAY)
    if (months := round(stride / month)) and abs(stride / month / months - 1) < 0.005:
        return _of_mean_months(stamps, months, month)
    if not at_midnight(stamps):
        return Span(0, stride, "the middles of their intervals")
    if stride == 7 * DAY and (stamps.dt.dayofweek == SUNDAY).all():  # as pandas labels weeks
        return Span(DAY - stride / 2, stride, "the last days of their weeks")
    return Span(stride / 2, stride, "the starts of their intervals")


def _of_months(stamps: xr.DataArray, months: int) -> Span:
    """The first of a month starts an interval, and the last ends one, as in ``resample``."""
    passed, day, month = month_fractions(stamps), stamps.dt.day.values, stamps.dt.month.values
    starts, ends = (day == 1).all(), (day == stamps.dt.days_in_month.values).all()
    if months > 1 and np.ptp(stamps.dt.hour.values):  # means of stamps, there only by chance
        starts = ends = False
    if months == 12:
        into_year = month - 1 + passed
        from_middle = np.median(abs(into_year - 6))
        if from_middle > 6 - NEAR or (from_middle < 1 and not (starts or ends)):
            return Span(6 - into_year, 12)
        if from_middle < NEAR or not (starts or ends):  # 1 July may also start a year
            return Span(6 - into_year, 12, "calendar years")
    if starts or ends:
        assumed = f"the {'starts' if starts else 'ends'} of their years" if months == 12 else ""
        return Span((months / 2 if starts else 1 - months / 2) - passed, months, assumed)
    return Span(0.5 - passed, 1) if months == 1 else _among_months(passed, months)


def _of_mean_months(stamps: xr.DataArray, months: int, month: float) -> Span:
    """For stamps that stray a day or two from the calendar. ``month`` is in seconds."""
    width, passed = months * month, month_fractions(stamps)
    apart = np.diff(np.sort(seconds_since(stamps.values, stamps.values[0])))
    if months > 1 and np.ptp(apart[apart < 1.5 * width]) > DAY / 4:  # they follow real months
        middle, _, assumed = _among_months(passed, months)
        return Span(middle * month, width, assumed)
    at_start = np.median(abs(passed - 0.5)) > 0.5 - NEAR
    mid_year = months == 12 and np.isin(stamps.dt.month, (6, 7)).all()
    return Span(width / 2 if at_start and not mid_year else 0, width)


def _among_months(passed: np.ndarray, months: int) -> Span:
    """A stamp in the middle of whole months, or half a month early.

    The second is the mean of their first days, which ``coarsen`` gives.
    """
    middle = (months / 2 - passed + 0.25) % 1 - 0.25
    early = np.median(middle) > 0.25
    return Span(middle, months, "the means of the first days of their months" if early else "")
