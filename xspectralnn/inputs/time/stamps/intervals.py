"""Means that are stamped at the end of their interval, such as January's on 1 February.

Such stamps are moved back to the middle. The attribute ``MOVED`` says by how many seconds; it is
0 where bounds showed that there is no need. Stamps whose bounds are lost keep ``bounds``. For
stamps that stay, ``SPAN`` holds the ends of the interval in seconds after the stamp, if known.
"""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from ....messages import Advice, warn
from ...values.plain import attribute
from ..calendars import DAY, YEAR_DAYS, calendar_of, is_dates, later, seconds_since
from .decoding import TO_LOCAL, decode_stamps

MOVED = "seconds_moved_back"
MIDDLE = "seconds_after_interval_middle"  # on the labels of outputs, which have no bounds
SPAN = "seconds_spanned"
GFDL_EDGES = ("average_T1", "average_T2")
NEAR = 0.1  # of an interval: months differ in length by this much


def centred(data: xr.Dataset, stamps: xr.DataArray) -> xr.DataArray:
    """The decoded stamps of ``data``, moved back if its bounds put them at the end."""
    if not is_dates(stamps) or MOVED in stamps.attrs:
        return stamps
    if MIDDLE in stamps.attrs:
        return moved_back(stamps, stamps.attrs[MIDDLE])
    named = attribute(data[stamps.name], "bounds") if stamps.name in data.variables else ""
    methods = " ".join(attribute(v, "cell_methods") for v in data.data_vars.values())
    if snapshots := set(re.findall(r"time\w*: *(\w+)", methods)) == {"point"}:
        stamps = stamps.assign_attrs({SPAN: [0.0, 0.0]})
    if (edges := edges_of(data, stamps)) is None:
        return stamps.assign_attrs(bounds=named) if named else stamps
    own = seconds_since(stamps.values, stamps.values[0])
    # Totals that share a start are read as what each step adds.
    order = edges[:, 1].argsort()
    if (shared := (np.diff(edges[order, 0]) == 0) & (np.diff(edges[order, 1]) > 0)).any():
        stamps, own = stamps.copy(data=later(stamps.values[0], edges[:, 1])), edges[:, 1]
    edges[order[1:][shared], 0] = edges[order[:-1][shared], 1]
    width, apart = np.median(np.ptp(edges, axis=1)), np.diff(np.unique(own))
    at_end = np.median(abs(own - edges.max(1))) < 1e-3 * width
    # Running means are longer than a step.
    one_step = not apart.size or width <= (1 + NEAR) * np.median(apart)
    if snapshots or not one_step:
        return moved_back(stamps, 0)
    if at_end:
        return moved_back(stamps, width / 2)
    span = np.median(edges - own[:, None], 0)
    return moved_back(stamps, 0).assign_attrs({SPAN: span.tolist()})


def edges_of(data: xr.Dataset, stamps: xr.DataArray) -> np.ndarray | None:
    """The sorted bounds ``(steps, 2)`` after the first stamp, in seconds if it is a time."""
    if stamps.name not in data.variables:
        return None
    named = attribute(data[stamps.name], "bounds")
    usual = [f"{stamps.name}_{suffix}" for suffix in ("bnds", "bounds", "bound")]
    usual += [attribute(data[stamps.name], "climatology")]
    found = [data[name] for name in (named, *usual) if name in data.variables]
    if not found and all(name in data.variables for name in GFDL_EDGES):
        found = [xr.concat([data[name] for name in GFDL_EDGES], "edge").rename(GFDL_EDGES[0])]
    if not found or stamps.dims[0] not in found[0].dims:
        return None
    bounds = found[0].transpose(stamps.dims[0], ...)
    # Concatenating members gives the bounds their dimension too.
    fields = {d for n, v in data.data_vars.items() if n != bounds.name for d in v.dims}
    bounds = bounds.isel({d: 0 for d in bounds.dims[1:] if d in fields and bounds.ndim > 2})
    if bounds.shape[1:] != (2,):
        return None
    if not is_dates(stamps):
        if bounds.dtype.kind == stamps.dtype.kind == "m":
            return np.sort(seconds_since(bounds.values, stamps.values[0]))
        plain = {bounds.dtype.kind, stamps.dtype.kind} <= set("iuf")
        return np.sort(bounds.values - float(stamps.values[0])) if plain else None
    inherited = {key: attribute(data[stamps.name], key) for key in ("units", "calendar")}
    flat = xr.DataArray(bounds.values.ravel(), name=bounds.name, attrs=inherited)
    if " since " in str(bounds.attrs.get("units")):
        flat.attrs["units"] = bounds.attrs["units"]
    try:
        decoded = decode_stamps(flat)
        if not is_dates(decoded):
            return None
        return np.sort(seconds_since(decoded.values, stamps.values[0]).reshape(-1, 2))
    except (ValueError, TypeError):  # unwritten, or in another calendar
        return None


def moved_back(stamps: xr.DataArray, seconds: float) -> xr.DataArray:
    moved = stamps.copy(data=later(stamps.values, np.array(-seconds))) if seconds else stamps.copy()
    moved.attrs = {k: v for k, v in stamps.attrs.items() if k != "bounds"} | {MOVED: float(seconds)}
    return moved


def at_midnight(stamps: xr.DataArray) -> bool:
    return not _keys(stamps, with_date=False).any()


def _usual_step(stamps: xr.DataArray) -> float:
    return float(np.median(np.diff(np.sort(seconds_since(stamps.values, stamps.values[0])))))


def _starts_of_days_or_months(stamps: xr.DataArray) -> bool:
    if stamps.size < 2 or not at_midnight(stamps):
        return False
    return bool(_usual_step(stamps) == DAY or (stamps.dt.day == 1).all())


def _months_at_the_ends(stamps: xr.DataArray) -> tuple[int, int]:
    month = stamps.dt.month.values
    return int(month[stamps.values.argmin()]), int(month[stamps.values.argmax()])


def warn_of_lost_bounds(stamps: xr.DataArray | None, what: str) -> None:
    """Without their bounds, the ends of intervals look like the starts of the next."""
    if stamps is None or "bounds" not in stamps.attrs or not _starts_of_days_or_months(stamps):
        return
    first, last = _months_at_the_ends(stamps)
    a_month_late = (stamps.dt.day == 1).all() and first != last and (first == 2 or last == 1)
    mid_year = len(np.unique(stamps.dt.month)) == 1 and first != 1 and (stamps.dt.day == 1).all()
    if a_month_late or (calendar_of(stamps) in YEAR_DAYS and not mid_year):
        warn(
            Advice(
                f"{what} lacks its time bounds {stamps.attrs['bounds']!r}, so each stamp is read "
                "as the start of its interval. If it is the end, as in CESM's means,",
                "pass the Dataset that holds the bounds.",
                "pass files that hold the bounds.",
            )
        )


def settled(stamps: xr.DataArray | None) -> xr.DataArray | None:
    """A fit's own stamps. Where they never had bounds, they mean what they say."""
    if stamps is None or not is_dates(stamps):
        return stamps
    stamps = stamps.copy()
    stamps.attrs.pop(TO_LOCAL, None)
    return stamps if {MOVED, "bounds"} & set(stamps.attrs) else moved_back(stamps, 0)


def in_convention_of(own: xr.DataArray, other: xr.DataArray, what: str) -> xr.DataArray:
    """Other dates, moved back like the fitted ones if they too mark the ends of intervals."""
    if TO_LOCAL in other.attrs and not {MOVED, "bounds"} & set(own.attrs):
        # Only a version-1 file has neither mark. It read every zone in UTC.
        other = other.copy(data=other.values - other.attrs[TO_LOCAL].astype("timedelta64[s]"))
        del other.attrs[TO_LOCAL]
    if MOVED in other.attrs:
        labels = moved_back(other, -other.attrs[MOVED])
        # A fit that did not see its bounds took the same labels as they stand.
        unaware = MOVED not in own.attrs and _alike(own, labels)
        return moved_back(labels, 0) if unaware else other
    if seconds := own.attrs.get(MOVED, 0):
        return moved_back(other, seconds * _marks_ends(moved_back(own, -seconds), other, what))
    if not _starts_of_days_or_months(own):
        warn_of_lost_bounds(other, what)
    return moved_back(other, 0)


def _keys(stamps: xr.DataArray, with_date: bool = True) -> np.ndarray:
    """One number for each stamp, which compares across calendars."""
    fields = ("year", "month", "day")[: 3 * with_date] + ("hour", "minute", "second")
    key = np.zeros(stamps.size, np.int64)
    for name in fields:
        key = 100 * key + getattr(stamps.dt, name).values
    return key


def _alike(own: xr.DataArray, other: xr.DataArray) -> bool:
    """Whether the other stamps have our step and times of day, and are on the 1st if ours are."""
    if min(own.size, other.size) > 1 and _usual_step(other) < (1 - 2 * NEAR) * _usual_step(own):
        return False
    if (own.dt.day == 1).all() and (other.dt.day != 1).any():
        return False
    return bool(np.isin(_keys(other, with_date=False), _keys(own, with_date=False)).all())


def _marks_ends(ends: xr.DataArray, other: xr.DataArray, what: str) -> bool:
    monthly = bool((ends.dt.day == 1).all())
    if not _alike(ends, other):
        return False
    if not at_midnight(ends):  # only at midnight is there a custom of stamping the start
        return True
    within, from_a_model = np.isin(_keys(other), _keys(ends)).all(), "bounds" in other.attrs
    if within and (from_a_model or other.size == ends.size):
        return True
    if not within and (not from_a_model or (monthly and _months_at_the_ends(other) == (1, 12))):
        return False
    if not (monthly and _months_at_the_ends(other) == (2, 1)):
        warn(
            f"{what} is stamped like the fitted field, so each stamp is read as the end of its "
            "interval. If it is the start, move the stamps to the middle first."
        )
    return True
