"""A field's total power at the finest resolution, and the red noise that fits it.

However the patterns of a red field lie and whatever their memories, its total power is a sum of
AR(1) spectra with weights that are not negative. So the fit needs no patterns.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, optimize

from .lagwindow import batches
from .windows import lag_sums, soft_ends

OVERSAMPLING = 4  # bins per Fourier frequency: a line then loses under 6% between two bins
REWEIGHTINGS = 6  # of least squares, on the way to Whittle's likelihood
FEWEST_PAIRS = 24  # of neighbouring frequencies, from which a band's scatter is measured
MOST_BANDS = 8
FITTED_BANDS = 120
# The gain in log likelihood from which steep shapes are used. A second cycle in a short record
# can gain half as much.
STEEP_EVIDENCE = 25.0
LEAST_KEPT = 0.25  # a bin that preprocessing has emptied further says nothing


@dataclass(frozen=True, eq=False)
class Periodogram:
    """The total power on even bins from 0 to Nyquist.

    ``scatter`` is its standard deviation over its mean: 1 for a single series, and less the more
    patterns and members share the power. ``noise`` is what each lag h >= 0 adds to the relative
    variance of a single series' smoothed power: about 1 / steps, and more if it comes in bursts.
    """

    power: np.ndarray
    scatter: np.ndarray
    noise: np.ndarray
    burstiness: float  # how many frequencies tell no more than one of a steady series

    @classmethod
    def of(cls, series: np.ndarray, present: np.ndarray) -> Periodogram:
        members, steps, columns = series.shape
        size, fade = bin_count(steps) - 1, soft_ends(steps)[:, None]
        # Twice a Fourier frequency apart, two bins are independent even beside a line.
        apart = 2 * OVERSAMPLING
        power = np.zeros((members, size + 1))
        overlap = np.zeros((members, len(range(apart, size + 1, OVERSAMPLING))), complex)
        for part in batches(columns, 2 * members * size):
            faded = series[..., part] * fade
            bins = fft.rfft(faded, 2 * size, axis=1)
            power += np.einsum("mfc,mfc->mf", *[bins.view(float)] * 2)
            coarse = bins[:, ::OVERSAMPLING]
            overlap += np.vecdot(coarse[:, :-2], coarse[:, 2:])
        # Below what the record's ends leak into the estimate itself, no peak could be seen.
        total = power.sum(0) + power.sum(0).mean() / (2 * steps) + 1e-150
        coarse = total[::OVERSAMPLING]
        alike = (abs(overlap) ** 2).sum(0) / (coarse[:-2] * coarse[2:])
        return cls(total, _scatter(alike, size + 1), *_lag_noise(series, present))


def bin_count(steps: int) -> int:
    return OVERSAMPLING * fft.next_fast_len(-(-steps // 2), real=True) + 1


def _lag_noise(series: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, float]:
    """Products at lag h vary as much as the activity at one step times that h steps later."""
    fade = soft_ends(present.shape[1]) ** 2

    def shares(activity: np.ndarray) -> np.ndarray:
        totals = (activity * fade).sum(1)
        return lag_sums((activity * fade)[..., None]) / max(totals @ totals, 1e-300)

    activity = np.zeros(present.shape)
    for part in batches(series.shape[2], present.size):
        changes = np.diff(series[..., part], axis=1)
        activity[:, 1:] += np.einsum("mtc,mtc->mt", changes, changes)
    activity[:, 1:] *= present[:, 1:] & present[:, :-1]
    steady, measured = shares(present), shares(activity)
    measured[0] = measured[1]  # a step paired with itself shows the kurtosis, not bursts
    # Neighbouring changes share a step, so bursts are judged a little further apart.
    return np.maximum(steady, measured), max(measured[2:5].sum() / steady[2:5].sum(), 1)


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


@dataclass(frozen=True, eq=False)
class Background:
    """A spectrum without peaks, at each bin."""

    power: np.ndarray
    variance: np.ndarray  # of the log of the fit, for a scatter of 1
    is_red: bool  # False if it had to fall more steeply than AR(1) spectra can


@dataclass(frozen=True, eq=False)
class Shapes:
    """Expected periodograms ``(bins, kinds)`` of series without a peak, under a record's gaps."""

    red: np.ndarray
    steep: np.ndarray

    @classmethod
    def of(cls, present: np.ndarray) -> Shapes:
        """Time scales double up to the record's length.

        Mildly negative memories cover differenced data, and still leave a cycle of two steps to
        be found. Currents and smoothed data fall off more steeply than any AR(1), and their
        shoulder must not pass for a peak: twice-filtered noise covers those.
        """
        steps, pairs = (
            present.shape[1],
            lag_sums((present * soft_ends(present.shape[1]))[..., None])[:, None],
        )
        lags, scales = np.arange(steps)[:, None], 2 ** np.arange(-0.5, np.log2(steps) + 0.5)

        def spectra(*correlations: np.ndarray) -> np.ndarray:
            sums = pairs / pairs[0] * np.hstack(correlations)
            return np.maximum(2 * fft.rfft(sums, 2 * bin_count(steps) - 2, axis=0).real - 1, 1e-14)

        decay = np.exp(-lags / scales)
        return cls(
            spectra(np.array([-0.6, -0.3, 0]) ** lags, decay),
            spectra(decay * (1 + lags * np.tanh(1 / scales))),
        )

    def fit(self, periodogram: Periodogram, kept: np.ndarray, used: np.ndarray) -> Background:
        """Fit the ``used`` bins, where preprocessing has ``kept`` a share of the power."""
        bins = np.flatnonzero(used & (kept > LEAST_KEPT))
        # A background is smooth in log frequency, so a long record's bins are pooled into bands.
        edges = np.geomspace(1, len(bins) + 1, FITTED_BANDS, endpoint=False).astype(int)
        starts = np.unique(edges) - 1
        samples = np.add.reduceat(kept[bins], starts)
        target = np.add.reduceat(periodogram.power[bins], starts) / samples
        spectra = np.hstack([self.red, self.steep])
        design = np.add.reduceat(spectra[bins] * kept[bins, None], starts) / samples[:, None]
        samples /= OVERSAMPLING * periodogram.burstiness

        red, red_misfit = _whittle_fit(design[:, : self.red.shape[1]], target, samples)
        steep, steep_misfit = _whittle_fit(design, target, samples)
        is_red = red_misfit - steep_misfit < STEEP_EVIDENCE * np.mean(periodogram.scatter**2)
        active = np.flatnonzero(weights := red if is_red else steep)
        in_bands, in_bins = (x[:, active] * weights[active] for x in (design, spectra))
        power = in_bins.sum(1)
        in_bands, in_bins = in_bands / in_bands.sum(1, keepdims=True), in_bins / power[:, None]
        covariance = np.linalg.pinv(in_bands.T * samples @ in_bands, hermitian=True)
        return Background(power, ((in_bins @ covariance) * in_bins).sum(1), bool(is_red))


def _whittle_fit(
    design: np.ndarray, target: np.ndarray, samples: np.ndarray
) -> tuple[np.ndarray, float]:
    """Weights that are not negative, and minus the log likelihood of a single series."""
    fitted = np.maximum(target, np.median(target))  # a chance zero must not get all the weight
    for _ in range(REWEIGHTINGS):
        root = np.sqrt(samples) / fitted
        scaled = design * root[:, None]
        sizes = np.linalg.norm(scaled, axis=0)
        weights = optimize.nnls(scaled / sizes, target * root, maxiter=1000)[0] / sizes
        fitted = design @ weights
    return weights, float(samples @ (np.log(fitted) + target / fitted))
