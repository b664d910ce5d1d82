"""Which fitted step each value of another series belongs to, by the intervals they stand for."""

from __future__ import annotations

import numpy as np
import xarray as xr

from ...messages import warn
from . import composites
from .calendars import is_dates, month_numbers, unit_seconds
from .stamps.spans import Span, month_fractions, span_of
from .step import read_clock
from .timeline import JITTER, Timeline

SAME_STEP = 1.25  # the largest ratio of two steps that count as one; months differ by a tenth
EDGE = 1e-6  # of a step, so that rounding moves no value across the edge of an interval


def matching_slots(timeline: Timeline, stamps: xr.DataArray | None, size: int) -> np.ndarray:
    """The slot of each value of an index; NaN where it has none.

    An index with a shorter step has several values in a slot.
    """
    if timeline.stamps is None and size != timeline.length:
        raise ValueError(f"Without time labels, the index needs all {timeline.length} steps.")
    stamps = timeline.read(stamps, "The index")
    by_label = timeline.positions(stamps, size)
    if timeline.stamps is None or stamps is None or size < 2:
        return by_label
    clock, ticks = read_clock(stamps)
    if not (apart := np.diff(np.sort(ticks))).all():
        raise ValueError("The index has a duplicated stamp. Drop repeats with drop_duplicates.")
    if timeline.clock == "order":
        return by_label
    ours = span_of(timeline.stamps, timeline.clock, abs(timeline.stride))
    theirs = span_of(stamps, clock, np.sort(apart)[(len(apart) - 1) // 2])
    places = _places(timeline, ours, _middles(stamps, clock, theirs))
    steps = np.diff(np.sort(places[np.isfinite(places)]))
    if not steps.size:
        return by_label
    if steps.min() > SAME_STEP:
        raise ValueError(
            f"The index has a value only every {np.median(steps):.3g} steps of the field. Resample "
            "the field to the index's step and fit again, or interpolate the index to the field's."
        )
    if np.median(steps) < 1 / SAME_STEP:
        return _within_intervals(places, ours, abs(timeline.stride), float(np.median(steps)))
    if not (ours.width or theirs.width):
        return by_label
    nearest = np.rint(places)
    lined_up = np.nanmedian(abs(places - nearest)) <= 2 * JITTER
    slots = np.where(abs(places - nearest) < 0.25, nearest, np.nan) if lined_up else by_label
    crossed = (abs(by_label - places) > 0.5 + 2 * JITTER).any()
    if timeline.clock == "months" and timeline.stride == 12:
        # A year's value may be a mean over any part of it, or over twelve months from its stamp.
        unsure = crossed or (not lined_up and bool(ours.assumed or theirs.assumed))
    else:
        unsure = crossed and not lined_up
    if unsure:
        _warn_of_pairing(timeline, stamps, slots)
    return slots


def _middles(stamps: xr.DataArray, clock: str, span: Span) -> xr.DataArray:
    shift = np.broadcast_to(span.middle, stamps.shape)
    if is_dates(stamps):
        unit = unit_seconds("months", stamps) if clock == "months" else 1
        shift = np.rint(shift * unit).astype("timedelta64[s]")
        shift = shift.astype(object) if stamps.dtype == object else shift
    return stamps.copy(data=stamps.values + shift) if np.any(span.middle) else stamps


def _places(timeline: Timeline, span: Span, times: xr.DataArray) -> np.ndarray:
    """Where these times lie, in steps after the middle of the first fitted interval."""
    assert timeline.stamps is not None
    first = timeline.slots.argmin()
    own = timeline.stamps[[first]]
    middle = np.broadcast_to(span.middle, timeline.slots.shape)[first]
    if timeline.clock == "months":
        ticks, start = (month_numbers(dates) + month_fractions(dates) for dates in (times, own))
        # Means begin and end with a month.
        ticks -= np.rint(2 * (start + middle)) / 2 if span.width else start
    elif timeline.clock in composites.CLOCKS:
        numbers = composites.CLOCKS[timeline.clock].numbers
        ticks = numbers(times) - numbers(own)
    elif timeline.clock == "numbers":
        ticks = times.values - own.values.astype(float) - middle
    else:
        ticks = timeline.seconds_from_start(times) - middle
    return ticks / timeline.stride


def _within_intervals(places: np.ndarray, span: Span, stride: float, step: float) -> np.ndarray:
    """The slots of an index with a shorter ``step``. An instant takes the nearest value."""
    if span.assumed:
        warn(
            "The index has a shorter step than the field, which has no time bounds, so the field's "
            f"stamps are read as {span.assumed}. If they are not, resample the index as the field "
            "was, and give it the field's time labels."
        )
    width = max(span.width / stride, step)
    places = places + (EDGE if span.width else -EDGE)
    slots = np.rint(places)
    return (
        slots if width > 1 / SAME_STEP else np.where(abs(places - slots) < width / 2, slots, np.nan)
    )


def _warn_of_pairing(timeline: Timeline, stamps: xr.DataArray, slots: np.ndarray) -> None:
    assert timeline.stamps is not None
    shared, theirs, ours = np.intersect1d(slots, timeline.slots, return_indices=True)
    if shared.size:
        other, own = (
            str(s.values[at[0]])[:10] for s, at in ((stamps, theirs), (timeline.stamps, ours))
        )
        warn(
            f"The index is stamped unlike the field, and its value of {other} is set against the "
            f"field's of {own}. To pair them otherwise, give it the field's time labels."
        )
