"""The sampling step: putting stamps on a regular grid."""

from __future__ import annotations

import datetime
import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...messages import Advice, warn
from ...options import check_positive
from . import composites, uneven
from .calendars import (
    DAY,
    SECONDS,
    YEARS,
    is_dates,
    month_numbers,
    plural,
    seconds_since,
    split_length,
    unit_seconds,
)
from .resampled import resampled_timeline
from .stamps.counts import Count, are_calendar_years
from .timeline import JITTER, Timeline

UNITS = ", ".join([*SECONDS, "months", "years", "kyr", "Myr"])
NO_UNITS = ("samples", "time units")
CLOCK_CHANGES = (2, 3, 4, 8, 9, 10, 11)  # the months in which summer time ends, north and south


def read_timeline(
    dim: str,
    stamps: xr.DataArray | None,
    size: int,
    step: Any = None,
    time_unit: str | None = None,
    resample: Any = "auto",
) -> Timeline:
    if time_unit is not None and not isinstance(time_unit, str):
        raise TypeError(f"time_unit must be a name such as 'days', not {time_unit!r}.")
    automatic = isinstance(resample, str) and resample == "auto"
    if not automatic and step is not None:
        raise ValueError(
            "step= declares the stamps evenly spaced, and resample= averages them by their times. "
            "Pass only one of the two."
        )
    if stamps is None:
        if not automatic:
            raise ValueError(f"resample= needs stamps along {dim!r}. Assign them, or leave it out.")
        timeline = Timeline(dim, None, np.arange(size), "order", 1.0, 1.0, "samples")
    elif step is not None:
        timeline = declared_even(dim, stamps)
    else:
        stride = None if automatic else _read_stride(stamps, resample, time_unit)
        timeline = even_timeline(dim, stamps, stride) or resampled_timeline(dim, stamps, stride)
    length, unit = timeline.step, timeline.unit
    if timeline.resampled:
        length, unit = _natural_step(stamps, timeline.clock, abs(timeline.stride))
        unit = "time units" if unit == "samples" else unit
    if step is None:
        wanted = plural(time_unit) if time_unit else unit
        length = _converted(length, unit, wanted, stamps) if unit_seconds(unit, stamps) else length
    else:
        length, wanted = _read_step(timeline, step, time_unit)
        _warn_of_disagreement(timeline, length, wanted)
    timeline = timeline.with_cells(np.ones((len(timeline.slots), 1), bool))
    return replace(timeline, step=length, unit=wanted)


def _converted(length: float, unit: str, wanted: str, stamps: xr.DataArray | None) -> float:
    if unit == wanted:
        return length
    known, target = unit_seconds(unit, stamps), unit_seconds(wanted, stamps)
    if known is None or target is None:
        raise ValueError(
            f"A step in {unit} cannot be converted to {wanted}. Choose the units, and time_unit=, "
            f"from {UNITS}."
        )
    return length * (known / target)


def _read_step(timeline: Timeline, step: Any, time_unit: str | None) -> tuple[float, str]:
    count, unit = split_length("step", step)
    count, stamps, wanted = check_positive("step", count), timeline.stamps, timeline.unit
    if unit:
        if (seconds := unit_seconds(unit, stamps)) is None:
            raise ValueError(f"step={step!r} has an unknown unit; choose from {UNITS}.")
        counted = stamps is not None and stamps.dtype.kind in "iuf" and unit_seconds(wanted, stamps)
        if isinstance(step, datetime.timedelta | np.timedelta64) or not counted:
            natural = _natural_step(stamps, "seconds", count * seconds)[1]
            wanted = unit if unit in YEARS else natural
    wanted = plural(time_unit) if time_unit else wanted
    return _converted(count, unit or wanted, wanted, stamps), wanted


def _read_stride(stamps: xr.DataArray, resample: Any, time_unit: str | None) -> float:
    """``resample`` in seconds, or in the unit of stamps that are numbers."""
    count, unit = split_length("resample", resample)
    clock, ticks = read_clock(stamps)
    # A bare number is in the unit that the fit would have had without it.
    own = _natural_step(stamps, clock, uneven.mean_spacing(np.unique(ticks)))[1]
    named = plural(time_unit) if time_unit else own
    own = named if own in NO_UNITS else own
    target = own if stamps.dtype.kind in "iuf" else "seconds"
    if unit and unit != target and not unit_seconds(unit, stamps):
        raise ValueError(f"resample={resample!r} has an unknown unit; choose from {UNITS}.")
    return _converted(check_positive("resample", count), unit or named, target, stamps)


def _warn_of_disagreement(timeline: Timeline, step: float, unit: str) -> None:
    """``timeline`` still has the step that its stamps give."""
    if (stamps := timeline.stamps) is None:
        return
    ticks = np.sort(read_clock(stamps)[1])
    stray = abs(ticks * (len(ticks) - 1) / ticks[-1] - np.arange(len(ticks))).max()
    if stray > 1 and (timeline.clock == "order" or not even_timeline(timeline.dim, stamps)):
        warn(
            f"step= treats {stamps.name!r} as evenly spaced, but it is uneven, so periods will be "
            "wrong. Leave step= out to use the stamps; resample= sets the step for them."
        )
    elif (ours := unit_seconds(timeline.unit, stamps)) and (theirs := unit_seconds(unit, stamps)):
        own = timeline.step * ours / theirs
        if not math.isclose(step, own, rel_tol=2 * JITTER):
            warn(
                f"step= says {step:g} {unit}, but the stamps of {stamps.name!r} are {own:g} {unit} "
                "apart. If they are right, leave step= out; resample= averages to a longer step."
            )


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
        if same_place and not fixed_days and len(np.unique(months)) > len(apart):
            return "months", (months - months.min()).astype(float)
    return "seconds", seconds


def even_timeline(dim: str, stamps: xr.DataArray, wanted: float | None = None) -> Timeline | None:
    """For stamps that keep one step throughout, apart from gaps; None for any others.

    ``wanted`` is a step that they must have, in seconds or in the unit of numbers.
    """
    clock, ticks = read_clock(stamps)
    times = np.unique(ticks)
    if len(times) < len(ticks):
        # Among uneven stamps repeats are replicates, and among even ones a mistake.
        once = stamps[np.unique(ticks, return_index=True)[1]]
        mistaken = len(times) < 2 or (wanted is None and even_timeline(dim, once))
        _refuse_repeats(stamps, ticks, bool(mistaken))
        return None
    apart = np.sort(np.diff(times))
    usual, close = apart[(len(apart) - 1) // 2], apart[len(apart) // 10]
    found = _regular_slots(stamps, ticks, usual)
    if found is None and close < usual and uneven.mean_spacing(times) <= 4 * close:
        found = _regular_slots(stamps, ticks, close)  # most steps are missing
    if found is None:
        return None
    stride, slots = found
    timeline = _timeline(dim, stamps, slots, clock, stride)
    if timeline.length > uneven.MOST_SLOTS * len(slots):
        return None
    if wanted is not None:
        own = (
            stride
            if clock == "numbers"
            else _converted(timeline.step, timeline.unit, "seconds", stamps)
        )
        return timeline if math.isclose(own, wanted, rel_tol=1e-4) else None
    one_rate = timeline.length == len(slots) or uneven.close_spacing(np.sort(slots)) == 1
    return timeline if one_rate else None


def declared_even(dim: str, stamps: xr.DataArray) -> Timeline:
    """Gaps in a regular axis stay gaps. Of any other stamps only the order counts."""
    clock, ticks = read_clock(stamps)
    _refuse_repeats(stamps, ticks, True)
    stride = float(np.quantile(np.diff(np.sort(ticks)), 0.5, method="lower"))
    found = _regular_slots(stamps, ticks, stride)
    if found is not None and found[1].max() <= uneven.MOST_SLOTS * len(ticks):
        return _timeline(dim, stamps, found[1], clock, found[0])
    return replace(_timeline(dim, stamps, ticks.argsort().argsort(), clock, stride), clock="order")


def _timeline(
    dim: str, stamps: xr.DataArray, slots: np.ndarray, clock: str, stride: float
) -> Timeline:
    signed = stride * Count.of(stamps).direction
    return Timeline(dim, stamps, slots, clock, signed, *_natural_step(stamps, clock, stride))


def _refuse_repeats(stamps: xr.DataArray, ticks: np.ndarray, always: bool) -> None:
    """Those that daylight saving makes are refused in any case: all stamps around them are off."""
    _, first, counts = np.unique(ticks, return_index=True, return_counts=True)
    if not (repeated := stamps[first[counts > 1]]).size:
        return
    problem = f"{stamps.name!r} has a duplicated stamp, first at {repeated.values[0]}."
    if stamps.dtype.kind == "M" and _repeat_an_hour(repeated, np.median(np.diff(ticks[first]))):
        raise ValueError(
            Advice(
                f"{problem} These look like local times, which repeat an hour when daylight saving "
                "ends.",
                f"Give them their zone, as in data.indexes[{stamps.name!r}].tz_localize("
                "'Europe/Paris', ambiguous='infer'), and assign the result.",
                "Convert them to UTC.",
            )
        )
    if always:
        others = (
            "average them with resample=, or put separate runs on a dimension of their own and "
            "pass ensemble_dim=."
        )
        raise ValueError(
            Advice(
                problem,
                f"Drop repeats with drop_duplicates, {others}",
                f"Drop repeats with --drop-duplicates, {others}",
            )
        )


def _repeat_an_hour(repeated: xr.DataArray, spacing: float) -> bool:
    """Whether each lies in one hour of the night, on a day and in a month when clocks go back."""
    when = repeated.dt
    nights, hours = (len(np.unique(when.floor(unit))) for unit in "Dh")
    at_night = (when.hour == 23) | ((when.hour <= 3) & (when.dayofweek >= 5))
    in_season = bool((at_night & when.month.isin(CLOCK_CHANGES)).all())
    return in_season and spacing <= 3600 and nights == hours == len(np.unique(when.year))


def _regular_slots(
    stamps: xr.DataArray, ticks: np.ndarray, stride: float
) -> tuple[float, np.ndarray] | None:
    """The exact stride and the slots, if the stamps lie about whole strides apart."""
    order = ticks.argsort(kind="stable")
    ticks, apart = ticks[order], np.diff(ticks[order])
    rounding = 2 * float(np.spacing(abs(stamps.values).max())) if stamps.dtype.kind == "f" else 0
    slack = min(JITTER + rounding / stride, 0.3)
    if np.ptp(single := apart[abs(apart / stride - 1) <= min(4 * slack, 0.6)]) > 0:
        stride = single.mean()
    jumps = np.rint(apart / stride)
    slots = np.concatenate([[0], jumps.cumsum()])
    if ((jumps == 0) | (abs(apart / stride - jumps) > 2 * slack)).any():
        return None
    if not np.array_equal(slots * stride, ticks):
        stride = ticks[-1] / slots[-1]
    if (abs(ticks / stride - slots) > 4 * slack).any():  # small errors that add up
        return None
    return float(stride), slots.astype(np.int64)[order.argsort()]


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
