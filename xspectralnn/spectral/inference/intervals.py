"""Intervals for the eigenvalues: chi-squared, about limits that allow for two biases.

Sampling lifts a leading eigenvalue. If it stands clear of the next by the rule of North et al.
(1982), Lawley's formula gives the lift. If not, the truth lies between the estimate and the power
that its mode has in other data. The window also blurs peaks and troughs, as it does the pilots'.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy
from scipy import special

from ..eigen import eigenpairs, eigenvalues, power_in
from ..lagwindow import Spectrum, batches
from ..pilot import Pilots
from ..windows import halves, longest_lag
from .freedom import interior_freedom, power_freedom

NEIGHBOURS = 5  # eigenvalues beyond those asked for, whose push is counted one by one
FEWEST_AT_A_PEAK = 4  # degrees of freedom: those of the longest window that a record allows
MOST_BLUR = 100  # bounds the ratio where a window with negative lobes expects nothing
# A pilot's peak may lie beside the true one by a quarter of the resolution. Windows shorter than
# this do not make its place any less certain.
SHORT_WINDOW = 50
CLEAR = 0.5  # of an eigenvalue: if the next is under this, it stands clear on any record
ROUGH = 0.02  # the tolerance of the eigenproblems, which is far below any interval's width


def eigenvalue_intervals(
    spectrum: Spectrum,
    theta: np.ndarray,
    count: int,
    level: float,
    shares: tuple[np.ndarray, np.ndarray],
    overstated: np.ndarray | float = 0.0,
) -> np.ndarray:
    """Lower and upper limits ``(frequency, count, 2)``, which always span the estimate.

    The ``shares`` at each frequency are that of the power which the preprocessing has kept, and
    that of the degrees of freedom which rests on measured values. ``overstated`` is the power
    ``(frequency, 1)`` that a mode may owe to a sampling of the cells.
    """
    window, (kept, measured) = spectrum.window, np.array(shares)[..., None]
    every = np.maximum(eigenvalues(spectrum, theta, count + NEIGHBOURS, ROUGH), 0)
    values, rest = every[:, :count], np.maximum(spectrum.trace(theta) - every.sum(1), 0)[:, None]
    samples = interior_freedom(window) / 2
    low = (values - _repulsion(every, rest, samples)[:, :count]).clip(0)
    crowded = every[:, 1 : count + 1] > values * max(1 - np.sqrt(2 / samples), CLEAR)
    high = np.where(crowded, values, low)
    if (some := crowded.any(1)).any() and (parts := halves(window.present)):
        held_out = _held_out_power(spectrum, parts, theta[some], count)
        low[some] = np.where(crowded[some], held_out.clip(0, low[some]), low[some])

    filled, flattened = _blur_near(spectrum, theta)
    freedom = np.maximum(power_freedom(window, theta)[:, None] * kept * measured, 1)
    lower = (low - overstated) / kept * filled * freedom / special.chdtri(freedom, (1 - level) / 2)
    # A flattened peak is narrower than the window, so fewer samples tell of its height.
    freedom = np.maximum(freedom / flattened**2, np.minimum(freedom, FEWEST_AT_A_PEAK))
    upper = high / kept * flattened * freedom / special.chdtri(freedom, (1 + level) / 2)
    return _spanning(np.stack([lower, upper], -1), values)


def spanning(limits: np.ndarray, spectrum: Spectrum, theta: np.ndarray) -> np.ndarray:
    """The limits, widened where need be to hold the eigenvalues of another estimate."""
    return _spanning(limits, eigenvalues(spectrum, theta, limits.shape[1], ROUGH).clip(0))


def _spanning(limits: np.ndarray, values: np.ndarray) -> np.ndarray:
    """With room for the errors of the iteration and of the bins that it leaves out."""
    lower = limits[..., 0].clip(0, values * (1 - 2 * ROUGH))
    return np.stack([lower, np.maximum(limits[..., 1], values * (1 + 2 * ROUGH))], -1)


def _repulsion(values: np.ndarray, rest: np.ndarray, samples: float) -> np.ndarray:
    """Sample eigenvalues repel each other, which lifts the leading ones (Lawley 1956)."""
    gap = values[..., None] - values[:, None]
    product = values[..., None] * values[:, None]
    spread = gap**2 + product / samples  # the second term keeps it finite where two nearly meet
    push = np.divide(product * gap, spread, out=np.zeros_like(gap), where=spread > 0)
    return (push.sum(2) + rest) / samples


def _held_out_power(
    spectrum: Spectrum, parts: list[tuple[slice, slice]], theta: np.ndarray, count: int
) -> np.ndarray:
    """The power ``(frequency, count)`` of each half of the record in the other half's modes."""
    power, both = np.zeros((len(theta), count)), [_part_of(spectrum, part) for part in parts]
    for own, other in (both, both[::-1]):
        share = own.window.present.sum() / spectrum.window.present.sum()
        for part in batches(len(theta), count * own.rank):
            modes = eigenpairs(other, theta[part], count, ROUGH)[1]
            power[part] += share * power_in(own.series, [own.window], theta[part], modes)[0]
    return power


def _part_of(spectrum: Spectrum, part: tuple[slice, slice]) -> Spectrum:
    present = spectrum.window.present[part]
    max_lag = min(spectrum.window.max_lag, longest_lag(present) - 1)
    window = replace(spectrum.window, present=present, max_lag=max_lag)
    return Spectrum(np.ascontiguousarray(spectrum.series[part]), window)


def _blur_near(spectrum: Spectrum, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far a trough is filled (1 or less), and a peak flattened (1 or more): (frequency, 1)."""
    window = spectrum.window
    pilots = Pilots.of(spectrum.series, window.present, window.max_lag)
    leading = slice(1, None) if len(pilots.spectra) > 1 else slice(1)
    truth, seen = pilots.spectra[leading].max(0), pilots.seen_through(window)[leading].max(0)
    blur = truth / np.maximum(seen, truth / MOST_BLUR)
    width = 2 * round(len(blur) / max(window.max_lag, SHORT_WINDOW)) + 1
    least, most = (
        np.interp(abs(theta), pilots.theta, extreme(blur, width, mode="mirror"))[:, None]
        for extreme in (scipy.ndimage.minimum_filter1d, scipy.ndimage.maximum_filter1d)
    )
    return np.minimum(least, 1), np.maximum(most, 1)
