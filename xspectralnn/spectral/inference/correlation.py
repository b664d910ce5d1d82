"""The test of a lagged correlation: Pearson's, with each cell's effective number of samples.

One over that number is the mean square correlation of records with the two series' own Fourier
amplitudes and random phases (Ebisuzaki 1997). It is Bartlett's sum over the product of their
autocorrelations, as in the modified t test of Clifford, Richardson and Hemon (1989).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from ..bands import BandFilter
from ..weights import Weight
from ..windows import pair_counts


@dataclass(eq=False)
class LaggedSums(Weight):
    """A cell's products with its reference at each lag, their two variances, and Bartlett's sum."""

    parts, is_positive, takes_tensors, reach = 1, False, False, None
    lags: np.ndarray
    present: np.ndarray
    band: BandFilter | None
    reference: np.ndarray | None  # (members, slots); None if each cell has its own

    def __post_init__(self) -> None:
        self.count = len(self.lags) + 3
        self.size = fft.next_fast_len(self.present.shape[1] + abs(self.lags).max(), real=True)

    def transform(self, series: np.ndarray, members: slice = slice(None)) -> np.ndarray:
        """Of ``(members, slots, cells)``, filtered."""
        if self.band is not None:
            series = self.band.filtered(series, members)
        return fft.rfft(series * self.present[members, :, None], self.size, axis=1)

    def power(self, values: np.ndarray, owned: slice, members: slice) -> np.ndarray:
        assert self.reference is not None
        return self.paired(values, self.reference[members].T[..., None], owned, members)

    def paired(
        self, values: np.ndarray, others: np.ndarray, owned: slice, members: slice
    ) -> np.ndarray:
        ours, theirs = (self.transform(x.swapaxes(0, 1), members) for x in (values, others))
        products = fft.irfft((ours * theirs.conj()).sum(0), self.size, axis=0)[self.lags]
        ours, theirs = np.broadcast_arrays(np.square(abs(ours)), np.square(abs(theirs)))
        sides = np.where(2 * np.arange(ours.shape[1]) % self.size, 2, 1) / self.size
        sums = [(sides @ x).sum(0) for x in (ours, theirs, ours * theirs.astype(float))]
        return np.vstack([products, *sums])

    def p_values(self, sums: np.ndarray, share: float) -> np.ndarray:
        """``(lags, *space)``, two-sided, if this ``share`` of the samples is independent."""
        products, (ours, theirs, both) = sums[:-3], sums[-3:]
        counts = pair_counts(self.present)
        overlap = (counts.take(abs(self.lags).astype(int)) / counts[0]).reshape(
            -1, *[1] * ours.ndim
        )
        with np.errstate(invalid="ignore", divide="ignore"):  # constant cells are not tested
            squared = (products / overlap) ** 2 / (ours * theirs)
            samples = share * overlap * self.present.sum(1).max() * ours * theirs / both
        return special.betainc((samples - 1).clip(1e-3) / 2, 0.5, 1 - squared.clip(max=1 - 1e-7))


def false_discovery(p_values: np.ndarray, level: float) -> np.ndarray:
    """Those that pass the test of Benjamini and Hochberg (1995). NaN is not a test."""
    tests, small = np.isfinite(p_values).sum(), np.sort(p_values[p_values <= 1 - level])
    passed = small * tests <= (1 - level) * np.arange(1, len(small) + 1)
    return p_values <= small[passed].max(initial=-1)
