"""The sampling step: putting stamps on a regular grid."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...messages import Advice
from ...options import check_positive
from . import composites
from .calendars import DAY, SECONDS, is_dates, month_numbers, plural, seconds_since, unit_seconds
from .stamps.counts import Count, are_calendar_years
from .timeline import JITTER, Timeline


def read_timeline(
    dim: str, stamps: xr.DataArray | None, size: int, step: Any, time_unit: str | None
) -> Timeline:
    if time_unit is not None and not isinstance(time_unit, str):
        raise TypeError(f"time_unit must be a name such as 'days', not {time_unit!r}.")
    clock, stride, slots = "order", 1.0, np.arange(size)
    length, unit = 1.0, "samples"
    if stamps is not None:
        clock, ticks = read_clock(stamps)
        stride, regular = _regular_slots(stamps, ticks, lenient=step is not None)
        length, unit = _natural_step(stamps, clock, stride)
        stride *= Count.of(stamps).direction
        clock, slots = (
            (clock, regular) if regular is not None else ("order", ticks.argsort().argsort())
        )
    if isinstance(step, datetime.timedelta | np.timedelta64):
        seconds = check_positive("step", pd.Timedelta(step).total_seconds())
        (length, unit), step = _natural_step(stamps, "seconds", seconds), None
    wanted = unit if time_unit is None else plural(time_unit)
    if step is not None:
        length = check_positive("step", step)
    elif wanted != unit and (known := unit_seconds(unit, stamps)) is not None:
        if (target := unit_seconds(wanted, stamps)) is None:
            raise ValueError(
                f"A step in {unit} cannot be converted to time_unit={time_unit!r}. Choose from "
                f"{', '.join([*SECONDS, 'months', 'years'])}, or pass step= as well."
            )
        length *= known / target
    return Timeline(dim, stamps, slots, clock, stride, length, wanted)


def read_clock(stamps: xr.DataArray) -> tuple[str, np.ndarray]:
    """What is evenly spaced, and how much of it has passed at each stamp."""
    values = stamps.values
    if values.dtype.kind in "iuf":
        backward = Count.of(stamps).direction < 0
        return "numbers", (values.max() - values if backward else values - values.min()).astype(
            float
        )
    if values.dtype.kind not in "mMO":
        raise TypeError(f"{stamps.name!r} has type {values.dtype}, which is not a time; drop it.")
    if (clock := composites.find_clock(stamps)) is not None:
        numbers = composites.CLOCKS[clock].numbers(stamps)
        return clock, (numbers - numbers.min()).astype(float)
    seconds = seconds_since(values, values.min())
    apart = np.diff(np.unique(seconds))
    if is_dates(stamps) and apart.size and np.median(apart) >= 28 * DAY:
        day, months = stamps.dt.day.values, month_numbers(stamps)
        same_place = np.ptp(day) <= 4 or np.ptp(stamps.dt.days_in_month.values - day) <= 1
        fixed_days = np.ptp(apart) == 0 and np.ptp(day) > 1
        if same_place and not fixed_days:
            return "months", (months - months.min()).astype(float)
    return "seconds", seconds


def _regular_slots(
    stamps: xr.DataArray, ticks: np.ndarray, lenient: bool
) -> tuple[float, np.ndarray | None]:
    """The stride and the slots; no slots if the stamps are irregular and that is allowed."""
    order = ticks.argsort(kind="stable")
    ticks, apart = ticks[order], np.diff(ticks[order])
    if (repeated := np.flatnonzero(apart == 0)).size:
        pooling = "or put separate runs on a dimension of their own and pass ensemble_dim=."
        raise ValueError(
            Advice(
                f"{stamps.name!r} has a duplicated stamp, first at "
                f"{stamps.values[order[repeated[0] + 1]]}.",
                f"Drop repeats with drop_duplicates, {pooling}",
                f"Drop repeats with --drop-duplicates, {pooling}",
            )
        )
    stride = float(np.sort(apart)[(len(apart) - 1) // 2])
    rounding = 2 * float(np.spacing(abs(stamps.values).max())) if stamps.dtype.kind == "f" else 0
    slack = min(JITTER + rounding / stride, 0.3)
    if np.ptp(single := apart[abs(apart / stride - 1) <= min(4 * slack, 0.6)]) > 0:
        stride = float(single.mean())
    jumps = np.rint(apart / stride)
    slots = np.concatenate([[0], jumps.cumsum()])
    bad = (jumps == 0) | (abs(apart / stride - jumps) > 2 * slack)
    if not bad.any():
        if not np.array_equal(slots * stride, ticks):
            stride = float(ticks[-1] / slots[-1])
        bad = abs(ticks / stride - slots)[1:] > 4 * slack  # small errors that add up
    if bad.any():
        if lenient:
            return stride, None
        raise ValueError(
            f"{stamps.name!r} is irregularly sampled, first at "
            f"{stamps.values[order[bad.argmax() + 1]]}. Resample to a regular step, or pass step= "
            "to treat the stamps as evenly spaced."
        )
    if slots[-1] > 20 * len(slots):
        raise ValueError(
            f"Over 95% of {stamps.name!r} is gaps; the longest ends at "
            f"{stamps.values[order[jumps.argmax() + 1]]}. Select one stretch, or put the stretches "
            "on a dimension of their own and pass ensemble_dim=."
        )
    return stride, slots.astype(np.int64)[order.argsort()]


def _natural_step(stamps: xr.DataArray | None, clock: str, stride: float) -> tuple[float, str]:
    if clock == "months":
        return stride / 12, "years"
    if clock in composites.CLOCKS:
        year = float(unit_seconds("years", stamps) or 1) / DAY
        return stride * year / composites.CLOCKS[clock].per_year, "days"
    if clock == "seconds":
        unit = "years" if stride >= 28 * DAY else "days" if stride >= 60 else "seconds"
        return stride / float(unit_seconds(unit, stamps) or 1), unit
    assert stamps is not None
    if unit := "years" if are_calendar_years(stamps) else Count.of(stamps).unit:
        return stride, unit
    return stride, "samples" if stride == 1 else "time units"
