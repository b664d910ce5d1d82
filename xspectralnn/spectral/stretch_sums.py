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


def _in_cache(
    columns: np.ndarray, dtype: np.dtype, *shape: int
) -> Iterator[tuple[slice, np.ndarray]]:
    """A few columns at a time, with work space ``(*shape, columns)`` that fits the cache."""
    count = columns.shape[1]
    width = max(IN_CACHE // (math.prod(shape) * dtype.itemsize) // 64 * 64, FEWEST_COLUMNS)
    for start in range(0, count, width):
        yield slice(start, start + width), _room(dtype, *shape, min(width, count - start))


def _by_hops(columns: np.ndarray, owned: int, hop: int, mix: np.ndarray) -> np.ndarray:
    forward, upper, back = _transforms(hop, columns.dtype)
    back, hops = mix @ back[: mix.shape[1]], -(-len(columns) // hop)
    sums = np.empty((len(mix), columns.shape[1]), columns.dtype)
    for some, room in _in_cache(columns, columns.dtype, hops + 2, 2, hop + 1):
        bins, spare = room[:hops], room[hops:].reshape(4, hop + 1, -1)
        _transform_hops(columns[:, some], forward, upper, bins, spare)
        sums[:, some] = back @ _hop_products(bins, -(-owned // hop), spare)
    return sums


def _transform_hops(
    columns: np.ndarray, forward: np.ndarray, upper: np.ndarray, bins: np.ndarray, spare: np.ndarray
) -> None:
    """Fill ``bins`` with each hop's transform."""
    (steps, count), hop = columns.shape, forward.shape[-1]
    full, lower = steps // hop, forward.shape[1] - upper.shape[1]
    hops = columns[: full * hop].reshape(full, 1, hop, count)
    np.matmul(forward[:, :lower], hops, out=bins[:full, :, :lower])
    if full < len(bins):
        np.matmul(forward[..., : steps % hop], columns[full * hop :], out=bins[full])
    if not upper.size:
        return
    for start in range(0, full, len(spare)):
        some = hops[start : start + len(spare)]
        parts = spare[: len(some), None]
        np.subtract(some[:, :, 1:], some[:, :, :-1], out=parts[:, :, :-2])
        parts[:, :, -2:] = some[:, :, :: hop - 1]
        np.matmul(upper, parts, out=bins[start : start + len(some), :, lower:])


def _hop_products(bins: np.ndarray, owned: int, products: np.ndarray) -> np.ndarray:
    """Each of the ``owned`` hops is paired with itself and the next."""
    own, now, later = bins[:owned], bins[:-1], bins[1:]
    even, odd, _, beside = products
    np.einsum("jpkc,jpkc->kc", own, own, out=even)
    np.einsum("jpkc,jpkc->kc", now, later, out=beside)
    np.einsum("jpkc,jpkc->pkc", now, later[:, ::-1], out=products[1:3])
    odd -= products[2]
    even[::2] += beside[::2]
    even[1::2] -= beside[1::2]  # the next hop lies half a transform later, as does the way back
    return products[:2].reshape(-1, bins.shape[-1])


def _by_fft(values: np.ndarray, reach: int) -> np.ndarray:
    real = not np.iscomplexobj(values)
    size = fft.next_fast_len(max(len(values), reach + 1) + reach, real=True)
    bins = (fft.rfft if real else fft.fft)(values, size, axis=0)
    power = np.square(bins.real)
    power += np.square(bins.imag)
    return (fft.irfft if real else fft.ifft)(_over_members(power), size, axis=0)[: reach + 1]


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
    if reach <= SHORT_REACH and whole_hops and not np.iscomplexobj(values):
        mix = np.eye(reach + 1) if mix is None else mix
        sums = _by_hops(values.reshape(len(values), -1), owned, hop, mix)
        return _over_members(sums.reshape(-1, *values.shape[1:]))
    sums = _by_fft(values, reach)
    if len(values) > owned:
        sums -= _by_fft(values[owned:], reach)
    return sums if mix is None else mix @ sums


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
    sums = np.empty((items, columns.shape[1]))
    for some, room in _in_cache(columns, sums.dtype, length + items * hops * hop):
        x, smoothed = room[:length], room[length:].reshape(items, hops * hop, -1)
        x[: len(columns)], x[len(columns) :] = columns[:, some], 0
        strides = hop * x.strides[0], *x.strides
        ahead = np.ndarray((hops, width, x.shape[1]), x.dtype, x, strides=strides)
        np.matmul(matrices, ahead, out=smoothed.reshape(items, hops, hop, -1))
        np.einsum("itc,tc->ic", smoothed[:, :owned], x[:owned], out=sums[:, some])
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
            return (mix @ shifted).astype(rows.dtype, copy=False) @ rows
        sums = shifted.astype(rows.dtype, copy=False) @ rows
        return sums if mix is None else mix @ sums
    size = fft.next_fast_len(len(around), real=True)
    bins = fft.rfft(values, size, axis=0)
    bins *= fft.rfft(around[::-1], size, axis=0)[..., None]
    sums = fft.irfft(_over_members(bins), size, axis=0)[len(values) - 1 : len(around)]
    return sums if mix is None else mix @ sums


def pair_sums(values: np.ndarray, others: np.ndarray, owned: int, reach: int) -> np.ndarray:
    """The sum of ``x[t + h] y[t]`` for each column of both, for h from ``-reach`` to ``reach``."""
    size = fft.next_fast_len(max(len(values), reach + 1) + reach, real=True)

    def products(first: int) -> np.ndarray:
        x, y = (fft.rfft(one[first:], size, axis=0) for one in (values, others))
        return (x * y.conj()).sum(1)

    bins = products(0) - products(owned) if len(values) > owned else products(0)
    return fft.irfft(bins, size, axis=0)[np.arange(-reach, reach + 1)]


def surrounding(series: np.ndarray, owned: slice, reach: int) -> np.ndarray:
    """Of ``(members, slots)``, the argument ``around`` of :func:`cross_sums`."""
    first, last = owned.start - reach, owned.stop + reach
    beyond = max(-first, 0), max(last - series.shape[1], 0)
    around = series[:, max(first, 0) : last].T
    return np.pad(around, (beyond, (0, 0))) if any(beyond) else around
