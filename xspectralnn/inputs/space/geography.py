"""Latitude and longitude: finding them, and geometry on the sphere."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr
from cf_xarray.criteria import coordinate_criteria

from ..values.plain import as_floats

WITH_HALO = 450  # degrees of longitude
SMALLEST_FILL = 99
NAMES = {
    "latitude": r"(nav_|[xtucg]|geo)?lat(itude|cell|edge|vertex)?(_(rho|psi|[uvtm]|\d+))?",
    "longitude": r"(nav_|[xtucg]|geo)?lon(g|gitude|cell|edge|vertex)?(_(rho|psi|[uvtm]|\d+))?",
}


def _is(kind: str, coordinate: xr.DataArray) -> bool:
    if coordinate.dtype.kind not in "iuf":
        return False
    criteria, units = coordinate_criteria[kind], str(coordinate.attrs.get("units", ""))
    if units in criteria["units"] or coordinate.attrs.get("standard_name") == kind:
        return True
    angular = not units or units.lower().startswith(("deg", "rad"))
    return angular and re.fullmatch(NAMES[kind], str(coordinate.name).lower()) is not None


def is_latitude(coordinate: xr.DataArray) -> bool:
    return _is("latitude", coordinate)


def is_longitude(coordinate: xr.DataArray) -> bool:
    return _is("longitude", coordinate)


def is_position(coordinate: xr.DataArray) -> bool:
    return is_latitude(coordinate) or is_longitude(coordinate)


def find_geography(space: xr.DataArray) -> tuple[str | None, str | None]:
    """The names of latitude and longitude; rotated ones serve where the true ones are absent."""
    listed = str(space.attrs.get("coordinates", "")).split()
    found: list[str | None] = []
    for kind in NAMES:
        coords = [c for c in space.coords.values() if c.ndim]
        named = [c for c in coords if _is(kind, c)]
        named = named or [c for c in coords if c.attrs.get("standard_name") == f"grid_{kind}"]
        # Staggered grids carry several; the field's own are listed first, or are its indexes.
        named.sort(key=lambda c: (c.name not in listed, c.name not in space.dims))
        found.append(str(named[0].name) if named else None)
    latitude, longitude = found
    if latitude and np.nanmax(abs(degrees(space[latitude]))) > 90.001:
        if "units" in space[latitude].attrs:
            raise ValueError(
                f"The latitude {latitude!r} exceeds 90 degrees. Set fill values in it to NaN, or "
                "correct its units."
            )
        return None, None  # plain numbers under a geographic name
    if longitude and "units" not in space[longitude].attrs:
        # A halo reaches beyond a full turn. A mere count of points has no negative values.
        signed = any(space[name].min() < 0 for name in (latitude, longitude) if name)
        if np.ptp(space[longitude].values) > (WITH_HALO if signed and latitude else 360):
            return None, None
    return latitude, longitude


def without_fill(coordinate: xr.DataArray, sample: np.ndarray) -> xr.DataArray | None:
    """NaN for the one impossible value that a model writes where it has no position, if any.

    ``sample`` holds the coordinate's values at one step.
    """
    limit = 90.001 if is_latitude(coordinate) else 2 * WITH_HALO
    impossible = np.unique(sample[abs(sample) > limit])
    if len(impossible) != 1 or abs(impossible[0]) < SMALLEST_FILL or (sample == impossible).all():
        return None
    return coordinate.copy(data=coordinate.where(coordinate != impossible[0]).data)


def per_degree(coordinate: xr.DataArray) -> float:
    return np.pi / 180 if str(coordinate.attrs.get("units", "")).lower().startswith("rad") else 1.0


def degrees(coordinate: xr.DataArray) -> np.ndarray:
    return as_floats(coordinate.values) / per_degree(coordinate)


def unit_vectors(latitude: np.ndarray | float, longitude: np.ndarray) -> np.ndarray:
    """Points on the unit sphere, along a new last axis, from degrees."""
    phi, lam = np.deg2rad(latitude), np.deg2rad(longitude)
    parts = np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)
    return np.stack(np.broadcast_arrays(*parts), -1)


def rotated_pole(space: xr.DataArray) -> tuple[float, float, float] | None:
    """From the grid mapping: its pole's latitude and longitude, and the true pole's longitude."""
    for mapping in (c.attrs for c in space.coords.values()):
        if {"grid_north_pole_latitude", "grid_north_pole_longitude"} <= set(mapping):
            keys = (
                "grid_north_pole_latitude",
                "grid_north_pole_longitude",
                "north_pole_grid_longitude",
            )
            north, east, turn = (float(np.ravel(mapping.get(key, 0))[0]) for key in keys)
            return north, east, turn
    return None


def is_rotated(space: xr.DataArray, name: str) -> bool:
    """Whether this latitude or longitude counts from another pole than the Earth's."""
    marked = str(space[name].attrs.get("standard_name")).startswith("grid_")
    marked = marked or name in ("rlat", "rlon")
    return marked or (name in space.dims and rotated_pole(space) is not None)


def to_rotated(
    latitude: np.ndarray, longitude: np.ndarray, pole: tuple[float, float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """True positions as those of a rotated grid, all in degrees."""
    north, east, turn = pole
    axes = unit_vectors(np.array([90 - north, 0, north]), east + np.array([180, 270, 0]))
    x, y, z = axes @ unit_vectors(latitude, longitude).T
    return np.rad2deg(np.arctan2(z, np.hypot(x, y))), np.rad2deg(np.arctan2(y, x)) + turn


def unwrap_longitude(longitude: np.ndarray) -> np.ndarray:
    """Longitudes that increase without a jump across the region, whichever seam it crosses."""
    around, which = np.unique(longitude % 360, return_inverse=True)
    gaps = np.diff(around, prepend=around[-1] - 360)
    start = around[gaps.argmax()]
    unwrapped = start + (around - start) % 360
    for repeat in np.flatnonzero(gaps < 1e-3 * np.median(gaps)):  # 0, and 360 after rounding
        unwrapped[repeat] = unwrapped[repeat - 1]
    return unwrapped[which]


def placeholders(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Where a grid has no true position: models write 0, or -1, over land that they skip."""
    found = np.zeros(latitude.shape, bool)
    for value in (0, -1):
        here = (latitude == value) & (longitude == value)
        found |= here if here.sum() > 1 else False
    return found


def polygon_areas(corners: np.ndarray) -> np.ndarray:
    """Spherical areas from unit vectors ``(..., corner, 3)``; NaN corners are padding."""
    first = corners[..., :1, :]
    b, c = corners[..., 1:-1, :], corners[..., 2:, :]
    volume = (first * np.cross(b, c)).sum(-1)
    excess = 2 * np.arctan2(volume, 1 + (first * b + b * c + c * first).sum(-1))
    return np.nansum(abs(excess), -1)
