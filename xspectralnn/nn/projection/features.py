"""What the head combines, on the sample: the trunk's outputs, then any bumps."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from ...arrays import beside
from ..devices import large_empty, side_by_side
from ..fitted import reaching
from ..networks import Parameters, bumps, trunk

RUN = 1024  # cells; neighbours on the grid, so that most bumps miss them
REACH = 3.8  # radii, beyond which a bump is under 1e-7


@dataclass(frozen=True, eq=False)
class Features:
    """Bumps are many and local, so they are not held: each run of cells makes those near it."""

    dense: Tensor  # (cells, any)
    points: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    centres: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    radii: np.ndarray = field(default_factory=lambda: np.zeros(0))
    precision: torch.dtype = torch.float64  # of their products with each other

    @classmethod
    def of_trunk(cls, parameters: Parameters, activation: str, points: Tensor) -> Features:
        fixed = {name: p.detach() for name, p in parameters.items()}
        dense = large_empty(points, len(points), trunk(fixed, activation, points[:1]).shape[1])
        runs = zip(dense.split(RUN), points.split(RUN), strict=True)
        side_by_side(lambda run: run[0].copy_(trunk(fixed, activation, run[1])), runs, dense.device)
        return cls(dense)

    def __len__(self) -> int:
        return len(self.dense)

    @property
    def width(self) -> int:
        return self.dense.shape[1] + len(self.radii)

    def at(self, cells: np.ndarray) -> tuple[Tensor, Tensor]:
        """The numbers of the features that reach these cells, and their values there."""
        values, active = (
            self.dense.index_select(0, beside(self.dense, cells)),
            np.arange(self.dense.shape[1]),
        )
        if len(self.radii):
            near = reaching(self.centres, REACH * self.radii, points := self.points[cells])
            shapes = (beside(values, a) for a in (self.centres[near], self.radii[near], points))
            values, active = (
                torch.hstack([values, bumps(*shapes)]),
                np.append(active, len(active) + near),
            )
        return beside(values, active), values

    def times(self, matrix: Tensor, cells: np.ndarray | None = None) -> Tensor:
        """In the matrix's type. ``cells`` should increase."""

        def product(run: np.ndarray) -> Tensor:
            active, values = self.at(run)
            return values.to(matrix.dtype) @ matrix[active]

        every = np.arange(len(self)) if cells is None else cells
        return torch.cat(side_by_side(product, runs_of(every, RUN // 2), matrix.device))


def runs_of(cells: np.ndarray, length: int = RUN) -> list[np.ndarray]:
    return np.split(cells, range(length, len(cells), length))
