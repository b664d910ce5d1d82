"""The search for oscillations, over frequencies and window lengths.

Peaks are taken one at a time. The best candidate is set aside, red noise is fitted to the rest,
and the candidate is tested against that. A peak that passes stays out of the later fits, so a
strong cycle does not hide a weak one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, special

from .background import LEAST_KEPT, Background, Periodogram, Shapes, bin_count
from .components import distinct_axes
from .lagwindow import Spectrum
from .removal import Removal
from .windows import LagWindow, local_maxima, longest_lag, taper

COMPONENTS = 10  # that are searched singly, after the total power
TOTAL_SHARE = 0.5  # of the allowed false alarms; the components share the rest
VISIBLE = 0.5  # of the strongest component's power, which a component needs at its peak
PROMISING = 0.9  # the p-value up to which a failed candidate gets a second look
SHORTEST_WINDOW = 12  # a shorter one has no room for a peak and both its flanks
# Distances in units of 2 pi / max_lag. A line seen through the Parzen window ends at 2.
PEAK_REACH = 2.0
SET_ASIDE = 1.25  # from the fit of the background; the window has fallen to a tenth there
FLANKS = np.array([-4, -3, -2, 2, 3, 4])
FEWEST_CYCLES = 2.5  # in the window: a slower peak cannot be told from power at frequency 0
# Parzen's unequal weights make an estimate this much more skewed than its chi-squared law.
SKEW = 1.15
# No real spectrum follows a smooth shape more closely, however long the record.
SHAPE_ERROR = 0.03
FEWEST_FREQUENCIES = 4  # Fourier frequencies that must be left to fit a background to


@dataclass(frozen=True)
class Peak:
    theta: float
    max_lag: int
    p_value: float


def find_peaks(series: np.ndarray, removal: Removal, level: float) -> list[Peak]:
    """The peaks whose p-value, after the search, is at most ``1 - level``."""
    search = _Search(removal)
    if not search.windows:
        return []
    views = [_View(search, series, 1.0)]
    components = series @ distinct_axes(series, removal.present, COMPONENTS)
    if series.shape[2] > 1 and (count := components.shape[2]):
        views = [_View(search, series, TOTAL_SHARE)] + [
            _View(search, components[..., [k]], (1 - TOTAL_SHARE) / count, components)
            for k in range(count)
        ]
    peaks: list[Peak] = []
    for view in views:
        while (peak := view.next_peak(peaks, level)) is not None:
            peaks.append(peak)
    return peaks


@dataclass(frozen=True, eq=False)
class _View:
    """A series whose total power is searched, with a ``share`` of the allowed false alarms."""

    search: _Search
    series: np.ndarray
    share: float
    rivals: np.ndarray | None = None  # the leading components, if it is one of them

    def next_peak(self, known: list[Peak], level: float) -> Peak | None:
        first = self._test_best(known)
        if first is None or first.p_value <= 1 - level:
            return first
        # On a short record, two cycles can each raise the other's background enough to hide it.
        if first.p_value < PROMISING and (second := self._test_best([*known, first])):
            again = self._test_best([*known, second])
            if again is not None and max(second.p_value, again.p_value) <= 1 - level:
                return again
        return None

    def _test_best(self, known: list[Peak]) -> Peak | None:
        """The best candidate beside the ``known`` peaks, against red noise fitted to the rest."""
        search = self.search
        removal, free = search.removal, np.ones(len(search.theta), bool)
        for peak in known:
            removal = removal.with_cycle(peak.theta)
            free &= ~search.near(peak.theta, peak.max_lag, PEAK_REACH)
        if not search.can_fit(free):
            return None
        periodogram = Periodogram.of(removal.apply(self.series), removal.present)
        rough = search.background(periodogram, removal, free)
        if (candidate := search.best(periodogram, rough, free)) is None:
            return None
        if self.rivals is not None and not search.leads(self.series, self.rivals, candidate):
            return None
        theta = search.centre(periodogram, rough, candidate)
        beside = free & ~search.near(theta, candidate.max_lag, SET_ASIDE)
        if not search.can_fit(beside):
            return None
        removal = removal.with_cycle(theta)
        rest = Periodogram.of(removal.apply(self.series), removal.present)
        fair = replace(search.background(rest, removal, beside), kept=rough.kept)
        if (tested := search.best(periodogram, fair, free & ~beside)) is None:
            return None
        p_value = float(-np.expm1(-tested.by_chance / self.share))
        return Peak(search.centre(periodogram, fair, tested), tested.max_lag, p_value)


@dataclass(frozen=True)
class _Candidate:
    theta: float
    max_lag: int
    by_chance: float  # how many as high red noise would show, at all frequencies and windows


@dataclass(frozen=True, eq=False)
class _Background:
    """Red noise at each bin."""

    fit: Background
    rest: Periodogram  # what it was fitted to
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
    def _shapes(self) -> Shapes:
        return Shapes.of(self.removal.present)

    def near(self, theta: float, max_lag: int, reach: float) -> np.ndarray:
        return abs(self.theta - theta) < reach * 2 * np.pi / max_lag

    def leads(self, own: np.ndarray, rivals: np.ndarray, candidate: _Candidate) -> bool:
        """Whether a component is strong enough at its peak to show in the leading eigenvalue."""
        window = LagWindow("parzen", candidate.max_lag, self.removal.present)
        phasors = window.phasors(np.array([candidate.theta])).real[0]
        both = np.concatenate([own, rivals], 2)
        powers = phasors @ Spectrum(both, window).pair_products(np.eye(both.shape[2]))
        return bool(powers[0] >= VISIBLE * powers.max())

    def can_fit(self, used: np.ndarray) -> bool:
        frequencies = self.removal.present.sum(1).max() / 2
        return bool((used * self._kept(self.removal)).mean() * frequencies >= FEWEST_FREQUENCIES)

    def _kept(self, removal: Removal) -> np.ndarray:
        lost = 2 * fft.rfft(removal.lost, 2 * len(self.theta) - 2).real - removal.lost[0]
        return np.clip(1 - lost, 0, 1)

    def background(
        self, periodogram: Periodogram, removal: Removal, used: np.ndarray
    ) -> _Background:
        kept = self._kept(removal)
        return _Background(self._shapes.fit(periodogram, kept, used), periodogram, kept)

    def _smooth(self, values: np.ndarray, max_lag: int) -> np.ndarray:
        lags = fft.dct(values, 1)[: max_lag + 1] * taper("parzen", max_lag)
        return fft.idct(lags, 1, len(values))

    def best(
        self, periodogram: Periodogram, red: _Background, free: np.ndarray
    ) -> _Candidate | None:
        """The local maximum among the ``free`` bins that red noise is least likely to make."""
        found = []
        for max_lag in self.windows:
            kept = np.maximum(self._smooth(red.kept, max_lag), 1e-3)
            ratio = self._smooth(periodogram.power / red.fit.power, max_lag) / kept
            bins = local_maxima(self._smooth(periodogram.power, max_lag) / kept)
            resolved = self.theta[bins] * max_lag >= 2 * np.pi * FEWEST_CYCLES
            if not (bins := bins[free[bins] & resolved & (kept[bins] > LEAST_KEPT)]).size:
                continue
            height = self._height(ratio, red, bins, max_lag)
            score = self._normal_score(height, kept[bins], red, bins, max_lag)
            log_chance = self._log_chance_anywhere(score.max(), max_lag)
            found.append((log_chance, max_lag, self.theta[bins[score.argmax()]]))
        if not found:
            return None
        log_chance, max_lag, theta = min(found)
        return _Candidate(theta, max_lag, float(np.exp(log_chance)))

    def _height(
        self, ratio: np.ndarray, red: _Background, bins: np.ndarray, max_lag: int
    ) -> np.ndarray:
        """How many times its background a single series would be, to be as unusual.

        Of all fields with a given scatter, one dominant pattern over a steady floor has the
        heaviest tail. Where the flanks stand above red noise too, they are the background:
        a real spectrum need not be red, and a broad hump's ripples are not peaks.
        """
        last = len(ratio) - 1
        at = bins[:, None] + np.rint(FLANKS * 2 * last / max_lag).astype(int)
        at = last - abs(last - abs(at))  # mirrored at both ends
        floor = np.median(ratio[at], 1)
        if not red.fit.is_red:
            # Beyond a cliff the flank is always low. Only a rise from the slow side is a peak.
            slower = (ratio * red.fit.power)[at[:, FLANKS < 0]]
            floor = np.maximum(floor, np.median(slower, 1) / red.fit.power[bins])
        hump = np.maximum(floor - 1, 0)
        return 1 + (ratio[bins] - 1 - hump) / (red.rest.scatter[bins] + hump)

    def _normal_score(
        self,
        height: np.ndarray,
        kept: np.ndarray,
        red: _Background,
        bins: np.ndarray,
        max_lag: int,
    ) -> np.ndarray:
        """By an F law, as the background is an estimate too, and Paulson's (1942) cube root."""
        terms = taper("parzen", max_lag) ** 2 * red.rest.noise[: max_lag + 1]
        mirrored = fft.dct(np.kron(terms, [1, 0]), 1, 2 * len(self.theta) - 1)[2 * bins]
        variance = (2 * terms.sum() - terms[0] + mirrored) / kept
        fit_variance = red.fit.variance[bins] + (SHAPE_ERROR / red.rest.scatter[bins]) ** 2
        root = np.cbrt(1 + SKEW * (height - 1))
        ours, theirs = SKEW**2 * variance / 9, np.minimum(SKEW**2 * fit_variance, 1) / 9
        return ((1 - theirs) * root - (1 - ours)) / np.sqrt(ours + theirs * root**2)

    def _log_chance_anywhere(self, score: float, max_lag: int) -> float:
        """The log of how often noise reaches ``score`` at any frequency, in any of the windows.

        Rice's formula counts the upcrossings in this window, and every window has an equal share.
        """
        terms = taper("parzen", max_lag) ** 2
        roughness = np.sqrt(2 * terms @ np.arange(max_lag + 1) ** 2 / (2 * terms.sum() - terms[0]))
        span = np.pi - 2 * np.pi * FEWEST_CYCLES / max_lag
        crossings = np.log(span * roughness / (2 * np.pi)) - max(score, 0) ** 2 / 2
        return float(np.logaddexp(crossings, special.log_ndtr(-score)) + np.log(len(self.windows)))

    def centre(self, periodogram: Periodogram, red: _Background, peak: _Candidate) -> float:
        """Where the excess over red noise is largest, between bins."""
        excess = self._smooth(periodogram.power - red.fit.power * red.kept, peak.max_lag)
        close = np.flatnonzero(self.near(peak.theta, peak.max_lag, 0.5))
        top = close[excess[close].argmax()]
        before, here, after = np.pad(excess, 1, "reflect")[top : top + 3]
        shift = (
            (after - before) / (4 * here - 2 * (before + after)) if here > max(before, after) else 0
        )
        return float(self.theta[top] + shift * self.theta[1])
