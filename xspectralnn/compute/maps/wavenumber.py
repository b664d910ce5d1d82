"""Power by frequency and signed wavenumber along one dimension."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy import fft

from ...inputs.space import geography, locate
from ...inputs.space.grid import Grid
from ...model import Variable
from ...options import check_choice
from ...passes.field import Field
from ...passes.stretches import pooled_sums
from ...spectral.inference.wave_background import reversed_waves, smooth_background
from ...spectral.stretch_sums import auto_sums
from ...spectral.windows import LagWindow
from ..view import View

LATITUDE_SLACK = 1e-4  # degrees: the rounding of float32


@dataclass(frozen=True, eq=False)
class WaveAxis:
    """The dimension that waves travel along."""

    dim: str
    axis: int
    order: np.ndarray  # its positions, increasing, and each once
    ranks: np.ndarray  # the place of each of its points in that order
    wavenumbers: np.ndarray  # in FFT order
    unit: str
    taper: np.ndarray  # a factor on each position, in that order

    def within(self, limits: Any) -> np.ndarray:
        """Which wavenumbers lie in ``limits = (low, high)``, both included."""
        ends = np.asarray(limits)
        if ends.shape != (2,) or ends.dtype.kind not in "iuf" or not ends[0] <= ends[1]:
            raise ValueError(f"wavenumbers must be (low, high) in {self.unit}, not {limits!r}.")
        numbers, slack = self.wavenumbers, 1e-6 * self.wavenumbers[1]
        kept = (numbers >= ends[0] - slack) & (numbers <= ends[1] + slack)
        if len(numbers) % 2 == 0:  # the shortest wave has either sign
            kept[len(numbers) // 2] |= ends[0] - slack <= -numbers.min() <= ends[1] + slack
        if not kept.any():
            raise ValueError(
                f"wavenumbers={limits!r} holds none of the grid's, which are multiples of "
                f"{numbers[1]:g} up to {abs(numbers).max():g} {self.unit}. Widen it."
            )
        return kept


def latitude_rows(grid: Grid, dim: str, what: str) -> tuple[int, np.ndarray]:
    """The axis of latitude, and its values in degrees."""
    name = grid.placement.latitude
    if name is None or grid.mask[name].ndim != 1 or grid.mask[name].dims == (dim,):
        raise ValueError(f"{what} needs a latitude dimension across the waves' path.")
    return grid.mask.dims.index(grid.mask[name].dims[0]), geography.degrees(grid.mask[name])


def rows_within(north: np.ndarray, latitudes: Any) -> np.ndarray:
    ends = np.asarray(latitudes)
    if ends.shape != (2,) or ends.dtype.kind not in "iuf":
        raise ValueError(f"latitudes must be (south, north) in degrees, not {latitudes!r}.")
    rows = np.flatnonzero(abs(north - ends.mean()) <= np.ptp(ends) / 2 + LATITUDE_SLACK)
    if not rows.size:
        raise ValueError(
            f"latitudes={latitudes!r} holds none of the grid's, {north.min():g} to {north.max():g}."
        )
    return rows


def _mirror_images(north: np.ndarray) -> np.ndarray:
    """The position of each latitude's reflection about the equator."""
    partner = abs(north[:, None] + north).argmin(1)
    if abs(north + north[partner]).max() > 0.02 * np.ptp(north) / len(north) + LATITUDE_SLACK:
        raise ValueError(
            f"symmetry= needs latitudes that mirror about the equator, not {north.min():g} to "
            f"{north.max():g}. Choose a band that does with latitudes=, or interpolate first."
        )
    return partner


@dataclass(frozen=True, eq=False)
class Lines:
    """The lines of cells along the waves' path, as positions ``(lines, points)``."""

    axis: int
    own: np.ndarray
    mirrored: np.ndarray | None  # their reflections about the equator, under a symmetry
    sign: int  # of the reflection in the part that is kept
    weights: np.ndarray  # (lines,): as if no cell of a line were masked
    taper: np.ndarray  # (points,): with a mean square of 1, which keeps the variance

    @classmethod
    def of(cls, grid: Grid, waves: WaveAxis, symmetry: str | None, latitudes: Any = None) -> Lines:
        check_choice("symmetry", symmetry, (None, "symmetric", "antisymmetric"))
        flat, size = np.arange(grid.mask.size).reshape(grid.mask.shape), len(waves.order)
        both = [flat]
        if latitudes is not None or symmetry is not None:
            what = "latitudes=" if symmetry is None else "symmetry="
            axis, north = latitude_rows(grid, waves.dim, what)
            rows = np.arange(len(north)) if latitudes is None else rows_within(north, latitudes)
            both = [flat.take(rows, axis)]
            if symmetry is not None:
                both.append(both[0].take(_mirror_images(north[rows]), axis))
        sides = [np.moveaxis(side, waves.axis, -1).reshape(-1, len(waves.ranks)) for side in both]

        cells = locate.cell_numbers(grid, sides[0])
        areas = (grid.weights[cells] * (cells >= 0)).sum(1)
        if not areas.any():
            raise ValueError(f"Every cell within latitudes={latitudes!r} is masked. Widen it.")
        weights = areas / areas.sum() / (cells[:, waves.order] >= 0).sum(1).clip(1) * size
        own, *mirrored = (side[:, waves.order] for side in sides)
        sign, taper = 1 if symmetry == "symmetric" else -1, waves.taper
        return cls(
            waves.axis,
            own,
            next(iter(mirrored), None),
            sign,
            weights,
            taper / np.mean(taper**2) ** 0.5,
        )


def _signed(forward: np.ndarray, backward: np.ndarray, size: int) -> np.ndarray:
    """The power of waves in the two directions, by wavenumber in FFT order."""
    return np.concatenate([forward, backward[:, (size - 1) // 2 : 0 : -1]], 1)


@dataclass(frozen=True, eq=False)
class _WaveSums:
    """Lag sums of each wavenumber's complex amplitude, over all lines. Real parts come first."""

    reach: int
    size: int
    sign: int
    weights: np.ndarray  # over the flattened space: a line's, at its first point
    taper: np.ndarray

    def __call__(
        self, values: np.ndarray, units: np.ndarray, owned: slice, members: slice, *_: Any
    ) -> np.ndarray:
        if values.shape[3] > self.size:  # a line and its reflection
            values = (values[..., : self.size] + self.sign * values[..., self.size :]) / 2
        tapered = values * self.taper.astype(values.dtype)
        bins = fft.rfft(tapered, norm="forward") * np.sqrt(self.weights[units[:, :1]])
        pooled = bins.reshape(len(bins), -1, bins.shape[3])
        sums = auto_sums(pooled, owned.stop - owned.start, self.reach)
        return np.concatenate([sums.real, sums.imag]).reshape(-1, 1)


def power_from_data(
    field: Field, slots: np.ndarray, window: LagWindow, theta: np.ndarray, lines: Lines
) -> np.ndarray:
    """``(frequency, wavenumber)`` in FFT order, averaged over the lines.

    Masked cells count as zero anomalies. The sum over wavenumbers is the mean of ``power``.
    """
    units, size, reach = lines.own, lines.own.shape[1], window.reach
    weights = np.zeros(field.grid.mask.size)
    weights[units[:, 0]] = lines.weights
    if (mirrored := lines.mirrored) is not None:  # each pair of lines is read once, for both
        weights[units[:, 0]] += weights[mirrored[:, 0]] * (mirrored[:, 0] != units[:, 0])
        units = np.concatenate([units, mirrored], 1)[units[:, 0] <= mirrored[:, 0]]
    statistic = _WaveSums(reach, size, lines.sign, weights, lines.taper)
    found = pooled_sums(field, slots, units, lines.axis, reach, statistic)
    real, imaginary = found.reshape(2, reach + 1, -1)
    standing = window.even_spectrum(real, theta)
    travelling = 2 * window.phasors(theta).imag[:, reach:] @ imaginary
    return _signed(standing + travelling, standing - travelling, size)


def power_from_model(view: View, variable: Variable, theta: np.ndarray, lines: Lines) -> np.ndarray:
    """The same from the model, with each cell's leftover variance spread over all wavenumbers."""
    grid, patterns, size = variable.grid, variable.patterns, lines.own.shape[1]

    def read(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        phi, leftover = np.zeros((patterns.count, *cells.shape)), np.zeros(cells.shape)
        if (valid := cells >= 0).any():
            taken = patterns.take(cells[valid]).astype(float)
            gain, leftover[valid] = view.model.cell_terms(variable, taken, cells[valid])
            phi[:, valid] = taken * gain
        return phi, leftover

    own, line_weights, sign = locate.cell_numbers(grid, lines.own), lines.weights, lines.sign
    mirrored = None if lines.mirrored is None else locate.cell_numbers(grid, lines.mirrored)
    half, spectrum = size // 2 + 1, view.on_patterns
    forward, backward, noise = *np.zeros((2, len(theta), half)), 0.0
    batch = (patterns.read_bytes or 2**26) // (16 * patterns.count * size) + 1
    for start in range(0, len(own), batch):
        part = slice(start, start + batch)
        phi, leftover = read(own[part])
        if mirrored is not None:
            other, other_leftover = read(mirrored[part])
            phi = (phi + sign * other) / 2
            leftover = (
                leftover + other_leftover + 2 * sign * leftover * (own[part] == mirrored[part])
            ) / 4
        noise += line_weights[part] @ (leftover @ lines.taper**2) / size**2
        bins = fft.rfft(phi * lines.taper * np.sqrt(line_weights[part, None]), norm="forward")
        real, imaginary = (x.reshape(patterns.count, -1) for x in (bins.real, bins.imag))
        standing = spectrum.pairs(theta, real) + spectrum.pairs(theta, imaginary)
        travelling = 2 * spectrum.pairs(theta, real, imaginary).imag
        forward += (standing - travelling).reshape(len(theta), -1, half).sum(1)
        backward += (standing + travelling).reshape(len(theta), -1, half).sum(1)
    return (
        _signed(forward, backward, size) + noise * view.leftover_spectrum(variable, theta)[:, None]
    )


def over_background(
    power: np.ndarray, theta: np.ndarray, whole: np.ndarray, window: LagWindow
) -> np.ndarray:
    """``power`` at ``theta``, over the background of ``whole``, which spans 0 to Nyquist."""
    logs = np.log(smooth_background(whole, window))
    curve = scipy.interpolate.make_interp_spline(np.linspace(0, np.pi, len(logs)), logs, k=1)
    background = np.exp(curve(abs(theta)))
    # A negative frequency sees every wave travel the other way.
    return power / np.where(theta[:, None] < 0, reversed_waves(background), background)
