"""How much of each pattern's variance is signal.

A projection on smooth patterns still holds each cell's own noise, and noise shared along grid
lines. The covariance of two cells that share no line holds neither, so the patterns' variances
are refitted to those pairs alone: the paper's loss at lag 0, without the pairs that noise reaches.
"""

from __future__ import annotations

import itertools

import numpy as np
import torch
from scipy import ndimage, optimize, spatial
from torch import Tensor

from ...arrays import beside, fetch
from ..devices import side_by_side
from .heads import tall_product
from .lines import Lines

SAME_LINE_WEIGHT = 0.02  # not zero, so that a pattern confined to one line keeps its variance
SHRINKAGE = 20.0  # threshold on the variances, in units of the total variance over the steps
NOISY = (0.03, 0.15)  # shares of noise in the variance over which the threshold comes in
MOST_SHRINKAGE = 0.25  # the largest threshold, as a share of the variance, however short the record
BANDS = 6  # of frequency; enough for a cycle to stand out, and few enough for noise not to
# A mean of this many periodogram bins is this many times its median once in 100,000.
PEAK_BINS, PEAK_HEIGHT = 8, 3.5
LEADING = 0.5  # of the strongest pattern's power at a frequency
DOUBT = 1.5  # the power of what the ridge leaves; a lower one adds error to a weak wave
NOTICEABLE = 3e-3  # of the third strongest pattern's power in a band
ENOUGH_STEPS, ENOUGH_CELLS = 512, 2048  # to measure the share of noise on
LOWEST_GAIN = 0.03  # keeps every pattern in the model, so that all modes are defined


def gains(
    values: Tensor,
    scores: Tensor,
    patterns: Tensor,
    weights: Tensor,
    lines: np.ndarray,
    smoothed: Tensor,
    noise: float,
) -> np.ndarray:
    """The factor on each pattern's scores.

    Parameters
    ----------
    values : (steps, cells)
        Prewhitened data times the roots of the weights, with a sum of squares of 1.
    scores : (steps, count)
        Their projection on the patterns.
    patterns : (cells, count)
        Orthonormal under ``weights``.
    lines : (cells, axes)
        Each cell's grid lines.
    smoothed : (count,)
        Each pattern's variance in the ridge regression.
    noise
        The threshold on the variances, as a share of their sum.
    """
    covariance = scores.T @ scores
    observed, left = fetch(torch.stack([covariance.diagonal().double().clamp(min=1e-30), smoothed]))
    basis = patterns * weights.sqrt()[:, None]
    signal = _variances_across_lines(values.T, basis, covariance, observed, lines)
    signal = _bounded_by_ridge(signal, observed, left)
    power = _periodograms(scores)
    signal = _shrink(signal, _prominence(power, signal), noise)
    signal = _with_whole_peaks(signal, observed, left, power)
    return np.sqrt(signal / observed).clip(LOWEST_GAIN, 1)


def _variances_across_lines(
    data: Tensor, basis: Tensor, covariance: Tensor, observed: np.ndarray, lines: np.ndarray
) -> np.ndarray:
    """Least squares on the pairs of cells, by inclusion-exclusion of the axes that they share."""
    count, every = len(covariance), range(lines.shape[1])
    quadratic, linear = np.eye(count), np.zeros(count)
    subsets = [list(axes) for size in every for axes in itertools.combinations(every, size + 1)]
    terms = side_by_side(
        lambda axes: _same_line_terms(data, basis, covariance, Lines(lines[:, axes])),
        subsets,
        data.device,
    )
    for axes, both in zip(subsets, terms, strict=True):
        found = (-1) ** len(axes) * (1 - SAME_LINE_WEIGHT) * fetch(both).astype(float)
        quadratic += found[:-1]
        linear += found[-1]
    upper = np.linalg.cholesky(quadratic).T
    target = upper @ observed + np.linalg.solve(upper.T, linear)
    return optimize.nnls(upper, target, maxiter=100 * count)[0]


def _bounded_by_ridge(signal: np.ndarray, observed: np.ndarray, smoothed: np.ndarray) -> np.ndarray:
    """Patterns were chosen on these same steps, which flatters those that fit noise.

    The ridge, chosen on held-out cells, bounds them: a Wiener filter leaves signal^2 / observed.
    """
    return np.minimum(signal, np.sqrt(observed * np.minimum(smoothed, observed)))


def _same_line_terms(data: Tensor, basis: Tensor, covariance: Tensor, lines: Lines) -> Tensor:
    """Inner products over the pairs of cells on one line.

    Returns those among the patterns' outer products, and in a last row those with the residual
    covariance.
    """
    alone = beside(basis, lines.alone)
    squares = basis[alone] ** 2
    overlap = squares.T @ squares
    modelled = ((basis[alone] @ covariance) * basis[alone]).sum(1)
    unexplained = (torch.linalg.vector_norm(data, dim=1)[alone] ** 2 - modelled) @ squares
    for series, local in lines.batches(data, basis):
        gram = local.mT @ local
        if local.shape[1] < basis.shape[1]:  # short lines: go through their own small covariances
            residual = series @ series.mT - local @ covariance @ local.mT
            unexplained += ((residual @ local) * local).sum((0, 1))
        else:
            unexplained += (series.mT @ local).square_().sum((0, 1))
            unexplained -= ((covariance @ gram) * gram).sum((0, 1))
        overlap += gram.square_().sum(0)
    return torch.vstack([overlap, unexplained])


def _with_whole_peaks(
    signal: np.ndarray, observed: np.ndarray, smoothed: np.ndarray, power: np.ndarray
) -> np.ndarray:
    """One gain serves all frequencies, and must not take the noise of them all out of a peak.

    A pattern that loses much to the ridge is itself in error, and stays shrunk. One that is mostly
    noise has its peaks by luck.
    """
    whole = signal + (signal > observed / 2) * _share_in_peaks(power) * (observed - signal)
    deserved = observed * np.minimum(smoothed / observed, 1) ** DOUBT
    return np.maximum(signal, np.minimum(whole, deserved))


def _share_in_peaks(power: np.ndarray) -> np.ndarray:
    """The share of each pattern's variance in spectral peaks at which it is among the strongest."""
    power = ndimage.uniform_filter1d(power, PEAK_BINS, 0, mode="mirror").clip(1e-300)
    shape = np.median(power / power.mean(0), 1)[:, None]
    background = shape * np.median(power / shape, 0)
    peaks = (power > PEAK_HEIGHT * background) & (power > LEADING * power.max(1)[:, None])
    return ((power - background) * peaks).sum(0) / power.sum(0)


def _periodograms(scores: Tensor) -> np.ndarray:
    return fetch(torch.fft.rfft(scores, dim=0).abs()).astype(float) ** 2 + 1e-300


def _in_bands(power: np.ndarray) -> np.ndarray:
    return np.stack([band.mean(0) for band in np.array_split(power, min(BANDS, len(power)))])


def noticeable(scores: Tensor) -> np.ndarray:
    """Whether each pattern, in some band, is strong enough to change the leading modes."""
    bands = _in_bands(_periodograms(scores))
    third = np.sort(bands)[:, -min(3, bands.shape[1]), None]  # a cycle takes the first two
    return (bands > NOTICEABLE * third).any(0)


def _prominence(power: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """By what factor each pattern stands out more in its best frequency band than overall."""
    bands = _in_bands(power)
    bands /= bands.mean(0)
    return (bands / np.average(bands, 1, weights=variances + 1e-30)[:, None]).max(0)


def _shrink(variances: np.ndarray, prominence: np.ndarray, share: float) -> np.ndarray:
    """Drop patterns that add more sampling error than signal, and leave strong ones unbiased.

    The variance of a lag-window estimate goes with the square of its trace, so the best
    threshold is a share of the variance that is kept. The rule is the non-negative garrote.
    """

    def kept(threshold: float) -> np.ndarray:
        return np.maximum(variances - (threshold / prominence) ** 2 / variances.clip(1e-30), 0)

    top = float((variances * prominence).max())
    if share <= 0 or top <= 0:
        return variances
    return kept(optimize.brentq(lambda t: share * kept(t).sum() - t, 0, top))


def threshold_share(
    values: Tensor, patterns: Tensor, weights: Tensor, points: np.ndarray, steps: int
) -> float:
    """The ``noise`` argument of :func:`gains`, from the data before prewhitening.

    Noise is variance that the patterns miss and that neighbouring cells do not share either. A
    field with little of it is left as it is, so its weak modes and local coherence survive.
    """
    values = values[:: len(values) // ENOUGH_STEPS + 1]
    carried = tall_product(values, patterns * weights[:, None]).square_().sum()
    missed = 1 - carried / (weights @ torch.linalg.vector_norm(values, dim=0) ** 2)
    chosen = np.arange(0, len(points), max(1, len(points) // ENOUGH_CELLS))
    located = points.astype(np.float32)
    nearest = spatial.KDTree(located).query(located[chosen], k=2)[1][:, 1]
    some = beside(values, chosen)
    here, other = values[:, some], values[:, beside(values, nearest)]
    unshared = weights[some] @ ((here - other) ** 2).mean(0)
    unshared /= (weights[some] @ (here**2 + other**2).mean(0)).clamp(min=1e-30)
    noise = float(torch.minimum(missed, unshared))
    return min(SHRINKAGE / steps, MOST_SHRINKAGE) * float(np.interp(noise, NOISY, (0, 1)))
