"""The linear head: ridge regression, with the ridge chosen on held-out grid lines."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

SMALLEST = 1e-8  # the ridge that counts as none
Fold = tuple[Tensor, Tensor]  # cells to train on, cells to validate on


def folds(lines: Tensor, order: Tensor) -> list[Fold]:
    """Up to four splits that share no grid line between training and validation.

    Noise that runs along scan lines or slices then earns nothing. ``lines`` is ``(cells, axes)``
    and ``order`` a random permutation of the cells.
    """
    found = []
    for residue in (2, 0, 3, 1):
        held = lines[order] % 4 == residue
        train, validate = order[~held.any(1)], order[held.all(1)]
        if lines.shape[1] and len(train) >= 4 and len(validate):
            found.append((train, validate))
    if found and sum(len(validate) for _, validate in found) >= min(len(order) // 32, 64):
        return found
    quarter = torch.arange(len(order), device=order.device) % 4
    return [(order[quarter != k], order[quarter == k]) for k in range(4)]


def normal_equations(features: Tensor, targets: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Weighted means of the products of features with features and with targets, in float64."""
    root = (weights / weights.sum()).sqrt()[:, None]
    gram = features.new_zeros(features.shape[1], features.shape[1], dtype=torch.float64)
    moment = features.new_zeros(features.shape[1], targets.shape[1], dtype=torch.float64)
    for h, y, r in zip(features.split(4096), targets.split(4096), root.split(4096), strict=True):
        scaled = h * r
        gram += scaled.T @ scaled
        moment += scaled.T @ (y * r)
    gram.diagonal().mul_(1 + 2e-6)  # covers the rounding of the float32 products
    return gram, moment


class RidgePath:
    """The regression for every ridge, from one eigendecomposition."""

    def __init__(self, features: Tensor, targets: Tensor, weights: Tensor) -> None:
        gram, moment = normal_equations(features, targets, weights)
        values, self.vectors = torch.linalg.eigh(gram)
        self.values = values.clamp(min=0)[:, None]
        self.moment = self.vectors.T @ moment

    def rotated(self, ridge: Tensor) -> Tensor:
        """The head in the eigenbasis; ``ridge`` is a scalar or has one value per target."""
        return self.moment / (self.values + ridge)

    def explained(self) -> Tensor:
        """The variance of each target that the features can carry."""
        return (self.moment**2 / (self.values + SMALLEST)).sum(0)

    def affordable(self, ridge: Tensor, allowance: Tensor) -> Tensor:
        """Lower each target's ridge until it costs no more variance than its allowance."""
        for _ in range(24):
            gap = self.rotated(ridge.clamp(max=SMALLEST)) - self.rotated(ridge)
            ridge = torch.where((self.values * gap**2).sum(0) > allowance, ridge / 2, ridge)
        return ridge


@dataclass(frozen=True)
class Validation:
    score: float  # emphasised error on held-out cells; 1 for a head that predicts nothing
    ridge: Tensor  # per target, scaled for a fit to all cells
    head: Tensor  # from the last split's training cells


def validate(
    features: Tensor, targets: Tensor, emphasis: Tensor, weights: Tensor, splits: list[Fold]
) -> Validation:
    """Give targets 1, 2, 3-4, 5-8, ... each their own ridge: weak ones need more smoothing."""
    device, count = features.device, targets.shape[1]
    ridges = torch.logspace(-8, 2, 21, dtype=torch.float64, device=device)
    errors = targets.new_zeros(len(ridges), count)
    total = targets.new_zeros(())
    for train, held in splits:
        path = RidgePath(features[train], targets[train], weights[train])
        rotated = (features[held].double() @ path.vectors).float()
        for index, ridge in enumerate(ridges):
            missed = rotated @ path.rotated(ridge).float() - targets[held]
            errors[index] += weights[held] @ missed**2
        total += weights[held] @ targets[held] ** 2 @ emphasis
    group = torch.arange(1, count + 1, device=device).float().log2().ceil().long()
    grouped = (errors * emphasis) @ torch.nn.functional.one_hot(group).float()
    lowest, choice = grouped.min(0)
    share = len(splits[0][0]) / len(features)
    ridge, score = ridges[choice][group], float(lowest.sum() / total.clamp(min=1e-30))
    return Validation(score, ridge * share, (path.vectors @ path.rotated(ridge)).float())
