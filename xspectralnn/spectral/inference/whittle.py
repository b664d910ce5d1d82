"""The model of a spectrum, and its fit by the debiased Whittle likelihood (Sykulski et al. 2019).

A spectrum is a sum of shapes with weights that are not negative: smooth ones, which make the
background, and damped oscillators.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from .periodogram import POOLING, Periodogram, Sampling
from .preprocessing import Preprocessing

SETTLED = 0.02  # a gain in log likelihood that is not worth another step
MOST_STEPS = 20  # of any iteration
# Power that falls by this factor within an octave was filtered out. The steepest background
# falls by 16, and the flank of an oscillator by 50.
CLIFF = 100
LONGEST_MEAN = 400  # steps


class Oscillator(NamedTuple):
    """The spectrum of a second-order autoregression, in radians per step."""

    theta: float
    damping: float  # its half width


def oscillations(edges: np.ndarray, theta: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """``(bands, oscillators)``: their mean spectra between the edges, even if they are narrower."""
    at, width = (edges[1:, None] + edges[:-1, None]) / 2, np.sinh(damping / 2) ** 2
    near, far = (width + np.sin((at + sign * theta) / 2) ** 2 for sign in (-1, 1))
    turned = np.diff(np.arctan((edges[:, None] - theta) / damping), axis=0)
    lorentzian = turned / np.diff(edges)[:, None] * (damping + (at - theta) ** 2 / damping)
    return lorentzian * width * (width + np.sin(theta) ** 2) / (near * far)


@lru_cache(2)  # the total power and the components have the same oscillators
def _at_bins(bins: int, found: tuple[Oscillator, ...]) -> np.ndarray:
    edges = (np.arange(bins + 1) - 0.5) * np.pi / (bins - 1)
    return oscillations(edges, *np.reshape(found, (-1, 2)).T)


@dataclass(frozen=True, eq=False)
class Smooth:
    """The shapes of a background. None has a peak.

    They are white noise, AR(1) noise on every time scale, its means over a step and its changes,
    and power laws down to f^-4. If ``steep``, noise that was filtered twice joins them. Outside
    the ``passband`` the spectrum is a staircase of free levels.
    """

    sampling: Sampling
    passband: tuple[float, float]
    steep: bool = False

    def at(self, theta: np.ndarray) -> np.ndarray:
        """``(theta, shapes)``."""
        theta, (low, high) = theta[:, None], self.passband
        rates = 2 ** -np.arange(-1.5, np.log2(self.sampling.steps), 0.5)
        sines = np.sin(theta / 2) ** 2
        red = 1 / (1 + sines / np.sinh(rates / 2) ** 2)
        laws = (1 + (theta / rates[-1]) ** 2) ** -np.linspace(0, 2, 17)
        twice = (1 + (theta / rates) ** 2) ** -2.0
        shapes = [laws, red * (1 - 2 * sines / 3), 1 - red[:, :12:2], *[twice] * self.steep]
        if (low, high) == (0, np.pi):
            return np.hstack(shapes)
        edges = self.sampling.theta[_stairs(self.sampling)]
        stair = edges.searchsorted(theta, "right") - 1
        outside = np.flatnonzero((edges < low) | (edges >= high))
        return np.hstack([np.hstack(shapes) * ~np.isin(stair, outside), stair == outside])

    @cached_property
    def at_centres(self) -> np.ndarray:
        return self.at(self.sampling.centres)

    @cached_property
    def design(self) -> np.ndarray:
        """The shapes as the pooled periodogram expects them."""
        return self.sampling.blurring @ self.at_centres


def passband(sampling: Sampling, data: Periodogram) -> tuple[float, float]:
    """The frequencies between any cliffs, such as a filter or a running mean leaves."""
    if sampling.direct < 0.8:  # the troughs between echoes would pass for cliffs
        return 0.0, np.pi
    starts = _stairs(sampling)
    theta, ends = sampling.theta[starts], np.append(sampling.theta[starts[1:]], np.pi)
    power = np.add.reduceat(data.power + data.floor, starts) / np.add.reduceat(data.kept, starts)
    low, high = 0.0, np.pi
    for top in theta[1:]:
        octave = power[(theta <= top) & (ends > top / 2)]
        falls = octave.min() > CLIFF * power[(theta > top) & (theta <= 2 * top)].min(initial=np.inf)
        if falls and octave.max() > power[theta > top].max():
            high = top
            break
    for top in theta[1:]:
        octave, before = power[(theta <= top) & (ends > top / 2)], power[ends <= top / 4]
        if before.size and octave.min() > CLIFF * before.max():
            low = top / 2**0.5
    high = min(high, np.pi / running_mean(sampling, data))
    return low if low < high else 0.0, high


def running_mean(sampling: Sampling, data: Periodogram) -> int:
    """The length of one that has left its row of notches in the spectrum, or else 1."""
    power, kept = (scipy.ndimage.convolve1d(x, np.ones(7)) for x in (data.power, data.kept))
    logs, depths = np.log(power / kept + data.floor), {1: 0.0}
    for length in range(4, min(sampling.steps // 12, LONGEST_MEAN) + 1):
        places = (np.arange(1, length // 2 + 1) + [[0], [-0.38], [0.38]]) * 2 * np.pi / length
        notch, *sides = np.interp(np.pi - abs(np.pi - places), sampling.theta, logs)
        depths[length] = (np.min(sides, 0) - notch - np.log(CLIFF) / 3).sum()
    return max(depths, key=lambda length: depths[length] - np.log(CLIFF) / 3 * (length > 1))


def is_interpolated(sampling: Sampling, tapered: np.ndarray) -> bool:
    """Whether a quarter of the steps lie on the slope between their neighbours."""
    used = sampling.taper > 0
    strongest = np.einsum("mtc,mtc->c", tapered, tapered).argmax()
    series = tapered[..., strongest][used] / sampling.taper[used]
    changes = np.diff(series)
    bends, tolerance = abs(np.diff(changes)), 1e-3 * np.sqrt(np.square(np.diff(changes)).mean())
    # Rounded values do so by chance, but their changes take few sizes.
    varied = len(np.unique(np.rint(changes / (tolerance or 1)))) > np.sqrt(len(series))
    return bool(
        varied and np.mean(bends < tolerance) > 0.25 and np.median(abs(changes)) > tolerance
    )


def _stairs(sampling: Sampling) -> np.ndarray:
    """The first bins of twelfths of an octave, widened to six Fourier frequencies."""
    starts = [0]
    for start in sampling.starts:
        if max(starts[-1] + 12, starts[-1] * 2 ** (1 / 12)) <= start <= len(sampling.theta) - 12:
            starts.append(start)
    return np.array(starts)


def best_weights(
    design: np.ndarray, power: np.ndarray, precision: np.ndarray, guess: np.ndarray | None = None
) -> np.ndarray:
    """Whittle's estimate, by Fisher scoring from a ``guess`` at the spectrum."""

    def solved(spectrum: np.ndarray) -> np.ndarray:
        root = np.sqrt(precision) / spectrum
        scaled = design * root[:, None]
        sizes = np.linalg.norm(scaled, axis=0) + 1e-300
        return scipy.optimize.nnls(scaled / sizes, power * root, maxiter=5000)[0] / sizes

    if guess is None:  # a chance zero must not get all the weight
        guess = scipy.ndimage.maximum_filter1d(power, 5)
    weights = solved(guess)
    for _ in range(MOST_STEPS):
        spectrum = design @ weights + 1e-3 * power.min()
        trials = weights + np.outer([0, 1, 0.5, 0.25, 0.1], solved(spectrum) - weights)
        spectra = trials @ design.T + 1e-3 * power.min()
        misfits = (np.log(spectra) + power / spectra) @ precision
        weights = trials[misfits.argmin()]
        if misfits[0] - misfits.min() < SETTLED:
            break
    return weights


@dataclass(frozen=True, eq=False)
class Fit:
    """A background and some oscillators, fitted to one periodogram."""

    smooth: Smooth
    data: Periodogram
    oscillators: tuple[Oscillator, ...] = ()
    guess: np.ndarray | None = None
    own: np.ndarray | float = 1.0  # the share of each band's power that is no echo of another's

    @classmethod
    def of(cls, smooth: Smooth, data: Periodogram, oscillators: tuple[Oscillator, ...]) -> Fit:
        """Echoes repeat what their source says, so a band counts by the power that is its own."""
        fit, sampling = cls(smooth, data, oscillators), smooth.sampling
        if sampling.measured.all():
            return fit
        # A fit to a strong line can raise the slow power without limit, for the sake of its echoes.
        most = scipy.ndimage.maximum_filter1d(fit.power, POOLING // 4) / sampling.direct
        sources = np.minimum(fit.parts.sum(1), most)
        echoes = sampling.blurring @ sources - sampling.direct * sources
        return fit.changed(own=np.clip(1 - echoes / fit.spectrum, 1e-2, 1))

    @property
    def sampling(self) -> Sampling:
        return self.smooth.sampling

    def changed(self, **changes: object) -> Fit:
        """The fit after a change, which starts from this one."""
        return replace(self, guess=self.spectrum, **changes)  # type: ignore[arg-type]

    @cached_property
    def samples(self) -> np.ndarray:
        """The independent ordinates in each band. The mean and trend leave none in the first."""
        kept = self.sampling.pooled(self.data.kept)
        return kept * self.own * self.sampling.samples * (kept > 0.5)

    @cached_property
    def power(self) -> np.ndarray:
        kept = self.sampling.pooled(self.data.kept).clip(0.5)
        return self.sampling.pooled(self.data.power) / kept + self.data.floor

    @cached_property
    def precision(self) -> np.ndarray:
        """One over the relative variance of each band's power."""
        return self.samples * self.data.shape / self.data.varying**2

    def _oscillations(self, edges: np.ndarray) -> np.ndarray:
        return oscillations(edges, *np.reshape(self.oscillators, (-1, 2)).T)

    @cached_property
    def design(self) -> np.ndarray:
        own = self.sampling.blurring @ self._oscillations(self.sampling.edges)
        return np.hstack([own, self.smooth.design])

    @cached_property
    def weights(self) -> np.ndarray:
        """Those of the oscillators come first."""
        return best_weights(self.design, self.power, self.precision, self.guess)

    @cached_property
    def spectrum(self) -> np.ndarray:
        """The expected periodogram in each band."""
        return np.maximum(self.design @ self.weights, self.data.floor)

    @cached_property
    def parts(self) -> np.ndarray:
        """``(bands, oscillators + 1)``: each one's true spectrum, and then the background's."""
        count, sampling = len(self.oscillators), self.sampling
        rest = self.smooth.at_centres @ self.weights[count:]
        return np.column_stack([self._oscillations(sampling.edges) * self.weights[:count], rest])

    @cached_property
    def at_bins(self) -> np.ndarray:
        """The true spectrum at every bin."""
        theta, count = self.sampling.theta, len(self.oscillators)
        own = _at_bins(len(theta), self.oscillators)
        rest = np.log(self.parts[:, -1] + self.data.floor)
        return own @ self.weights[:count] + np.exp(np.interp(theta, self.sampling.centres, rest))

    @cached_property
    def tangent(self) -> np.ndarray:
        """Orthonormal axes of the standardized residuals that the fit takes out."""
        return np.linalg.qr(self.standardized(self.design[:, self.weights > 0]))[0]

    @cached_property
    def residual(self) -> np.ndarray:
        """Standardized, and free of what a more exact fit would take out."""
        residual = self.standardized((self.power - self.spectrum)[:, None])[:, 0]
        return residual - self.tangent @ (residual @ self.tangent)

    @cached_property
    def error(self) -> np.ndarray:
        """The relative variance of the fitted spectrum, at every bin."""
        used = self.precision > 0
        variances = np.square(self.tangent).sum(1)[used] / self.precision[used]
        return np.interp(self.sampling.theta, self.sampling.centres[used], variances)

    def standardized(self, columns: np.ndarray) -> np.ndarray:
        """``(bands, any)`` in units of each band's standard error."""
        return columns * (np.sqrt(self.precision) / self.spectrum)[:, None]

    def gain(self, before: np.ndarray) -> float:
        """In log likelihood over another spectrum, with the ordinates' own skewness."""
        after, data = self.spectrum, self.data
        plain = self.precision @ (np.log(before / after) + self.power * (1 / before - 1 / after))
        rise = abs(after / before - 1)
        skewed = self.samples * data.shape @ (rise / data.varying - np.log1p(rise / data.varying))
        return float(plain * skewed / (self.precision @ (rise - np.log1p(rise)) + 1e-300))


def measured_share(series: np.ndarray, measured: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """The share of a complete record's degrees of freedom that these steps hold, at ``theta``."""
    if measured.all():
        return np.ones(len(theta))
    sampling = Sampling(Preprocessing.of_mean(measured))
    data = Periodogram.of(sampling, sampling.tapered(series))
    own = Fit.of(Smooth(sampling, (0, np.pi)), data, ()).own
    return np.interp(abs(theta), sampling.centres, own).clip(measured.mean())
