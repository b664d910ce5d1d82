"""Morlet wavelets of a whole field, after Torrence and Compo (1998).

Series are ``(..., steps, columns)`` and results ``(..., periods, steps)``. A wavelet passes a
narrow band, so products are summed on a grid just fine enough for it, and then interpolated.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from scipy import fft

from ..messages import tick
from .gaps.ends import UNKNOWN, Ends
from .lagwindow import batches

OMEGA = 6.0  # radians per scale
PERIOD = 4 * np.pi / (OMEGA + np.sqrt(2 + OMEGA**2))  # over the scale
CONE = np.sqrt(2)  # scales from an end
VOICES = 8  # periods per octave
REACH = 4.0  # standard deviations of a wavelet's band; beyond lies 1e-8 of its power
# Coherence is smoothed over one scale in time and 0.6 octaves (Torrence and Webster 1999).
NEIGHBOURS = 2.0 ** np.array([-0.2, 0, 0.2])
SAMPLES = 3  # per cycle, which bridge a gap
KNOWN = 2 / 3  # of a wavelet's weight, for it to be reliable


def bridged(measured: np.ndarray, period: float) -> np.ndarray:
    """The slots of ``(members, slots)`` that are measured, or in a gap that hides no cycle."""
    at = np.arange(measured.shape[1], dtype=float)
    last = np.maximum.accumulate(np.where(measured, at, -np.inf), 1)
    coming = np.minimum.accumulate(np.where(measured, at, np.inf)[:, ::-1], 1)[:, ::-1]
    return coming - last <= period / SAMPLES


def smoothed(values: np.ndarray, width: float) -> np.ndarray:
    """Round the circle of the last axis, by a Gaussian with this standard deviation."""
    gains = np.exp(-2 * (np.pi * width * fft.fftfreq(values.shape[-1])) ** 2)
    return fft.ifft(fft.fft(values) * gains.astype(values.real.dtype), overwrite_x=True)


def local_mean(values: np.ndarray, width: float) -> np.ndarray:
    """The same within the record."""
    padding = [(0, 0)] * (values.ndim - 1) + [(0, steps := values.shape[-1])]
    sums, counts = (smoothed(np.pad(x, padding), width) for x in (values, np.ones_like(values)))
    return (sums[..., :steps] / counts[..., :steps]).real


def _squares(values: np.ndarray) -> np.ndarray:
    """Summed over the columns and the scales of ``(..., columns, scales, grid)``."""
    return (np.square(values.real) + np.square(values.imag)).sum((-3, -2))


@dataclass(frozen=True, eq=False)
class Morlet:
    steps: int
    periods: np.ndarray  # in steps
    ends: Ends = UNKNOWN  # by default, the series is 0 beyond them

    @classmethod
    def of(cls, steps: int) -> Morlet:
        """From the longest period that has a step clear of the ends, down to Nyquist."""
        octaves = max(np.log2(PERIOD * (steps - 1) / CONE / 4), 0)
        return cls(steps, 2 ** (1 + np.arange(int(VOICES * octaves), -1, -1) / VOICES))

    @property
    def scales(self) -> np.ndarray:
        return self.periods / PERIOD

    @cached_property
    def size(self) -> int:
        return 2 * fft.next_fast_len(self.steps, real=True)

    def _gains(self, scales: np.ndarray) -> tuple[slice, np.ndarray]:
        """The bins that these wavelets pass, and their gains there, of mean square 1 over all."""
        spacing = 2 * np.pi / self.size
        low, high = (OMEGA - REACH) / scales.max(), (OMEGA + REACH) / scales.min()
        bins = slice(int(low / spacing), int(high / spacing) + 2)
        offsets = np.outer(scales, np.arange(self.size)[bins] * spacing) - OMEGA
        gains = np.sqrt(2 * np.sqrt(np.pi) * scales[:, None]) * np.exp(-(offsets**2) / 2)
        return bins, gains.astype(np.float32)

    def _bins(self, series: np.ndarray) -> np.ndarray:
        # In single precision, the transform would lose the weak end of a steep spectrum.
        return fft.fft(self.ends.padded(series.mT.astype(float), self.size)).astype(np.complex64)

    def _coarse(self, bins: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """``(..., columns, scales, grid)``, but for a turn in time that all series share."""
        passed, gains = self._gains(scales)
        grid = min(fft.next_fast_len(2 * gains.shape[1]), self.size)
        return fft.ifft(bins[..., None, passed] * (gains / self.size), grid, norm="forward")

    def _on_steps(self, rows: list[np.ndarray]) -> np.ndarray:
        fine = (scipy.signal.resample(row, self.size, axis=-1)[..., : self.steps] for row in rows)
        return np.stack(list(fine), -2)

    def _parts(self, series: np.ndarray) -> list[slice]:
        return batches(series.shape[-1], 16 * series[..., 0].size)

    def power(self, series: np.ndarray, widths: Sequence[float] = (0,)) -> list[np.ndarray]:
        """Of all columns together, smoothed over each of these numbers of scales.

        White noise has its variance at every period.
        """
        sums: list[Any] = [0] * len(self.periods)
        for part in self._parts(series):
            bins = self._bins(series[..., part])
            for row, scale in enumerate(self.scales[:, None]):
                sums[row] += _squares(self._coarse(bins, scale))
            tick()
        rows = [(x, s * x.shape[-1] / self.size) for x, s in zip(sums, self.scales, strict=True)]
        each = ([smoothed(x, width * scale).real for x, scale in rows] for width in widths)
        return [self._on_steps(one).clip(0) for one in each]

    def expected(self, spectrum: np.ndarray) -> np.ndarray:
        """``(periods, any)``: the mean power of spectra ``(size / 2 + 1, any)`` up to Nyquist."""
        whole, each = np.concatenate([spectrum, spectrum[-2:0:-1]]), self.scales[:, None]
        return np.vstack([g**2 @ whole[bins] for bins, g in map(self._gains, each)]) / self.size

    def coherence(
        self, series: np.ndarray, reference: np.ndarray, angle: bool = False
    ) -> np.ndarray:
        """The share of the local power that goes with one column; or the cross-spectrum's angle."""
        theirs = self._bins(reference)
        sums: list[list[Any]] = [[0, 0, 0] for _ in self.periods]
        for part in self._parts(series):
            ours = self._bins(series[..., part])
            for row, scale in zip(sums, self.scales, strict=True):
                x, y = (self._coarse(bins, scale * NEIGHBOURS) for bins in (ours, theirs))
                width = scale * x.shape[-1] / self.size
                cross = smoothed((x * y.conj()).sum(-2, keepdims=True), width)
                row[0] += cross.sum((-3, -2)) if angle else _squares(cross)
                row[1] += smoothed(_squares(x), width).real
                row[2] = smoothed(_squares(y), width).real
            tick()
        shared, own, other = (self._on_steps(list(rows)) for rows in zip(*sums, strict=True))
        return np.angle(shared) if angle else (shared / (own * other).clip(1e-30)).clip(0, 1)

    def reliable(self, measured: np.ndarray) -> np.ndarray:
        """Outside the cone of influence, where enough of each wavelet rests on measured steps."""
        to_end = np.minimum(np.arange(self.steps), np.arange(self.steps)[::-1])
        clear = np.repeat([to_end >= CONE * self.scales[:, None]], len(measured), 0)
        for row, period in enumerate([] if measured.all() else self.periods):
            known = bridged(measured, period).astype(float)
            clear[:, row] &= local_mean(known, period / PERIOD / np.sqrt(2)) >= KNOWN
        return clear
