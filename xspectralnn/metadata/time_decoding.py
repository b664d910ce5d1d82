"""Stamps in any of their written forms, as dates, durations or numbers."""

from __future__ import annotations

import datetime
import re

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from .calendars import (
    plural,
)


def decode_stamps(stamps: xr.DataArray) -> xr.DataArray:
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
