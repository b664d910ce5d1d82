"""Periods as people write and read them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...inputs.time.calendars import SECONDS, YEARS, split_length, unit_seconds
from ...inputs.time.timeline import Timeline

SYMBOLS = {"minutes": "min", "seconds": "s", "milliseconds": "ms", "microseconds": "µs"}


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


def read_length(timeline: Timeline, period: Any) -> float:
    """One length of time in the fit's time unit."""
    count, unit = split_length("period", period)
    period = str(period)  # not NumPy's, which shows its type in messages
    if unit in ("", timeline.unit):
        return count
    if unit.lower() in ("step", "steps", "samples"):
        return count * timeline.step
    theirs, ours = (unit_seconds(name, timeline.stamps) for name in (unit, timeline.unit))
    if ours is None:
        raise ValueError(
            f"period={period!r} cannot be converted to the fit's {timeline.unit}. Pass a number, "
            f"or fit with {timeline.unit_options}."
        )
    if theirs is None:
        known = ", ".join([*SECONDS, "months", "years", "kyr", "Myr"])
        raise ValueError(f"period={period!r} has an unknown unit; choose from {known}.")
    return count * theirs / ours


# Each unit serves from this many of itself up, and at exactly one.
NATURAL = {"Myr": 1, "kyr": 1, "years": 2, "months": 2, "days": 2, "hours": 2, "minutes": 2}
NATURAL |= {"seconds": 1, "milliseconds": 1, "microseconds": 1, "nanoseconds": 0}


def natural_unit(length: float, timeline: Timeline, single: bool = True) -> tuple[float, str]:
    """A length of time in the unit that suits it. ``single`` allows for "1 day" and "1 year"."""
    if not length or (own := unit_seconds(timeline.unit, timeline.stamps)) is None:
        return length, timeline.unit
    for unit, least in NATURAL.items():
        seconds = unit_seconds(unit, timeline.stamps) or 1
        count = length * own / seconds
        # Daily data count days, not months, and yearly data count years, not kyr.
        too_long = (unit == "months" or YEARS.get(unit, 1) > 1) and seconds > own
        if not too_long and (_rounded(count) >= least or (single and _rounded(count) == 1)):
            break
    return count, unit


def _rounded(count: float, digits: int = 3) -> float:
    return 1.0 if abs(count - 1) < 0.005 else float(f"{count:.{digits}g}")


def period_text(period: float, timeline: Timeline, digits: int = 3) -> str:
    """A period in the fit's time unit as it is said: "1 day", "40 minutes", "6 months"."""
    count, unit = natural_unit(abs(period), timeline)
    count = _rounded(count, digits)
    return f"{count:g} {unit.removesuffix('s') if count == 1 else unit}"


def short_period(period: float, timeline: Timeline, digits: int = 3) -> str:
    """With symbols for short units. More digits also tell "23.93 hours" from "1 day"."""
    count, unit = natural_unit(abs(period), timeline)
    if float(f"{count:.{max(digits, 3)}g}") == 1:
        return _counted(1, unit)
    count, unit = natural_unit(abs(period), timeline, single=False)
    return _counted(float(f"{count:.{digits}g}"), unit)


def _counted(count: float, unit: str) -> str:
    return f"{count:g} {SYMBOLS.get(unit) or (unit.removesuffix('s') if count == 1 else unit)}"


def periods_between(low: float, high: float, timeline: Timeline) -> str:
    """A band of frequencies as "2 to 7 years" or "over 30 days", in digits that part its ends."""
    if low <= 0:
        return f"over {short_period(1 / high, timeline)}"
    digits = max(2, digits_for(high, high - low))
    shortest, longest = (short_period(1 / end, timeline, digits) for end in (high, low))
    count, unit = shortest.split(" ", 1)
    return f"{count if longest.endswith(unit) else shortest} to {longest}"


def digits_for(frequency: float, width: float) -> int:
    """How many digits of a period mean something, if its frequency lies within ``width``."""
    return int(np.clip(np.ceil(np.log10(frequency / width)) + 1, 2, 5))
