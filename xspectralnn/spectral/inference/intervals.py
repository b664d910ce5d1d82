"""Intervals for the eigenvalues: a chi-squared law, and allowances for biases and for gaps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from ..components import principal_axes
from ..eigen import eigenpairs, eigenvalues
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
ROUGH = 0.02  # the tolerance of modes that only serve as directions


def eigenvalue_intervals(
    spectrum: Spectrum, preprocessing: Preprocessing, theta: np.ndarray, count: int, level: float
) -> np.ndarray:
    """Lower and upper limits ``(frequency, count, 2)``, which always span the estimate."""
    window = spectrum.window
    every = np.maximum(eigenvalues(spectrum, theta, count + NEIGHBOURS, tolerance=1e-7), 0)
    values, rest = every[:, :count], np.maximum(spectrum.trace(theta) - every.sum(1), 0)[:, None]
    high = (values - _repulsion(every, rest, interior_freedom(window) / 2)[:, :count]).clip(0)

    blur = _blur(spectrum)
    filled, flattened = _blur_near(blur, theta, window.max_lag)
    crowding = np.interp(every[:, 1 : count + 1] / values.clip(1e-300), CROWDING, (0, 1))
    if blur.max() > UNRESOLVED:  # then one mode's blurred peak can hide the crowd beside it
        crowding[:] = 1
    low = _without_luck(spectrum, theta, high, crowding)

    # Removing the mean, a trend or a climatology takes both power and degrees of freedom.
    kept = preprocessing.kept(window, theta)[:, None]
    freedom = np.maximum(power_freedom(window, theta)[:, None] * kept, 1)
    # The chi-squared law is that of the power and the gaps' noise together.
    noise, gaps = _gap_noise(spectrum, theta, count)
    freedom = 1 / (1 / freedom + (noise / (high + noise).clip(1e-300)) ** 2 / gaps)
    lower = (low / kept * filled + noise) * _factor(freedom, (1 + level) / 2) - noise
    # A flattened peak is narrower than the window, so fewer samples tell of its height.
    freedom = np.maximum(freedom / flattened**2, np.minimum(freedom, FEWEST_AT_A_PEAK))
    upper = (high / kept * flattened + noise) * _factor(freedom, (1 - level) / 2) - noise
    return np.stack([lower.clip(0, values), np.maximum(upper, values)], -1)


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


def _without_luck(
    spectrum: Spectrum, theta: np.ndarray, high: np.ndarray, crowding: np.ndarray
) -> np.ndarray:
    """Move from ``high`` to the held-out power as ``crowding`` goes from 0 to 1.

    Where many modes have similar power, the leading eigenvalue is the luckiest of them, by more
    than any formula takes back. The held-out power errs the other way.
    """
    low = high.copy()
    if (some := crowding.any(1)).any():
        held_out = _held_out_power(spectrum, theta[some], high.shape[1]).clip(0, high[some])
        low[some] = high[some] ** (1 - crowding[some]) * held_out ** crowding[some]
    return low


def _held_out_power(spectrum: Spectrum, theta: np.ndarray, count: int) -> np.ndarray:
    """The power of each half of the record in the other half's modes, ``(frequency, count)``."""
    if (parts := halves(spectrum.window.present)) is None:
        return np.full((len(theta), count), np.inf)
    power = np.zeros((len(theta), count))
    both = [_part_of(spectrum, part) for part in parts]
    for own, other in (both, both[::-1]):
        share = own.window.present.sum() / spectrum.window.present.sum()
        for part in batches(len(theta), 4 * len(own.rows) + count * own.rank):
            modes = eigenpairs(other, theta[part], count, ROUGH)[1]
            transfer = own.window.transfer(theta[part])
            for index, mode in enumerate(modes.swapaxes(0, 1)):
                power[part, index] += share * np.vecdot(mode, own.apply(mode, transfer)).real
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
