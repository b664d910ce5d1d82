"""Cell sizes, from CF cell measures, bounds or the spacing of the coordinates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..messages import warn
from . import geography
from .selection import attribute

DISTANCES = {"x", "y", "z", "lev", "level", "plev", "depth", "height", "pressure", "altitude"}


def cell_weights(
    data: xr.Dataset, field: xr.DataArray, space: xr.DataArray, weights: Any
) -> np.ndarray:
    """Unnormalised weights with the shape of ``space``. NaN is allowed on masked cells."""
    if isinstance(weights, Mapping):
        if field.name not in weights:
            raise ValueError(f"weights has no entry for {field.name!r}; give one per variable.")
        weights = weights[field.name]
    if weights is None:
        return np.ones(space.shape)
    if isinstance(weights, str) and weights == "auto":
        product = xr.Variable((), 1.0)
        for factor in _automatic(data, field, space):
            product = product * factor
    elif isinstance(weights, xr.DataArray):
        product = _aligned(weights, space)
    else:
        kind = ValueError if isinstance(weights, str) else TypeError
        raise kind(f"weights must be 'auto', None or a DataArray, not {type(weights).__name__}.")
    values = product.set_dims(dict(space.sizes)).transpose(*space.dims).values.astype(float)
    if (values < -1e-6 * np.nanmax(values, initial=0)).any() or np.isinf(values).any():
        raise ValueError("weights must be finite and not negative; correct them or pass None.")
    if not (values > 0).any():
        raise ValueError("weights are zero or missing everywhere; correct them or pass None.")
    return np.maximum(values, 0)  # the cosine of a float32 pole is slightly negative


def on_grid(array: xr.DataArray, space: xr.DataArray, what: str) -> xr.DataArray:
    """``array`` in the order of the labels of ``space``, which it must cover."""
    for dim in set(array.dims) & set(space.dims):
        if dim in array.indexes and dim in space.indexes:
            own, wanted = array.indexes[dim], space.indexes[dim]
            if own.equals(wanted):
                continue
            if own.is_unique and own.dtype.kind in "iuf" and wanted.dtype.kind in "iuf":
                order = own.argsort()  # float32 and float64 copies of one coordinate must match
                near = own[order].astype(float).get_indexer(wanted.astype(float), "nearest")
                close = np.isclose(own[order[near]], wanted, 1e-6, 1e-7 * np.ptp(wanted))
                found = np.where(close, order[near], -1)
            else:
                found = own.get_indexer(wanted) if own.is_unique else np.array([-1])
            if (found < 0).any():
                raise ValueError(
                    f"{what} is on another grid: it lacks {dim}={wanted[(found < 0).argmax()]}. "
                    "Put it on the field's coordinates first."
                )
            array = array.isel({dim: found})
        elif array.sizes[dim] != space.sizes[dim]:
            raise ValueError(
                f"{what} is on another grid: {array.sizes[dim]} points along {dim!r}, not "
                f"{space.sizes[dim]}. Put it on the field's coordinates first."
            )
    return array


def _aligned(weights: xr.DataArray, space: xr.DataArray) -> xr.Variable:
    if extra := set(weights.dims) - set(space.dims):
        raise ValueError(f"weights may only vary along {space.dims}, not {extra.pop()!r}.")
    if weights.dtype.kind not in "iufb":
        raise TypeError(f"weights must be real numbers, not {weights.dtype}.")
    return on_grid(weights, space, "weights").variable.compute()


def _static(data: xr.Dataset, name: str, field: xr.DataArray, space: xr.DataArray) -> xr.Variable:
    """A support variable, without the time dimension that concatenating files gave it."""
    variable = data[name].variable
    return variable.isel(
        {d: 0 for d in variable.dims if d in field.dims and d not in space.dims}
    ).compute()


def _automatic(data: xr.Dataset, field: xr.DataArray, space: xr.DataArray) -> list[xr.Variable]:
    """Factors whose product is the cell size; each dimension is covered once."""

    def bounds(name: str) -> np.ndarray | None:
        named = attribute(space[name], "bounds")
        if named not in data.variables:
            return None
        edges = _static(data, named, field, space)
        if edges.ndim != space[name].ndim + 1 or not set(space[name].dims) < set(edges.dims):
            return None
        values = edges.transpose(*space[name].dims, ...).values / geography.per_degree(space[name])
        if _enclose(values, geography.degrees(space[name]), geography.is_longitude(space[name])):
            return values
        warn(f"The bounds {named!r} do not enclose {name!r}. Its spacing gives the weights.")
        return None

    words = attribute(field, "cell_measures").replace(":", ": ").split()
    named = dict(zip(words[::2], words[1::2], strict=False))
    measures = [named.get("volume:"), named.get("area:")]
    measures += [
        str(n) for n, v in data.variables.items() if v.attrs.get("standard_name") == "cell_area"
    ]
    present = (
        _static(data, name, field, space) for name in measures if name and name in data.variables
    )
    factors = [m for m in present if set(m.dims) <= set(space.dims)][:1]

    latitude, longitude = geography.find_geography(space)
    if latitude and longitude:
        north, east = space[latitude], space[longitude]
        measured = any(set(north.dims) & set(factor.dims) for factor in factors)
        if set(north.dims) & set(east.dims) and not measured:
            factors.append(_areas(north, east, bounds(latitude), bounds(longitude)))
    covered = {dim for factor in factors for dim in factor.dims}
    for dim in (d for d in space.dims if d not in covered and space.sizes[d] > 1):
        name = next((n for n in (latitude, longitude) if n and space[n].dims == (dim,)), str(dim))
        if name in (latitude, longitude) or (name in space.coords and _is_distance(space[name])):
            sizes = _lengths(space[name], bounds(name), name == latitude, name == longitude)
            factors.append(xr.Variable((dim,), sizes))
    return factors


def _enclose(edges: np.ndarray, centres: np.ndarray, circular: bool) -> bool:
    """Whether bounds are usable; files hold uninitialised and unconverted ones."""
    offsets = edges - centres[..., None]
    if circular:
        offsets = (offsets + 180) % 360 - 180
    low, high = np.fmin.reduce(offsets, -1), np.fmax.reduce(offsets, -1)
    slack = 0.01 * (high - low)
    good = (low <= slack) & (high >= -slack) & (high > low)
    return bool(good[np.isfinite(centres)].mean() > 0.8)  # cells at a pole may fail


def _is_distance(coordinate: xr.DataArray) -> bool:
    """Whole numbers may be mere identifiers; their spacing counts only if they say otherwise."""
    described = {"units", "axis", "positive", "bounds"} & set(coordinate.attrs)
    measured = bool(described) or str(coordinate.name).lower() in DISTANCES
    return coordinate.dtype.kind == "f" or (coordinate.dtype.kind in "iu" and measured)


def _lengths(
    coordinate: xr.DataArray, edges: np.ndarray | None, is_latitude: bool, is_longitude: bool
) -> np.ndarray:
    if edges is None or edges.shape[1] != 2:
        centres = geography.degrees(coordinate)
        if is_longitude:
            centres = geography.unwrap_longitude(centres)
        unique, which, repeats = np.unique(centres, return_inverse=True, return_counts=True)
        if len(unique) < 2 or not np.isfinite(unique).all():
            return np.ones(len(centres))
        apart = np.diff(unique)
        if np.ptp(apart) < 2e-3 * apart.mean():  # even, up to the rounding of the coordinate
            apart[:] = apart.mean()
        below, above = np.append(apart[0], apart) / 2, np.append(apart, apart[-1]) / 2
        edges, share = np.stack([unique - below, unique + above], 1)[which], 1 / repeats[which]
    else:
        edges, share = edges.astype(float), np.ones(len(edges))
    if is_latitude:
        edges = np.sin(np.deg2rad(edges.clip(-90, 90)))
    length = abs(edges[:, 1] - edges[:, 0])
    return share * (np.minimum(length, abs(360 - length)) if is_longitude else length)


def _areas(
    latitude: xr.DataArray,
    longitude: xr.DataArray,
    north: np.ndarray | None,
    east: np.ndarray | None,
) -> xr.Variable:
    """Areas on a curvilinear grid or a mesh; stations, which have none, count equally."""
    same = latitude.dims == longitude.dims
    if same and north is not None and east is not None and north.shape[-1] >= 3:
        corners = geography.unit_vectors(north.astype(float), east.astype(float))
        return xr.Variable(latitude.dims, geography.polygon_areas(corners))
    latitude, longitude = xr.broadcast(latitude, longitude)
    if latitude.ndim != 2 or min(latitude.shape) < 2:
        return xr.Variable(latitude.dims, np.ones(latitude.shape))
    points = geography.unit_vectors(geography.degrees(latitude), geography.degrees(longitude))
    down, across = np.gradient(points, axis=(0, 1))
    areas = np.linalg.norm(np.cross(down, across), axis=-1)
    # Next to cells without coordinates the differences are undefined.
    return xr.Variable(latitude.dims, np.where(np.isnan(areas), np.nanmedian(areas), areas))
