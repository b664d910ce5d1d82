"""Intervals for the eigenvalues: a chi-squared law, and allowances for three biases."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import stats

from .eigen import eigenpairs, eigenvalues
from .freedom import interior_freedom, power_freedom
from .lagwindow import Spectrum, batches
from .pilot import Pilots
from .removal import Removal
from .windows import longest_lag

NEIGHBOURS = 5  # eigenvalues beyond those asked for, whose push is counted one by one
ROUGH = 0.02  # the tolerance of modes that only serve as directions


def eigenvalue_intervals(
    spectrum: Spectrum, removal: Removal, theta: np.ndarray, count: int, level: float
) -> np.ndarray:
    """Lower and upper limits ``(frequency, count, 2)``, which always span the estimate."""
    window = spectrum.window
    every = np.maximum(eigenvalues(spectrum, theta, count + NEIGHBOURS, tolerance=1e-7), 0)
    values, kept = every[:, :count], removal.kept(window, theta)[:, None]
    rest = np.maximum(spectrum.trace(theta) - every.sum(1), 0)[:, None]
    high = values - _repulsion(every, rest, interior_freedom(window) / 2)[:, :count]
    low = np.minimum(high, _held_out_power(spectrum, theta, count))

    # Removing the mean, a trend or a climatology takes both power and degrees of freedom.
    freedom = np.maximum(power_freedom(window, theta)[:, None] * kept, 1)
    blur = _blur(spectrum, theta)[:, None]
    lower = low / kept * np.minimum(blur, 1) * freedom / stats.chi2.ppf((1 + level) / 2, freedom)
    upper = high / kept * np.maximum(blur, 1) * freedom / stats.chi2.ppf((1 - level) / 2, freedom)
    return np.stack([lower.clip(0, values), np.maximum(upper, values)], -1)


def _repulsion(values: np.ndarray, rest: np.ndarray, samples: float) -> np.ndarray:
    """Sample eigenvalues repel each other, which lifts the leading ones (Lawley 1956)."""
    gap = values[..., None] - values[:, None]
    product = values[..., None] * values[:, None]
    spread = gap**2 + product / samples  # the second term keeps it finite where two nearly meet
    push = np.divide(product * gap, spread, out=np.zeros_like(gap), where=spread > 0)
    return (push.sum(2) + rest) / samples


def _held_out_power(spectrum: Spectrum, theta: np.ndarray, count: int) -> np.ndarray:
    """The power of each half of the record in the other half's modes, ``(frequency, count)``.

    Where many modes have similar power, the leading eigenvalue is the luckiest of them, by more
    than any formula takes back. No luck carries over to the other half.
    """
    if (halves := _halves(spectrum)) is None:
        return np.full((len(theta), count), np.inf)
    power = np.zeros((len(theta), count))
    for own, other in (halves, halves[::-1]):
        share = own.window.present.sum() / spectrum.window.present.sum()
        for part in batches(len(theta), 4 * len(own.rows) + count * own.rank):
            modes = eigenpairs(other, theta[part], count, ROUGH)[1]
            transfer = own.window.transfer(theta[part])
            for index, mode in enumerate(modes.swapaxes(0, 1)):
                power[part, index] += share * np.vecdot(mode, own.apply(mode, transfer)).real
    return power


def _halves(spectrum: Spectrum) -> tuple[Spectrum, Spectrum] | None:
    """Half of the members each, or else half of the steps; None if they are too short."""
    window, present = spectrum.window, spectrum.window.present
    if len(present) > 1:
        parts = [np.s_[::2, :], np.s_[1::2, :]]
    else:
        middle = int(np.median(np.flatnonzero(present))) + 1
        parts = [np.s_[:, :middle], np.s_[:, middle:]]
    halves = []
    for part in parts:
        if present[part].sum() < 3 or (longest := longest_lag(present[part]) - 1) < 1:
            return None
        own = replace(window, present=present[part], max_lag=min(window.max_lag, longest))
        halves.append(Spectrum(np.ascontiguousarray(spectrum.series[part]), own))
    return halves[0], halves[1]


def _blur(spectrum: Spectrum, theta: np.ndarray) -> np.ndarray:
    """The true leading power over what the window is expected to show: above 1 at a peak."""
    window = spectrum.window
    pilots = Pilots.of(spectrum.series, window.present, window.max_lag)
    leading = slice(1, None) if len(pilots.spectra) > 1 else slice(1)
    truth, seen = pilots.spectra[leading].max(0), pilots.seen_through(window)[leading].max(0)
    return np.interp(abs(theta), pilots.theta, truth / np.maximum(seen, truth / 100))
