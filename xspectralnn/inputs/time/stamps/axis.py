"""Which dimension is time, and which coordinate holds its stamps."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from typing import Any

import cf_xarray  # noqa: F401  (registers .cf)
import numpy as np
import xarray as xr

from ..calendars import is_dates, later
from . import intervals, written_dates
from .counts import Count
from .decoding import decode_stamps, has_origin

TIME_NAMES = ("time", "valid_time", "t", "times", "date", "year", "years")
# Names that mean time where nothing else does.
LOOSE_NAMES = re.compile(
    r"(\w+_|x|n|mc|date)?(times?|dates?)(_\w+|stamps?|steps?|str)?|tsteps?|yyyy\w+|days?|months?",
    re.I,
)
# Columns that date the steps themselves, unlike onset_date or date_written.
STAMP_NAMES = re.compile(
    r"(valid_?|obs_?|date_?|x|mc)?(time|date)s?(_?(stamps?|str(ing)?|iso|utc)|_(start|end)\w*)?|ymd",
    re.I,
)
OTHER_DATES = re.compile("writ|creat|process|modif|base|ref|init|simulation|onset|_of_", re.I)
# Columns that give the time of day beside a date, in these many seconds.
TIMES_OF_DAY = {"datesec": 1, "mcsec": 1, "hour": 3600, "minute": 60, "second": 1}


class NoTimeAxis(ValueError):
    """Nothing in the data looks like time."""


def _holds_dates(stamps: xr.DataArray) -> bool:
    return is_dates(stamps) or has_origin(stamps)


def _holds_ages(column: xr.DataArray) -> bool:
    """A data variable such as a tracer's age dates nothing, unless it is before present."""
    named = column.name in column.coords or str(column.attrs.get("units")).endswith("BP")
    return named and column.dtype.kind in "iuf" and Count.of(column).is_age


def find_time(data: xr.Dataset, dim: Any, variables: Any = None) -> tuple[str, xr.DataArray | None]:
    """The time dimension, and its stamps if any. Of several, that of ``variables``."""
    along = {name: data[name] for name, v in data.variables.items() if v.ndim == 1}
    if dim is None:
        named = [name for name in np.ravel(variables).tolist() if isinstance(name, str)]
        own = {d for name in named if name in data.variables for d in data[name].dims}
        dim = _guess_dimension(data, along, own)
    elif not isinstance(dim, str):
        raise TypeError(f"dim must be the name of the time dimension, not {dim!r}.")
    elif dim not in data.dims:
        if dim not in along:
            raise ValueError(f"dim={dim!r} is not one of the dimensions {tuple(data.dims)}.")
        return str(along[dim].dims[0]), intervals.centred(data, decode_stamps(along[dim]))
    stamps = _choose_stamps({n: v for n, v in along.items() if v.dims == (dim,)}, dim)
    return dim, None if stamps is None else intervals.centred(data, stamps)


def _choose_stamps(columns: dict[Any, xr.DataArray], dim: str) -> xr.DataArray | None:
    def rank(v: xr.DataArray) -> tuple[bool, ...]:
        named = str(v.name).lower() in TIME_NAMES or v.attrs.get("standard_name") == "time"
        named = named or _holds_ages(v)
        # A forecast's values belong to the time that it is valid for, not to its start.
        valid = v.name == "valid_time" and is_dates(v) and _distinct(v)
        return _holds_dates(v), valid, v.name == dim and _holds_dates(v), named, v.name == dim

    best = max(columns.values(), key=rank, default=None)
    best = best if best is not None and any(rank(best)) else None
    if best is not None and _holds_dates(best) and is_dates(decoded := decode_stamps(best)):
        return decoded
    measured = best is not None and (best.dtype.kind == "m" or "units" in best.attrs)
    if best is None or has_origin(best) or not measured:
        for dates in _written_dates(columns, dim):
            if _distinct(dates):
                return dates
    return None if best is None else decode_stamps(best)


def _distinct(stamps: xr.DataArray) -> bool:
    return len(np.unique(stamps.values)) == stamps.size


def _written_dates(columns: dict[Any, xr.DataArray], dim: str) -> Iterator[xr.DataArray]:
    """Each way of reading dates from these columns, the likeliest first."""
    numeric = {str(n).lower(): v for n, v in columns.items() if v.dtype.kind in "iuf"}
    seconds = sum(numeric[n].values * float(s) for n, s in TIMES_OF_DAY.items() if n in numeric)
    named = [name for name, column in columns.items() if _may_date_steps(column, dim in columns)]
    # MPAS gives the start and the end of each mean.
    for name in sorted(
        {dim, *named} & set(columns), key=lambda n: (n != dim, "end" in str(n), str(n))
    ):
        with contextlib.suppress(ValueError):
            if is_dates(dates := decode_stamps(columns[name])):
                yield dates
                if np.any(seconds):
                    yield dates.copy(data=later(dates.values, np.trunc(seconds)))
    if {"year", "month"} <= set(numeric):
        year, month = numeric["year"].values, numeric["month"].values
        day = numeric["day"].values if "day" in numeric else 1
        with contextlib.suppress(ValueError):
            values = written_dates.from_parts(year, month, day, seconds, None)
            yield xr.DataArray(values, dims=dim, name="date")


def _may_date_steps(column: xr.DataArray, labelled: bool) -> bool:
    """Text under any other name serves only where the steps have no labels of their own."""
    name = str(column.name)
    if STAMP_NAMES.fullmatch(name):
        return True
    declared = written_dates.declared_layout(f"{name} {column.attrs.get('units', '')}")
    return not OTHER_DATES.search(name) and bool(
        declared or (not labelled and _is_dated_text(column))
    )


def _is_dated_text(column: xr.DataArray) -> bool:
    if column.dtype.kind not in "OUS" or not column.size:
        return False
    return bool(written_dates.YEAR_FIRST.fullmatch(written_dates.as_text(column[:1].values)[0]))


def _guess_dimension(data: xr.Dataset, along: dict[Any, xr.DataArray], preferred: set[Any]) -> str:
    marked = {*data.cf.axes.get("T", ()), *data.cf.coordinates.get("time", ())}

    def candidates() -> Iterator[set[Any]]:
        yield {v.dims[0] for v in along.values() if v.attrs.get("standard_name") == "time"}
        yield {v.dims[0] for name, v in along.items() if name in marked or _holds_dates(v)}
        named = {v.dims[0] for name, v in along.items() if str(name).lower() in TIME_NAMES}
        yield named | {d for d in data.dims if str(d).lower() in TIME_NAMES}
        yield {v.dims[0] for v in along.values() if v.dtype.kind == "m" or _holds_ages(v)}
        yield {v.dims[0] for v in along.values() if _is_dated_text(v)}
        yield {d for d in data.dims if LOOSE_NAMES.fullmatch(str(d))}
        yield {v.dims[0] for name, v in along.items() if LOOSE_NAMES.fullmatch(str(name))}
        yield {d for d in data.dims if d in ("step", "period")}

    for found in candidates():
        found = {d for d in found if data.sizes[d] != 1} or found
        found = found & preferred or found
        if len(found) == 1:
            return str(found.pop())
        if found:
            raise ValueError(
                f"Each of {sorted(map(str, found))} could be time; name one with dim=."
            )
    raise NoTimeAxis(f"No time axis was found among {tuple(data.dims)}; name it with dim=.")
