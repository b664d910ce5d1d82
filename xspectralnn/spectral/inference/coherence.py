"""The coherence of unrelated series, and the cells of a map that exceed it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, special

from ..bands import BandFilter
from ..lagwindow import batches
from ..windows import LagWindow, common_autocorrelation, lag_sums, taper
from .correlation import false_discovery
from .freedom import interior_freedom, smoothing_freedom
from .preprocessing import Preprocessing

# The two spectra's shapes are smoothed by a window of this share of the record. That shows what
# lies under a usual window, and leaves 15 degrees of freedom, so their noise hardly counts.
SHAPE_WINDOW = 0.25
# The two ends go together, which doubles their effect. The rest makes up for their having
# taken weight from the other steps.
JOLT = 3.0


@dataclass(frozen=True, eq=False)
class Chance:
    """The beta distribution of the coherence of unrelated series, at each frequency.

    With n independent samples it is Beta(1, n - 1) where the spectrum is complex, and
    Beta(1/2, (n - 1) / 2) at the two real ends.
    """

    first: np.ndarray
    second: np.ndarray

    @classmethod
    def of_white(cls, window: LagWindow, theta: np.ndarray, preprocessing: Preprocessing) -> Chance:
        """For two centred white series, less what a trend and a climatology have taken."""
        kept = preprocessing.kept(window, theta) / Preprocessing.of_mean(
            preprocessing.present
        ).kept(window, theta)
        freedom = interior_freedom(window)
        return cls._of(kept * freedom / 2, smoothing_freedom(window, theta) / freedom)

    @classmethod
    def of_pair(
        cls,
        window: LagWindow,
        theta: np.ndarray,
        preprocessing: Preprocessing,
        field: np.ndarray,
        reference: np.ndarray,
    ) -> Chance:
        """For two series with the spectra of these.

        Where both are strong in the same part of the window, such as the slow side of a steep red
        spectrum, that part decides the coherence. It holds fewer samples than the whole, and if
        it lies about frequency 0, they are real.
        """
        ours, theirs, product = shapes(field, reference, window.padded)
        samples, overlap = np.empty((2, len(theta)))
        for part in batches(len(theta), 4 * window.padded):
            weights = window.transfer(theta[part])
            variance = weights**2 @ product
            samples[part] = (weights @ ours) * (weights @ theirs) / variance
            overlap[part] = (weights * window.transfer(-theta[part])) @ product / variance
        # The bins count samples only up to a factor, which white noise gives.
        plain = replace(window, prewhitening=None).transfer(np.zeros(1))
        share = np.clip(samples * (plain**2).sum() / plain.sum() ** 2, 0, 1)
        samples = share * preprocessing.kept(window, theta) * interior_freedom(window) / 2
        jolts = samples * _shared_jolts(field, reference, window.present, theta)
        return cls._of(samples / (1 + jolts), (1 + jolts) / (1 + overlap + 2 * jolts))

    @classmethod
    def in_band(
        cls,
        band: BandFilter,
        preprocessing: Preprocessing,
        field: np.ndarray | None = None,
        reference: np.ndarray | None = None,
    ) -> Chance:
        """The same for a band, which holds a sample for each of its Fourier frequencies.

        Without the two series, they are white.
        """
        bins, lost = np.flatnonzero(band.passed), preprocessing.lost
        kept = (1 + lost[0] - 2 * fft.rfft(lost, band.size).real).clip(0, 1)[bins]
        (ours, theirs, product), jolt = np.ones((3, len(bins))), 0.0
        if field is not None and reference is not None:
            ours, theirs, product = shapes(field, reference, band.size)[:, bins]
            jolt = _shared_jolts(field, reference, band.present, band.theta[bins]).mean()
        count = (kept @ ours) * (kept @ theirs) / max(kept @ product, 1e-300)
        samples = np.array([count * band.present.sum() / band.size])
        jolts = samples * jolt
        return cls._of(samples / (1 + jolts), (1 + jolts) / (1 + 2 * jolts))

    @classmethod
    def _of(cls, samples: np.ndarray, first: np.ndarray) -> Chance:
        first = np.minimum(first, 1)
        return cls(first, np.maximum(first * (samples - 1), 1e-3))

    def fewer(self, share: np.ndarray) -> Chance:
        """With this share of the samples."""
        return self._of((self.second / self.first + 1) * share, self.first)

    def level(self, level: float) -> np.ndarray:
        return special.betaincinv(self.first, self.second, level)


def _shared_jolts(
    field: np.ndarray, reference: np.ndarray, present: np.ndarray, theta: np.ndarray
) -> np.ndarray:
    """The mean coherence that comes of both series jumping at the same steps.

    They do so at the record's ends, whether they are related or not.
    """
    shares, emphasis = [], np.ones(len(theta))
    for series in (field, reference):
        rho = common_autocorrelation(series, present)
        energy = np.zeros((len(series), series.shape[1] + 1))
        for part in batches(series.shape[2], present.size):
            padded = np.pad(series[..., part], ((0, 0), (1, 1), (0, 0)))
            energy += ((padded[:, 1:] - rho * padded[:, :-1]) ** 2).sum(2)
        shares.append(energy / max(energy.sum(), 1e-300))
        # A jump is white, so it counts for more where the series itself is weak.
        emphasis *= np.maximum(1 - 2 * rho * np.cos(theta) / (1 + rho**2), 1)
    together = np.vdot(*shares) - 1 / present.sum()
    return JOLT * max(float(together), 0) * emphasis


def shapes(field: np.ndarray, reference: np.ndarray, size: int) -> np.ndarray:
    """``(3, size)``: the two spectra round the circle, and the variance of their cross-spectrum.

    That is their product, and more where the members of both have a signal in common.
    """
    lag, found = max(int(SHAPE_WINDOW * field.shape[1]), 1), []
    for series in (field, reference):
        own = lag_sums(series)
        sums = np.array([own, lag_sums(series.sum(0)[None]) if len(series) > 1 else own])
        sums = sums[:, : lag + 1] * taper("parzen", lag) / max(own[0], 1e-300)
        each, together = np.maximum(2 * fft.fft(sums, size).real - sums[:, :1], 1e-12)
        found.append((each, together - each))
    (ours, ours_shared), (theirs, theirs_shared) = found
    shared = ours_shared.clip(0) * theirs_shared.clip(0) / max(len(field) - 1, 1)
    return np.array([ours, theirs, ours * theirs + shared])


def discoveries(coherence: np.ndarray, first: float, second: float, level: float) -> np.ndarray:
    """The cells of one map that pass; ``first`` and ``second`` are those of a :class:`Chance`."""
    small = coherence > special.betaincinv(first, second, level)  # the others cannot pass
    p_values = np.where(np.isnan(coherence), np.nan, 1.0)
    p_values[small] = special.betainc(second, first, 1 - coherence[small].clip(max=1).astype(float))
    return false_discovery(p_values, level)
