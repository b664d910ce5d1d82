"""Dates written as digits or as text, such as 200101 or "2019-01-01_00:00:00"."""

from __future__ import annotations

import re
from typing import Any

import cftime
import numpy as np
import pandas as pd

from .calendars import DAY

YEAR_FIRST = re.compile(
    r"(\d{4,})(?:[-/M](\d\d?)"  # the year and the month,
    r"|[-/._](\d\d?)[-/._](\d\d?)"  # or the month and the day,
    r"(?:[T_ -]+(\d\d?)(?:[:_.]?(\d\d)(?:[:_.]?(\d\d(?:\.\d+)?))?)?"  # perhaps with a time
    r"\s*(?:Z|UTC|([+-])(\d\d):?(\d\d)?)?)?)"  # and its zone
)
YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})(.*)")
SPELT_OUT = re.compile(
    r"(?=.*\d{4})(?=.*(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec|q[1-4]))", re.I
)
# Digits after the year, by the total number of digits.
LAYOUTS = {6: "mm", 7: "ddd", 8: "mmdd", 10: "mmddhh", 12: "mmddhhmm", 14: "mmddhhmmss"}
LIKELY_YEARS = (1500, 2500)  # for digits that nothing else marks as dates
NANOSECOND_YEARS = (1678, 2261)


def from_parts(year: Any, month: Any, day: Any, seconds: Any, calendar: str | None) -> np.ndarray:
    """Dates in the given calendar, else in the one that they imply. ValueError if there is none."""
    year, month, day, seconds = np.broadcast_arrays(year, month, day, seconds)
    year, month, day = (part.astype(np.int64) for part in (year, month, day))
    day = day if day.any() else day + 1  # monthly values are also written as day 00
    if not ((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)).all():
        raise ValueError("a month or a day is out of range")
    first = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = first.astype("datetime64[D]") + (day - 1)
    exist = days.astype("datetime64[M]") == first
    calendar = calendar or _implied_calendar(days, month, day, bool(exist.all()))
    microseconds = np.rint(seconds * 1e6).astype("timedelta64[us]")
    held = NANOSECOND_YEARS[0] <= year.min() and year.max() <= NANOSECOND_YEARS[1]
    if calendar in ("standard", "proleptic_gregorian") and held and exist.all():
        return days.astype("datetime64[ns]") + np.rint(seconds * 1e9).astype("timedelta64[ns]")
    kind = type(cftime.num2date(0, "days since 2000-01-01", calendar))
    return np.array(
        [
            kind(*date) + time
            for *date, time in zip(year, month, day, microseconds.tolist(), strict=True)
        ]
    )


def _implied_calendar(days: np.ndarray, month: np.ndarray, day: np.ndarray, exist: bool) -> str:
    if not exist:
        return "360_day" if day.max() == 30 else "all_leap"
    eves = days[(month == 2) & (day == 28)]
    leap_days = eves[(eves + 1).astype("datetime64[M]") == eves.astype("datetime64[M]")] + 1
    skipped = np.isin(leap_days + 1, days) & ~np.isin(leap_days, days)
    return "noleap" if skipped.size and skipped.all() else "proleptic_gregorian"


def declared_layout(label: str) -> str | None:
    """The digits after the year, from a name or unit such as yyyymm or "day as %Y%m%d.%f"."""
    label = label.lower().replace("%y", "yyyy").replace("%m", "mm").replace("%d", "dd")
    match = re.search(r"yyyy(mm(dd(hh(mm(ss)?)?)?)?|ddd)(?![a-z])", label)
    return match[1] if match else None


def from_digits(
    values: np.ndarray, name: str, units: str, calendar: str | None
) -> np.ndarray | None:
    """None unless every number is a date, and no other unit is given."""
    layout = declared_layout(units) or declared_layout(name)
    if (
        not values.size
        or values.min() < 0
        or (units.lower() not in ("", "1", "none") and not layout)
    ):
        return None
    digits, fraction = np.floor(values).astype(np.int64), values % 1
    said_to_be_dates = layout is not None or "date" in name.lower()
    if layout is None:
        layout = LAYOUTS.get(len(str(digits.max())), "")
        likely = LIKELY_YEARS[0] <= digits.min() // 10 ** len(layout)
        likely &= digits.max() // 10 ** len(layout) <= LIKELY_YEARS[1]
        counter = (
            layout == "ddd" and np.ptp(np.diff(np.sort(digits), n=1) if len(digits) > 1 else 0) == 0
        )
        if not (layout and likely) or (counter and not said_to_be_dates):
            if not said_to_be_dates or digits.max() > 10**8 or digits.max() < 10**4:
                return None
            layout = "mmdd"  # a model's year 1 begins at 10101
    if layout != "mmdd" and "%" not in units and fraction.any():
        return None
    try:
        return _read_digits(digits, fraction, layout, calendar)
    except ValueError:
        return None


def _read_digits(
    digits: np.ndarray, fraction: np.ndarray, layout: str, calendar: str | None
) -> np.ndarray:
    year, rest = np.divmod(digits, 10 ** len(layout))
    if layout == "ddd":
        if rest.min() < 1 or rest.max() > 366:
            raise ValueError("a day is out of range")
        return from_parts(year, 1, 1, (rest - 1) * DAY, calendar)
    padded = rest * 10 ** (len("mmddhhmmss") - len(layout))
    month, day, hour, minute, second = (padded // 100**place % 100 for place in (4, 3, 2, 1, 0))
    if hour.max() > 24 or minute.max() > 59 or second.max() > 59:
        raise ValueError("a time is out of range")
    within_day = np.rint(fraction * DAY) if layout == "mmdd" else 0
    return from_parts(year, month, day, 3600 * hour + 60 * minute + second + within_day, calendar)


def as_text(values: np.ndarray) -> list[str]:
    decoded = (v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values)
    return [text.strip(" \0\t\r\n\ufeff") for text in decoded]


def from_text(text: list[str], name: str, calendar: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Local dates, and their offsets from UTC in seconds. ValueError if they are no dates."""
    no_offsets = np.zeros(len(text))
    if all(word.isdigit() and len(word) in LAYOUTS for word in text):
        layout = LAYOUTS[len(text[0])]
        return _read_digits(
            np.array(text).astype(np.int64), no_offsets, layout, calendar
        ), no_offsets
    if all(YEAR_LAST.fullmatch(word) for word in text):
        text = _year_first(text, name)
    matches = [YEAR_FIRST.fullmatch(word) for word in text]
    if not all(matches):
        form = "mixed" if all(SPELT_OUT.match(word) for word in text) else "ISO8601"
        return pd.to_datetime(text, format=form, utc=True).tz_localize(None).values, no_offsets
    parts = np.array([match.groups("0") for match in matches if match])
    year, only_month, month, day, hour, minute, second = parts[:, :7].astype(float).T
    if hour.max() > 24 or minute.max() > 59 or second.max() >= 61:
        raise ValueError("a time is out of range")
    seconds = 3600 * hour + 60 * minute + second
    offsets = np.where(parts[:, 7] == "-", -1, 1) * (parts[:, 8:].astype(float) @ [3600, 60])
    return from_parts(year, month + only_month, day, seconds, calendar), offsets


class AmbiguousDates(ValueError):
    """Day and month cannot be told apart."""


def _year_first(text: list[str], name: str) -> list[str]:
    parts = [match.groups() for word in text if (match := YEAR_LAST.fullmatch(word))]
    first, second = (max(int(part[place]) for part in parts) for place in (0, 1))
    if max(first, second) <= 12 and (unclear := [p for p in parts if int(p[0]) != int(p[1])]):
        raise AmbiguousDates(
            f"{name!r} holds dates such as {'/'.join(unclear[0][:3])}, whose day may come first or "
            "second. Convert them with pandas.to_datetime(..., dayfirst=True) or dayfirst=False."
        )
    order = "{2}-{1}-{0}{3}" if first > 12 else "{2}-{0}-{1}{3}"
    return [order.format(*part) for part in parts]
