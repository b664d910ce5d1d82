"""The anomalies within a band of frequencies, and of wavenumbers along one dimension."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import dask.array as da
import numpy as np
from scipy import fft

from ..execution.runner import constant, task
from ..execution.source import strips
from ..inputs.space import locate
from ..model import Model, Variable
from ..passes.field import Field
from ..passes.stretches import SMALLEST_ROOM, Reader
from ..passes.whole_series import Tiling, over_whole_series
from ..spectral.dynamic import in_band, padded_angles
from .wavenumber import WaveAxis

# Which (angle, signed wavenumber) pass; the arguments broadcast against each other.
Passband = Callable[[np.ndarray, np.ndarray], np.ndarray]


def box(angles: tuple[float, float], kept: np.ndarray | bool) -> Passband:
    """The same band at each wavenumber that is ``kept``."""
    return lambda theta, _: in_band(theta, angles) & kept


@dataclass(frozen=True, eq=False)
class _Filter:
    """Filters the whole series of a tile, which is not cut along ``waves``."""

    passed: np.ndarray  # (angles, wavenumbers in FFT order)
    waves: WaveAxis | None
    slots: np.ndarray
    scale: np.ndarray  # (slots, members): to the field's unit; NaN at missing steps
    mask: np.ndarray
    dtype: np.dtype

    def __call__(self, flat: np.ndarray, reader: Reader) -> np.ndarray:
        place: np.ndarray = np.arange(flat.size).reshape(flat.shape)
        if self.waves is not None:
            place = np.moveaxis(place, self.waves.axis, -1)
        lines = place.reshape(-1, 1 if self.waves is None else place.shape[-1])
        result = np.empty((len(self.slots), self.scale.shape[1], flat.size), self.dtype)
        for strip in strips(len(lines), self.scale.size * lines.shape[1], 1):
            at = flat.ravel()[lines[strip]]
            values = self._filtered(reader.take(at.ravel()).reshape(*self.scale.shape, *at.shape))
            values *= self.scale[..., None, None] * np.where(self.mask.ravel()[at], 1, np.nan)
            result[..., lines[strip]] = values[self.slots]
        return result.reshape(*result.shape[:2], *flat.shape)

    def _filtered(self, values: np.ndarray) -> np.ndarray:
        size, passed = 2 * (len(self.passed) - 1), self.passed[:, None, None]
        bins = fft.rfft(values, size, axis=0)
        if self.waves is None:
            return fft.irfft(bins * passed, size, axis=0)[: len(values)]
        # At a positive frequency, exp(-i k x) travels toward larger x.
        by_wavenumber = fft.ifft(bins[..., self.waves.order] * self.waves.taper)
        bins = fft.fft(by_wavenumber * passed)[..., self.waves.ranks]
        return fft.irfft(bins, size, axis=0)[: len(values)]


@dataclass(frozen=True, eq=False)
class _ModelReader:
    """The data as the model's patterns carry them."""

    model: Model
    variable: Variable

    def take(self, flat: np.ndarray) -> np.ndarray:
        cells = locate.cell_numbers(self.variable.grid, flat)
        phi = np.zeros((self.model.observed.shape[2], len(flat)))
        if (valid := cells >= 0).any():
            unique, which = np.unique(cells[valid], return_inverse=True)
            phi[:, valid] = self.model.as_anomalies(
                self.variable, self.variable.patterns.take(unique), unique
            )[:, which]
        return self.model.observed.swapaxes(0, 1) @ phi


def _apply(flat: np.ndarray, work: _Filter, reader: Reader) -> np.ndarray:
    return work(flat, reader)


def filtered(
    model: Model,
    variable: Variable,
    field: Field | None,
    passband: Passband,
    waves: WaveAxis | None,
) -> da.Array:
    """``(source steps, members, *space)``, from ``field``, or from the model without one."""
    slots, mask = model.record.timeline.slots, variable.grid.mask.values
    theta = padded_angles(model.present.shape[1])[:, None]
    numbers = np.zeros(1) if waves is None else waves.wavenumbers
    passed = np.broadcast_to(passband(theta, numbers), (len(theta), len(numbers)))
    scale = np.where(model.present.T, variable.baseline.scale, np.nan)
    dtype = np.dtype(float) if field is None else field.source.dtype
    work = constant(_Filter(passed, waves, slots, scale, mask, dtype))
    whole, cell_bytes = () if waves is None else (waves.axis,), scale.size * dtype.itemsize
    if field is None:
        room = max(model.settings.memory_limit, SMALLEST_ROOM)
        tiling = Tiling.of(mask.shape, cell_bytes, room, whole)
        reader = constant(_ModelReader(model, variable))
        tiles = [task(_apply, flat)(work, reader) for flat in tiling.positions()]
    else:
        as_measured = replace(field.baseline, coverage=np.ones_like(field.baseline.coverage))
        field, tiling = (
            replace(field, baseline=as_measured),
            Tiling.along(field.source, cell_bytes, whole),
        )
        tiles = over_whole_series(field, slots, tiling, tiling.positions(), work)
    return tiling.assemble(tiles, (len(slots), len(model.present)), dtype)
