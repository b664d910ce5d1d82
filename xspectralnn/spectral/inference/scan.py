"""One scan of a periodogram, over frequencies and window lengths, for its least likely bump."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, special

from ..windows import local_maxima, longest_lag, taper
from .background import LEAST_KEPT, Background, Periodogram, Shapes, bin_count
from .preprocessing import Preprocessing

SHORTEST_WINDOW = 12  # a shorter one has no room for a peak and both its flanks
FEWEST_CYCLES = 2.5  # in the window: a slower peak cannot be told from power at frequency 0
FEWEST_FREQUENCIES = 4  # Fourier frequencies that must be left to fit a background to
FLANKS = np.array([-4, -3, -2, 2, 3, 4])  # times 2 pi / max_lag: just beyond a line's reach
SKEW = 1.15  # how much more skewed than chi-squared Parzen's unequal weights make an estimate
SHAPE_ERROR = 0.03  # no real spectrum follows a smooth shape more closely, however long the record


@dataclass(frozen=True)
class Candidate:
    theta: float
    max_lag: int
    by_chance: float  # how many as high red noise would show, at all frequencies and windows


@dataclass(frozen=True, eq=False)
class Scan:
    """The bins and the windows that one record is searched with."""

    preprocessing: Preprocessing

    @cached_property
    def theta(self) -> np.ndarray:
        return np.linspace(0, np.pi, bin_count(self.preprocessing.present.shape[1]))

    @cached_property
    def windows(self) -> dict[int, np.ndarray]:
        """Tapers by ``max_lag``, each half the one before, from the longest that there can be."""
        longest = longest_lag(self.preprocessing.present) - 1  # prewhitening needs one lag more
        halved = (longest >> times for times in range(max(longest, 0).bit_length()))
        return {lag: taper("parzen", lag) for lag in halved if lag >= SHORTEST_WINDOW}

    @cached_property
    def _shapes(self) -> Shapes:
        return Shapes.of(self.preprocessing.present)

    def near(self, theta: float, max_lag: int, reach: float) -> np.ndarray:
        return abs(self.theta - theta) < reach * 2 * np.pi / max_lag

    def background(self, periodogram: Periodogram, used: np.ndarray) -> Background | None:
        """The fit to the ``used`` bins; None if they are too few."""
        frequencies = (used * periodogram.kept).mean() * self.preprocessing.present.sum(1).max() / 2
        return self._shapes.fit(periodogram, used) if frequencies >= FEWEST_FREQUENCIES else None

    def best(self, periodogram: Periodogram, red: Background, free: np.ndarray) -> Candidate | None:
        """The local maximum among the ``free`` bins that red noise is least likely to make."""
        power, found = periodogram.power, []
        lag_terms = fft.dct([periodogram.kept, power / red.power, power], 1)
        for max_lag in self.windows:
            kept, ratio, smooth = self._smoothed(lag_terms, max_lag)
            kept = np.maximum(kept, LEAST_KEPT)
            bins = local_maxima(smooth / kept)
            resolved = self.theta[bins] * max_lag >= 2 * np.pi * FEWEST_CYCLES
            if (bins := bins[free[bins] & resolved & (kept[bins] > LEAST_KEPT)]).size:
                height = _height(ratio / kept, red, bins, max_lag)
                variance = self._variance(red.fitted_to, bins, max_lag) / kept[bins]
                shape_error = SHAPE_ERROR / red.fitted_to.scatter[bins]
                scores = _normal_score(height, variance, red.variance[bins] + shape_error**2)
                log_chance = self._log_chance_anywhere(scores.max(), max_lag)
                found.append((log_chance, max_lag, self.theta[bins[scores.argmax()]]))
        if not found:
            return None
        log_chance, max_lag, theta = min(found)
        excess = self._smoothed(fft.dct(power - red.power * periodogram.kept, 1), max_lag)
        return Candidate(self._top(excess, theta, max_lag), max_lag, float(np.exp(log_chance)))

    def _smoothed(self, lag_terms: np.ndarray, max_lag: int) -> np.ndarray:
        return fft.idct(lag_terms[..., : max_lag + 1] * self.windows[max_lag], 1, len(self.theta))

    def _variance(self, periodogram: Periodogram, bins: np.ndarray, max_lag: int) -> np.ndarray:
        """The relative variance of a single series' smoothed power. It doubles at Nyquist."""
        terms = self.windows[max_lag] ** 2 * periodogram.noise[: max_lag + 1]
        at_even_lags = np.zeros(len(self.theta))
        at_even_lags[: 2 * len(terms) : 2] = terms
        return 2 * terms.sum() - terms[0] + fft.dct(at_even_lags, 1)[bins]

    def _log_chance_anywhere(self, score: float, max_lag: int) -> float:
        """The log of how often noise reaches ``score`` at any frequency, in any of the windows.

        Rice's formula counts the upcrossings in this window, and every window has an equal share.
        """
        terms = self.windows[max_lag] ** 2
        roughness = np.sqrt(2 * terms @ np.arange(max_lag + 1) ** 2 / (2 * terms.sum() - terms[0]))
        span = np.pi - 2 * np.pi * FEWEST_CYCLES / max_lag
        crossings = np.log(span * roughness / (2 * np.pi)) - max(score, 0) ** 2 / 2
        return float(np.logaddexp(crossings, special.log_ndtr(-score)) + np.log(len(self.windows)))

    def _top(self, values: np.ndarray, theta: float, max_lag: int) -> float:
        """Where ``values`` are largest near ``theta``, by a parabola through three bins."""
        close = np.flatnonzero(self.near(theta, max_lag, 0.5))
        top = close[values[close].argmax()]
        before, here, after = np.pad(values, 1, "reflect")[top : top + 3]
        if here <= max(before, after):
            return float(self.theta[top])
        shift = (after - before) / (4 * here - 2 * (before + after))
        return float(self.theta[top] + shift * self.theta[1])


def _height(ratio: np.ndarray, red: Background, bins: np.ndarray, max_lag: int) -> np.ndarray:
    """How many times its background a single series would be, to be as unusual as ``ratio``.

    Of all fields with a given scatter, one dominant pattern over a steady floor has the heaviest
    tail.
    """
    hump = np.maximum(_flank_level(ratio, red, bins, max_lag) - 1, 0)
    return 1 + (ratio[bins] - 1 - hump) / (red.fitted_to.scatter[bins] + hump)


def _flank_level(ratio: np.ndarray, red: Background, bins: np.ndarray, max_lag: int) -> np.ndarray:
    """Where the flanks stand above red noise too, they are the background.

    A real spectrum need not be red, and a broad hump's ripples are not peaks.
    """
    last = len(ratio) - 1
    flanks = bins[:, None] + np.rint(FLANKS * 2 * last / max_lag).astype(int)
    flanks = last - abs(last - abs(flanks))  # mirrored at both ends
    level = np.median(ratio[flanks], 1)
    return level if red.is_red else np.maximum(level, _slow_side(ratio, red, bins, flanks))


def _slow_side(
    ratio: np.ndarray, red: Background, bins: np.ndarray, flanks: np.ndarray
) -> np.ndarray:
    """Beyond a cliff the flank is always low. Only a rise from the slow side is a peak."""
    return np.median((ratio * red.power)[flanks[:, FLANKS < 0]], 1) / red.power[bins]


def _normal_score(height: np.ndarray, variance: np.ndarray, fit_variance: np.ndarray) -> np.ndarray:
    """By an F law, as the background is an estimate too, and Paulson's (1942) cube root."""
    root = np.cbrt(1 + SKEW * (height - 1))
    ours, theirs = SKEW**2 * variance / 9, np.minimum(SKEW**2 * fit_variance, 1) / 9
    return ((1 - theirs) * root - (1 - ours)) / np.sqrt(ours + theirs * root**2)
