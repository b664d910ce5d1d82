"""A variable's own grid, in a Dataset whose coordinates are the union of several."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ..values.plain import computable
from . import geography, spacing

ON_LATTICE = 5e-3  # of a step, for coordinates in float32
FEWEST_ROWS = 4  # on an even axis; fewer may lie evenly by chance, between rows of land


def on_own_grid(field: xr.DataArray, data: xr.Dataset, leading: list[str]) -> xr.DataArray:
    """Without the empty rows that merging put between its own. Rows of land stay.

    Values are read only where there is a sign of merging: an uneven axis, or another field.
    """
    shared = any(n != field.name and v.ndim >= field.ndim for n, v in data.data_vars.items())
    axes = {d: field[d].values for d in field.dims if d not in leading and _is_axis(field, d)}
    axes = {d: at for d, at in axes.items() if shared or not _is_even(at)}
    if not axes:
        return field
    length = field.sizes[leading[0]]
    for step in (
        np.linspace(length // 2, length // 2 + length, 8, endpoint=False, dtype=int) % length
    ):
        if (known := field.variable.isel({leading[0]: step}).compute().notnull()).any():
            break
    suspects = [d for d, at in axes.items() if not _own(at, _along(known, d), shared).all()]
    if not suspects:
        return field
    known = computable(field.variable).notnull().any(leading).compute()
    return field.isel({d: _own(axes[d], _along(known, d), shared) for d in suspects})


def _is_axis(field: xr.DataArray, dim: Any) -> bool:
    if dim not in field.indexes or not field.indexes[dim].is_unique or field.sizes[dim] < 3:
        return False
    angular = geography.is_latitude(field[dim]) or geography.is_longitude(field[dim])
    return angular or spacing.is_distance(field[dim])


def _along(known: xr.Variable, dim: Any) -> np.ndarray:
    return known.any([other for other in known.dims if other != dim]).values


def _is_even(at: np.ndarray) -> bool:
    apart = np.diff(np.sort(at))
    return bool(np.ptp(apart) < ON_LATTICE * apart.mean())


def _steps(at: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Positions in the smallest step of the sorted ``own``, which need not be stored exactly."""
    apart = np.diff(own.astype(float))
    return (at - float(own[0])) * np.rint(apart / apart.min()).sum() / apart.sum()


def _is_whole(steps: np.ndarray) -> np.ndarray:
    return abs(steps - np.rint(steps)) < ON_LATTICE


def _own(at: np.ndarray, filled: np.ndarray, shared: bool) -> np.ndarray:
    """Which positions of an axis are the variable's, given those at which it has values."""
    every, own = np.ones(len(at), bool), np.sort(at[filled])
    if len(own) < 2 or not (between := ~filled & (at > own[0]) & (at < own[-1])).any():
        return every
    if not (regular := _is_whole(_steps(at, own)))[filled].all():
        # Gaussian latitudes, levels: an empty row in an interval of the usual length is foreign.
        apart = np.diff(own)
        foreign = ~spacing.skipped(apart)[own.searchsorted(at[between]) - 1]
        return filled if foreign.any() and (shared or spacing.is_smooth(apart)) else every
    # Land keeps the variable's step. A copy of a row that differs by rounding does not.
    ticks = np.rint(_steps(at, own))
    kept = filled | (regular & ~np.isin(ticks, ticks[filled]))
    if kept[between].all() or (len(own) < FEWEST_ROWS and _is_even(at)):
        return every
    missing = np.setdiff1d(np.arange(ticks.min() - 1, ticks.max() + 2), ticks[kept])
    below, above = missing[missing < 0].max(), missing[missing > ticks[filled].max()].min()
    return kept & (ticks > below) & (ticks < above)
