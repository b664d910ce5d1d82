"""The flags that choose which part of the input is fitted."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..inputs.space import geography, spacing
from ..inputs.time.calendars import is_dates
from ..inputs.time.stamps.axis import find_time

CLOCK_TIME = r"[T ]\d\d(?::\d\d(?!\d|-)){0,2}"  # its colons do not part the ends of a range


def select(data: xr.Dataset, selections: Sequence[tuple[str, str]]) -> xr.Dataset:
    """Each selection is ``VALUE``, ``LOW:HIGH`` with both ends included, or ``A,B,C``."""
    for name, text in selections:
        name = name if name in data.variables or name in data.dims else _usual(data, name)
        if name not in data.dims and (name not in data.variables or data[name].ndim != 1):
            usable = dict.fromkeys(
                [*data.dims, *(n for n, c in data.coords.items() if c.ndim == 1)]
            )
            raise ValueError(f"--sel names {name!r}; choose from {', '.join(map(str, usable))}.")
        labels = _labels(data, name)
        try:
            found = _positions(labels, text)
        except (KeyError, ValueError, TypeError):
            found = np.zeros(0, int)
        if not found.size:
            raise ValueError(
                f"--sel {name}={text} selects nothing; {name} runs from {labels.values[0]} to "
                f"{labels.values[-1]}. Pass one of its values, A,B,C or LOW:HIGH."
            )
        single = found.size == 1 and ":" not in text
        run = slice(found[0], found[-1] + 1) if (np.diff(found) == 1).all() else found
        data = data.isel({labels.dims[0]: found[0] if single else run})
    return data


def _usual(data: xr.Dataset, name: str) -> str:
    """The file's own name for time, level, lat or lon, if just one coordinate is that."""
    if name == "time":
        with contextlib.suppress(ValueError):
            return find_time(data, None)[0]
    tests = {
        "lat": geography.is_latitude,
        "lon": geography.is_longitude,
        "level": lambda c: "positive" in c.attrs or c.attrs.get("axis") == "Z",
    }
    test = tests.get({"latitude": "lat", "longitude": "lon"}.get(name, name))
    found = [str(n) for n, c in data.coords.items() if test and c.ndim == 1 and test(c)]
    return found[0] if len(found) == 1 else name


def _labels(data: xr.Dataset, name: str) -> xr.DataArray:
    """Time is selected by the dates that the fit will read, however they are written."""
    try:
        dim, stamps = find_time(data, None)
    except ValueError:
        return data[name]
    is_time = stamps is not None and is_dates(stamps) and name in (dim, stamps.name)
    return stamps if is_time and stamps is not None else data[name]


def _positions(labels: xr.DataArray, text: str) -> np.ndarray:
    guarded = re.sub(CLOCK_TIME, lambda match: match[0].replace(":", "\0"), text)
    ends = [end.replace("\0", ":") or None for end in guarded.split(":")]
    if len(ends) == 2:
        return _between(labels, *ends)
    return np.unique(np.concatenate([_between(labels, one, one) for one in text.split(",")]))


def _between(labels: xr.DataArray, first: str | None, last: str | None) -> np.ndarray:
    values = labels.values
    if is_dates(labels) or values.dtype.kind not in "iuf":
        values = values.astype(str) if values.dtype.kind == "S" else values
        numbered = xr.DataArray(np.arange(len(values)), {"label": values}).sortby("label")
        found = np.sort(numbered.sel(label=slice(first, last)).values)
    else:
        found = _numbers_between(labels, float(first or "-inf"), float(last or "inf"))
    if not found.size:  # one wrong value in a list must not pass unnoticed
        raise KeyError(first)
    return found


def _numbers_between(labels: xr.DataArray, low: float, high: float) -> np.ndarray:
    values = labels.values.astype(float)
    rounded = labels.dtype.kind == "f" and not spacing.is_identifier(labels)
    slack = 1e-6 * abs(values) if rounded else 0  # 0.1 must find a float32 0.1
    if geography.is_longitude(labels) and np.isfinite([low, high]).all():
        turn = 360 * geography.per_degree(labels)
        if abs(high - low) >= turn:
            return np.arange(len(values))
        east = (values - low + slack) % turn  # eastward from low to high, in either convention
        inside = np.flatnonzero(east <= (high - low) % turn + 2 * slack)
        return inside[east[inside].argsort(kind="stable")]
    low, high = sorted((low, high))
    return np.flatnonzero((values >= low - slack) & (values <= high + slack))


def without_duplicates(data: xr.Dataset) -> xr.Dataset:
    """The first of the steps that share a stamp, as where files overlap."""
    dim, stamps = find_time(data, None)
    if stamps is None:
        return data
    return data.isel({dim: np.sort(np.unique(stamps.values, return_index=True)[1])})


def mask(data: xr.Dataset, codes: Sequence[float]) -> xr.Dataset:
    """NaN in place of these values, in every numeric variable that is no coordinate."""

    def without_codes(variable: Any) -> Any:
        if variable.dtype.kind not in "iuf":
            return variable
        masked = variable
        for code in codes:  # messages print seven digits
            low, high = sorted(np.float64(code) * (1 + np.array([-1e-6, 1e-6])))
            masked = masked.where((variable < low) | (variable > high))
        masked.encoding = variable.encoding
        return masked

    return data.assign({n: without_codes(v.variable) for n, v in data.items()}) if codes else data
