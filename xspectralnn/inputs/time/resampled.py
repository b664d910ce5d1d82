"""The timeline of uneven stamps: its step, its origin and its regular stamps."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...messages import Advice
from . import uneven
from .calendars import (
    DAY,
    is_dates,
    later,
    month_numbers,
    month_starts,
    seconds_since,
    unit_seconds,
)
from .slotting import Slotting
from .stamps.counts import Count
from .stamps.intervals import MOVED, SPAN
from .stamps.spans import month_fractions
from .timeline import Timeline

FEWEST_STEPS = 8
SIXTIETHS = np.array([1, 2, 3, 5, 10, 15, 20, 30])
SAME_AS_MONTHS = 2e-3  # 365 days are a year, but 13 weeks are no quarter


def _round_steps(stamps: xr.DataArray) -> np.ndarray:
    if stamps.dtype.kind in "iuf":
        return uneven.ROUND
    month, years = unit_seconds("months", stamps) or 1, uneven.ROUND[uneven.ROUND >= 1]
    return np.concatenate(
        [
            uneven.ROUND[uneven.ROUND < 1],
            SIXTIETHS,
            SIXTIETHS * 60,
            np.array([1, 1.5, 2, 3, 4, 6, 8, 12]) * 3600,
            np.array([1, 1.5, 2, 3, 4, 5, 7, 10, 15, 20]) * DAY,
            np.array([1, 2, 3, 4, 6, *12 * years]) * month,
        ]
    )


def _times(stamps: xr.DataArray) -> tuple[np.ndarray, Any]:
    """Numbers that grow with time, in the stamps' unit or in seconds, and the stamp at their 0."""
    if stamps.dtype.kind in "iuf":
        return Count.of(stamps).direction * stamps.values.astype(float), 0.0
    first = stamps[[stamps.values.argmin()]]
    zero = (first.dt.floor("D") if is_dates(stamps) else 0 * first).values[0]
    return seconds_since(stamps.values, zero), zero


def resampled_timeline(dim: str, stamps: xr.DataArray, stride: float | None) -> Timeline:
    """``stride`` is in seconds, or in the unit of numbers. The step and its unit are left unset."""
    times, zero = _times(stamps)
    times = np.unique(times)
    if stride is None:
        stride = _fitting_stride(stamps, times)
    months = stride / (unit_seconds("months", stamps) or 1)
    if stamps.dtype.kind in "iuf":
        clock, direction = "numbers", Count.of(stamps).direction
        origin = uneven.choose_origin(times, stride, 0)
        origin += stride * round((times[0] - origin) / stride)
        start, stride = direction * np.array([origin]), direction * stride
    elif is_dates(stamps) and abs(round(months) / months - 1) < SAME_AS_MONTHS:
        clock, stride = "months", round(months)
        times = np.unique(month_numbers(stamps) + month_fractions(stamps))
        origin = uneven.choose_origin(times, stride, 1 + stride / 2)
        month, half = divmod(round(2 * (origin + stride * round((times[0] - origin) / stride))), 2)
        start = later(month_starts(np.array([month]), zero), np.array(half * 15 * DAY))
    else:
        clock, origin = "seconds", uneven.choose_origin(times, stride, stride / 2)
        origin += stride * round((times[0] - origin) / stride)
        start = later(zero, np.round([origin], 0 if stride >= 60 else 9))
    attrs = {key: 0.0 if key == MOVED else value for key, value in stamps.attrs.items()}
    attrs.pop(SPAN, None)
    first = xr.DataArray(start, dims=dim, name=stamps.name, attrs=attrs)
    axis = Timeline(dim, first, np.zeros(1, int), clock, float(stride), np.nan, "")
    slotting = Slotting.of(places := axis.places(stamps))
    spacing = 1.0 if slotting.is_regular else uneven.mean_spacing(np.unique(places), uneven.MOST)
    return replace(axis.holding(slotting), resampled=stamps.size, spacing=max(spacing, 1.0))


def _fitting_stride(stamps: xr.DataArray, times: np.ndarray) -> float:
    """Where the axis would be too long, runs of close stamps count as one, as bursts do."""
    while len(times) >= min(FEWEST_STEPS, len(np.unique(stamps.values))):
        shortest = np.ptp(times) / (uneven.MOST_SLOTS * len(times))
        if uneven.mean_spacing(times) >= shortest:
            return max(uneven.choose_step(times, _round_steps(stamps)), 1.001 * shortest)
        times = uneven.merged(times, shortest)
    order = stamps.values.argsort()
    end = stamps.values[order[np.diff(_times(stamps)[0][order]).argmax() + 1]]
    raise ValueError(
        Advice(
            f"Over 95% of {stamps.name!r} is gaps; the longest ends at {end}. Select one stretch,",
            "or put the stretches on a dimension of their own and pass ensemble_dim=.",
            "with --sel.",
        )
    )
