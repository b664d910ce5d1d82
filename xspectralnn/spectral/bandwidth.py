"""Choice of ``max_lag`` for what people read: the power and leading eigenvalue, on a log axis."""

from __future__ import annotations

import numpy as np

from .components import principal_axes
from .lagwindow import lagged_products
from .pilot import Pilots
from .windows import LagWindow, common_memory, innovations, lag_scale, local_maxima, longest_lag

SHORTEST, LONGEST = 4, 1024
SHORTEST_PREWHITENED = 2  # the shortest Parzen window that smooths anything
CANDIDATES = 28
PEAK_HEIGHT = 0.75  # the share of its height that a peak should keep
PROMINENCE = 2.0  # a peak is this many times the lowest power at any slower frequency
PATTERNS = 24  # among which travelling modes are looked for
# A sample norm scatters about its mean. Asking it to clear the noise by this factor keeps one
# lucky run of lags from buying a long window.
MARGIN = 1.5
STRIDE = 4  # smoothed spectra need only every fourth of the pilots' bins


def choose_max_lag(
    series: np.ndarray, present: np.ndarray, window: str, memory: float | None = None
) -> int:
    """The longest window that any pilot spectrum asks for, up to a third of the record.

    ``series`` is in an orthonormal basis, and ``memory`` is that of prewhitening.
    """
    shortest = SHORTEST if memory is None else SHORTEST_PREWHITENED
    possible = longest_lag(present) - (memory is not None)
    top = min(possible, max(int(present.sum(1).max()) // 3, 2), LONGEST)
    if top <= shortest:
        return top
    lags = np.unique(np.rint(np.geomspace(shortest, top, CANDIDATES)).astype(int))
    windows = [LagWindow(window, int(lag), present, memory) for lag in lags]
    pilots = Pilots.of(series, present, top)
    truth = pilots.spectra[:, ::STRIDE]
    ratios = np.stack([pilots.seen_through(one, STRIDE) / truth for one in windows], 1)
    noise = np.array([2 * one.taper @ one.taper - 1 for one in windows]) / present.sum()
    balanced = [_least_risk(*pilot, noise) for pilot in zip(truth, ratios, strict=True)]
    sharp = [_resolving(*pilot) for pilot in zip(truth, ratios, strict=True)]
    return int(lags[max(*balanced, *sharp, _separating(series, windows))])


def _least_risk(spectrum: np.ndarray, ratios: np.ndarray, noise: np.ndarray) -> int:
    """The candidate with the least squared bias plus variance of the log.

    Frequencies count by the spectrum's root: between a log axis, on which the faintest count as
    much as any, and a linear one, on which they do not show.
    """
    # Windows with negative lobes can turn an estimate negative; that counts as a large bias.
    bias = np.average(np.log(ratios.clip(0.01)) ** 2, 1, weights=np.sqrt(spectrum))
    return int((bias + noise).argmin())


def _resolving(spectrum: np.ndarray, ratios: np.ndarray) -> int:
    """The first candidate that shows the highest peak at most of its height, if there is a peak."""
    tops = local_maxima(spectrum)
    tops = tops[spectrum[tops] > PROMINENCE * np.minimum.accumulate(spectrum)[tops]]
    if not tops.size:
        return 0
    enough = ratios[:, tops[spectrum[tops].argmax()]] >= PEAK_HEIGHT
    return int(enough.argmax()) if enough.any() else len(ratios) - 1


def _separating(series: np.ndarray, windows: list[LagWindow]) -> int:
    """The candidate with the least Hilbert-Schmidt risk, once the common memory is removed.

    Many travelling modes, each with a peak of its own, add up to a smooth total power and have
    no distinct components, so the pilots miss them. The norm of the lagged covariances does not.
    """
    top = windows[-1].max_lag
    white, paired = innovations(
        series, windows[0].present, common_memory(series, windows[0].present)
    )
    white = white @ principal_axes(white.reshape(-1, white.shape[2]), PATTERNS)
    scale = lag_scale(paired)[: top + 1]
    covariances = lagged_products(white, white, top) * scale[:, None, None]
    tapers = np.stack([np.pad(one.taper, (0, top - one.max_lag)) for one in windows])
    traces = np.trace(covariances, axis1=1, axis2=2)
    noise = (2 * traces**2 @ tapers[len(tapers) // 2] - traces[0] ** 2) * scale
    noise *= 1 - np.arange(top + 1) / paired.shape[1]
    signal = (covariances**2).sum((1, 2)) - MARGIN * noise
    return int(((1 - tapers) ** 2 @ signal + tapers**2 @ noise).argmin())
