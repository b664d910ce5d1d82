"""Directions, whose numbers jump where they pass north although they hardly change."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from ...messages import Advice, warn
from .fill_values import NothingToFit
from .plain import attribute, computable, has_unit, with_values

CUT = "cut_degrees"  # the coordinate that says where each cell's turn begins
DEGREES = re.compile(
    r"([a-z]+[ _])?(deg(ree)?s?|°)[ _.]*"
    r"(t(rue)?|n(orth)?|e(ast)?|m(ag\w*)?|(from|to|rel|(counter|anti)?clock|c?cw|true|\().*)?",
    re.I,
)
NAMED = re.compile(
    r"direction|azimuth|bearing|heading|(\b|_)(w?dir|wind_?dir|m?wd)(\b|[_\d])", re.I
)
SECTORS, AROUND_CUT = 24, 4  # so a sixth of the circle is looked at, which holds a compass point
MOST_AT_CUT = 0.02  # of the values. Directions that favour no side have 0.17 there.


def _per_degree(field: xr.DataArray) -> float | None:
    """None for what is no angle."""
    unit = attribute(field, "units").strip()
    names = [str(field.name), attribute(field, "standard_name"), attribute(field, "long_name")]
    if re.fullmatch(r"rad(ians?)?", unit, re.I):
        return np.pi / 180
    named = not has_unit(field) and NAMED.search(" ".join(names))
    certain = re.search(r"(from|to|wind|wave|current)[ _]direction$", "\n".join(names), re.I | re.M)
    return 1.0 if DEGREES.fullmatch(unit) or named or certain else None


def _survey(angles: xr.Variable, leading: list[str]) -> xr.Dataset:
    """Each cell's extremes, its values in each sector, and whether any step is over half a turn."""
    sectors = (angles // (360 // SECTORS)) % SECTORS
    counts = xr.Variable.concat([(sectors == k).sum(leading) for k in range(SECTORS)], "sector")
    jumps = abs(angles - angles.shift({leading[0]: 1})) > 180
    ends = {"low": angles.min(leading), "high": angles.max(leading)}
    return xr.Dataset({"counts": counts, "jumps": jumps.any(), **ends}).compute()


def continuous(field: xr.DataArray, leading: list[str]) -> xr.DataArray:
    """An angle with each cell's circle cut where it is emptiest. This reads the field once more."""
    if (unit := _per_degree(field)) is None:
        return field
    found, width = _survey(computable(field.variable) / unit, leading), 360 // SECTORS
    low, high = float(found.low.min()), float(found.high.max())
    if not has_unit(field) and 6 < high - low < 2 * np.pi + 1e-3:
        warn(f"{field.name!r} has no units. If it is in radians, set them to 'rad'.")
    if not high - low <= 360.001:
        if found.jumps:
            warn(
                f"{field.name!r} is a direction from {low * unit:g} to {high * unit:g}, which is "
                "over a full turn, so its jumps at north stay. Mask any codes, such as one for "
                "calm, and bring the rest within one turn."
            )
        return field
    apart = (np.arange(SECTORS) + 0.5 - np.arange(SECTORS)[:, None]) * 2 * np.pi / SECTORS
    beside = np.cos(apart) > np.cos(np.pi * AROUND_CUT / SECTORS)
    near, facing = (np.tensordot(k, found.counts.values, 1) for k in (beside * 1, np.cos(apart)))
    best = (near + facing / (2 * abs(facing).max() + 1)).argmin(0)  # of equals, the farthest
    if share := near.min(0).sum() / found.counts.values.sum():
        if not found.jumps:
            return field
        radians = "data.drop_attrs(deep=False)" + " * np.pi / 180" * (unit == 1)
        problem = Advice(
            f"{field.name!r} is a direction that goes all the way round, so that its numbers jump "
            f"by a full turn: {share:.2%} of them lie opposite the rest. Leave it out of "
            "variables=, or fit the components of its vector",
            f"in its place, such as xr.Dataset({{'sin': np.sin({radians}), "
            f"'cos': np.cos({radians})}}).",
            "in its place.",
        )
        if share > MOST_AT_CUT:
            raise NothingToFit(problem, "is a direction that goes all the way round")
        warn(problem)
    # The turn that holds a cell's lowest value, so that one that never jumps stays as it is.
    cut = width * best + 360 * ((found.low.fillna(0).variable - width * best) // 360)
    return from_cut(field, cut.astype(np.int32))


def from_cut(field: xr.DataArray, cut: xr.Variable) -> xr.DataArray:
    """The same directions, within one turn above ``cut``."""
    unit, values = _per_degree(field) or 1.0, computable(field.variable)
    values = values.astype(np.result_type(values.dtype, np.float32))
    turns = ((values / unit - cut) // 360).astype(values.dtype)
    field = with_values(field, values - 360 * unit * turns, "made continuous as a direction")
    described = {"long_name": "lowest direction of the turn that was fitted", "units": "degree"}
    return field.assign_coords({CUT: (cut.dims, cut.values, described)})
