"""What titles call a variable, a reference and a plane."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ...inputs.space import geography
from ...inputs.space.grid import Grid
from .drawing import unit_text

LONGEST_NAME = 30  # a longer long_name is a description


def name_of(array: xr.DataArray) -> str:
    short, full = str(array.name), str(array.attrs.get("long_name", array.name))
    if len(full) > LONGEST_NAME:
        return short
    return full if short.lower() in full.lower().split() else f"{full} ({short})"


def percent(share: float) -> str:
    if 0 < share < 0.001:
        return "< 0.1%"
    return f"{100 * share:.{int(not 0.01 < share < 0.995)}f}%"


def angle_text(radians: float, _: Any = None) -> str:
    """A multiple of a right angle."""
    halves = round(2 * radians / np.pi)
    count = abs(halves if halves % 2 else halves // 2)
    sign = "\N{MINUS SIGN}" * (halves < 0)
    return f"{sign}{count if count > 1 else ''}π{'/2' * (halves % 2)}" if halves else "0"


def latitude_text(degrees: float, _: Any = None) -> str:
    degrees = round(degrees, 4)
    return f"{abs(degrees):g}°{'N' if degrees > 0 else 'S' if degrees < 0 else ''}"


def longitude_text(degrees: float, _: Any = None) -> str:
    east = round((degrees + 180) % 360 - 180, 4)
    return f"{abs(east):g}°{'' if east in (0, -180) else 'E' if east > 0 else 'W'}"


def place_text(coordinate: xr.DataArray) -> str:
    """One value of a coordinate."""
    if geography.is_latitude(coordinate):
        return latitude_text(round(float(geography.degrees(coordinate)), 2))
    if geography.is_longitude(coordinate):
        return longitude_text(round(float(geography.degrees(coordinate)), 2))
    if coordinate.dtype.kind not in "iuf":
        return str(coordinate.values)
    return f"{coordinate.name} = {coordinate.item():g} {unit_text(coordinate)}".strip()


def plane_text(values: xr.DataArray, plane: Mapping[Any, int]) -> list[str]:
    return [place_text(values[dim][i]) for dim, i in plane.items() if values.sizes[dim] > 1]


def cell_text(grid: Grid, cell: int) -> str:
    """A station by its name, and any other cell by its place."""
    index = np.unravel_index(grid.cells[cell], grid.mask.shape)
    position = dict(zip(grid.mask.dims, index, strict=True))
    labelled = [d for d in grid.mask.dims if grid.mask[d].dtype.kind in "OSU"]
    named = len(labelled) == grid.mask.ndim and all(
        isinstance(grid.mask[d].values[0], str) for d in labelled
    )
    coordinates = (grid.mask[name] for name in (labelled if named else grid.placement.names))
    return ", ".join(place_text(c.isel(position, missing_dims="ignore")) for c in coordinates)
