"""A large annual or daily cycle, or a trend, that the fit was not asked to remove."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..inputs.time.calendars import DAY, is_dates, unit_seconds
from ..inputs.time.timeline import Timeline
from ..model import Model
from ..spectral.inference.preprocessing import Preprocessing
from .significance import preprocessing_of

LARGE = 0.1  # of the variance
# Red noise puts much of a short record's variance into any slow curve. So a curve must also
# carry this many times what its like neighbours do.
CONTRAST = 6.0
NEIGHBOUR_CYCLES = (-1.0, 1.0, 2.0)  # more or fewer in the whole record
NEIGHBOUR_DEGREES = (2, 3, 4)
FEWEST_CYCLES = 1.99  # a climatology needs two


@dataclass(frozen=True, eq=False)
class Unremoved:
    what: str
    option: str  # that removes it
    share: float  # of the variance

    @property
    def advice(self) -> str:
        return f"{self.what} carries {self.share:.0%} of the variance; {self.option} removes it"


def unremoved(model: Model) -> list[Unremoved]:
    """Costs a few products with the fitted series, so it can go into the repr."""
    preprocessing, found = preprocessing_of(model), []
    for what, option, curves, neighbours in _suspects(model.record.timeline):
        if (share := _share(model, preprocessing, curves)) >= LARGE:
            usual = np.median([_share(model, preprocessing, other) for other in neighbours])
            if share >= CONTRAST * usual:
                found.append(Unremoved(what, option, share))
    return found


def _suspects(timeline: Timeline) -> Iterator[tuple[str, str, np.ndarray, list[np.ndarray]]]:
    """Each one's name, its option, its curves ``(steps, any)``, and those of its neighbours."""
    steps, unit = timeline.length, unit_seconds(timeline.unit, timeline.stamps)
    if unit and timeline.stamps is not None and is_dates(timeline.stamps):
        step, year = unit * timeline.step, unit_seconds("years", timeline.stamps) or 0
        yearly = "dayofyear" if step <= DAY else "month"
        for what, name, period in (("an annual", yearly, year), ("a daily", "hour", DAY)):
            if FEWEST_CYCLES <= (cycles := steps * step / period) <= 0.501 * steps:
                neighbours = [_cycle(steps, cycles + more) for more in NEIGHBOUR_CYCLES]
                yield f"{what} cycle", f'anomalies="{name}"', _cycle(steps, cycles), neighbours
    degrees = np.polynomial.legendre.legvander(np.linspace(-1, 1, steps), max(NEIGHBOUR_DEGREES))
    yield "a trend", "detrend=1", degrees[:, [1]], [degrees[:, [n]] for n in NEIGHBOUR_DEGREES]


def _cycle(steps: int, cycles: float) -> np.ndarray:
    """The fundamental and the second harmonic, which is the larger one at the equator."""
    angles = 2 * np.pi * cycles / steps * np.outer(np.arange(steps), [1, 2])
    return np.hstack([np.cos(angles), np.sin(angles)])


def _share(model: Model, preprocessing: Preprocessing, curves: np.ndarray) -> float:
    """The share of the variance that a regression of each member on ``curves`` would take."""
    taken = 0.0
    for series, left in zip(model.observed, preprocessing.apply(curves[None]), strict=True):
        axes, sizes, _ = np.linalg.svd(left, full_matrices=False)
        amplitudes = axes[:, sizes > 1e-6].T @ series
        taken += np.vdot(amplitudes @ model.gram, amplitudes)
    return min(float(taken / model.record.steps / len(model.variables)), 1)
