"""The sample of cells that the projection solver sees, and its principal components in time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ..devices import large_empty, side_by_side
from ..networks import generator, normal
from .heads import row_gram, tall_product

FEWEST_PAIRS = 8  # of neighbouring steps, to estimate an autocorrelation from
IN_CACHE = 2**18  # values that are worked on at once
NARROWEST = 32  # cells; fewer would waste what is fetched of each row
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


def leading_eigenvectors(
    apply: Callable[[Tensor], Tensor], size: int, count: int, like: Tensor
) -> tuple[Tensor, Tensor]:
    """The largest eigenvalues of a symmetric operator, descending, and their vectors."""
    if size <= EXACT_UP_TO * count:
        basis = torch.eye(size, dtype=torch.float64, device=like.device)
    else:
        basis = normal(generator(0), size, count + SPARE_VECTORS).to(like.device).double()
        for _ in range(ITERATIONS):
            basis = torch.linalg.qr(apply(basis)).Q
    values, vectors = torch.linalg.eigh(basis.T @ apply(basis))
    return values.flip(0)[:count], basis @ vectors.flip(1)[:, :count]


class Whitened:
    """A sample without its common AR(1) autocorrelation, so that weak frequencies have their say.

    ``data`` is ``(rows, cells)``, times the roots of the weights, with a sum of squares of 1. Each
    cell's series is contiguous, since calibration gathers cells by grid line.
    """

    def __init__(self, values: Tensor, follows: Tensor, weights: Tensor) -> None:
        self.values, self.prewhitening = values, 0.0
        self.rows = torch.arange(len(values), device=values.device)
        root, step = weights.sqrt(), max(1, IN_CACHE // len(weights))

        def lag_sum(rows: Tensor, lag: int) -> float:
            """Row by row, because one long sum in float32 loses digits."""
            sums = side_by_side(
                lambda some: values[some].mul_(values[some - lag]) @ weights, rows.split(step)
            )
            return float(torch.cat(sums).double().sum())

        if int(follows.sum()) >= max(len(values) // 4, FEWEST_PAIRS):
            self.prewhitening = lag_sum(self.rows[follows], 1) / lag_sum(self.rows, 0)
            self.rows = self.rows[follows]

        def whiten(part: tuple[Tensor, Tensor, Tensor]) -> Tensor:
            source, factors, target = part
            some = torch.sub(source[self.rows], source[self.rows - 1], alpha=self.prewhitening)
            target.copy_(some.mul_(factors))
            return torch.linalg.vector_norm(target, dim=0)

        data = large_empty(values, len(weights), len(self.rows)).T
        width = max(IN_CACHE // len(values), NARROWEST)
        parts = (array.split(width, -1) for array in (values, root, data))
        norms = side_by_side(whiten, zip(*parts, strict=True))
        self.scale = 1 / float(torch.cat(norms).double().norm())
        self.data = data.mul_(self.scale)
        self.gram = row_gram(data if self.wide else data.T).double()  # on the smaller side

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
            return tall_product(self.gram, courses)
        return self.times(self.fields(courses)).double()

    def on_sample(self, courses: Tensor) -> Tensor:
        """Weights on the sample's own rows that do what ``courses`` do on the whitened ones."""
        result = courses.new_zeros(len(self.values), courses.shape[1])
        result[self.rows] = courses
        if self.prewhitening:
            result[self.rows - 1] -= self.prewhitening * courses
        return result * self.scale

    def components(self, most: int) -> Tensor:
        """The fields ``(cells, count)`` of the leading principal components."""
        count, times = min(most, *self.data.shape), partial(tall_product, self.gram)
        _, vectors = leading_eigenvectors(times, len(self.gram), count, self.data)
        vectors = vectors.float()
        courses = self.on_sample(vectors if self.wide else torch.linalg.qr(self.times(vectors)).Q)
        return torch.cat(side_by_side(lambda part: part.T @ courses, self.values.split(4096, 1)))
