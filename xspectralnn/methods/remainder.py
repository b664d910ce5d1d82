"""What the networks miss, measured on a probe: a sample of cells with their whole series."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch

from ..arrays import fetch, tensor
from ..execution.source import strips
from ..nn.devices import side_by_side
from ..nn.projection.heads import row_gram
from ..spectral.windows import lag_sums

TINY = 1e-300
ENOUGH_CELLS = 2048  # for the one spectral shape of what is left over


@dataclass(frozen=True, eq=False)
class Remainder:
    residual: np.ndarray  # (members, slots, cells): the data less their projection, weighted
    excess: float  # what its squared norm overstates, because a sample pairs cells with themselves
    leftover: np.ndarray  # lag sums of all that the model leaves out, scaled to unit variance
    carried: float  # the share of the variance that the model carries


def measure(
    values: np.ndarray,
    patterns: np.ndarray,
    weights: np.ndarray,
    observed: np.ndarray,
    series: np.ndarray,
    steps: int,
) -> Remainder:
    """``values``, ``patterns`` and ``weights`` are the probe's, with cells last.

    ``observed`` and ``series`` are the data's and the model's coefficients on the patterns.
    """
    covered = max(float(weights.sum()), TINY)
    root = np.sqrt(weights / covered)
    patterns, residual = patterns * root, np.empty(values.shape, np.float32)

    def subtract(cells: slice) -> np.ndarray:
        weighted = values[..., cells] * root[cells]
        residual[..., cells] = rest = weighted - observed @ patterns[:, cells]
        return np.stack([np.einsum("mtc,mtc->c", x, x) for x in (weighted, rest)])

    totals, left = np.concatenate(side_by_side(subtract, strips(len(root), values[..., 0].size)), 1)
    variances = left / steps

    # The leftover is the residual, and the part of the projection that the model declines.
    strength, axes = np.linalg.eigh(patterns @ patterns.T)
    axes *= np.sqrt(strength.clip(0))
    whole, kept = side_by_side(lambda x: x @ axes, (observed, series))
    whole_squares, kept_squares = (np.einsum("mtk,mtk->k", x, x) for x in (whole, kept))
    whole *= np.sqrt((1 - kept_squares / whole_squares.clip(TINY)).clip(0))
    sums = _lag_sums_of_many(residual, left.sum()) + lag_sums(whole)
    return Remainder(
        residual,
        excess=float(variances @ variances) * (1 - covered),
        leftover=sums * steps / max(sums[0], TINY),
        carried=kept_squares.sum() / max(totals.sum(), TINY),
    )


def _lag_sums_of_many(series: np.ndarray, squares: float) -> np.ndarray:
    """Lag sums from some of the columns, scaled up to the sum of ``squares`` of all."""
    some = series[..., :: -(-series.shape[2] // ENOUGH_CELLS)]
    sums = lag_sums(some)
    return sums * squares / max(sums[0], TINY)


def compressed(series: np.ndarray, device: str) -> np.ndarray:
    """A series with the same inner products between steps, and no more columns than steps."""
    rows = series.reshape(-1, series.shape[2])
    if rows.shape[1] <= len(rows):
        return series
    inner = row_gram(tensor(rows, device).double())
    inner.diagonal().add_(1e-12 * inner.trace() + 1e-60)
    return fetch(torch.linalg.cholesky(inner).float()).reshape(*series.shape[:2], -1)
