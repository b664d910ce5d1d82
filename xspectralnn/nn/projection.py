"""The projection solver: train one trunk on a sample of cells and solve the rest in closed form."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from scipy import spatial
from torch import Tensor

from ..options import Network, Training
from . import calibration, detail, heads
from .descent import Context, Descent
from .devices import side_by_side
from .fitted import Networks
from .networks import Parameters, generator, new_trunk, trunk, wavevectors
from .sample import Sample, Whitened

PATTERNS = 128  # the most that are kept, unless the network asks for more components
TRAINED_TARGETS = 32  # the others have almost no emphasis in the loss
CHECK_EVERY, PATIENCE, MOST_STEPS = 20, 1, 100
BATCH = 1024
CERTAIN = 100.0  # a component's variance over the median one, from which it cannot be noise
RESOLVED = 1e-4  # a validation score at which the misfit is about 1%
BUMPS = (256, 1024, 2048)  # running totals; the last only where the sample is the whole grid
ENOUGH_HELD = 300
MISSED = 0.005
SEARCH = True
TRAINING_GAIN, BUMP_GAIN = (0.02, 0.3), (0.002, 0.1)


@dataclass(frozen=True, eq=False)
class Basis:
    networks: Networks  # orthonormal on the sample
    gains: np.ndarray  # from each pattern's projection to its score
    fine: detail.Candidates | None
    losses: list[float]


@dataclass(frozen=True, eq=False)
class Regression:
    """What the trunk is trained to predict: the leading temporal principal components."""

    points: Tensor
    targets: Tensor  # (cells, count)
    emphasis: Tensor  # (count,): each target's weight in the loss
    weights: Tensor
    activation: str

    def features(self, parameters: Parameters) -> Tensor:
        fixed = {name: p.detach() for name, p in parameters.items()}
        pieces = self.points.split(heads.RUN)
        return torch.cat(side_by_side(lambda at: trunk(fixed, self.activation, at), pieces))

    def restricted(self, cells: Tensor | slice, targets: int) -> Regression:
        emphasis, values = self.emphasis[:targets], self.targets[cells, :targets]
        return Regression(
            self.points[cells], values, emphasis, self.weights[cells], self.activation
        )

    def typical(self, ridge: Tensor) -> float:
        """One ridge for all targets: the geometric mean, by their shares of the loss."""
        influence = (self.emphasis * (self.weights @ self.targets**2)).double()
        return float((ridge.log() @ influence / influence.sum()).exp())

    def validate(
        self, features: Tensor, folds: list[heads.Fold], near: float | None = None
    ) -> heads.Validation:
        # Small grids need several folds to hold enough cells out.
        used = folds[: -(-ENOUGH_HELD // len(folds[0][1]))]
        return heads.validate(features, self.targets, self.emphasis, self.weights, used, near)

    def loss(self, parameters: Parameters, batch: Tensor, ridge: float) -> Tensor:
        """The error on a mini-batch under its best head.

        The head is at a minimum, so the gradient need not flow through the solve.
        """
        features = trunk(parameters, self.activation, self.points[batch])
        targets, weights = self.targets[batch] * self.emphasis.sqrt(), self.weights[batch]
        with torch.no_grad():
            gram, moment = heads.normal_equations(features, targets, weights)
            gram.diagonal().add_(ridge + 1e-6 * gram.trace())
            head = torch.cholesky_solve(moment, torch.linalg.cholesky_ex(gram).L).float()
        return weights @ ((features @ head - targets) ** 2).sum(1) / weights.sum()


def fit_patterns(sample: Sample, network: Network, training: Training, context: Context) -> Basis:
    """Smooth spatial patterns that carry the sample's signal."""
    assert network.activation
    values, weights, points = (
        torch.as_tensor(array, dtype=torch.float32, device=context.device)
        for array in (sample.values, sample.weights / sample.weights.sum(), sample.points)
    )
    lines = torch.as_tensor(sample.lines, dtype=torch.int64, device=context.device)
    nyquist = torch.as_tensor(sample.nyquist, dtype=torch.float32)
    stream = generator(context.seed)
    white = Whitened(values, torch.as_tensor(sample.follows, device=context.device), weights)
    targets = white.components(max(PATTERNS, network.components or 0))
    problem = Regression(points, targets, _emphasis(targets, weights), weights, network.activation)
    folds = heads.folds(lines, torch.randperm(len(points), generator=stream).to(context.device))

    found = _strong_wavevectors(problem, folds[0][0], nyquist, stream) if SEARCH else None
    descent = Descent(new_trunk(network, nyquist, stream, found), training.learning_rate, context)
    _train(descent, problem, folds[0], training)
    bumps = BUMPS[: 3 if sample.complete else 2] if network.architecture == "fourier" else ()
    parameters, features, ridge = _widen(descent.best, problem, folds, nyquist, bumps, stream)

    # On a coarse grid, held-out lines are hard to predict, which says little about the fit to
    # the cells themselves. A component far above the noise is measured well at each of them.
    variance = weights @ problem.targets**2
    noise = variance[len(variance) // 2]
    allowance = torch.where(variance > CERTAIN * noise, noise, torch.inf)
    every, near = torch.arange(len(points), device=points.device), problem.typical(ridge)
    path = heads.RidgePath(*heads.normal_equations(features, targets, weights, every), near)
    missed = (variance - path.explained() - allowance).clamp(min=0).sum()
    if bumps and sample.complete and len(points) <= BUMPS[-1] and missed > MISSED:
        parameters = {**parameters, "centres": points, "radii": 0.8 * _spacing(points, 1)}
        features = problem.features(parameters)
        path = heads.RidgePath(*heads.normal_equations(features, targets, weights, every), near)
    rotated = path.rotated(path.affordable(ridge, allowance))
    _, strength, mixing = torch.linalg.svd(rotated * path.values.sqrt(), full_matrices=False)
    keep = int((strength > 1e-4 * strength[0]).sum())
    head = (path.vectors @ (rotated @ mixing[:keep].T / strength[:keep])).float()
    head, patterns = _orthonormalise(head, features, weights)
    smoothed = strength[: head.shape[1]] ** 2

    share = calibration.threshold_share(values, patterns, weights, points, sample.steps)
    scores = white.times(patterns * weights.sqrt()[:, None])
    gains = calibration.gains(white.data, scores, patterns, weights, lines, smoothed, share)
    # Patterns that were shrunk away would only slow the second pass down.
    useful = (gains > calibration.LOWEST_GAIN) | (np.arange(len(gains)) < 16)
    kept, gains = torch.as_tensor(useful, device=head.device), gains[useful]
    parameters["head"], fine = head[:, kept], None
    if network.components is None:  # a set number of components is the paper's model, and no more
        fine = detail.find_candidates(
            white, scores[:, kept], patterns[:, kept], gains, weights, lines
        )
    return Basis(Networks.from_tensors(network, parameters), gains, fine, descent.losses)


def _emphasis(targets: Tensor, weights: Tensor) -> Tensor:
    """Each target's weight in the loss."""
    variance = (weights @ targets**2).clamp(min=1e-20)
    # The paper's loss is quartic, so it weighs a component by its variance once more than least
    # squares does. Components in the bulk of the spectrum are mostly noise.
    above_noise = (1 - variance[len(variance) // 2] / variance).clamp(min=0) ** 2
    emphasis = above_noise * variance / variance[0] + 1e-6
    return emphasis / (emphasis @ variance)


def _strong_wavevectors(
    problem: Regression, cells: Tensor, nyquist: Tensor, stream: torch.Generator
) -> Tensor:
    """The 8 plane waves, of 1024 tried, that the leading targets resemble most."""
    vectors, lengths = wavevectors(1024, 2.0, nyquist, stream)
    cells = cells[:4096]
    angle = problem.points[cells] @ vectors.to(cells.device)
    leading = (problem.targets[cells] * problem.emphasis.sqrt())[:, :16]
    leading = leading * problem.weights[cells, None]
    power = ((angle.sin().T @ leading) ** 2 + (angle.cos().T @ leading) ** 2).sum(1)
    return vectors[:, (power.cpu() * lengths).topk(8).indices]


def _progress(before: float, after: float, gain: tuple[float, float]) -> bool:
    return before > RESOLVED and before - after > min(gain[0], gain[1] * before)


def _train(descent: Descent, problem: Regression, fold: heads.Fold, training: Training) -> None:
    cells, held = fold
    problem = problem.restricted(slice(None), TRAINED_TARGETS)
    some = cells[:4096], held[:2048]
    check = problem.restricted(torch.cat(some), TRAINED_TARGETS)
    split = torch.arange(len(check.points), device=cells.device).split([len(s) for s in some])
    while True:
        validation = check.validate(check.features(descent.parameters), [(split[0], split[1])])
        if len(descent.scores) <= -(-descent.steps // CHECK_EVERY):  # unless just resumed
            descent.offer(validation.score)
            descent.save()
        earlier, recent = descent.scores[:-PATIENCE], descent.scores[-PATIENCE:]
        stalled = bool(earlier) and not _progress(min(earlier), min(recent), TRAINING_GAIN)
        remaining = (training.steps or MOST_STEPS) - descent.steps
        if remaining <= 0 or (stalled and training.steps is None):
            return
        ridge = float(np.clip(problem.typical(validation.ridge), 1e-5, 1e-2))
        for _ in range(min(CHECK_EVERY, remaining)):
            order = torch.randperm(
                len(cells), generator=generator(descent.context.seed, 1, descent.steps)
            )
            batch = cells[order[: training.batch_size or BATCH].to(cells.device)]
            loss = problem.loss(descent.parameters, batch, ridge)
            loss.backward()
            descent.record(loss.item())
            descent.update()


def _widen(
    parameters: Parameters,
    problem: Regression,
    folds: list[heads.Fold],
    nyquist: Tensor,
    bumps: tuple[int, ...],
    stream: torch.Generator,
) -> tuple[Parameters, Tensor, Tensor]:
    """Add Gaussian bumps where the trunk misses most, while held-out cells gain from them.

    Real fields have fronts and coasts. Local units resolve them in one solve, where the trunk
    would need thousands of steps. Returns the parameters, their features and the ridge.
    """
    features = problem.features(parameters)
    best = problem.validate(features, folds)
    for total in bumps:
        count = min(total, len(features) // 2) - len(parameters.get("radii", ()))
        if count < max(16, len(parameters.get("radii", ())) / 2) or best.score < RESOLVED:
            break
        missed = features @ best.head - problem.targets
        need = (missed**2 @ problem.emphasis * problem.weights).cpu() + 1e-30
        centres = problem.points[torch.multinomial(need, count, generator=stream).to(missed.device)]
        radii = (0.8 * _spacing(centres, 6)).clamp(min=np.pi / float(nyquist.max()))
        wider = dict(parameters)
        for name, added in (("centres", centres), ("radii", radii)):
            wider[name] = torch.cat([parameters.get(name, added[:0]), added])
        wider_features = problem.features(wider)
        validation = problem.validate(wider_features, folds, problem.typical(best.ridge))
        if not _progress(best.score, validation.score, BUMP_GAIN):
            break
        parameters, features, best = wider, wider_features, validation
    return parameters, features, best.ridge


def _spacing(points: Tensor, neighbours: int) -> Tensor:
    """Each point's mean distance to its nearest neighbours."""
    located = points.cpu().numpy()
    apart = spatial.KDTree(located).query(located, k=neighbours + 1)[0][:, 1:].mean(1)
    return torch.as_tensor(apart).to(points).clamp(min=1e-4)


def _orthonormalise(head: Tensor, features: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Gram-Schmidt in the given order, up to the first pattern that rounding has spoilt."""
    patterns = torch.cat(side_by_side(lambda part: part @ head, features.split(heads.RUN)))
    scaled = (patterns * weights.sqrt()[:, None]).double()
    lower, failed = torch.linalg.cholesky_ex(scaled.T @ scaled)
    sound = lower.diagonal()[: int(failed) - 1 if failed else None] > 0.3
    keep = max(int(sound.cumprod(0).sum()), 1)
    mixing = torch.linalg.inv(lower[:keep, :keep].T)
    return (head[:, :keep].double() @ mixing).float(), patterns[:, :keep] @ mixing.float()
