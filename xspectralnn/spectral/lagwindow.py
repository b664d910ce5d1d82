"""The lag-window spectral matrix of a multivariate series, and what is read off it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from ..messages import tick
from .windows import LagWindow, lag_sums

WORK = 2**22  # elements in a temporary array
SHORT_RECORD = 3072  # padded steps up to which step-by-step Gram matrices are formed


def batches(count: int, cost: int) -> list[slice]:
    """Split ``count`` items of ``cost`` elements each into slices that fit the work space."""
    size = max(1, WORK // max(cost, 1))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def real_matmul(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A complex matrix times a real one, without making a complex copy of the real one."""
    if not np.iscomplexobj(left):
        return left.astype(right.dtype, copy=False) @ right
    stacked = np.concatenate([left.real, left.imag]).astype(right.dtype, copy=False)
    result = np.empty((len(left), right.shape[1]), np.result_type(stacked, np.complex64))
    width = max(1024, 2**18 // max(len(stacked), 1))  # interleaved while still in the cache
    for start in range(0, right.shape[1], width):
        both, part = stacked @ right[:, start : start + width], result[:, start : start + width]
        part.real, part.imag = both[: len(left)], both[len(left) :]
    return result


def lagged_products(a: np.ndarray, b: np.ndarray, max_lag: int) -> np.ndarray:
    """Sum over members and steps of ``outer(a[t + h], b[t])``, as ``(lag, a, b)`` for h >= 0."""
    members, steps, _ = a.shape
    if max_lag <= 32 and members == 1:
        return np.stack([a[0, h:].T @ b[0, : steps - h] for h in range(max_lag + 1)])
    # Overlap-save: the cost does not grow with max_lag.
    hop = min(steps, max(2 * max_lag, 64))
    size = fft.next_fast_len(hop + max_lag, real=True)
    starts = np.arange(0, steps, hop)

    def transform(x: np.ndarray, first: np.ndarray, length: int) -> np.ndarray:
        at = first + np.arange(length)[:, None]
        pieces = x[:, np.minimum(at, steps - 1)] * (at < steps)[..., None]
        return fft.rfft(np.moveaxis(pieces, 0, 1).reshape(length, -1, x.shape[2]), size, axis=0)

    result = np.zeros((max_lag + 1, a.shape[2], b.shape[2]))
    for part in batches(len(starts), members * size * max(a.shape[2], b.shape[2])):
        ahead = transform(a, starts[part], hop + max_lag).swapaxes(1, 2)
        behind = transform(b, starts[part], hop).conj()
        for rows in batches(a.shape[2], size * b.shape[2]):
            result[:, rows] += fft.irfft(ahead[:, rows] @ behind, size, axis=0)[: max_lag + 1]
    return result


def two_sided_products(a: np.ndarray, b: np.ndarray, max_lag: int) -> np.ndarray:
    """:func:`lagged_products` at lags ``-max_lag`` to ``max_lag``."""
    forward = lagged_products(a, b, max_lag)
    backward = forward if a is b else lagged_products(b, a, max_lag)
    return np.concatenate([backward[:0:-1].swapaxes(1, 2), forward])


def cross_spectra(a: np.ndarray, b: np.ndarray, window: LagWindow, theta: np.ndarray) -> np.ndarray:
    """The spectrum of every column of ``a`` against every column of ``b``: (frequency, a, b)."""
    products = two_sided_products(a, b, window.reach)
    flat = real_matmul(window.phasors(theta), products.reshape(len(products), -1))
    return flat.reshape(len(theta), *products.shape[1:])


def squared_norms(a: np.ndarray, b: np.ndarray, window: LagWindow, theta: np.ndarray) -> np.ndarray:
    """The squared Frobenius norm of :func:`cross_spectra` at each frequency."""
    members, size = len(a), window.padded
    if members * size <= SHORT_RECORD and a.shape[2] * b.shape[2] > size:

        def gram(x: np.ndarray) -> np.ndarray:
            bins = fft.fft(x.astype(float), size, axis=1).reshape(members * size, -1)
            return bins @ bins.conj().T

        first = gram(a)
        pairs = (first * (first if a is b else gram(b)).conj()).real
        smooth = window.transfer(-theta) / size
        pairs = pairs.reshape(members, size, members, size).sum((0, 2))
        return np.maximum(((smooth @ pairs) * smooth).sum(1), 0)
    total = np.zeros(len(theta))
    for rows in batches(a.shape[2], max(len(theta), 2 * window.reach) * b.shape[2] // 2):
        tick()
        part = a if rows == slice(0, a.shape[2]) else a[..., rows]
        total += (abs(cross_spectra(part, b, window, theta)) ** 2).sum((1, 2))
    return total


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The spectral matrix F of one series. Only its small side is ever formed."""

    series: np.ndarray
    window: LagWindow

    @property
    def rank(self) -> int:
        return self.series.shape[2]

    @property
    def rows(self) -> np.ndarray:
        return self.series.reshape(-1, self.rank)

    @property
    def has_small_products(self) -> bool:
        return (self.window.reach + 1) * self.rank**2 <= 9 * WORK

    @cached_property
    def _products(self) -> np.ndarray:
        products = lagged_products(self.series, self.series, self.window.reach)
        return products.reshape(len(products), -1)

    def frequency_batches(self, count: int) -> list[slice]:
        """Large products are formed anew by each call of :meth:`matrices`: take more at once."""
        return batches(count, 2 * self.rank**2 if self.has_small_products else self.rank**2 // 4)

    def matrices(self, theta: np.ndarray) -> np.ndarray:
        """F as ``(frequency, rank, rank)``."""
        return self.summed(self.window.phasors(theta))

    def summed(self, phasors: np.ndarray) -> np.ndarray:
        """The lagged products under each row of weights, which are Hermitian in the lag."""
        max_lag, series = self.window.reach, self.series
        phasors = phasors[:, max_lag:].copy()
        phasors[:, 0] /= 2  # lag 0 is counted again by the conjugate transpose
        if self.has_small_products:
            half = real_matmul(phasors, self._products).reshape(-1, self.rank, self.rank)
        else:
            half = np.empty((len(phasors), self.rank, self.rank), complex)
            for rows in batches(self.rank, max_lag * self.rank // 4):
                products = lagged_products(series[..., rows], series, max_lag)
                flat = real_matmul(phasors, products.reshape(max_lag + 1, -1))
                half[:, rows] = flat.reshape(len(phasors), -1, self.rank)
        half += half.conj().swapaxes(1, 2)
        return half

    def apply(self, vectors: np.ndarray, transfer: np.ndarray) -> np.ndarray:
        """F times each row of ``vectors``, at the frequencies that ``transfer`` stands for."""
        members, steps, _ = self.series.shape
        mixed = real_matmul(vectors, self.rows.T).reshape(-1, members, steps)
        smoothed = fft.ifft(fft.fft(mixed, transfer.shape[-1]) * transfer[..., None, :])
        return real_matmul(smoothed[..., :steps].reshape(len(vectors), -1), self.rows)

    def trace(self, theta: np.ndarray) -> np.ndarray:
        return self.window.even_spectrum(lag_sums(self.series), theta)

    def pair_products(self, left: np.ndarray, right: np.ndarray | None = None) -> np.ndarray:
        """Lagged products of the series mixed by paired columns of ``left`` and ``right``.

        Both are ``(rank, pairs)``; the result is ``(lag, pairs)`` over ``window.lags``.
        """
        members, steps, _ = self.series.shape
        size = self.window.padded

        def bins(mix: np.ndarray) -> np.ndarray:
            return fft.rfft((mix.T @ self.rows.T).reshape(-1, members, steps), size)

        result = np.empty((len(self.window.lags), left.shape[1]))
        for part in batches(left.shape[1], 4 * members * size):
            first = bins(left[:, part])
            second = first if right is None else bins(right[:, part])
            result[:, part] = fft.irfft((first * second.conj()).sum(1), size)[:, self.window.lags].T
        return result

    def prefers_products(self, frequencies: int, pairs: int) -> bool:
        """Whether :meth:`pairs` is cheaper through time series than through the matrices."""
        rows = len(self.rows)
        through_time = pairs * rows * (self.rank + 200)
        through_matrices = self.rank**2 * (frequencies * pairs + 16 * rows)
        return not self.has_small_products or through_time < through_matrices

    def pairs(
        self, theta: np.ndarray, left: np.ndarray, right: np.ndarray | None = None
    ) -> np.ndarray:
        """``left' F right`` for paired columns, ``(frequency, pairs)``; real without ``right``."""
        if self.prefers_products(len(theta), left.shape[1]):
            phasors = self.window.phasors(theta)
            products = self.pair_products(left, right)
            return real_matmul(phasors.real if right is None else phasors, products)
        return self.pairs_by_matrices(theta, left, right)

    def pairs_by_matrices(
        self, theta: np.ndarray, left: np.ndarray, right: np.ndarray | None = None
    ) -> np.ndarray:
        other = (left if right is None else right).astype(float, copy=False)
        result = np.empty((len(theta), left.shape[1]), float if right is None else complex)
        for index in range(len(theta)):
            matrix = self.matrices(theta[index : index + 1])[0]
            mixed = real_matmul(matrix.real if right is None else matrix, other)
            result[index] = np.einsum("kp,kp->p", left, mixed)
        return result
