"""The coherence of unrelated series, and the cells of a map that exceed it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from .freedom import interior_freedom, smoothing_freedom
from .lagwindow import batches
from .removal import Removal
from .windows import LagWindow, lag_sums, taper

# The two spectra's shapes are smoothed by a window of this share of the record. That shows what
# lies under a usual window, and leaves 15 degrees of freedom, so their noise hardly counts.
SHAPE_WINDOW = 0.25


@dataclass(frozen=True, eq=False)
class Chance:
    """The beta law of the coherence of unrelated series, at each frequency.

    With n independent samples it is Beta(1, n - 1) where the spectrum is complex, and
    Beta(1/2, n - 1/2) at the two real ends.
    """

    first: np.ndarray
    second: np.ndarray

    @classmethod
    def of(cls, window: LagWindow, theta: np.ndarray, share: np.ndarray) -> Chance:
        """``share`` is how much of white noise's degrees of freedom the two series have."""
        freedom = smoothing_freedom(window, theta)
        first = np.minimum(freedom / interior_freedom(window), 1)
        return cls(first, np.maximum(share * freedom / 2 - first, 1e-3))

    def level(self, level: float) -> np.ndarray:
        return special.betaincinv(self.first, self.second, level)


def share_after_removal(removal: Removal, window: LagWindow, theta: np.ndarray) -> np.ndarray:
    """What a trend and a climatology leave of the degrees of freedom of centred white noise."""
    return removal.kept(window, theta) / Removal.of_mean(removal.present).kept(window, theta)


def share_of_coloured(
    field: np.ndarray, reference: np.ndarray, window: LagWindow, theta: np.ndarray
) -> np.ndarray:
    """What the two series' spectra leave of white noise's degrees of freedom.

    Where both are strong in the same part of the window, such as the low side of a steep red
    spectrum, that part decides the coherence, and it holds fewer samples than the whole.
    """
    ours, theirs = (_shape(series, window.padded) for series in (field, reference))
    plain = LagWindow(window.name, window.max_lag, window.present).transfer(np.zeros(1))
    white_samples = plain.sum() ** 2 / (plain**2).sum()
    samples = np.empty(len(theta))
    for part in batches(len(theta), 4 * window.padded):
        weights = window.transfer(theta[part])
        samples[part] = (weights @ ours) * (weights @ theirs) / (weights**2 @ (ours * theirs))
    return np.clip(samples / white_samples, 0, 1)


def _shape(series: np.ndarray, size: int) -> np.ndarray:
    """The total power on ``size`` bins round the circle, up to a factor."""
    lag = max(int(SHAPE_WINDOW * series.shape[1]), 1)
    sums = lag_sums(series)[: lag + 1] * taper("parzen", lag)
    return np.maximum(2 * fft.fft(sums, size).real / max(sums[0], 1e-300) - 1, 1e-12)


def discoveries(coherence: np.ndarray, first: float, second: float, level: float) -> np.ndarray:
    """The cells of one map that pass the test of Benjamini and Hochberg (1995).

    ``first`` and ``second`` are those of a :class:`Chance`. NaN is not a test, and never passes.
    """
    tested = coherence[~np.isnan(coherence)].astype(float)
    candidates = -np.sort(-tested[tested > special.betaincinv(first, second, level)])
    p_values = special.betainc(second, first, 1 - candidates.clip(max=1))
    passed = p_values * len(tested) <= (1 - level) * np.arange(1, len(candidates) + 1)
    return coherence >= candidates[passed].min(initial=np.inf)
