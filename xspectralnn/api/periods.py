"""Periods as people write and read them."""

from __future__ import annotations

import datetime
import numbers
import re
from typing import Any

import numpy as np
import pandas as pd

from ..inputs.time.calendars import SECONDS, plural, unit_seconds
from ..inputs.time.timeline import Timeline

TEXT = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)?[\s-]*([a-z][a-z ]*?)?\s*", re.I)
SHORT_UNITS = {"y": "years", "yrs": "years", "mo": "months", "mon": "months", "w": "weeks"}
SHORT_UNITS |= {"hrs": "hours", "mins": "minutes", "secs": "seconds"}


def read_periods(timeline: Timeline, period: Any) -> np.ndarray:
    """Numbers, text or timedeltas, one or many, in the fit's time unit."""
    given = np.asarray(period, object if isinstance(period, list | tuple) else None)
    if given.ndim > 1 or not given.size:
        raise ValueError("period must be one period, or a 1-D array that is not empty.")
    values = np.reshape([read_length(timeline, one) for one in given.ravel()], given.shape)
    if not (resolved := values >= 2 * timeline.step * (1 - 1e-6)).all():
        raise ValueError(
            f"period={given[~resolved].flat[0]} is not at least two steps, "
            f"{period_text(2 * timeline.step, timeline)}, the shortest that the record resolves."
        )
    return values


def as_frequencies(timeline: Timeline, band: Any) -> Any:
    """A band whose ends are periods in text, as ``(low, high)`` frequencies; any other as it is."""
    written = str | datetime.timedelta | np.timedelta64
    if isinstance(band, list | tuple) and all(isinstance(end, written) for end in band):
        periods = [read_length(timeline, end) for end in band]
        return tuple(sorted(1 / period if period else np.inf for period in periods))
    return band


def read_length(timeline: Timeline, period: Any) -> float:
    """One length of time in the fit's time unit."""
    if isinstance(period, datetime.timedelta | np.timedelta64):
        period = f"{pd.Timedelta(period).total_seconds()} seconds"
    if isinstance(period, numbers.Real) and not isinstance(period, bool):
        return float(period)
    if not isinstance(period, str):
        raise TypeError(f"period must be a number, or text such as '4 years', not {period!r}.")
    period = str(period)  # not NumPy's, which shows its type in messages
    if not period.strip() or (match := TEXT.fullmatch(period)) is None:
        raise ValueError(f"period={period!r} is not a number and a unit, such as '4 years'.")
    count, written = float(match[1] or 1), match[2] or timeline.unit
    unit = SHORT_UNITS.get(written.lower()) or plural(written)
    if unit == timeline.unit:
        return count
    if unit.lower() in ("step", "steps", "samples"):
        return count * timeline.step
    theirs, ours = (unit_seconds(name, timeline.stamps) for name in (unit, timeline.unit))
    if ours is None:
        raise ValueError(
            f"period={period!r} cannot be converted to the fit's {timeline.unit}. Pass a number, "
            "or fit with step= and time_unit=."
        )
    if theirs is None:
        known = ", ".join([*SECONDS, "months", "years"])
        raise ValueError(f"period={period!r} has an unknown unit; choose from {known}.")
    return count * theirs / ours


# Each unit serves from this many of itself up, and at exactly one.
NATURAL = {"years": 2, "months": 2, "days": 2, "hours": 2, "minutes": 2, "seconds": 0}


def natural_unit(length: float, timeline: Timeline, single: bool = True) -> tuple[float, str]:
    """A length of time in the unit that suits it. ``single`` allows for "1 day" and "1 year"."""
    count, unit = length, timeline.unit
    if (own := unit_seconds(unit, timeline.stamps)) is not None and own >= 1:
        monthly = timeline.unit in ("months", "years")  # daily data count days, not months
        for unit, least in NATURAL.items():
            count = length * own / (unit_seconds(unit, timeline.stamps) or 1)
            suits = _rounded(count) >= least or (single and _rounded(count) == 1)
            if suits and (unit != "months" or monthly):
                break
    return count, unit


def _rounded(count: float, digits: int = 3) -> float:
    return 1.0 if abs(count - 1) < 0.005 else float(f"{count:.{digits}g}")


def period_text(period: float, timeline: Timeline, digits: int = 3) -> str:
    """A period in the fit's time unit as it is said: "1 day", "40 minutes", "6 months"."""
    count, unit = natural_unit(abs(period), timeline)
    count = _rounded(count, digits)
    return f"{count:g} {unit.removesuffix('s') if count == 1 else unit}"
