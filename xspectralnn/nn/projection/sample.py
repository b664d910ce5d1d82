"""The sample of cells that the projection solver sees, and its principal components in time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ...arrays import beside, fetch
from ..devices import large_empty, side_by_side
from ..networks import generator, normal
from .heads import row_gram, tall_product

FEWEST_PAIRS = 8  # of neighbouring steps, to estimate an autocorrelation from
IN_CACHE = 2**18  # values that are worked on at once
NARROWEST = 32  # cells; fewer would waste what is fetched of each row
GPU_WIDTH = 1024  # cells
EXACT_UP_TO = 3  # times the eigenpairs wanted: a smaller matrix is decomposed whole
SPARE_VECTORS, ITERATIONS = 16, 3  # of subspace iteration, which is used on larger ones


@dataclass(frozen=True, eq=False)
class Sample:
    """Cells to train on."""

    values: np.ndarray  # (rows, cells), centred
    follows: np.ndarray  # (rows,): whether a row is the step after the row before it
    weights: np.ndarray  # (cells,)
    points: np.ndarray  # (cells, inputs), within [-1, 1]
    lines: np.ndarray  # (cells, axes): the grid lines that each cell lies on
    nyquist: np.ndarray  # (inputs,): the highest wavenumber that each input resolves
    steps: int  # observed steps in the whole record
    grid_cells: int  # valid cells of the whole grid

    @property
    def complete(self) -> bool:
        return len(self.weights) == self.grid_cells

    def of_cells(self, cells: np.ndarray) -> Sample:
        some = {name: getattr(self, name)[cells] for name in ("weights", "points", "lines")}
        return replace(self, values=self.values[:, cells], **some)


def leading_eigenvectors(
    apply: Callable[[Tensor], Tensor], size: int, count: int, like: Tensor
) -> tuple[Tensor, Tensor]:
    """The largest eigenvalues of a symmetric operator, descending, and their vectors.

    ``apply`` keeps the type of its argument. The subspace is found in float32.
    """
    if size <= EXACT_UP_TO * count:
        basis = torch.eye(size, dtype=torch.float32, device=like.device)
    else:
        basis = beside(like, normal(generator(0), size, count + SPARE_VECTORS).numpy())
        for _ in range(ITERATIONS):
            basis = torch.linalg.qr(apply(basis)).Q
    basis = basis.double()
    values, vectors = torch.linalg.eigh(basis.T @ apply(basis))
    return values.flip(0)[:count], basis @ vectors.flip(1)[:, :count]


class Whitened:
    """A sample without its common AR(1) autocorrelation, so that weak frequencies have their say.

    ``data`` is ``(rows, cells)``, times the roots of the weights, with a sum of squares of 1. Each
    cell's series is contiguous, since calibration gathers cells by grid line.
    """

    def __init__(self, values: Tensor, follows: np.ndarray, weights: Tensor) -> None:
        self.values, self.prewhitening, self.steps = values, 0.0, np.arange(len(values))
        width = max(IN_CACHE // len(values), NARROWEST) if values.is_cpu else GPU_WIDTH
        parts = [slice(start, start + width) for start in range(0, len(weights), width)]

        def lag_sums(cells: slice) -> Tensor:
            """Row by row, because one long sum in float32 loses digits."""
            x = values[:, cells]
            return torch.stack([x * x @ weights[cells], x * x.roll(1, 0) @ weights[cells]])

        if follows.sum() >= max(len(values) // 4, FEWEST_PAIRS):
            sums = fetch(torch.stack(side_by_side(lag_sums, parts, values.device)).double().sum(0))
            self.prewhitening = float(sums[1, follows].sum() / sums[0].sum())
            self.steps = np.flatnonzero(follows)
        self.rows = beside(values, self.steps)
        unbroken = len(self.steps) == len(values) - 1
        now, before = (slice(1, None), slice(-1)) if unbroken else (self.rows, self.rows - 1)
        data = large_empty(values, len(weights), len(self.steps)).T

        def whiten(cells: slice) -> Tensor:
            some = torch.sub(values[now, cells], values[before, cells], alpha=self.prewhitening)
            data[:, cells] = some.mul_(weights[cells].sqrt())
            return torch.linalg.vector_norm(data[:, cells], dim=0)

        self.scale = 1 / float(
            torch.cat(side_by_side(whiten, parts, values.device)).double().norm()
        )
        self.data = data.mul_(self.scale)
        self.gram = row_gram(data if self.wide else data.T)  # on the smaller side

    @property
    def wide(self) -> bool:
        return len(self.data) <= self.data.shape[1]

    def times(self, basis: Tensor) -> Tensor:
        """``data @ basis``."""
        return tall_product(self.data, basis)

    def fields(self, courses: Tensor) -> Tensor:
        """``data.T @ courses``."""
        return tall_product(self.data.T, courses.float())

    def times_gram(self, courses: Tensor) -> Tensor:
        """The inner products between rows, times ``(rows, any)``."""
        if self.wide:
            return self._smaller_side(courses)
        return self.times(self.fields(courses)).to(courses.dtype)

    def _smaller_side(self, vectors: Tensor) -> Tensor:
        return tall_product(self.gram.to(vectors.dtype), vectors)

    def on_sample(self, courses: Tensor) -> Tensor:
        """Weights on the sample's own rows that do what ``courses`` do on the whitened ones."""
        result = courses.new_zeros(len(self.values), courses.shape[1])
        result[self.rows] = courses
        if self.prewhitening:
            result[self.rows - 1] -= self.prewhitening * courses
        return result * self.scale

    def components(self, most: int) -> Tensor:
        """The fields ``(cells, count)`` of the leading principal components."""
        count = min(most, *self.data.shape)
        _, vectors = leading_eigenvectors(self._smaller_side, len(self.gram), count, self.data)
        vectors = vectors.float()
        courses = self.on_sample(vectors if self.wide else torch.linalg.qr(self.times(vectors)).Q)
        parts = self.values.split(4096, 1)
        return torch.cat(side_by_side(lambda part: part.T @ courses, parts, courses.device))
