"""The search for oscillations, over frequencies and window lengths.

Peaks are taken one at a time. The best candidate is set aside, red noise is fitted to the rest,
and the candidate is tested against that. A peak that passes stays out of the later fits, so a
strong cycle does not hide a weak one.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, special

from .background import Periodogram, bin_count, fit_background, red_spectra
from .removal import Removal
from .windows import longest_lag, pair_counts, taper

SHORTEST_WINDOW = 12  # a shorter one has no room for a peak and both its flanks
# Distances in units of 2 pi / max_lag. A line seen through the Parzen window ends at 2.
PEAK_REACH = 2.0
FLANKS = np.array([-4, -3, -2, 2, 3, 4])
FEWEST_CYCLES = 2.5  # in the window: a slower peak cannot be told from power at frequency 0
# Parzen's unequal weights make an estimate this much more skewed than its chi-squared law.
SKEW = 1.15
FEWEST_FREQUENCIES = 4  # Fourier frequencies that must be left to fit a background to


@dataclass(frozen=True)
class Peak:
    theta: float
    max_lag: int
    p_value: float


def find_peaks(series: np.ndarray, removal: Removal, level: float) -> list[Peak]:
    """The peaks in the total power whose p-value, after the search, is at most ``1 - level``."""
    search = _Search(removal)
    peaks: list[Peak] = []
    free = np.ones(len(search.theta), bool)
    periodogram = Periodogram.of(series)
    while search.windows and search.can_fit(free):
        rough = search.background(periodogram, removal, free)
        if (candidate := search.best(periodogram, rough, free)) is None:
            break
        theta = search.centre(periodogram, rough, candidate)
        beside = free & ~search.near(theta, candidate.max_lag)
        if not search.can_fit(beside):
            break
        removal = removal.with_cycle(theta)
        rest = Periodogram.of(removal.apply(series))
        fair = search.background(rest, removal, beside, tested=rough.kept)
        peak = search.best(periodogram, fair, free & ~beside)
        if peak is None or peak.p_value > 1 - level:
            break
        theta = search.centre(periodogram, fair, peak)
        peaks.append(Peak(theta, peak.max_lag, peak.p_value))
        periodogram, free = rest, beside & ~search.near(theta, peak.max_lag)
    return peaks


@dataclass(frozen=True, eq=False)
class _Background:
    """Red noise at each bin."""

    power: np.ndarray
    variance: np.ndarray  # of the log of the fit, for a scatter of 1
    scatter: np.ndarray
    kept: np.ndarray  # the share of the power that the tested periodogram has left


@dataclass(frozen=True, eq=False)
class _Search:
    """The bins and the windows that one record is searched with."""

    removal: Removal

    @cached_property
    def theta(self) -> np.ndarray:
        return np.linspace(0, np.pi, bin_count(self.removal.present.shape[1]))

    @cached_property
    def windows(self) -> list[int]:
        """Each is half the one before, from the longest that the record allows."""
        longest = longest_lag(self.removal.present) - 1  # prewhitening needs one lag more
        halved = (longest >> times for times in range(max(longest, 0).bit_length()))
        return [max_lag for max_lag in halved if max_lag >= SHORTEST_WINDOW]

    @cached_property
    def _red_spectra(self) -> np.ndarray:
        return red_spectra(self.removal.present)

    @cached_property
    def _pairs(self) -> np.ndarray:
        return pair_counts(self.removal.present)

    def near(self, theta: float, max_lag: int) -> np.ndarray:
        return abs(self.theta - theta) < PEAK_REACH * 2 * np.pi / max_lag

    def can_fit(self, used: np.ndarray) -> bool:
        frequencies = self.removal.present.sum(1).max() / 2
        return bool((used * self._kept(self.removal)).mean() * frequencies >= FEWEST_FREQUENCIES)

    def _kept(self, removal: Removal) -> np.ndarray:
        lost = 2 * fft.rfft(removal.lost, 2 * len(self.theta) - 2).real - removal.lost[0]
        return np.clip(1 - lost, 0, 1)

    def background(
        self,
        periodogram: Periodogram,
        removal: Removal,
        used: np.ndarray,
        tested: np.ndarray | None = None,
    ) -> _Background:
        kept = self._kept(removal)
        power, variance = fit_background(periodogram, self._red_spectra, kept, used)
        return _Background(power, variance, periodogram.scatter, kept if tested is None else tested)

    def _smooth(self, values: np.ndarray, max_lag: int) -> np.ndarray:
        lags = fft.dct(values, 1)[: max_lag + 1] * taper("parzen", max_lag)
        return fft.idct(lags, 1, len(values))

    def best(self, periodogram: Periodogram, red: _Background, free: np.ndarray) -> Peak | None:
        """The local maximum among the ``free`` bins that red noise is least likely to make."""
        found = []
        for max_lag in self.windows:
            kept = np.maximum(self._smooth(red.kept, max_lag), 1e-3)
            ratio = self._smooth(periodogram.power / red.power, max_lag) / kept
            bins = _local_maxima(self._smooth(periodogram.power, max_lag) / kept)
            resolved = self.theta[bins] * max_lag >= 2 * np.pi * FEWEST_CYCLES
            if not (bins := bins[free[bins] & resolved & (kept[bins] > 0.25)]).size:
                continue
            height = self._height(ratio, red.scatter[bins], bins, max_lag)
            score = self._normal_score(height, kept[bins], red.variance[bins], bins, max_lag)
            log_chance = self._log_chance_anywhere(score.max(), max_lag)
            found.append((log_chance, max_lag, self.theta[bins[score.argmax()]]))
        if not found:
            return None
        log_chance, max_lag, theta = min(found)
        return Peak(theta, max_lag, float(-np.expm1(-np.exp(log_chance))))

    def _height(
        self, ratio: np.ndarray, scatter: np.ndarray, bins: np.ndarray, max_lag: int
    ) -> np.ndarray:
        """How many times its background a single series would be, to be as unusual.

        Of all fields with a given scatter, one dominant pattern over a steady floor has the
        heaviest tail. Where the flanks stand above red noise too, they are the background:
        a real spectrum need not be red, and a broad hump's ripples are not peaks.
        """
        last = len(ratio) - 1
        at = bins[:, None] + np.rint(FLANKS * 2 * last / max_lag).astype(int)
        mirrored = last - abs(last - abs(at))
        hump = np.maximum(np.median(ratio[mirrored], 1) - 1, 0)
        return 1 + (ratio[bins] - 1 - hump) / np.hypot(scatter, hump)

    def _normal_score(
        self,
        height: np.ndarray,
        kept: np.ndarray,
        fit_variance: np.ndarray,
        bins: np.ndarray,
        max_lag: int,
    ) -> np.ndarray:
        """By an F law, as the background is an estimate too, and Paulson's (1942) cube root."""
        terms = self._lag_variances(max_lag)
        mirrored = fft.dct(np.kron(terms, [1, 0]), 1, 2 * len(self.theta) - 1)[2 * bins]
        variance = (2 * terms.sum() - terms[0] + mirrored) / kept
        root = np.cbrt(1 + SKEW * (height - 1))
        ours, theirs = SKEW**2 * variance / 9, np.minimum(SKEW**2 * fit_variance, 1) / 9
        return ((1 - theirs) * root - (1 - ours)) / np.sqrt(ours + theirs * root**2)

    def _lag_variances(self, max_lag: int) -> np.ndarray:
        """What each lag from 0 up adds to the relative variance of one member's smoothed power."""
        pairs, steps = self._pairs[: max_lag + 1], self.removal.present.sum(1).mean()
        return taper("parzen", max_lag) ** 2 * pairs / pairs[0] / steps

    def _log_chance_anywhere(self, score: float, max_lag: int) -> float:
        """The log of how often noise reaches ``score`` at any frequency, in any of the windows.

        Rice's formula counts the upcrossings in this window, and every window has an equal share.
        """
        terms = self._lag_variances(max_lag)
        roughness = np.sqrt(2 * terms @ np.arange(max_lag + 1) ** 2 / (2 * terms.sum() - terms[0]))
        span = np.pi - 2 * np.pi * FEWEST_CYCLES / max_lag
        crossings = np.log(span * roughness / (2 * np.pi)) - max(score, 0) ** 2 / 2
        return float(np.logaddexp(crossings, special.log_ndtr(-score)) + np.log(len(self.windows)))

    def centre(self, periodogram: Periodogram, red: _Background, peak: Peak) -> float:
        """Where the excess over red noise is largest, between bins."""
        excess = self._smooth(periodogram.power - red.power * red.kept, peak.max_lag)
        close = np.flatnonzero(self.near(peak.theta, 4 * peak.max_lag))
        top = close[excess[close].argmax()]
        before, here, after = np.pad(excess, 1, "reflect")[top : top + 3]
        shift = (
            (after - before) / (4 * here - 2 * (before + after)) if here > max(before, after) else 0
        )
        return float(self.theta[top] + shift * self.theta[1])


def _local_maxima(values: np.ndarray) -> np.ndarray:
    mirrored = np.pad(values, 1, "reflect")
    return np.flatnonzero((values > mirrored[:-2]) & (values >= mirrored[2:]))
