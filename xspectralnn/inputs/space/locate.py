"""From coordinates given by the user to cells, or to the networks' inputs."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
import xarray as xr

from ...messages import Advice, warn
from ..values.plain import as_array
from ..values.units import measured_like
from . import geography, spacing
from .grid import Embedding, Grid, label_positions

Points = dict[str, np.ndarray]


def read_points(grid: Grid, points: Any, what: str) -> Points:
    """Equal-length arrays under the grid's own coordinate names."""
    if not isinstance(points, Mapping):
        raise TypeError(f"{what} must be a dict of coordinates, not {type(points).__name__}.")
    space, inputs = grid.mask, grid.placement
    aliases = {"lat": inputs.latitude, "latitude": inputs.latitude}
    aliases |= {"lon": inputs.longitude, "longitude": inputs.longitude}
    usable = [str(name) for name in dict.fromkeys([*space.dims, *space.coords]) if space[name].ndim]
    found: Points = {}
    geographic = []  # names that were given as true positions, on a rotated grid
    for key, value in points.items():
        value = xr.DataArray(value) if hasattr(value, "magnitude") else value  # pint's
        name = key if key in usable else aliases.get(key)
        if name is None:
            if key in space.coords:  # a scalar coordinate selects nothing
                _check_identifiers(space[key], np.atleast_1d(value), what)
                continue
            raise ValueError(f"{what} names {key!r}; the coordinates are {usable}.")
        if isinstance(value, xr.DataArray) and name not in aliases.values():
            value = measured_like(as_array(value), space[name])
        values = np.atleast_1d(np.asarray(value))
        if space[name].dtype.kind in "iuf":
            if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
                raise ValueError(f"{what} must give finite numbers for {key!r}.")
            _check_identifiers(space[name], values, what)
            values = values.astype(float)
        if name != key and geography.is_rotated(space, name):
            geographic.append(name)
        found[name] = values
    sizes = {v.size for v in found.values()} - {1}
    if len(sizes) > 1 or 0 in sizes or any(v.ndim > 1 for v in found.values()):
        raise ValueError(f"The coordinates in {what} must be 1-D arrays of equal length.")
    covered = {dim for name in found for dim in space[name].dims}
    lacking = [dim for dim in space.dims if dim not in covered and space.sizes[dim] > 1]
    if not lacking and any(len(group) < space[group[0]].ndim for group in _groups(grid, found)):
        lacking = [name for name in inputs.names if name not in found]
    if lacking:
        raise ValueError(f"{what} must also give {lacking[0]!r} to fix a point.")
    found |= _angles(grid, found, what)
    found = {name: np.broadcast_to(v, max(sizes, default=1)) for name, v in found.items()}
    return found | _on_rotated_grid(grid, found, geographic, what) if geographic else found


def _check_identifiers(coordinate: xr.DataArray, values: np.ndarray, what: str) -> None:
    """The neighbour of a station's number is another station."""
    if coordinate.dtype.kind not in "iuf" or not spacing.is_identifier(coordinate):
        return
    if (unknown := values[~np.isin(values, coordinate.values)]).size:
        some = ", ".join(map(str, np.unique(coordinate.values)[:8]))
        raise ValueError(
            f"{what} gives {unknown[0]} for {coordinate.name!r}, whose numbers must match exactly; "
            f"it has {some}. If they measure something, give that coordinate units."
        )


def _on_rotated_grid(grid: Grid, points: Points, given: list[str], what: str) -> Points:
    latitude, longitude = grid.placement.latitude, grid.placement.longitude
    pole = geography.rotated_pole(grid.mask)
    if pole is None or not (latitude and longitude) or len(given) < 2:
        raise ValueError(
            f"The grid is rotated, so {what} needs both a true latitude and longitude, and the fit "
            f"needs the Dataset with its grid mapping. Or give {latitude!r} and {longitude!r}."
        )
    scales = [geography.per_degree(grid.mask[name]) for name in (latitude, longitude)]
    north, east = geography.to_rotated(
        points[latitude] / scales[0], points[longitude] / scales[1], pole
    )
    return {latitude: north * scales[0], longitude: east * scales[1]}


def _angles(grid: Grid, points: Points, what: str) -> Points:
    """Latitudes and longitudes in the grid's unit. Those too large for radians are degrees."""
    limits = {grid.placement.latitude: 90.001, grid.placement.longitude: 360.001}
    given = {name: values for name, values in points.items() if name in limits}
    scales = {name: geography.per_degree(grid.mask[name]) for name in given}
    if radians := [name for name in given if scales[name] != 1]:
        if any(abs(given[name]).max() > limits[name] * scales[name] for name in radians):
            given = {name: values * scales[name] for name, values in given.items()}
        elif (every := np.concatenate([given[n] for n in radians])).any() and not (every % 1).any():
            warn(
                Advice(
                    f"{what} is read in radians, like {radians[0]!r}. If it is in degrees,",
                    "convert it with numpy.deg2rad.",
                    "multiply it by pi/180.",
                )
            )
    latitude = grid.placement.latitude
    if latitude in given and abs(given[latitude]).max() > limits[latitude] * scales[latitude]:
        raise ValueError(f"{what} has a latitude beyond 90 degrees. Are lat and lon swapped?")
    return given


def _groups(grid: Grid, points: Points) -> list[list[str]]:
    """Coordinates that share a dimension must be searched together."""
    groups: list[list[str]] = []
    for name in points:
        dims = set(grid.mask[name].dims)
        touching = [g for g in groups if any(dims & set(grid.mask[other].dims) for other in g)]
        groups = [g for g in groups if g not in touching] + [[*itertools.chain(*touching), name]]
    return groups


def _metric(grid: Grid, points: Points) -> np.ndarray:
    """Coordinates ``(..., axes)`` in which plain distance is meaningful."""
    latitude, longitude, rest = grid.placement.latitude, grid.placement.longitude, dict(points)
    columns = []
    if longitude and longitude in rest:
        east = rest.pop(longitude) / geography.per_degree(grid.mask[longitude])
        north = (
            rest.pop(latitude) / geography.per_degree(grid.mask[latitude])
            if latitude in rest
            else 0.0
        )
        columns += list(np.moveaxis(geography.unit_vectors(north, east), -1, 0))
    for name, values in rest.items():
        own = grid.mask[name]
        columns.append(values if own.dtype.kind in "iuf" else 1e9 * label_positions(own, values))
    return np.stack(columns, -1).astype(float)


def nearest(grid: Grid, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """The nearest positions in the flattened space, and whether each point is in the domain."""
    size = max((len(v) for v in points.values()), default=1)
    index = {dim: np.zeros(size, int) for dim in grid.mask.dims}
    inside = np.ones(size, bool)
    for group in _groups(grid, points):
        own = xr.broadcast(*(grid.mask[name] for name in group))
        nodes = _metric(grid, {name: c.values.ravel() for name, c in zip(group, own, strict=True)})
        if {grid.placement.latitude, grid.placement.longitude} <= set(group):
            nodes[_unplaced(grid, own[0])] = np.nan
        known = np.flatnonzero(np.isfinite(nodes).all(1))
        tree = scipy.spatial.KDTree(nodes[known], balanced_tree=False)
        distance, found = tree.query(_metric(grid, {name: points[name] for name in group}))
        at = np.unravel_index(known[found], own[0].shape)
        index.update(zip(own[0].dims, at, strict=True))
        inside &= distance <= _reach(nodes.reshape(*own[0].shape, -1), at, tree, len(group))
    flat = (
        np.ravel_multi_index(tuple(index.values()), grid.mask.shape)
        if index
        else np.zeros(size, int)
    )
    return flat, inside


def _unplaced(grid: Grid, like: xr.DataArray) -> np.ndarray:
    """Flat over ``like``: the masked cells whose position is a mere placeholder."""
    north, east = (
        grid.mask[name].broadcast_like(like).transpose(*like.dims).values
        for name in (grid.placement.latitude, grid.placement.longitude)
    )
    used = grid.mask.any([d for d in grid.mask.dims if d not in like.dims]).transpose(*like.dims)
    return (geography.placeholders(north, east) & ~used.values).ravel()


def _reach(
    nodes: np.ndarray, at: tuple[np.ndarray, ...], tree: Any, coordinates: int
) -> np.ndarray:
    """How far from each found node a point still belongs to its cell."""
    here = nodes[at]
    if len(at) == 1 and coordinates > 1:  # stations or a mesh
        apart = tree.query(here, k=[min(4, tree.n)])[0][:, 0]
        sparse_stations = tree.n < 64 and nodes.shape[-1] == 3
        return np.minimum(np.maximum(apart, 1e-3), np.deg2rad(2) if sparse_stations else np.inf)
    if len(at) == 1 and nodes.shape[-1] == 1:  # one axis, in any order
        known = np.unique(nodes)
        apart = np.diff(known, prepend=known[0], append=known[-1])
        rank = np.searchsorted(known, here[:, 0])
        return 0.51 * np.maximum(apart[rank], apart[rank + 1]) + 1e-6 * abs(here[:, 0])
    if len(at) == 1:  # longitude: the gap outside a region is not a cell
        apart = tree.query(tree.data, k=[min(2, tree.n)])[0][:, 0]
        return np.full(len(here), 0.55 * apart.max() + 1e-6)
    squared = np.zeros(len(here))
    for axis, size in enumerate(nodes.shape[:-1]):
        beside = [(*at[:axis], (at[axis] + s).clip(0, size - 1), *at[axis + 1 :]) for s in (-1, 1)]
        squared += np.nan_to_num(np.fmax(*(((nodes[b] - here) ** 2).sum(1) for b in beside)))
    return 0.6 * np.sqrt(squared) + 1e-7 * abs(here).max(1)


def cell_numbers(grid: Grid, flat: np.ndarray) -> np.ndarray:
    """Each position's number among the cells; -1 where it is masked."""
    return np.where(grid.mask.values.ravel()[flat], np.searchsorted(grid.cells, flat), -1)


def reference_cell(grid: Grid, point: Any) -> int:
    """The cell at a point, or an error that names the nearest valid one."""
    at = read_points(grid, point, "ref")
    if any(len(v) != 1 for v in at.values()):
        raise ValueError("ref must be one point. Pass a mask DataArray for a region.")
    flat, inside = nearest(grid, at)
    cell = int(cell_numbers(grid, flat)[0])
    if inside[0] and cell >= 0:
        return cell
    own = {name: grid.values(name, grid.cells) for name in at}
    best = np.nanargmin(((_metric(grid, own) - _metric(grid, at)) ** 2).sum(1))
    shown = {
        name: v[best].item() if hasattr(v[best], "item") else v[best] for name, v in own.items()
    }
    shown = {name: float(f"{v:.6g}") if isinstance(v, float) else v for name, v in shown.items()}
    problem = "is on a masked cell" if inside[0] else "is outside the domain"
    raise ValueError(f"ref={dict(point)} {problem}. The nearest valid cell is {shown}.")


def network_inputs(embedding: Embedding, points: Points) -> np.ndarray:
    """Scaled inputs at any points, on or off the grid."""
    grid = embedding.grid
    space, size = grid.mask, len(next(iter(points.values())))
    constant = {
        n: space[n].values.ravel().repeat(size) for n in grid.placement.names if space[n].size == 1
    }
    points = constant | points
    if set(grid.placement.names) <= set(points):
        return embedding.scale(grid.placement.encode(space, points))
    # Other coordinates were given, such as a rotated grid's own: interpolate between cells.
    position = np.array(np.unravel_index(nearest(grid, points)[0], space.shape), float)
    for axis, dim in enumerate(space.dims):
        if dim in points and space[dim].dtype.kind in "iuf":
            order = space[dim].values.argsort()
            position[axis] = np.interp(points[str(dim)], space[dim].values[order], order)
    raw = grid.encode(np.arange(space.size)).T.reshape(-1, *space.shape)
    between = [
        scipy.ndimage.map_coordinates(column, position, order=1, mode="nearest") for column in raw
    ]
    return embedding.scale(np.stack(between, 1))
