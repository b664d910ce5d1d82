"""Which fitted step each value of another series belongs to, by the intervals they stand for."""

from __future__ import annotations

import numpy as np
import xarray as xr

from ...messages import warn
from .calendars import is_dates, later, month_numbers, unit_seconds
from .slotting import REACH, Slotting, shifted
from .stamps.intervals import MOVED, SPAN
from .stamps.spans import Span, month_fractions, span_of
from .step import even_timeline, read_clock
from .timeline import JITTER, Timeline
from .uneven import nearest_slots

SAME_STEP = 1.25  # the largest ratio of two steps that count as one; months differ by a tenth
EDGE = 1e-6  # of a step, so that rounding moves no value across the edge of an interval
Matched = tuple[np.ndarray, np.ndarray]


def steps_like(
    timeline: Timeline, stamps: xr.DataArray | None, size: int
) -> tuple[np.ndarray, Slotting | None]:
    """The slots of another field's steps, and how its samples are averaged into them, if at all.

    Even stamps with the fitted step are kept as they are, even if they lie between the slots.
    """
    slots = timeline.positions(stamps, size)
    if stamps is None or timeline.stamps is None or timeline.clock == "order":
        return slots, None
    if (own := even_timeline(timeline.dim, stamps)) is not None:
        if not timeline.resampled and np.array_equal(abs(np.diff(slots)), abs(np.diff(own.slots))):
            return slots, None
        along = own.slots * np.sign(own.stride * timeline.stride)
        offsets = timeline.places(stamps) - along
        if np.ptp(offsets) <= 2 * JITTER and not Slotting.of(along + offsets).is_regular:
            return along + offsets.mean(), None
        if not timeline.resampled and np.nanmin(np.diff(np.sort(along + offsets))) > SAME_STEP:
            raise ValueError(
                f"data must be sampled like the fit, every {timeline.step:g} {timeline.unit}, or "
                "more often. Fit with its longer step in resample=."
            )
    if np.isnan(places := _sample_places(timeline, stamps)).any():
        raise ValueError(
            f"The fit's calendar has no {stamps.values[np.isnan(places)][0]}. Convert the data "
            "with convert_calendar."
        )
    slotting = Slotting.of(places)
    return slotting.occupied.astype(float), slotting


def _sample_places(timeline: Timeline, stamps: xr.DataArray) -> np.ndarray:
    """Where uneven stamps lie among the slots.

    Fitted days or weeks without bounds may be instants. They count as intervals only for samples
    that are fine enough to be averaged over them.
    """
    assert timeline.stamps is not None
    places, clock = timeline.places(stamps), read_clock(stamps)[0]
    if timeline.resampled:
        return places
    bounded = timeline.stamps.attrs.get(MOVED) or SPAN in timeline.stamps.attrs
    fine = np.nanmedian(np.diff(np.sort(places))) < 0.5
    if timeline.clock == "seconds" and not (bounded or fine):
        return places
    if clock == "months":
        stamps = _middles(stamps, clock, span_of(stamps, clock, 1))
    return _places(timeline, span_of(timeline.stamps, timeline.clock, abs(timeline.stride)), stamps)


def index_on_slots(timeline: Timeline, stamps: xr.DataArray | None, values: np.ndarray) -> Matched:
    """An index ``(its steps, members)`` with the slot of each row; NaN where that has none.

    An index with a shorter step may have several rows in a slot.
    """
    size = len(values)
    if timeline.stamps is None and size != timeline.length:
        raise ValueError(f"Without time labels, the index needs all {timeline.length} steps.")
    stamps = timeline.read(stamps, "The index")
    by_label = timeline.positions(stamps, size)
    if timeline.stamps is None or stamps is None or size < 2:
        return by_label, values
    own = even_timeline(timeline.dim, stamps)
    if timeline.clock == "order":
        return by_label, values
    if own is None:
        return _by_time(timeline, _sample_places(timeline, stamps), values)
    ours = span_of(timeline.stamps, timeline.clock, abs(timeline.stride))
    theirs = span_of(stamps, own.clock, abs(own.stride))
    middles = _middles(stamps, own.clock, theirs)
    places = timeline.places(stamps) if timeline.resampled else _places(timeline, ours, middles)
    if not (steps := np.diff(np.sort(places[np.isfinite(places)]))).size:
        return by_label, values
    if timeline.resampled:
        # The field's stamps were taken as they stand, and so are any that may be like them.
        alike = (
            np.median(steps) < 1 / SAME_STEP or np.nanmedian(abs(places - places.round())) < JITTER
        )
        return _by_time(
            timeline, places if alike or theirs.assumed else timeline.places(middles), values
        )
    if steps.min() > SAME_STEP:
        if theirs.width and not theirs.assumed:
            raise ValueError(
                f"The index has a value only every {np.median(steps):.3g} steps of the field, as a "
                "mean over that time. Resample the field to the index's step and fit again."
            )
        warn(
            f"The index has a value only every {np.median(steps):.3g} steps of the field, and says "
            "nothing of periods under twice that. Its stamps are read like the field's; if they "
            "mark the start or the end of longer means, move them to the middle."
        )
        return _by_time(timeline, timeline.places(stamps), values)
    if np.median(steps) < 1 / SAME_STEP and (ours.width or _hits_every_slot(places)):
        step = float(np.median(steps))
        return _within_intervals(places, ours, abs(timeline.stride), step), values
    slots = _same_step(timeline, stamps, places, by_label, ours, theirs)
    if timeline.clock in ("seconds", "numbers") and np.isnan(slots).mean() > 2 * JITTER:
        return _by_time(timeline, places, values)
    return slots, values


def _hits_every_slot(places: np.ndarray) -> bool:
    slots, offsets = nearest_slots(places[np.isfinite(places)])
    return len(np.unique(slots[abs(offsets) <= JITTER])) >= 0.9 * len(np.unique(slots)) - 2


def _by_time(timeline: Timeline, places: np.ndarray, values: np.ndarray) -> Matched:
    """Samples at any times, as the field's own are put on its slots."""
    used = (abs(places - timeline.length / 2) < timeline.length / 2 + REACH) & (
        values == values
    ).any(1)
    if used.sum() < 2:
        return np.zeros(0), values[:0]
    places, values = places[used], values[used]
    slotting = Slotting.of(places - places[0])
    if slotting.is_regular and np.ptp(slotting.offsets) <= 4 * JITTER:
        slots, offset = nearest_slots(np.mean(places - slotting.slots))
        if abs(offset) > JITTER and np.median(abs(np.diff(slotting.slots))) == 1:
            rows = slotting.slots - slotting.slots.min()
            series = np.full((rows.max() + 1, values.shape[1]), np.nan)
            series[rows] = values
            return slots + slotting.slots, shifted(series, float(offset))[rows]
    slotting = Slotting.of(places)
    return slotting.occupied, slotting.applied(values)


def _same_step(
    timeline: Timeline,
    stamps: xr.DataArray,
    places: np.ndarray,
    by_label: np.ndarray,
    ours: Span,
    theirs: Span,
) -> np.ndarray:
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
    if not is_dates(stamps):
        return stamps.copy(data=stamps.values + span.middle) if np.any(span.middle) else stamps
    unit = unit_seconds("months", stamps) if clock == "months" else 1
    return stamps.copy(data=later(stamps.values, np.rint(span.middle * unit)))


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
        return ticks / timeline.stride
    return timeline.places(times) - middle / timeline.stride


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
