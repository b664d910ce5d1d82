"""Weights on the products of two steps. Every map of the data is a sum under one of them.

A lag window gives densities, a band gives the covariances of the filtered field, and single lags
give regressions. Values are a stretch ``(slots, members, cells)`` that starts with the slots
``owned``. Sums are real rows: those of a complex quantity have its real parts first.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..arrays import beside, mixed, namespace
from .bands import BandFilter
from .stretch_sums import auto_sums, banded, cross_sums, pair_sums, surrounding, weighted_auto_sums
from .windows import NON_NEGATIVE, LagWindow

# Within these, smoothing in time is cheaper than summing every lag.
FEW_FREQUENCIES, LONGEST_BAND = 2, 400


class Weight:
    parts: ClassVar[int] = 2  # rows of a cross term for each item
    count: int  # of items: frequencies, lags or the one band
    reach: int | None  # the longest lag that has a weight; None if all have
    present: np.ndarray  # (members, slots): the steps of the field that count
    is_positive = True  # whether a power below zero can only be rounding
    takes_tensors = True  # whether the values may be on a device

    def power(self, values: np.ndarray, owned: slice, members: slice) -> np.ndarray:
        """Each cell with itself."""
        raise NotImplementedError

    def paired(
        self, values: np.ndarray, others: np.ndarray, owned: slice, members: slice
    ) -> np.ndarray:
        """Each cell with its own reference."""
        raise NotImplementedError

    def prepared(self, series: np.ndarray) -> np.ndarray:
        """Without a reach: a whole reference ``(members, slots)`` as each row's factors on it."""
        raise NotImplementedError

    def against(
        self, values: np.ndarray, owned: slice, members: slice, series: np.ndarray
    ) -> np.ndarray:
        """Each cell with one reference, which is :meth:`prepared` if there is no reach."""
        factors = series[:, members, owned].swapaxes(1, 2).reshape(len(series), -1)
        return mixed(factors, values[: owned.stop - owned.start].reshape(-1, values.shape[2]))

    def power_of(self, series: np.ndarray) -> np.ndarray:
        return self.power(series.T[..., None], slice(0, series.shape[1]), slice(None))

    def angles(self, series: np.ndarray | None) -> np.ndarray:
        """The frequency of each item, which turns a phase against this reference into a time."""
        return np.full(self.count, np.nan)


@dataclass(eq=False)
class AtFrequencies(Weight):
    window: LagWindow
    theta: np.ndarray

    def __post_init__(self) -> None:
        self.count, self.reach, self.present = (
            len(self.theta),
            self.window.reach,
            self.window.present,
        )
        self.is_positive = self.window.name in NON_NEGATIVE

    @cached_property
    def _weights(self) -> tuple[np.ndarray, np.ndarray]:
        """From one-sided lag sums to power, and from two-sided ones to a cross-spectrum's parts."""
        phasors, reach = self.window.phasors(self.theta), self.window.reach
        even = phasors.real[:, reach:] * np.where(np.arange(reach + 1), 2, 1)
        return even, np.concatenate([phasors.real, phasors.imag])

    def power(self, values: np.ndarray, owned: slice, members: slice) -> np.ndarray:
        steps, reach = owned.stop - owned.start, self.window.reach
        if self.count <= FEW_FREQUENCIES and self.count * reach <= LONGEST_BAND:
            return weighted_auto_sums(values, steps, self._banded)
        return auto_sums(values, steps, reach, self._weights[0])

    @cached_property
    def _banded(self) -> np.ndarray:
        return banded(self._weights[0])

    def paired(
        self, values: np.ndarray, others: np.ndarray, owned: slice, members: slice
    ) -> np.ndarray:
        sums = pair_sums(values, others, owned.stop - owned.start, self.window.reach)
        return mixed(self._weights[1], sums)

    def against(
        self, values: np.ndarray, owned: slice, members: slice, series: np.ndarray
    ) -> np.ndarray:
        around = surrounding(series[members], owned, self.window.reach)
        return cross_sums(values[: owned.stop - owned.start], around, self._weights[1])

    def angles(self, series: np.ndarray | None) -> np.ndarray:
        return self.theta


@dataclass(eq=False)
class InBand(Weight):
    band: BandFilter
    centre: float = np.nan  # of the field's power, for cells that each have their own reference

    def __post_init__(self) -> None:
        self.count, self.reach, self.present = 1, None, self.band.present

    def _mean(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return namespace(first).einsum("mtc,mtc->c", first, second) / int(self.present.sum())

    def power(self, values: np.ndarray, owned: slice, members: slice) -> np.ndarray:
        filtered = self.band.filtered(values.swapaxes(0, 1), members)
        return self._mean(filtered, filtered)[None]

    def paired(
        self, values: np.ndarray, others: np.ndarray, owned: slice, members: slice
    ) -> np.ndarray:
        both = [one.swapaxes(0, 1) for one in (values, others)]
        x, y = (self.band.filtered(one, members) for one in both)
        turned_x, turned_y = (self.band.turned(one, members) for one in both)
        odd = (self._mean(turned_x, y) - self._mean(x, turned_y)) / 2
        return namespace(x).stack([self._mean(x, y), odd])

    def prepared(self, series: np.ndarray) -> np.ndarray:
        weights = self.band.weights(series)
        return np.stack([weights.real, weights.imag])

    def angles(self, series: np.ndarray | None) -> np.ndarray:
        return np.array([self.centre if series is None else self.band.centre(series[..., None])])


@dataclass(eq=False)
class AtLags(Weight):
    """Covariances, each over the pairs of steps that there are. Power is the reference's."""

    parts = 1
    lags: np.ndarray
    present: np.ndarray
    known: np.ndarray  # (members, slots): where the reference has a value
    band: BandFilter | None = None

    def __post_init__(self) -> None:
        self.count, self._longest = len(self.lags), int(abs(self.lags).max())
        self.reach = self._longest if self.band is None else None
        ours, theirs = (mask.T[..., None].astype(float) for mask in (self.present, self.known))
        self.pairs = np.rint(self._at_lags(ours, theirs, len(ours)))

    def _at_lags(self, values: np.ndarray, others: np.ndarray, owned: int) -> np.ndarray:
        sums = pair_sums(values, others, owned, self._longest)
        return sums[beside(sums, self.lags + self._longest)]

    def _filtered(self, values: np.ndarray, members: slice) -> np.ndarray:
        if self.band is None:
            return values
        return self.band.filtered(values.swapaxes(0, 1), members).swapaxes(0, 1)

    def power(self, values: np.ndarray, owned: slice, members: slice) -> np.ndarray:
        own = self._filtered(values, members)[: owned.stop - owned.start]
        known = self.known[members, owned].T.reshape(1, -1) / self.known.sum()
        return namespace(own).tile(mixed(known, own.reshape(known.size, -1) ** 2), (self.count, 1))

    def paired(
        self, values: np.ndarray, others: np.ndarray, owned: slice, members: slice
    ) -> np.ndarray:
        x, y = (self._filtered(one, members) for one in (values, others))
        return self._at_lags(x, y, owned.stop - owned.start) / beside(x, self.pairs)

    def prepared(self, series: np.ndarray) -> np.ndarray:
        assert self.band is not None
        padded = np.pad(self.band.filtered(series) * self.known, ((0, 0), (self._longest,) * 2))
        later = (padded[:, self._longest - lag :][:, : series.shape[1]] for lag in self.lags)
        factors = np.stack([self.band.transposed(one) for one in later])
        return factors / self.pairs[..., None]

    def against(
        self, values: np.ndarray, owned: slice, members: slice, series: np.ndarray
    ) -> np.ndarray:
        if self.band is not None:
            return super().against(values, owned, members, series)
        around = surrounding(series[members], owned, self._longest)
        sums = cross_sums(values[: owned.stop - owned.start], around)
        return sums[beside(sums, self.lags + self._longest)] / beside(sums, self.pairs)


@dataclass(eq=False)
class OntoIndex(Weight):
    """The pattern p for which ``(index * p).real`` is closest to the field."""

    present: np.ndarray

    def __post_init__(self) -> None:
        self.count, self.reach = 1, None

    def prepared(self, series: np.ndarray) -> np.ndarray:
        design = np.stack([series.real, -series.imag], -1) * self.present[..., None]
        return np.linalg.pinv(design.reshape(-1, 2)).reshape(2, *series.shape)
