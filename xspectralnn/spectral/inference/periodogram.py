"""A field's power at the finest resolution, in total and in its distinct principal components."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from ..components import distinct_axes
from ..lagwindow import batches
from ..windows import lag_sums, soft_ends
from .preprocessing import Preprocessing

OVERSAMPLING = 2  # bins per Fourier frequency, with which they hold the lag sums at every lag
COMPONENTS = 10  # that are searched singly
TOTAL_SHARE = 0.5  # of the allowed false alarms, for the total power; the components share the rest
# The scatter is measured in up to this many bands, each with enough frequencies to know it to 10%.
MOST_BANDS, FEWEST_IN_A_BAND = 8, 24
CLIFF = 100  # a fall within an octave; twice-filtered noise falls by 16, and a resonance by 50
STEPS_PER_OCTAVE, FEWEST_IN_A_STEP = 6, 16
LEAST_SCATTER = 0.03  # as of a thousand patterns; with less, a fit would chase rounding
BURST_LAGS = (2, 3, 4)  # neighbouring changes share a step, so bursts are judged further apart


@dataclass(frozen=True, eq=False)
class Bins:
    """The frequencies of one record's periodograms, and what its gaps and ends do to them."""

    preprocessing: Preprocessing

    @property
    def present(self) -> np.ndarray:
        return self.preprocessing.present

    @property
    def steps(self) -> int:
        return self.present.shape[1]

    @property
    def spacing(self) -> float:
        """Between Fourier frequencies, in radians per step: what the record resolves."""
        return 2 * np.pi / self.steps

    @cached_property
    def size(self) -> int:
        """The length of the transforms."""
        return OVERSAMPLING * fft.next_fast_len(self.steps, real=True)

    @cached_property
    def theta(self) -> np.ndarray:
        return np.linspace(0, np.pi, self.size // 2 + 1)

    @cached_property
    def fade(self) -> np.ndarray:
        """The data taper ``(members, steps)``, which is 0 in gaps."""
        return self.present * soft_ends(self.steps)

    @cached_property
    def pairs(self) -> np.ndarray:
        """The factor that the taper and the gaps put on the autocovariance, at every lag."""
        sums = lag_sums(self.fade[..., None])
        return sums / sums[0]

    @cached_property
    def samples(self) -> float:
        """How many independent values of one member's periodogram a bin is worth."""
        squares = self.fade**2
        return float(squares.sum() ** 2 / (squares**2).sum() / len(squares) / self.size)

    @property
    def line_gain(self) -> float:
        """From a line's variance to its height in the periodogram."""
        return self.samples * self.size / 2

    def nearest(self, theta: list[float]) -> np.ndarray:
        return np.rint(np.array(theta) / self.theta[1]).astype(int)

    @cached_property
    def _kept(self) -> np.ndarray:
        return np.clip(1 - self.spectra(self.preprocessing.lost), 0, 1)

    def kept(self, lines: list[float]) -> np.ndarray:
        """The share of a smooth spectrum that the preprocessing and the fit of lines leave."""
        kept = self._kept.copy()
        for theta in lines:
            near = abs(self.theta - theta) < self.spacing
            kept[near] *= 1 - np.sinc((self.theta[near] - theta) / self.spacing) ** 2
        return kept

    def spectra(self, covariances: np.ndarray) -> np.ndarray:
        """The transforms of autocovariances that are given from lag 0 up, along the first axis."""
        return 2 * fft.rfft(covariances, self.size, axis=0).real - covariances[0]

    def transform(self, faded: np.ndarray) -> np.ndarray:
        """Fourier coefficients ``(members, bins, columns)``, whose squares sum to a density."""
        return fft.rfft(faded, self.size, axis=1) / float(np.linalg.norm(self.fade))


@dataclass(frozen=True, eq=False)
class Periodogram:
    """The power of some columns together, at each of the :class:`Bins`."""

    power: np.ndarray
    floor: float  # white noise that was added to it
    # The standard deviation over the mean: 1 for a single series, and less the more patterns and
    # members share the power.
    scatter: np.ndarray
    burstiness: float  # how many frequencies tell no more than one of a steady series
    axis: np.ndarray | None = None  # of a principal component; None for the total power
    share: float = 1.0  # of the allowed false alarms

    @classmethod
    def of(
        cls,
        bins: Bins,
        faded: np.ndarray,
        floor: float,
        axis: np.ndarray | None = None,
        share: float = 1.0,
    ) -> Periodogram:
        """Of ``(members, steps, columns)`` times the taper. Power under ``floor`` is rounding."""
        if axis is not None:
            faded = faded @ axis[:, None].astype(faded.dtype)
        power, activity = np.zeros(len(bins.theta)), np.zeros(bins.present.shape)
        # Two Fourier frequencies apart, bins are independent in spite of the taper.
        overlap = np.zeros((len(faded), len(power[::OVERSAMPLING]) - 2), complex)
        for part in batches(faded.shape[2], 4 * len(faded) * bins.size):
            some = faded[..., part].astype(np.float32)  # whose rounding is far under the floor
            changes = np.diff(some, axis=1)
            activity[:, 1:] += np.vecdot(changes, changes)
            values = bins.transform(some)
            power += np.vecdot(values, values).real.sum(0)
            coarse = values[:, ::OVERSAMPLING]
            overlap += np.vecdot(coarse[:, :-2], coarse[:, 2:])
        # Below what the record's ends leak into the estimate itself, no peak could be seen.
        floor += power.mean() / (2 * bins.steps)
        power += floor
        coarse = power[::OVERSAMPLING]
        alike = (abs(overlap) ** 2).sum(0) / (coarse[:-2] * coarse[2:])
        scatter = _scatter(alike, len(power))
        return cls(power, floor, scatter, _burstiness(bins, activity), axis, share)


def periodograms(bins: Bins, faded: np.ndarray, floor: float) -> list[Periodogram]:
    """The total power, and then each distinct component's."""
    axes = distinct_axes(faded, bins.present, COMPONENTS)
    if faded.shape[2] == 1 or not axes.size:
        return [Periodogram.of(bins, faded, floor)]
    variances = np.square(faded @ axes).sum((0, 1))
    shares = (1 - TOTAL_SHARE) * variances / variances.sum()
    return [
        Periodogram.of(bins, faded, floor, axis, share)
        for axis, share in [(None, TOTAL_SHARE), *zip(axes.T, shares, strict=True)]
    ]


def passband(bins: Bins, periodogram: Periodogram) -> np.ndarray:
    """False at the bins that a filter has emptied, on either side.

    No background follows a filter's edge, and what tries to would pass for a peak.
    """
    count = len(bins.theta)
    octaves = np.arange(0, np.log2(count / FEWEST_IN_A_STEP), 1 / STEPS_PER_OCTAVE)
    edges = np.rint(count / 2 ** octaves[::-1]).astype(int)
    inside = np.ones(count, bool)
    if len(edges) > 2 * STEPS_PER_OCTAVE + 1:
        power = np.add.reduceat(periodogram.power, edges[:-1]) / np.diff(edges)
        if (last := _last_before_cliff(power)) is not None:
            inside[edges[last + 1] :] = False
        if (last := _last_before_cliff(power[::-1])) is not None:
            inside[: edges[-2 - last]] = False
    return inside


def _last_before_cliff(power: np.ndarray) -> int | None:
    """Where a plateau ends, if an octave later the power has fallen by ``CLIFF`` for good."""
    octave = STEPS_PER_OCTAVE
    plateau = np.lib.stride_tricks.sliding_window_view(power, octave).min(1)
    beyond = np.maximum.accumulate(power[::-1])[::-1][2 * octave - 1 :]
    if not (falls := plateau[: len(beyond)] > CLIFF * beyond).any():
        return None
    # The edge is where it starts to fall faster than twice-filtered noise can.
    tried = np.arange(first := int(falls.argmax()), first + octave)
    return int(tried[(plateau[tried] * 16 ** (tried / octave)).argmax()]) + octave - 1


def _burstiness(bins: Bins, activity: np.ndarray) -> float:
    """Products at lag h vary as much as the activity at one step times that h steps later.

    The activity is the squared change since the step before.
    """
    paired = bins.present & np.pad(bins.present[:, :-1], ((0, 0), (1, 0)))

    def clustering(weights: np.ndarray) -> float:
        totals = weights.sum(1)
        products = sum(np.vdot(weights[:, lag:], weights[:, :-lag]) for lag in BURST_LAGS)
        return float(products / max(totals @ totals, 1e-300))

    steady = clustering(bins.fade**2 * paired)
    return max(clustering(activity * paired) / steady, 1.0) if steady else 1.0


def _scatter(alike: np.ndarray, count: int) -> np.ndarray:
    """From the squared cosines between the field's patterns at neighbouring frequencies."""
    bands = np.array_split(
        np.arange(len(alike)), np.clip(len(alike) // FEWEST_IN_A_BAND, 1, MOST_BANDS)
    )
    variance = np.array([alike[band].mean() for band in bands])
    centres = [OVERSAMPLING * (band.mean() + 1) for band in bands]
    return np.sqrt(np.interp(np.arange(count), centres, variance.clip(LEAST_SCATTER**2, 1)))
