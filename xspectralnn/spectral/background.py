"""A field's total power at the finest resolution, and the red noise that fits it.

However the patterns of a red field lie and whatever their memories, its total power is a sum of
AR(1) spectra with weights that are not negative. So the fit needs no patterns.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, optimize

from .lagwindow import batches
from .windows import pair_counts

OVERSAMPLING = 4  # bins per Fourier frequency: a line then loses under 6% between two bins
REWEIGHTINGS = 6  # of least squares, on the way to Whittle's likelihood
FEWEST_PAIRS = 24  # of neighbouring frequencies, from which a band's scatter is measured
MOST_BANDS = 8


@dataclass(frozen=True, eq=False)
class Periodogram:
    """The total power on even bins from 0 to Nyquist.

    ``scatter`` is its standard deviation over its mean: 1 for a single series, and less the more
    patterns and members share the power.
    """

    power: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(cls, series: np.ndarray) -> Periodogram:
        members, steps, columns = series.shape
        size = bin_count(steps) - 1
        # Twice a Fourier frequency apart, two bins are independent even beside a line.
        apart = 2 * OVERSAMPLING
        power = np.zeros((members, size + 1))
        overlap = np.zeros((members, len(range(apart, size + 1, OVERSAMPLING))), complex)
        for part in batches(columns, 2 * members * size):
            bins = fft.rfft(series[..., part], 2 * size, axis=1)
            power += np.einsum("mfc,mfc->mf", *[bins.view(float)] * 2)
            coarse = bins[:, ::OVERSAMPLING]
            overlap += np.vecdot(coarse[:, :-2], coarse[:, 2:])
        total = np.maximum(power.sum(0), 1e-14 * power.max() + 1e-300)
        coarse = total[::OVERSAMPLING]
        alike = (abs(overlap) ** 2).sum(0) / (coarse[:-2] * coarse[2:])
        return cls(total, _scatter(alike, size + 1))


def bin_count(steps: int) -> int:
    return OVERSAMPLING * fft.next_fast_len(-(-steps // 2), real=True) + 1


def _scatter(alike: np.ndarray, bins: int) -> np.ndarray:
    """From the squared cosines between the field's patterns at neighbouring frequencies."""
    if not len(alike):
        return np.ones(bins)
    bands = np.array_split(
        np.arange(len(alike)), np.clip(len(alike) // FEWEST_PAIRS, 1, MOST_BANDS)
    )
    cosine = np.array([alike[band].mean() for band in bands])
    # The strongest bins, which make false peaks, are more alike than the average one. This
    # factor holds to second order in the scatter, and leaves a single series at 1.
    variance = cosine * (1 + np.sqrt(cosine) * (1 - np.sqrt(cosine)) * 2)
    centres = [OVERSAMPLING * (band.mean() + 1) for band in bands]
    return np.sqrt(np.interp(np.arange(bins), centres, variance.clip(1e-6, 1)))


def red_spectra(present: np.ndarray) -> np.ndarray:
    """Expected periodograms ``(bins, memories)`` of AR(1) series with these gaps.

    The memories' time scales double up to the record's length. Mildly negative ones cover
    differenced data, and still leave a cycle of two steps to be found.
    """
    steps = present.shape[1]
    memories = np.r_[-0.6, -0.3, 0, np.exp(-1 / 2 ** np.arange(-0.5, np.log2(steps) + 0.5))]
    sums = pair_counts(present)[:, None] * memories ** np.arange(steps)[:, None]
    spectra = 2 * fft.rfft(sums, 2 * (bin_count(steps) - 1), axis=0).real - sums[0]
    return spectra / sums[0]


def fit_background(
    periodogram: Periodogram, spectra: np.ndarray, kept: np.ndarray, used: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sum of ``spectra`` that fits the ``used`` bins, and the variance of its log.

    ``kept`` is the share of the power that preprocessing has left in each bin. The variance is
    for a scatter of 1.
    """
    rows = np.flatnonzero(used & (kept > 0.25))[:: OVERSAMPLING // 2]
    design, target = spectra[rows], periodogram.power[rows] / kept[rows]
    unit = np.median(target)
    fitted = np.full(len(rows), 1.0)
    for _ in range(REWEIGHTINGS):
        root = np.sqrt(kept[rows]) / fitted
        scaled = design * root[:, None]
        sizes = np.linalg.norm(scaled, axis=0)
        weights = optimize.nnls(scaled / sizes, target / unit * root, maxiter=1000)[0] / sizes
        fitted = design @ weights
    background = spectra @ weights
    parts = spectra[:, weights > 0] * weights[weights > 0] / background[:, None]
    information = parts[rows].T * kept[rows] @ parts[rows] / 2  # two rows per Fourier frequency
    variance = ((parts @ np.linalg.pinv(information, hermitian=True)) * parts).sum(1)
    return unit * background, variance
