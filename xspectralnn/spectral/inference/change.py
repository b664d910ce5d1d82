"""The likeliest step in a band's variance, and its test.

The statistic is the greatest likelihood ratio over the dates (Andrews 1993). It has to stand out
among records with random phases, which keep the spectrum but are Gaussian, and among shuffles of
the record's blocks, which keep its bursts but not its spectrum.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from ...messages import tick
from ..bands import BandFilter
from ..dynamic import in_band
from ..lagwindow import batches

TRIM = 0.15  # of the record, on either side of a change; Andrews's choice
SURROGATES = 999
BLOCKS = 24  # at most, and no more than the band has Fourier frequencies; shorter ones share bursts
COLUMNS, VALUES = (4, 48), 2**14  # the fewest and most mixtures for a field, and their coefficients


def random_phases(bins: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """``(count, members, bins, columns)``. The columns turn together, and keep their relations."""
    return bins * np.exp(2j * np.pi * rng.random((count, *bins.shape[:2], 1), np.float32))


def band_power(series: np.ndarray, band: BandFilter) -> np.ndarray:
    """``(members, slots)``: the squares of the filtered field."""
    parts = batches(series.shape[2], len(series) * band.size)
    return np.sum([np.square(band.filtered(series[..., part])).sum(2) for part in parts], 0)


def _splits(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each date's slot, the share before it, and the means before and after over that of all.

    ``values`` is ``(..., members, slots)``, and the members share their date.
    """
    shares = weights.sum(0).cumsum() / weights.sum()
    ends = np.flatnonzero(abs(shares - 0.5) <= max(0.5 - TRIM, abs(shares - 0.5).min()))
    sums, share = (values * weights).sum(-2).cumsum(-1), shares[ends].clip(1e-9, 1 - 1e-9)
    early = (sums[..., ends] / sums[..., -1:].clip(1e-300)).clip(1e-12, 1 - 1e-12)
    return ends + 1, share, early / share, (1 - early) / (1 - share)


def _gain(power: np.ndarray, weights: np.ndarray) -> np.ndarray:
    _, share, before, after = _splits(power, weights)
    return (-share * np.log(before) - (1 - share) * np.log(after)).max(-1)


def likeliest(power: np.ndarray, weights: np.ndarray) -> tuple[int, float]:
    """The first slot after the change, and the ratio of the variances.

    It is fitted to the amplitude. The filter's ringing would draw a likelihood to the quiet side.
    """
    starts, share, before, after = _splits(np.sqrt(power), weights)
    best = (share * (1 - share) * (after - before) ** 2).argmax()
    _, _, before, after = _splits(power, weights)
    return int(starts[best]), float(after[best] / before[best])


def _without_cycle(power: np.ndarray, weights: np.ndarray, seasons: np.ndarray) -> np.ndarray:
    """``(members, slots)`` over the mean of each slot's season."""
    sums, counts = (np.bincount(seasons, x.sum(0)) for x in (power * weights, weights))
    return power * (counts / sums.clip(1e-30))[seasons]


def p_value(
    series: np.ndarray, band: BandFilter, weights: np.ndarray, seasons: np.ndarray
) -> float:
    """Of ``(members, slots, columns)``. Slots with the same number in ``seasons`` share a level."""
    steps, rng = series.shape[1], np.random.default_rng(0)
    inside = in_band(2 * np.pi * np.fft.rfftfreq(steps), band.angles)
    width = max(int(inside.sum()), 2)
    if series.shape[2] > (most := int(np.clip(VALUES / width / len(series), *COLUMNS))):
        series = series @ rng.choice([-1.0, 1.0], (series.shape[2], most))
    bins = fft.rfft(band.filtered(series), axis=1)[:, inside].astype(np.complex64)

    def envelope(values: np.ndarray, size: int) -> np.ndarray:
        signals = fft.ifft(values, size, axis=-2)
        return np.vecdot(signals, signals).real.astype(float)

    blocks = min(BLOCKS, width)
    power, starts = (
        _without_cycle(envelope(bins, steps), weights, seasons),
        np.arange(blocks) * steps // blocks,
    )
    sums, counts = (np.add.reduceat(x, starts, 1) for x in (power * weights, weights))
    pooled = counts.sum(0)[None, counts.any(0)]
    means = sums.sum(0)[None, counts.any(0)] / pooled
    gain = _gain(means, pooled) * (1 - 1e-9)
    shuffled = _gain(rng.permuted(np.tile(means, (SURROGATES, 1, 1)), axis=2), pooled)

    size, turned = blocks * fft.next_fast_len(-(-2 * width // blocks)), 0
    for part in batches(SURROGATES, 4 * size * len(bins) * bins.shape[2]):
        power = envelope(random_phases(bins, part.stop - part.start, rng), size)
        means = power.reshape(*power.shape[:2], blocks, -1).mean(-1)
        turned += (_gain(means, counts) >= gain).sum()
        tick()
    return float((1 + max(turned, (shuffled >= gain).sum())) / (1 + SURROGATES))
