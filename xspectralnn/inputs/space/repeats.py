"""Cells that occur twice: longitudes 0 and 360, and the halos of ocean grids."""

from __future__ import annotations

import numpy as np
import xarray as xr

from . import geography
from .grid import Grid, Placement

SAME_PLACE = 1e-4  # degrees; float32 resolves a third of this at 360


def _places(space: xr.DataArray, placement: Placement) -> xr.Variable | None:
    """A number for each distinct latitude and longitude; None if none occurs twice."""
    if placement.longitude is None:
        return None
    east = space[placement.longitude]
    north = space[placement.latitude] if placement.latitude else None
    if north is None or not set(north.dims) & set(east.dims):
        keys = geography.unwrap_longitude(geography.degrees(east).ravel()).reshape(east.shape)
    else:
        north, east = xr.broadcast(north, east)
        keys = np.rint(geography.degrees(east) / SAME_PLACE) % round(360 / SAME_PLACE)
        keys = keys + 1e7 * np.rint(geography.degrees(north) / SAME_PLACE)
    distinct, numbers = np.unique(keys, return_inverse=True, equal_nan=False)
    return (
        None if len(distinct) == keys.size else xr.Variable(east.dims, numbers.reshape(east.shape))
    )


def _identities(space: xr.DataArray, places: xr.Variable) -> np.ndarray:
    """Over the space: equal for the same place, on the same level."""
    for dim in space.dims:
        if dim not in places.dims:
            places = places * space.sizes[dim] + xr.Variable(dim, np.arange(space.sizes[dim]))
    return places.transpose(*space.dims).values


def copies(
    mask: xr.DataArray, placement: Placement, statistics: list[np.ndarray], by_size: bool
) -> np.ndarray | float:
    """How often each cell occurs. Each of the ``statistics`` is ``(cells,)``.

    Two stations may share a place, so copies must also agree in their statistics. But where
    cells count ``by_size``, a repeated longitude of an axis covers the same area whatever it holds.
    """
    if (places := _places(mask, placement)) is None:
        return 1.0
    identities = _identities(mask, places)[mask.values]
    _, first, which = np.unique(identities, return_index=True, return_inverse=True)
    same = np.ones(len(which), bool)
    scattered = placement.latitude and mask[placement.latitude].dims == places.dims
    if places.ndim > 1 or scattered or not by_size:
        for values in statistics:
            same &= abs(values - values[first[which]]) <= 1e-5 * abs(values).mean()
    return np.where(same, np.bincount(which, same)[which], 1)


def originals_along(grid: Grid, dim: str) -> np.ndarray:
    """For each position along ``dim``, the one that stands for it: itself, unless it is a copy."""
    mask, size = grid.mask, grid.mask.sizes[dim]
    places = _places(mask, grid.placement)
    if places is None or dim not in places.dims:
        return np.arange(size)
    lines = places.transpose(dim, ...).values.reshape(size, -1)
    which = np.unique(lines, axis=0, return_inverse=True)[1].ravel()
    # Of two copies, the one with more cells stands for both: a halo is often masked.
    filled = mask.transpose(dim, ...).values.reshape(size, -1).sum(1)
    order = np.argsort(-filled, kind="stable")
    return order[np.unique(which[order], return_index=True)[1]][which]
