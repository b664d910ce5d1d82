"""Forward selection: lines and oscillators join the model while they are significant.

The total power and each distinct principal component are searched, and share the level.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ....messages import tick
from ...components import distinct_axes
from ...lagwindow import batches
from ..periodogram import Periodogram, Sampling
from ..whittle import Fit, Oscillator, Smooth, is_interpolated, passband
from . import lines, oscillators, widening
from .lines import NEIGHBOURHOOD, Line
from .oscillators import Bank, Test

FEWEST_STEPS = 16  # fewer leave no room for a peak and a background
COMPONENTS = 10  # at most
FOR_LINES = 0.75  # their share of the level; the narrowest oscillators are lines too
MOST_LINES, MOST_OSCILLATORS = 100, 12
TRIED = 3  # oscillators that are fitted in full at each step, each of another width
CLOSE_GAIN = 5.0  # one whose score promises this much less than the best, and under half, is not
STEEP_GAIN = 3.0  # for a height and a time scale, at the 95% level


class Channel(NamedTuple):
    fit: Fit
    axis: np.ndarray | None  # of a principal component; None for the total power
    share: float  # of the level

    def p_value(self, expected: float, share: float) -> float:
        """From one test's expected count of as large maxima, which is Poisson (Aldous 1989)."""
        return float(-np.expm1(-expected / self.share / share))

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

    def run(self, most_lines: int) -> None:
        if self.sampling.measured.sum(1).max() < FEWEST_STEPS:
            return
        bank = Bank(self.sampling)
        p_line, theta = 0.0, 0.0
        for _ in range(most_lines + MOST_OSCILLATORS):
            tick()
            # Once no line passes, broad oscillators follow each other without a search for one.
            lines_are_done = p_line > self.allowed
            other = self._best_resonance(bank) if lines_are_done else None
            if not other or other.channel.fit.oscillators[-1].damping < 2 * self.sampling.spacing:
                p_line, theta, alone = self._best_line(bank)
                if alone:
                    other = None
                elif not lines_are_done:
                    other = self._best_resonance(bank)
            if other and other.channel.fit.smooth.steep != self.total.smooth.steep:
                self._change(smooth=other.channel.fit.smooth)
            elif other and other.p_value <= p_line:
                self._add_resonance(other)
            elif p_line <= self.allowed and len(self.lines) < most_lines:
                self._add_line(theta, p_line)
                self._join(theta)
            else:
                break
        for line in self.lines[:] if len(self.lines) > 1 else []:
            self._refit([line], [])

    def centre(self, index: int) -> float:
        """An oscillator's frequency, from its top in the channel that shows it best.

        The likelihood weighs the far flanks like the top, and a real peak's are not an AR(2)'s.
        """
        fit = self._best_for(index).fit
        heights = fit.parts[:, index] / (fit.parts[:, index].max() or 1)
        near = fit.changed(own=fit.own * np.sqrt(heights).clip(1e-3))
        (theta, damping), moved = fit.oscillators[index], oscillators.tuned(near, index)
        return float(np.clip(moved.oscillators[index].theta, theta - damping, theta + damping))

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
            p_value = one.p_value(lines.expected_count(fit, theta, ordinate), FOR_LINES)
            if near.any() or p_value > min(best[0], self.allowed):
                continue
            if lines.is_echo(fit, one.of(self.residual), theta):
                continue
            best = p_value, theta, False
            gains = bank.gains(fit) * (abs(bank.places[0] - theta) <= bank.places[1])
            if not gains.any():
                return p_value, theta, True
            fit = oscillators.added(fit, *bank.places[:, gains.argmax()])
            on_top = one.p_value(lines.expected_count(fit, theta, ordinate), FOR_LINES)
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
        if len(self.resonances) >= MOST_OSCILLATORS or not bank.places.size:
            return None
        quality = bank.places[0] / bank.places[1]
        gains = np.array([bank.gains(one.fit) for one in self.channels])
        merits = gains + np.log([[one.share] for one in self.channels] / quality)
        tests = []
        for some in np.array_split(np.unique(quality.round()), TRIED):
            merit = np.where(np.isin(quality.round(), some) & (gains > 0), merits, -np.inf)
            number, place = np.unravel_index(merit.argmax(), merit.shape)
            if merit.max() > min(merits.max() / 2, merits.max() - CLOSE_GAIN):
                null = self.channels[number]
                fit = oscillators.added(null.fit, *bank.places[:, place])
                test, gain = Test.of(null.fit, fit.oscillators[-1]), fit.gain(null.fit.spectrum)
                p_value = null.p_value(test.expected_count(gain), 1 - FOR_LINES)
                tests.append((p_value, gain, test, null._replace(fit=fit)))
        if not tests or (best := min(tests, key=lambda one: one[0]))[0] > self.allowed:
            return None
        p_value, gain, test, channel = best
        fit = channel.fit
        if not fit.smooth.steep:
            steep = oscillators.tuned(fit.changed(smooth=replace(fit.smooth, steep=True)))
            if steep.gain(fit.spectrum) > STEEP_GAIN * test.inflation:
                # The background must change first.
                return Resonance(1.0, False, channel._replace(fit=steep))
        rise = oscillators.rise(fit, len(fit.oscillators) - 1)
        rises = 2 * rise > gain or channel.p_value(test.expected_count(rise), 1 - FOR_LINES) <= 0.05
        return Resonance(p_value, rises, channel)

    def _add_resonance(self, found: Resonance) -> None:
        """Those that it overlaps are tuned again, unless another channel shows them better."""
        fit, new = found.channel.fit, found.channel.fit.oscillators[-1]
        close = [
            index
            for index, one in enumerate(fit.oscillators[:-1])
            if _overlap(one, new)
            and 2 * _shown(fit, index) > _shown(self._best_for(index).fit, index)
        ]
        for index in [*close, -1] * 2 * bool(close):
            fit = oscillators.tuned(fit, index)
        self.resonances.append(found)
        self._change(oscillators=fit.oscillators)
        self._widen(fit.oscillators[-1], is_new=False)

    def _join(self, theta: float) -> None:
        """The line here and its neighbour may be two ordinates of one narrow oscillator."""
        pair = sorted(self.lines, key=lambda line: abs(line.theta - theta))[:2]
        places, sizes = np.transpose([(line.theta, line.variance) for line in pair])
        if len(pair) == 2 and len(self.resonances) < MOST_OSCILLATORS:
            centre = float(np.average(places, weights=sizes))
            if np.ptp(places) < NEIGHBOURHOOD * self.sampling.spacing:
                self._widen(Oscillator(centre, self.sampling.spacing), is_new=True)

    def _widen(self, start: Oscillator, is_new: bool) -> None:
        """Put back the lines that a new oscillator, or the last one, explains as well."""
        result = widening.instead_of_lines(self.total, self.residual, self.lines, start, is_new)
        if result is None:
            return
        every, back = result
        self.residual += lines.values(self.sampling, back, self.residual)
        self.lines = [line for line in self.lines if line not in back]
        found = Resonance(1.0, True, self.channels[0]) if is_new else self.resonances.pop()
        theta, reach = every[-1].theta, every[-1].damping + 2 * self.sampling.spacing
        tops = [line.p_value for line in back if is_new or abs(line.theta - theta) < reach]
        self.resonances.append(found._replace(p_value=min([found.p_value, *tops])))
        self._change(oscillators=every)
        self._measure()

    def _best_for(self, index: int) -> Channel:
        return max(self.channels, key=lambda one: _shown(one.fit, index))

    def _change(self, **changes: object) -> None:
        self.channels = [one._replace(fit=one.fit.changed(**changes)) for one in self.channels]


def _overlap(first: Oscillator, second: Oscillator) -> bool:
    return abs(first.theta - second.theta) < 3 * (first.damping + second.damping)


def _shown(fit: Fit, index: int) -> float:
    """What the fit knows of an oscillator: the information on the logarithm of its weight."""
    return float(fit.precision @ (fit.parts[:, index] / fit.spectrum) ** 2)
