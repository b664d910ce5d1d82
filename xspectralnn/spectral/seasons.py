"""A band's covariances within seasons: the whole record is filtered, and then those steps count.

Each season is centred on its own mean. With lags it is the reference that lies in the season.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import fft

from ..arrays import Array, beside, fetch, mixed, namespace
from .inference.coherence import Chance, shapes
from .inference.correlation import LaggedSums
from .weights import InBand
from .windows import lag_sums


def _later(series: np.ndarray, lag: int) -> np.ndarray:
    """What follows each slot of ``(members, slots, ...)`` by ``lag``; 0 beyond the ends."""
    moved = np.roll(series, -lag, 1)
    moved[:, slice(-lag, None) if lag > 0 else slice(-lag)] = 0
    return moved


@dataclass(eq=False)
class InSeasons(InBand):
    seasons: np.ndarray = field(kw_only=True)  # (seasons, members, slots); an empty one gives NaN

    def __post_init__(self) -> None:
        self.count, self.reach, self.present = len(self.seasons), None, self.band.present
        self.seasons = self.seasons & self.present
        self.each = [replace(self.band, present=kept) for kept in self.seasons]
        self.steps = np.where(self.seasons.any((1, 2)), self.seasons.sum((1, 2)), np.nan)[:, None]

    def _covariances(self, first: Array, second: Array, members: slice) -> Array:
        total = 0
        for kept, x, y in zip(self.seasons.swapaxes(0, 1)[members], first, second, strict=True):
            means = mixed(kept / kept.sum(1, keepdims=True).clip(1), y)
            total = total + mixed(kept / self.steps, x * y) - mixed(kept / self.steps, x) * means
        return total

    def _both(self, values: Array, members: slice) -> tuple[Array, Array]:
        series = values.swapaxes(0, 1)
        return self.band.filtered(series, members), self.band.turned(series, members)

    def power(self, values: Array, owned: slice, members: slice) -> Array:
        filtered = self.band.filtered(values.swapaxes(0, 1), members)
        return self._covariances(filtered, filtered, members)

    def paired(self, values: Array, others: Array, owned: slice, members: slice) -> Array:
        (x, turned_x), (y, turned_y) = self._both(values, members), self._both(others, members)
        odd = self._covariances(turned_x, y, members) - self._covariances(x, turned_y, members)
        return namespace(x).concatenate([self._covariances(x, y, members), odd / 2])

    def prepared(self, series: np.ndarray) -> np.ndarray:
        weights = [b.weights(series) if b.present.any() else series * np.nan for b in self.each]
        return np.concatenate([np.real(weights), np.imag(weights)])

    def chance(self, whole: Chance, measured: np.ndarray, *pair: np.ndarray) -> Chance:
        """From the distribution over all steps, by Bartlett's sum over each season's pairs."""
        band, kept = self.band, self.seasons & measured
        spectra = shapes(pair[0], pair[1], band.size)[:2, : len(band.theta)] * band.passed
        alike = fft.irfft(spectra)[:, : kept.shape[2]].prod(0)
        alike[1:] *= 2
        masks = np.concatenate([[self.present & measured], kept])
        samples = np.array([m.sum() ** 2 / (lag_sums(m[..., None]) @ alike or 1) for m in masks])
        first, second = (np.repeat(x, self.count) for x in (whole.first, whole.second))
        return Chance(first, second).fewer(np.minimum(samples[1:] / samples[0], 1))


@dataclass(eq=False)
class SeasonsAtLags(InSeasons):
    """The items are the lags of each season. Power is the reference's."""

    parts = 1
    lags: np.ndarray = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        pairs = [(kept & _later(self.present, h)).sum() for kept in self.seasons for h in self.lags]
        self.count, self.pairs = len(pairs), np.where(pairs, pairs, np.nan)[:, None]

    def power(self, values: Array, owned: slice, members: slice) -> Array:
        each = fetch(super().power(values, owned, members))
        return beside(values, each.repeat(len(self.lags), 0))

    def paired(self, values: Array, others: Array, owned: slice, members: slice) -> Array:
        x = self.band.filtered(fetch(values).swapaxes(0, 1), members)
        each = (band.filtered(fetch(others).swapaxes(0, 1), members) for band in self.each)
        sums = [np.einsum("mtc,mtc->c", _later(x, h), y) for y in each for h in self.lags]
        return beside(values, sums / self.pairs)

    def prepared(self, series: np.ndarray) -> np.ndarray:
        each = (band.filtered(series) for band in self.each)
        factors = [self.band.transposed(_later(y, -h)) for y in each for h in self.lags]
        return np.array(factors) / self.pairs[..., None]


@dataclass(eq=False)
class SeasonalSums(LaggedSums):
    """The same sums for one season, in which each cell has a variance of its own at each lag."""

    season: np.ndarray  # (members, slots)

    def paired(self, values: Array, others: Array, owned: slice, members: slice) -> np.ndarray:
        assert self.band is not None
        kept, present = (self.season & self.present)[members], self.present[members]
        x = self.band.filtered(fetch(values).swapaxes(0, 1), members)
        y = replace(self.band, present=kept).filtered(fetch(others).swapaxes(0, 1))
        plain = LaggedSums(self.lags, self.present, None, None)
        sums = plain.paired(x.swapaxes(0, 1), y.swapaxes(0, 1), owned, members)
        usual = x[present].var(0)
        for row, lag in zip(sums, self.lags, strict=False):
            later = x[_later(kept, -lag) & present]
            row *= np.sqrt(usual / later.var(0).clip(1e-30)) if len(later) > 1 else np.nan
        sums[-3] = usual * kept.sum()
        return sums
