"""The smooth background under a wavenumber-frequency spectrum.

Wheeler and Kiladis (1999) smooth the power many times with a 1-2-1 filter. That also flattens
the red slope, so plain noise shows a false peak at low frequencies. Here the slopes along the two
axes are taken out first, by medians, and only the rest is smoothed, all in the logarithm.
"""

from __future__ import annotations

import numpy as np
import scipy

# Standard deviations of the smoothing, near those of the customary 1-2-1 passes on daily data.
WAVENUMBER_WIDTH = 4.0  # in wavenumbers of the grid
FREQUENCY_WIDTH = 0.05  # of the Nyquist frequency
FEWEST_BINS = 5.0  # of frequency, which is wider than a line seen through any lag window
# Power further above the background than this factor is a wave, and does not lift it.
HIGHEST_NOISE = 1.3
ROUNDS = 4
FLOOR = 1e-12  # of the highest power: some windows give zero or less


def smooth_background(power: np.ndarray) -> np.ndarray:
    """``power`` is ``(frequency, wavenumber)``: from 0 to Nyquist, and in FFT order."""
    logs = np.log(np.maximum(power, FLOOR * power.max() + np.finfo(float).tiny))
    bins = max(FEWEST_BINS, FREQUENCY_WIDTH * len(logs))
    by_frequency = _without_peaks(np.median(logs - np.median(logs, 0), 1), bins)[:, None]
    slopes = by_frequency + _by_wavenumber(np.median(logs - by_frequency, 0))

    rest = logs - slopes
    smooth = np.full(rest.shape, np.median(rest))
    for _ in range(ROUNDS):
        noise = np.minimum(rest, smooth + np.log(HIGHEST_NOISE))
        smooth = scipy.ndimage.gaussian_filter(
            noise, (bins, WAVENUMBER_WIDTH), mode=("mirror", "wrap")
        )
    return np.exp(slopes + smooth)


def _without_peaks(curve: np.ndarray, width: float) -> np.ndarray:
    """A running median, which leaves a curve that only falls as it is."""
    return scipy.ndimage.median_filter(curve, 2 * round(width) + 1, mode="nearest")


def _by_wavenumber(levels: np.ndarray) -> np.ndarray:
    """Levels that are the same in both directions, so that a preferred one stands out."""
    numbers = np.arange(len(levels))
    either_way = (levels + levels[-numbers])[: len(levels) // 2 + 1] / 2
    smooth = _without_peaks(either_way, WAVENUMBER_WIDTH / 2)
    return smooth[np.minimum(numbers, len(levels) - numbers)]
