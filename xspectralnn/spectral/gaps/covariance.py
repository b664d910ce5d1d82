"""The correlations between a few hundred series, from a record that may be short.

They are a mixture of the sample's own principal components, of the sample's correlations tapered
with distance, of correlations that depend on distance alone, and of noise. The weights are those
under which held-out stretches of the record are likeliest.
"""

from __future__ import annotations

import numpy as np
import scipy

RANGES = 5  # of the distance kernels, from half the spacing to the whole domain
STRETCHES, FOLDS = 8, 4  # each round holds out every fourth stretch
UPDATES = 3  # of the weights, in a round
LEAST_NOISE = 1e-3  # of each series' variance; it bounds the condition number


def distance_kernels(places: list[np.ndarray]) -> list[np.ndarray]:
    """Matern 3/2 correlations within each group of points ``(points, inputs)``, and 0 between."""

    def within(points: np.ndarray) -> np.ndarray:
        apart = scipy.spatial.distance.cdist(points, points)
        if not apart.any():
            return np.ones((RANGES, *apart.shape))
        spacing = np.median(np.where(apart > 0, apart, apart.max()).min(1))
        scaled = apart / np.geomspace(spacing / 2, apart.max(), RANGES)[:, None, None]
        return (1 + scaled) * np.exp(-scaled)

    groups = [within(points) for points in places if len(points)]
    return [scipy.linalg.block_diag(*blocks) for blocks in zip(*groups, strict=True)]


def held_out(steps: int, fold: int) -> np.ndarray:
    return (np.arange(steps) * STRETCHES // steps + fold) % FOLDS == 0


def correlation(matrix: np.ndarray) -> np.ndarray:
    spread = np.sqrt(matrix.diagonal().clip(1e-30))
    return matrix / spread / spread[:, None]


def from_pairs(values: np.ndarray, seen: np.ndarray, kernels: list[np.ndarray]) -> np.ndarray:
    """The kernels' best fit to the products of standardised rows, which are 0 where not seen."""
    counts = seen.astype(values.dtype) @ seen.T.astype(values.dtype)
    weights, parts = np.sqrt(counts, dtype=float), [*kernels, np.eye(len(values))]
    table = np.stack([(part * weights).ravel() for part in parts], 1)
    shares = scipy.optimize.nnls(table, (values @ values.T / weights.clip(1)).ravel())[0]
    shares[-1] += 0.05  # so that the first draw is well conditioned
    return correlation(np.tensordot(shares, parts, 1))


class Mixture:
    """Keeps its weights from one round to the next."""

    def __init__(self, kernels: list[np.ndarray], steps: int) -> None:
        self.kernels, self.round = kernels, 0
        # Of principal components: 1, 2 to 3, 4 to 7... Weaker ones would only recall each draw.
        self.octaves = max(min(len(kernels[0]), steps // 6), 1).bit_length()
        others = 2 * len(kernels) - 1
        self.weights = np.concatenate([np.full(self.octaves, 0.7), np.full(others, 0.3 / others)])

    def _parts(self, products: np.ndarray) -> np.ndarray:
        sample = correlation(products)
        variances, axes = np.linalg.eigh(sample)
        factors = (axes * np.sqrt(variances.clip(0)))[:, ::-1]
        groups = np.split(factors, 2 ** np.arange(1, self.octaves + 1) - 1, 1)[:-1]
        tapered = [sample * kernel for kernel in self.kernels[1:-1]]
        parts = [*(own @ own.T for own in groups), *tapered, *self.kernels, np.eye(len(sample))]
        return np.array(parts, sample.dtype)

    def fitted(self, rows: np.ndarray) -> np.ndarray:
        """The correlations of complete ``(series, steps)``."""
        held = held_out(rows.shape[1], self.round)
        trained, tested = (part @ part.T for part in (rows[:, ~held], rows[:, held]))
        parts, test, weights = self._parts(trained), correlation(tested), self.weights
        for _ in range(UPDATES):
            # At the maximum, the two terms of the likelihood's gradient are equal.
            inverse = np.linalg.inv(np.tensordot(weights.astype(parts.dtype), parts, 1))
            found, expected = (np.tensordot(parts, m) for m in (inverse @ test @ inverse, inverse))
            weights = (weights * (found.clip(1e-9) / expected.clip(1e-9)).clip(0.1, 3)).clip(
                1e-5, 1
            )
            weights[-1] = max(weights[-1], LEAST_NOISE)
        self.weights, self.round, whole = weights, self.round + 1, trained + tested
        mixed = np.tensordot(weights.astype(parts.dtype), self._parts(whole), 1)
        return correlation(mixed)
