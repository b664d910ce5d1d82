"""The linear head: ridge regression, with the ridge chosen on held-out grid lines."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ...arrays import beside
from ..devices import side_by_side
from .features import RUN, Features, runs_of

SMALLEST = 1e-8  # the ridge that counts as none
RIDGES = (-8, 2, 21)  # the first and last power of ten that are tried, and how many ridges
ROUNDING = 2e-6  # of float32 products, relative; added to the diagonal
MOST_PARTS = 4  # of a Gram matrix, each of its size, that are multiplied side by side
FOLDS = 4
FEWEST_HELD = 64  # cells over all folds, or a 32nd of a smaller grid
Fold = tuple[np.ndarray, np.ndarray]  # cells to train on, cells to validate on


def folds(lines: np.ndarray, order: np.ndarray) -> list[Fold]:
    """Up to four splits that share no grid line between training and validation.

    Noise that runs along scan lines or slices then earns nothing. ``lines`` is ``(cells, axes)``
    and ``order`` a random permutation of the cells.
    """
    found = []
    for residue in (2, 0, 3, 1):
        held = lines[order] % FOLDS == residue
        train, validate = order[~held.any(1)], order[held.all(1)]
        if lines.shape[1] and len(train) >= 4 and len(validate):
            found.append((train, validate))
    if found and sum(len(validate) for _, validate in found) >= min(len(order) // 32, FEWEST_HELD):
        return found
    quarter = np.arange(len(order)) % FOLDS
    return [(order[quarter != k], order[quarter == k]) for k in range(FOLDS)]


def tall_product(left: Tensor, right: Tensor) -> Tensor:
    if not left.is_cpu:
        return left @ right
    return torch.cat(side_by_side(lambda rows: rows @ right, left.split(RUN // 4)))


def row_gram(matrix: Tensor) -> Tensor:
    """``matrix @ matrix.T``. On the CPU NumPy takes it, which multiplies only one triangle."""
    if matrix.device.type != "cpu":
        return matrix @ matrix.T
    parts = matrix.tensor_split(min(-(-matrix.shape[1] // RUN), MOST_PARTS), 1)
    first, *rest = side_by_side(_with_itself, parts)
    for gram in rest:
        first += gram
    return first


@np.errstate(all="ignore")  # training reports a divergence itself
def _with_itself(matrix: Tensor) -> Tensor:
    values = matrix.numpy()
    return torch.from_numpy(values @ values.T)


def normal_equations(
    features: Features, targets: Tensor, weights: Tensor, cells: np.ndarray
) -> tuple[Tensor, Tensor]:
    """Weighted means of the products of features with features and with targets, in float64."""
    root, size = (weights / weights[beside(weights, cells)].sum()).sqrt()[:, None], features.width

    def products(run: np.ndarray) -> tuple[Tensor, Tensor, Tensor]:
        (active, scaled), own = features.at(run), beside(weights, run)
        scaled *= root[own]
        squares = row_gram(scaled.T.to(features.precision)).double()
        return active, squares, scaled.T @ (targets[own] * root[own])

    gram = targets.new_zeros(size, size, dtype=torch.float64)
    moment = targets.new_zeros(size, targets.shape[1], dtype=torch.float64)
    runs = runs_of(np.sort(cells))
    for active, squares, mixed in (side_by_side if gram.is_cpu else map)(products, runs):
        if len(active) == size:
            gram += squares
        else:  # no index comes twice, so the sum has one order on any device
            gram.view(-1).index_add_(0, (active[:, None] * size + active).ravel(), squares.ravel())
        moment[active] += mixed
    gram.diagonal().mul_(1 + ROUNDING)
    return gram, moment


class RidgePath:
    """The regression for every ridge, from one eigendecomposition.

    With many more features than targets, only the subspace that holds the solutions is
    decomposed: that of a few inverse iterations at a ridge ``near`` the ones that matter.
    """

    ITERATIONS = 3
    HALVINGS = 24  # take any ridge that is tried down to almost none

    def __init__(self, gram: Tensor, moment: Tensor, near: float | None = None) -> None:
        if near is None or len(gram) <= 1.5 * self.ITERATIONS * moment.shape[1]:
            values, self.vectors = torch.linalg.eigh(gram)
        else:
            basis = self._subspace(gram, moment, near)
            values, vectors = torch.linalg.eigh(basis.T @ tall_product(gram, basis))
            self.vectors = basis @ vectors
        self.values = values.clamp(min=0)[:, None]
        self.moment = self.vectors.T @ moment

    def _subspace(self, gram: Tensor, moment: Tensor, ridge: float) -> Tensor:
        """It need only lie near the solutions, so float32 serves wherever it can factorise."""
        for dtype in (torch.float32, torch.float64):
            shifted = gram.to(dtype, copy=True)
            shifted.diagonal().mul_(1 + ROUNDING).add_((SMALLEST * gram.trace()).clamp(min=ridge))
            lower, failed = torch.linalg.cholesky_ex(shifted)
            del shifted
            if not failed:
                break

        def iterated(block: Tensor) -> Tensor:
            blocks = []
            for _ in range(self.ITERATIONS):
                half = torch.linalg.solve_triangular(lower, block, upper=False)
                block = torch.linalg.solve_triangular(lower.T, half, upper=True)
                blocks.append(block := torch.nn.functional.normalize(block, dim=0))
            return torch.cat(blocks, 1)

        halves = moment.to(dtype).tensor_split(2, 1)
        spanning = torch.cat(side_by_side(iterated, halves, gram.device), 1)
        return torch.linalg.qr(spanning).Q.double()

    def rotated(self, ridge: Tensor) -> Tensor:
        """The head in the eigenbasis; ``ridge`` is a scalar or has one value per target."""
        return self.moment / (self.values + ridge)

    def affordable(self, ridge: Tensor, allowance: Tensor) -> Tensor:
        """Lower each target's ridge until it costs no more variance than its allowance."""
        for _ in range(self.HALVINGS):
            gap = self.rotated(ridge.clamp(max=SMALLEST)) - self.rotated(ridge)
            ridge = torch.where((self.values * gap**2).sum(0) > allowance, ridge / 2, ridge)
        return ridge


@dataclass(frozen=True)
class Validation:
    score: float  # emphasised error on held-out cells; 1 for a head that predicts nothing
    ridge: Tensor  # per target, scaled for a fit to all cells
    head: Tensor  # from the last split's training cells


def validate(
    features: Features,
    targets: Tensor,
    emphasis: Tensor,
    weights: Tensor,
    splits: list[Fold],
    near: float | None = None,
) -> Validation:
    """Give targets 1, 2, 3-4, 5-8, ... each their own ridge: weak ones need more smoothing."""
    device, count = targets.device, targets.shape[1]
    ridges = torch.logspace(*RIDGES, dtype=torch.float64, device=device)

    def held_out(split: Fold) -> tuple[RidgePath, Tensor, Tensor]:
        path = RidgePath(*normal_equations(features, targets, weights, split[0]), near)
        held = beside(targets, cells := np.sort(split[1]))
        root = weights[held, None].sqrt()
        rotated = features.times(path.vectors.to(features.precision), cells).float() * root
        wanted = targets[held] * root
        heads = (path.moment / (path.values + ridges[:, None, None])).float()
        errors = side_by_side(lambda h: (rotated @ h).sub_(wanted).square_().sum(0), heads, device)
        return path, torch.stack(errors), wanted.square().sum(0) @ emphasis

    paths, errors, totals = zip(*side_by_side(held_out, splits, device), strict=True)
    group = torch.arange(1, count + 1, device=device).float().log2().ceil().long()
    groups = torch.arange((count - 1).bit_length() + 1, device=device)
    grouped = (sum(errors) * emphasis) @ (group[:, None] == groups).float()
    lowest, choice = grouped.min(0)
    share, last = len(splits[0][0]) / len(features), paths[-1]
    ridge, score = (
        ridges[choice][group],
        float(lowest.sum() / torch.stack(totals).sum().clamp(min=1e-30)),
    )
    return Validation(score, ridge * share, (last.vectors @ last.rotated(ridge)).float())
