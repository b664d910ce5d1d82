"""Stamps and labels for the slots that have none."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from . import composites
from .calendars import is_dates, is_zoned, later, month_numbers, month_starts, seconds_since
from .stamps.intervals import MIDDLE, MOVED, moved_back

if TYPE_CHECKING:
    from .timeline import Timeline

# What describes numbers or text, and would be wrong on the dates that replace them.
ENCODING = ("units", "calendar", "calendar_type", "actual_range")


def stamps_at(timeline: Timeline, slots: np.ndarray) -> np.ndarray:
    """Stamps in the manner of the timeline's own, at any slots."""
    stamps, first = timeline.stamps, timeline.slots.argmin()
    assert stamps is not None
    ticks = (slots - timeline.slots[first]) * timeline.stride
    if timeline.clock == "numbers":
        values = float(stamps.values[first]) + ticks
        exact = stamps.dtype.kind == "f" or not (values % 1).any()
        return values.astype(stamps.dtype) if exact else values
    if timeline.clock == "seconds":
        return later(stamps.values[first], ticks)
    periods = composites.CLOCKS.get(timeline.clock)
    numbers_of = periods.numbers if periods else month_numbers
    starts_of = periods.starts if periods else month_starts
    # Stamps that were moved back from the ends of intervals follow the calendar at those ends.
    moved = stamps.attrs.get(MOVED, 0)
    ends = moved_back(stamps, -moved)
    if np.ptp(numbers_of(ends) - numbers_of(stamps)):
        ends, moved = stamps, 0
    like = ends.values[first]

    def edges(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        start, end = (seconds_since(starts_of(n, like), like) for n in (numbers, numbers + 1))
        return start, end - start

    # A stamp keeps its distance from the start, the middle or the end of its period.
    start, width = edges(numbers := numbers_of(ends))
    passed = seconds_since(ends.values, like) - start
    anchor = min((0, 1, 0.5), key=lambda share: np.ptp(passed - share * width))
    offset = np.quantile(passed - anchor * width, 0.5, method="lower")
    start, width = edges(numbers[first] + np.rint(ticks).astype(int))
    return later(like, start + np.clip(anchor * width + offset, 0, width - 1) - moved)


def labels_for(
    labels: xr.Dataset, old: xr.DataArray | None, new: xr.DataArray | None, dim: str, at: np.ndarray
) -> xr.Dataset:
    """Coordinates along the ``old`` stamps, carried to the ``new``: step i to ``at[i]``."""
    if dim not in labels.dims:
        return labels
    if old is None or new is None or new.size == len(at):
        return labels.isel({dim: at.argsort()})
    if isinstance(labels.indexes.get(dim), pd.MultiIndex):
        labels = labels.reset_index(dim)
    carried: dict[Any, Any] = {}
    for name, label in labels.coords.items():
        if name == old.name:
            carried[name] = as_label(label, old, new)
        elif dim not in label.dims:
            continue
        elif name == dim and label.dtype.kind in "iuf":  # an index may not have holes
            values = np.interp(np.arange(new.size), np.sort(at), label.values[at.argsort()])
            carried[name] = dim, values, label.attrs
        elif name != dim and label.dtype.kind in "biufmMU" and not is_zoned(label):
            bare = xr.DataArray(label.variable.to_base_variable(), {dim: at})
            empty: dict[str, Any] = {"fill_value": ""} if label.dtype.kind == "U" else {}
            carried[name] = bare.reindex({dim: np.arange(new.size)}, **empty).variable
    return labels.drop_dims(dim).assign_coords(carried)


def regular_labels(labels: xr.Dataset, old: Any, timeline: Timeline) -> xr.Dataset:
    """Samples that were averaged leave only the stamps of their slots as labels."""
    assert timeline.stamps is not None
    label = labels[old.name].copy()
    for key in (MIDDLE, "bounds"):
        label.attrs.pop(key, None)
    regular = as_label(label, old, timeline.stamps)
    return labels.drop_dims(timeline.dim).assign_coords({old.name: regular})


def as_label(label: xr.DataArray, old: xr.DataArray, new: xr.DataArray) -> xr.Variable:
    """The ``new`` stamps, written as ``label`` writes the ``old``, or else as they were decoded."""
    attrs, values = dict(label.attrs), new.values
    if is_dates(new):
        values = moved_back(new, -attrs.get(MIDDLE, 0)).values
    if is_zoned(label):
        zoned = pd.DatetimeIndex(label.to_index())
        if np.array_equal(zoned.tz_localize(None), moved_back(old, -attrs.get(MIDDLE, 0))):
            summer = np.ones(len(values), bool)
            dates = pd.DatetimeIndex(values).tz_localize(zoned.tz, summer, "shift_forward")
        else:
            dates = pd.DatetimeIndex(values, tz="UTC").tz_convert(zoned.tz)
        return xr.Variable(new.dims, dates, attrs)
    if label.dtype.kind in "iuf" and not np.array_equal(label.values, old.values):
        attrs = {key: value for key, value in attrs.items() if key not in ENCODING}
        attrs |= {key: new.attrs[key] for key in ("units", "origin") if key in new.attrs}
    return xr.Variable(new.dims, values, attrs)
