"""Lag sums of single series over a stretch of time, which add up to those of the whole record.

Values are ``(steps, members, ...)``. The first ``owned`` steps belong to the stretch, and the rest
follow it. A pair of steps counts if the stretch owns the earlier one.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy import fft

# Up to these sizes a matrix product is several times faster than FFTs of many short series.
SHORT_REACH, SMALL_MATRIX = 48, 2**19


@functools.lru_cache(4)
def _transforms(hop: int) -> tuple[np.ndarray, np.ndarray]:
    """The DFT of ``hop`` steps and as many zeros, as cosines then sines, and the way back."""
    angle = np.pi * np.outer(np.arange(hop + 1), np.arange(hop + 1)) / hop
    waves = np.concatenate([np.cos(angle), np.sin(angle)])
    ends = np.tile(np.where(np.arange(hop + 1) % hop, 1, 0.5), 2)
    return np.ascontiguousarray(waves[:, :hop]), waves.T * ends / hop


def _by_hops(values: np.ndarray, reach: int) -> np.ndarray:
    """Each hop of ``reach`` steps is transformed once, and paired with itself and the next."""
    (steps, members, cells), (forward, back) = values.shape, _transforms(reach)
    padded = np.zeros((members, -(-steps // reach) * reach, cells))
    padded[:, :steps] = values.swapaxes(0, 1)
    bins = (forward @ padded.reshape(members, -1, reach, cells)).reshape(
        members, -1, 2, reach + 1, cells
    )
    now, later, shift = bins[:, :-1], bins[:, 1:], (-1.0) ** np.arange(reach + 1)[:, None]
    paired = functools.partial(np.einsum, "mjpkc,mjpkc->kc")
    even = paired(bins, bins) + shift * paired(now, later)
    odd = shift * (paired(now[:, :, :1], later[:, :, 1:]) - paired(now[:, :, 1:], later[:, :, :1]))
    return back @ np.concatenate([even, odd])


def _whole(values: np.ndarray, reach: int) -> np.ndarray:
    real = not np.iscomplexobj(values)
    if real and 0 < reach <= SHORT_REACH:
        return _by_hops(values, reach)
    size = fft.next_fast_len(max(len(values), reach + 1) + reach, real=True)
    bins = (fft.rfft if real else fft.fft)(values, size, axis=0)
    power = np.square(bins.real)
    power += np.square(bins.imag)
    power = power[:, 0] if power.shape[1] == 1 else power.sum(1)
    return (fft.irfft if real else fft.ifft)(power, size, axis=0)[: reach + 1]


def auto_sums(values: np.ndarray, owned: int, reach: int) -> np.ndarray:
    """The sum of ``x[t + h] conj(x[t])`` over steps and members, for h from 0 to ``reach``."""
    sums = _whole(values, reach)
    if len(values) > owned:
        sums -= _whole(values[owned:], reach)
    return sums


def cross_sums(values: np.ndarray, around: np.ndarray, mix: np.ndarray | None = None) -> np.ndarray:
    """The sum of ``x[t] r[t - h]``, for h from ``-reach`` to ``reach``, or ``mix`` times those.

    ``around`` is r, ``(steps + 2 reach, members)``, from ``reach`` steps before x to as many after.
    """
    lags, rows = len(around) - len(values) + 1, values.reshape(-1, values.shape[2])
    few_mixed = mix is not None and len(mix) < min(lags, values.shape[2])
    if lags * len(rows) <= SMALL_MATRIX and (few_mixed or lags <= 4 * SHORT_REACH):
        shifted = np.lib.stride_tricks.sliding_window_view(around, len(values), 0)[::-1]
        shifted = shifted.swapaxes(1, 2).reshape(lags, -1).copy()
        return shifted @ rows if mix is None else np.linalg.multi_dot([mix, shifted, rows])
    size = fft.next_fast_len(len(around), real=True)
    bins = fft.rfft(values, size, axis=0)
    bins *= fft.rfft(around[::-1], size, axis=0)[..., None]
    bins = bins[:, 0] if bins.shape[1] == 1 else bins.sum(1)
    sums = fft.irfft(bins, size, axis=0)[len(values) - 1 : len(around)]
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
    return np.pad(series[:, max(first, 0) : last].T, (beyond, (0, 0)))
