"""Whether two records differ within a band: in their variance, their patterns or their period."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from .band_operators import Band, Coefficients, Operators, Pair
from .segments import Lengths

# Fourier frequencies of a segment that fall within a band: the fewest, and the number wanted.
FEWEST_BINS, WANTED_BINS = 1.0, 1.5
BINS_FOR_PERIOD = 4.0
SHORTEST_SEGMENT = 2 / 3  # of the band's longest period; a first bin reaches to twice its own
OCTAVE_SEGMENTS = 5  # in each record, for an octave that nobody asked for
POOLED_SEGMENTS = 10  # in a record's scatter, both records' counts as much as so many of its own
PERMUTATIONS = 4999
LEAST_CARRIED = 0.95  # of a band's variance, for a model's patterns to be tested as the data's


class Difference(NamedTuple):
    power_ratio: float
    lower: float
    upper: float
    similarity: float
    p_power: float
    p_pattern: float
    period_ratio: float
    p_period: float

    def widened(self, factor: float) -> Difference:
        """As if every standard error were so many times larger."""
        ends = (self.power_ratio * (end / self.power_ratio) ** factor for end in self[1:3])
        scores = scipy.special.ndtri(np.array([self.p_power, self.p_pattern, self.p_period]) / 2)
        power, pattern, period = 2 * scipy.special.ndtr(scores / factor)
        lower, upper = ends
        return self._replace(
            lower=lower, upper=upper, p_power=power, p_pattern=pattern, p_period=period
        )


def octaves(lengths: Lengths) -> list[Band]:
    """From the Nyquist frequency down, as far as both records resolve; the lowest comes first."""
    period = max(lengths.longest(OCTAVE_SEGMENTS) / WANTED_BINS, 4)
    bands = [(2.0**-n, 2.0 ** (1 - n)) for n in range(int(np.log2(period)), 1, -1)]
    return [band for band in bands if not _is_blurred(band, lengths)] or bands[-1:]


def _is_blurred(band: Band, lengths: Lengths) -> bool:
    centre = math.sqrt(band[0] * band[1])
    return lengths.blurred[0] * centre < 1 < lengths.blurred[1] * centre


def resolved(band: Band, lengths: Lengths) -> tuple[Band, int] | None:
    """The band, widened if it is too narrow, and its segments' length; None if it is too slow."""
    low, high = band
    for_period = max(SHORTEST_SEGMENT / low if low else 0, FEWEST_BINS / high)
    if for_period > lengths.longest() or _is_blurred(band, lengths):
        return None
    if (for_width := FEWEST_BINS / (high - low)) <= lengths.longest():
        return band, lengths.best(max(for_period, for_width), WANTED_BINS / (high - low))
    length, centre = lengths.best(for_period, lengths.longest(OCTAVE_SEGMENTS)), (low + high) / 2
    ends = max(centre - 1 / length, 0.5 / length), min(centre + 1 / length, 0.5)
    return (min(ends[0], low), max(ends[1], high)), length


def difference(
    pair: Pair,
    plan: tuple[Band, int],
    lengths: Lengths,
    level: float,
    carried: Sequence[float] = (1, 1),
) -> Difference | None:
    """In a band that is :func:`resolved`; None if one of them has no variance there.

    ``carried`` is the share of each record's variance that the pair holds. It is below 1 for a
    model. What that leaves out may or may not lie in the common cells, so the interval and the
    test allow for both.
    """
    (low, high), length = plan
    wanted = max(min(BINS_FOR_PERIOD / (high - low), lengths.longest(OCTAVE_SEGMENTS)), length)
    period_ratio, p_period = _periods(
        pair.coefficients(plan[0], lengths.best(wanted, wanted), for_period=True)
    )
    if (coefficients := pair.coefficients(*plan)) is None:
        return None
    operators = coefficients.operators()
    whole = min(carried) >= LEAST_CARRIED
    ratio = operators.traces[0].mean() / operators.traces[1].mean()
    least, most = ratio * carried[1], ratio / carried[0]
    spread = _RatioDistribution.of(operators.traces, operators.dependence)
    below, above = spread.quantiles((1 - level) / 2)
    return Difference(
        most * carried[1],
        least / above,
        most / below,
        _similarity(operators),
        spread.p_value(float(np.clip(1, least, most))),
        _p_pattern(operators) if whole else np.nan,
        period_ratio,
        p_period if whole else np.nan,
    )


def _periods(coefficients: Coefficients | None) -> tuple[float, float]:
    """The ratio of those of the mean frequencies, and its p-value by the delta method."""
    if coefficients is None or not all(own[1].any() for own in coefficients.moments):
        return 1.0, 1.0
    both = coefficients.moments
    first, second = (moment.sum() / power.sum() for power, moment in both)
    influences = [1 + moment / moment.mean() - power / power.mean() for power, moment in both]
    overlap = coefficients.segments[0].tapered / 6  # the correlation of white noise's squares
    spread = _RatioDistribution.of(influences, overlap + coefficients.dependence())
    return second / first, spread.p_value(first / second)


def differing(
    p_power: np.ndarray, p_pattern: np.ndarray, p_period: np.ndarray, level: float
) -> np.ndarray:
    """Which bands differ, with a chance of 1 - level for any false True. NaN is not a test.

    Each test has an equal share of a band's level. Those of power and pattern pool theirs by
    Fisher's rule, since one stronger pattern changes both. The bands follow Holm's procedure.
    """
    pooled = scipy.special.gammaincc(2, -np.log((p_power * p_pattern).clip(1e-300)))
    pooled = np.fmax(pooled, np.fmin(p_power, p_pattern))  # so that one of the two shows the reason
    patterns, periods = np.isfinite([p_pattern, p_period]).astype(int)
    joint = (1 + patterns + periods) * np.fmin(pooled / (1 + patterns), p_period)
    order, found = joint.argsort(), np.zeros(len(joint), bool)
    passed = joint[order] * np.arange(len(joint), 0, -1) <= 1 - level
    found[order] = np.logical_and.accumulate(passed)
    return found


class _RatioDistribution(NamedTuple):
    """Of the ratio of two means of segments over its true value.

    It is an F distribution whose degrees of freedom give the segments' observed scatter. That
    scatter is itself uncertain, and widens the tails as Student's t widens the normal's.
    """

    first: float
    second: float
    of_scatter: float

    @classmethod
    def of(cls, values: Sequence[np.ndarray], dependence: float) -> _RatioDistribution:
        counts = np.array([len(own) for own in values])
        squares = np.array([len(own) * np.var(own / own.mean()) for own in values])
        freedom = counts - 1
        # Row i mixes the two sums of squares into the variance of record i's mean.
        mixing = np.eye(2) + POOLED_SEGMENTS / freedom.sum()
        mixing /= (counts * (freedom + POOLED_SEGMENTS))[:, None]
        variances = (mixing @ squares).clip(1e-12) * (1 + 2 * dependence)
        satterthwaite = (mixing.sum(0) @ freedom) ** 2 / (mixing.sum(0) ** 2 @ freedom)
        return cls(2 / variances[0], 2 / variances[1], satterthwaite)

    def p_value(self, ratio: float) -> float:
        special = scipy.special
        tail = min(side(self.first, self.second, ratio) for side in (special.fdtr, special.fdtrc))
        return float(2 * special.stdtr(self.of_scatter, special.ndtri(max(tail, 1e-300))))

    def quantiles(self, tail: float) -> tuple[float, float]:
        special = scipy.special
        widened = special.ndtr(special.stdtrit(self.of_scatter, tail))
        return (
            special.fdtri(self.first, self.second, widened),
            1 / special.fdtri(self.second, self.first, widened),
        )


def _kinds_of_pair(operators: Operators) -> tuple[np.ndarray, np.ndarray]:
    """Which pairs of segments are neighbours, and which lie further apart in the same record."""
    near = np.zeros(operators.products.shape, bool)
    near[operators.followed, operators.followed + 1] = True
    near |= near.T
    in_first = np.arange(len(near)) < operators.first
    return near, np.equal.outer(in_first, in_first) & ~near & ~np.eye(len(near), dtype=bool)


def _similarity(operators: Operators) -> float:
    """Only products of independent segments enter the cosine: the others hold the noise twice."""
    products, far = operators.products, _kinds_of_pair(operators)[1]
    first, second = slice(operators.first), slice(operators.first, None)
    # Noise can take a norm below the least there is, which is that of equal eigenvalues.
    norms = [
        max(products[own, own][far[own, own]].mean(), traces.mean() ** 2 / operators.cells)
        for own, traces in zip((first, second), operators.traces, strict=True)
    ]
    return float(min(products[first, second].mean() / np.sqrt(norms[0] * norms[1]), 1))


def _centred(products: np.ndarray) -> np.ndarray:
    """Without the diagonal, and with rows that add up to 0 (Szekely and Rizzo's U-centring)."""
    count, sums = len(products), products.sum(1) - products.diagonal()
    centred = products - (sums[:, None] + sums - sums.sum() / (count - 1)) / (count - 2)
    np.fill_diagonal(centred, 0)
    return centred


@functools.lru_cache(2)
def _deals(count: int, chosen: int) -> np.ndarray:
    """Random choices of segments for one record. The same each time, so that results repeat."""
    deck = np.tile(np.arange(count) < chosen, (PERMUTATIONS, 1))
    return np.random.default_rng(0).permuted(deck, axis=1)


def _p_pattern(operators: Operators) -> float:
    """Deal the segments out at random: are each record's own more alike than a random hand?

    The sum of the centred products within a hand is the squared distance between the two hands'
    mean operators, free of bias and up to a factor.
    """
    near, far = _kinds_of_pair(operators)
    products, first = _centred(operators.shape_products), operators.first
    for own in (slice(first), slice(first, None)):
        if near[own].any():  # neighbours are alike for another reason than their record
            excess = products[own][near[own]].mean() - products[own][far[own]].mean()
            products[own] -= near[own] * excess
    products = _centred(products)
    observed = products[:first, :first].sum() / (1 + 2 * operators.shape_dependence)
    count = len(products)
    hands = np.array_split(_deals(count, min(first, count - first)), 16)
    dealt = np.concatenate([((some @ products) * some).sum(1) for some in hands])
    beyond = (dealt >= observed - 1e-9 * abs(observed)).sum()
    p_value = (1 + beyond) / (1 + PERMUTATIONS)
    if not beyond:  # further out than the deals can tell, and a high level needs to know
        p_value = min(p_value, _gamma_tail(dealt, observed))
    return float(max(p_value, (1 + (2 * first == count)) / math.comb(count, first)))


def _gamma_tail(values: np.ndarray, beyond: float) -> float:
    """The tail of the gamma distribution with the same first three moments."""
    mean, spread = values.mean(), values.std()
    if not spread:
        return 1.0
    shape = 4 / max(np.mean(((values - mean) / spread) ** 3), 0.01) ** 2
    return scipy.special.gammaincc(shape, shape + np.sqrt(shape) * (beyond - mean) / spread)
