"""A variable's own grid, in a Dataset whose coordinates are the union of several."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ..values.plain import computable
from . import spacing

ON_LATTICE = 5e-3  # of a step, for coordinates in float32
FEWEST_ROWS = 4  # on an even axis; fewer may lie evenly by chance, between rows of land


def on_own_grid(field: xr.DataArray, data: xr.Dataset, leading: list[str]) -> xr.DataArray:
    """Without the empty rows that merging put between its own. Rows of land stay.

    Values are read only where there is a sign of merging: another field, or a ragged axis.
    """
    shared = any(n != field.name and v.ndim >= field.ndim for n, v in data.data_vars.items())
    axes = {d: field[d].values for d in field.dims if d not in leading and _is_axis(field, d)}
    suspects = [
        d
        for d, at in axes.items()
        if (shared or _is_ragged(field[d]))
        and not _own(at, _glance(field.variable, d, leading[0]), shared).all()
    ]
    if not suspects:
        return field
    known = computable(field.variable).notnull().any(leading).compute()
    return field.isel({d: _own(axes[d], _along(known, d), shared) for d in suspects})


def _is_axis(field: xr.DataArray, dim: Any) -> bool:
    if dim not in field.indexes or not field.indexes[dim].is_unique or field.sizes[dim] < 3:
        return False
    return spacing.is_horizontal(field[dim]) or spacing.is_distance(field[dim])


def _is_ragged(coordinate: xr.DataArray) -> bool:
    if not spacing.is_horizontal(coordinate):  # levels always are
        return False
    return not spacing.is_smooth(np.diff(np.sort(coordinate.values)), share=0.95)


def _glance(values: xr.Variable, dim: Any, time: str) -> np.ndarray:
    """Where along ``dim`` one step has values; at first in just one row of chunks."""
    length, chunks = values.sizes[time], values.chunksizes
    starts = {d: sum(sizes[: len(sizes) // 2]) for d, sizes in chunks.items() if d != dim}
    row = {d: slice(start, start + chunks[d][len(chunks[d]) // 2]) for d, start in starts.items()}
    steps = np.linspace(0, length - 1, 8, dtype=int)
    parts: list[dict[Any, Any]] = [row | {time: length // 2}, *({time: step} for step in steps)]
    for part in parts:
        if (filled := _along(values.isel(part).compute().notnull(), dim)).any():
            break
    return filled


def _along(known: xr.Variable, dim: Any) -> np.ndarray:
    return known.any([other for other in known.dims if other != dim]).values


def _steps(at: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Positions in the smallest step of the sorted ``own``, which need not be stored exactly."""
    apart = np.diff(own.astype(float))
    return (at - float(own[0])) * np.rint(apart / apart.min()).sum() / apart.sum()


def _is_whole(steps: np.ndarray) -> np.ndarray:
    return abs(steps - np.rint(steps)) < ON_LATTICE


def _ends_abruptly(at: np.ndarray, own: np.ndarray) -> bool:
    """Whether the step changes just beyond the sorted ``own``, as where two regions meet."""
    beyond = (own[0] - at[at < own[0]], at[at > own[-1]] - own[-1])
    return any(abs(side.min() / np.diff(own).min() - 1) > 0.1 for side in beyond if side.size)


def _own(at: np.ndarray, filled: np.ndarray, shared: bool) -> np.ndarray:
    """Which positions of an axis are the variable's, given those at which it has values."""
    every, own = np.ones(len(at), bool), np.sort(at[filled])
    if len(own) < 2 or filled.all():
        return every
    between = ~filled & (at > own[0]) & (at < own[-1])
    if not (regular := _is_whole(_steps(at, own)))[filled].all():
        # Gaussian latitudes, levels: an empty row in an interval of the usual length is foreign.
        apart = np.diff(own)
        foreign = ~spacing.skipped(apart)[own.searchsorted(at[between]) - 1]
        return filled if foreign.any() and (shared or spacing.is_smooth(apart)) else every
    # Land keeps the variable's step. A copy of a row that differs by rounding does not.
    ticks = np.rint(_steps(at, own))
    kept = filled | (regular & ~np.isin(ticks, ticks[filled]))
    even = spacing.is_smooth(np.diff(np.sort(at)), 1)
    if len(own) < FEWEST_ROWS and (even or not between.any()):
        return every
    if kept[between].all() and not (shared and _ends_abruptly(at, own)):
        return every
    missing = np.setdiff1d(np.arange(ticks.min() - 1, ticks.max() + 2), ticks[kept])
    below, above = missing[missing < 0].max(), missing[missing > ticks[filled].max()].min()
    return kept & (ticks > below) & (ticks < above)
