"""Cutting two records into segments of one length, which a test can exchange between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

FEWEST_SEGMENTS = 4  # in each record; three leave too few ways to exchange them
SHORTEST = 4  # steps; fewer do not resolve the highest octave
MOST_WANTED = 32  # more add little to a test, and longer ones separate the bands better
LONGEST_FILLED_GAP = 0.25  # of a segment
MOST_OVERLAP = 0.1  # of one segment, shared out over a stretch so that its end is not wasted
# A record of seasons lacks at least this share of its steps, in gaps of at least this many.
SEASONAL_SHARE, SEASONAL_GAP = 0.3, 4
SAME_PERIOD = 0.02  # relative; leap days and a late start shift a season by less
# In choosing a length, each counts against the logarithm of the share of the steps that is used.
COST_OF_LENGTH = 0.3  # for each factor e from the length that is wanted
COST_OF_PART_CYCLES = 0.5
CYCLE_SLACK = 0.002  # of a cycle: a whole number of days can then pass for whole years


class Seasons(NamedTuple):
    """The steps of a record that holds only some months of each year, or some hours of each day."""

    start: int  # the slot at which one of them begins
    length: float
    period: float


@dataclass(frozen=True, eq=False)
class Coverage:
    """Where a record has data. A stretch is given by its member, first slot and last slot."""

    present: np.ndarray  # (members, slots)

    @cached_property
    def _gapless(self) -> tuple[np.ndarray, ...]:
        changes = np.flatnonzero(np.diff(self.present, prepend=False, append=False))
        members, slots = np.divmod(changes, self.present.shape[1] + 1)
        return members[::2], slots[::2], slots[1::2] - 1

    def stretches(self, longest_gap: float) -> tuple[np.ndarray, ...]:
        members, first, last = self._gapless
        parted = (np.diff(members) > 0) | (first[1:] - last[:-1] - 1 > longest_gap)
        begins, ends = np.append(True, parted), np.append(parted, True)
        return members[begins], first[begins], last[ends]

    @cached_property
    def longest_filled(self) -> float:
        """Unlimited, unless the record largely consists of gaps that are too long to fill."""
        members, first, last = self._gapless
        gaps = (first[1:] - last[:-1] - 1)[np.diff(members) == 0]
        if gaps.sum() < SEASONAL_SHARE * (gaps.sum() + self.present.sum()):
            return np.inf
        usual = np.median(np.repeat(gaps, gaps))
        return usual / 2 if usual >= SEASONAL_GAP else np.inf

    @cached_property
    def seasons(self) -> Seasons | None:
        members, first, last = self.stretches(self.longest_filled)
        apart = np.diff(first)[np.diff(members) == 0]
        if len(apart) < FEWEST_SEGMENTS - 1:
            return None
        regular = apart[abs(apart / np.quantile(apart, 0.5, method="lower") - 1) < SAME_PERIOD]
        if len(regular) <= len(apart) / 2:
            return None
        length = np.median(last - first)
        return Seasons(first[abs(last - first - length).argmin()], length + 1, regular.mean())


@dataclass(frozen=True, eq=False)
class Segments:
    """Pieces of a record that start about ``length`` steps apart.

    A plain one has ``length + 1`` steps, and shares the last with the next segment. A ``tapered``
    one is twice as long, under a sine window whose squares add up to 1 with its neighbours'.
    """

    length: int
    tapered: bool
    members: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(cls, coverage: Coverage, length: int, tapered: bool = False) -> Segments:
        """Spread evenly over the stretches between long gaps.

        In a record of seasons, long segments begin with a season and span the gaps between them.
        So the gaps of winters and of summers fall in the same places.
        """
        span = 2 * length - 1 if tapered else length
        filled = LONGEST_FILLED_GAP * length
        if (seasons := coverage.seasons) and length > seasons.period - 1:
            members, first, last = coverage.stretches(max(filled, seasons.period))
            whole = np.ceil((first - seasons.start) / seasons.period - SAME_PERIOD) * seasons.period
            first = np.maximum(seasons.start + np.rint(whole).astype(int), first)
            room = last + int(seasons.period - seasons.length) + 2 - first - span
            counts = (1 + room // length).clip(0)
            spacing = np.full(len(counts), length)
        else:
            members, first, last = coverage.stretches(min(filled, coverage.longest_filled))
            room = last - first - span
            counts = (1 + room / length + MOST_OVERLAP).astype(int) * (room >= 0)
            spacing = room // (counts - 1).clip(1)
        stretch = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(stretch)) - (counts.cumsum() - counts)[stretch]
        return cls(length, tapered, members[stretch], first[stretch] + place * spacing[stretch])

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def window(self) -> np.ndarray:
        """Over the steps that enter the Fourier transform; its squares add up to 1."""
        if not self.tapered:
            return np.full(self.length, self.length**-0.5, np.float32)
        angles = np.pi * (np.arange(2 * self.length) + 0.5) / (2 * self.length)
        return (np.sin(angles) / self.length**0.5).astype(np.float32)

    @property
    def slots(self) -> np.ndarray:
        return self.starts[:, None] + np.arange(len(self.window) + (not self.tapered))

    @property
    def followed(self) -> np.ndarray:
        """The numbers of the segments that have another close behind them."""
        close = np.diff(self.starts) < 1.5 * self.length
        return np.flatnonzero(close & (np.diff(self.members) == 0))

    def take(self, values: np.ndarray, beyond: float = np.nan) -> np.ndarray:
        """From ``(members, slots, ...)`` to ``(segments, steps, ...)``."""
        slots, last = self.slots, values.shape[1] - 1
        taken = values[self.members[:, None], slots.clip(max=last)]
        taken[slots > last] = beyond
        return taken


@dataclass(frozen=True, eq=False)
class Lengths:
    """The lengths into which both records can be cut, in increasing order."""

    steps: np.ndarray
    counts: np.ndarray  # of segments, in the record that has fewer
    costs: np.ndarray
    usual: float  # what is wanted where a band needs no more
    blurred: tuple[float, float]  # the periods that gaps between seasons mix with slower ones

    @classmethod
    def of(cls, presents: Sequence[np.ndarray], cycles: Sequence[float] = ()) -> Lengths:
        """``cycles`` are the steps in a year and in a day, where the records have dates.

        Segments of whole cycles are alike even if the variance follows the seasons, and the
        harmonics of such a cycle do not leak into other frequencies.
        """
        records = [Coverage(present) for present in presents]
        sizes = np.array([present.sum() for present in presents])
        longest = max(min(present.size for present in presents) / FEWEST_SEGMENTS, 2)
        trials = np.geomspace(2, longest, int(12 * np.log(longest)))
        cycles = sorted((cycle for cycle in cycles if 2 <= cycle <= longest), reverse=True)
        for cycle in cycles:
            trials = np.append(trials, cycle * np.rint(trials / cycle).clip(1))
        stretches = (own.stretches(own.longest_filled) for own in records)
        runs = [np.quantile(last - first, [0.2, 0.5]) for _, first, last in stretches]
        trials, blurred = _for_seasons(np.concatenate([trials, *runs]), records)
        steps = np.unique(np.rint(trials[trials >= SHORTEST]).astype(int))
        counts = np.array([[len(Segments.of(r, length)) for r in records] for length in steps], int)
        counts = counts.reshape(len(steps), len(presents))
        enough = counts.min(1) >= FEWEST_SEGMENTS
        steps, counts = steps[enough], counts[enough]
        costs = -np.log(np.minimum(counts * steps[:, None] / sizes, 1).min(1))
        for cycle in cycles:
            beyond = abs(steps - cycle * np.rint(steps / cycle).clip(1))
            costs += COST_OF_PART_CYCLES * (beyond > max(0.5, CYCLE_SLACK * cycle))
        wanted = min(np.sqrt(sizes.min()) / 2, MOST_WANTED)
        return cls(steps, counts.min(1), costs, sizes.min() / wanted, blurred)

    def longest(self, segments: int = FEWEST_SEGMENTS) -> int:
        """The longest that gives each record so many segments; 0 if there is none."""
        return int(self.steps[self.counts >= segments].max(initial=0))

    def best(self, at_least: float, wanted: float) -> int:
        distance = abs(np.log(self.steps / max(wanted, self.usual)))
        costs = np.where(self.steps >= at_least, self.costs + COST_OF_LENGTH * distance, np.inf)
        return int(self.steps[costs.argmin()])


def _for_seasons(
    lengths: np.ndarray, records: Sequence[Coverage]
) -> tuple[np.ndarray, tuple[float, float]]:
    """The lengths that suit any seasons, and the periods that those do not resolve.

    A segment lies within a season. Only if both records have seasons may it span whole years.
    """
    seasons = [own.seasons for own in records if own.seasons]
    if not seasons:
        return lengths, (0, 0)
    shortest, period = min(own.length for own in seasons), seasons[0].period
    within = lengths[lengths < shortest]
    if len(seasons) < len(records) or abs(seasons[1].period / period - 1) > SAME_PERIOD:
        return within, (0, 0)
    return np.append(within, period * np.rint(lengths / period)), (shortest, 2 * period)


def with_shared_gaps(pair: Sequence[np.ndarray], autocorrelation: float) -> list[np.ndarray]:
    """Two records' segments ``(segments, steps, cells)``, each also with the other's gaps, filled.

    However gaps are filled, they move variance between frequencies. Once both records have the
    same gaps, they move it alike.
    """
    missing = [np.isnan(values) for values in pair]
    if not any(gaps.any() for gaps in missing):
        return list(pair)
    filled = []
    for values, own, other in zip(pair, missing, missing[::-1], strict=True):
        stride = max(len(other) / len(own), 1)
        partners = (np.arange(len(own)) * stride).astype(int) % len(other)
        filled.append(_interpolated(values, own | other[partners], autocorrelation))
    return filled


def _interpolated(values: np.ndarray, missing: np.ndarray, autocorrelation: float) -> np.ndarray:
    """Gaps as an AR(1) predicts them from both sides: a line over a short one, 0 in a long one."""
    steps = values.shape[1]
    time = np.arange(steps, dtype=np.int32)[:, None]
    before = np.maximum.accumulate(np.where(missing, -1, time), 1)[missing]
    after = np.minimum.accumulate(np.where(missing, steps, time)[:, ::-1], 1)[:, ::-1][missing]
    segment, step, cell = np.nonzero(missing)
    values = np.where(missing, 0, values)
    left = autocorrelation ** (step - before) * (before >= 0)
    right = autocorrelation ** (after - step) * (after < steps)
    from_left = left * (1 - right**2) * values[segment, before.clip(0), cell]
    from_right = right * (1 - left**2) * values[segment, after.clip(max=steps - 1), cell]
    values[missing] = (from_left + from_right) / (1 - (left * right) ** 2)
    return values
