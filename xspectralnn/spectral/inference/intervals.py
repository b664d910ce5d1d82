"""Intervals for the eigenvalues: chi-squared, with allowances for biases and for gaps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from ..components import principal_axes
from ..eigen import eigenpairs, eigenvalues, power_in
from ..lagwindow import Spectrum, batches
from ..pilot import Pilots
from ..windows import halves, longest_lag
from .freedom import interior_freedom, power_freedom
from .preprocessing import Preprocessing

NEIGHBOURS = 5  # eigenvalues beyond those asked for, whose push is counted one by one
FEWEST_AT_A_PEAK = 4  # degrees of freedom: those of the longest window that a record allows
MOST_BLUR = 100  # bounds the ratio where a window with negative lobes expects nothing
# A pilot's peak may lie beside the true one by a quarter of the resolution. Windows shorter than
# this do not make its place any less certain.
SHORT_WINDOW = 50
# An eigenvalue stands clear if the next is under the first share of it, and is in a crowd if the
# next is above the second.
CROWDING = (0.5, 0.7)
UNRESOLVED = 1.15  # a peak that is this many times what the window shows
# Doubling a window raises a resolved peak by nothing, and a line by as much again. Where it adds a
# share s to the held-out power, a peak among eddies is up to 1 + RESONANCE s^2 times what is shown.
RESONANCE, SHARPEST = 9.0, 0.6  # the second bounds s, which is noisy
WELL_MEASURED = (0.7, 0.85)  # a mode that keeps more of its power when held out has its own pilot
ROUGH = 0.02  # the tolerance of the eigenproblems, which is far below any interval's width


def eigenvalue_intervals(
    spectrum: Spectrum,
    preprocessing: Preprocessing,
    theta: np.ndarray,
    count: int,
    level: float,
    overstated: np.ndarray | float = 0.0,
) -> np.ndarray:
    """Lower and upper limits ``(frequency, count, 2)``, which always span the estimate.

    ``overstated`` is the power ``(frequency, 1)`` that a mode may owe to a sampling of the cells.
    """
    window = spectrum.window
    every = np.maximum(eigenvalues(spectrum, theta, count + NEIGHBOURS, ROUGH), 0)
    values, rest = every[:, :count], np.maximum(spectrum.trace(theta) - every.sum(1), 0)[:, None]
    high = (values - _repulsion(every, rest, interior_freedom(window) / 2)[:, :count]).clip(0)

    blur = _blur(spectrum)
    filled, flattened = _blur_near(blur, theta, window.max_lag)
    crowding = np.interp(every[:, 1 : count + 1] / values.clip(1e-300), CROWDING, (0, 1))
    if blur.max() > UNRESOLVED:  # then one mode's blurred peak can hide the crowd beside it
        crowding[:] = 1
    low, hidden = _in_a_crowd(spectrum, theta, high, crowding)
    low = (low - overstated).clip(0)

    # Removing the mean, a trend or a climatology takes both power and degrees of freedom.
    kept = preprocessing.kept(window, theta)[:, None]
    freedom = np.maximum(power_freedom(window, theta)[:, None] * kept, 1)
    # The chi-squared distribution is that of the power and the gaps' noise together.
    noise, gaps = _gap_noise(spectrum, theta, count)
    freedom = 1 / (1 / freedom + (noise / (high + noise).clip(1e-300)) ** 2 / gaps)
    lower = (low / kept * filled + noise) * _factor(freedom, (1 + level) / 2) - noise
    upper = (high / kept * hidden + noise) * _factor(freedom, (1 - level) / 2) - noise
    # A flattened peak is narrower than the window, so fewer samples tell of its height.
    freedom = np.maximum(freedom / flattened**2, np.minimum(freedom, FEWEST_AT_A_PEAK))
    at_peak = (high / kept * flattened + noise) * _factor(freedom, (1 - level) / 2) - noise
    return _spanning(np.stack([lower, np.maximum(upper, at_peak)], -1), values)


def spanning(limits: np.ndarray, spectrum: Spectrum, theta: np.ndarray) -> np.ndarray:
    """The limits, widened where need be to hold the eigenvalues of another estimate."""
    return _spanning(limits, eigenvalues(spectrum, theta, limits.shape[1], ROUGH).clip(0))


def _spanning(limits: np.ndarray, values: np.ndarray) -> np.ndarray:
    """With room for the errors of the iteration and of the bins that it leaves out."""
    lower = limits[..., 0].clip(0, values * (1 - 2 * ROUGH))
    return np.stack([lower, np.maximum(limits[..., 1], values * (1 + 2 * ROUGH))], -1)


def _factor(freedom: np.ndarray, tail: float) -> np.ndarray:
    return freedom / scipy.stats.chi2.ppf(tail, freedom)


def _gap_noise(spectrum: Spectrum, theta: np.ndarray, count: int) -> tuple[np.ndarray, int]:
    """The power ``(frequency, count)`` that gaps scatter, and the number of gaps.

    The window takes its mean out again, but not its chance variation. The leading principal
    components stand in for the modes.
    """
    window, noise = spectrum.window, np.zeros((len(theta), count))
    if gaps := int((window.present[:, :-1] & ~window.present[:, 1:]).sum()):
        axes = principal_axes(spectrum.rows, count)
        scores = Spectrum(spectrum.series @ axes, window)
        added = replace(window, allows_for_gaps=False).phasors(theta) - window.phasors(theta)
        noise[:, : scores.rank] = added.real @ scores.pair_products(np.eye(scores.rank))
    return noise.clip(0), max(gaps, 1)


def _repulsion(values: np.ndarray, rest: np.ndarray, samples: float) -> np.ndarray:
    """Sample eigenvalues repel each other, which lifts the leading ones (Lawley 1956)."""
    gap = values[..., None] - values[:, None]
    product = values[..., None] * values[:, None]
    spread = gap**2 + product / samples  # the second term keeps it finite where two nearly meet
    push = np.divide(product * gap, spread, out=np.zeros_like(gap), where=spread > 0)
    return (push.sum(2) + rest) / samples


def _in_a_crowd(
    spectrum: Spectrum, theta: np.ndarray, high: np.ndarray, crowding: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The power that the lower limit rests on, and by what factor the window may hide a peak.

    Where many modes have similar power, the leading eigenvalue is the luckiest of them, by more
    than any formula takes back. The held-out power errs the other way, and takes over as
    ``crowding`` goes from 0 to 1. Such modes also have more peaks than the few pilots follow.
    """
    low, hidden = high.copy(), np.ones_like(high)
    if (some := crowding.any(1)).any() and (parts := halves(spectrum.window.present)):
        power, smoother = _held_out_power(spectrum, parts, theta[some], high.shape[1])
        weight = crowding[some]
        low[some] = high[some] ** (1 - weight) * power.clip(0, high[some]) ** weight
        added = (power / smoother.clip(1e-300) - 1).clip(0, SHARPEST)
        unfollowed = np.interp(power / high[some].clip(1e-300), WELL_MEASURED, (1, 0))
        hidden[some] += weight * unfollowed * RESONANCE * added**2
    return low, hidden


def _held_out_power(
    spectrum: Spectrum, parts: list[tuple[slice, slice]], theta: np.ndarray, count: int
) -> np.ndarray:
    """The power of each half of the record in the other half's modes, ``(2, frequency, count)``.

    The first is under the window, and the second under one of half its length.
    """
    power = np.zeros((2, len(theta), count))
    both = [_part_of(spectrum, part) for part in parts]
    for own, other in (both, both[::-1]):
        share = own.window.present.sum() / spectrum.window.present.sum()
        windows = [own.window, replace(own.window, max_lag=-(-own.window.max_lag // 2))]
        for part in batches(len(theta), count * own.rank):
            modes = eigenpairs(other, theta[part], count, ROUGH)[1]
            power[:, part] += share * power_in(own.series, windows, theta[part], modes)
    return power


def _part_of(spectrum: Spectrum, part: tuple[slice, slice]) -> Spectrum:
    present = spectrum.window.present[part]
    max_lag = min(spectrum.window.max_lag, longest_lag(present) - 1)
    window = replace(spectrum.window, present=present, max_lag=max_lag)
    return Spectrum(np.ascontiguousarray(spectrum.series[part]), window)


def _blur(spectrum: Spectrum) -> np.ndarray:
    """The true leading power over what the window shows, on even bins from 0 to Nyquist."""
    window = spectrum.window
    pilots = Pilots.of(spectrum.series, window.present, window.max_lag)
    leading = slice(1, None) if len(pilots.spectra) > 1 else slice(1)
    truth, seen = pilots.spectra[leading].max(0), pilots.seen_through(window)[leading].max(0)
    return truth / np.maximum(seen, truth / MOST_BLUR)


def _blur_near(blur: np.ndarray, theta: np.ndarray, max_lag: int) -> tuple[np.ndarray, np.ndarray]:
    """How far a trough is filled (1 or less), and a peak flattened (1 or more): (frequency, 1)."""
    width = 2 * round(len(blur) / max(max_lag, SHORT_WINDOW)) + 1
    bins = np.linspace(0, np.pi, len(blur))
    least, most = (
        np.interp(abs(theta), bins, extreme(blur, width, mode="mirror"))[:, None]
        for extreme in (scipy.ndimage.minimum_filter1d, scipy.ndimage.maximum_filter1d)
    )
    return np.minimum(least, 1), np.maximum(most, 1)
