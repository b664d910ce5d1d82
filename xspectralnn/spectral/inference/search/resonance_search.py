"""The search for resonances, and their test."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....messages import tick
from ..background import RED, RISING, STEEP, STEEPER, Bands
from ..periodogram import Periodogram
from .residual import LINE_SHARE, Residual
from .resonances import FEWEST_CYCLES, NARROWEST, Fit, Resonance, shapes

MOST_RESONANCES, MOST_IN_A_COMPONENT = 12, 3  # in the total power, and further ones
QUALITIES = 8  # in the scan; they double from 1
# Independent trials for each damping that fits into the frequency axis, with an equal share for
# each quality. With this, noise reaches a p-value at most as often as that says.
TRIALS = 1.0
# Gains in log likelihood.
WORTH_TUNING = 2.0
FAMILY_GAIN = 7.0  # over the best resonance, from which a family beside red noise joins instead
CLEAR_RISE = 4.0  # over any falling spectrum, which makes a resonance a peak
# A resonance in a weak component must show in the leading eigenvalue. It does from this share of
# the strongest component's spectrum, since a pattern is spread over components of like variance.
VISIBLE = 0.5


@dataclass(frozen=True, eq=False)
class FoundResonance:
    """As the periodogram with the number ``component`` shows it, where it stands out most."""

    resonance: Resonance
    p_value: float
    rises: bool  # clearly above slower frequencies
    height: float
    contrast: float  # its share of the spectrum at its top
    component: int = 0


def find_resonances(
    residual: Residual, known: list[FoundResonance], allowed: float
) -> tuple[list[Fit], list[FoundResonance]]:
    """Each periodogram's fit, and its resonances beside those that earlier ones have shown."""
    bands, found, fits = residual.bands, list(known), list[Fit]()
    scan = _Scan(bands)
    strongest = np.max([fit.spectrum for fit in residual.smooth[1:]] or [0 * bands.theta], 0)
    for number, periodogram in enumerate(residual.periodograms):
        earlier = tuple(one.resonance for one in found)
        # What the total power needed, its components need too.
        families = fits[0].families if fits else (RED,)
        fit = Fit(bands, bands.pooled(periodogram), families, earlier)
        most = MOST_IN_A_COMPONENT if number else MOST_RESONANCES
        fit, p_values = _grown(fit, scan, periodogram.share, allowed, most)
        fits.append(fit)
        for index, p_value in enumerate([one.p_value for one in found] + p_values):
            at = abs(bands.theta - fit.resonances[index].theta).argmin()
            if number and fit.spectrum[at] < VISIBLE * strongest[at]:
                continue
            if index >= len(earlier):
                found.append(_described(fit, index, periodogram, p_value, number))
            elif fit.heights[index] / fit.spectrum[at] > found[index].contrast:
                found[index] = _redescribed(found[index], fit, index, periodogram, number)
    return fits, found


def _redescribed(
    known: FoundResonance, fit: Fit, index: int, periodogram: Periodogram, number: int
) -> FoundResonance:
    """A known resonance as a later periodogram shows it, with the evidence of both."""
    others = fit.resonances[:index] + fit.resonances[index + 1 :]
    gain = fit.gain_over(replace(fit, resonances=others, guess=fit.spectrum))
    p_value = min(_p_value(known.resonance, gain, fit.bands, periodogram.share), known.p_value)
    clearer = _described(fit, index, periodogram, p_value, number)
    return replace(clearer, rises=clearer.rises or known.rises)


def _p_value(resonance: Resonance, gain: float, bands: Bands, share: float) -> float:
    """Of a gain in log likelihood, in a periodogram with this ``share`` of the false alarms."""
    trials = TRIALS * np.log(bands.bins.steps / 4) * resonance.theta / resonance.damping
    return float(-np.expm1(-trials * np.exp(-max(gain, 0)) / (share * (1 - LINE_SHARE))))


def _described(
    fit: Fit, index: int, periodogram: Periodogram, p_value: float, number: int
) -> FoundResonance:
    """One resonance of a fit, tuned at the record's full resolution if it needs that."""
    if (own := fit.resonances[index]).is_blurred_by(fit.bands):
        finer = replace(fit.bands, fine=[*fit.bands.fine, own.theta])
        guess = np.interp(finer.theta, fit.bands.theta, fit.spectrum)
        fit = Fit(finer, finer.pooled(periodogram), fit.families, fit.resonances, guess)
    fit = fit.tuned([index])
    own, height = fit.resonances[index], float(fit.heights[index])
    contrast = height / float(np.interp(own.theta, fit.bands.theta, fit.spectrum))
    return FoundResonance(own, p_value, fit.rise(index) > CLEAR_RISE, height, contrast, number)


def _grown(
    fit: Fit, scan: _Scan, share: float, allowed: float, most: int
) -> tuple[Fit, list[float]]:
    """Add resonances while they are significant, and a family where that is clearly better."""
    fixed, p_values = len(fit.resonances), list[float]()
    while len(p_values) < most:
        tick()
        ringing, p_value = scan.best(fit, share, fixed)
        ringing = ringing if p_value <= allowed else fit
        offered = STEEPER if STEEP in fit.families else STEEP, RISING
        families = [fit.with_family(one) for one in offered if one not in fit.families]
        smoother = min(families, key=lambda one: one.misfit, default=fit)
        if smoother.gain_over(fit) > ringing.gain_over(fit) + FAMILY_GAIN:
            fit = smoother
        elif ringing is not fit:
            fit = ringing
            p_values.append(p_value)
        else:
            break
    return fit, p_values


@dataclass(frozen=True, eq=False)
class _Scan:
    """A grid of resonances, a damping apart, whose qualities double."""

    bands: Bands

    @cached_property
    def _grid(self) -> np.ndarray:
        """``(2, count)``: the frequencies and the dampings."""
        bands, rows = self.bands, []
        for ratio in 0.5 ** np.arange(1, QUALITIES + 1):
            slowest = max(FEWEST_CYCLES * bands.bins.spacing, bands.theta[0])
            theta = np.exp(np.arange(np.log(bands.theta[-1]), np.log(slowest), -ratio))
            shown = ratio * theta >= NARROWEST * np.interp(theta, bands.theta, bands.widths)
            rows.append(np.stack([theta, ratio * theta])[:, shown])
        return np.hstack(rows)

    @cached_property
    def _shapes(self) -> tuple[np.ndarray, np.ndarray]:
        """``(bands, count)``, and their squares."""
        values = shapes(self.bands.theta[:, None], *self._grid)
        return values, values**2

    def best(self, fit: Fit, share: float, fixed: int) -> tuple[Fit, float]:
        """The fit with one more resonance, which leaves the first ``fixed``, and its p-value."""
        if not self._grid.size:
            return fit, 1.0
        gains = self._gains(fit)
        best = (gains + np.log(self._grid[1] / self._grid[0])).argmax()  # as the p-value weighs it
        if gains[best] < WORTH_TUNING:
            return fit, 1.0
        tuned = fit.with_resonance(Resonance(*self._grid[:, best]), fixed)
        return tuned, _p_value(tuned.resonances[-1], tuned.gain_over(fit), self.bands, share)

    def _gains(self, fit: Fit) -> np.ndarray:
        """A score test's guess at what each resonance would gain."""
        data, (values, squares) = fit.data, self._shapes
        root = np.sqrt(data.precision) / fit.spectrum
        known = np.linalg.qr(fit.design[:, fit.weights > 0] * root[:, None])[0]
        left = (data.power - fit.spectrum) * root
        left -= known @ (known.T @ left)
        along, area, *explained = np.vstack([left, np.sqrt(data.samples), known.T]) * root @ values
        norms = root**2 @ squares
        scores = along.clip(0) / np.sqrt((norms - np.square(explained).sum(0)).clip(1e-6 * norms))
        # Few samples are skewed, so a narrow resonance needs a higher score for the same gain.
        samples = area**2 / norms
        height = scores / np.sqrt(samples)
        return samples * (height - np.log1p(height))
