"""Autoregressive pilot estimates of the spectra that people read, and a window's bias on them.

There is one for the total power, and one for the pattern that leads at each of the highest
peaks of the leading eigenvalue.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .components import distinct_axes, principal_axes
from .lagwindow import Spectrum
from .windows import (
    LagWindow,
    common_autocorrelation,
    halves,
    lag_sums,
    local_maxima,
    longest_lag,
    soft_ends,
)

COMPONENTS = 8  # among which the leading patterns are sought
CROWDED_COMPONENTS = 16  # the same, where none is distinct
PATTERNS = 4
VISIBLE = 0.7  # of the leading eigenvalue, which a pattern must reach at its peak
SAME_PATTERN = 0.85  # a cosine: the ripples of one pattern's spectrum need only one pilot
SURVEY_LAG = 128  # of the window that locates them; at most a quarter of the record
PROMINENCE = 2.0  # a peak is this many times the lowest power at any slower frequency
HIGHEST_ORDER = 30
BINS_PER_LAG = 16  # keeps a pilot's sharpest peak several bins wide
FEWEST_LAGS = 32  # that the bins are counted for, since a short window also blurs sharp peaks
DAMPING = 8  # widens a pure line to about 2.5 bins, so that it cannot fall between two


@dataclass(frozen=True, eq=False)
class Pilots:
    """The first pilot is the total power."""

    spectra: np.ndarray  # (pilots, bins), on even bins from 0 to Nyquist
    covariances: np.ndarray  # (pilots, lags), as a record of this length expects them

    @classmethod
    def of(cls, series: np.ndarray, present: np.ndarray, longest: int) -> Pilots:
        """Good for windows up to ``longest``."""
        leading = _leading_series(series, present)
        groups = [series, *(leading[..., [k]] for k in range(leading.shape[2]))]
        size = 2 * fft.next_fast_len(BINS_PER_LAG * max(longest, FEWEST_LAGS), real=True)
        total, *others = (_autoregression(group, present, size) for group in groups)
        # All but the first were picked for a peak. If the pilot has none, that was luck.
        peaked = [one for one in others[1:] if highest_peak(one) is not None]
        spectra = np.stack([total, *others[:1], *peaked])
        lags = np.arange(longest + 3)
        covariances = fft.irfft(spectra)[:, lags] * (1 - lags / present.shape[1]).clip(0)
        return cls(spectra, covariances)

    @property
    def theta(self) -> np.ndarray:
        return np.linspace(0, np.pi, self.spectra.shape[1])

    def seen_through(self, window: LagWindow, stride: int = 1) -> np.ndarray:
        """The expected estimates of ``spectra[:, ::stride]``."""
        count, rho = window.max_lag + 1, window.prewhitening or 0.0
        around = self.covariances[:, np.abs(np.arange(-1, count + 1))]
        white = (1 + rho**2) * around[:, 1:-1] - rho * (around[:, 2:] + around[:, :-2])
        theta = self.theta[::stride]
        return fft.dct(white * window.taper, 1, len(theta)) / window.gain(theta)


def highest_peak(spectrum: np.ndarray, prominence: float = PROMINENCE) -> int | None:
    """The bin of the highest top that rises clearly above slower frequencies, if there is one."""
    tops = local_maxima(spectrum)
    tops = tops[spectrum[tops] > prominence * np.minimum.accumulate(spectrum)[tops]]
    return int(tops[spectrum[tops].argmax()]) if tops.size else None


def _leading_series(series: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The series of the patterns that lead somewhere, as ``(members, steps, patterns)``."""
    scores = series @ distinct_axes(series, present, COMPONENTS)
    if scores.shape[2]:
        return scores @ _leading_patterns(scores, present)
    # No component stands out, as among eddies. Each half's leading pattern is then partly luck,
    # and only the other half shows its true autocorrelation.
    if (parts := halves(present)) is None:
        return scores
    held_out = np.zeros((*present.shape, 1))
    for own, other in (parts, parts[::-1]):
        axes = principal_axes(series[other].reshape(-1, series.shape[2]), CROWDED_COMPONENTS)
        pattern = axes @ _leading_patterns(series[other] @ axes, present[other], 1)
        held_out[own] = series[own] @ pattern
    return held_out


def _leading_patterns(scores: np.ndarray, present: np.ndarray, most: int = PATTERNS) -> np.ndarray:
    """The patterns ``(components, count)`` that lead at the top, and at the clearest peaks.

    Principal components will not do: an oscillation mixes with any pattern of like variance.
    """
    max_lag = max(min(SURVEY_LAG, present.shape[1] // 4, longest_lag(present)), 1)
    theta = np.linspace(0, np.pi, max_lag + 1)
    matrices = Spectrum(scores, LagWindow("parzen", max_lag, present)).matrices(theta)
    values, vectors = np.linalg.eigh(matrices.real)
    leading = values[:, -1]
    patterns = [vectors[leading.argmax(), :, -1]]
    if most == 1:
        return np.transpose(patterns)

    # The mixture with the largest share of its own variance at a frequency has the least of the
    # other patterns in it. Even a little would blunt the estimate of its peak.
    spreads = np.sqrt(np.einsum("mtk,mtk->k", scores, scores) / present.sum())
    shares, mixtures = np.linalg.eigh(matrices.real / np.outer(spreads, spreads))
    shares, mixtures = shares[:, -1], mixtures[..., -1]
    sizes = np.linalg.norm(mixtures * spreads, axis=1)
    red = LagWindow("parzen", max_lag, present, common_autocorrelation(scores, present))
    tops = local_maxima(shares)
    tops = tops[(shares * sizes**2 >= VISIBLE * leading)[tops]]
    for top in tops[np.argsort(-(shares * red.gain(theta))[tops])]:
        taken = np.array(patterns) * spreads
        cosines = abs(taken @ mixtures[top]) / np.linalg.norm(taken, axis=1)
        if len(patterns) < most and cosines.max() < SAME_PATTERN:
            patterns.append(mixtures[top] / spreads * sizes[top])
    return np.transpose(patterns)


def _autoregression(series: np.ndarray, present: np.ndarray, size: int) -> np.ndarray:
    """The spectrum of the Yule-Walker fit to all columns together, with its order by BIC."""
    steps, count = present.shape[1], present.sum()
    fade = soft_ends(steps)[:, None]
    sums = lag_sums(series * fade)
    polynomial, error = np.ones(1), max(sums[0] / (present @ fade**2).sum(), 1e-100)
    sums = sums * error / max(sums[0], 1e-300)
    best = (count * np.log(error), polynomial, error)
    for order in range(1, min(HIGHEST_ORDER, steps // 4) + 1):  # Levinson's recursion
        reflection = np.clip(-(polynomial @ sums[order:0:-1]) / error, -1 + 1e-9, 1 - 1e-9)
        polynomial = np.append(polynomial, 0)
        polynomial, error = polynomial + reflection * polynomial[::-1], error * (1 - reflection**2)
        if (criterion := count * np.log(error) + order * np.log(count)) < best[0]:
            best = (criterion, polynomial, error)
    _, polynomial, error = best
    damping = (1 - DAMPING / size) ** np.arange(len(polynomial))
    return error / abs(fft.rfft(polynomial * damping, size)) ** 2
