"""Which dimension is time, and which coordinate holds its stamps."""

from __future__ import annotations

from typing import Any

import cf_xarray  # noqa: F401  (registers .cf)
import xarray as xr

from .calendars import (
    is_dates,
)
from .time_decoding import decode_stamps

TIME_NAMES = ("time", "valid_time", "t", "times", "date", "year", "years")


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
        return str(along[dim].dims[0]), decode_stamps(along[dim])
    stamps = [v for v in along.values() if v.dims == (dim,)]

    def rank(v: xr.DataArray) -> tuple[bool, ...]:
        named = str(v.name).lower() in TIME_NAMES or v.attrs.get("standard_name") == "time"
        return _holds_dates(v), v.name == dim and _holds_dates(v), named, v.name == dim

    best = max(stamps, key=rank, default=None)
    return dim, decode_stamps(best) if best is not None and any(rank(best)) else None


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
