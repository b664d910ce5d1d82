"""The leading principal components, as far as they belong to the field and not to the sample.

Among many patterns of similar strength, the leading components are those that happened to swing
most slowly. They look like sinusoids even in red noise, so no time scale or peak is read off them.
"""

from __future__ import annotations

import numpy as np

DENSE_RANK = 160  # above this, a few subspace iterations are cheaper than all eigenvectors
LONG_DENSE_RANK = 512  # the same for long records, where an iteration costs more
ITERATIONS = 4
# A component counts if its variance is this many times what the weaker ones lend it by chance.
DISTINCT = 4.0
LARGEST_COEFFICIENT = 0.999  # of an AR(1), which keeps it stationary
ROUNDING = 1e-10  # of the total variance


def principal_axes(rows: np.ndarray, count: int) -> np.ndarray:
    """Up to ``count`` leading axes ``(columns, count)`` of ``(rows, columns)``, strongest first."""
    dense = LONG_DENSE_RANK if len(rows) > 8 * rows.shape[1] else DENSE_RANK
    if rows.shape[1] <= max(dense, 4 * count):
        return np.linalg.eigh(rows.T @ rows)[1][:, ::-1][:, :count]
    # The start mixes steps, not columns, so that the result does not depend on the basis.
    scores = np.random.default_rng(0).standard_normal((len(rows), 2 * count))
    for _ in range(ITERATIONS):
        axes = np.linalg.qr(rows.T @ scores)[0]
        scores = rows @ axes
    return axes @ np.linalg.eigh(scores.T @ scores)[1][:, ::-1][:, :count]


def distinct_axes(series: np.ndarray, present: np.ndarray, most: int) -> np.ndarray:
    """The axes ``(columns, count)`` of the leading components that stand clear of the rest."""
    axes = principal_axes(series.reshape(-1, series.shape[2]), most)
    scores, paired = series @ axes, (present[:, 1:] & present[:, :-1]).sum() / present.sum()
    total = float(np.vdot(series, series))
    variances = np.einsum("mtk,mtk->k", scores, scores, dtype=float)
    rest = np.maximum(total - variances.cumsum(), ROUNDING * total + 1e-300)
    lagged = np.einsum("mtk,mtk->k", scores[:, 1:], scores[:, :-1], dtype=float)
    rest_lagged = np.vecdot(series[:, 1:], series[:, :-1]).sum(dtype=float) - lagged.cumsum()
    rho = np.minimum(abs(rest_lagged) / rest / paired, LARGEST_COEFFICIENT)
    samples = np.maximum(present.sum() * (1 - rho) / (1 + rho), 1)
    distinct = variances > DISTINCT * rest / samples
    distinct &= variances > ROUNDING * total
    return axes[:, : int(np.logical_and.accumulate(distinct).sum())]
