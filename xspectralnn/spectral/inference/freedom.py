"""Equivalent degrees of freedom of a lag-window estimate."""

from __future__ import annotations

import numpy as np

from ..windows import LagWindow, pair_counts


def interior_freedom(window: LagWindow) -> float:
    """The degrees of freedom of the smoothing, far from frequency 0 and Nyquist."""
    return float(2 / _lag_variances(window).sum())


def smoothing_freedom(window: LagWindow, theta: np.ndarray) -> np.ndarray:
    """The same at ``theta``. At either end the window overlaps its mirror image: half are left."""
    lags = np.arange(window.max_lag + 1)
    return 2 / ((1 + np.cos(2 * np.outer(theta, lags))) @ _lag_variances(window))


def power_freedom(window: LagWindow, theta: np.ndarray) -> np.ndarray:
    """The degrees of freedom of a power, which after prewhitening also rests on the AR(1).

    To first order the log of the estimate is linear in the innovations' autocorrelations, which
    are independent. They act through the smoothing, and through the error of the AR(1)
    coefficient, of which the smoothing takes back what it resolves.
    """
    smoothing = smoothing_freedom(window, theta)
    if (rho := window.prewhitening) is None:
        return smoothing
    lags = np.arange(1, window.max_lag + 1)
    by_smoothing = 2 * window.taper[1:] * np.cos(np.outer(theta, lags))
    resolved = by_smoothing @ rho ** (lags - 1)
    whole = 2 * (np.cos(theta) - rho) / (1 + rho**2 - 2 * rho * np.cos(theta))  # d log AR / d rho
    added = (1 - rho**2) * (whole**2 - resolved**2) / window.present.sum()
    return 2 / (2 / smoothing + np.maximum(added, 0))


def _lag_variances(window: LagWindow) -> np.ndarray:
    """What lags h and -h add to the relative variance, for h from 0 to ``max_lag``."""
    lags = np.arange(window.max_lag + 1)
    return np.where(lags, 2, 1) * window.weights**2 * pair_counts(window.present)[lags]
