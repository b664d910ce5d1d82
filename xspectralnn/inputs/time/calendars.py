"""Time units and calendars: how long things are."""

from __future__ import annotations

import datetime
import numbers
import re
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

DAY = 86400.0
SECONDS = {"nanoseconds": 1e-9, "microseconds": 1e-6, "milliseconds": 1e-3, "seconds": 1.0}
SECONDS |= {"minutes": 60.0, "hours": 3600.0, "days": DAY, "weeks": 7 * DAY}
SHORT_UNITS = {"ns": "nanoseconds", "us": "microseconds", "ms": "milliseconds", "s": "seconds"}
SHORT_UNITS |= {"sec": "seconds", "min": "minutes", "h": "hours", "hr": "hours", "d": "days"}
SHORT_UNITS |= {"yr": "years", "yrs": "years", "common_years": "years", "mon": "months"}
SHORT_UNITS |= {"year as %y.%f": "years", "secs": "seconds", "mins": "minutes", "hrs": "hours"}
SHORT_UNITS |= {"msec": "milliseconds", "usec": "microseconds", "µs": "microseconds"}
SHORT_UNITS |= {"\N{GREEK SMALL LETTER MU}s": "microseconds", "a": "years", "y": "years"}
SHORT_UNITS |= {"mo": "months", "w": "weeks"}
SHORT_UNITS |= {"ka": "ka", "kya": "ka", "ma": "Ma", "mya": "Ma"}
SHORT_UNITS |= dict.fromkeys(("ky", "kyr", "kyrs", "kiloyears", "thousand years"), "kyr")
SHORT_UNITS |= dict.fromkeys(("thousands of years", "1000 years", "kyear", "kyears"), "kyr")
SHORT_UNITS |= dict.fromkeys(("my", "myr", "myrs", "million years", "millions of years"), "Myr")
LENGTH = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)?[\s-]*([^\W\d][a-z ]*?)?\s*", re.I)
YEARS = {"years": 1, "kyr": 1e3, "ka": 1e3, "Myr": 1e6, "Ma": 1e6}
YEAR_DAYS = {"360_day": 360, "noleap": 365, "all_leap": 366}
# Calendars as models name them, in lower case and without separators.
CALENDAR_NAMES = {
    "360_day": r"360(days?|d)?|thirtydaymonths|uniform30day",
    "noleap": r"365(days?|d)?|(gregorian)?noleap|commonyear",
    "all_leap": r"366(days?|d)?|allleap",
    "standard": r"standard|gregorian",
    "proleptic_gregorian": r"proleptic(gregorian)?",
    "julian": r"julian",
}


def is_dates(stamps: xr.DataArray | xr.Variable) -> bool:
    if stamps.dtype.kind == "M":
        return True
    if stamps.dtype != object or not stamps.size or stamps.ndim != 1:
        return False
    return isinstance(stamps.values[0], cftime.datetime | datetime.date | pd.Period)


def is_zoned(stamps: xr.DataArray | xr.Variable) -> bool:
    return isinstance(stamps.dtype, pd.DatetimeTZDtype)


def plural(unit: str) -> str:
    """A known time unit under its plural name; any other is left as it is."""
    name = SHORT_UNITS.get(unit.lower(), unit.lower().rstrip("s") + "s")
    return name if name in (*SECONDS, "months", *YEARS, "samples") else unit


def split_length(name: str, length: Any) -> tuple[float, str]:
    """A number, a timedelta or text such as "4 years", as a count and its unit, if it has one."""
    if isinstance(length, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(length) / pd.Timedelta(seconds=1), "seconds"
    if isinstance(length, numbers.Real) and not isinstance(length, bool):
        return float(length), ""
    if not isinstance(length, str):
        raise TypeError(f"{name} must be a number, or text such as '4 years', not {length!r}.")
    if not length.strip() or (match := LENGTH.fullmatch(length)) is None:
        raise ValueError(f"{name}={str(length)!r} is not a number and a unit, such as '4 years'.")
    return float(match[1] or 1), plural(match[2]) if match[2] else ""


def calendar_named(name: str) -> str:
    """A known calendar under its CF name; any other is left as it is."""
    bare = re.sub(r"[^a-z0-9]", "", name.lower())
    return next((cf for cf, form in CALENDAR_NAMES.items() if re.fullmatch(form, bare)), name)


def calendar_of(stamps: xr.DataArray | None) -> str:
    return stamps.dt.calendar if stamps is not None and is_dates(stamps) else "standard"


def unit_seconds(unit: str, stamps: xr.DataArray | None) -> float | None:
    year = YEAR_DAYS.get(calendar_of(stamps), 365.25) * DAY
    return YEARS[unit] * year if unit in YEARS else {**SECONDS, "months": year / 12}.get(unit)


def seconds_since(values: np.ndarray, origin: Any) -> np.ndarray:
    if values.dtype == object:
        return np.array([delta.total_seconds() for delta in values - origin])
    if values.dtype.kind == "M" and values.dtype == "datetime64[ns]" and len(values):
        whole = values.astype("datetime64[s]")  # nanosecond differences overflow at 292 years
        start = origin.astype("datetime64[s]")
        second = np.timedelta64(1, "s")
        return (whole - start) / second + ((values - whole) - (origin - start)) / second
    return (values - origin) / np.timedelta64(1, "s")


def month_numbers(stamps: xr.DataArray) -> np.ndarray:
    return 12 * stamps.dt.year.values.astype(np.int64) + stamps.dt.month.values


def later(origin: Any, seconds: np.ndarray) -> np.ndarray:
    """Dates or durations, so long after ``origin``: one, or one for each."""
    origin, seconds = np.asarray(origin), np.asarray(seconds, float)
    if origin.dtype == object:
        return origin + np.rint(seconds * 1e6).astype("timedelta64[us]").astype(object)
    whole = np.floor(seconds)
    coarse = origin.astype(f"{origin.dtype.kind}8[s]")  # nanoseconds overflow at 292 years
    moved = coarse + whole.astype("timedelta64[s]") + (origin - coarse)
    if not (rest := np.rint((seconds - whole) * 1e9)).any():
        return moved
    if origin.dtype.name.endswith("[ns]"):
        return moved + rest.astype("timedelta64[ns]")
    return moved + np.rint(rest / 1e3).astype("timedelta64[us]")


def month_starts(months: np.ndarray, like: Any) -> np.ndarray:
    """The inverse of :func:`month_numbers`, as dates of the same type as ``like``."""
    if isinstance(like, np.datetime64):
        return (months - 12 * 1970 - 1).astype("datetime64[M]").astype(like.dtype)
    first = like.replace(day=1, hour=0, minute=0, second=0, microsecond=0)
    years, months = np.divmod(months - 1, 12)
    return np.array(
        [first.replace(year=y, month=m + 1) for y, m in zip(years, months, strict=True)]
    )
