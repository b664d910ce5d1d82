"""Modes that borrow from neighbouring frequencies, as far as held-out stretches gain by it.

A short record measures a mode poorly at any one frequency, and patterns often change slowly with
frequency. So modes may come from a spectrum that is scaled to the same power at all frequencies and
then smoothed again, and in which strong principal components weigh more than weak ones.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from ..messages import tick
from .eigen import leading
from .lagwindow import WORK, Spectrum
from .windows import LagWindow

LAG_SHARES = (1, 1 / 2, 1 / 4)  # of max_lag, for the second smoothing; the first stands for none
EXPONENTS = (0, 1 / 4, 1 / 2, 1)  # of a principal component's standard deviation, in its weight
STRETCHES, FREQUENCIES, MODES = 4, 8, 3  # that are held out and scored
SCORED = (np.arange(FREQUENCIES) + 0.5) * np.pi / FREQUENCIES
MOST_RANK = 48  # components that they are scored in, which bounds the cost
# Times its expected loss, for the first mode and for the first two and three. Peaks show the first.
ALLOWED = np.array([1, 2, 2])
ENOUGH = 256  # independent coefficients at one frequency, which then needs no others
ROUGH = 0.1  # the tolerance of modes that are only scored, which is good for 1% of their power


def _power(spectrum: Spectrum) -> np.ndarray:
    """The trace at evenly spaced angles round the circle."""
    half = spectrum.trace(np.linspace(0, np.pi, 2 * spectrum.window.max_lag + 1))
    return np.append(half, half[-2:0:-1]).clip(1e-12 * half.max() + 1e-100)


def _phasors(window: LagWindow, power: np.ndarray, share: float, theta: np.ndarray) -> np.ndarray:
    """Weights on the lags, for a spectrum that is divided by ``power`` and smoothed again."""
    if share == 1:
        return window.phasors(theta)
    wider = LagWindow("parzen", max(round(share * window.max_lag), 1), window.present)
    mixture = fft.ifft(wider.transfer(theta, len(power)) * power.mean() / power)
    return mixture[:, window.lags] * window.weights[np.abs(window.lags)]


def _weights(covariance: np.ndarray) -> list[np.ndarray]:
    """For each exponent, the matrix that weighs the principal components."""
    variances, axes = np.linalg.eigh(covariance)
    deviations = np.sqrt(variances.clip(0) / max(variances[-1], 1e-300))
    return [axes * deviations**exponent @ axes.T for exponent in EXPONENTS]


@dataclass(frozen=True, eq=False)
class Pooling:
    """The modes of a spectrum whose series is in an orthonormal basis."""

    spectrum: Spectrum

    @cached_property
    def _plain(self) -> Spectrum:
        """Scaling each frequency takes the place of prewhitening."""
        series, window = self.spectrum.series, self.spectrum.window
        if window.prewhitening is None and window.name == "parzen":
            return self.spectrum
        return Spectrum(series, replace(window, name="parzen", prewhitening=None))

    @cached_property
    def _power(self) -> np.ndarray:
        return _power(self._plain)

    @cached_property
    def _gains(self) -> np.ndarray:
        """In the log of held-out power, ``(stretch, share, exponent, frequency)``."""
        series, window = self._plain.series, self._plain.window
        affordable = MODES < series.shape[2] <= (WORK / window.reach) ** 0.5
        if not affordable or series.shape[1] < 2 * STRETCHES or self._freedom > ENOUGH:
            return np.zeros((1, 1, 1, FREQUENCIES))
        if self.spectrum.rank > MOST_RANK:
            everywhere = _phasors(window, self._power, 0, np.zeros(1))
            series = (
                series @ np.linalg.eigh(self._plain.summed(everywhere)[0].real)[1][:, -MOST_RANK:]
            )
        stretch = (np.arange(series.shape[1]) * STRETCHES // series.shape[1])[:, None]
        series = (series / max(abs(series).max(), 1e-100)).astype(np.float32)
        scores = [
            _carried(Spectrum(series * (stretch != held), window), series * (stretch == held))
            for held in range(STRETCHES)
        ]
        return np.array(scores) - np.array(scores)[:, :1, :1]

    @cached_property
    def choice(self) -> tuple[int, int]:
        """The best share and exponent among those that gain in every stretch, as indices."""
        gains = self._gains.mean(3)
        best = np.where(gains.min(0) >= 0, gains.mean(0), 0).argmax()
        share, exponent = divmod(int(best), len(EXPONENTS))
        return share, exponent

    def _helps(self, theta: np.ndarray) -> np.ndarray:
        """1, falling to 0 at frequencies where that choice loses in most stretches."""
        gains, window = self._gains[:, *self.choice], self.spectrum.window
        if window.present.shape[1] < STRETCHES * window.max_lag:  # they cannot resolve frequencies
            return np.ones(len(theta))
        return np.interp(theta, SCORED, (gains > 0).mean(0) >= 0.5)

    def modes(self, theta: np.ndarray, count: int) -> np.ndarray:
        """``(frequency, count, rank)``, and zero beyond the rank."""
        spectrum, share = self.spectrum, self.choice[0]
        vectors = np.zeros((len(theta), count, spectrum.rank), complex)
        for part in spectrum.frequency_batches(len(theta)):
            tick()
            phasors = _phasors(self._plain.window, self._power, LAG_SHARES[share], theta[part])
            own, pooled = spectrum.matrices(theta[part]), self._plain.summed(phasors)
            blend = _within_error(
                own, _weighed(pooled, self._weight), self._freedom, self._helps(theta[part])
            )
            found = leading(blend, min(max(count, MODES), spectrum.rank))[1].copy()
            # Only the span of the first few was scored. Within it, the frequency itself decides.
            first = found[:, :MODES]
            first[...] = leading(first.conj() @ own @ first.mT, MODES)[1] @ first
            vectors[part, : spectrum.rank] = found[:, :count]
        return vectors

    @cached_property
    def _weight(self) -> np.ndarray:
        return _weights(self.spectrum.rows.T @ self.spectrum.rows)[self.choice[1]]

    @property
    def _freedom(self) -> float:
        """The number of independent Fourier coefficients in the estimate at one frequency."""
        window = self.spectrum.window
        return window.present.sum() / (2 * window.taper @ window.taper - 1)


def _weighed(matrices: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return weight @ matrices.real.copy() @ weight + 1j * (weight @ matrices.imag.copy() @ weight)


def _power_in(matrices: np.ndarray, modes: np.ndarray) -> np.ndarray:
    return np.vecdot(modes, modes @ matrices.mT).real


def _carried(others: Spectrum, held: np.ndarray) -> np.ndarray:
    """The log of the power of ``held`` in the others' modes, ``(share, exponent, frequency)``."""
    tick()
    theta, power = SCORED, _power(others)
    phasors = np.concatenate([_phasors(others.window, power, s, theta) for s in LAG_SHARES])
    matrices, later, found = (
        others.summed(phasors),
        Spectrum(held, others.window).matrices(theta),
        [],
    )
    for weight in _weights(others.rows.T @ others.rows):
        modes = leading(_weighed(matrices, weight), MODES, ROUGH)[1]
        modes = modes.reshape(len(LAG_SHARES), FREQUENCIES, MODES, -1)
        found.append(np.log(_power_in(later, modes).sum(2).clip(1e-30)))
    return np.stack(found, 1)


def _within_error(
    own: np.ndarray, pooled: np.ndarray, freedom: float, most: np.ndarray
) -> np.ndarray:
    """As much of ``pooled`` as the sampling error of the frequency's ``own`` matrices allows.

    The true modes carry less of an estimate than its eigenvectors do, by an amount that follows
    from perturbation theory. Pooled modes that lose more are at odds with the record, as at a
    spectral line with a pattern of its own.
    """
    values = np.linalg.eigvalsh(own)[:, ::-1].clip(1e-100)
    strengths, modes = leading(pooled, MODES)
    lost = (values[:, :MODES] - _power_in(own, modes)).cumsum(1)
    first, others = values[:, :MODES, None], values[:, None]
    coupling = first * others / freedom
    leaks = (coupling / np.maximum(first - others, np.sqrt(coupling))).cumsum(1)
    allowed = ALLOWED * np.triu(leaks, 1).sum(2)
    share = np.minimum((allowed / np.maximum(lost, allowed)).min(1), most)[:, None, None]
    return (1 - share) * own / values[:, :1, None] + share * pooled / strengths[:, :1, None]
