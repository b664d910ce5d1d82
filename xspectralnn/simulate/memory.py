"""Smooth patterns, each with a time scale of its own: red noise, or an oscillation in it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from ..options import check_integer, check_positive
from .simulation import Simulation, on_unit_square

PATTERNS = 20
VARIANCES = np.arange(1.0, PATTERNS + 1) ** -1.4
OSCILLATING = 7  # the eighth series
MONTH = 30  # days
MONTHLY_PATTERNS, DECAY_DAYS = 12, (150, 10)
SMALLEST_GRID = 6  # on which the cosines are orthonormal


def _cosines(points: np.ndarray) -> np.ndarray:
    """The smoothest cosines at ``(2, points)``; orthonormal on the unit square."""
    numbers = sorted(np.ndindex(SMALLEST_GRID, SMALLEST_GRID), key=lambda k: np.hypot(*k))
    chosen: np.ndarray = np.array(numbers[:PATTERNS])[..., None]
    return (np.where(chosen, 2**0.5, 1) * np.cos(np.pi * chosen * points)).prod(1)


def _field(
    steps: int,
    size: int,
    filters: Sequence[np.ndarray],
    variances: np.ndarray,
    mixing: np.ndarray,
    seed: int,
) -> Simulation:
    """``filters`` are the series' autoregressive polynomials."""
    steps, size = check_integer("steps", steps, 1), check_integer("size", size, SMALLEST_GRID)
    slowest = max(abs(np.roots(polynomial)).max() for polynomial in filters)
    run_up = int(np.log(1e-9) / np.log(slowest)) + 1
    responses = [scipy.signal.lfilter([1], a, scipy.signal.unit_impulse(run_up)) for a in filters]
    shocks = variances / np.square(responses).sum(1)
    noise = np.random.default_rng(seed).standard_normal((PATTERNS, run_up + steps))
    series = np.stack(
        [scipy.signal.lfilter([1], a, z) for a, z in zip(filters, noise, strict=True)], 1
    )
    centres = (np.indices((size, size)).reshape(2, -1) + 0.5) / size
    values = series[run_up:] * np.sqrt(shocks) @ mixing @ _cosines(centres)

    def densities(theta: np.ndarray) -> np.ndarray:
        gains = [abs(np.polyval(polynomial, np.exp(1j * theta))) ** 2 for polynomial in filters]
        return shocks / np.concatenate(gains, 1)

    def kernel(u: np.ndarray, v: np.ndarray, theta: np.ndarray, *_: Any) -> np.ndarray:
        return densities(theta) @ ((mixing @ _cosines(u)) * (mixing @ _cosines(v)))

    def eigenvalues(theta: np.ndarray) -> np.ndarray:
        return np.linalg.eigvalsh(mixing.T * densities(theta)[:, None] @ mixing)

    return Simulation(on_unit_square(values.reshape(steps, size, size)), kernel, eigenvalues)


def mixed_memory(
    steps: int = 600, size: int = 16, *, orthogonal: bool = True, seed: int = 0
) -> Simulation:
    """Red noise with no oscillation, in which strong patterns decay more slowly.

    Pattern m of 20 has the standard deviation ``m^-0.7``, and the AR(1) coefficients fall from
    0.92 to 0.3. The patterns are cosines, or mixtures of them if not ``orthogonal``.
    """
    mixing = np.eye(PATTERNS)
    if not orthogonal:
        mixing = mixing + 0.25 * np.random.default_rng([seed, 1]).standard_normal(mixing.shape)
        mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    filters = [np.array([1, -rho]) for rho in np.linspace(0.92, 0.3, PATTERNS)]
    return _field(steps, size, filters, VARIANCES, mixing, seed)


def monthly_means(months: int = 600, size: int = 16, *, seed: int = 0) -> Simulation:
    """Means over 30 days of daily red noise, which has no oscillation but is no AR(1) either.

    Pattern m of 12 has the daily standard deviation ``m^-0.7``, and the decay times fall
    geometrically from 150 to 10 days. One step is one month.
    """
    months, size = check_integer("months", months, 1), check_integer("size", size, SMALLEST_GRID)
    daily = np.exp(-1 / np.geomspace(*DECAY_DAYS, MONTHLY_PATTERNS))
    variances = VARIANCES[:MONTHLY_PATTERNS]
    noise = np.random.default_rng(seed).standard_normal((MONTHLY_PATTERNS, months * MONTH))
    noise[:, 1:] *= np.sqrt(1 - daily**2)[:, None]  # the first day is stationary already
    days = [scipy.signal.lfilter([1], [1, -a], z) for a, z in zip(daily, noise, strict=True)]
    series = np.reshape(days, (-1, months, MONTH)).mean(2).T * np.sqrt(variances)
    centres = (np.indices((size, size)).reshape(2, -1) + 0.5) / size
    values = series @ _cosines(centres)[:MONTHLY_PATTERNS]

    def densities(theta: np.ndarray) -> np.ndarray:
        """The daily frequencies that alias to ``theta``, each through the mean's filter."""
        aliases = (theta[..., None] + 2 * np.pi * np.arange(MONTH)) / MONTH
        red = (1 - daily**2)[:, None] / abs(1 - daily[:, None] * np.exp(1j * aliases)) ** 2
        return variances * (red * scipy.special.diric(aliases, MONTH) ** 2).mean(2)

    def kernel(u: np.ndarray, v: np.ndarray, theta: np.ndarray, *_: Any) -> np.ndarray:
        return densities(theta) @ (_cosines(u) * _cosines(v))[:MONTHLY_PATTERNS]

    return Simulation(on_unit_square(values.reshape(months, size, size)), kernel, densities)


def oscillation(
    steps: int = 600,
    size: int = 16,
    *,
    period: float = 12.0,
    radius: float = 0.97,
    share: float = 0.15,
    seed: int = 0,
) -> Simulation:
    """The patterns of :func:`mixed_memory` with every coefficient 0.8, and one that oscillates.

    The eighth series is an AR(2) whose roots have this ``period`` and ``radius``. Its variance is
    ``share`` times that of the 20 red series together.
    """
    if not check_positive("radius", radius) < 1:
        raise ValueError(f"radius must lie between 0 and 1, not {radius}.")
    angle = 2 * np.pi / check_positive("period", period)
    filters, variances = [np.array([1, -0.8])] * PATTERNS, VARIANCES.copy()
    filters[OSCILLATING] = np.array([1, -2 * radius * np.cos(angle), radius**2])
    variances[OSCILLATING] = check_positive("share", share) * VARIANCES.sum()
    return _field(steps, size, filters, variances, np.eye(PATTERNS), seed)
