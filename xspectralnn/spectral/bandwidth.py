"""Choice of ``max_lag`` for what people read: the power and leading eigenvalue, on a log axis."""

from __future__ import annotations

import numpy as np

from .pilot import Pilots, highest_peak
from .windows import LagWindow, longest_lag

SHORTEST, LONGEST = 4, 1024
SHORTEST_PREWHITENED = 2  # the shortest Parzen window that smooths anything
CANDIDATES = 28
PEAK_HEIGHT = 0.75  # the share of its height that a peak should keep
HUMP, HUMP_PERIODS = 1.5, 4  # a hump's least prominence, and its periods that a window must span
STRIDE = 4  # smoothed spectra need only every fourth of the pilots' bins


def choose_max_lag(
    series: np.ndarray, present: np.ndarray, window: str, prewhitening: float | None = None
) -> int:
    """The longest window that any pilot spectrum asks for, up to a third of the record.

    ``series`` is in an orthonormal basis, and ``prewhitening`` is an AR(1) coefficient.
    """
    shortest = SHORTEST if prewhitening is None else SHORTEST_PREWHITENED
    possible = longest_lag(present) - (prewhitening is not None)
    top = min(possible, max(int(present.sum(1).max()) // 3, 2), LONGEST)
    if top <= shortest:
        return top
    lags = np.unique(np.rint(np.geomspace(shortest, top, CANDIDATES)).astype(int))
    windows = [LagWindow(window, int(lag), present, prewhitening) for lag in lags]
    pilots = Pilots.of(series, present, top)
    truth = pilots.spectra[:, ::STRIDE]
    ratios = np.stack([pilots.seen_through(one, STRIDE) / truth for one in windows], 1)
    noise = np.array([2 * one.taper @ one.taper - 1 for one in windows]) / present.sum()
    balanced = [_least_risk(*pilot, noise) for pilot in zip(truth, ratios, strict=True)]
    sharp = [_resolving(*pilot) for pilot in zip(truth, ratios, strict=True)]
    for_hump = 0 if any(sharp) else min(_showing_hump(pilots.spectra[:2][-1], pilots.theta), top)
    return max(int(lags[max(*balanced, *sharp)]), for_hump)


def _least_risk(spectrum: np.ndarray, ratios: np.ndarray, noise: np.ndarray) -> int:
    """The candidate with the least squared bias plus variance of the log.

    Frequencies count by the spectrum's root: between a log axis, on which the faintest count as
    much as any, and a linear one, on which they do not show.
    """
    # Windows with negative lobes can turn an estimate negative; that counts as a large bias.
    bias = np.average(np.log(ratios.clip(0.01)) ** 2, 1, weights=np.sqrt(spectrum))
    return int((bias + noise).argmin())


def _showing_hump(spectrum: np.ndarray, theta: np.ndarray) -> int:
    """The ``max_lag`` that shows a shoulder which no red noise has; 0 if there is none.

    Such a hump hardly rises above slower frequencies. But it does rise above the spectrum of a
    random walk's means, as no sum of red noises does.
    """
    sines = np.sin(theta / 2) ** 2
    over_walk = spectrum * sines / (1 - 2 * sines / 3)
    top = highest_peak(over_walk[::-1], HUMP)
    return 0 if top is None else round(HUMP_PERIODS * 2 * np.pi / theta[::-1][top])


def _resolving(spectrum: np.ndarray, ratios: np.ndarray) -> int:
    """The first candidate that shows the highest peak at most of its height, if there is a peak."""
    if (top := highest_peak(spectrum)) is None:
        return 0
    enough = ratios[:, top] >= PEAK_HEIGHT
    return int(enough.argmax()) if enough.any() else len(ratios) - 1
