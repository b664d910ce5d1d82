"""Two fits' anomalies on their common cells, and a band's patterns there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..inputs.time.calendars import unit_seconds
from ..model import Model, Variable
from ..passes.averaging import read_averages
from ..passes.field import Field
from ..spectral.bands import BandFilter
from ..spectral.inference.band_operators import Anomalies, Band, Pair
from ..spectral.inference.segments import Lengths
from ..spectral.lagwindow import Spectrum
from ..spectral.weights import OntoIndex
from ..spectral.windows import LagWindow
from .common_grid import CommonGrid
from .common_step import CommonStep
from .maps.oscillation import band_index, oscillation

SERIES_SHARE = 1 / 8  # of memory_limit; a band's Fourier coefficients take up to four times more
FEWEST_CELLS, MOST_CELLS = 16, 2**14  # that are held; the time of a band grows with them
BY_AREA_ALONE = 0.1  # beside 1 for each record's variance: a quiet cell may matter in some band


@dataclass(frozen=True, eq=False)
class Shared:
    """A variable of each fit, and the common cells at which they are read."""

    variables: Sequence[Variable]
    grid: CommonGrid
    cells: np.ndarray
    weights: np.ndarray  # in a sample, each cell also stands for those that were not drawn
    count: int  # of all common cells
    standardized: bool  # both fits are; if only one is, that is undone

    @classmethod
    def of(cls, variables: Sequence[Variable], standardized: bool, most: int) -> Shared:
        grid = CommonGrid.of(variables[0].grid, variables[1].grid)
        weights = grid.weights()
        cells = np.flatnonzero(weights)
        if (count := len(cells)) <= most:
            return cls(variables, grid, cells, weights[cells], count, standardized)
        variances = [
            weights * grid.means(side, own.baseline.variance * (_factors(own, standardized) ** 2))
            for side, own in enumerate(variables)
        ]
        cells, stands_for = sample_cells(
            sum(v / (v.sum() or 1) for v in variances) + BY_AREA_ALONE * weights, most
        )
        return cls(variables, grid, cells, weights[cells] * stands_for, count, standardized)

    def scale(self, side: int) -> float:
        """From one record's values, as they are read, to the field's unit."""
        own = self.variables[side]
        return own.baseline.scale * _usual_spread(own, self.standardized)

    @property
    def unit(self) -> float:
        """The unit of both records' series: one scale for the two, so that their ratio stays."""
        return float(np.sqrt(self.scale(0)) * np.sqrt(self.scale(1)))

    def factors(self, side: int) -> np.ndarray:
        """From each cell's scaled anomalies to :attr:`unit`."""
        return _factors(self.variables[side], self.standardized) * self.scale(side) / self.unit


def _usual_spread(variable: Variable, standardized: bool) -> float:
    varies = variable.baseline.variance > 0
    return 1.0 if standardized else float(np.median(variable.baseline.spread[varies]))


def _factors(variable: Variable, standardized: bool) -> np.ndarray:
    spread = variable.baseline.spread
    return np.ones(len(spread)) if standardized else spread / _usual_spread(variable, False)


def sample_cells(importance: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Cells drawn in proportion to their importance, and how many cells each stands for.

    One is drawn from each of a row of equal strata, which spreads them evenly over the field.
    """
    certain = np.zeros(len(importance), bool)
    while True:
        chances = importance * ~certain
        chances *= (size - certain.sum()) / chances.sum()
        if chances.max() <= 1:
            break
        certain |= chances > 1
    strata = np.arange(size - certain.sum())
    points = strata + np.random.default_rng(0).random(len(strata))
    drawn, times = np.unique(chances.cumsum().searchsorted(points), return_counts=True)
    cells = np.concatenate([np.flatnonzero(certain), drawn])
    stands_for = np.concatenate([np.ones(certain.sum()), times / chances[drawn]])
    return np.sort(cells), stands_for[cells.argsort()]


def cells_that_fit(models: Sequence[Model], variables: int) -> int:
    """For each variable. If there are more common cells, a sample of so many stands for them."""
    room = SERIES_SHARE * min(model.settings.memory_limit for model in models)
    cells = room / (4 * sum(model.present.size for model in models))
    return int(np.clip(cells / variables, FEWEST_CELLS, MOST_CELLS))


def columns(shared: Sequence[Shared]) -> list[slice]:
    """Where each variable's cells lie among all that are read."""
    stops = np.cumsum([len(own.cells) for own in shared])
    return [slice(stop - len(own.cells), stop) for own, stop in zip(shared, stops, strict=True)]


def read_anomalies(model: Model, shared: Sequence[Shared], side: int, *fields: Field) -> Anomalies:
    """One read of each of a record's fields."""
    slots, places = model.record.timeline.slots, columns(shared)
    values = np.zeros((*model.present.shape, places[-1].stop), np.float32)
    for own, field, place in zip(shared, fields, places, strict=True):
        averages = own.grid.averages(side, own.cells).multiply(own.factors(side)).tocsc()
        read_averages(field, averages, slots, values[..., place])
    values[~model.measured] = np.nan
    seasons = np.zeros(model.present.shape[1], int)
    seasons[slots] = model.record.regressors.seasons
    return Anomalies(values, seasons)


def segment_lengths(step: CommonStep) -> Lengths:
    timeline, cycles = step.timeline, []
    if seconds := unit_seconds(timeline.unit, timeline.stamps):
        for name in ("years", "days"):
            cycles.append((unit_seconds(name, timeline.stamps) or 0) / (seconds * timeline.step))
    return Lengths.of([step.present(0), step.present(1)], cycles)


def band_filter(model: Model, band: Band) -> BandFilter:
    return BandFilter((2 * np.pi * band[0], 2 * np.pi * band[1]), model.measured, model.ends)


def carried_share(model: Model, band: Band) -> float:
    """How much of the data's variance in a band the model's patterns carry."""
    inside, outside = map(
        band_filter(model, band).variance, (model.observed_whitened, model.residual)
    )
    return inside / (inside + outside) if inside else 1.0


def leading_index(anomalies: Anomalies, weights: np.ndarray, band: BandFilter) -> np.ndarray:
    """The analytic signal of a band's leading mode, with a mean square modulus of 1."""
    series = np.nan_to_num(anomalies.values)
    series *= np.sqrt(weights)
    return band_index(series, band)


def held_pattern(record: Anomalies, place: slice, shared: Shared, index: np.ndarray) -> np.ndarray:
    """The regression on an index, over a common grid whose cells were all read."""
    regressors = OntoIndex(record.present).prepared(index).astype(np.float32)
    parts = np.tensordot(regressors, np.nan_to_num(record.values[..., place]))
    values = np.zeros(shared.grid.size, complex)
    values[shared.cells] = (parts[0] + 1j * parts[1]) * shared.unit
    return values


def read_pattern(
    model: Model, shared: Shared, side: int, band: BandFilter, index: np.ndarray, field: Field
) -> np.ndarray:
    """The same from a read of the field, where only a sample is held."""
    own = shared.variables[side]
    pattern = oscillation(replace(model, variables=[own]), band, index, [field], None).patterns[0]
    factors = shared.factors(side) * shared.unit / own.baseline.scale
    return shared.grid.means(side, pattern.ravel()[own.grid.cells] * factors)


def mean_power(pair: Pair, record: Anomalies, window: LagWindow, theta: np.ndarray) -> np.ndarray:
    power = np.zeros(len(theta))
    for cells in pair.strips():
        series = np.nan_to_num(record.values[..., cells]) * np.sqrt(pair.weights[cells])
        power += Spectrum(series, window).trace(theta)
    return power
