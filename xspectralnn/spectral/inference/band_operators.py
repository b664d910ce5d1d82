"""A band's spectral operator in each segment of two records, through one and the same linear map.

The operator of a segment is the sum of ``z z^H`` over its Fourier coefficients in the band. Only
the operators' traces and inner products are kept.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from ..components import principal_axes
from .preprocessing import Preprocessing
from .segments import FEWEST_SEGMENTS, Coverage, Segments, with_shared_gaps

Band = tuple[float, float]  # in cycles per step
WORKING_VALUES = 2**18  # in one temporary array
MOST_PAIRED = 300  # segments of a record whose patterns are compared; the cost is their square
LEADING = 8  # patterns, whose period is compared
MOST_REMOVED = 0.5  # of a frequency's variance, by a climatology, for the rest to stand for it
HIGHEST_AUTOCORRELATION = 0.999  # at 1, an AR(1) has no spectrum
TAPERED_SHARE = 0.75  # of the segments must remain under a taper, which needs longer stretches


@dataclass(frozen=True, eq=False)
class Anomalies:
    """One record on the cells that are compared."""

    values: np.ndarray  # (members, slots, cells), NaN in gaps
    seasons: np.ndarray  # (slots,): steps with the same number had their mean removed

    @cached_property
    def present(self) -> np.ndarray:
        return ~np.isnan(np.fmax.reduce(self.values, 2))

    @cached_property
    def preprocessing(self) -> Preprocessing:
        return replace(Preprocessing.of_mean(self.present), seasons=self.seasons)


@dataclass(frozen=True, eq=False)
class Operators:
    """What the tests need of a band. The matrices hold the first record's segments first."""

    traces: Sequence[np.ndarray]  # for each record, the variance of each segment
    dependence: float  # the correlation between the traces of neighbours
    products: np.ndarray
    # The same once each frequency, and then each segment, is scaled to the same variance.
    shape_products: np.ndarray
    shape_dependence: float
    cells: int
    first: int  # how many rows of the matrices belong to the first record
    followed: np.ndarray  # the rows whose segment lies next to that of the following row


@dataclass(frozen=True, eq=False)
class Pair:
    """Two records on the same cells.

    ``weights`` turn a cell's square into its part of the field's variance. With ``standardize``,
    each segment of each cell is scaled to unit variance: a scale from the whole record would put
    its sampling error into all segments alike, where no test could see it.
    """

    records: Sequence[Anomalies]
    weights: np.ndarray
    standardize: bool = False

    def strips(self) -> list[slice]:
        rows = sum(record.present.size for record in self.records)
        width = max(WORKING_VALUES // rows, 1)
        return [slice(start, start + width) for start in range(0, len(self.weights), width)]

    @cached_property
    def autocorrelation(self) -> float:
        """At one step, pooled over the cells, and averaged over the two records."""
        found = []
        for record in self.records:
            products = squares = 0.0
            for cells in self.strips():
                values = record.values[..., cells].astype(float)
                early, late = values[:, :-1], values[:, 1:]
                products += np.nansum(early * late, (0, 1)) @ self.weights[cells]
                squares += np.nansum(early**2 + late**2, (0, 1)) @ self.weights[cells] / 2
            found.append(products / (squares or 1))
        return float(np.clip(np.mean(found), 0, HIGHEST_AUTOCORRELATION))

    def coefficients(
        self, band: Band, length: int, for_period: bool = False
    ) -> Coefficients | None:
        """None if the band holds no variance in one of the records.

        Plain segments use the record best. But a strong line or peak outside the band leaks into
        them, and so tapered ones are taken where they find clearly less variance. A mean frequency
        always needs them, and counts each bin by how much of it lies in the band.
        """
        plain, tapered = (
            [Segments.of(Coverage(record.present), length, taper) for record in self.records]
            for taper in (False, True)
        )
        chosen = self._transformed(band, plain, for_period)
        if not all(traces.any() for traces in chosen.traces):
            return None
        pairs = zip(tapered, plain, strict=True)
        if all(len(t) >= max(FEWEST_SEGMENTS, TAPERED_SHARE * len(p)) for t, p in pairs):
            other = self._transformed(band, tapered, for_period)
            if all(map(np.any, other.traces)) if for_period else other.is_clearly_below(chosen):
                chosen = other
        return chosen

    def _transformed(
        self, band: Band, segments: Sequence[Segments], for_period: bool
    ) -> Coefficients:
        window, count = segments[0].window, sum(map(len, segments))
        bins, shares = _bins(band, len(window), for_period)
        removals = [_Removal.of(*both, bins) for both in zip(self.records, segments, strict=True)]
        kept = np.maximum(*(removal.lost for removal in removals)) <= MOST_REMOVED
        bins, shares, removals = bins[kept], shares[kept], [r.at(kept) for r in removals]
        result = np.empty((count, len(bins), len(self.weights)), np.complex64)
        jumps = np.empty((count, len(self.weights)), np.float32)
        for cells in self.strips():
            values = self._prepared(segments, cells)
            result[..., cells] = fft.rfft(values[:, : len(window)] * window[:, None], axis=1)[
                :, bins
            ]
            jumps[:, cells] = (values[:, -1] - values[:, 0]) * window[0]
        if not segments[0].tapered:
            theta = 2 * np.pi * bins / len(window)
            _prewhiten(result, jumps, theta, self.autocorrelation, len(segments[0]))
        for own, removal in zip(np.split(result, [len(segments[0])]), removals, strict=True):
            own *= np.sqrt(2 * shares / len(window) / (1 - removal.lost))[:, None]
        return Coefficients(result, bins, shares, segments, removals)

    def _prepared(self, segments: Sequence[Segments], cells: slice) -> np.ndarray:
        both = zip(self.records, segments, strict=True)
        taken = [cut.take(record.values[..., cells]) for record, cut in both]
        filled = with_shared_gaps(taken, self.autocorrelation)
        if self.standardize:
            for values, record in zip(filled, self.records, strict=True):
                removed = min(record.preprocessing.lost[0], MOST_REMOVED)
                spread = np.sqrt((values**2).mean(1, keepdims=True) / (1 - removed))
                np.divide(values, spread, values, where=spread > 0)
        return np.concatenate(filled) * np.sqrt(self.weights[cells]).astype(np.float32)


def _bins(band: Band, length: int, for_period: bool) -> tuple[np.ndarray, np.ndarray]:
    """A segment's Fourier frequencies in the band, and their shares: a half for one on an edge."""
    bins = np.arange(length // 2 + 1)
    low, high = np.round(np.multiply(band, length), 6)
    shares = (np.sign(bins - low) + np.sign(high - bins)) / 2
    if for_period:
        shares = np.minimum(bins + 0.5, high) - np.maximum(bins - 0.5, low)
    return bins[shares > 0], shares[shares > 0]


def _prewhiten(
    coefficients: np.ndarray,
    jumps: np.ndarray,
    theta: np.ndarray,
    autocorrelation: float,
    first: int,
) -> None:
    """Keep a red spectrum from leaking into the band through the jump between a segment's ends.

    To whiten by an AR(1) and restore the colour afterwards adds a multiple of that jump. Below a
    strong peak it would bring more leakage than it takes, so it is done only if the variance falls.
    ``first`` segments belong to the first record.
    """
    factors = (1 / (1 - autocorrelation * np.exp(-1j * theta)))[:, None].astype(np.complex64)
    pairs = list(zip(coefficients, jumps, strict=True))
    squares = [
        [(abs(z) ** 2).sum(dtype=float) for z in (own, own + factors * jump)] for own, jump in pairs
    ]
    records = [(len(own), *own.sum(0)) for own in np.split(np.array(squares), [first])]
    if sum(count * (after - before) / (before or 1) for count, before, after in records) < 0:
        for own, jump in pairs:
            own += factors * jump


@dataclass(frozen=True, eq=False)
class _Removal:
    """What removing a mean or a climatology does to a record whose spectrum is smooth.

    It takes variance from the cycle's harmonics, the more the shorter the record. It also leaves
    the same error in every year, which makes a record's segments resemble each other.
    """

    along: np.ndarray  # (bins, any): a segment's unit Fourier vectors, along what was removed
    seasons: np.ndarray  # (segments, seasons): how much of each it holds, as a unit vector
    members: np.ndarray

    @classmethod
    def of(cls, record: Anomalies, segments: Segments, bins: np.ndarray) -> _Removal:
        steps, typical = len(segments.window), len(segments) // 2
        present = segments.take(record.present, False)[:, :steps]
        seasons = segments.take(np.broadcast_to(record.seasons, record.present.shape), 0)[:, :steps]
        window = segments.window * present[typical]
        window, slots = window / np.linalg.norm(window), segments.slots[typical, :steps]
        slots = slots.clip(max=len(record.seasons) - 1)
        regressors = record.preprocessing.regressors(segments.members[typical], slots)
        along = [fft.rfft(window[:, None] * some, axis=0)[bins] for some in regressors]
        size = record.seasons.max() + 1
        counts = np.stack([np.bincount(*both, size) for both in zip(seasons, present, strict=True)])
        norms = np.linalg.norm(counts, axis=1, keepdims=True).clip(1)
        return cls(np.hstack(along), counts / norms, segments.members)

    def at(self, kept: np.ndarray) -> _Removal:
        return _Removal(self.along[kept], self.seasons, self.members)

    @property
    def lost(self) -> np.ndarray:
        return (abs(self.along) ** 2).sum(1)

    def products(self, power: np.ndarray, chosen: slice) -> np.ndarray:
        """What it adds to the inner products of the chosen segments, given each bin's power."""
        error = self.along * np.sqrt(power / (1 - self.lost))[:, None]
        seasons, members = self.seasons[chosen], self.members[chosen]
        alike = seasons @ seasons.T * np.equal.outer(members, members)
        return alike * np.linalg.norm(error.conj().T @ error) ** 2


@dataclass(frozen=True, eq=False)
class Coefficients:
    values: np.ndarray  # (segments of both records, bins, cells); the squares add up to a trace
    bins: np.ndarray
    shares: np.ndarray
    segments: Sequence[Segments]
    removals: Sequence[_Removal]

    def _by_record(self, rows: np.ndarray) -> list[np.ndarray]:
        return np.split(rows, [len(self.segments[0])])

    @cached_property
    def power(self) -> np.ndarray:
        return np.stack([(abs(own) ** 2).sum(1, float) for own in self.values])

    @cached_property
    def traces(self) -> list[np.ndarray]:
        return self._by_record(self.power.sum(1))

    def is_clearly_below(self, other: Coefficients) -> bool:
        """By more than the standard error of the variance. Each record has its own scale."""
        shares = [own / plain.mean() for own, plain in zip(self.traces, other.traces, strict=True)]
        errors = np.concatenate([own - own.mean() for own in shares])
        highest = np.concatenate(shares).mean() + np.linalg.norm(errors) / len(errors)
        return all(own.any() for own in shares) and bool(highest < 1)

    def operators(self) -> Operators:
        """This uses up the values: they are scaled in place, to save the memory of a copy."""
        traces, dependence, products = self.traces, self.dependence(), self._products(self.power)
        # Each record counts alike in a frequency's scale, whatever its variance.
        pooled = sum(own.sum(0) / own.mean() for own in self._by_record(self.power))
        scales = self.shares / np.where(pooled, pooled, 1)
        totals = self.power @ scales
        scales = scales / np.where(totals, totals, 1)[:, None]
        self.values[...] *= np.sqrt(scales)[..., None]
        shapes = self._products(self.power * scales), self.dependence()
        first, second = (np.arange(len(cut))[_paired(cut)] for cut in self.segments)
        followed = [
            start + cut.followed
            for cut, start in zip(self.segments, (0, len(first)), strict=True)
            if len(cut) <= MOST_PAIRED
        ]
        rows = np.concatenate([second[:0], *followed])
        return Operators(
            traces, dependence, products, *shapes, self.values.shape[2], len(first), rows
        )

    @cached_property
    def moments(self) -> list[np.ndarray]:
        """For each record, ``(2, segments)``: the power, and that times its mean frequency.

        It is the power in both records' leading patterns, each weighted by its variance.
        """
        sizes = np.concatenate([np.full(len(own), own.mean()) for own in self.traces])
        rows = self.values.reshape(-1, self.values.shape[2])
        scales = np.repeat(sizes**-0.5, len(self.bins))[:, None].astype(np.float32)
        axes = principal_axes(np.vstack([rows.real * scales, rows.imag * scales]), LEADING)
        scores = np.square(abs(rows @ axes.astype(np.float32) * scales), dtype=float)
        power = (scores @ scores.mean(0)).reshape(self.power.shape)
        return [np.stack([own.sum(1), own @ self.bins]) for own in self._by_record(power)]

    def _products(self, power: np.ndarray) -> np.ndarray:
        chosen = [_paired(cut) for cut in self.segments]
        parts = [own[some] for own, some in zip(self._by_record(self.values), chosen, strict=True)]
        whole = sum(map(len, parts)) == len(self.values)
        products = _inner_products(self.values if whole else np.concatenate(parts))
        places = slice(len(parts[0])), slice(len(parts[0]), None)
        for at, removal, own, some in zip(
            places, self.removals, self._by_record(power), chosen, strict=True
        ):
            products[at, at] -= removal.products(own.mean(0), some)
        return products

    def dependence(self) -> float:
        """The correlation between the traces of neighbouring segments, if they are Gaussian.

        With g the inner product of two distant segments' coefficients, a trace has the variance
        ``E |g|^2``, and its covariance with the next is that of g with the g of the two segments
        that follow. All such pairs estimate this far better than the few traces themselves could.
        """
        covariance = variance = 0.0
        for own, cut in zip(self._by_record(self.values), self.segments, strict=True):
            rows = own[:MOST_PAIRED].reshape(min(len(own), MOST_PAIRED), -1)
            inner = np.zeros((len(rows), len(rows)), complex)
            width = WORKING_VALUES // len(rows)
            for start in range(0, rows.shape[1], width):
                inner += rows[:, start : start + width] @ rows[:, start : start + width].conj().T
            inner /= inner.real.trace() / len(inner) or 1
            early = cut.followed[cut.followed < len(rows) - 1]
            distant = abs(early[:, None] - early) > 2
            now, later = (inner[np.ix_(at, at)][distant] for at in (early, early + 1))
            covariance += np.vdot(now, later).real * len(early) / len(rows)
            variance += (np.vdot(now, now) + np.vdot(later, later)).real / 2
        return max(covariance / (variance or 1), 0)


def _paired(segments: Segments) -> slice:
    return slice(None, None, -(-len(segments) // MOST_PAIRED))


def _inner_products(coefficients: np.ndarray) -> np.ndarray:
    """Of the segments' operators, from ``(segments, bins, cells)``, through the smaller side."""
    count, bins, cells = coefficients.shape
    products = np.zeros((count, count))
    if cells * (2 * bins + count) < count * bins**2:
        width = max(4 * WORKING_VALUES // (count * max(cells, bins)), 1)
        for start in range(0, cells, width):
            some = coefficients[..., start : start + width].conj().swapaxes(1, 2)
            rows = (some @ coefficients).reshape(count, -1).view(np.float32)
            products += rows @ rows.T
        return products
    for index, own in enumerate(coefficients):
        inner = coefficients[index:].reshape(-1, cells) @ own.conj().T
        squares = (abs(inner) ** 2).reshape(count - index, -1).sum(1, float)
        products[index, index:] = products[index:, index] = squares
    return products
