"""What the trunk is trained to predict: the fields of the leading principal components."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..networks import Parameters, trunk
from . import heads
from .features import Features

ENOUGH_HELD = 300  # cells to validate on; a small grid needs several folds for that
RESOLVED = 1e-4  # a validation score at which the misfit is about 1%, and nothing more is tried
LEAST_EMPHASIS = 1e-6  # so that a field of pure noise still has a loss


def noise_level(variances: Tensor) -> Tensor:
    """Components in the bulk of the spectrum are mostly noise: the median one stands for it."""
    return variances[len(variances) // 2]


def emphasis_of(variances: Tensor) -> Tensor:
    """Each target's weight in the loss.

    The paper's loss is quartic, so it weighs a component by its variance once more than least
    squares does.
    """
    variances = variances.clamp(min=1e-20)
    emphasis = _above_noise(variances) * variances / variances[0] + LEAST_EMPHASIS
    return emphasis / (emphasis @ variances)


def _above_noise(variances: Tensor) -> Tensor:
    return (1 - noise_level(variances) / variances).clamp(min=0) ** 2


@dataclass(frozen=True)
class Gain:
    """What a costly step must take off the validation score: this much, or this share of it."""

    amount: float
    share: float

    def reached(self, before: float, after: float) -> bool:
        return before > RESOLVED and before - after > min(self.amount, self.share * before)


@dataclass(frozen=True, eq=False)
class Regression:
    points: Tensor
    targets: Tensor  # (cells, count)
    emphasis: Tensor  # (count,): each target's weight in the loss
    weights: Tensor
    activation: str

    @property
    def variances(self) -> Tensor:
        return self.weights @ self.targets**2

    def features(self, parameters: Parameters) -> Features:
        return Features.of_trunk(parameters, self.activation, self.points)

    def restricted(self, cells: Tensor | slice, targets: int) -> Regression:
        emphasis, values = self.emphasis[:targets], self.targets[cells, :targets]
        return Regression(
            self.points[cells], values, emphasis, self.weights[cells], self.activation
        )

    def typical(self, ridge: Tensor) -> float:
        """One ridge for all targets: the geometric mean, by their shares of the loss."""
        influence = (self.emphasis * self.variances).double()
        return float((ridge.log() @ influence / influence.sum()).exp())

    def validate(
        self, features: Features, folds: list[heads.Fold], near: float | None = None
    ) -> heads.Validation:
        used = folds[: -(-ENOUGH_HELD // len(folds[0][1]))]
        return heads.validate(features, self.targets, self.emphasis, self.weights, used, near)

    def path(self, features: Features, near: float) -> heads.RidgePath:
        """The regression on all cells."""
        every = np.arange(len(features))
        return heads.RidgePath(
            *heads.normal_equations(features, self.targets, self.weights, every), near
        )

    def loss(self, parameters: Parameters, batch: Tensor, ridge: float) -> Tensor:
        """The error on a mini-batch under its best head.

        The head is at a minimum, so the gradient need not flow through the solve.
        """
        features = trunk(parameters, self.activation, self.points[batch])
        targets, weights = self.targets[batch] * self.emphasis.sqrt(), self.weights[batch]
        with torch.no_grad():
            root = (weights / weights.sum()).sqrt()[:, None]
            scaled = features * root
            gram, moment = (scaled.T @ scaled).double(), (scaled.T @ (targets * root)).double()
            gram.diagonal().mul_(1 + heads.ROUNDING).add_(ridge + heads.ROUNDING / 2 * gram.trace())
            lower = torch.linalg.cholesky_ex(gram).L  # cholesky_solve would wait for the device
            half = torch.linalg.solve_triangular(lower, moment, upper=False)
            head = torch.linalg.solve_triangular(lower.T, half, upper=True).float()
        return weights @ ((features @ head - targets) ** 2).sum(1) / weights.sum()
