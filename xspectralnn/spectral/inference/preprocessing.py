"""The mean, climatology and trend that a record has lost, and the power that went with them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..lagwindow import batches
from ..windows import LagWindow, lag_sums


@dataclass(frozen=True, eq=False)
class Preprocessing:
    """A regression that each member of a record has had removed."""

    present: np.ndarray  # (members, steps)
    seasons: np.ndarray  # (steps,): steps with the same number share a mean
    curves: np.ndarray  # (steps, any): further regressors, such as polynomials

    @classmethod
    def of_mean(cls, present: np.ndarray) -> Preprocessing:
        steps = present.shape[1]
        return cls(present, np.zeros(steps, int), np.zeros((steps, 0)))

    def detrended(self) -> Preprocessing:
        """The same with a straight line among the curves."""
        ramp = np.linspace(-1, 1, self.present.shape[1])
        return replace(self, curves=np.column_stack([self.curves, ramp]))

    @cached_property
    def _bases(self) -> list[tuple[sparse.csc_array, np.ndarray]]:
        """Each member's regressors made orthonormal: those for the seasons, and the others."""
        bases = []
        for seen in self.present:
            steps, seasons = np.flatnonzero(seen), self.seasons[seen]
            heights = np.bincount(seasons)[seasons] ** -0.5
            shape = len(seen), self.seasons.max() + 1
            means = sparse.csc_array((heights, (steps, seasons)), shape)
            curves = self.curves * seen[:, None]
            axes, sizes, _ = np.linalg.svd(curves - means @ (means.T @ curves), full_matrices=False)
            bases.append((means, axes[:, sizes > 1e-6]))  # the others are among the seasons
        return bases

    def apply(self, series: np.ndarray) -> np.ndarray:
        """What the regression leaves of ``(members, steps, columns)``; 0 in gaps."""
        left = series * self.present[..., None]
        for member, (means, curves) in zip(left, self._bases, strict=True):
            member -= means @ (means.T @ member)
            if curves.size:
                member -= curves @ (curves.T @ member)
        return left

    def regressors(self, member: int, steps: np.ndarray) -> Iterator[np.ndarray]:
        """A member's orthonormal regressors at some steps, in batches ``(steps, any)``."""
        means, curves = self._bases[member]
        means = means[steps]
        used = np.flatnonzero(np.diff(means.indptr))
        yield from (means[:, used[part]].toarray() for part in batches(len(used), len(steps)))
        yield curves[steps]

    @cached_property
    def lost(self) -> np.ndarray:
        """The autocovariance that white noise of unit variance loses, at every lag h >= 0.

        The fullest member stands for all.
        """
        fullest = int(self.present.sum(1).argmax())
        every = self.regressors(fullest, np.arange(self.present.shape[1]))
        sums = np.sum([lag_sums(some[None]) for some in every], 0)
        return sums / self.present[fullest].sum()

    def kept(self, window: LagWindow, theta: np.ndarray) -> np.ndarray:
        """The share of a smooth spectrum's power, and of its degrees of freedom, that is left."""
        lags = np.arange(window.max_lag + 1)
        terms = np.where(lags, 2, 1) * window.taper * self.lost[lags]
        # A window that sees nothing but what was removed still needs a number to divide by.
        return np.clip(1 - np.cos(np.outer(theta, lags)) @ terms, 0.1, 1)
