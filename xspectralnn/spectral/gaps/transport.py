"""What each series inherits from others a step earlier, as in a field that drifts."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from .covariance import held_out

UPSTREAM = 12  # series that predict each one, itself among them
RIDGES = (1e-3, 1e-2, 0.1, 1.0, 1e6)  # toward its own AR(1), which the last one is
# A prediction blurs a little at each step. So it must beat the series' own past clearly, on
# held-out steps, and the gaps must be short on average.
CLEAR_GAIN, SHORT_GAP = 0.8, 6


def transition(series: np.ndarray, seen: np.ndarray, fold: int) -> Any:
    """A sparse matrix from each step of ``(series, members, steps)`` to the next; or None.

    Only values that were ``seen`` are predicted, so that a draw cannot confirm its own model.
    """
    if len(series) == 1 or (~seen).sum() > SHORT_GAP * (seen[..., :-1] & ~seen[..., 1:]).sum():
        return None
    then, now, seen = (
        part.reshape(len(series), -1) for part in (series[..., :-1], series[..., 1:], seen[..., 1:])
    )
    held, sizes = held_out(now.shape[1], fold), np.linalg.norm(then, axis=1).clip(1e-30)
    strengths = abs((now * seen)[:, ~held] @ then[:, ~held].T) / sizes
    np.fill_diagonal(strengths, np.inf)
    sources = np.argsort(-strengths, 1)[:, :UPSTREAM]

    def products(steps: np.ndarray) -> np.ndarray:
        own = np.concatenate([then[:, steps][sources], now[:, None, steps]], 1)
        return ((own * seen[:, None, steps]) @ own.mT).astype(float)

    trained, tested = products(~held), products(held)
    filters = (_filters(trained, ridge) for ridge in RIDGES)
    errors = np.array([(own.mT @ tested @ own).sum() for own in filters])
    if not errors.min() < CLEAR_GAIN * errors[-1]:
        return None
    factors = _filters(trained + tested, RIDGES[errors.argmin()])[:, :-1].astype(series.dtype)
    starts = np.arange(0, sources.size + 1, sources.shape[1])
    return scipy.sparse.csr_array((factors.ravel(), sources.ravel(), starts), strengths.shape)


def _filters(products: np.ndarray, ridge: float) -> np.ndarray:
    """The factors on the sources, and -1 on the series that they predict."""
    gram, later = products[:, :-1, :-1], products[:, :-1, -1:]
    sizes = gram.diagonal(0, 1, 2)[..., None].clip(1e-30)
    rho = (later[:, :1] / sizes[:, :1]).clip(-1, 1)
    found = np.linalg.solve(
        gram + ridge * sizes * np.eye(gram.shape[1]), later - rho * gram[..., :1]
    )
    found[:, :1] += rho
    return np.pad(found, ((0, 0), (0, 1), (0, 0)), constant_values=-1)
