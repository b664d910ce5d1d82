"""The table of findings: each one's band, its size above the background, and its window."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..windows import LagWindow, longest_lag
from .freedom import smoothing_freedom
from .periodogram import Bins
from .preprocessing import Preprocessing
from .search import search
from .search.humps import LINE_REACH, Background, Hump
from .search.line_search import FoundLine
from .search.resonances import RESOLVED

UNRESOLVED = 0.9  # Fourier frequencies: lines this close are one line
# A line this close to one with this many times its variance is that one's slow modulation.
SIDEBAND, SIDEBAND_RATIO = 2.5, 100
# What a window must span to show a finding: its own period, the beat with its nearest neighbour,
# and a resonance's decay time, at which it keeps three quarters of its height.
PERIODS, BEATS, DECAY_TIMES = 3.0, 3.0, 5.5
LINE_HEIGHT = 20  # times the background, as which a window should show a line
PARZEN_AREA = 0.75  # the sum of its weights, over max_lag


@dataclass(frozen=True)
class Finding:
    """Frequencies are in radians per step."""

    kind: str
    theta: float
    low: float
    high: float
    variance: float  # above the background
    p_value: float
    max_lag: int
    freedom: float  # of the leading eigenvalue at that max_lag
    flattening: float = 1.0  # the true height over what that window shows

    def limits(self, eigenvalue: float, level: float) -> tuple[float, float]:
        """The interval for the leading eigenvalue, given its estimate at :attr:`max_lag`."""
        tails = np.array([1 - level, 1 + level]) / 2
        lower, upper = eigenvalue * self.freedom / special.chdtri(self.freedom, tails)
        return min(lower, eigenvalue), max(upper * self.flattening, eigenvalue)


def find_peaks(
    series: np.ndarray,
    preprocessing: Preprocessing,
    level: float,
) -> tuple[list[Finding], Background]:
    """What stands above red noise at ``level``, with the most variance first, and that noise."""
    bins = Bins(preprocessing)
    lines, humps, background = search(bins, series, level)
    narrow = [hump for hump in humps if _has_no_width(hump, bins)]
    lines = _resolved(lines + [_as_line(hump) for hump in narrow], bins.spacing)
    longest = max(longest_lag(bins.present) - 1, 1)  # prewhitening needs one lag more
    rows = [_line_row(line, lines, bins, longest) for line in lines]
    rows += [_hump_row(hump, bins, longest) for hump in humps if hump not in narrow]
    return sorted(rows, key=lambda row: -row.variance), background


def _has_no_width(hump: Hump, bins: Bins) -> bool:
    """A weak line can fail the test of lines, and pass that of resonances."""
    return hump.rises and hump.resonance.damping < RESOLVED * bins.spacing


def _as_line(hump: Hump) -> FoundLine:
    height = 2 * LINE_REACH * (hump.rise - 1)  # the band's excess, in one Fourier frequency
    return FoundLine(hump.resonance.theta, hump.variance, height, hump.p_value)


def _resolved(lines: list[FoundLine], spacing: float) -> list[FoundLine]:
    """Lines that the record cannot tell from a stronger one add their variance to it."""
    kept: list[FoundLine] = []
    for line in sorted(lines, key=lambda line: -line.variance):
        for place, strong in enumerate(kept):
            faint = strong.variance > SIDEBAND_RATIO * line.variance
            if abs(line.theta - strong.theta) < (SIDEBAND if faint else UNRESOLVED) * spacing:
                kept[place] = replace(strong, variance=strong.variance + line.variance)
                break
        else:
            kept.append(line)
    return kept


def _max_lag(wanted: float, longest: int) -> int:
    """The nearest power of two, so that findings share windows."""
    return int(min(2 ** np.rint(np.log2(wanted)), longest))


def _line_row(line: FoundLine, lines: list[FoundLine], bins: Bins, longest: int) -> Finding:
    """Its band ends halfway to a neighbour, and to frequency 0."""
    others = np.array([0.0, *(other.theta for other in lines if other is not line)]) - line.theta
    below = min(LINE_REACH * bins.spacing, -others[others < 0].max() / 2)
    above = min(LINE_REACH * bins.spacing, others[others > 0].min(initial=np.inf) / 2)
    wanted = max(
        PERIODS * 2 * np.pi / line.theta,
        BEATS * 2 * np.pi / abs(others).min(),
        LINE_HEIGHT / line.height * bins.steps / PARZEN_AREA,
    )
    return Finding(
        "line",
        line.theta,
        line.theta - below,
        min(line.theta + above, np.pi),
        line.variance,
        line.p_value,
        _max_lag(wanted, longest),
        # The whole record tells a line's size, whatever the window. Its relative variance is twice
        # the background over its height.
        line.height * len(bins.present),
    )


def _hump_row(hump: Hump, bins: Bins, longest: int) -> Finding:
    own = hump.resonance
    wanted = max(PERIODS * 2 * np.pi / own.theta, DECAY_TIMES / own.damping)
    window = LagWindow("parzen", _max_lag(min(wanted, bins.steps / 2), longest), bins.present)
    lags = np.arange(window.max_lag + 1)
    seen = window.taper * np.exp(-own.damping * lags) * (1 - lags / bins.steps)
    return Finding(
        "peak" if hump.rises else "band",
        own.theta,
        *hump.band,
        hump.variance,
        hump.p_value,
        window.max_lag,
        smoothing_freedom(window, np.array([own.theta])).item(),
        1 / np.tanh(own.damping / 2) / (2 * seen.sum() - 1),
    )
