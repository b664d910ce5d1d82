"""The red-noise background, and its fit to a periodogram by the debiased Whittle likelihood.

However the patterns of a red field lie and whatever their time scales, its power is a sum of
AR(1) spectra with weights that are not negative. So the fit needs no patterns.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
import scipy
from scipy import fft

from .periodogram import OVERSAMPLING, Bins, Periodogram

LEAST_KEPT = 0.25  # a bin that preprocessing has emptied further says nothing
SCALES_PER_OCTAVE = 2  # of time scales; mixtures stand in for those between
POOLING = 100  # bins are pooled for the fit, in bands as wide as their frequency over this
UNPOOLED = 16  # Fourier frequencies on either side of a place that needs the full resolution
REWEIGHTINGS = 20  # of least squares at most, on the way to Whittle's likelihood
SETTLED = 0.02  # a gain in log likelihood that is not worth another step
HALVINGS = 4  # of a step that overshoots
# No shape may be more than this many times the power where it is strongest. Else a slow shape is
# raised without limit, so that its leakage through regular gaps can stand in for real peaks.
CEILING = 4.0
# The families of spectra without a peak. All but the first join only where the data demand them.
RED, STEEP, STEEPER, RISING = "red", "steep", "steeper", "rising"
STEEPER_SCALES = 16  # the shortest ones: a spectrum that falls so fast for longer is a cliff


def peakless_shapes(bins: Bins) -> dict[str, np.ndarray]:
    """Expected periodograms ``(bins, shapes)`` under a record's gaps, by family.

    Time scales go up to the record's length. Red noise is given as its mean over each step,
    which falls more steeply than an AR(1); adding white noise to that gives the AR(1) too.
    Currents and smoothed data fall more steeply still, as twice-filtered noise does, turbulence
    ends faster than that, and rates of change rise. No shoulder of theirs may pass for a peak.
    """
    lags = np.arange(bins.steps)
    rates = 2 ** -np.arange(-1.5, np.log2(bins.steps), 1 / SCALES_PER_OCTAVE)

    def time_mean(rate: float) -> np.ndarray:
        factor = 2 * np.sinh(rate / 2) ** 2 / (rate + np.expm1(-rate))
        return np.where(lags, factor * np.exp(-rate * lags), 1)

    def twice_filtered(rate: float) -> np.ndarray:
        return np.exp(-rate * lags) * (1 + lags * np.tanh(rate))

    def four_times_filtered(rate: float) -> np.ndarray:
        covariances = fft.irfft((np.cosh(rate) - np.cos(bins.theta)) ** -4.0)
        return covariances[: bins.steps] / covariances[0]

    def differenced(rate: float) -> np.ndarray:
        return np.where(lags, np.expm1(-rate) / 2 * np.exp(-rate * abs(lags - 1)), 1)

    def expected(correlations: Iterable[np.ndarray]) -> np.ndarray:
        spectra = (bins.spectra(one * bins.pairs).clip(1e-14) for one in correlations)
        return np.stack([spectrum.astype(np.float32) for spectrum in spectra], 1)

    return {
        RED: expected(chain([lags == 0], map(time_mean, rates))),
        STEEP: expected(map(twice_filtered, rates)),
        STEEPER: expected(map(four_times_filtered, rates[:STEEPER_SCALES])),
        RISING: expected(chain([(-0.5) ** lags], map(differenced, rates[::SCALES_PER_OCTAVE]))),
    }


@dataclass(frozen=True, eq=False)
class Bands:
    """Bins pooled for a fit. A background is smooth in log frequency, so few bands will do."""

    bins: Bins
    shapes: dict[str, np.ndarray]  # at every bin
    kept: np.ndarray  # the share of a smooth spectrum in each bin; 0 leaves the bin out
    fine: Sequence[float] = ()  # frequencies near which nothing is pooled

    @cached_property
    def used(self) -> np.ndarray:
        return np.flatnonzero(self.kept > LEAST_KEPT)

    @cached_property
    def _starts(self) -> np.ndarray:
        theta, spacing = self.bins.theta[self.used], self.bins.spacing
        # Counts Fourier frequencies at first, and then grows as the logarithm.
        number = np.floor(POOLING * np.arcsinh(self.used / OVERSAMPLING / POOLING) + 0.25)
        starts = np.diff(number, prepend=-1) > 0
        for place in self.fine:
            near = abs(theta - place) < UNPOOLED * spacing
            starts |= near & (self.used % OVERSAMPLING == 0)
        return np.flatnonzero(starts)

    @cached_property
    def _weights(self) -> np.ndarray:
        """Of the used bins. The one at Nyquist is real, so it counts half."""
        return self.kept[self.used] / np.where(self.used == len(self.kept) - 1, 2, 1)

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.add.reduceat(self._weights, self._starts)

    @property
    def samples(self) -> np.ndarray:
        """How many independent values of a single series' periodogram each band holds."""
        return self._sizes * self.bins.samples

    @cached_property
    def theta(self) -> np.ndarray:
        return self.mean(self.bins.theta)

    @cached_property
    def widths(self) -> np.ndarray:
        """In radians per step."""
        return np.diff(self._starts, append=len(self.used)) * self.bins.theta[1]

    @cached_property
    def _pooling(self) -> scipy.sparse.csr_array:
        ends = np.append(self._starts, len(self.used))
        weights = self._weights / np.repeat(self._sizes, np.diff(ends))
        return scipy.sparse.csr_array((weights, self.used, ends), (len(ends) - 1, len(self.kept)))

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Of a smooth function of the bins."""
        return self._pooling @ values

    @cached_property
    def _designs(self) -> dict[str, np.ndarray]:
        return {family: self.mean(shapes) for family, shapes in self.shapes.items()}

    def design(self, families: Sequence[str]) -> np.ndarray:
        return np.hstack([self._designs[family] for family in families])

    def without(self, aside: np.ndarray) -> Bands:
        return replace(self, kept=self.kept * ~aside)

    def pooled(self, periodogram: Periodogram) -> Whittle:
        floor = periodogram.floor
        power = self.mean((periodogram.power - floor) / self.kept.clip(LEAST_KEPT)) + floor
        return Whittle(power, self.samples / periodogram.burstiness, self.mean(periodogram.scatter))


@dataclass(frozen=True, eq=False)
class Whittle:
    """The likelihood of a spectrum, given the mean power in each band."""

    power: np.ndarray
    samples: np.ndarray  # of a single series
    scatter: np.ndarray

    @cached_property
    def precision(self) -> np.ndarray:
        """One over the relative variance of each band's power."""
        return self.samples / self.scatter**2

    def misfit(self, spectrum: np.ndarray) -> float:
        """Minus the log likelihood."""
        return float(self.precision @ (np.log(spectrum) + self.power / spectrum))

    def weights(self, design: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        """The best weights that are not negative for ``(bands, shapes)``.

        ``guess`` is a spectrum near the result.
        """
        if guess is None:  # a chance zero must not get all the weight
            guess = np.maximum(self.power, np.median(self.power))
        ceilings = CEILING * (self.samples * self.power @ design) / (self.samples @ design**2)
        weights = self._least_squares(design, guess, ceilings)
        misfit = self.misfit(design @ weights)
        for _ in range(REWEIGHTINGS):
            step = self._least_squares(design, design @ weights, ceilings) - weights
            trials = [weights + step / 2**times for times in range(HALVINGS)]
            misfits = [self.misfit(design @ trial) for trial in trials]
            weights = trials[int(np.argmin(misfits))]
            if misfit - min(misfits) < SETTLED:
                break
            misfit = min(misfits)
        return weights

    def _least_squares(
        self, design: np.ndarray, spectrum: np.ndarray, ceilings: np.ndarray
    ) -> np.ndarray:
        root = np.sqrt(self.precision) / spectrum
        scaled = design * root[:, None]
        sizes = np.linalg.norm(scaled, axis=0)
        weights, free = ceilings.copy(), np.ones(len(sizes), bool)
        while free.any():
            target = self.power * root - scaled[:, ~free] @ weights[~free]
            solved = scipy.optimize.nnls(scaled[:, free] / sizes[free], target, maxiter=2000)[0]
            weights[free] = solved / sizes[free]
            if not (above := weights > ceilings).any():
                break
            weights[above], free[above] = ceilings[above], False
        return weights

    def gain(self, before: np.ndarray, after: np.ndarray) -> float:
        """The gain in log likelihood, as far as a single series would be as unusual.

        Of all fields with a given scatter, one dominant pattern over a steady floor has the
        heaviest tail. It is heavier than the likelihood's gamma distribution.
        """
        rise = abs(after / before - 1)
        as_gamma = self.precision @ (rise - np.log1p(rise))
        as_single = self.samples @ (rise / self.scatter - np.log1p(rise / self.scatter))
        return (self.misfit(before) - self.misfit(after)) * float(as_single / (as_gamma + 1e-300))
