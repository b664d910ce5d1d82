"""The time axis: which coordinate it is, its step, and each stamp's place on a regular grid."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass
from typing import Any

import cf_xarray  # noqa: F401  (registers .cf)
import cftime
import numpy as np
import pandas as pd
import xarray as xr

from ..options import check_positive

DAY = 86400.0
SECONDS = {"nanoseconds": 1e-9, "microseconds": 1e-6, "milliseconds": 1e-3, "seconds": 1.0}
SECONDS |= {"minutes": 60.0, "hours": 3600.0, "days": DAY, "weeks": 7 * DAY}
SHORT_UNITS = {"ns": "nanoseconds", "us": "microseconds", "ms": "milliseconds", "s": "seconds"}
SHORT_UNITS |= {"sec": "seconds", "min": "minutes", "h": "hours", "hr": "hours", "d": "days"}
SHORT_UNITS |= {"yr": "years"}
YEAR_DAYS = {"360_day": 360, "noleap": 365, "all_leap": 366}
TIME_NAMES = ("time", "valid_time", "t", "times", "date", "year", "years")
JITTER = 0.05  # of a step: how far a stamp may lie from the regular grid


def is_dates(stamps: xr.DataArray | xr.Variable) -> bool:
    if stamps.dtype.kind == "M":
        return True
    if stamps.dtype != object or not stamps.size or stamps.ndim != 1:
        return False
    return isinstance(stamps.values[0], cftime.datetime | datetime.date | pd.Period)


def _holds_dates(stamps: xr.DataArray) -> bool:
    return is_dates(stamps) or " since " in str(stamps.attrs.get("units", ""))


def find_time(data: xr.Dataset, dim: Any) -> tuple[str, xr.DataArray | None]:
    """The time dimension, and the stamps along it if there are any."""
    along = {name: data[name] for name, v in data.variables.items() if v.ndim == 1}
    if dim is None:
        dim = _guess_dimension(data, along)
    elif not isinstance(dim, str):
        raise TypeError(f"dim must be the name of the time dimension, not {dim!r}.")
    elif dim not in data.dims:
        if dim not in along:
            raise ValueError(f"dim={dim!r} is not one of the dimensions {tuple(data.dims)}.")
        return str(along[dim].dims[0]), _decode(along[dim])
    stamps = [v for v in along.values() if v.dims == (dim,)]

    def rank(v: xr.DataArray) -> tuple[bool, ...]:
        named = str(v.name).lower() in TIME_NAMES or v.attrs.get("standard_name") == "time"
        return _holds_dates(v), v.name == dim and _holds_dates(v), named, v.name == dim

    best = max(stamps, key=rank, default=None)
    return dim, _decode(best) if best is not None and any(rank(best)) else None


def _guess_dimension(data: xr.Dataset, along: dict[Any, xr.DataArray]) -> str:
    marked = {*data.cf.axes.get("T", ()), *data.cf.coordinates.get("time", ())}
    for found in (
        {v.dims[0] for v in along.values() if v.attrs.get("standard_name") == "time"},
        {v.dims[0] for name, v in along.items() if name in marked or _holds_dates(v)},
        {d for d in data.dims if str(d).lower() in TIME_NAMES}
        | {v.dims[0] for name, v in along.items() if str(name).lower() in TIME_NAMES},
        {v.dims[0] for v in along.values() if v.dtype.kind == "m"},
    ):
        found = {d for d in found if data.sizes[d] != 1} or found
        if len(found) == 1:
            return str(found.pop())
        if found:
            raise ValueError(
                f"Each of {sorted(map(str, found))} could be time; name one with dim=."
            )
    raise ValueError(f"No time axis was found among {tuple(data.dims)}; name it with dim=.")


def _decode(stamps: xr.DataArray) -> xr.DataArray:
    """Stamps as datetime64, cftime dates, timedelta64 or numbers."""
    name, dims, attrs = stamps.name, stamps.dims, dict(stamps.attrs)
    values, units = np.asarray(stamps.values), str(attrs.get("units", ""))
    if (missing := np.flatnonzero(pd.isnull(values))).size:
        raise ValueError(f"{name!r} has no stamp at position {missing[0]}; drop that step first.")
    if values.dtype.kind in "iuf" and " since " in units:
        calendar = str(attrs.pop("calendar", "standard")).lower()
        del attrs["units"]
        try:
            values = _dates_from_numbers(values, units, calendar)
        except (ValueError, OverflowError) as error:
            raise ValueError(
                f"The units {units!r} of {name!r} cannot be decoded ({error}). Correct them, or "
                "drop the coordinate and pass step= and time_unit=."
            ) from None
    elif values.dtype.kind in "OUS" and not isinstance(values[0], cftime.datetime):
        try:
            if isinstance(values[0], pd.Period):
                values = pd.PeriodIndex(values).to_timestamp().to_numpy()
            elif isinstance(values[0], datetime.timedelta):
                values = pd.to_timedelta(values).to_numpy()
            else:
                text = values.astype(str)
                values = pd.to_datetime(text, format="ISO8601", utc=True).tz_localize(None).values
        except ValueError:
            raise ValueError(
                f"{name!r} holds labels such as {values[0]!r}, not times. Convert them with "
                "pandas.to_datetime, or drop the coordinate and pass step= and time_unit=."
            ) from None
    attrs.pop("bounds", None)
    return xr.DataArray(values, dims=dims, name=name, attrs=attrs)


def _dates_from_numbers(values: np.ndarray, units: str, calendar: str) -> np.ndarray:
    unit, origin = (part.strip() for part in units.split(" since ", 1))
    calendar = "360_day" if calendar == "360" else calendar
    if (unit := plural(unit)) in ("months", "years"):  # common in the wild, though CF warns off it
        match = re.match(r"(-?\d+)(?:-(\d+))?", origin)
        if match is None:
            raise ValueError("no origin date")
        months = np.floor(values * (12 if unit == "years" else 1) + 0.01).astype(int)
        months += 12 * int(match[1]) + int(match[2] or 1) - 1
        first = cftime.datetime(1, 1, 1, calendar=calendar)
        example = cftime.num2date(0, "days since 0001-01-01", first.calendar, has_year_zero=True)
        return np.array([example.replace(year=m // 12, month=m % 12 + 1) for m in months])
    encoded = xr.Dataset({"stamps": ("step", values, {"units": units, "calendar": calendar})})
    return xr.decode_cf(encoded)["stamps"].values


def plural(unit: str) -> str:
    """A known time unit under its plural name; any other is left as it is."""
    name = SHORT_UNITS.get(unit.lower(), unit.lower().rstrip("s") + "s")
    return name if name in (*SECONDS, "months", "years", "samples") else unit


def _calendar(stamps: xr.DataArray | None) -> str:
    return stamps.dt.calendar if stamps is not None and is_dates(stamps) else "standard"


def _unit_seconds(unit: str, stamps: xr.DataArray | None) -> float | None:
    year = YEAR_DAYS.get(_calendar(stamps), 365.25) * DAY
    return {**SECONDS, "months": year / 12, "years": year}.get(unit)


def _seconds(values: np.ndarray, origin: Any) -> np.ndarray:
    if values.dtype == object:
        return np.array([delta.total_seconds() for delta in values - origin])
    if values.dtype.kind == "M" and values.dtype == "datetime64[ns]" and len(values):
        whole = values.astype("datetime64[s]")  # nanosecond differences overflow at 292 years
        start = origin.astype("datetime64[s]")
        second = np.timedelta64(1, "s")
        return (whole - start) / second + ((values - whole) - (origin - start)) / second
    return (values - origin) / np.timedelta64(1, "s")


def _months(stamps: xr.DataArray) -> np.ndarray:
    return 12 * stamps.dt.year.values.astype(np.int64) + stamps.dt.month.values


@dataclass(frozen=True, eq=False)
class Timeline:
    """Where each step of the source lies on a regular grid of *slots*.

    ``clock`` says what is evenly spaced: ``"months"``, ``"seconds"``, ``"numbers"``, or only the
    ``"order"`` of the steps. ``stride`` is one slot on that clock.
    """

    dim: str
    stamps: xr.DataArray | None
    slots: np.ndarray
    clock: str
    stride: float
    step: float
    unit: str

    @property
    def length(self) -> int:
        return int(self.slots.max()) + 1

    def positions(self, stamps: xr.DataArray | None, size: int, what: str) -> np.ndarray:
        """The slots of other stamps, which may lie outside the record; NaN between slots."""
        if self.stamps is None:
            return np.arange(size, dtype=float)
        own = self.stamps
        kinds = [
            s is not None and ("M" if is_dates(s) else s.dtype.kind == "m") for s in (own, stamps)
        ]
        if stamps is None or kinds[0] != kinds[1]:
            raise ValueError(
                f"{what} needs time labels of the same kind as the fitted {own.name!r}, such as "
                f"{own.values[0]}. Assign them with assign_coords."
            )
        first = int(self.slots.argmin())
        if self.clock == "order":
            found = pd.Index(own.values).get_indexer(pd.Index(stamps.values))
            return np.where(found >= 0, self.slots[found], np.nan)
        if self.clock == "months":
            ticks = (_months(stamps) - _months(own)[first]).astype(float)
            if self.stride == 12:  # a year's value may be stamped anywhere within it
                ticks = 12.0 * (stamps.dt.year.values - own.dt.year.values[first])
        elif self.clock == "numbers":
            ticks = stamps.values.astype(float) - float(own.values[first])
        else:
            ticks = self._seconds_from_start(stamps)
        slots = ticks / self.stride
        return np.where(abs(slots - np.rint(slots)) <= 2 * JITTER, np.rint(slots), np.nan)

    def _seconds_from_start(self, stamps: xr.DataArray) -> np.ndarray:
        assert self.stamps is not None
        own, ticks = self.stamps, np.full(stamps.size, np.nan)
        kept = np.arange(stamps.size)
        if is_dates(own):
            if (_calendar(own), own.dtype == object) != (_calendar(stamps), stamps.dtype == object):
                labelled = xr.DataArray(kept, coords={"time": stamps.values}).convert_calendar(
                    _calendar(own), align_on="date", use_cftime=own.dtype == object
                )
                kept, stamps = labelled.values, labelled["time"]
            if self.stride % DAY == 0:  # a day's value may be stamped at any hour
                own, stamps = own.dt.floor("D"), stamps.dt.floor("D")
        ticks[kept] = _seconds(stamps.values, own.values[self.slots.argmin()])
        return ticks


def read_timeline(
    dim: str, stamps: xr.DataArray | None, size: int, step: Any, time_unit: str | None
) -> Timeline:
    if time_unit is not None and not isinstance(time_unit, str):
        raise TypeError(f"time_unit must be a name such as 'days', not {time_unit!r}.")
    clock, stride, slots = "order", 1.0, np.arange(size)
    length, unit = 1.0, "samples"
    if stamps is not None:
        clock, ticks = _read_clock(stamps)
        stride, regular = _regular_slots(stamps, ticks, lenient=step is not None)
        length, unit = _natural_step(stamps, clock, stride)
        clock, slots = (
            (clock, regular) if regular is not None else ("order", ticks.argsort().argsort())
        )
    if isinstance(step, datetime.timedelta | np.timedelta64):
        seconds = check_positive("step", pd.Timedelta(step).total_seconds())
        (length, unit), step = _natural_step(stamps, "seconds", seconds), None
    wanted = unit if time_unit is None else plural(time_unit)
    if step is not None:
        length = check_positive("step", step)
    elif wanted != unit and (known := _unit_seconds(unit, stamps)) is not None:
        if (target := _unit_seconds(wanted, stamps)) is None:
            raise ValueError(
                f"A step in {unit} cannot be converted to time_unit={time_unit!r}. Choose from "
                f"{', '.join([*SECONDS, 'months', 'years'])}, or pass step= as well."
            )
        length *= known / target
    return Timeline(dim, stamps, slots, clock, stride, length, wanted)


def _read_clock(stamps: xr.DataArray) -> tuple[str, np.ndarray]:
    values = stamps.values
    if values.dtype.kind in "iuf":
        return "numbers", (values - values.min()).astype(float)
    if values.dtype.kind not in "mMO":
        raise TypeError(f"{stamps.name!r} has type {values.dtype}, which is not a time; drop it.")
    seconds = _seconds(values, values.min())
    apart = np.diff(np.unique(seconds))
    if is_dates(stamps) and apart.size and np.median(apart) >= 28 * DAY:
        day, months = stamps.dt.day.values, _months(stamps)
        same_place = np.ptp(day) <= 4 or np.ptp(stamps.dt.days_in_month.values - day) <= 1
        fixed_days = np.ptp(apart) == 0 and np.ptp(day) > 1
        if same_place and not fixed_days:
            return "months", (months - months.min()).astype(float)
    return "seconds", seconds


def _regular_slots(
    stamps: xr.DataArray, ticks: np.ndarray, lenient: bool
) -> tuple[float, np.ndarray | None]:
    """The stride and the slots; no slots if the stamps are irregular and that is allowed."""
    order = ticks.argsort(kind="stable")
    ticks, apart = ticks[order], np.diff(ticks[order])
    if (repeated := np.flatnonzero(apart == 0)).size:
        raise ValueError(
            f"{stamps.name!r} has a duplicated stamp, first at "
            f"{stamps.values[order[repeated[0] + 1]]}. Drop repeats with drop_duplicates, or put "
            "separate runs on a dimension of their own and pass ensemble_dim=."
        )
    stride = float(np.sort(apart)[(len(apart) - 1) // 2])
    rounding = 2 * float(np.spacing(abs(stamps.values).max())) if stamps.dtype.kind == "f" else 0
    slack = min(JITTER + rounding / stride, 0.3)
    if np.ptp(single := apart[abs(apart / stride - 1) <= 2 * slack]) > 0:
        stride = float(single.mean())
    jumps = np.rint(apart / stride)
    slots = np.concatenate([[0], jumps.cumsum()])
    bad = (jumps == 0) | (abs(apart / stride - jumps) > 2 * slack)
    if not bad.any():
        if not np.array_equal(slots * stride, ticks):
            stride = float(ticks[-1] / slots[-1])
        bad = abs(ticks / stride - slots)[1:] > 4 * slack  # small errors that add up
    if bad.any():
        if lenient:
            return stride, None
        raise ValueError(
            f"{stamps.name!r} is irregularly sampled, first at "
            f"{stamps.values[order[bad.argmax() + 1]]}. Resample to a regular step, or pass step= "
            "to treat the stamps as evenly spaced."
        )
    if slots[-1] > 20 * len(slots):
        raise ValueError(
            f"Over 95% of {stamps.name!r} is gaps; the longest ends at "
            f"{stamps.values[order[jumps.argmax() + 1]]}. Select one stretch, or put the stretches "
            "on a dimension of their own and pass ensemble_dim=."
        )
    return stride, slots.astype(np.int64)[order.argsort()]


def _natural_step(stamps: xr.DataArray | None, clock: str, stride: float) -> tuple[float, str]:
    if clock == "months":
        return stride / 12, "years"
    if clock == "seconds":
        unit = "years" if stride >= 28 * DAY else "days" if stride >= 60 else "seconds"
        return stride / float(_unit_seconds(unit, stamps) or 1), unit
    assert stamps is not None
    if unit := str(stamps.attrs.get("units", "")).strip():
        return stride, plural(unit)
    calendar_years = stamps.values.min() >= 1600 and stamps.values.max() <= 2400
    if calendar_years or "year" in str(stamps.name).lower():
        return stride, "years"
    return stride, "samples" if stride == 1 else "time units"
