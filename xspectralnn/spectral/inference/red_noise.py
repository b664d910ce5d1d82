"""The distribution of the eigenvalues of the background, from surrogates.

An estimate at one frequency is a weighted sum over the Fourier coefficients near it. Surrogates
draw those from the record's own, whitened and shuffled over frequency, all patterns together.
That keeps the upward bias of leading eigenvalues, which no chi-squared distribution has.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import fft, special

from ...messages import tick
from ..lagwindow import batches
from ..windows import LagWindow, pair_counts
from .background import Background
from .freedom import power_freedom, smoothing_freedom

WORK = 2e7  # products for the surrogates at one frequency, of which there are 16 to 200
ROOT = 5  # this root of an eigenvalue is nearly normal; equal weights would need the third


@dataclass(frozen=True, eq=False)
class Levels:
    """Each eigenvalue's distribution as seen through one window."""

    window: LagWindow
    sums: np.ndarray  # the expected lag sums of the total power
    anchors: np.ndarray  # the frequencies of the surrogates
    roots: list[np.ndarray]  # for each, (surrogates, modes): of the shares of the total power

    @classmethod
    def of(cls, noise: Background, window: LagWindow, count: int, completeness: float) -> Levels:
        sampling, reach = noise.sampling, window.reach + 1
        spectra = noise.spectra * sampling.kept[:, None].astype(np.float32)
        sums = fft.irfft(np.ascontiguousarray(spectra.T, float))[:, :reach].T
        sums *= np.append(pair_counts(window.present), 0)[:reach, None]
        # Closer together near the two ends, where the degrees of freedom halve and spectra part.
        near = np.pi / window.max_lag * 2.0 ** np.arange(-1, 16)
        anchors = np.concatenate([near[near < np.pi / 5], np.pi - near[:3]]).clip(0)
        anchors = np.union1d(anchors, np.linspace(0, np.pi, 5))
        roots, total = [], spectra.sum(1)
        # The shuffle knows nothing of the error of the AR(1) that prewhitening fits.
        shares = power_freedom(window, anchors) / smoothing_freedom(window, anchors)
        shares *= noise.informed(anchors) * completeness
        powers = abs(window.even_spectrum(sums, anchors)) + 1e-300
        for theta, power, share in zip(anchors, powers, shares, strict=True):
            weights = _weights(noise, window, theta, total, share)
            values = _surrogates(noise.shocks, power / power.sum(), weights, count)
            roots.append(values.clip(0) ** (1 / ROOT))
            tick()
        return cls(window, sums.sum(1), anchors, roots)

    def quantile(self, theta: np.ndarray, level: float) -> np.ndarray:
        """``(frequency, modes)``: what one more surrogate would stay below."""
        reaches = [special.stdtrit(len(x) - 1, level) * np.sqrt(1 + 1 / len(x)) for x in self.roots]
        shares = [
            x.mean(0) + t * x.std(0, ddof=1) for x, t in zip(self.roots, reaches, strict=True)
        ]
        # The total power has the slopes and notches, so the share of it is smooth.
        between = np.stack(
            [np.interp(abs(theta), self.anchors, x) for x in np.transpose(shares)], 1
        )
        parts = batches(len(theta), 4 * self.window.reach)
        total = np.concatenate([self.window.even_spectrum(self.sums, theta[p]) for p in parts])
        return between.clip(0) ** ROOT * abs(total)[:, None]


def _weights(
    noise: Background, window: LagWindow, theta: float, spectrum: np.ndarray, share: float
) -> np.ndarray:
    """``(2, samples)``: the shares of independent coefficients and of their mirror images."""
    sampling, at = noise.sampling, np.arange(len(spectrum))
    taps = np.zeros(sampling.size, complex)
    np.add.at(taps, window.lags, window.phasors(np.array([theta]))[0])
    fine = fft.fft(taps).real[[-at, at]] * spectrum
    # A coefficient takes up more of the axis where preprocessing has left less.
    left, *totals = scipy.integrate.cumulative_trapezoid([sampling.kept, *fine], initial=0)
    edges = np.linspace(
        0, left[-1], max(round(share * sampling.steps / 2 * left[-1] / at[-1]), 1) + 1
    )
    weights = np.tile(np.diff([np.interp(edges, left, x) for x in totals]), len(sampling.measured))
    weights = weights[:, np.argsort(-weights.sum(0))].clip(1e-300)
    weights = weights[:, : weights.sum(0).cumsum().searchsorted(0.995 * weights.sum()) + 1]
    return weights / weights.sum()


def _surrogates(
    shocks: np.ndarray, powers: np.ndarray, weights: np.ndarray, count: int
) -> np.ndarray:
    """The leading eigenvalues ``(draws, count)`` of weighted sums over random rows."""
    # The weakest patterns, with a fifth of the last mode's power together, hardly lift it.
    order = np.argsort(-powers)
    strong = order[powers[order[::-1]].cumsum()[::-1] >= powers[order[:count][-1]] / 5]
    shocks = shocks[:, strong] * np.sqrt(powers[strong]).astype(np.float32)
    noise, (own, mirrored) = np.random.default_rng(0), np.sqrt(weights).astype(np.float32)
    twice = np.flatnonzero(weights[1] > 0.01 * weights.mean())
    rows, columns = len(own) + len(twice), len(strong)
    values = np.zeros((int(np.clip(WORK / (rows * columns * min(rows, columns)), 16, 200)), count))
    for part in batches(len(values), 2 * rows * columns):
        picks = [noise.choice(len(shocks), len(own), len(own) > len(shocks)) for _ in values[part]]
        drawn = shocks[np.array(picks)]
        terms = np.hstack([drawn * own[:, None], drawn[:, twice].conj() * mirrored[twice, None]])
        terms = terms.mT if rows < columns else terms
        found = np.linalg.eigvalsh(terms.conj().mT @ terms)[:, ::-1][:, :count]
        values[part, : found.shape[1]] = found
    return values
