"""What the figures need to know of an estimate, beyond its outputs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..api.arguments import read_frequencies
from ..api.periods import natural_unit
from ..inputs.space.grid import Grid
from ..inputs.time.timeline import Timeline
from ..spectral.inference.freedom import interior_freedom
from .period_axis import round_periods
from .titles import name_of

if TYPE_CHECKING:
    from ..estimate import SpectralEstimate

SAME_CYCLES = 0.1  # two periods that drift less than this apart over the record are the same


def timeline_of(estimate: SpectralEstimate) -> Timeline:
    return estimate._view.timeline


def grid_of(estimate: SpectralEstimate, variable: str | None) -> Grid:
    return estimate._view.model.variable(variable).grid


def names_of(estimate: SpectralEstimate) -> str:
    return " and ".join(name_of(grid_of(estimate, name).mask) for name in estimate.variables)


def bandwidth(estimate: SpectralEstimate) -> float:
    """The resolution that ``print(estimate)`` shows, in cycles per time unit."""
    window = estimate._view.window
    return float(interior_freedom(window) / (2 * window.present.sum() * estimate.step))


def fullest_frequency(estimate: SpectralEstimate) -> float:
    """Where the leading mode carries most variance per octave."""
    leading = estimate.eigenvalues(1)[:, 0]
    per_octave = leading * leading["frequency"]
    # Near Nyquist the window overlaps its mirror image, which leaves a mode no phase.
    highest = max(0.5 / estimate.step - bandwidth(estimate) / 2, 0.25 / estimate.step)
    fullest = float(per_octave.sel(frequency=slice(None, highest)).idxmax())
    return rounded(estimate, fullest, min(bandwidth(estimate), fullest) / 4)


def rounded(estimate: SpectralEstimate, frequency: float, tolerance: float | None = None) -> float:
    """The frequency of a round period nearby; by default, one that the record cannot tell apart."""
    timeline = timeline_of(estimate)
    if tolerance is None:
        tolerance = SAME_CYCLES / (timeline.length * timeline.step)
    count = natural_unit(1 / frequency, timeline, single=False)[0]
    in_two_digits = float(f"{count:.2g}") / count / frequency
    candidates = 1 / np.array([*round_periods(timeline), in_two_digits])
    near = (abs(candidates - frequency) < tolerance) & (candidates < 0.499 / timeline.step)
    return float(next(iter(candidates[near]), frequency))


def one_frequency(estimate: SpectralEstimate, frequency: Any, period: Any) -> float:
    """The frequency that a map shows."""
    if frequency is None and period is None:
        peaks = estimate.peaks()["frequency"]
        return rounded(estimate, float(peaks[0])) if peaks.size else fullest_frequency(estimate)
    values = read_frequencies(estimate._view, frequency, period).values
    if values.ndim:
        raise ValueError("A map shows one frequency; pass a single number, or a single period.")
    return float(values)
