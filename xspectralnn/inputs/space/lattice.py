"""The grid behind a dimension of cells, as ``stack(cell=("lat", "lon"))`` makes one."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from . import geography, spacing

SPARSEST = 20  # places on the grid for each cell that is left, once land is dropped


def _is_reduced(space: xr.DataArray, names: list[str]) -> bool:
    """A reduced Gaussian grid shares latitudes too, but its cells widen toward the poles."""
    if tuple(names) != geography.find_geography(space):
        return False
    north, east = (geography.degrees(space[name]) for name in names)
    uneven = np.ptp(np.unique(north, return_counts=True)[1]) > 0
    return bool(uneven and spacing.ring_areas(north, east) is not None)


@dataclass(frozen=True, eq=False)
class Lattice:
    dim: Any
    positions: dict[str, np.ndarray]  # of each cell, along each former dimension
    space: xr.DataArray  # on the former dimensions

    @classmethod
    def of(cls, space: xr.DataArray, dim: Any) -> Lattice | None:
        """None unless the cells along ``dim`` fill much of a grid; stations do not."""
        index = space.indexes.get(dim)
        if isinstance(index, pd.MultiIndex):
            names = list(map(str, index.names))
        else:  # the index does not survive reset_index, or a file
            names = [n for n in geography.find_geography(space) if n and space[n].dims == (dim,)]
        if len(names) < 2 or _is_reduced(space, names):
            return None
        found = {name: np.unique(space[name].values, return_inverse=True) for name in names}
        shape, cells = [len(labels) for labels, _ in found.values()], space.sizes[dim]
        positions = {name: where for name, (_, where) in found.items()}
        filled = math.prod(shape) == cells or cells >= 2 * max(shape)
        if not isinstance(index, pd.MultiIndex) and math.prod(shape) != cells:
            # A cubed sphere also repeats its latitudes and longitudes, but not at even steps.
            filled &= all(spacing.is_smooth(np.diff(labels)) for labels, _ in found.values())
        if not filled or math.prod(shape) > SPARSEST * cells:
            return None
        if len(np.unique(np.ravel_multi_index(tuple(positions.values()), shape))) < cells:
            return None
        sizes = {d: n for d, n in space.sizes.items() if d != dim} | dict(
            zip(names, shape, strict=True)
        )
        coords = {n: c.variable for n, c in space.coords.items() if dim not in c.dims}
        coords |= {n: xr.Variable(n, found[n][0], space[n].attrs, space[n].encoding) for n in names}
        for name, c in space.coords.items():
            if c.dims == (dim,) and c.dtype.kind == "f" and name not in names:
                values = np.full(shape, np.nan)
                values[tuple(positions.values())] = c.values
                coords[name] = xr.Variable(names, values, c.attrs, c.encoding)
        blank = np.broadcast_to(False, tuple(sizes.values()))
        return cls(dim, positions, xr.DataArray(blank, coords, tuple(sizes), attrs=space.attrs))

    def unstacked(self, name: str, bounds: np.ndarray) -> np.ndarray:
        """The bounds ``(cells, corners)`` of a coordinate, on the former dimensions."""
        own = self.space[name]
        values = np.full((*own.shape, bounds.shape[-1]), np.nan)
        values[tuple(self.positions[str(d)] for d in own.dims)] = bounds
        return values

    def stacked(self, factor: xr.Variable) -> xr.Variable:
        return factor.isel(
            {d: xr.Variable(self.dim, at) for d, at in self.positions.items() if d in factor.dims}
        )
