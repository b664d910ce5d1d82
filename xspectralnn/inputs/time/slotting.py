"""Averaging samples into the slots of a regular axis."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from .uneven import NEAR, nearest_slots

# Stamps that wander by no more, in steps, count as regular: typically, and at most. A line at the
# shortest period then loses 7% of its amplitude, and one of four steps 2%.
WANDER, FARTHEST = 0.12, 0.35
REACH = 4  # occupied slots on either side, among which a cell's slope is found


class Samples(NamedTuple):
    """``values`` is ``(samples, cells)``. The last two have one column if all cells share it."""

    rows: np.ndarray  # the numbers of their slots, among the occupied ones
    values: np.ndarray
    offsets: np.ndarray  # from the middles of the slots, in steps
    counts: np.ndarray


@dataclass(frozen=True, eq=False)
class Slotting:
    """Each sample's slot, and its offset from the middle of that, in steps."""

    slots: np.ndarray
    offsets: np.ndarray

    @classmethod
    def of(cls, places: np.ndarray) -> Slotting:
        return cls(*nearest_slots(places))

    @cached_property
    def is_regular(self) -> bool:
        """Whether each sample can stand for a slot as it is."""
        close = np.mean(self.offsets**2) <= WANDER**2 and abs(self.offsets).max() <= FARTHEST
        return bool(close) and len(np.unique(self.slots)) == len(self.slots)

    @cached_property
    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        direction = 1 if self.slots[0] <= self.slots[-1] else -1
        occupied, rows = np.unique(direction * self.slots, return_inverse=True)
        return direction * occupied, rows

    @property
    def occupied(self) -> np.ndarray:
        """The slots that hold a sample, running the way that the samples do."""
        return self.slots if self.is_regular else self._sorted[0]

    @property
    def rows(self) -> np.ndarray:
        """Each sample's place in :attr:`occupied`, unless the samples are regular."""
        return self._sorted[1]

    def applied(self, values: np.ndarray) -> np.ndarray:
        """From ``(samples, cells)`` to the values at the occupied slots."""
        if self.is_regular:
            return values
        return centred(means_of(values, self.rows, self.offsets), self.occupied)


def means_of(values: np.ndarray, rows: np.ndarray, offsets: np.ndarray) -> Samples:
    """Each cell's mean in each slot, with the mean offset and the number of its samples."""
    ones = np.ones((len(rows), 1), values.dtype)
    return pooled(Samples(rows, values, offsets[:, None].astype(values.dtype), ones))


def _has_holes(known: np.ndarray) -> bool:
    """Whether any cell has values at some of the steps only."""
    return bool((known != known[0]).any())


@np.errstate(invalid="ignore")
def pooled(samples: Samples) -> Samples:
    """One sample for each row, in order. Sums are of differences, so that constants stay exact."""
    rows, values, offsets, counts = samples
    found, first, group = np.unique(rows, return_index=True, return_inverse=True)
    if len(found) == len(rows):
        return samples if (np.diff(rows) > 0).all() else Samples(*(own[first] for own in samples))
    add = scipy.sparse.csr_array((np.ones(len(rows), values.dtype), (group, np.arange(len(rows)))))
    if _has_holes(known := values == values):
        counts = counts * known
        total, level = add @ counts, np.fmax.reduce(values + 0)  # + 0 quiets a signalling NaN
        means = level + add @ np.where(known, counts * (values - level), 0) / total
        return Samples(found, means, add @ (counts * offsets) / total.clip(1), total)
    total, means = add @ counts, values[first]
    others = np.setdiff1d(np.arange(len(rows)), first)
    shared = np.unique(group[others])
    differences = values[others] - means[group[others]]
    differences *= counts[others] / total[group[others]]
    means[shared] += add[shared][:, others] @ differences
    return Samples(found, means, add @ (counts * offsets) / total.clip(1), total)


@np.errstate(invalid="ignore")
def centred(means: Samples, slots: np.ndarray, wanted: slice = slice(None)) -> np.ndarray:
    """The means, each moved from its samples' mean time to the middle of its slot.

    It moves along the slope between its two neighbours. That undoes the rounding of the stamps,
    which would weaken a line and give it echoes. Unlike interpolation it damps no frequency, as
    the mean itself keeps its full weight.
    """
    values, offsets = means.values, np.where(abs(means.offsets) < NEAR, 0, means.offsets)
    if not offsets[wanted].any():
        return values[wanted]
    rows = np.arange(len(values))[:, None]
    before, after = np.maximum(rows - 1, 0), np.minimum(rows + 1, len(rows) - 1)
    if holes := _has_holes(known := values == values):
        before, after = _last_known(known), len(rows) - 1 - _last_known(known[::-1])[::-1]

    def across(array: np.ndarray) -> np.ndarray:
        if not holes:
            return array[after[wanted, 0]] - array[before[wanted, 0]]
        later, earlier = (np.take_along_axis(array, side[wanted], 0) for side in (after, before))
        return later - earlier

    apart = across(slots[:, None]).astype(values.dtype) + across(means.offsets)
    moved = across(values)
    moved *= -offsets[wanted] / np.copysign(np.maximum(abs(apart), 1), apart)
    moved += values[wanted]
    return moved


def _last_known(known: np.ndarray) -> np.ndarray:
    """For each cell and row, the last earlier row within reach that has a value; else its own."""
    rows = np.arange(len(known), dtype=np.int32)[:, None]
    last = np.full(known.shape, -REACH - 1, np.int32)
    last[1:] = np.maximum.accumulate(np.where(known, rows, last), 0)[:-1]
    return np.where(rows - last <= REACH, last, rows)


def shifted(series: np.ndarray, offset: float) -> np.ndarray:
    """Even series ``(slots, any)`` that were measured ``offset`` steps after their slots, on them.

    A shift of phase keeps the power at every frequency.
    """
    steps, known = np.arange(len(series)), ~np.isnan(series)
    bridged = np.zeros_like(series)
    for column in np.flatnonzero(known.any(0)):
        there = known[:, column]
        bridged[:, column] = np.interp(steps, steps[there], series[there, column])
    mirrored = np.concatenate([bridged, bridged[::-1]])
    turn = np.exp(-2j * np.pi * offset * np.fft.rfftfreq(len(mirrored)))[:, None]
    moved = np.fft.irfft(np.fft.rfft(mirrored, axis=0) * turn, len(mirrored), 0)
    return np.where(known, moved[: len(series)], np.nan)
