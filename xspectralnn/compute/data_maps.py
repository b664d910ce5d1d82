"""Power and spectra against a reference, straight from the data, for either method."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np

from ..execution.clusters import one_job_at_least
from ..execution.runner import constant, task
from ..execution.source import strips
from ..passes import stretches
from ..passes.field import Field
from ..passes.regions import region_mean
from ..passes.stretches import Reader, Sums
from ..passes.whole_series import Tiling, in_task, over_whole_series, sums_of_series
from ..spectral.lagwindow import Spectrum
from ..spectral.stretch_sums import auto_sums, cross_sums
from ..spectral.windows import NON_NEGATIVE, LagWindow
from .references import Index, Quantity, Region
from .tiles import LAZY_FROM, blank_of


def with_own_variance(field: Field) -> Field:
    """The field with the allowance for gaps that keeps each cell's variance."""
    return replace(
        field, baseline=replace(field.baseline, coverage=np.sqrt(field.baseline.coverage))
    )


@dataclass(frozen=True, eq=False)
class CellSpectra:
    """Each cell's power, or a quantity of its cross-spectrum. Rows hold the sums that it needs."""

    window: LagWindow
    theta: np.ndarray
    factor: float  # from scaled anomalies to a density in the field's unit
    quantity: Quantity | None = None
    reference: np.ndarray | None = None  # (members, slots, 1)

    @property
    def needs_power(self) -> bool:
        return self.quantity is None or self.quantity.kind == "coherence"

    @property
    def rows(self) -> int:
        return len(self.theta) * (self.needs_power + 2 * (self.quantity is not None))

    @property
    def dtype(self) -> type:
        return float if self.quantity is None else self.quantity.dtype

    @functools.cached_property
    def _weights(self) -> tuple[np.ndarray, np.ndarray]:
        """From one-sided lag sums to power, and from two-sided ones to a cross-spectrum's parts."""
        phasors, reach = self.window.phasors(self.theta), self.window.reach
        even = phasors.real[:, reach:] * np.where(np.arange(reach + 1), 2, 1)
        return even, np.concatenate([phasors.real, phasors.imag])

    @functools.cached_property
    def _padded_reference(self) -> np.ndarray:
        assert self.reference is not None
        return np.pad(self.reference[..., 0].T, ((self.window.reach,) * 2, (0, 0)))

    @functools.cached_property
    def _reference_power(self) -> np.ndarray:
        assert self.reference is not None
        return Spectrum(self.reference, self.window).trace(self.theta)

    def __call__(
        self, values: np.ndarray, units: np.ndarray, owned: slice, members: slice
    ) -> np.ndarray:
        values, count, reach = values[..., 0], owned.stop - owned.start, self.window.reach
        present = self.window.present[members, owned.start : owned.start + len(values)]
        if not present.all():  # an index may lack steps that the field has
            values *= present.T[..., None]
        rows = []
        if self.needs_power:
            rows.append(self._weights[0] @ auto_sums(values, count, reach))
        if self.quantity is not None:
            around = self._padded_reference[owned.start : owned.stop + 2 * reach, members]
            rows.append(self._weights[1] @ cross_sums(values[:count], around))
        return np.concatenate(rows) if len(rows) > 1 else rows[0]

    def finish(self, sums: np.ndarray) -> np.ndarray:
        parts = np.split(sums, len(sums) // len(self.theta))
        power = np.maximum(parts[0], 0) if self.window.name in NON_NEGATIVE else parts[0]
        if self.quantity is None:
            return self.factor * power
        cross = parts[-2] + 1j * parts[-1]
        if self.needs_power:
            return self.quantity.of(cross, self.theta, power * self._reference_power[:, None])
        return self.quantity.of(self.factor * cross, self.theta, None)


def _laid_out(spectra: CellSpectra, sums: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """``(frequency, *mask.shape)`` from the sums of the cells where ``mask`` holds."""
    result: np.ndarray = np.full(
        (len(spectra.theta), mask.size), blank_of(spectra.dtype), spectra.dtype
    )
    cells = np.flatnonzero(mask)
    for strip in strips(len(cells), len(sums)):
        result[:, cells[strip]] = spectra.finish(sums[:, strip])
    return result.reshape(-1, *mask.shape)


def _streamed(
    slots: np.ndarray, sums: Sums, length: int, field: Field, spectra: CellSpectra
) -> np.ndarray:
    with in_task(field) as readable:
        totals = stretches.stream(readable, slots, sums, spectra, length)
    return _laid_out(spectra, totals, field.grid.mask.values)


def _on_tile(
    spectra: CellSpectra, mask: np.ndarray, flat: np.ndarray, reader: Reader
) -> np.ndarray:
    valid = np.asarray(mask.ravel()[flat])
    sums = Sums(flat[valid].reshape(-1, 1), spectra.rows, spectra.window.reach)
    found = sums_of_series(sums, spectra, spectra.window.present.shape, sums.units, reader)
    return _laid_out(spectra, found, valid)


def _tile_work(mask: np.ndarray, spectra: CellSpectra) -> Callable[..., np.ndarray]:
    return functools.partial(_on_tile, spectra, mask)


def _map(field: Field, slots: np.ndarray, spectra: CellSpectra, ready: Any) -> Any:
    """``ready`` is the task that gives ``spectra`` its reference."""
    field, count, mask = with_own_variance(field), len(spectra.theta), field.grid.mask.values
    reach = spectra.window.reach if spectra.needs_power else 0
    sums = Sums(field.grid.cells[:, None], spectra.rows, reach)
    lazy = count * mask.size >= LAZY_FROM
    if length := stretches.stretch_length(field.source, sums):
        whole = task(_streamed, slots, sums, length)(constant(field), ready)
        if not lazy:
            return whole.compute(scheduler="synchronous")
        return da.from_delayed(whole, (count, *mask.shape), spectra.dtype)
    cell_bytes = field.source.rows * field.source.array.itemsize + 8 * spectra.rows
    tiling = Tiling.along(field.source, cell_bytes)
    work = task(_tile_work, mask)(ready)
    tiles = over_whole_series(field, slots, tiling, tiling.positions(), work)
    array = tiling.assemble(tiles, (count,), spectra.dtype)
    with one_job_at_least():
        return array if lazy else array.compute()


def power(
    field: Field, slots: np.ndarray, window: LagWindow, theta: np.ndarray, factor: float
) -> Any:
    spectra = CellSpectra(window, theta, factor)
    return _map(field, slots, spectra, constant(spectra))


def region_series(
    field: Field, slots: np.ndarray, cells: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The weighted mean of these cells in the field's unit, ``(members, slots, 1)``."""
    with in_task(with_own_variance(field)) as readable:
        return region_mean(readable, slots, cells, weights).T[..., None] * field.baseline.scale


def _with_region(
    cells: np.ndarray, weights: np.ndarray, slots: np.ndarray, spectra: CellSpectra, field: Field
) -> CellSpectra:
    return replace(spectra, reference=region_series(field, slots, cells, weights))


def against(
    field: Field,
    slots: np.ndarray,
    window: LagWindow,
    theta: np.ndarray,
    factor: float,
    quantity: Quantity,
    ref: Index | tuple[Region, Field],
) -> Any:
    """A region comes with the data of its own variable, which are read first."""
    spectra = CellSpectra(window, theta, factor, quantity)
    if isinstance(ref, Index):
        spectra = replace(spectra, window=ref.shared(window), reference=ref.values)
        return _map(field, slots, spectra, constant(spectra))
    region, other = ref
    ready = task(_with_region, region.cells, region.weights, slots, spectra)(constant(other))
    return _map(field, slots, spectra, ready)
