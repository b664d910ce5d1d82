"""Sampling uncertainty of lag-window estimates."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import signal, stats

from .bandwidth import choose_max_lag
from .eigen import eigenpairs
from .lagwindow import Spectrum
from .windows import LagWindow, common_memory, longest_lag, pair_counts


def degrees_of_freedom(window: LagWindow, theta: np.ndarray) -> tuple[np.ndarray, float]:
    """Equivalent degrees of freedom at ``theta``, and their value far from 0 and Nyquist.

    At either end the window overlaps its own mirror image, which halves them.
    """
    lags = np.arange(-window.max_lag, window.max_lag + 1)
    terms = window.weights[np.abs(lags)] ** 2 * pair_counts(window.present)[np.abs(lags)]
    return 2 / ((1 + np.cos(2 * np.outer(theta, lags))) @ terms), float(2 / terms.sum())


def eigenvalue_intervals(
    spectrum: Spectrum, theta: np.ndarray, count: int, level: float
) -> np.ndarray:
    """Lower and upper limits for the true eigenvalues, ``(frequency, count, 2)``.

    A window as short as the automatic one trades variance for a bias of similar size. The
    interval then also spans that of a longer window, whose bias is under half as large.
    """
    window = spectrum.window
    limits = _chi_squared_intervals(spectrum, theta, count, level)
    short = min(window.max_lag, choose_max_lag(spectrum.series, window.present, window.name))
    if (longer := min(round(1.5 * short), longest_lag(window.present))) > window.max_lag:
        sharper = Spectrum(spectrum.series, replace(window, max_lag=longer))
        other = _chi_squared_intervals(sharper, theta, count, level)
        limits[..., 0] = np.minimum(limits[..., 0], other[..., 0])
        limits[..., 1] = np.maximum(limits[..., 1], other[..., 1])
    return limits


def _chi_squared_intervals(
    spectrum: Spectrum, theta: np.ndarray, count: int, level: float
) -> np.ndarray:
    window = spectrum.window
    every = np.maximum(eigenpairs(spectrum, theta, count + 5, tolerance=1e-7)[0], 0)
    rest = np.maximum(spectrum.trace(theta) - every.sum(1), 0)[:, None]
    dof, interior = degrees_of_freedom(window, theta)
    values, samples = every[:, :count], interior / 2

    # Sample eigenvalues repel each other, which lifts the leading ones (Lawley 1956). The
    # second term under the line keeps the correction finite where two of them nearly meet.
    gap = values[..., None] - every[:, None]
    product = values[..., None] * every[:, None]
    spread = gap**2 + product / samples
    push = np.divide(product * gap, spread, out=np.zeros_like(gap), where=spread > 0)
    bias = (push.sum(2) + rest) / samples

    # Removing each member's mean takes power out near frequency 0.
    lost = window.even_spectrum(pair_counts(window.present), theta) / window.present.sum(1).mean()
    kept = np.clip(1 - lost, 0.25, 1)
    tails = np.array([(1 + level) / 2, (1 - level) / 2])
    dof = np.maximum(dof * kept, 1)[:, None]
    factors = dof / stats.chi2.ppf(tails, dof) / kept[:, None]
    return np.maximum((values - bias)[..., None] * factors[:, None], 0)


def red_noise_level(spectrum: Spectrum, theta: np.ndarray, count: int, level: float) -> np.ndarray:
    """The ``level`` quantile of each eigenvalue under an AR(1) null, ``(frequency, count)``.

    Surrogates shuffle the AR(1) innovations in time. They keep the spatial covariance, and with
    it the upward bias of the leading eigenvalues, which no chi-squared law has.
    """
    series, window = spectrum.series, spectrum.window
    present = window.present
    rho = common_memory(series, present)
    shocks = (series[:, 1:] - rho * series[:, :-1])[present[:, 1:] & present[:, :-1]]

    # Relative to the AR(1) spectrum the quantile is smooth, except near the two ends.
    edge = np.minimum(np.array([0.5, 1, 2]) * np.pi / window.max_lag, np.pi / 2)
    anchors = np.unique(np.concatenate([edge, np.pi - edge, np.linspace(0, np.pi, 5)]))
    noise = np.random.default_rng(0)
    roots = []
    for _ in range(int(np.clip(5e6 / series.size, 30, 200))):
        drawn = shocks[np.resize(noise.permutation(len(shocks)), present.shape)]
        drawn[:, 0] /= np.sqrt(1 - rho**2)
        red = signal.lfilter([1], [1, -rho], drawn, axis=1) * present[..., None]
        red -= red.sum(1, keepdims=True) / present.sum(1)[:, None, None].clip(1)
        surrogate = Spectrum(red * present[..., None], window)
        roots.append(np.cbrt(eigenpairs(surrogate, anchors, count, tolerance=0.03)[0]))
    # The cube root of a chi-squared-like variable is nearly normal (Wilson and Hilferty 1931).
    quantile = (np.mean(roots, 0) + stats.norm.ppf(level) * np.std(roots, 0, ddof=1)) ** 3

    def background(at: np.ndarray) -> np.ndarray:
        sums = pair_counts(present) * rho ** np.arange(present.shape[1])
        floor = (1 - abs(rho)) / (1 + abs(rho))
        return np.maximum(window.even_spectrum(sums, at), floor)[:, None]

    ratios = (quantile / background(anchors)).T
    return np.stack([np.interp(abs(theta), anchors, r) for r in ratios], 1) * background(theta)
