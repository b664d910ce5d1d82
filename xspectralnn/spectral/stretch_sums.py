"""Lag sums of single series over a stretch of time, which add up to those of the whole record.

Values are ``(steps, members, ...)``. The first ``owned`` steps belong to the stretch, and the rest
follow it. A pair of steps counts if the stretch owns the earlier one.
"""

from __future__ import annotations

import numpy as np
from scipy import fft


def _circular(values: np.ndarray, reach: int) -> np.ndarray:
    real = not np.iscomplexobj(values)
    size = fft.next_fast_len(max(len(values), reach + 1) + reach, real=True)
    bins = (fft.rfft if real else fft.fft)(values, size, axis=0)
    power = np.square(bins.real)
    power += np.square(bins.imag)
    power = power[:, 0] if power.shape[1] == 1 else power.sum(1)
    return (fft.irfft if real else fft.ifft)(power, size, axis=0)[: reach + 1]


def auto_sums(values: np.ndarray, owned: int, reach: int) -> np.ndarray:
    """The sum of ``x[t + h] conj(x[t])`` over steps and members, for h from 0 to ``reach``."""
    sums = _circular(values, reach)
    if len(values) > owned:
        sums -= _circular(values[owned:], reach)
    return sums


def cross_sums(values: np.ndarray, around: np.ndarray) -> np.ndarray:
    """The sum of ``x[t] r[t - h]``, for h from ``-reach`` to ``reach``.

    ``around`` is r, ``(steps + 2 reach, members)``, from ``reach`` steps before x to as many after.
    """
    size = fft.next_fast_len(len(around), real=True)
    bins = fft.rfft(values, size, axis=0)
    bins *= fft.rfft(around[::-1], size, axis=0)[..., None]
    bins = bins[:, 0] if bins.shape[1] == 1 else bins.sum(1)
    return fft.irfft(bins, size, axis=0)[len(values) - 1 : len(around)]
