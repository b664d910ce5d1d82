"""Lag sums of single series over a stretch of time, which add up to those of the whole record.

Values are ``(steps, members, ...)``. The first ``owned`` steps belong to the stretch, and the rest
follow it. A pair of steps counts if the stretch owns the earlier one.
"""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Iterator

import numpy as np
from scipy import fft

from ..arrays import Array, beside, dtype_of, empty, fourier, into, mixed, namespace, windows

# Up to these sizes a matrix product is several times faster than FFTs of many short series.
SHORT_REACH, SMALL_MATRIX = 48, 2**19
SHORTEST_HOP = 16  # steps; a smaller matrix wastes the processor
MOST_KEPT = 2**24  # bytes of work space
IN_CACHE = 2**22  # bytes; with less, threads wait for the interpreter
FEWEST_COLUMNS = 256  # a narrower product wastes the processor
_work = threading.local()


@functools.lru_cache(4)
def _transforms(hop: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The DFT of ``hop`` steps and as many zeros, its upper bins summed by parts, and the way back.

    Each holds cosines, then sines. In float32, rounding would drown the upper half of a steep
    spectrum. Summed by parts, it acts on a hop's differences, which are small for such a series,
    and then on its two ends. Other types have no upper bins.
    """
    bins, lower = np.arange(hop + 1), hop // 2 if dtype == np.float32 else hop + 1
    waves = np.exp(1j * np.pi * np.outer(bins, bins) / hop)
    summed = waves[lower:] / (1 - waves[lower:, 1:2])
    by_parts = np.column_stack([summed[:, 1:hop], summed[:, 0], -summed[:, hop]])
    forward, upper = (np.array([m.real, m.imag], dtype) for m in (waves[:, :hop], by_parts))
    back = waves * np.where(bins % hop, 1, 0.5) / hop
    return forward, upper, np.concatenate([back.real, back.imag * (-1) ** bins], 1)


def hop_of(reach: int) -> int:
    """Stretches of a whole number of these take the least work."""
    return max(reach, SHORTEST_HOP)


def _room(dtype: np.dtype, *shape: int) -> np.ndarray:
    """This thread's work space. Fresh memory for each strip would double the time."""
    if (size := math.prod(shape) * dtype.itemsize) > MOST_KEPT:
        return np.empty(shape, dtype)
    if len(getattr(_work, "room", ())) < size:
        _work.room = np.empty(size, np.uint8)
    return _work.room[:size].view(dtype).reshape(shape)


def _in_cache(columns: np.ndarray, dtype: np.dtype, *shape: int) -> Iterator[tuple[slice, Array]]:
    """A few columns at a time, with work space ``(*shape, columns)`` that fits the cache."""
    count = columns.shape[1]
    if namespace(columns) is not np:  # a device's strips are sized for it already
        yield slice(None), empty(columns, (*shape, count), dtype)
        return
    width = max(IN_CACHE // (math.prod(shape) * dtype.itemsize) // 64 * 64, FEWEST_COLUMNS)
    for start in range(0, count, width):
        yield slice(start, start + width), _room(dtype, *shape, min(width, count - start))


def _by_hops(columns: np.ndarray, owned: int, hop: int, mix: np.ndarray) -> np.ndarray:
    forward, upper, back = _transforms(hop, dtype := dtype_of(columns))
    forward, upper = beside(columns, forward), beside(columns, upper)
    back, hops = mix @ back[: mix.shape[1]], -(-len(columns) // hop)
    sums = empty(columns, (len(mix), columns.shape[1]))
    for some, room in _in_cache(columns, dtype, hops + 2, 2, hop + 1):
        bins, spare = room[:hops], room[hops:].reshape(4, hop + 1, -1)
        _transform_hops(columns[:, some], forward, upper, bins, spare)
        sums[:, some] = mixed(back, _hop_products(bins, -(-owned // hop), spare))
    return sums


def _transform_hops(
    columns: np.ndarray, forward: np.ndarray, upper: np.ndarray, bins: np.ndarray, spare: np.ndarray
) -> None:
    """Fill ``bins`` with each hop's transform."""
    (steps, count), hop = columns.shape, forward.shape[-1]
    full, lower = steps // hop, forward.shape[1] - upper.shape[1]
    hops = columns[: full * hop].reshape(full, 1, hop, count)
    into(bins[:full, :, :lower], "matmul", forward[:, :lower], hops)
    if full < len(bins):
        into(bins[full], "matmul", forward[..., : steps % hop], columns[full * hop :])
    if not upper.shape[1]:
        return
    for start in range(0, full, len(spare)):
        some = hops[start : start + len(spare)]
        parts = spare[: len(some), None]
        into(parts[:, :, :-2], "subtract", some[:, :, 1:], some[:, :, :-1])
        parts[:, :, -2:] = some[:, :, :: hop - 1]
        into(bins[start : start + len(some), :, lower:], "matmul", upper, parts)


def _hop_products(bins: np.ndarray, owned: int, products: np.ndarray) -> np.ndarray:
    """Each of the ``owned`` hops is paired with itself and the next."""
    own, now, later = bins[:owned], bins[:-1], bins[1:]
    even, odd, crossed, across = products
    into(even, "einsum", "jpkc,jpkc->kc", own, own)
    into(across, "einsum", "jpkc,jpkc->kc", now, later)
    into(odd, "einsum", "jkc,jkc->kc", now[:, 0], later[:, 1])
    into(crossed, "einsum", "jkc,jkc->kc", now[:, 1], later[:, 0])
    odd -= crossed
    even[::2] += across[::2]
    even[1::2] -= across[1::2]  # the next hop lies half a transform later, as does the way back
    return products[:2].reshape(-1, bins.shape[-1])


def _by_fft(values: np.ndarray, reach: int) -> np.ndarray:
    real, ways = dtype_of(values).kind != "c", fourier(values)
    size = fft.next_fast_len(max(len(values), reach + 1) + reach, real=True)
    bins = (ways.rfft if real else ways.fft)(values, size, 0)
    power = bins.real**2
    power += bins.imag**2
    return (ways.irfft if real else ways.ifft)(_over_members(power), size, 0)[: reach + 1]


def _over_members(sums: np.ndarray) -> np.ndarray:
    return sums[:, 0] if sums.shape[1] == 1 else sums.sum(1)


def auto_sums(
    values: np.ndarray, owned: int, reach: int, mix: np.ndarray | None = None
) -> np.ndarray:
    """The sum of ``x[t + h] conj(x[t])`` over steps and members, for h from 0 to ``reach``.

    With ``mix``, that matrix times those sums.
    """
    values, hop = values[: owned + reach], hop_of(reach)
    whole_hops = len(values) <= owned or owned % hop == 0
    if reach <= SHORT_REACH and whole_hops and dtype_of(values).kind != "c":
        mix = np.eye(reach + 1) if mix is None else mix
        sums = _by_hops(values.reshape(len(values), -1), owned, hop, mix)
        return _over_members(sums.reshape(-1, *values.shape[1:]))
    sums = _by_fft(values, reach)
    if len(values) > owned:
        sums -= _by_fft(values[owned:], reach)
    return sums if mix is None else mixed(mix, sums)


def banded(weights: np.ndarray) -> np.ndarray:
    """Weights on lags ``(items, reach + 1)``, as matrices ``(items, 1, hop, hop + reach)``."""
    hop = max(SHORTEST_HOP // 2, weights.shape[1] // 4)
    rows = [np.pad(weights, ((0, 0), (step, hop - 1 - step))) for step in range(hop)]
    return np.stack(rows, 1)[:, None]


def weighted_auto_sums(values: np.ndarray, owned: int, matrices: np.ndarray) -> np.ndarray:
    """:func:`auto_sums` under the weights in :func:`banded`, without the sums of single lags.

    It works in float64: float32 would lose a weak frequency of a steep spectrum by 2%.
    """
    items, _, hop, width = matrices.shape
    hops = -(-owned // hop)
    length = (hops - 1) * hop + width
    columns = values.reshape(len(values), -1)[:length]
    sums, matrices = empty(columns, (items, columns.shape[1]), float), beside(columns, matrices)
    for some, room in _in_cache(columns, np.dtype(float), length + items * hops * hop):
        x, smoothed = room[:length], room[length:].reshape(items, hops * hop, -1)
        x[: len(columns)], x[len(columns) :] = columns[:, some], 0
        into(smoothed.reshape(items, hops, hop, -1), "matmul", matrices, windows(x, width, hop))
        into(sums[:, some], "einsum", "itc,tc->ic", smoothed[:, :owned], x[:owned])
    return _over_members(sums.reshape(-1, *values.shape[1:]))


def cross_sums(values: np.ndarray, around: np.ndarray, mix: np.ndarray | None = None) -> np.ndarray:
    """The sum of ``x[t] r[t - h]``, for h from ``-reach`` to ``reach``, or ``mix`` times those.

    ``around`` is r, ``(steps + 2 reach, members)``, from ``reach`` steps before x to as many after.
    """
    lags, rows = len(around) - len(values) + 1, values.reshape(-1, values.shape[2])
    few_mixed = mix is not None and len(mix) < min(lags, values.shape[2])
    if lags * len(rows) <= SMALL_MATRIX and (few_mixed or lags <= 4 * SHORT_REACH):
        shifted = np.lib.stride_tricks.sliding_window_view(around, len(values), 0)[::-1]
        shifted = shifted.swapaxes(1, 2).reshape(lags, -1).copy()
        if mix is not None and few_mixed:
            return beside(rows, mix @ shifted, dtype_of(rows)) @ rows
        sums = beside(rows, shifted, dtype_of(rows)) @ rows
    else:
        size, ways = fft.next_fast_len(len(around), real=True), fourier(values)
        bins = ways.rfft(values, size, 0)
        bins *= beside(bins, fft.rfft(around[::-1], size, axis=0)[..., None])
        sums = ways.irfft(_over_members(bins), size, 0)[len(values) - 1 : len(around)]
    return sums if mix is None else mixed(mix, sums)


def pair_sums(values: np.ndarray, others: np.ndarray, owned: int, reach: int) -> np.ndarray:
    """The sum of ``x[t + h] y[t]`` for each column of both, for h from ``-reach`` to ``reach``."""
    size = fft.next_fast_len(max(len(values), reach + 1) + reach, real=True)

    def products(first: int) -> np.ndarray:
        x, y = (fourier(one).rfft(one[first:], size, 0) for one in (values, others))
        return (x * y.conj()).sum(1)

    bins = products(0) - products(owned) if len(values) > owned else products(0)
    return fourier(bins).irfft(bins, size, 0)[beside(bins, np.arange(-reach, reach + 1))]


def surrounding(series: np.ndarray, owned: slice, reach: int) -> np.ndarray:
    """Of ``(members, slots)``, the argument ``around`` of :func:`cross_sums`."""
    first, last = owned.start - reach, owned.stop + reach
    beyond = max(-first, 0), max(last - series.shape[1], 0)
    around = series[:, max(first, 0) : last].T
    return np.pad(around, (beyond, (0, 0))) if any(beyond) else around
