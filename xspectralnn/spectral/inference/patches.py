"""Tests of a wavelet picture as a whole (compare Maraun et al. 2007).

A patch is a connected region above the pointwise 95% level, and its mass is the sum of that excess.
It is significant if the heaviest patch of a surrogate is seldom as heavy.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy
from scipy import fft

from ..components import principal_axes
from ..gaps.ends import Ends
from ..lagwindow import batches
from ..wavelets import Morlet
from ..windows import lag_sums
from .background import Background
from .change import random_phases
from .peaks import LEAST_RISE

POINTWISE = 0.95
# Time counts in steps over this power of the period. In whole cycles, the shortest octave would
# take half of the false alarms, and so leave little sensitivity to the others.
CYCLES = 0.5
LASTING = 2.0  # scales over which power is smoothed: an oscillation lasts, and noise does not
STIFFNESS = 2.0  # octaves over which a fitted background averages the power
SURROGATES, VALUES = (30, 150), 1e7  # the fewest and the most, and the values in all of them
CAUTION = 0.6  # on the chance of false coherence: the surrogates share one draw of the spectrum
COMPONENTS = 3  # that stand for a field; fewer patterns reach a high coherence more easily


def power_patches(
    wavelets: Morlet, series: np.ndarray, noise: Background, reliable: np.ndarray, level: float
) -> np.ndarray:
    """A field's power is scaled to the spread of a single series', which has the longer tail."""
    series = scipy.signal.detrend(series, 1)  # as the background was
    wavelets = replace(wavelets, ends=Ends.of(lag_sums(series)))  # a cut would leak power
    spectra, shocks = wavelets.expected(noise.spectra), noise.shocks
    total = spectra.sum(1, keepdims=True)
    shares, together = spectra / total, np.square(abs(shocks.conj().T @ shocks / len(shocks)))
    spread = np.sqrt(np.vecdot(shares @ together, shares)).clip((LEAST_RISE - 1) / 2)[:, None]
    gains, rng = np.sqrt(noise.spectra.sum(1)), np.random.default_rng(0)

    # The background has followed the record's chance excesses, so it follows a surrogate's too.
    octaves = np.log2(wavelets.periods)[:, None]
    fitting = np.exp(-(((octaves - octaves.T) / STIFFNESS) ** 2) / 2) / 2**octaves
    fitting /= fitting.sum(0)

    def surrogates(count: int) -> np.ndarray:
        white = fft.rfft(rng.standard_normal((count, len(series), wavelets.size)))
        (power,) = wavelets.power(fft.irfft(white * gains)[..., : wavelets.steps, None], [LASTING])
        return power / total / ((power / total).mean((1, 3)) @ fitting)[:, None, :, None] - 1

    sharp, lasting = ((x / total - 1) / spread for x in wavelets.power(series, [0, LASTING]))
    heavy = _heavy(lasting, surrogates, wavelets.periods, reliable, level)
    return heavy & (1 + sharp > -np.log(1 - POINTWISE))  # the smoothing must not widen a patch


def coherence_patches(
    wavelets: Morlet,
    found: np.ndarray,
    pair: tuple[np.ndarray, np.ndarray],
    reliable: np.ndarray,
    level: float,
) -> np.ndarray:
    """The field stays as it is, and the reference gets random phases."""
    (series, reference), rng = pair, np.random.default_rng(0)
    leading = series @ principal_axes(series.reshape(-1, series.shape[2]), COMPONENTS)
    bins = fft.rfft(scipy.signal.detrend(reference, 1), axis=1)

    def surrogates(count: int) -> np.ndarray:
        others = fft.irfft(random_phases(bins, count, rng), wavelets.steps, axis=2)
        return wavelets.coherence(leading, others)

    return _heavy(found, surrogates, wavelets.periods, reliable, 1 - (1 - level) * CAUTION)


def _heavy(
    found: np.ndarray,
    surrogates: Callable[[int], np.ndarray],
    periods: np.ndarray,
    inside: np.ndarray,
    level: float,
) -> np.ndarray:
    areas, threshold, heaviest = inside * periods[:, None] ** -CYCLES, None, []
    if not inside.any():
        return inside
    touching = np.pad([scipy.ndimage.generate_binary_structure(2, 1)], ((1, 1), (0, 0), (0, 0)))

    def masses(picture: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        above = (picture > threshold) & inside
        numbers = scipy.ndimage.label(above, touching)[0]
        return numbers, np.bincount(numbers[above], (picture[above] - threshold) * areas[above], 1)

    for part in batches(int(np.clip(VALUES / found.size, *SURROGATES)), 2 * found.size):
        pictures = surrogates(part.stop - part.start)
        threshold = np.quantile(pictures[:, inside], POINTWISE) if threshold is None else threshold
        heaviest += [masses(picture)[1].max() for picture in pictures]
    # A mass grows as the square of a height, and the greatest of many heights is Gumbel's.
    heights, (numbers, own) = np.sqrt(heaviest), masses(found)
    deviate = -(np.log(-np.log(level)) + np.euler_gamma) * np.sqrt(6) / np.pi
    return (np.sqrt(own) > max(heights.mean() + deviate * heights.std(ddof=1), 0))[numbers]
