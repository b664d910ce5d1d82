"""A long record's spectral matrix from the few Fourier coefficients that weigh in it.

The lag-window estimate is a smoothed periodogram. A long window smooths over a small share of the
bins, so that products with the matrix, to a few digits, cost as small a share of the exact ones.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from .lagwindow import WORK, Spectrum
from .windows import LagWindow

Product = Callable[[np.ndarray], np.ndarray]  # of each frequency's matrix with a vector of its own
SHORTEST_WINDOW = 48  # a shorter one smooths over too many of the bins
FEWEST_ROWS = 2048  # with fewer, the exact products are quick
MOST_VALUES = 4 * WORK  # bounds the memory of the coefficients
MOST_BINS = 0.5  # the share of the bins from which the exact product is quicker
TOGETHER = 12  # frequencies that share their bins, as neighbours mostly do


@dataclass(frozen=True, eq=False)
class NearBins:
    window: LagWindow
    coefficients: np.ndarray  # (bins, members, rank), in single precision
    power: np.ndarray  # (bins,)

    @staticmethod
    def suits(spectrum: Spectrum) -> bool:
        """Only Parzen's sidelobes fall fast enough."""
        window = spectrum.window
        return (
            window.name == "parzen"
            and window.max_lag >= SHORTEST_WINDOW
            and len(spectrum.rows) >= FEWEST_ROWS
            and len(spectrum.series) * window.padded * spectrum.rank <= MOST_VALUES
        )

    @classmethod
    def of(cls, spectrum: Spectrum) -> NearBins:
        window = spectrum.window
        by_step = spectrum.series.swapaxes(0, 1).astype(np.float32)
        coefficients = np.ascontiguousarray(fft.fft(by_step, window.padded, axis=0))
        parts = coefficients.reshape(window.padded, -1).view(np.float32)
        return cls(window, coefficients, np.vecdot(parts, parts).astype(float).clip(1e-30))

    def product(self, theta: np.ndarray, left_out: float) -> Product | None:
        """Without bins that add up to the share ``left_out`` of the power. None if few are."""
        weights = self.window.transfer(theta) / len(self.power)
        shares = abs(weights) / abs(weights).sum(1, keepdims=True)
        # Of the typical power, so that a line does not crowd out the weaker modes.
        typical = np.exp(shares @ np.log(self.power))[:, None]
        shares = (shares * np.maximum(self.power / typical, 1)).max(0)
        ordered = np.sort(shares)
        bins = np.flatnonzero(shares >= ordered[ordered.cumsum().searchsorted(left_out)])
        if len(bins) > MOST_BINS * len(self.power):
            return None
        near = self.coefficients[bins].reshape(-1, self.coefficients.shape[2])
        kept = weights[:, bins].repeat(self.coefficients.shape[1], 1).astype(np.float32)

        def product(vectors: np.ndarray) -> np.ndarray:
            mixed = (vectors.astype(near.dtype) @ near.T).conj() * kept
            return (mixed @ near).conj().astype(complex)

        return product
