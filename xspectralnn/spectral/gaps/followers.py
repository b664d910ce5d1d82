"""Completing any number of further series, at a cost linear in their size (compare Vecchia 1988).

They follow each other from coarse to fine. Each is regressed on its nearest neighbours among those
that are complete by then, on the anchors' leading principal components and on their curves. What is
left is bridged through its gaps under an autoregression.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from .anchors import FEW, Anchors
from .autoregression import Bridges, banded_precision, burg
from .covariance import LEAST_NOISE

COMPONENTS = 16  # at most; and no more than a quarter of the anchors, or a tenth of the steps
NEIGHBOURS = 6
RIDGE = 0.3  # on a neighbour of unit variance, whose factor may be about twice what is left
BATCH = 2**17  # values that are worked on at once
FEW_VALUES = 4  # spare ones, below which a series takes the anchors' spread


@dataclass(frozen=True, eq=False)
class Followers:
    """Arrays start with the records, of which the first is the one to regress on.

    Shared columns are scaled so that a coefficient is about as large as what is left.
    """

    scores: np.ndarray  # (records, members, steps, any)
    curves: np.ndarray  # (steps, any): orthogonal
    usual: np.ndarray  # (steps,): the anchors' mean curve, about its own mean
    neighbours: np.ndarray  # (records, anchors, members, steps): anomalies of unit variance
    points: np.ndarray  # (anchors, inputs)
    rho: float  # of what the scores leave of the anchors: its autocorrelation at lag 1,
    spread: float  # and its usual size

    @classmethod
    def of(
        cls,
        anchors: Anchors,
        states: Sequence[np.ndarray],
        own: slice,
        points: np.ndarray,
        known: np.ndarray,
    ) -> Followers:
        """For the variable whose anchors are ``own``. The last of ``states`` must be a draw.

        ``known``, ``(members, steps, any)``, holds further standardised series to regress on.
        """
        size, _, steps = anchors.baseline.shape
        count = max(min(COMPONENTS, size // 4, anchors.measured // 10), 1)
        axes = anchors.conditional.prior.axes[own, :count]
        scores = np.stack([anchors.scores(state, count) for state in states])
        anomalies = np.array([anchors.anomalies(state)[own] for state in states], np.float32)
        left = np.moveaxis(anomalies[-1], 0, -1) - scores[-1] @ axes.T
        noise = np.square(left, dtype=float).mean() + LEAST_NOISE
        scores *= np.sqrt(np.square(axes).mean(0) / noise)
        scores = np.concatenate([scores, np.stack([known / np.sqrt(noise)] * len(scores))], 3)
        whole = anchors.values(states[-1])[own] / anchors.spread[own]
        amplitudes = (whole - whole.mean(2, keepdims=True)).reshape(-1, steps) @ anchors.curves
        moments, level = amplitudes.T @ amplitudes / len(amplitudes), anchors.curves.sum(0)
        moments += np.outer(level, level) * moments.trace() / steps  # a mean of few seasons is off
        variances, mixes = np.linalg.eigh(moments / noise)
        return cls(
            scores.astype(np.float32),
            anchors.curves @ mixes * np.sqrt(variances.clip(0) + steps),
            (usual := anchors.baseline[own].mean((0, 1))) - usual.mean(),
            standardised(anomalies),
            points,
            float((left[:, 1:] * left[:, :-1]).mean() / noise),
            float(np.median(anchors.spread[own]) * np.sqrt(noise)),
        )

    @cached_property
    def _curves(self) -> np.ndarray:
        """Orthonormal ones, which keep float32 sums exact enough."""
        return (self.curves / np.linalg.norm(self.curves, axis=0)).astype(np.float32)

    @cached_property
    def ridge(self) -> np.ndarray:
        """On each of the :attr:`shared` columns."""
        return np.append(np.linalg.norm(self.curves, axis=0) ** -2.0, [1] * self.scores.shape[3])

    @cached_property
    def shared(self) -> np.ndarray:
        """``(records, columns, members, steps)``."""
        curves = np.broadcast_to(self._curves, (*self.scores.shape[:2], *self.curves.shape))
        return np.ascontiguousarray(np.moveaxis(np.concatenate([curves, self.scores], 3), 3, 1))

    def completed(
        self,
        values: np.ndarray,
        points: np.ndarray,
        noise: np.random.Generator,
    ) -> np.ndarray:
        """The records of ``(series, members, steps)``. Of several, the first is the mean."""
        shares, first = (values == values).mean((1, 2)), len(self.points)
        result = np.repeat(values[None], len(self.scores), 0)
        if (shares == 1).all():
            return result
        luck = noise.exponential(size=len(values)) / shares.clip(1e-9) ** 2
        order, done = (luck * (shares < 1)).argsort(kind="stable"), int((shares == 1).sum())
        pool = np.empty((len(result), first + len(values), *values.shape[1:]), np.float32)
        pool[:, :first] = self.neighbours
        pool[:, first : first + done] = self._anomalies(result[:, order[:done]])
        points = np.concatenate([self.points, points[order]])
        while done < len(values):  # each round doubles those that are complete
            stop, before = min(max(2 * done, 16), len(values)), first + done
            tree, ranks = scipy.spatial.KDTree(points[:before]), np.arange(NEIGHBOURS)[:before] + 1
            nearest = tree.query(points[before : first + stop], ranks)[1]
            batches = min(-(-(stop - done) * values[0].size // BATCH), stop - done)
            for batch in np.array_split(np.arange(done, stop), batches):
                near = nearest[batch - done]
                found = self._batch(values[order[batch]], pool, near, noise)
                result[:, order[batch]] = found
                pool[:, first + batch[0] : first + batch[-1] + 1] = self._anomalies(found)
            done = stop
        return result

    def _anomalies(self, records: np.ndarray) -> np.ndarray:
        x, curves = (records - records[..., :1]).astype(np.float32), self._curves
        rows = x.reshape(-1, x.shape[3])
        rows -= rows @ curves @ curves.T
        return standardised(x)

    def _batch(
        self,
        values: np.ndarray,
        pool: np.ndarray,
        nearest: np.ndarray,
        noise: np.random.Generator,
    ) -> np.ndarray:
        seen = values == values
        spare = seen.sum((1, 2)) - self.curves.shape[1]
        # A series with fewer values than there are curves starts from the usual ones.
        usual = np.zeros((1, 1, len(self.usual)), values.dtype)
        if (spare < 0).any():
            usual = ((spare < 0)[:, None, None] * self.usual).astype(values.dtype)
        x, offsets, sizes = _centred(values - usual, seen)
        near = _columns(pool[0], nearest)
        found, penalties, gram = self._regression(x, near, seen)
        left = (x - self._fitted(found, 0, near)) * seen

        # A ridge takes variance from the fit, which a draw must make up.
        squares = np.vecdot(as_rows(left), as_rows(left)) + 2 * penalties
        unknown = np.where(sizes > 0, spare <= FEW_VALUES, seen.sum((1, 2)) < 2)
        sizes = np.where(sizes > 0, sizes, self.spread).astype(values.dtype)
        spread = np.where(unknown, self.spread / sizes, np.sqrt(squares / spare.clip(1)))
        coefficients = np.repeat(found[..., None], len(pool), 2)
        if len(pool) > 1:  # the scatter of several draws is an error, so it includes theirs
            shocks = noise.standard_normal(coefficients[..., 1:].shape) * spread[:, None, None]
            coefficients[..., 1:] += np.linalg.solve(np.linalg.cholesky(gram).mT, shocks)

        whitening = burg(standardised(left[None, :FEW])[0], seen[:FEW], self.rho)
        bridges = Bridges(banded_precision(whitening, x.shape[2]).astype(np.float32), ~seen)
        gaps, result = bridges.at, np.repeat(values[None], len(pool), 0)
        row, offset = gaps // x[0].size, (offsets + usual).take(gaps)
        size, spread = sizes[row], spread.astype(np.float32)[row]
        for number, record in enumerate(result):
            near = _columns(pool[number], nearest) if number else near
            fitted = self._fitted(coefficients[..., number], number, near)
            white = bridges.forward(-bridges.pull((x - fitted) * seen).take(gaps))
            if number or len(result) == 1:
                white += noise.standard_normal(len(gaps), np.float32) * spread
            record.ravel()[gaps] = (bridges.backward(white) + fitted.take(gaps)) * size + offset
        return result

    def _fitted(self, found: np.ndarray, record: int, near: np.ndarray) -> np.ndarray:
        shared = as_rows(self.shared[record])
        own = found[:, None, len(shared) :] @ as_rows(near)
        return (found[:, : len(shared)] @ shared + own[:, 0]).reshape(len(found), *near.shape[2:])

    def _regression(
        self, x: np.ndarray, near: np.ndarray, seen: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each series' coefficients, their penalty and their precision, under AR(1) errors."""
        paired = seen & np.pad(seen[..., :-1], ((0, 0), (0, 0), (1, 0)))
        by_pairs = bool(2 * paired.sum() > seen.sum())
        weights = as_rows(paired if by_pairs else seen).astype(np.float32)
        shared, outer = self._design(by_pairs)
        near, x = self._white(near, by_pairs), self._white(x, by_pairs) * weights
        count, upper, curves = len(shared), np.triu_indices(len(shared)), self.curves.shape[1]
        gram, weighed = np.empty((len(x), *[count + near.shape[1]] * 2)), near * weights[:, None]
        gram[:, upper[0], upper[1]] = gram[:, upper[1], upper[0]] = weights @ outer.T
        cross = (weighed.reshape(-1, x.shape[1]) @ shared.T).reshape(*near.shape[:2], count)
        gram[:, count:, :count], gram[:, :count, count:] = cross, cross.mT
        gram[:, count:, count:] = weighed @ near.mT
        products = np.hstack([x @ shared.T, (near @ x[..., None])[..., 0]])
        # A few bursts, as of rain, tell less than as many steady values would.
        squares = np.square(near[:, 0])
        kurtosis = np.vecdot(squares, squares) * x.shape[1] / (squares.sum(1) ** 2 + 1e-30)
        ridge = np.append(self.ridge, [RIDGE] * near.shape[1])
        ridge = ridge * np.where(np.arange(len(ridge)) < curves, 1, (kurtosis[:, None] / 3).clip(1))
        diagonal = np.einsum("cii->ci", gram)
        diagonal += ridge + 1e-6 * diagonal  # which is above the rounding of its sums
        found = np.linalg.solve(gram, products[..., None])[..., 0].astype(np.float32)
        return found, (ridge * found**2)[:, curves:].sum(1), gram

    def _white(self, series: np.ndarray, by_pairs: bool) -> np.ndarray:
        if by_pairs:
            series = (series - self.rho * np.roll(series, 1, -1)) / math.sqrt(1 - self.rho**2)
        return as_rows(series)

    def _design(self, by_pairs: bool) -> tuple[np.ndarray, np.ndarray]:
        """The shared columns, and the products of all their pairs."""
        if by_pairs not in self._designs:
            shared = self._white(self.shared[0], by_pairs)
            first, second = np.triu_indices(len(shared))
            self._designs[by_pairs] = shared, shared[first] * shared[second]
        return self._designs[by_pairs]

    @cached_property
    def _designs(self) -> dict[bool, tuple[np.ndarray, np.ndarray]]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def as_rows(series: np.ndarray) -> np.ndarray:
    return series.reshape(*series.shape[:-2], series.shape[-2] * series.shape[-1])


def _centred(values: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Values less each member's mean, over each series' range; then those means and ranges."""
    tops = np.nan_to_num(np.fmax.reduce(values, 2, keepdims=True))
    x = np.fmin(values - tops, 0)  # 0 in gaps, and exactly so for a constant
    means = x.sum(2, keepdims=True) / seen.sum(2, keepdims=True, dtype=x.dtype).clip(1)
    sizes = -x.min((1, 2), keepdims=True)
    x = (x - means) * (seen / np.where(sizes > 0, sizes, 1))
    return x.astype(np.float32, copy=False), tops + means, sizes.ravel()


def _columns(pool: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """The neighbours, and their curvature in time: fast changes are less alike than slow ones."""
    near = pool[nearest]
    total = np.pad(near[:, :3].sum(1, keepdims=True), [(0, 0)] * 3 + [(1, 1)], "edge")
    return np.concatenate([near, np.diff(total, 2) / 3], 1)


def standardised(records: np.ndarray) -> np.ndarray:
    """``(records, series, members, steps)``, over the spread that each has in the last record."""
    rows = records[-1].reshape(records.shape[1], math.prod(records.shape[2:]))
    sizes = abs(rows).max(1, initial=1e-30)[:, None]  # so that no square underflows
    rows = rows / sizes
    spread = sizes * np.sqrt(np.vecdot(rows, rows)[:, None] / rows.shape[1]).clip(1e-6)
    return records / spread[..., None]
