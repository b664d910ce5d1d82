"""Totals and means since a start, such as rain since midnight, as what each step adds."""

from __future__ import annotations

import math
import re

import numpy as np
import xarray as xr

from ...messages import warn
from ..time.calendars import DAY, is_dates, seconds_since
from ..time.stamps.forecasts import LEADS
from ..time.stamps.intervals import NEAR, edges_of
from .declared_values import SAMPLE_VALUES
from .plain import as_floats, attribute, computable, with_values

STEP_TYPES = {"accum": "sum", "avg": "mean", "instant": "point", "max": "maximum", "min": "minimum"}
RUNNING = re.compile(
    r"accum|cumul(ative|ated)|running.(sum|total)|since (?!\d{4})|integral_wrt_time|\bRAINN?C\b",
    re.I,
)
DESCRIBING = ("GRIB_stepType", "standard_name", "long_name", "description", "comment")
SAMPLE_CELLS = 4096
MOST_LOST = 0.1  # of what a total gains, to rounding, dew or a gauge's jitter
MOST_RESTARTS = 0.1  # of the steps, if they keep no schedule. Plain rain halves at every other.
MOST_CARRIED = 0.4  # of the starts may show no fall. Totals of two days have none at every other.
RESTARTED = 0.75  # the slope on the step before: 1 or more within a total, a half or less after it


def per_step(
    field: xr.DataArray, data: xr.Dataset, stamps: xr.DataArray | None, leading: list[str]
) -> xr.DataArray:
    """Time bounds say where each total starts. Without them, a declared total's values may."""
    dim, method = leading[0], _method(field)
    described = " ".join(attribute(field, key) for key in DESCRIBING)
    declared = bool(RUNNING.search(f"{described} {field.name}"))
    if method == "point" or field.sizes[dim] < 2:
        return field
    edges = None if stamps is None else edges_of(data, stamps)
    if edges is None and not (declared or method == "sum"):
        return field
    timed = stamps is not None and (is_dates(stamps) or stamps.dtype.kind == "m")
    ends = np.arange(field.sizes[dim]) if edges is None else edges[:, 1]
    if edges is None and stamps is not None and (timed or stamps.dtype.kind in "iuf"):
        ends = seconds_since(stamps.values, stamps.values[0]) if timed else stamps.values
    order = ends.argsort(kind="stable")
    ends, step = ends[order], np.median(np.diff(ends[order]))
    if not step > 0 or (edges is not None and not _overlap(edges[order], step)):
        return field
    values = computable(field.variable)
    ordered = (order == np.arange(len(order))).all()
    values = values if ordered else values.isel({dim: order})
    if edges is not None:
        found = _by_bounds(field, values, dim, edges[order, 0], ends, step)
    else:
        leads = [
            data[n].values[order] for n in LEADS if n in data.coords and data[n].dims == (dim,)
        ]
        found = _by_values(field, values, dim, ends, step, leads, timed, declared)
    if found is None:
        return field
    found = found if ordered else found.isel({dim: order.argsort()})
    return with_values(field, found, "taken step by step from running totals")


def _overlap(edges: np.ndarray, step: float) -> bool:
    return bool((edges[:-1, 1] - edges[1:, 0] > step / 2).mean() > 0.25)


def _method(field: xr.DataArray) -> str:
    methods = re.findall(r"time\w*: *(?:\w+: *)*(\w+)", attribute(field, "cell_methods"))
    return STEP_TYPES.get(attribute(field, "GRIB_stepType")) or next(iter(methods), "")


def _by_bounds(
    field: xr.DataArray,
    values: xr.Variable,
    dim: str,
    starts: np.ndarray,
    ends: np.ndarray,
    step: float,
) -> xr.Variable | None:
    method, (fresh, follows) = _method(field), _kinds_of_step(starts, ends, step)
    if not follows.any() or method not in ("", "sum", "mean"):
        warn(
            f"The time bounds of {field.name!r} overlap, so its spectrum is that of a running "
            f"{method or 'mean'}. Keep steps that do not overlap, as with isel, or use the values "
            "of single steps."
        )
        return None
    if method == "mean":
        totals = _increments(values * xr.Variable(dim, ends - starts), dim, fresh, follows)
        return totals / xr.Variable(dim, np.where(follows, np.diff(ends, prepend=0), ends - starts))
    sample = _sample(values, dim)
    # Bounds of no length go with a total of 0, unless they only leave out the first step.
    if np.nansum(abs(sample[(starts == ends)[: len(sample)]])):
        fresh |= starts == ends
    signed = (sample < 0).mean() > MOST_LOST * (sample > 0).mean()
    if _grows(sample, follows) or (method and (signed or not np.nansum(abs(sample)))):
        return _increments(values, dim, fresh, follows)
    if method:
        warn(
            f"The time bounds of {field.name!r} declare running totals, but its values often fall. "
            "They are used as they stand; correct or drop the bounds."
        )
    return None


def _by_values(
    field: xr.DataArray,
    values: xr.Variable,
    dim: str,
    ends: np.ndarray,
    step: float,
    leads: list[np.ndarray],
    timed: bool,
    declared: bool,
) -> xr.Variable | None:
    """The same words stand on totals since a start and on those of one step, as in ERA5."""
    sample = _sample(values, dim, int(3 * DAY / step) if timed else 0)
    schedules = [
        ("the start of each forecast", ends - lead / np.timedelta64(1, "s"))
        for lead in leads
        if timed and lead.dtype.kind == "m"
    ]
    if timed and (daily := _daily_starts(sample, ends, step)) is not None:
        schedules.append(("fixed times of day", daily))
    found = None
    for since, starts in schedules:  # noqa: B007
        fresh, follows = _kinds_of_step(starts, ends, step)
        if _grows(sample, follows):
            found = _increments(values, dim, fresh, follows)
            break
    else:
        since, follows = "its last fall", _kinds_of_step(0 * ends, ends, step)[1]
        halved = abs(sample[1:]) < abs(sample[:-1]) / 2
        rare = halved.sum() < MOST_RESTARTS * (abs(sample[:-1]) > 0).sum()
        growing = rare and _grows(sample, follows, ~halved)
        if declared and growing:
            restarts = abs(values) < abs(values.shift({dim: 1})) / 2
            found = _increments(values, dim, follows & False, follows).where(~restarts, values)
        elif growing or (declared and timed and daily is not None and (sample < 0).any()):
            warn(
                f"{field.name!r} may hold running totals, but is used as it stands. If it does, "
                "give it time bounds that say when each total starts."
            )
    if found is not None:
        warn(
            f"{field.name!r} holds totals since {since}, so what each step adds is used. To use "
            "the totals, rename it and drop its attributes."
        )
    return found


def _kinds_of_step(
    starts: np.ndarray, ends: np.ndarray, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """Which steps begin a total, and which add one step to the value before them."""
    adjacent = np.diff(ends, prepend=-math.inf) <= (1 + NEAR) * step
    follows = adjacent & (abs(np.diff(starts, prepend=math.inf)) < NEAR * step)
    return ~follows & (abs(ends - starts - step) <= NEAR * step), follows


def _increments(
    values: xr.Variable, dim: str, fresh: np.ndarray, follows: np.ndarray
) -> xr.Variable:
    values = values.astype(np.result_type(values.dtype, np.float32))
    added = (values - values.shift({dim: 1})).where(xr.Variable(dim, follows))
    return values.where(xr.Variable(dim, fresh), added)


def _sample(values: xr.Variable, dim: str, fewest: int = 0) -> np.ndarray:
    """``(steps, cells)``: the first steps, at cells from all over the space."""
    values = values.transpose(dim, ...)
    stride = math.ceil((values[0].size / SAMPLE_CELLS) ** (1 / max(values.ndim - 1, 1)))
    values = values[(slice(None), *[slice(None, None, stride)] * (values.ndim - 1))]
    values = values[: max(SAMPLE_VALUES // values[0].size, fewest)]
    return as_floats(values.values).reshape(values.shape[0], -1)


def _grows(sample: np.ndarray, follows: np.ndarray, counted: np.ndarray | bool = True) -> bool:
    gains = np.nan_to_num(np.diff(abs(sample), axis=0) * counted)[follows[1 : len(sample)]]
    return bool(-gains.clip(max=0).sum() < MOST_LOST * gains.clip(0).sum())


def _daily_starts(sample: np.ndarray, ends: np.ndarray, step: float) -> np.ndarray | None:
    """The start of each total, if they begin anew at evenly spaced times of day."""
    phases, per_day = np.rint(ends[1 : len(sample)] / step).astype(int), round(DAY / step)
    if per_day < 2:
        return None
    before, after = sample[:-1], sample[1:]
    products = (np.nansum(before * other, 1) for other in (after, before + 0 * after))
    carried, held = (np.bincount(phases % per_day, product) for product in products)
    first = np.flatnonzero(carried < RESTARTED * held)
    if not 0 < len(first) <= per_day / 2 or np.ptp(np.diff(first, append=first[0] + per_day)):
        return None
    starts = np.isin(phases % per_day, first)
    old, new = abs(before[starts]), abs(after[starts])
    if (new >= old)[old > 0].mean() > MOST_CARRIED:
        return None
    return ends - step * ((np.rint(ends / step) - first[0]) % (per_day // len(first)) + 1)
