"""Damped oscillators on top of the background: their shape, and their best fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from ...windows import local_maxima
from ..background import HALVINGS, RED, SETTLED, Bands, Whittle

FEWEST_CYCLES = 3  # in the record: a slower hump cannot be told from power at frequency 0
WIDEST = 0.6  # damping over frequency. Its quality is about 1, below which nothing rings.
NARROWEST = 0.5  # damping in widths of a band, which at best are Fourier frequencies
RESOLVED = 0.75  # Fourier frequencies: the least damping that the record shows as a width
TUNINGS = 12  # Gauss-Newton steps at most
# A band reaches this many dampings to either side, which holds 80% of the variance, but no more
# than an octave.
REACH, LONGEST_REACH = 3.0, 2.0


@dataclass(frozen=True)
class Resonance:
    """An AR(2) with the roots ``exp(-damping +- i theta)``."""

    theta: float
    damping: float  # per step; also the half width at half height, in radians per step

    def shape(self, theta: np.ndarray) -> np.ndarray:
        return shapes(theta, self.theta, self.damping)

    @property
    def band(self) -> tuple[float, float]:
        factor = min(np.exp(REACH * self.damping / self.theta), LONGEST_REACH)
        return self.theta / factor, min(self.theta * factor, np.pi)

    def overlaps(self, other: Resonance) -> bool:
        return self.band[0] < other.band[1] and other.band[0] < self.band[1]

    def likeness(self, other: Resonance) -> float:
        """The cosine between the two shapes, taken for Lorentzians."""
        both = self.damping + other.damping
        apart = both**2 + (self.theta - other.theta) ** 2
        return float(2 * np.sqrt(self.damping * other.damping) * both / apart)

    def moved(self, shift: float, stretch: float) -> Resonance:
        """By ``shift`` dampings, and with ``stretch`` added to the log of the damping."""
        return Resonance(self.theta + shift * self.damping, self.damping * np.exp(stretch))

    def is_blurred_by(self, bands: Bands) -> bool:
        """Whether it is about as narrow as the pooling allows, and the record allows less."""
        width = np.interp(self.theta, bands.theta, bands.widths)
        return bool(self.damping < width and width > 1.5 * bands.bins.spacing)

    def within(self, bands: Bands) -> Resonance:
        """The nearest one that these bands can show."""
        theta = float(np.clip(self.theta, FEWEST_CYCLES * bands.bins.spacing, np.pi))
        narrowest = NARROWEST * np.interp(theta, bands.theta, bands.widths)
        return Resonance(theta, float(min(max(self.damping, narrowest), WIDEST * theta)))


def shapes(at: np.ndarray, theta: np.ndarray | float, damping: np.ndarray | float) -> np.ndarray:
    """AR(2) spectra that are 1 at their own frequency."""
    width = np.sinh(damping / 2) ** 2
    near, far = (width + np.sin((at + sign * theta) / 2) ** 2 for sign in (-1, 1))
    return width * (width + np.sin(theta) ** 2) / (near * far)


@dataclass(frozen=True, eq=False)
class Fit:
    """Some families of the background and some resonances, fitted to one periodogram."""

    bands: Bands
    data: Whittle
    families: tuple[str, ...] = (RED,)
    resonances: tuple[Resonance, ...] = ()
    guess: np.ndarray | None = None  # of the spectrum

    @cached_property
    def design(self) -> np.ndarray:
        own = (one.shape(self.bands.theta) for one in self.resonances)
        return np.column_stack([self.bands.design(self.families), *own])

    @cached_property
    def weights(self) -> np.ndarray:
        return self.data.weights(self.design, self.guess)

    @cached_property
    def spectrum(self) -> np.ndarray:
        return self.design @ self.weights

    @property
    def misfit(self) -> float:
        return self.data.misfit(self.spectrum)

    @property
    def heights(self) -> np.ndarray:
        """Of the resonances."""
        return self.weights[len(self.weights) - len(self.resonances) :]

    def at_bins(self) -> np.ndarray:
        """The spectrum at every bin."""
        every = [
            *(shape for family in self.families for shape in self.bands.shapes[family].T),
            *(one.shape(self.bands.bins.theta) for one in self.resonances),
        ]
        return np.sum(
            [every[k].astype(float) * self.weights[k] for k in np.flatnonzero(self.weights)], 0
        )

    def variance(self) -> np.ndarray:
        """Of the log of the spectrum at every bin, for a scatter of 1."""
        samples = self.data.samples
        shares = self.design[:, self.weights > 0] * (np.sqrt(samples) / self.spectrum)[:, None]
        leverages = np.square(np.linalg.qr(shares)[0]).sum(1)
        return np.interp(self.bands.bins.theta, self.bands.theta, leverages / samples)

    def gain_over(self, other: Fit) -> float:
        return self.data.gain(other.spectrum, self.spectrum)

    def with_family(self, family: str) -> Fit:
        return replace(self, families=(*self.families, family), guess=self.spectrum)

    def with_resonance(self, new: Resonance, fixed: int = 0) -> Fit:
        """``new`` is tuned together with those that it overlaps, apart from the first ``fixed``."""
        every = (*self.resonances, new.within(self.bands))
        free = [k for k in range(fixed, len(every)) if every[k].overlaps(every[-1])]
        return replace(self, resonances=every, guess=self.spectrum).tuned(free)

    def tuned(self, free: Sequence[int]) -> Fit:
        """With the best frequencies and dampings for the ``free`` resonances."""
        fit = self
        for _ in range(TUNINGS):
            before, fit = fit, fit._stepped(free)
            if before.misfit - fit.misfit < SETTLED:
                break
        return fit

    def _stepped(self, free: Sequence[int]) -> Fit:
        """After one step of Fisher scoring for the frequencies and dampings of the ``free``."""
        theta, small = self.bands.theta, 1e-4
        slopes = [
            self.heights[k] * (one.moved(*small * move).shape(theta) - one.shape(theta)) / small
            for k in free
            for one in [self.resonances[k]]
            for move in np.eye(2)
        ]
        root = np.sqrt(self.data.precision) / self.spectrum
        columns = np.column_stack([*slopes, (self.design * self.weights)[:, self.weights > 0]])
        columns *= root[:, None]
        # The ridge keeps a step short in a direction that the data say little about.
        information = columns.T @ columns + 0.1 * np.eye(columns.shape[1])
        step = np.linalg.solve(information, (self.data.power - self.spectrum) * root @ columns)
        moves = step[: len(slopes)].reshape(-1, 2).clip(-1, 1)
        for times in range(HALVINGS):
            every = list(self.resonances)
            for k, move in zip(free, moves / 2**times, strict=True):
                every[k] = every[k].moved(*move).within(self.bands)
            trial = replace(self, resonances=tuple(every), guess=self.spectrum)
            if trial.misfit < self.misfit + SETTLED:
                return trial
        return self

    def rise(self, index: int) -> float:
        """What the top at a resonance gains over the best spectrum that falls through it."""
        spectrum, theta, own = self.spectrum, self.bands.theta, self.resonances[index]
        tops = local_maxima(spectrum)
        parts = self.design[tops, -len(self.resonances) :] * self.heights
        is_own = (abs(theta[tops] - own.theta) < own.damping) & (parts.argmax(1) == index)
        if not (tops := tops[is_own]).size:
            return 0.0
        top, troughs = tops[spectrum[tops].argmax()], local_maxima(-spectrum)
        start, stop = troughs[troughs < top].max(initial=0), troughs[troughs > top]
        hump = slice(start, stop.min(initial=len(theta)))
        falling = spectrum.copy()
        falling[hump] = scipy.optimize.isotonic_regression(
            spectrum[hump], weights=self.data.precision[hump], increasing=False
        ).x
        return self.data.gain(falling, spectrum)
