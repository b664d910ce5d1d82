"""The eigenvalues of red noise in which each pattern has a background of its own.

An estimate at one frequency is a weighted sum over the Fourier coefficients near it. Surrogates
draw those from the record's own, whitened and shuffled over frequency, all patterns together.
That keeps the spatial covariance, and with it the upward bias of leading eigenvalues, which no
chi-squared distribution has.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import fft, special

from ...messages import tick
from ..components import distinct_axes
from ..lagwindow import batches
from ..windows import LagWindow, common_autocorrelation, innovations, lag_scale, pair_counts
from .freedom import power_freedom
from .periodogram import OVERSAMPLING, Bins, Periodogram
from .search.humps import Background
from .search.sinusoids import Lines

SURROGATES = (16, 200)  # the fewest and the most
WORK = 2e7  # products for all surrogates at one frequency, within those bounds
DISTINCT_PATTERNS = 24  # at most; weaker ones are found in the other basis
GROWTH = 1.5  # those share a background in groups, each this much larger than the one before
# Weak patterns are dropped while together they carry under this share of the last mode asked
# for. They would lift it by that share over the number of samples: 1% at 40 degrees of freedom.
NEGLIGIBLE = 0.2
ENOUGH = 0.995  # of the degrees of freedom, which the coefficients that are drawn must give
# This root of an eigenvalue is nearly normal. A chi-squared variable needs the third, and a
# window's unequal weights skew it further.
ROOT = 5
EVEN_ANCHORS = 5  # frequencies at which surrogates are solved, beside those near the two ends
ROUGH = 0.03  # the eigensolver's tolerance; the eigenvalue's error is about its square
DENSE = 160  # rows and columns, up to which all eigenvalues are cheaper than a few


@dataclass(frozen=True, eq=False)
class Levels:
    """The distribution of each eigenvalue of red noise, as seen through one window."""

    window: LagWindow
    sums: np.ndarray  # the expected lag sums of the total power
    anchors: np.ndarray
    # The rest is (anchors, modes), and describes the root of the eigenvalue plus the offset.
    means: np.ndarray
    spreads: np.ndarray
    offsets: np.ndarray
    draws: np.ndarray

    def quantile(self, theta: np.ndarray, level: float) -> np.ndarray:
        """``(frequency, modes)``."""
        reach = special.stdtrit(self.draws - 1, level) * np.sqrt(1 + 1 / self.draws)  # of one more
        values = (self.means + reach * self.spreads).clip(0) ** ROOT - self.offsets
        # The total power has the slopes and notches, so the share of it is smooth.
        shares = (values.clip(0) / self._total(self.anchors)).T
        between = np.stack([np.interp(abs(theta), self.anchors, one) for one in shares], 1)
        return between * self._total(theta)

    def _total(self, theta: np.ndarray) -> np.ndarray:
        floor = 1e-9 * self.sums[0] * self.window.weights[0] + 1e-300  # some windows go negative
        parts = batches(len(theta), 4 * self.window.reach)
        total = np.concatenate([self.window.even_spectrum(self.sums, theta[p]) for p in parts])
        return np.maximum(abs(total), floor)[:, None]


@dataclass(frozen=True, eq=False)
class RedNoise:
    """The background of each pattern of a record, and what the record has over it."""

    bins: Bins
    spectra: np.ndarray  # (bins, groups): expected periodograms
    groups: np.ndarray  # (patterns,): which of them each pattern has
    shocks: np.ndarray  # (any, patterns): whitened Fourier coefficients

    @classmethod
    def fit(cls, series: np.ndarray, background: Background) -> RedNoise:
        bands, bins = background.bands, background.bands.bins
        faded, sizes = _patterns(Lines.at(bins, series, background.lines).residual, bins.present)
        independent = bands.used[bands.used % OVERSAMPLING == 0]
        spectra, shocks, noise = [], [], np.random.default_rng(0)
        for group in np.split(faded, np.cumsum(sizes)[:-1], 2):
            periodogram = Periodogram.of(bins, group, background.floor)
            spectra.append(background.under(periodogram))
            values = bins.transform(group)[:, independent]
            turns = np.exp(2j * np.pi * noise.random(values.shape, np.float32))
            values += turns * np.sqrt(periodogram.floor / values[:, 0].size)  # as in the fit
            whitened = values / np.sqrt((spectra[-1] * bands.kept)[independent, None] / len(faded))
            shocks.append(whitened.reshape(-1, group.shape[2]).astype(np.complex64))
            tick()
        groups = np.repeat(np.arange(len(sizes)), sizes)
        return cls(bins, np.transpose(spectra) * bins.kept([])[:, None], groups, np.hstack(shocks))

    def levels(self, window: LagWindow, count: int) -> Levels:
        """Surrogates count gaps as zeros. The window's allowance for them is then a linear map."""
        anchors, sums = _anchors(window), self._lag_sums()
        plain, paired = replace(window, allows_for_gaps=False), _paired_share(window)
        shares = np.square(abs(self.shocks)).mean(0, float)
        filled, true = (one.even_spectrum(sums, anchors)[:, self.groups] for one in (plain, window))
        means, spreads, offsets, draws = np.zeros((4, len(anchors), count))
        for place, theta in enumerate(anchors):
            powers = abs(filled[place]) / paired
            strong = _strong_enough(powers * shares, count)
            # What the gaps scatter, and the window takes out again.
            scattered = ((powers - true[place]) * shares * (paired != 1))[strong]
            offsets[place], unit = scattered.max(), max(powers.max(), 1e-300)
            values = _surrogates(
                self.shocks[:, strong] * np.sqrt(powers[strong] / unit).astype(np.float32),
                self._weights(plain, theta, self.groups[strong[0]], paired, count),
                (scattered.max() - scattered) / unit,
                count,
            )
            roots = (values.clip(0) * unit) ** (1 / ROOT)
            means[place], spreads[place] = roots.mean(0), roots.std(0, ddof=1)
            draws[place] = len(roots)
            tick()
        if window.prewhitening is not None:  # the shuffle knows nothing of that AR(1)'s error
            errors = np.sqrt(2 / power_freedom(window, anchors))[:, None]
            spreads = np.maximum(spreads, errors * means / ROOT)
        total = sums @ np.bincount(self.groups, shares)
        return Levels(window, total, anchors, means, spreads, offsets, draws)

    def _lag_sums(self) -> np.ndarray:
        """Those that the record expects without the taper, ``(lags, groups)``."""
        tapered = fft.irfft(self.spectra, self.bins.size, axis=0)[: self.bins.steps]
        return tapered * (pair_counts(self.bins.present) / self.bins.pairs.clip(1e-3))[:, None]

    def _weights(
        self, window: LagWindow, theta: float, group: int, paired: float, count: int
    ) -> np.ndarray:
        """``(2, samples)``: the shares of independent coefficients and of their mirror images."""
        bins, members = self.bins, len(self.bins.present)
        taps = np.zeros(bins.size, complex)
        np.add.at(taps, window.lags, window.phasors(np.array([theta]))[0])
        smoothing, at = fft.fft(taps).real, np.arange(len(bins.theta))
        fine = smoothing[[-at, at]] * self.spectra[:, group]
        # A coefficient takes up more of the axis where preprocessing has left less.
        left = scipy.integrate.cumulative_trapezoid(bins.kept([]), initial=0)
        samples = bins.present.sum() / members / paired / 2 * left[-1] / at[-1]
        edges = np.linspace(0, left[-1], max(round(samples), 1) + 1)
        totals = scipy.integrate.cumulative_trapezoid(fine, initial=0)
        weights = np.tile(np.diff([np.interp(edges, left, x) for x in totals]), members)
        weights = weights[:, np.argsort(-weights.sum(0))]
        freedom = weights.sum(0).cumsum() ** 2 / np.square(weights.sum(0)).cumsum().clip(1e-300)
        needed = max(int((freedom >= ENOUGH * freedom[-1]).argmax()) + 1, 2 * count)
        weights = weights[:, :needed].clip(1e-300)
        return weights / weights.sum()


def _anchors(window: LagWindow) -> np.ndarray:
    """Closer together near the two ends, where the degrees of freedom halve, and spectra part."""
    even = np.linspace(0, np.pi, EVEN_ANCHORS)
    near = np.pi / window.max_lag * np.array([0.5, 1, 2])
    octaves = near[-1] * 2.0 ** np.arange(1, 16)
    close = np.concatenate([near, octaves[octaves < np.pi / EVEN_ANCHORS], np.pi - near])
    return np.union1d(close.clip(0, np.pi), even)


def _paired_share(window: LagWindow) -> float:
    """Of the observed steps, those whose partner at the window's lags is observed too."""
    if window.present.all():
        return 1.0
    scales = lag_scale(window.present)[: window.max_lag + 1]
    weights = window.taper[1:] ** 2 + 1e-9
    return float(scales[0] / np.average(scales[1:], weights=weights))


def _strong_enough(powers: np.ndarray, count: int) -> np.ndarray:
    """The patterns that matter to the first ``count`` eigenvalues, strongest first."""
    order = np.argsort(-powers)
    from_here_on = powers[order][::-1].cumsum()[::-1]
    last = powers[order[min(count, len(order)) - 1]]
    return order[from_here_on >= NEGLIGIBLE * last]


def _surrogates(
    shocks: np.ndarray, weights: np.ndarray, diagonal: np.ndarray, count: int
) -> np.ndarray:
    """The leading eigenvalues ``(draws, count)`` of a diagonal plus a sum over random rows."""
    noise, (own, mirrored) = np.random.default_rng(0), np.sqrt(weights).astype(np.float32)
    twice = np.flatnonzero(mirrored**2 > (1 - ENOUGH) * weights.mean())
    rows, columns = len(own) + len(twice), shocks.shape[1]
    draws = int(np.clip(WORK / (rows * columns * min(rows, columns)), *SURROGATES))
    values = np.zeros((draws, count))
    for part in batches(draws, 2 * rows * columns):
        picks = [
            np.resize(noise.choice(len(shocks), min(len(own), len(shocks)), False), len(own))
            for _ in range(part.stop - part.start)
        ]
        drawn = shocks[np.array(picks)]
        terms = [drawn * own[:, None], drawn[:, twice].conj() * mirrored[twice, None]]
        found = _leading(np.concatenate(terms, 1), diagonal.astype(np.float32), count)
        values[part, : found.shape[1]] = found
    return values


def _leading(terms: np.ndarray, diagonal: np.ndarray, count: int) -> np.ndarray:
    """Of ``terms' terms`` plus a diagonal, from the smaller side where that is possible."""
    if not diagonal.any() and terms.shape[1] < terms.shape[2]:
        terms, diagonal = terms.mT, diagonal[: terms.shape[1]]
    size = terms.shape[2]
    if size <= max(DENSE, 8 * count):
        return np.linalg.eigvalsh(terms.conj().mT @ terms + np.diag(diagonal))[:, ::-1][:, :count]

    def solve(x: np.ndarray) -> np.ndarray:
        linalg = scipy.sparse.linalg
        matrix = linalg.LinearOperator(
            (size, size), lambda v: ((x @ v).conj() @ x).conj() + diagonal * v, dtype=x.dtype
        )
        return linalg.eigsh(matrix, count, v0=x[0].conj(), tol=ROUGH, return_eigenvectors=False)

    return np.sort([solve(x) for x in terms])[:, ::-1]


def _patterns(series: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The series in an orthonormal basis, and the sizes of the groups that share a background.

    Distinct principal components come first. The others owe their order to chance slow swings,
    so they give way to the components of the innovations, which know nothing of time order.
    """
    axes = distinct_axes(series, present, DISTINCT_PATTERNS)
    leading = series @ axes
    rest = series - leading @ axes.T
    shocks, paired = innovations(rest, present, common_autocorrelation(series, present))
    others = np.linalg.eigh(shocks[paired].T @ shocks[paired])[1][:, ::-1]
    left, sizes = series.shape[2] - axes.shape[1], [1] * axes.shape[1]
    whole = np.concatenate([leading, rest @ others[:, :left]], 2)
    while left:
        sizes.append(min(left, max(round((GROWTH - 1) * sum(sizes)), 4)))
        left -= sizes[-1]
    return whole, sizes
