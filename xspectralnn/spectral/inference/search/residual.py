"""A record without the lines that have been found so far, and its periodograms."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ....messages import tick
from ..background import RED, STEEP, Bands, peakless_shapes
from ..periodogram import Bins, Periodogram, passband, periodograms
from .resonances import Fit
from .sinusoids import Line, Lines

ROUNDING = 1e-7  # of the variance: a density below this is the error of the arithmetic
LINE_SHARE = 0.5  # of the allowed false alarms; resonances have the rest


@dataclass(eq=False)
class Residual:
    lines: Lines
    shapes: dict[str, np.ndarray]
    floor: float
    fine: list[float] = field(default_factory=list)  # frequencies near which nothing is pooled
    # The rest is as of the last call of measure.
    periodograms: list[Periodogram] = field(init=False)
    kept: np.ndarray = field(init=False)  # the share of a smooth spectrum that is left in each bin
    bands: Bands = field(init=False)
    smooth: list[Fit] = field(init=False)  # each periodogram's background, steep shapes included

    @classmethod
    def of(cls, bins: Bins, series: np.ndarray) -> Residual:
        lines = Lines.none(bins, series)
        variance = float(np.vdot(lines.residual, lines.residual)) / np.vdot(bins.fade, bins.fade)
        residual = cls(lines, peakless_shapes(bins), ROUNDING * variance + 1e-100)
        residual.measure()
        return residual

    @property
    def bins(self) -> Bins:
        return self.lines.bins

    def measure(self) -> None:
        """Catch up with the lines that were taken out or put back."""
        self.periodograms = periodograms(self.bins, self.lines.residual, self.floor)
        self.kept = self.bins.kept(self.lines.theta)
        inside = passband(self.bins, self.periodograms[0])
        self.bands = bands = Bands(self.bins, self.shapes, self.kept * inside, self.fine)
        self.smooth = [Fit(bands, bands.pooled(one), (RED, STEEP)) for one in self.periodograms]
        tick()

    def put_back(self, lines: Iterable[Line]) -> None:
        for line in lines:
            self.lines.put_back(line)
        self.measure()

    def heights(self, lines: list[Line]) -> np.ndarray:
        """The lines as values ``(periodograms, lines)`` of the periodograms."""
        variances = [[line.variance(one.axis) for line in lines] for one in self.periodograms]
        return np.array(variances) * self.bins.line_gain
