"""The damped oscillator that adds most to a fit, and its likelihood-ratio test."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from ..periodogram import Sampling
from ..whittle import MOST_STEPS, SETTLED, Fit, Oscillator, oscillations

FEWEST_CYCLES = 3  # in the record
QUALITIES = 2.0 ** np.arange(6)  # the frequency over the full width, of those that are scanned
SURROGATES = 64  # all of whose pairs measure how far a record's gaps tie its ordinates together


def _allowed(sampling: Sampling, theta: float, damping: float) -> Oscillator:
    theta = float(np.clip(theta, FEWEST_CYCLES * sampling.spacing, np.pi))
    return Oscillator(theta, float(np.clip(damping, sampling.spacing / 4, theta / 2)))


@dataclass(frozen=True, eq=False)
class Bank:
    """Oscillators half a width apart, from which a search starts."""

    sampling: Sampling

    @cached_property
    def places(self) -> np.ndarray:
        """The frequencies and the dampings, ``(2, oscillators)``."""
        slowest, rows = FEWEST_CYCLES * self.sampling.spacing, []
        for quality in QUALITIES:
            theta = np.exp(np.arange(np.log(np.pi), np.log(slowest), -0.5 / quality))
            rows.append(np.stack([theta, theta / 2 / quality]))
        places = np.hstack(rows)
        return places[:, places[1] > self.sampling.spacing / 3]

    @cached_property
    def design(self) -> np.ndarray:
        return self.sampling.blurring @ oscillations(self.sampling.edges, *self.places)

    def gains(self, fit: Fit) -> np.ndarray:
        """What each would add to the log likelihood, from its score and the score's skewness."""
        shapes = fit.standardized(self.design)
        squares = shapes**2
        sizes = squares.sum(0) + 1e-300
        free = np.maximum(sizes - np.square(fit.tangent.T @ shapes).sum(0), 1e-6 * sizes)
        score = fit.residual @ shapes / np.sqrt(free)
        ordinates = (fit.samples * fit.data.shape).clip(1e-9)
        skew = ordinates**-0.5 @ (squares * shapes) / sizes**1.5 + 1e-6
        rise = score.clip(0) * skew
        low, high = fit.smooth.passband
        return (
            (rise - np.log1p(rise)) / skew**2 * (self.places[0] >= low) * (self.places[0] <= high)
        )


def _with_slopes(fit: Fit, one: Oscillator) -> np.ndarray:
    """``(bands, 3)``: its shape, and the slopes by its frequency and damping, in dampings."""
    theta, damping = np.array(one)[:, None] + 1e-3 * one.damping * np.eye(3)[1:]
    shapes = fit.sampling.blurring @ oscillations(fit.sampling.edges, theta, damping)
    shapes[:, 1:] = 1e3 * (shapes[:, 1:] - shapes[:, :1])
    return fit.standardized(shapes)


def tuned(fit: Fit, index: int = -1) -> Fit:
    """With the best frequency and damping for one oscillator, by Fisher scoring."""
    index %= len(fit.oscillators)
    for _ in range(MOST_STEPS):
        every = list(fit.oscillators)
        own = every[index]
        slopes = fit.weights[index] * _with_slopes(fit, own)[:, 1:]
        slopes -= fit.tangent @ (fit.tangent.T @ slopes)
        score = fit.residual @ slopes
        # The ridge keeps a step short in a direction that the data say little about.
        move = np.linalg.solve(slopes.T @ slopes + 0.1 * np.eye(2), score)
        if move @ score < 2 * SETTLED:
            break
        for along, wider in np.outer([1, 0.4, 0.1], move / max(abs(move).max(), 1)):
            moved = own.theta + along * own.damping, own.damping * np.exp(wider)
            every[index] = _allowed(fit.sampling, *moved)
            trial = fit.changed(oscillators=tuple(every))
            if (gain := trial.gain(fit.spectrum)) > 0:
                fit = trial
                break
        if gain < SETTLED:
            break
    return fit


def added(fit: Fit, theta: float, damping: float) -> Fit:
    """With one more oscillator, which starts from here."""
    return tuned(fit.changed(oscillators=(*fit.oscillators, Oscillator(theta, damping))))


class Test(NamedTuple):
    """The distribution of the gain of an oscillator at one place, if there is none."""

    inflation: float  # of the gain, by bursts and gaps
    along: float  # the sides of the region searched, in correlation lengths at this place
    across: float
    score: float  # standardized

    @classmethod
    def of(cls, null: Fit, one: Oscillator) -> Test:
        """Places have equal shares of the level in the logarithms of frequency and of width."""
        shapes = _with_slopes(null, one)
        shapes -= null.tangent @ (null.tangent.T @ shapes)
        size, along, across = abs(np.linalg.qr(shapes).R.diagonal()) + 1e-300
        span = np.log(max(null.sampling.steps / 2 / FEWEST_CYCLES, 2))
        inflation = null.data.bursts(one.damping) * _dependence(null, shapes[:, 0])
        score = null.residual @ shapes[:, 0] / size / np.sqrt(inflation)
        along *= one.theta / one.damping * span / size
        return cls(inflation, along, across / size * span / 2, score)

    def expected_count(self, gain: float) -> float:
        """Of gains as large in the search: an Euler characteristic (Siegmund and Worsley 1995).

        The ratio to the score allows for the skewness of few ordinates (Lugannani and Rice 1980).
        """
        z = np.sqrt(2 * max(gain, 0) / self.inflation)
        sides = self.along + self.across + self.along * self.across * max(z, 1) / np.sqrt(2 * np.pi)
        skew = max(z, 1) / max(self.score, z, 1)
        return float(special.ndtr(-z) + skew * sides / (2 * np.pi) * np.exp(-(z**2) / 2))


def _dependence(null: Fit, shape: np.ndarray) -> float:
    """The variance of a score over what independent ordinates give (Rotnitzky and Jewell 1990).

    The score is a quadratic form in the record. Its variance is twice that of the same form
    between two independent surrogates.
    """
    sampling = null.sampling
    if sampling.measured.all():
        return 1.0
    spectra = np.tile(null.at_bins[:, None], SURROGATES)
    values = sampling.transform(sampling.tapered(sampling.draw(spectra, np.random.default_rng(0))))
    factors = shape * np.sqrt(null.samples) / null.spectrum / sampling.pooled(null.data.kept)
    factors = np.repeat(factors, np.diff(sampling.starts, append=len(sampling.theta)))
    forms = ((values.conj() * factors[:, None]).mT @ values).real
    variance = 2 * np.square(forms[:, ~np.eye(SURROGATES, dtype=bool)]).mean(1).sum()
    return float(variance * len(values) / (shape @ shape + 1e-300)) + 1e-9


def rise(fit: Fit, index: int) -> float:
    """What an oscillator's top gains over the closest spectrum that falls all through it."""
    own, centres = fit.oscillators[index], fit.sampling.centres
    spectrum = fit.parts.sum(1)
    hump = fit.parts[:, index] + fit.parts[:, -1] + fit.data.floor
    within = (centres < own.theta + 3 * own.damping) & (fit.samples > 0)
    falling = scipy.optimize.isotonic_regression(
        hump[within], weights=fit.precision[within], increasing=False
    )
    spectrum[within] += falling.x - hump[within]
    return fit.gain(np.maximum(fit.sampling.blurring @ spectrum, fit.data.floor))
