"""Forward selection: lines and oscillators join the model while they are significant.

The total power and each distinct principal component are searched, and share the level.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...messages import tick
from ..components import distinct_axes
from ..lagwindow import batches
from . import lines, oscillators
from .lines import Line
from .oscillators import Bank, Test
from .periodogram import Periodogram, Sampling
from .whittle import Fit, Oscillator, Smooth, is_interpolated, passband

FEWEST_STEPS = 16  # fewer leave no room for a peak and a background
COMPONENTS = 10  # at most
FOR_LINES = 2 / 3  # their share of the level; the narrowest oscillators are lines too
MOST_LINES, MOST_OSCILLATORS = 100, 12
NEIGHBOURHOOD = 8  # Fourier frequencies, within which two lines disturb each other's fit
TRIED = 3  # oscillators that are fitted in full at each step, each of another width
STEEP_GAIN = 3.0  # for a height and a time scale, at the 95% level


class Channel(NamedTuple):
    fit: Fit
    axis: np.ndarray | None  # of a principal component; None for the total power
    share: float  # of the level

    def of(self, tapered: np.ndarray) -> np.ndarray:
        return tapered if self.axis is None else tapered @ self.axis[:, None]


class Resonance(NamedTuple):
    """What the test of an oscillator found."""

    p_value: float
    rises: bool  # above slower frequencies
    channel: Channel  # in whose fit it is the last


@dataclass(eq=False)
class Search:
    sampling: Sampling
    residual: np.ndarray  # tapered, and less the lines
    allowed: float  # the largest p-value
    lines: list[Line] = field(default_factory=list)
    resonances: list[Resonance] = field(default_factory=list)
    channels: list[Channel] = field(default_factory=list)

    @classmethod
    def of(cls, sampling: Sampling, series: np.ndarray, allowed: float) -> Search:
        residual = np.empty(series.shape, np.float32)
        for part in batches(series.shape[2], 4 * sampling.measured.size):
            residual[..., part] = sampling.tapered(series[..., part])
        search = cls(sampling, residual, allowed)
        search._measure()
        return search

    @property
    def total(self) -> Fit:
        return self.channels[0].fit

    def run(self, most_lines: int = MOST_LINES) -> None:
        if self.sampling.measured.sum(1).max() < FEWEST_STEPS:
            return
        bank = Bank(self.sampling)
        while len(self.lines) < most_lines:
            tick()
            p_line, theta, alone = self._best_line(bank)
            other = None if alone else self._best_resonance(bank)
            if other and other.channel.fit.smooth.steep != self.total.smooth.steep:
                self._change(smooth=other.channel.fit.smooth)
            elif other and other.p_value <= p_line:
                self._add_resonance(other)
            elif p_line <= self.allowed:
                self._add_line(theta, p_line)
            else:
                break
        for line in self.lines[:] if len(self.lines) > 1 else []:
            self._refit([line], [])

    def _measure(self) -> None:
        """Fit the model to the periodograms of the residual."""
        sampling, residual, last = self.sampling, self.residual, self.channels[:1]
        floor = last[0].fit.data.floor if last else 0.0
        found = last[0].fit.oscillators if last else ()
        taken = [line.theta for line in self.lines]
        data = Periodogram.of(sampling, residual, floor).without(sampling, taken)
        steep = self.total.smooth.steep if last else is_interpolated(sampling, residual)
        smooth = Smooth(sampling, passband(sampling, data), steep)
        axes = distinct_axes(residual, sampling.measured, COMPONENTS * (residual.shape[2] > 1))
        self.channels = [Channel(Fit.of(smooth, data, found), None, 0.5 if axes.size else 1.0)]
        scores = residual @ axes
        variances = np.square(scores, dtype=float).sum((0, 1))
        for k, share in enumerate(variances / variances.sum()):
            own = Periodogram.of(sampling, scores[..., [k]], data.floor).without(sampling, taken)
            self.channels.append(Channel(Fit.of(smooth, own, found), axes[:, k], share / 2))

    def _best_line(self, bank: Bank) -> tuple[float, float, bool]:
        """Its p-value, its frequency, and whether it also passes on top of an oscillator there."""
        taken, best = [line.theta for line in self.lines], (np.inf, 0.0, False)
        offers = [(lines.candidates(one.fit, taken), one) for one in self.channels]
        offers = [(found, one) for found, one in offers if found]
        if not offers:
            return best
        found, channel = min(offers, key=lambda x: x[0][0][1] - np.log(x[1].share))
        tallest, leading = offers[:2][-1]
        for start, one in (tallest[-1][0], leading), (found[0][0], channel):
            theta, ordinate, fit = lines.removed(one.fit, one.of(self.residual), start)
            near = np.abs(np.subtract(taken, theta)) < lines.CLOSEST * self.sampling.spacing
            p_value = lines.p_value(fit, theta, ordinate) / one.share / FOR_LINES
            if near.any() or p_value > min(best[0], self.allowed):
                continue
            if lines.is_echo(fit, one.of(self.residual), theta):
                continue
            best = p_value, theta, False
            gains = bank.gains(fit) * (abs(bank.places[0] - theta) <= bank.places[1])
            if not gains.any():
                return p_value, theta, True
            fit = oscillators.added(fit, *bank.places[:, gains.argmax()])
            on_top = lines.p_value(fit, theta, ordinate) / one.share / FOR_LINES
            centre, damping = fit.oscillators[-1]
            is_own = abs(centre - theta) < np.abs(np.subtract(taken, centre)).min(initial=np.inf)
            # A narrow one of its own is only the line's modulation.
            if on_top <= self.allowed or (is_own and damping < self.sampling.spacing):
                return p_value, theta, True
        return best

    def _add_line(self, theta: float, p_value: float) -> None:
        reach = NEIGHBOURHOOD * self.sampling.spacing
        close = [line for line in self.lines if abs(line.theta - theta) < reach]
        self._refit(close, [Line(theta, np.zeros(0), 0.0, p_value)])
        self._measure()

    def _refit(self, old: list[Line], new: list[Line]) -> None:
        sampling, theta = self.sampling, np.array([line.theta for line in old + new])
        if old:
            self.residual += lines.values(sampling, old, self.residual)
        theta = lines.refined(sampling, lines.own_columns(sampling, self.residual, theta), theta)
        better = lines.fitted(sampling, self.residual, theta)
        self.residual -= lines.values(sampling, better, self.residual)
        self.lines = [line for line in self.lines if line not in old]
        self.lines += [
            replace(a, p_value=b.p_value) for a, b in zip(better, old + new, strict=True)
        ]

    def _best_resonance(self, bank: Bank) -> Resonance | None:
        if len(self.resonances) == MOST_OSCILLATORS or not bank.places.size:
            return None
        quality = bank.places[0] / bank.places[1]
        gains = np.array([bank.gains(one.fit) for one in self.channels])
        merits = gains + np.log([[one.share] for one in self.channels] / quality)
        tests = []
        for some in np.array_split(np.unique(quality.round()), TRIED):
            merit = np.where(np.isin(quality.round(), some) & (gains > 0), merits, -np.inf)
            number, place = np.unravel_index(merit.argmax(), merit.shape)
            if np.isfinite(merit.max()):
                null, axis, share = self.channels[number]
                fit = oscillators.added(null, *bank.places[:, place])
                test = Test.of(null, fit.oscillators[-1])
                gain, share = fit.gain(null.spectrum), share * (1 - FOR_LINES)
                tests.append((test.p_value(gain) / share, gain, test, Channel(fit, axis, share)))
        if not tests or (best := min(tests, key=lambda one: one[0]))[0] > self.allowed:
            return None
        p_value, gain, test, channel = best
        fit, _, share = channel
        if not fit.smooth.steep:
            steep = oscillators.tuned(fit.changed(smooth=replace(fit.smooth, steep=True)))
            if steep.gain(fit.spectrum) > STEEP_GAIN * test.inflation:
                # The background must change first.
                return Resonance(1.0, False, channel._replace(fit=steep))
        rise = oscillators.rise(fit, len(fit.oscillators) - 1)
        rises = 2 * rise > gain or test.p_value(rise) / share <= 0.05
        return Resonance(p_value, rises, channel)

    def _add_resonance(self, found: Resonance) -> None:
        fit, new = found.channel.fit, found.channel.fit.oscillators[-1]
        close = [k for k, one in enumerate(fit.oscillators) if _overlap(one, new)]
        for index in close * 2 * (len(close) > 1):
            fit = oscillators.tuned(fit, index)
        self.resonances.append(found)
        self._change(oscillators=fit.oscillators)
        self._drop_summits(found.channel._replace(fit=fit))

    def _drop_summits(self, channel: Channel) -> None:
        """Put back the lines on a new oscillator, but the tallest, by Schwarz's criterion."""
        sampling, fit = self.sampling, channel.fit
        theta, damping = fit.oscillators[-1]
        reach = 3 * damping + NEIGHBOURHOOD * sampling.spacing
        close = [line for line in self.lines if abs(line.theta - theta) < reach]
        if not (close := sorted(close, key=lambda line: line.variance)[:-1]):
            return
        residual = self.residual + lines.values(sampling, close, self.residual)
        others = [line for line in self.lines if line not in close]
        data = Periodogram.of(sampling, channel.of(residual), fit.data.floor)
        data = data.without(sampling, [line.theta for line in others])
        back = oscillators.tuned(fit.changed(data=data))
        left = fit.power * fit.samples / back.samples.clip(1e-9)
        terms = np.log(back.spectrum / fit.spectrum) + back.power / back.spectrum
        gain = back.samples @ (terms - left / fit.spectrum)
        if gain < 1.5 * len(close) * np.log(sampling.measured.sum()):
            self.residual, self.lines = residual, others
            self._change(oscillators=back.oscillators)
            self._measure()

    def _change(self, **changes: object) -> None:
        self.channels = [one._replace(fit=one.fit.changed(**changes)) for one in self.channels]


def _overlap(first: Oscillator, second: Oscillator) -> bool:
    return abs(first.theta - second.theta) < 3 * (first.damping + second.damping)
