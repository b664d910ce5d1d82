"""Power and spectra against a reference, straight from a field, for either method."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from ..execution.graph import constant
from ..execution.runner import Share, task
from ..execution.source import Source, strips
from ..execution.tiling import Tiling
from ..passes.field import Field
from ..passes.regions import RegionMean, known
from ..passes.stretches import Stretches
from ..spectral.stretch_sums import AtFrequencies
from ..spectral.windows import NON_NEGATIVE
from .references import Quantity, Region
from .tiles import is_large, laid_out


@dataclass(frozen=True, eq=False)
class CellSpectra:
    """Each cell's power, or a quantity of its cross-spectrum. Rows hold the sums that it needs."""

    weight: AtFrequencies
    factor: float  # from scaled anomalies to a density in the field's unit
    quantity: Quantity | None = None

    @property
    def needs_power(self) -> bool:
        return self.quantity is None or self.quantity.kind == "coherence"

    @property
    def rows(self) -> int:
        return len(self.weight.theta) * (self.needs_power + 2 * (self.quantity is not None))

    @property
    def dtype(self) -> type:
        return float if self.quantity is None else self.quantity.dtype

    def __call__(
        self, values: np.ndarray, units: np.ndarray, owned: slice, members: slice, *series: Any
    ) -> np.ndarray:
        values, weight = values[..., 0], self.weight
        present = weight.present[members, owned.start : owned.start + len(values)]
        if not present.all():  # an index may lack steps that the field has
            values *= present.T[..., None]
        rows = [weight.power(values, owned, members)] if self.needs_power else []
        rows += [weight.against(values, owned, members, reference) for reference in series]
        return np.concatenate(rows) if len(rows) > 1 else rows[0]

    def power_of(self, series: np.ndarray) -> np.ndarray:
        return self.weight.power(series.T[..., None], slice(0, series.shape[1]), slice(None))

    def finish(self, sums: np.ndarray, reference_power: Any = None) -> np.ndarray:
        theta = self.weight.theta
        parts = np.split(sums, len(sums) // len(theta))
        power = np.maximum(parts[0], 0) if self.weight.window.name in NON_NEGATIVE else parts[0]
        if self.quantity is None:
            return self.factor * power
        cross = parts[-2] + 1j * parts[-1]
        if self.needs_power:
            return self.quantity.of(cross, theta, power * reference_power)
        return self.quantity.of(self.factor * cross, theta, None)


class DataMap(NamedTuple):
    """Arrays if the map is small, and else a Dask array and a node."""

    values: Any  # (frequency, *space)
    series: Any = None  # of the reference: (members, slots)


def _finished(valid: np.ndarray, spectra: CellSpectra, sums: np.ndarray, *more: Any) -> np.ndarray:
    parts = [spectra.finish(sums[:, part], *more) for part in strips(sums.shape[1], spectra.rows)]
    return laid_out(parts, (len(spectra.weight.theta),), valid, spectra.dtype)


def _in_own_chunks(array: da.Array, source: Source) -> da.Array:
    """With the source's chunks in space, unless those would be large."""
    size = len(array) * math.prod(source.array.chunksize[2:]) * array.itemsize
    if size > source.runner.roomy.block_bytes:
        return array
    return array.rechunk((-1, *source.array.chunks[2:]), method="tasks")


def region_mean(field: Field, slots: np.ndarray, region: Region) -> RegionMean:
    """In the field's unit."""
    weights = region.weights * field.baseline.scale
    return RegionMean(field.counting_gaps(0.5), slots, region.cells, weights)


def data_map(
    field: Field,
    slots: np.ndarray,
    spectra: CellSpectra,
    reference: np.ndarray | RegionMean | None = None,
) -> DataMap:
    """A tile of the map depends only on its own blocks, and on those of a region."""
    count, mask = len(spectra.weight.theta), field.grid.mask.values
    reach = spectra.weight.reach
    stretches = Stretches.of(field.counting_gaps(0.5), slots, reach, 8 * spectra.rows)
    tiling = Tiling.along(stretches.field.source, max(stretches.cell_bytes, 8 * spectra.rows))
    tiles = [(flat, np.asarray(mask.ravel()[flat])) for flat in tiling.positions()]
    units = [flat[valid].reshape(-1, 1) for flat, valid in tiles if valid.any()]
    summing = stretches.summing(spectra, functools.partial(np.concatenate, axis=1))

    def build(share: Share) -> list[Any]:
        shared, series, whole = constant(spectra), None, []
        if reference is not None:
            series = (
                reference.tasks(share) if isinstance(reference, RegionMean) else known(reference)
            )
            whole = [series(slice(0, int(slots.max()) + 1))]
        more = [task(CellSpectra.power_of)(shared, one) for one in whole if spectra.needs_power]
        groups = stretches.groups(units, reach * spectra.needs_power, series)
        sums, nothing = iter(summing.nodes(groups, share)), constant(np.zeros((0, 0)))
        nodes = [
            task(_finished, valid)(shared, next(sums) if valid.any() else nothing, *more)
            for _, valid in tiles
        ]
        return [tiling.assemble(nodes, (count,), spectra.dtype), *whole]

    if not is_large((count,), field.grid):
        return DataMap(*field.source.compute(build))
    array, *whole = build(constant)
    return DataMap(_in_own_chunks(array, field.source), *whole)
