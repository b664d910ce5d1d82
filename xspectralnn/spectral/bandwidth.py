"""Choice of ``max_lag`` by the estimated Hilbert-Schmidt risk."""

from __future__ import annotations

import numpy as np
from scipy import fft

from .lagwindow import lagged_products
from .windows import lag_scale, lag_sums, longest_lag, taper

SHORTEST, LONGEST = 4, 1024
# A sample norm scatters about its mean. Asking it to clear the noise by this factor keeps one
# lucky run of lags from buying a long window.
MARGIN = 1.5
STRETCH = 1.3  # the margin also shortens the typical choice; this undoes that


def choose_max_lag(series: np.ndarray, present: np.ndarray, window: str) -> int:
    """Minimise ``sum_h (1 - w_h)^2 |C_h|^2 + w_h^2 v`` over the window's length.

    ``series`` is in an orthonormal basis, and v is the variance of a sample autocovariance.
    """
    steps = present.shape[1]
    top = min(longest_lag(present), max(int(present.sum(1).max()) // 3, 2), LONGEST)
    if top <= SHORTEST:
        return top
    sums, traces = _norms_and_traces(series, top)
    scale = lag_scale(present)[: top + 1]
    norms, traces = sums * scale**2, traces * scale
    both_signs = np.where(np.arange(top + 1) == 0, 1, 2)
    candidates = np.unique(np.rint(np.geomspace(SHORTEST - 1, top, 64)).astype(int))
    tapers = np.stack([np.pad(taper(window, q), (0, top - q)) for q in candidates])
    best = len(candidates) // 2
    for _ in range(3):  # v needs a window of its own: iterate from a middling one
        reach = np.minimum(2 * tapers[best], 1)
        noise = (both_signs * reach * traces**2).sum() * scale * (1 - np.arange(top + 1) / steps)
        signal = norms - MARGIN * noise
        risk = ((1 - tapers) ** 2 * signal + tapers**2 * noise) @ both_signs
        best = int(risk.argmin())
    return min(round(STRETCH * int(candidates[best])), top)


def _norms_and_traces(series: np.ndarray, top: int) -> tuple[np.ndarray, np.ndarray]:
    """Squared norm and trace of the sum of lagged products, at lags 0 to ``top``."""
    members, steps, rank = series.shape
    rows = series.reshape(-1, rank)
    if rank > 32 and members * (steps + top) <= 3072:
        # The norm at lag h correlates the step-by-step Gram matrix with itself shifted by (h, h).
        size = fft.next_fast_len(steps + top, real=True)
        gram = (rows @ rows.T).reshape(members, steps, members, steps)
        power = (abs(fft.rfft2(gram, (size, size), axes=(1, 3))) ** 2).sum((0, 2))
        norms = fft.irfft2(power, (size, size)).diagonal()[: top + 1]
    else:
        if rank > 32:
            series = series @ np.linalg.eigh(rows.T @ rows)[1][:, -32:]
        norms = (lagged_products(series, series, top) ** 2).sum((1, 2))
    return norms, lag_sums(series)[: top + 1]
