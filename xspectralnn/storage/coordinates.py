"""The user's coordinates as plain arrays, so that they come back exactly from Zarr and NetCDF."""

from __future__ import annotations

import contextlib
import datetime
import re
import zoneinfo
from collections.abc import Iterator
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from ..inputs.time.calendars import is_zoned

EPOCH = "microseconds since 2000-01-01"


def _plain(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if isinstance(value, str | int | float | bool) else str(value)


def _in_zones(stamps: pd.DatetimeIndex, *written: str) -> Iterator[tuple[str, pd.DatetimeIndex]]:
    """The stamps in each of these zones that this system has. dateutil names a zone by its file."""
    for text in written:
        name = re.sub(r"^tzfile\('(.*zoneinfo/)?(.*)'\)$", r"\2", text)
        with contextlib.suppress(KeyError, ValueError, OSError):
            yield name, stamps.tz_convert(name)


def _zone_name(stamps: pd.DatetimeIndex) -> str:
    """A name that gives the same local times: the zone's own, a fixed offset, or another zone's."""
    local = stamps.tz_localize(None)
    names = [str(stamps.tz), str(datetime.timezone(local[0] - stamps.tz_convert(None)[0]))]
    zones = _in_zones(stamps, *names, *sorted(zoneinfo.available_timezones()))
    return next((name for name, same in zones if same.tz_localize(None).equals(local)), "UTC")


def encode(variable: xr.Variable) -> tuple[np.ndarray, dict[str, Any]]:
    """A numeric array, and what turns it back into ``variable``."""
    zoned = pd.DatetimeIndex(variable.to_index()) if is_zoned(variable) else None
    values = np.asarray(variable.values if zoned is None else zoned.tz_convert(None))
    about = {
        "dims": list(map(str, variable.dims)),
        "attrs": {str(k): _plain(v) for k, v in variable.attrs.items()},
    }
    if zoned is not None:
        about["time_zone"] = _zone_name(zoned)
    if values.dtype.kind in "mM":
        return values.view(np.int64), about | {"type": str(values.dtype)}
    if values.dtype.kind in "iufb":
        return values.astype(values.dtype.newbyteorder("=")), about | {"type": "number"}
    if isinstance(first := values.flat[0], cftime.datetime):
        calendar: dict[str, Any] = {
            "calendar": first.calendar,
            "has_year_zero": first.has_year_zero,
        }
        return np.asarray(cftime.date2num(values, EPOCH, **calendar), np.int64), about | {
            "type": "cftime",
            **calendar,
        }
    text = (
        np.strings.decode(values, "utf-8", "replace")
        if values.dtype.kind == "S"
        else values.astype(object).astype(str)
    )
    labels, codes = np.unique(text, return_inverse=True)
    return codes.reshape(values.shape), about | {"type": "text", "labels": labels.tolist()}


def decode(values: np.ndarray, about: dict[str, Any]) -> xr.Variable:
    if about["type"] == "cftime":
        values = cftime.num2date(
            values, EPOCH, about["calendar"], has_year_zero=about["has_year_zero"]
        )
    elif about["type"] == "text":
        values = np.array(about["labels"])[values]
    elif about["type"] != "number":
        values = values.astype(np.int64).view(about["type"])
    if "time_zone" in about:
        zoned = pd.DatetimeIndex(values, tz="UTC")
        zoned = next((stamps for _, stamps in _in_zones(zoned, about["time_zone"])), zoned)
        return xr.Variable(about["dims"], zoned, about["attrs"])
    return xr.Variable(about["dims"], values, about["attrs"])


def encode_all(coords: Any, prefix: str, arrays: dict[str, Any]) -> dict[str, Any]:
    """Put the coordinates into ``arrays``, and return their description."""
    stacked = {
        str(dim): list(index.names)
        for dim, index in coords.indexes.items()
        if isinstance(index, pd.MultiIndex) and dim in coords.dims
    }
    described = []
    for number, name in enumerate(name for name in coords if name not in stacked):
        arrays[f"{prefix}{number}"], about = encode(coords[name].variable)
        described.append({"name": str(name), **about})
    return {"coordinates": described, "stacked": stacked}


def decode_all(about: dict[str, Any], prefix: str, read: Any) -> xr.Dataset:
    coords = {
        c["name"]: decode(read(f"{prefix}{i}"), c) for i, c in enumerate(about["coordinates"])
    }
    return xr.Dataset(coords=coords).set_index(about["stacked"])
