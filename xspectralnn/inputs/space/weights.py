"""Cell sizes, from CF cell measures, bounds or the spacing of the coordinates."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...messages import warn
from ..values.plain import as_array, as_floats, attribute
from ..values.units import measured_like
from . import geography, spacing
from .lattice import Lattice

# The areas that MPAS, ICON and CMIP write beside a mesh, with no attribute that points to them.
MESH_AREAS = ("areaCell", "areaTriangle", "cell_area", "areacella", "areacello")
Bounds = Callable[[str], np.ndarray | None]


@np.errstate(invalid="ignore")  # signalling NaNs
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
    values = as_floats(product.set_dims(dict(space.sizes)).transpose(*space.dims).values)
    if (values < -1e-6 * np.nanmax(values, initial=0)).any() or np.isinf(values).any():
        raise ValueError(
            "weights must be finite and not negative; correct them or pass weights=None."
        )
    if not (values > 0).any():
        raise ValueError(
            "weights are zero or missing everywhere; correct them or pass weights=None."
        )
    return np.maximum(values, 0)  # the cosine of a float32 pole is slightly negative


def on_grid(array: xr.DataArray, space: xr.DataArray, what: str) -> xr.DataArray:
    """``array`` in the order of the labels of ``space``, which it must cover."""
    array = as_array(array)
    for dim in set(array.dims) & set(space.dims):
        if dim in array.indexes and dim in space.indexes:
            own, wanted = array.indexes[dim], space.indexes[dim]
            if "units" in space[dim].attrs and not _is_angle(space[dim]):
                own = pd.Index(measured_like(array[dim], space[dim]))
            if own.equals(wanted):
                continue
            numeric = own.dtype.kind in "iuf" and wanted.dtype.kind in "iuf"
            if own.is_unique and numeric and not spacing.is_identifier(space[dim]):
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


def _is_angle(coordinate: xr.DataArray) -> bool:
    """Degrees have many spellings, which say which way they count."""
    return str(coordinate.attrs["units"]).lower().startswith(("deg", "rad"))


def _aligned(weights: xr.DataArray, space: xr.DataArray) -> xr.Variable:
    if extra := set(weights.dims) - set(space.dims):
        raise ValueError(f"weights may only vary along {space.dims}, not {extra.pop()!r}.")
    if weights.dtype.kind not in "iufb":
        raise TypeError(f"weights must be real numbers, not {weights.dtype}.")
    return on_grid(weights, space, "weights").variable.compute()


def _static(data: xr.Dataset, name: str, field: xr.DataArray, space: xr.DataArray) -> xr.Variable:
    """A support variable, without the time dimension that concatenating files gave it."""
    array = data[name].isel(
        {d: 0 for d in data[name].dims if d in field.dims and d not in space.dims}
    )
    own = {d: space[d].values for d in space.dims if array.sizes.get(d, 0) > space.sizes[d]}
    return array.sel(own).variable.compute()  # the Dataset may hold other grids too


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
        centres = np.where(_unplaced(space, name), np.nan, geography.degrees(space[name]))
        if _enclose(values, centres, geography.is_longitude(space[name])):
            return values
        warn(f"The bounds {named!r} do not enclose {name!r}. Its spacing gives the weights.")
        return None

    words = attribute(field, "cell_measures").replace(":", ": ").split()
    named = dict(zip(words[::2], words[1::2], strict=False))
    measures = [named.get("volume:"), named.get("area:")]
    measures += [
        str(n) for n, v in data.variables.items() if v.attrs.get("standard_name") == "cell_area"
    ]
    if (latitude := geography.find_geography(space)[0]) and latitude not in space.dims:
        cells = space[latitude].dims
        usual = [*MESH_AREAS, *(["area"] if cells == ("ncol",) else [])]  # CAM's spectral elements
        measures += [n for n in usual if n in data.variables and len(cells) == 1]
    present = (
        _static(data, name, field, space) for name in measures if name and name in data.variables
    )
    factors = [m for m in present if set(m.dims) <= set(space.dims)][:1]
    return _completed(factors, space, bounds)


def _completed(
    factors: list[xr.Variable], space: xr.DataArray, bounds: Bounds
) -> list[xr.Variable]:
    """These factors, and one from bounds or spacing for each dimension that they leave out."""
    covered = {dim for factor in factors for dim in factor.dims}
    latitude, longitude = geography.find_geography(space)
    for dim in (d for d in space.dims if d not in covered):
        if (lattice := Lattice.of(space, dim)) is not None:
            return _on_lattice(factors, lattice, space, bounds)
    if latitude and longitude:
        north, east = space[latitude], space[longitude]
        if set(north.dims) & set(east.dims) and not covered & set(north.dims):
            factors = [*factors, _areas(north, east, bounds(latitude), bounds(longitude))]
            covered |= set(factors[-1].dims)
    for dim in (d for d in space.dims if d not in covered and space.sizes[d] > 1):
        name = next((n for n in (latitude, longitude) if n and space[n].dims == (dim,)), str(dim))
        if name in (latitude, longitude) or (
            name in space.coords and spacing.is_distance(space[name])
        ):
            sizes = _lengths(space[name], bounds(name), name == latitude, name == longitude)
            factors = [*factors, xr.Variable((dim,), sizes)]
    return factors


def _on_lattice(
    factors: list[xr.Variable], lattice: Lattice, space: xr.DataArray, bounds: Bounds
) -> list[xr.Variable]:
    """Stacked cells weigh what they did before they were stacked."""
    latitude, longitude = geography.find_geography(space)
    if latitude and longitude and space[latitude].dims == (lattice.dim,):
        north, east = bounds(latitude), bounds(longitude)
        if north is not None and east is not None and north.shape[-1] >= 3:  # a mesh's corners
            areas = _areas(space[latitude], space[longitude], north, east)
            return _completed([*factors, areas], space, bounds)

    def unstacked(name: str) -> np.ndarray | None:
        edges = bounds(name)
        along = edges is not None and lattice.dim in space[name].dims
        return lattice.unstacked(name, edges) if along and edges is not None else edges

    return [lattice.stacked(factor) for factor in _completed(factors, lattice.space, unstacked)]


def _unplaced(space: xr.DataArray, name: str) -> np.ndarray | bool:
    """Where this latitude or longitude is a placeholder."""
    latitude, longitude = pair = geography.find_geography(space)
    if name not in pair or not (latitude and longitude):
        return False
    if space[latitude].dims != space[longitude].dims:
        return False
    return geography.placeholders(space[latitude].values, space[longitude].values)


def _enclose(edges: np.ndarray, centres: np.ndarray, circular: bool) -> bool:
    """Whether bounds are usable; files hold uninitialised and unconverted ones."""
    offsets = edges - centres[..., None]
    if circular:
        offsets = (offsets + 180) % 360 - 180
    low, high = np.fmin.reduce(offsets, -1), np.fmax.reduce(offsets, -1)
    slack = 0.01 * (high - low)
    good = (low <= slack) & (high >= -slack) & (high > low)
    return bool(good[np.isfinite(centres)].mean() > 0.8)  # cells at a pole may fail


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
        # Between uneven levels, the thickness counts. Between two regions, nothing does.
        horizontal = is_latitude or is_longitude or spacing.is_horizontal(coordinate)
        edges = spacing.edges(unique, may_skip=horizontal)[which]
        share = np.ones(len(which)) if is_longitude else 1 / repeats[which]  # see repeats.copies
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
    centres = geography.degrees(latitude), geography.degrees(longitude)
    if latitude.ndim == 1 and (rings := spacing.ring_areas(*centres)) is not None:
        return xr.Variable(latitude.dims, rings)
    if latitude.ndim != 2 or min(latitude.shape) < 2:
        return xr.Variable(latitude.dims, np.ones(latitude.shape))
    unplaced = geography.placeholders(latitude.values, longitude.values)
    known = (np.where(unplaced, np.nan, values) for values in centres)
    return xr.Variable(latitude.dims, spacing.curvilinear_areas(*known))
