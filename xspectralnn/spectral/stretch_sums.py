"""Lag sums of single series over a stretch of time, which add up to those of the whole record.

Values are ``(steps, members, ...)``. The first ``owned`` steps belong to the stretch, and the rest
follow it. A pair of steps counts if the stretch owns the earlier one.
"""

from __future__ import annotations

import functools
import math
import threading

import numpy as np
from scipy import fft

# Up to these sizes a matrix product is several times faster than FFTs of many short series.
SHORT_REACH, SMALL_MATRIX = 48, 2**19
SHORTEST_HOP = 16  # steps; a smaller matrix wastes the processor
MOST_KEPT = 2**24  # bytes of work space
_work = threading.local()


@functools.lru_cache(4)
def _transforms(hop: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """The DFT of ``hop`` steps and as many zeros, as cosines then sines, and the way back."""
    angle = np.pi * np.outer(np.arange(hop + 1), np.arange(hop + 1)) / hop
    waves = np.concatenate([np.cos(angle), np.sin(angle)])
    ends = np.tile(np.where(np.arange(hop + 1) % hop, 1, 0.5), 2)
    return np.ascontiguousarray(waves[:, :hop], dtype), waves.T * ends / hop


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


def _by_hops(columns: np.ndarray, owned: int, hop: int, mix: np.ndarray) -> np.ndarray:
    """Each hop is transformed once, and paired with itself and the next."""
    (steps, count), (forward, back) = columns.shape, _transforms(hop, columns.dtype)
    full, bins = steps // hop, _room(columns.dtype, -(-steps // hop), len(forward), count)
    np.matmul(forward, columns[: full * hop].reshape(full, hop, count), out=bins[:full])
    if full < len(bins):
        np.matmul(forward[:, : steps % hop], columns[full * hop :], out=bins[full])
    bins = bins.reshape(-1, 2, hop + 1, count)
    own, now, later = bins[: -(-owned // hop)], bins[:-1], bins[1:]
    paired = functools.partial(np.einsum, "jpkc,jpkc->kc")
    even, odd = both = np.empty((2, hop + 1, count), columns.dtype)
    paired(now, later, out=even)
    np.subtract(paired(now[:, :1], later[:, 1:]), paired(now[:, 1:], later[:, :1]), out=odd)
    both[:, 1::2] *= -1  # the next hop lies half a transform later
    even += paired(own, own)
    return (mix @ back[: mix.shape[1]]) @ both.reshape(-1, count)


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
    """Weights on lags ``(items, reach + 1)``, as matrices ``(items, hop, hop + reach)``."""
    hop = max(SHORTEST_HOP, weights.shape[1] // 4)
    rows = [np.pad(weights, ((0, 0), (step, hop - 1 - step))) for step in range(hop)]
    return np.stack(rows, 1)


def weighted_auto_sums(values: np.ndarray, owned: int, matrices: np.ndarray) -> np.ndarray:
    """:func:`auto_sums` under the weights in :func:`banded`, without the sums of single lags."""
    columns, (_, hop, width) = values.reshape(len(values), -1), matrices.shape
    full = min(owned // hop, max((len(columns) - width) // hop + 1, 0))
    strides = hop * columns.strides[0], *columns.strides
    ahead = np.lib.stride_tricks.as_strided(columns, (full, width, columns.shape[1]), strides)
    smoothed, sums = _room(columns.dtype, owned, columns.shape[1]), []
    for matrix in matrices:
        np.matmul(matrix, ahead, out=smoothed[: full * hop].reshape(full, hop, columns.shape[1]))
        for start in range(full * hop, owned, hop):
            rest, own = columns[start : start + width], smoothed[start : start + hop]
            np.matmul(matrix[: len(own), : len(rest)], rest, out=own)
        sums.append(np.einsum("tc,tc->c", smoothed, columns[:owned]))
    return _over_members(np.reshape(sums, (-1, *values.shape[1:])))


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
