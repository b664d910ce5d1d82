"""A model's version of a variable as a field, so that every pass over data can read it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..execution.graph import constant
from ..execution.runner import Runner, task
from ..execution.source import Source, as_slice
from ..execution.tiling import Tiling
from ..inputs.space import locate
from ..model import Model, Variable
from ..passes.field import Field


@dataclass(frozen=True, eq=False)
class _Anomalies:
    model: Model
    variable: Variable
    dtype: np.dtype

    def _at(self, cells: slice | np.ndarray) -> np.ndarray:
        """One factor of an exact model is the identity, which needs no product."""
        model, variable = self.model, self.variable
        if model.exact and len(model.gram) == len(model.record.timeline.slots) * len(model.present):
            return variable.patterns.take(cells)
        if model.exact:
            before = model.variables[: model.variables.index(variable)]
            own = model.series[..., sum(len(other.grid.weights) for other in before) :]
            return model.record.collect(own[..., cells])
        phi = variable.patterns.take(cells).astype(float) / variable.baseline.coverage[cells]
        return model.record.collect(model.observed) @ phi

    def tile(self, flat: np.ndarray) -> np.ndarray:
        shape = len(self.model.record.timeline.slots), len(self.model.present)
        cells = locate.cell_numbers(self.variable.grid, flat.ravel())
        values = np.zeros((*shape, flat.size), self.dtype)
        if (valid := cells >= 0).any():
            found = self._at(as_slice(cells[valid]))
            values[..., as_slice(np.flatnonzero(valid))] = found.reshape(*shape, -1)
        return values.reshape(*shape, *flat.shape)


def _tile(flat: np.ndarray, anomalies: _Anomalies) -> np.ndarray:
    return anomalies.tile(flat)


def model_field(model: Model, variable: Variable) -> Field:
    grid, own = variable.grid, variable.baseline
    shape = len(model.record.timeline.slots), len(model.present)
    runner = Runner(model.settings.memory_limit, local=True, device=model.settings.device)
    dtype = own.trend.dtype if model.exact else np.dtype(float)
    cell_bytes = (
        shape[0] * shape[1] + variable.patterns.count * (not model.exact)
    ) * dtype.itemsize
    tiling = Tiling.of(grid.mask.shape, runner.roomy.block_bytes // cell_bytes)
    anomalies = constant(_Anomalies(model, variable, dtype))
    tiles = [task(_tile, flat)(anomalies) for flat in tiling.positions()]
    source = Source(grid.name, tiling.assemble(tiles, shape, dtype), runner, in_memory=False)
    baseline = replace(own.without_terms(), spread=1 / (own.scale * own.coverage))
    return Field(source, grid, baseline.for_maps(), model.record.regressors)
