"""Stamps in any of their written forms, as dates, durations or numbers."""

from __future__ import annotations

import datetime
import re
import warnings
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from ....messages import Advice
from ..calendars import DAY, SECONDS, calendar_named, is_zoned, plural
from . import written_dates

SINCE = re.compile(r"\s*(\w+)\s+(?:since|after|from)\s+(.+?)\s*", re.I)
ORIGIN = re.compile(r"(-?\d+)(?:-(\d+)(?:-(\d+))?)?(.*)")
FARTHEST_ZONE = 14  # hours from UTC
TO_LOCAL = "seconds_to_local_time"  # an attribute: what was added to each stamp
MONTH_JITTER = 0.3  # of a month: mid-month days over 365 stray this far from twelfths of a year


def has_origin(stamps: xr.DataArray | xr.Variable) -> bool:
    return SINCE.fullmatch(str(stamps.attrs.get("units", ""))) is not None


def decode_stamps(stamps: xr.DataArray) -> xr.DataArray:
    """Stamps as datetime64, cftime dates, timedelta64 or numbers."""
    name, attrs = str(stamps.name), dict(stamps.attrs)
    zoned = pd.DatetimeIndex(stamps.to_index()) if is_zoned(stamps) else None
    values = np.asarray(stamps.values if zoned is None else zoned.tz_convert(None))
    units = str(attrs.get("units", "")).strip()
    if (missing := np.flatnonzero(pd.isnull(values))).size:
        problem = f"{name!r} has no stamp at position {missing[0]};"
        raise ValueError(Advice(problem, "drop that step first.", "leave it out with --sel."))
    calendar = attrs.get("calendar") or attrs.get("calendar_type")
    calendar = calendar_named(str(calendar)) if calendar else None
    if not values.size:
        pass
    elif zoned is not None:
        values = _steadier_clock(zoned.tz_localize(None).values, values)
    elif values.dtype.kind in "iuf" and (since := SINCE.fullmatch(units)):
        values, described = _counted_from(values, plural(since[1]), since[2], calendar)
        attrs = {k: v for k, v in attrs.items() if k not in ("units", "calendar")} | described
    elif values.dtype.kind in "iuf":
        if (dates := written_dates.from_digits(values, name, units, calendar)) is not None:
            values = dates
            attrs = {k: v for k, v in attrs.items() if k not in ("units", "calendar")}
    elif values.dtype.kind in "OUS" and not isinstance(values[0], cftime.datetime):
        values = _from_objects(values, name, calendar)
    if values.dtype.kind == "M" and values.size:
        written = values if zoned is None else zoned.tz_convert(None).values
        values = _at_local_month_starts(values)
        if (shifts := (values - written) / np.timedelta64(1, "s")).any():
            attrs[TO_LOCAL] = shifts
    attrs.pop("bounds", None)
    return xr.DataArray(values, dims=stamps.dims, name=stamps.name, attrs=attrs)


def _from_objects(values: np.ndarray, name: str, calendar: str | None) -> np.ndarray:
    if isinstance(values[0], pd.Period):
        return pd.PeriodIndex(values).to_timestamp().to_numpy()
    if isinstance(values[0], pd.Interval):
        return pd.IntervalIndex(values).mid.to_numpy()
    if isinstance(values[0], datetime.timedelta):
        return pd.to_timedelta(values).to_numpy()
    text = written_dates.as_text(values)
    try:
        local, offsets = written_dates.from_text(text, name, calendar)
    except written_dates.AmbiguousDates:
        raise
    except ValueError:
        raise ValueError(
            written_dates.unreadable(
                name,
                f"labels such as {text[0]!r}, not times",
                "Convert them with pandas.to_datetime, or drop the coordinate and pass step= and "
                "time_unit=.",
            )
        ) from None
    if not offsets.any() or local.dtype == object:
        return local
    return _steadier_clock(local, local - offsets.astype("timedelta64[s]"))


def _steadier_clock(local: np.ndarray, utc: np.ndarray) -> np.ndarray:
    """Local time where the stamps follow it, else UTC.

    A month that starts at local midnight starts, in UTC, in the month before.
    """
    local_hours, utc_hours = (np.unique(t - t.astype("datetime64[D]")) for t in (local, utc))
    if len(local_hours) != len(utc_hours):
        steadier = len(local_hours) < len(utc_hours) and len(np.unique(local)) == len(local)
        return local if steadier else utc
    return local if len(local_hours) == 1 and utc_hours.any() else utc


def _at_local_month_starts(utc: np.ndarray) -> np.ndarray:
    """Months that start at midnight in a zone with summer time, and that were stored in UTC.

    They lie within hours of the first of a month, at two offsets that are an hour apart.
    """
    starts = (utc + np.timedelta64(15, "D")).astype("datetime64[M]").astype(utc.dtype)
    hours = np.unique((utc - starts) / np.timedelta64(1, "h"))
    zoned = len(hours) == 2 and np.ptp(hours) == 1 and abs(hours).max() <= FARTHEST_ZONE
    return starts if zoned and len(np.unique(starts)) == len(starts) else utc


def _counted_from(
    values: np.ndarray, unit: str, origin: str, calendar: str | None
) -> tuple[np.ndarray, dict[str, Any]]:
    """Dates if possible, with their attributes. The step is clear even where the origin is not."""
    if unit == "weeks":
        values, unit = 7 * values.astype(float), "days"
    try:
        if unit in ("months", "years"):  # common in the wild, though CF warns off it
            return _whole_months(values * (12.0 if unit == "years" else 1.0), origin, calendar), {}
        return _dates(values, unit, origin, calendar), {}
    except (ValueError, OverflowError, TypeError, KeyError):
        pass
    if unit in SECONDS and abs(seconds := values.astype(float) * SECONDS[unit]).max() < 1e8 * DAY:
        return np.rint(seconds * 1e6).astype("timedelta64[us]"), {"origin": origin}
    if unit == "months":
        values, unit = values / 12, "years"
    return values, {"units": unit, "origin": origin}


def _whole_months(months: np.ndarray, origin: str, calendar: str | None) -> np.ndarray:
    ordered = np.sort(months)
    drift = ordered - np.concatenate([[0], np.rint(np.diff(ordered)).cumsum()])
    if (start := ORIGIN.fullmatch(origin)) is None or np.ptp(drift) > MONTH_JITTER:
        raise ValueError("these are no whole months from a date")
    # Day 31 over 365 is just past one twelfth, and day 59 just short of two.
    within = np.median(drift) % 1
    whole = np.rint(months - within).astype(int) + (within > 1 - MONTH_JITTER / 2)
    whole += 12 * int(start[1]) + max(int(start[2] or 1), 1) - 1
    first = cftime.num2date(0, "days since 0001-01-01", calendar or "standard", has_year_zero=True)
    return np.array([first.replace(year=m // 12, month=m % 12 + 1) for m in whole])


def _dates(values: np.ndarray, unit: str, origin: str, calendar: str | None) -> np.ndarray:
    calendar = calendar or "standard"
    if (start := ORIGIN.fullmatch(origin)) and start[2]:
        year = int(start[1])
        month = max(int(start[2]), 1)
        day = max(int(start[3] or 1), 1)
        if year < 32 and day > 31:  # 01-01-1950
            raise ValueError("the year does not come first")
        origin = f"{year:04d}-{month:02d}-{day:02d}{start[4]}"
        if year == 0 and calendar == "standard":  # which has no year 0
            return cftime.num2date(
                values, f"{unit} since {origin}", "proleptic_gregorian", has_year_zero=True
            )
    attrs = {"units": f"{unit} since {origin}", "calendar": calendar}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # that it falls back on cftime
        return xr.decode_cf(xr.Dataset({"stamps": ("step", values, attrs)}))["stamps"].values
