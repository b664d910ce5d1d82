"""The anomalies within a band of frequencies, and of wavenumbers along one dimension."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import dask.array as da
import numpy as np
from scipy import fft

from ...execution.mapping import Pass
from ...execution.source import Block
from ...execution.tiling import Tiling, evenly_chunked, whole_tiles
from ...model import Model
from ...passes.baseline import Preprocessor
from ...passes.field import Field
from ...passes.stretches import Stretch
from ...spectral.dynamic import in_band, padded_angles
from ...spectral.gaps.ends import Ends
from .wavenumber import WaveAxis

# Which (angle, signed wavenumber) pass; the arguments broadcast against each other.
Passband = Callable[[np.ndarray, np.ndarray], np.ndarray]


def box(angles: tuple[float, float], kept: np.ndarray | bool) -> Passband:
    """The same band at each wavenumber that is ``kept``."""
    return lambda theta, _: in_band(theta, angles) & kept


@dataclass(frozen=True, eq=False)
class _Filter:
    """Filters the whole series of a tile, which is not cut along ``waves``."""

    prepare: Preprocessor
    ends: Ends
    passed: np.ndarray  # (angles, wavenumbers in FFT order)
    waves: WaveAxis | None
    slots: np.ndarray
    scale: np.ndarray  # (slots, members): to the field's unit; NaN at missing steps
    dtype: np.dtype

    def __call__(self, blocks: list[Block], flat: np.ndarray) -> np.ndarray:
        reader = Stretch(slice(0, len(self.scale)), blocks, self.prepare, self.slots)
        place: np.ndarray = np.arange(flat.size).reshape(flat.shape)
        if self.waves is not None:
            place = np.moveaxis(place, self.waves.axis, -1)
        lines = place.reshape(-1, 1 if self.waves is None else place.shape[-1])
        result = np.empty((len(self.slots), self.scale.shape[1], flat.size), self.dtype)
        for strip, anomalies in reader.strips(flat.ravel()[lines]):
            at, values = flat.ravel()[lines[strip]], self._filtered(anomalies)
            values *= self.scale[..., None, None] * np.where(
                self.prepare.numbers.ravel()[at] >= 0, 1, np.nan
            )
            result[..., lines[strip]] = values[self.slots]
        return result.reshape(*result.shape[:2], *flat.shape)

    def _filtered(self, values: np.ndarray) -> np.ndarray:
        size = 2 * (len(self.passed) - 1)
        bins = fft.rfft(self.ends.padded(np.moveaxis(values, 0, -1), size)).mT
        if self.waves is None:
            bins *= self.passed
        else:  # at a positive frequency, exp(-i k x) travels toward larger x
            by_wavenumber = fft.ifft(bins[..., self.waves.order] * self.waves.taper)
            bins = fft.fft(by_wavenumber * self.passed)[..., self.waves.ranks]
        return np.moveaxis(fft.irfft(bins.mT, size)[..., : len(values)], -1, 0)


def filtered(field: Field, model: Model, passband: Passband, waves: WaveAxis | None) -> da.Array:
    """``(source steps, members, *space)``."""
    slots, present = model.record.timeline.slots, model.present
    theta = padded_angles(present.shape[1])[:, None]
    numbers = np.zeros(1) if waves is None else waves.wavenumbers
    passed = np.broadcast_to(passband(theta, numbers), (len(theta), len(numbers)))
    scale, dtype = np.where(present.T, field.baseline.scale, np.nan), field.source.dtype
    whole = () if waves is None else (waves.axis,)
    tiling = Tiling.along(field.source.roomy, scale.size * dtype.itemsize, whole)
    groups = whole_tiles(field.source.roomy, tiling)
    tiles = Pass(
        "filtering", _Filter(field.preprocessor(), model.ends, passed, waves, slots, scale, dtype)
    )
    return evenly_chunked(tiling.assemble(tiles.nodes(groups), (len(slots), len(present)), dtype))
