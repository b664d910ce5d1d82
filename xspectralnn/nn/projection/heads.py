"""The linear head: ridge regression, with the ridge chosen on held-out grid lines."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..devices import side_by_side

SMALLEST = 1e-8  # the ridge that counts as none
RIDGES = (-8, 2, 21)  # the first and last power of ten that are tried, and how many ridges
ROUNDING = 2e-6  # of float32 products, relative; added to the diagonal
NEGLIGIBLE = 1e-7  # a bump this low on a run of cells is left out of their products
RUN = 1024  # cells; neighbours on the grid, so that most bumps miss them
MOST_PARTS = 4  # of a Gram matrix, each of its size, that are multiplied side by side
FOLDS = 4
FEWEST_HELD = 64  # cells over all folds, or a 32nd of a smaller grid
Fold = tuple[Tensor, Tensor]  # cells to train on, cells to validate on


def folds(lines: Tensor, order: Tensor) -> list[Fold]:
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
    quarter = torch.arange(len(order), device=order.device) % FOLDS
    return [(order[quarter != k], order[quarter == k]) for k in range(FOLDS)]


def tall_product(left: Tensor, right: Tensor) -> Tensor:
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
    features: Tensor, targets: Tensor, weights: Tensor, cells: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Weighted means of the products of features with features and with targets, in float64."""
    if cells is None:  # a mini-batch
        root = (weights / weights.sum()).sqrt()[:, None]
        scaled = features * root
        gram, moment = (scaled.T @ scaled).double(), (scaled.T @ (targets * root)).double()
    else:
        gram, moment = _sums_over_runs(features, targets, weights, cells.sort().values)
    gram.diagonal().mul_(1 + ROUNDING)
    return gram, moment


def _sums_over_runs(
    features: Tensor, targets: Tensor, weights: Tensor, cells: Tensor
) -> tuple[Tensor, Tensor]:
    root, size = (weights / weights[cells].sum()).sqrt()[:, None], features.shape[1]

    def products(run: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        values = features[run]
        active = (torch.maximum(values.amax(0), -values.amin(0)) > NEGLIGIBLE).nonzero()[:, 0]
        scaled = (values if len(active) == size else values[:, active]).mul_(root[run])
        # In float32 its rounding would outweigh a clean field's ridge, and pass for patterns.
        return active, row_gram(scaled.T.double()), scaled.T @ (targets[run] * root[run])

    gram = features.new_zeros(size, size, dtype=torch.float64)
    moment = features.new_zeros(size, targets.shape[1], dtype=torch.float64)
    for active, squares, mixed in side_by_side(products, cells.split(RUN)):
        gram.view(-1).index_add_(0, (active[:, None] * size + active).ravel(), squares.ravel())
        moment.index_add_(0, active, mixed.double())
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
            shifted.diagonal().mul_(1 + ROUNDING).add_(max(ridge, SMALLEST * float(gram.trace())))
            lower, failed = torch.linalg.cholesky_ex(shifted)
            if not failed:
                break

        def iterated(block: Tensor) -> Tensor:
            blocks = []
            for _ in range(self.ITERATIONS):
                half = torch.linalg.solve_triangular(lower, block, upper=False)
                block = torch.linalg.solve_triangular(lower.T, half, upper=True)
                blocks.append(block := torch.nn.functional.normalize(block, dim=0))
            return torch.cat(blocks, 1)

        spanning = torch.cat(side_by_side(iterated, moment.to(dtype).tensor_split(2, 1)), 1)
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
    features: Tensor,
    targets: Tensor,
    emphasis: Tensor,
    weights: Tensor,
    splits: list[Fold],
    near: float | None = None,
) -> Validation:
    """Give targets 1, 2, 3-4, 5-8, ... each their own ridge: weak ones need more smoothing."""
    device, count = features.device, targets.shape[1]
    ridges = torch.logspace(*RIDGES, dtype=torch.float64, device=device)

    def held_out(split: Fold) -> tuple[RidgePath, Tensor]:
        train, held = split
        path = RidgePath(*normal_equations(features, targets, weights, train), near)
        root = weights[held, None].sqrt()
        rotated = tall_product((features[held] * root).double(), path.vectors)
        wanted = targets[held] * root
        heads = (path.moment / (path.values + ridges[:, None, None])).float()
        return path, (rotated.float() @ heads).sub_(wanted).square_().sum(1)

    paths, errors = zip(*side_by_side(held_out, splits), strict=True)
    total = sum(weights[held] @ targets[held] ** 2 @ emphasis for _, held in splits)
    group = torch.arange(1, count + 1, device=device).float().log2().ceil().long()
    grouped = (sum(errors) * emphasis) @ torch.nn.functional.one_hot(group).float()
    lowest, choice = grouped.min(0)
    share, last = len(splits[0][0]) / len(features), paths[-1]
    ridge, score = ridges[choice][group], float(lowest.sum()) / max(float(total), 1e-30)
    return Validation(score, ridge * share, (last.vectors @ last.rotated(ridge)).float())
