"""Two variables on one grid as one field, so that a pass reads each cell beside its partner."""

from __future__ import annotations

from dataclasses import replace

import dask.array as da
import numpy as np
import xarray as xr

from ..inputs.space.grid import Grid
from .baseline import Baseline
from .field import Field

BY_CELL = ("mean", "cycle", "trend", "variance", "coverage")


def paired(first: Field, second: Field) -> Field:
    """The space gets a new first axis of length 2. Each variable keeps its own scale."""
    own, other = first.grid.mask, second.grid.mask
    axes = [other.dims.index(dim) for dim in own.dims]
    numbers = second.preprocessor().numbers.transpose(axes)
    order = numbers[numbers >= 0]

    def joined(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        return np.concatenate([ours, theirs[..., order]], -1)

    a, b = first.baseline, second.baseline
    terms = {name: joined(getattr(a, name), getattr(b, name)) for name in BY_CELL}
    baseline = Baseline(**terms, spread=joined(a.spread * a.scale, b.spread * b.scale), scale=1.0)
    arrays = first.source.array, second.source.array.transpose(0, 1, *(2 + axis for axis in axes))
    in_memory = first.source.in_memory and second.source.in_memory
    source = replace(first.source, array=da.stack(arrays, 2), in_memory=in_memory)
    mask = xr.DataArray(np.stack([own.values, numbers >= 0]), name=own.name)
    weights = joined(first.grid.weights, second.grid.weights)
    return Field(source, Grid(mask, weights, first.grid.placement), baseline, first.regressors)
