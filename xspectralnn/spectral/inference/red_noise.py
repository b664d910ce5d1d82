"""The eigenvalues of red noise in which each pattern has a memory of its own.

Surrogates shuffle the innovations in time, all patterns together. That keeps the spatial
covariance, and with it the upward bias of leading eigenvalues, which no chi-squared law has.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import special

from ..components import LONGEST_MEMORY, distinct_axes
from ..eigen import eigenvalues
from ..lagwindow import Spectrum
from ..windows import LagWindow, common_autocorrelation, innovations, lag_sums
from .preprocessing import Preprocessing

SURROGATES = (30, 60)  # the fewest and the most
WORK = 4e6  # values in all surrogates together, within those bounds
DISTINCT_PATTERNS = 24  # at most; weaker ones get their memories in the other basis
# Weak patterns are dropped while together they carry under this share of the last mode asked
# for. They would lift it by that share over the number of samples: 1% at 40 degrees of freedom.
NEGLIGIBLE = 0.2
# This root of an eigenvalue is nearly normal. A chi-squared variable needs the third, and a
# window's unequal weights skew it further.
ROOT = 5
EVEN_ANCHORS = 5  # frequencies at which surrogates are solved, beside those near the two ends
ROUGH = 0.03  # the eigensolver's tolerance; the eigenvalue's error is about its square


def red_noise_level(
    spectrum: Spectrum, preprocessing: Preprocessing, theta: np.ndarray, count: int, level: float
) -> np.ndarray:
    """The ``level`` quantile of each eigenvalue, ``(frequency, count)``."""
    window = spectrum.window
    null = RedNoise.fit(spectrum.series, preprocessing, count)
    anchors = _anchors(window)
    draws = int(np.clip(WORK / (window.present.size * len(null.memories)), *SURROGATES))
    roots, sums = [], np.zeros(window.present.shape[1])
    for surrogate in null.surrogates(draws):
        values = eigenvalues(Spectrum(surrogate, window), anchors, count, ROUGH)
        roots.append(values.clip(0) ** (1 / ROOT))
        sums += lag_sums(surrogate) / draws
    reach = special.stdtrit(draws - 1, level) * np.sqrt(1 + 1 / draws)  # of one more draw
    quantile = (np.mean(roots, 0) + reach * np.std(roots, 0, ddof=1)).clip(0) ** ROOT

    def total(at: np.ndarray) -> np.ndarray:
        floor = 1e-9 * sums[0] * window.weights[0] + 1e-300  # some windows can go negative
        return np.maximum(abs(window.even_spectrum(sums, at)), floor)[:, None]

    # The surrogates' total power has the slopes and notches, so the share of it is smooth.
    shares = (quantile / total(anchors)).T
    return np.stack([np.interp(abs(theta), anchors, one) for one in shares], 1) * total(theta)


def _anchors(window: LagWindow) -> np.ndarray:
    """Closer together near the two ends, where the degrees of freedom halve, and memories part."""
    even = np.linspace(0, np.pi, EVEN_ANCHORS)
    near = np.pi / window.max_lag * np.array([0.5, 1, 2])
    octaves = near[-1] * 2.0 ** np.arange(1, 12)
    close = np.concatenate([near, octaves[octaves < np.pi / EVEN_ANCHORS], np.pi - near])
    return np.union1d(close.clip(0, np.pi), even)


@dataclass(frozen=True, eq=False)
class RedNoise:
    """AR(1) patterns whose surrogates, once preprocessed, measure as the record does.

    A short record, gaps and the removal of a trend all bias a measured memory, and the record's
    own spectrum errs with it. Matching the surrogates' measurements to the record's deals with
    both, and needs no formula for either.
    """

    preprocessing: Preprocessing
    memories: np.ndarray  # (patterns,): as measured on the record
    spreads: np.ndarray  # (patterns,): likewise
    shocks: np.ndarray  # (any, patterns)

    @classmethod
    def fit(cls, series: np.ndarray, preprocessing: Preprocessing, modes: int) -> RedNoise:
        series = _patterns(series, preprocessing.present, modes)
        memories, spreads = _memories(series, preprocessing.present)
        shocks, paired = innovations(series, preprocessing.present, memories)
        return cls(preprocessing, memories, spreads, shocks[paired] - shocks[paired].mean(0))

    def surrogates(self, count: int) -> Iterator[np.ndarray]:
        noise, present = np.random.default_rng(0), self.preprocessing.present
        for _ in range(count):
            shocks = self.shocks[np.resize(noise.permutation(len(self.shocks)), present.shape)]
            red = self.preprocessing.apply(_redden(shocks, self._matched_memories(shocks)))
            yield self._at_matched_size(red)

    def _matched_memories(self, shocks: np.ndarray) -> np.ndarray:
        """Those with which these innovations measure as the record does, to first order."""
        trial = self.preprocessing.apply(_redden(shocks, self.memories))
        bias = _memories(trial, self.preprocessing.present)[0] - self.memories
        return (self.memories - bias).clip(-LONGEST_MEMORY, LONGEST_MEMORY)

    def _at_matched_size(self, red: np.ndarray) -> np.ndarray:
        return red * (self.spreads / _memories(red, self.preprocessing.present)[1])


def _patterns(series: np.ndarray, present: np.ndarray, modes: int) -> np.ndarray:
    """The series in the orthonormal basis in which memories are measured.

    Distinct principal components come first. The others owe their order to chance slow swings,
    so they give way to the components of the innovations, which know nothing of time order.
    """
    axes = distinct_axes(series, present, DISTINCT_PATTERNS)
    leading = series @ axes
    rest = series - leading @ axes.T
    memory = common_autocorrelation(series, present)
    shocks, paired = innovations(rest, present, memory)
    variances, others = np.linalg.eigh(shocks[paired].T @ shocks[paired])
    strong = (innovations(leading, present, memory)[0] ** 2).sum((0, 1))
    strengths = np.sort(np.append(variances, strong))[::-1]
    last = strengths[min(modes, series.shape[2]) - 1]
    needed = (variances.cumsum() > NEGLIGIBLE * last).sum()
    needed = min(needed, series.shape[2] - axes.shape[1])
    return np.concatenate([leading, rest @ others[:, ::-1][:, :needed]], 2)


def _memories(series: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's AR(1) coefficient by Burg's rule, and the size of its innovations."""
    paired = present[:, 1:] & present[:, :-1]
    ends = np.pad(paired, ((0, 0), (1, 0))).astype(float) + np.pad(paired, ((0, 0), (0, 1)))
    squares = ends.ravel() @ (series**2).reshape(ends.size, -1) / 2 + 1e-300
    products = np.einsum("mtk,mtk->k", series[:, 1:], series[:, :-1])
    memories = (products / squares).clip(-LONGEST_MEMORY, LONGEST_MEMORY)
    return memories, np.sqrt(squares * (1 - memories**2))


def _redden(shocks: np.ndarray, memories: np.ndarray) -> np.ndarray:
    """Stationary AR(1) series from their innovations, with one memory for each column."""
    columns = shocks.transpose(2, 0, 1).copy()
    columns[..., 0] /= np.sqrt(1 - memories**2)[:, None]
    # All the recursions, end to end, are one bidiagonal system. lfilter takes a single memory.
    bands = np.empty((*columns.shape, 2))
    bands[..., 1] = -memories[:, None, None]
    bands[..., -1, 1] = 0
    red = scipy.linalg.blas.dtbsv(1, bands.reshape(-1, 2).T, columns.ravel(), lower=1, diag=1)
    return red.reshape(columns.shape).transpose(1, 2, 0)
