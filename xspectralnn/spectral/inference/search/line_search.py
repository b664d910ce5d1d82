"""The search for lines, and their test."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from ....messages import tick
from ...windows import local_maxima
from ..background import LEAST_KEPT
from ..periodogram import OVERSAMPLING
from .residual import LINE_SHARE, Residual
from .resonances import Fit

ROUNDS, LINES_PER_ROUND = 12, 24  # at most
WORTH_TRYING = 0.5  # chance lines as high as a candidate, above which it is not even fitted
SURE = 1e-4  # and below which it is worth fitting its neighbours again and again
LEAKAGE = 0.25  # a candidate with less of its power left, once stronger ones are out, was theirs
FLANK = 12  # Fourier frequencies on either side, whose median power is a line's local level
FLANK_VARIANCE = 0.085  # of the log of that median, for a single series
OVERSHOOT = 3.0  # a fit that is higher than this many times the flanks has missed a trough
# A line in a weak component must show in the leading eigenvalue. It does from this many times the
# strongest component's spectrum.
VISIBLE = 4.0


@dataclass(frozen=True)
class FoundLine:
    theta: float
    variance: float  # above the background
    height: float  # of its periodogram, over the background's in one pattern
    p_value: float


def find_lines(residual: Residual, allowed: float) -> list[FoundLine]:
    """In rounds, since taking out strong lines lowers the background and shows weak ones."""
    for _ in range(ROUNDS):
        known = len(residual.lines.taken)
        _take_candidates(residual)
        while drop_failing(residual, found := judge_lines(residual, residual.smooth), allowed):
            pass
        if len(found) <= known:
            break
    return found


def judge_lines(residual: Residual, fits: list[Fit]) -> list[FoundLine]:
    """Those that were taken out, against one fit for each periodogram."""
    if not (lines := residual.lines.taken):
        return []
    at = residual.bins.nearest(residual.lines.theta)
    test, heights = _Test.of(residual, fits), residual.heights(lines)
    p_values = -np.expm1(-np.exp(test.log_chances(heights, at)) / LINE_SHARE)
    # A line in one component can drown in the scatter of the total, of which it is a part.
    variances = (heights - test.levels[:, at]).max(0).clip(0) / residual.bins.line_gain
    over_noise = heights[0] / (test.levels[0, at] * test.scatters[0, at])
    rows = zip(residual.lines.theta, variances, over_noise, p_values, strict=True)
    return [FoundLine(*map(float, row)) for row in rows]


def drop_failing(residual: Residual, tested: list[FoundLine], allowed: float) -> bool:
    """Put back the lines that are not significant, and say whether there were any."""
    pairs = zip(residual.lines.taken, tested, strict=True)
    if failing := [line for line, found in pairs if found.p_value > allowed]:
        residual.put_back(failing)
    return bool(failing)


def _take_candidates(residual: Residual) -> None:
    """The best is always tried: in a short record a line lifts the fit to its own height."""
    theta, lines = residual.bins.theta, residual.lines
    power = np.array([one.power for one in residual.periodograms])
    chances = _Test.of(residual, residual.smooth).log_chances(power, slice(None), exact=True)
    tops = local_maxima(-chances)
    tops = tops[lines.has_room(theta[tops]) & (residual.kept[tops] > LEAST_KEPT)]
    tops = tops[np.argsort(chances[tops])][:LINES_PER_ROUND]
    tops = np.append(tops[:1], tops[1:][chances[tops[1:]] < np.log(WORTH_TRYING)])
    for top in tops[np.argsort(-power[0, tops])]:
        left = residual.heights([lines.fit(theta[top], tune=False)])
        if lines.has_room(theta[[top]]).item() and (left > LEAKAGE * power[:, [top]]).any():
            lines.take(lines.fit(theta[top]))
            if chances[top] < np.log(SURE):
                lines.refit_near(theta[top])
            tick()
    lines.refit_all()
    residual.measure()


@dataclass(frozen=True, eq=False)
class _Test:
    """What a line has to stand above. The arrays are ``(periodograms, bins)``."""

    levels: np.ndarray
    variances: np.ndarray  # of the log of the levels
    scatters: np.ndarray
    trials: np.ndarray  # (periodograms, 1): the frequencies, over the share of false alarms

    @classmethod
    def of(cls, residual: Residual, fits: list[Fit]) -> _Test:
        """Where the flanks stand above the fit, or far below it, they set the level."""
        used, levels, variances = np.flatnonzero(residual.kept > LEAST_KEPT), [], []
        for periodogram, fit in zip(residual.periodograms, fits, strict=True):
            level = fit.at_bins()
            ratio = (periodogram.power / level)[used] / residual.kept[used]
            local = scipy.ndimage.median_filter(ratio, 2 * OVERSAMPLING * FLANK + 1, mode="mirror")
            local = np.interp(np.arange(len(level)), used, local)
            # A gamma distribution's median over its mean, by Wilson and Hilferty.
            local /= (1 - periodogram.scatter**2 / 9) ** 3
            lift = np.clip(1, local, OVERSHOOT * local)
            levels.append(level * lift)
            variances.append(fit.variance() + FLANK_VARIANCE * (1 - np.minimum(lift, 1 / lift)))
        shares = np.array([[one.share] for one in residual.periodograms])
        scatters = np.array([one.scatter for one in residual.periodograms])
        trials = residual.bins.steps / 2 / shares
        return cls(np.array(levels), np.array(variances), scatters, trials)

    def log_chances(
        self, heights: np.ndarray, at: np.ndarray | slice, exact: bool = False
    ) -> np.ndarray:
        """The log of how often noise shows as high a line, anywhere in any periodogram.

        An F distribution allows for the error of the level, unless that is taken as ``exact``.
        Rice's formula counts the places between Fourier frequencies.
        """
        levels = self.levels[:, at]
        variance = 1e-6 if exact else self.variances[:, at].clip(1e-6, 1)
        as_single_series = (1 + (heights / levels - 1) / self.scatters[:, at]).clip(0)
        tail = -np.log1p(as_single_series * variance) / variance
        chances = tail + np.log(self.trials * np.sqrt(np.maximum(-tail, 1)))
        chances[1:][heights[1:] < VISIBLE * levels[1:].max(0, initial=0)] = np.inf
        return chances.min(0)
