"""Power, and spectra or regressions against a reference, in one read of a field."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from ...arrays import beside, namespace
from ...execution.graph import constant
from ...execution.runner import Share, task
from ...execution.source import Source, strips
from ...execution.tiling import Tiling, evenly_chunked
from ...passes.field import Field
from ...passes.pairing import paired
from ...passes.regions import RegionMean, known
from ...passes.stretches import Stretches, filter_precision
from ...spectral.weights import InBand, Weight
from .references import Quantity, Region
from .tiles import is_large, laid_out


@dataclass(frozen=True, eq=False)
class CellSums:
    """The sums of each cell that a quantity needs: its power, cross terms, a reference's power."""

    weight: Weight
    quantity: Quantity
    factor: float  # from scaled anomalies to the quantity's unit
    paired: bool = False  # each cell has a reference of its own, which follows it in its unit

    @property
    def _sizes(self) -> list[int]:
        quantity, count = self.quantity, self.weight.count
        cross = self.weight.parts * (quantity.kind != "power")
        theirs = self.paired and quantity.needs_reference_power
        return [count * quantity.needs_power, count * cross, count * theirs]

    @property
    def rows(self) -> int:
        return sum(self._sizes)

    @property
    def is_linear(self) -> bool:
        """Whether no step of the field is multiplied with another."""
        return not (self.quantity.needs_power or self.paired)

    def __call__(
        self, values: np.ndarray, units: np.ndarray, owned: slice, members: slice, *series: Any
    ) -> np.ndarray:
        weight, (own, _, theirs) = self.weight, self._sizes
        present = weight.present[members, owned.start : owned.start + len(values)]
        if not present.all():  # an index may lack steps that the field has
            values *= beside(values, present.T[..., None, None])
        first, second = values[..., 0], values[..., -1]
        rows = [weight.power(first, owned, members)] if own else []
        rows += [weight.against(first, owned, members, reference) for reference in series]
        rows += [weight.paired(first, second, owned, members)] if self.paired else []
        rows += [weight.power(second, owned, members)] if theirs else []
        return namespace(values).concatenate(rows) if len(rows) > 1 else rows[0]

    def of_reference(self, series: np.ndarray | None = None) -> tuple[Any, Any]:
        """What :meth:`finish` needs to know of a whole reference: its frequencies and its power."""
        theta = self.weight.angles(series) if self.quantity.kind == "time_lag" else None
        if series is None or not self.quantity.needs_reference_power:
            return theta, None
        return theta, self.weight.power_of(series)

    def finish(self, sums: np.ndarray, theta: Any, theirs: Any) -> np.ndarray:
        own, cross, paired = np.split(sums.astype(float, copy=False), np.cumsum(self._sizes[:2]))
        own = np.maximum(own, 0) if self.weight.is_positive else own
        if self.quantity.kind == "power":
            return self.factor * own
        if self.weight.parts == 2:
            cross = cross[: self.weight.count] + 1j * cross[self.weight.count :]
        return self.quantity.of(cross, theta, self.factor, own, paired if self.paired else theirs)


class DataMap(NamedTuple):
    """Arrays if the map is small, and else a Dask array and a node."""

    values: Any  # (items, *space)
    series: Any = None  # of the reference: (members, slots)


def _finished(valid: np.ndarray, sums: CellSums, found: np.ndarray, known: Any) -> np.ndarray:
    parts = [sums.finish(found[:, part], *known) for part in strips(found.shape[1], sums.rows)]
    return laid_out(parts, (sums.weight.count,), valid, sums.quantity.dtype)


def _in_own_chunks(array: da.Array, source: Source) -> da.Array:
    """With the source's chunks in space, unless those would be large."""
    size = len(array) * math.prod(source.array.chunksize[2:]) * array.itemsize
    if size > source.runner.roomy.block_bytes:
        return evenly_chunked(array)
    return array.rechunk((-1, *source.array.chunks[2:]), method="tasks")


def region_mean(field: Field, slots: np.ndarray, region: Region) -> RegionMean:
    """In the field's unit."""
    return RegionMean(field, slots, region.cells, region.weights * field.baseline.scale)


def _stretches(field: Field, slots: np.ndarray, sums: CellSums, shares_read: bool) -> Stretches:
    if (reach := sums.weight.reach) is None:  # only a known reference lets any stretch do
        reach = 0 if sums.is_linear and not shares_read else int(slots.max()) + 1
    pair = ((0,), 2) if sums.paired else ((), 1)
    return Stretches.of(field, slots, reach, 8 * sums.rows, *pair)


def _tiles(stretches: Stretches, sums: CellSums) -> tuple[Tiling, list[Any], list[np.ndarray]]:
    """The map's tiles, the valid cells of each, and the units of those that have any."""
    mask, cell_bytes = stretches.field.grid.mask.values, max(stretches.cell_bytes, 8 * sums.rows)
    tiling = Tiling.along(stretches.field.source, cell_bytes, (0,) * sums.paired)
    tiles = [flat if sums.paired else flat[None] for flat in tiling.positions()]
    valid = [np.asarray(mask.ravel()[flat].all(0)) for flat in tiles]
    units = [flat[:, own].T for flat, own in zip(tiles, valid, strict=True) if own.any()]
    return Tiling(tiling.chunks[sums.paired :]), valid, units


def data_map(
    field: Field,
    slots: np.ndarray,
    sums: CellSums,
    reference: np.ndarray | RegionMean | Field | None = None,
    at_once: bool = False,
) -> DataMap:
    """A tile of the map depends only on its own blocks, and on those of a region.

    A field as the ``reference`` sets each cell against its own. ``at_once`` computes even a large
    map now.
    """
    weight, read, everything = sums.weight, field, slice(0, int(slots.max()) + 1)
    if isinstance(reference, Field):
        sums, read, reference = replace(sums, paired=True), paired(field, reference), None
    if isinstance(reference, RegionMean) and not reference.can_share_a_read:
        reference = reference.read()
    shares_read = isinstance(reference, RegionMean) and reference.field.source is field.source
    stretches = _stretches(read, slots, sums, shares_read)
    tiling, valid, units = _tiles(stretches, sums)
    join = functools.partial(np.concatenate, axis=1)
    filters = isinstance(weight, InBand) and sums.quantity.needs_power
    precision = filter_precision(read.source) if filters else stretches.precision
    summing = stretches.summing(
        sums, join, float if sums.paired else precision, not weight.takes_tensors
    )

    def build(share: Share) -> list[Any]:
        shared, series, whole = constant(sums), None, []
        if isinstance(reference, RegionMean):
            series = reference.tasks(share)
            whole = [series(everything)]
            series = known(task(weight.prepared)(*whole)) if weight.reach is None else series
        elif reference is not None:
            whole = [constant(reference)]
            series = known(
                constant(weight.prepared(reference)) if weight.reach is None else whole[0]
            )
        groups = stretches.groups(units, 0 if sums.is_linear else stretches.reach, series)
        found, nothing = iter(summing.nodes(groups, share)), constant(np.zeros((0, 0)))
        facts = task(CellSums.of_reference)(shared, *whole)
        tiles = [
            task(_finished, own)(shared, next(found) if own.any() else nothing, facts)
            for own in valid
        ]
        return [tiling.assemble(tiles, (weight.count,), sums.quantity.dtype), *whole]

    if at_once or not is_large((weight.count,), field.grid):
        return DataMap(*field.source.compute(build))
    array, *whole = build(constant)
    return DataMap(_in_own_chunks(array, field.source), *whole)
