"""Grid lines, along which noise may run. They are sorted on the host, so no device waits."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from torch import Tensor

from ...arrays import beside

WORK = 2**20  # values in a batch of lines


class Lines:
    """Groups of cells that agree in every column of ``(cells, axes)``."""

    def __init__(self, places: np.ndarray) -> None:
        key = np.ravel_multi_index(tuple(places.T), places.max(0) + 1)
        _, group, self.sizes = np.unique(key, return_inverse=True, return_counts=True)
        self.order, self.first = group.argsort(kind="stable"), self.sizes.cumsum() - self.sizes
        self.alone = np.flatnonzero(self.sizes[group] == 1)

    def batches(self, series: Tensor, basis: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
        """Both ``(cells, any)`` as ``(lines, slots, any)``, for the lines of several cells.

        The basis is 0 in the slots that a line does not fill.
        """
        shared = (-self.sizes).argsort(kind="stable")[: (self.sizes > 1).sum()]
        cost = (basis.shape[1] + self.sizes.max()) * (series.shape[1] + basis.shape[1])
        for start in range(0, len(shared), count := max(1, WORK // cost)):
            own = shared[start : start + count, None]
            slot = np.arange(self.sizes[own[0, 0]])
            cells = beside(basis, self.order.take(self.first[own] + slot, mode="clip"))
            yield series[cells], basis[cells] * beside(basis, slot < self.sizes[own])[..., None]
