"""The cells that two grids both cover, and how each grid is averaged onto them."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from cf_xarray.criteria import coordinate_criteria

from ..inputs.space import geography, spacing
from ..inputs.space.grid import Grid
from ..inputs.values.units import factor, measured_like
from ..messages import Advice, warn

LEAST_COVERED = 0.5  # of a common cell's area, by valid cells of each grid
SLIVER = 0.01  # of a cell: an overlap, or a difference in size, that comes of rounded coordinates
SAME_PLACE = 2e-6  # of the size of the coordinates, which may be float32
UNLIKE = 30  # a ratio of two axes' extents that suggests hPa against Pa, or km against m
VERTICAL = {"lev", "level", "plev", "pressure", "depth", "height", "altitude", "pressure_level"}
VERTICAL |= {"alt", "levels", "pres", "isobaric", "isobaricinhpa", "isobaricinpa"}
Dims = tuple[Hashable, ...]


def _unlike(reason: str) -> ValueError:
    return ValueError(
        Advice(
            f"The two grids cannot be matched: {reason}.",
            "Regrid one record onto the other's grid, as with xesmf.Regridder(fine, coarse, "
            "'conservative'), or select the same cells; then fit it again.",
            "Regrid one record onto the other's grid, as with `cdo remapcon`, or select the same "
            "cells; then fit it again.",
        )
    )


@dataclass(frozen=True, eq=False)
class _Axis:
    """One direction of the common grid; or all those of a mesh or a curvilinear grid."""

    dims: Sequence[Dims]  # in each of the two grids
    shares: Sequence[Any]  # sparse (common, own) for each: the part of a common cell that it fills
    labels: xr.DataArray  # the common cells' dimensions and coordinates


@dataclass(frozen=True, eq=False)
class CommonGrid:
    """Along each axis the coarser of two grids. ``side`` is 0 for the first and 1 for the other."""

    grids: Sequence[Grid]
    axes: Sequence[_Axis]

    @classmethod
    def of(cls, first: Grid, second: Grid) -> CommonGrid:
        ours, theirs = _directions(first), _directions(second)
        for grid, own, other in ((first, ours, theirs), (second, theirs, ours)):
            for key in set(own) - set(other):
                if math.prod(grid.mask.sizes[dim] for dim in own[key]) > 1:
                    sizes = [dict(grid.mask.sizes) for grid in (first, second)]
                    raise _unlike(f"one has the cells {sizes[0]}, and the other {sizes[1]}")
        shared = (key for key in ours if key in theirs)
        return cls(
            (first, second), [_axis(k, (first, second), (ours[k], theirs[k])) for k in shared]
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.labels.size for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def _arranged(self, side: int, values: np.ndarray) -> np.ndarray:
        """Values over a grid's space, with one dimension for each axis."""
        mask = self.grids[side].mask
        dims = [dim for axis in self.axes for dim in axis.dims[side]]
        ordered = xr.Variable(mask.dims, values.reshape(mask.shape)).transpose(*dims, ...)
        return ordered.values.reshape([axis.shares[side].shape[1] for axis in self.axes])

    def sums(self, side: int, values: Any, conserving: bool = False) -> np.ndarray:
        """Of values at a grid's valid cells, times their shares of each common cell.

        ``conserving`` shares the values out instead, as weights must be.
        """
        grid = self.grids[side]
        whole = np.zeros(grid.mask.size, np.result_type(np.asarray(values).dtype, np.float32))
        whole[grid.cells] = values
        whole = self._arranged(side, whole)
        for number, axis in enumerate(self.axes):
            shares = axis.shares[side].astype(np.float32)
            if conserving:
                shares = shares.multiply(1 / shares.sum(0).clip(1e-30)).tocsr()
            front = np.moveaxis(whole, number, 0)
            summed = shares @ front.reshape(len(front), -1)
            whole = np.moveaxis(summed.reshape(len(summed), *front.shape[1:]), 0, number)
        return whole.ravel()

    def means(self, side: int, values: np.ndarray) -> np.ndarray:
        return self.sums(side, values) / self.sums(side, np.float32(1)).clip(SLIVER)

    def weights(self) -> np.ndarray:
        """The geometric mean of the fits' weights; 0 where one lacks the cell. They sum to 1."""
        weights = np.ones(self.size)
        for side, grid in enumerate(self.grids):
            covered = self.sums(side, np.float32(1)) >= LEAST_COVERED * (1 - SLIVER)
            weights *= np.sqrt(self.sums(side, grid.weights, conserving=True)) * covered
        if not weights.any():
            raise _no_common_cells(*(grid.mask for grid in self.grids))
        return weights / weights.sum()

    def averages(self, side: int, cells: np.ndarray) -> Any:
        """Sparse ``(these common cells, valid cells of a grid)``, with rows that sum to 1."""
        grid = self.grids[side]
        rows, flat, shares = np.arange(len(cells)), np.zeros(len(cells), int), np.ones(len(cells))
        indices = np.unravel_index(cells, self.shape) if self.axes else ()
        for axis, index in zip(self.axes, indices, strict=True):
            part = axis.shares[side][index[rows]].tocoo()
            flat = flat[part.row] * part.shape[1] + part.col
            rows, shares = rows[part.row], shares[part.row] * part.data
        numbers = np.full(grid.mask.size, -1, np.int32)
        numbers[grid.cells] = np.arange(len(grid.cells))
        numbers = self._arranged(side, numbers).ravel()[flat]
        valid = numbers >= 0
        at, parts = rows[valid], shares[valid]
        parts = (parts / np.bincount(at, parts)[at]).astype(np.float32)
        return scipy.sparse.csc_array((parts, (at, numbers[valid])), (len(cells), len(grid.cells)))

    def labelled(self, values: np.ndarray) -> xr.DataArray:
        sizes = {dim: size for axis in self.axes for dim, size in axis.labels.sizes.items()}
        coords = {n: c.variable for axis in self.axes for n, c in axis.labels.coords.items()}
        return xr.DataArray(values.reshape(tuple(sizes.values())), coords, tuple(sizes))


def _no_common_cells(ours: xr.DataArray, theirs: xr.DataArray) -> ValueError:
    converted = "".join(
        f" The units of {dim!r} differ, and were converted."
        for dim in set(ours.dims) & set(theirs.dims)
        if factor(*(str(mask[dim].attrs.get("units")) for mask in (ours, theirs))) not in (1, None)
    )
    return ValueError(
        f"The two records of {ours.name!r} have no cells in common.{converted} Check their "
        "coordinates and masks, and fit a region that both cover."
    )


def _positions(grid: Grid) -> list[str]:
    """The coordinates that place the cells, where the dimensions' own do not."""
    latitude, longitude = grid.placement.latitude, grid.placement.longitude
    if latitude and longitude and set(grid.mask[latitude].dims) & set(grid.mask[longitude].dims):
        return [latitude, longitude]
    return [name for name, kind in grid.placement.axes if kind == "value"]


def _directions(grid: Grid) -> dict[str, Dims]:
    """The dimensions by their meaning, so that "lat" finds "latitude"."""
    mask, placement = grid.mask, grid.placement
    together = tuple(d for d in mask.dims if any(d in mask[n].dims for n in _positions(grid)))
    named = len(together) == 1 and mask[together[0]].dtype.kind in "US"
    keys = {mask[n].dims: k for k in ("latitude", "longitude") if (n := getattr(placement, k))}
    found: dict[str, Dims] = {}
    for dim in mask.dims:
        if dim in together:
            found[str(dim) if named else "places"] = together
        else:
            vertical = dim in mask.coords and _is_vertical(mask[dim]) and "levels" not in found
            found[keys.get((dim,), "levels" if vertical else str(dim))] = (dim,)
    return found


def _is_vertical(coordinate: xr.DataArray) -> bool:
    marked = "positive" in coordinate.attrs or coordinate.attrs.get("axis") == "Z"
    marked |= (
        coordinate.attrs.get("standard_name") in coordinate_criteria["vertical"]["standard_name"]
    )
    if marked or str(coordinate.name).lower() in VERTICAL:
        return True
    return "units" in coordinate.attrs and factor(str(coordinate.units), "Pa") is not None


def _axis(key: str, grids: Sequence[Grid], dims: Sequence[Dims]) -> _Axis:
    spaces = [
        grid.mask.isel({d: 0 for d in grid.mask.dims if d not in own}, drop=True)
        for grid, own in zip(grids, dims, strict=True)
    ]
    if key == "places":
        return _matched(dims, spaces, _same_places(grids, spaces))
    geographic = key in ("latitude", "longitude")
    names = [
        getattr(g.placement, key) if geographic else d[0] for g, d in zip(grids, dims, strict=True)
    ]
    if not all(name in space.coords for name, space in zip(names, spaces, strict=True)):
        if spaces[0].size != spaces[1].size:
            raise _unlike(f"{key!r} has {spaces[0].size} and {spaces[1].size} cells, and no labels")
        return _matched(dims, spaces, np.arange(spaces[0].size))
    ours, theirs = both = [space[name] for space, name in zip(spaces, names, strict=True)]
    if not all(coordinate.dtype.kind in "iuf" for coordinate in both):
        return _matched(dims, spaces, _same_labels(ours.values, theirs.values))
    centres = [
        geography.degrees(c) if geographic else measured_like(c, ours).astype(float) for c in both
    ]
    measured = geographic or any(c.dtype.kind == "f" or _is_length(c) for c in both)
    if measured and not geographic:
        _warn_of_unstated_unit(ours, theirs)
    if key == "levels" or not measured or min(len(np.unique(own)) for own in centres) < 2:
        turn = 360 if key == "longitude" else None
        points = [(own % turn if turn else own)[:, None] for own in centres]
        return _matched(dims, spaces, _nearest(points[0], points[1], exactly=not measured))
    return _averaged(key, dims, spaces, centres)


def _warn_of_unstated_unit(*both: xr.DataArray) -> None:
    small, large = sorted(float(abs(coordinate).max()) for coordinate in both)
    if not all("units" in coordinate.attrs for coordinate in both) and large > UNLIKE * small > 0:
        warn(
            f"{both[0].name!r} reaches {large:g} in one record and {small:g} in the other, and "
            "is matched as it stands. If their units differ, give both a units attribute and fit "
            "again."
        )


def _is_length(coordinate: xr.DataArray) -> bool:
    return str(coordinate.name).lower() in ("x", "y", "z") or "units" in coordinate.attrs


def _same_labels(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    if np.array_equal(ours, theirs):
        return np.arange(len(ours))
    labels, first = np.unique(theirs.astype(str), return_index=True)
    found = pd.Index(labels).get_indexer(pd.Index(ours.astype(str)))
    return np.where(found >= 0, first[found], -1)


def _nearest(ours: np.ndarray, theirs: np.ndarray, exactly: bool = False) -> np.ndarray:
    """For each of our ``(points, coordinates)`` the number of theirs at that place, or -1."""
    reach = 0.5 if exactly else SAME_PLACE * np.nanmax(abs(ours)) + 1e-300
    if ours.shape == theirs.shape and np.allclose(ours, theirs, 0, reach, equal_nan=True):
        return np.arange(len(ours))
    tree = scipy.spatial.KDTree(np.nan_to_num(theirs, nan=1e30))
    apart, found = tree.query(np.nan_to_num(ours, nan=-1e30))
    return np.where(apart <= reach, found, -1)


def _same_places(grids: Sequence[Grid], spaces: Sequence[xr.DataArray]) -> np.ndarray:
    points = []
    if len({(len(n := _positions(g)), n[-1] == g.placement.longitude) for g in grids}) > 1:
        raise _unlike("their cells are placed by different coordinates")
    for grid, space in zip(grids, spaces, strict=True):
        names = _positions(grid)
        along = [space[name].broadcast_like(space).transpose(*space.dims) for name in names]
        if names[-1] == grid.placement.longitude:
            points.append(geography.unit_vectors(*(geography.degrees(c).ravel() for c in along)))
        else:
            like = [spaces[0][name] for name in _positions(grids[0])]
            columns = [np.ravel(values) for values in map(measured_like, along, like)]
            points.append(np.stack(columns, 1).astype(float))
    found = _nearest(points[0], points[1])
    # Two sets of stations may share only a few. Two grids that do so are different grids.
    needed = LEAST_COVERED * min(map(len, points)) if spaces[0].ndim > 1 else 1
    if (found >= 0).sum() < needed:
        raise _unlike("they are not rectilinear, and have few or no cells in common")
    return found


def _matched(dims: Sequence[Dims], spaces: Sequence[xr.DataArray], found: np.ndarray) -> _Axis:
    """The first grid's cells; ``found`` is the place of each in the other, or -1."""
    labels, rows = spaces[0], np.flatnonzero(found >= 0)
    shares = [
        scipy.sparse.csr_array((np.ones(len(rows)), (rows, own)), (labels.size, space.size))
        for own, space in zip((rows, found[rows]), spaces, strict=True)
    ]
    return _trimmed(_Axis(dims, shares, labels))


def _trimmed(axis: _Axis) -> _Axis:
    """Without the cells that one of the grids lacks."""
    kept = np.minimum(*(shares.sum(1) for shares in axis.shares)) >= LEAST_COVERED * (1 - SLIVER)
    if axis.labels.ndim > 1 or not kept.any():
        return axis
    at = np.flatnonzero(kept)
    return _Axis(axis.dims, [shares[at] for shares in axis.shares], axis.labels[at])


def _edges(key: str, centres: np.ndarray) -> np.ndarray:
    """``(cells, 2)``, for centres in any order."""
    centres = geography.unwrap_longitude(centres) if key == "longitude" else centres
    unique, which = np.unique(centres, return_inverse=True)
    return spacing.edges(unique, may_skip=True)[which]


def _averaged(
    key: str, dims: Sequence[Dims], spaces: Sequence[xr.DataArray], centres: Sequence[np.ndarray]
) -> _Axis:
    edges = [_edges(key, own) for own in centres]
    widths = [np.median(np.diff(own)) for own in edges]
    coarse = int(widths[1] > (1 + SLIVER) * widths[0])
    if key == "latitude":
        edges = [np.sin(np.deg2rad(own.clip(-90, 90))) for own in edges]
    turns = (-360, 0, 360) if key == "longitude" else (0,)
    shares = [scipy.sparse.eye_array(len(edges[coarse]), format="csr")] * 2
    parts = [_overlaps(edges[coarse], edges[1 - coarse] + turn) for turn in turns]
    shares[1 - coarse] = sum(parts[1:], parts[0])
    return _trimmed(_Axis(dims, shares, spaces[coarse]))


def _overlaps(coarse: np.ndarray, fine: np.ndarray) -> Any:
    """Sparse ``(coarse, fine)``: the share of each coarse interval that a fine one fills."""
    order = fine[:, 0].argsort()
    first = fine[order, 1].searchsorted(coarse[:, 0], "right")
    counts = (fine[order, 0].searchsorted(coarse[:, 1]) - first).clip(0)
    rows = np.repeat(np.arange(len(coarse)), counts)
    columns = order[np.arange(len(rows)) - (counts.cumsum() - counts - first)[rows]]
    ours, theirs = coarse[rows], fine[columns]
    lengths = np.minimum(ours[:, 1], theirs[:, 1]) - np.maximum(ours[:, 0], theirs[:, 0])
    real = lengths > SLIVER * np.minimum(np.diff(ours), np.diff(theirs))[:, 0]
    shares = lengths[real] / np.diff(ours[real])[:, 0]
    return scipy.sparse.csr_array((shares, (rows[real], columns[real])), (len(coarse), len(fine)))
