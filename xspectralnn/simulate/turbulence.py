"""Drifting eddies of every size, alone and under a daily cycle over a ragged coast."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import fft

from ..options import check_integer, check_positive
from .simulation import Simulation, line_spectrum, on_unit_square

SEA_AMPLITUDE = 0.05


def _wavenumbers(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The wavenumber along x, and the whole one's length, in FFT order."""
    along = fft.fftfreq(size, 1 / size)
    return along[:, None], np.hypot(along[:, None], along)


def _variances(size: int, exponent: float) -> np.ndarray:
    length = _wavenumbers(size)[1]
    variances = np.where(length > 0, (length**2 + 9) ** exponent, 0)
    return variances / variances.sum()


def _draw(noise: np.random.Generator, variances: np.ndarray) -> np.ndarray:
    """The half plane of Fourier coefficients of a real field."""
    white = fft.rfft2(noise.standard_normal(variances.shape), norm="ortho")
    return white * np.sqrt(variances[:, : white.shape[1]])


def eddies(
    steps: int = 600,
    size: int = 64,
    *,
    slowness: float = 1.0,
    drift: tuple[float, float] = (1.0, 0.0),
    seed: int = 0,
    dtype: Any = np.float64,
) -> Simulation:
    """A periodic ``size`` x ``size`` field of unit variance that drifts, by default along x.

    Each Fourier coefficient is a complex AR(1), with a variance proportional to
    ``(|k|^2 + 9)^-2`` and the coefficient ``exp(-0.02 - 0.004 |k| - 2 pi i k . drift / size)``.
    ``drift`` is in cells a step along x and y. Decay and drift take ``slowness`` times as long.
    """
    steps, size = check_integer("steps", steps, 1), check_integer("size", size, 2)
    (along, length), variances = _wavenumbers(size), _variances(size, -2)
    if np.shape(drift) != (2,) or not np.isfinite(drift).all():
        raise ValueError(f"drift must be the cells a step along x and along y, not {drift!r}.")
    rate = -0.02 - 0.004 * length - 2j * np.pi * (along * drift[0] + along.T * drift[1]) / size
    factor = np.exp(rate / check_positive("slowness", slowness))
    # A wave that is two cells long cannot travel.
    shortest = (along == -size / 2) & bool(drift[0]) | (-size / 2 == along.T) & bool(drift[1])
    mirrored = np.roll(factor[::-1, ::-1], 1, (0, 1)).conj()
    factor = np.where(shortest, (factor + mirrored) / 2, factor)
    shocks, noise = variances * (1 - abs(factor) ** 2), np.random.default_rng(seed)
    values, state = np.empty((steps, size, size), dtype), _draw(noise, variances)
    for step in range(steps):
        values[step] = fft.irfft2(state, (size, size), norm="forward")
        state = state * factor[:, : state.shape[1]] + _draw(noise, shocks)

    def eigenvalues(theta: np.ndarray) -> np.ndarray:
        return shocks.ravel() / abs(1 - factor.ravel() * np.exp(-1j * theta)) ** 2

    def kernel(u: np.ndarray, v: np.ndarray, theta: np.ndarray, *_: Any) -> np.ndarray:
        across, up = np.exp(2j * np.pi * along * (u - v)[:, None])
        densities = eigenvalues(theta).reshape(-1, size, size)
        return np.stack([(across * (density @ up)).sum(0) for density in densities])

    return Simulation(on_unit_square(values), kernel, eigenvalues)


def coast(
    steps: int = 480,
    size: int = 256,
    *,
    period: float = 24.0,
    seed: int = 0,
    dtype: Any = np.float64,
) -> Simulation:
    """:func:`eddies`, and a cycle whose amplitude jumps at a ragged coast.

    The relief is a rough field of unit variance. The amplitude is 1 + relief where the relief is
    positive, and 0.05 elsewhere.
    """
    rates = np.array([2 * np.pi / check_positive("period", period)])
    background = eddies(steps, size, seed=seed, dtype=dtype)
    coefficients = _draw(np.random.default_rng([seed, 1]), _variances(size, -1.1))
    relief = fft.irfft2(coefficients, (size, size))
    amplitude = np.where(relief > 0, 1 + relief / relief.std(), SEA_AMPLITUDE)
    for step, values in enumerate(background.field.values):
        values += amplitude * np.cos(rates * step)

    def kernel(u: np.ndarray, v: np.ndarray, theta: np.ndarray, *window: Any) -> np.ndarray:
        first, second = (amplitude[*(at * size).astype(int) % size] for at in (u, v))
        line = line_spectrum((first * second)[None], rates, theta, *window)
        return line + background._kernel(u, v, theta)

    pattern = background.field.isel(time=0, drop=True).copy(data=amplitude).rename("amplitude")
    return Simulation(background.field, kernel, pattern=pattern)
