"""A field's total power at the finest resolution, and the red noise that fits it.

However the patterns of a red field lie and whatever their memories, its total power is a sum of
AR(1) spectra with weights that are not negative. So the fit needs no patterns.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import fft

from ..lagwindow import batches
from ..windows import lag_sums, soft_ends
from .preprocessing import Preprocessing

OVERSAMPLING = 4  # bins per Fourier frequency: a line then loses under 6% between two bins
# The scatter is measured in up to this many bands, each with enough frequencies to know it to 10%.
MOST_BANDS, FEWEST_IN_A_BAND = 8, 24
LEAST_KEPT = 0.25  # a bin that preprocessing has emptied further says nothing
FITTED_BANDS = 120  # a background is smooth in log frequency, so bins are pooled for the fit
REWEIGHTINGS = 6  # of least squares, on the way to Whittle's likelihood
# The gain in log likelihood from which steep shapes are used. A second cycle in a short record
# can gain half as much.
STEEP_EVIDENCE = 25.0


@dataclass(frozen=True, eq=False)
class Periodogram:
    """The total power on even bins from 0 to Nyquist, and how it varies by chance."""

    power: np.ndarray
    kept: np.ndarray  # the share of a smooth spectrum that the preprocessing leaves in each bin
    # The standard deviation over the mean: 1 for a single series, and less the more patterns and
    # members share the power.
    scatter: np.ndarray
    # What each lag h >= 0 adds to the relative variance of a single series' smoothed power:
    # about 1 / steps, and more if the series comes in bursts.
    noise: np.ndarray
    burstiness: float  # how many frequencies tell no more than one of a steady series

    @classmethod
    def of(cls, series: np.ndarray, preprocessing: Preprocessing) -> Periodogram:
        """Of what ``preprocessing`` leaves of the series."""
        members, steps, columns = series.shape
        count, fade = bin_count(steps), soft_ends(steps)[:, None]
        power, activity = np.zeros(count), np.zeros((members, steps))
        # Two Fourier frequencies apart, bins are independent in spite of the fade.
        overlap = np.zeros((members, count // OVERSAMPLING - 1), complex)
        for part in batches(columns, 2 * members * count):
            left = preprocessing.apply(series[..., part])
            activity[:, 1:] += (np.diff(left, axis=1) ** 2).sum(2)
            bins = fft.rfft(left * fade, 2 * count - 2, axis=1)
            power += np.vecdot(bins, bins).real.sum(0)
            overlap += np.vecdot(bins[:, ::OVERSAMPLING][:, :-2], bins[:, ::OVERSAMPLING][:, 2:])
        # Below what the record's ends leak into the estimate itself, no peak could be seen.
        power += power.mean() / (2 * steps) + 1e-150
        coarse = power[::OVERSAMPLING]
        alike = (abs(overlap) ** 2).sum(0) / (coarse[:-2] * coarse[2:])
        lost = 2 * fft.rfft(preprocessing.lost, 2 * count - 2).real - preprocessing.lost[0]
        noise, burstiness = _lag_noise(activity, preprocessing.present)
        return cls(power, np.clip(1 - lost, 0, 1), _scatter(alike, count), noise, burstiness)


def bin_count(steps: int) -> int:
    return OVERSAMPLING * fft.next_fast_len(-(-steps // 2), real=True) + 1


def _lag_noise(activity: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, float]:
    """Products at lag h vary as much as the activity at one step times that h steps later.

    The activity is the squared change since the step before.
    """
    fade = soft_ends(present.shape[1]) ** 2

    def shares(weights: np.ndarray) -> np.ndarray:
        totals = (weights * fade).sum(1)
        return lag_sums((weights * fade)[..., None]) / max(totals @ totals, 1e-300)

    steady, measured = shares(present), shares(activity * present * np.roll(present, 1, 1))
    measured[0] = measured[1]  # a step paired with itself shows the kurtosis, not bursts
    # Neighbouring changes share a step, so bursts are judged a little further apart.
    return np.maximum(steady, measured), max(measured[2:5].sum() / steady[2:5].sum(), 1)


def _scatter(alike: np.ndarray, bins: int) -> np.ndarray:
    """From the squared cosines between the field's patterns at neighbouring frequencies."""
    bands = np.array_split(
        np.arange(len(alike)), np.clip(len(alike) // FEWEST_IN_A_BAND, 1, MOST_BANDS)
    )
    variance = np.array([alike[band].mean() for band in bands])
    centres = [OVERSAMPLING * (band.mean() + 1) for band in bands]
    return np.sqrt(np.interp(np.arange(bins), centres, variance.clip(1e-6, 1)))


@dataclass(frozen=True, eq=False)
class Background:
    """A spectrum without peaks, at each bin."""

    power: np.ndarray
    variance: np.ndarray  # of the log of the fit, for a scatter of 1
    is_red: bool  # False if it had to fall more steeply than AR(1) spectra can
    fitted_to: Periodogram


@dataclass(frozen=True, eq=False)
class Shapes:
    """Expected periodograms ``(bins, kinds)`` of series without a peak, under a record's gaps."""

    red: np.ndarray
    steep: np.ndarray

    @classmethod
    def of(cls, present: np.ndarray) -> Shapes:
        """White noise, and time scales that double up to the record's length.

        Currents and smoothed data fall off more steeply than any AR(1), and their shoulder must
        not pass for a peak: twice-filtered noise covers those.
        """
        steps = present.shape[1]
        pairs = lag_sums((present * soft_ends(steps))[..., None])[:, None]
        lags, scales = np.arange(steps)[:, None], 2 ** np.arange(-0.5, np.log2(steps) + 0.5)

        def spectra(*correlations: np.ndarray) -> np.ndarray:
            sums = pairs / pairs[0] * np.hstack(correlations)
            return np.maximum(2 * fft.rfft(sums, 2 * bin_count(steps) - 2, axis=0).real - 1, 1e-14)

        decay = np.exp(-lags / scales)
        return cls(
            spectra(lags == 0, decay),
            spectra(decay * (1 + lags * np.tanh(1 / scales))),
        )

    def fit(self, periodogram: Periodogram, used: np.ndarray) -> Background:
        """Fit the ``used`` bins."""
        kept = periodogram.kept
        bins = np.flatnonzero(used & (kept > LEAST_KEPT))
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
        return Background(
            power, ((in_bins @ covariance) * in_bins).sum(1), bool(is_red), periodogram
        )


def _whittle_fit(
    design: np.ndarray, target: np.ndarray, samples: np.ndarray
) -> tuple[np.ndarray, float]:
    """Weights that are not negative, and minus the log likelihood of a single series."""
    fitted = np.maximum(target, np.median(target))  # a chance zero must not get all the weight
    for _ in range(REWEIGHTINGS):
        root = np.sqrt(samples) / fitted
        scaled = design * root[:, None]
        sizes = np.linalg.norm(scaled, axis=0)
        weights = scipy.optimize.nnls(scaled / sizes, target * root, maxiter=1000)[0] / sizes
        fitted = design @ weights
    return weights, float(samples @ (np.log(fitted) + target / fitted))
