"""The projection solver: train one trunk on a sample of cells and solve the rest in closed form."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ...arrays import beside, fetch, tensor
from ...options import Network, Training
from ..descent import Context, Descent
from ..fitted import Networks
from ..networks import Parameters, generator, new_trunk
from . import bumps, calibration, detail, heads
from .features import Features
from .regression import Regression, emphasis_of, noise_level
from .sample import Sample, Whitened
from .trunk_training import strong_wavevectors, train

MOST_PATTERNS = 128  # unless the network asks for more components
FEWEST_PATTERNS = 16  # are kept however weak, so that as many modes are defined
LARGE_GRID = 2**17  # cells, from which the patterns' products take most of a fit's time
CERTAIN = 100.0  # a component's variance over the noise level, from which it cannot be noise
# Below this validation score, rounding in float32 would outweigh the ridge and pass for patterns.
CLEAN = 0.01
WEAKEST = 1e-4  # a pattern's amplitude over the first one's, below which float32 loses it
SPOILT = 0.3  # a pattern's norm beside the earlier ones, which is 1 but for rounding


@dataclass(frozen=True, eq=False)
class Basis:
    networks: Networks  # orthonormal on the sample
    gains: np.ndarray  # from each pattern's projection to its score
    fine: detail.Candidates | None
    losses: list[float]


@dataclass(frozen=True, eq=False)
class _Smooth:
    """The networks before anything is shrunk."""

    parameters: Parameters  # with the head
    patterns: Tensor  # (cells, count), orthonormal
    variances: Tensor  # (count,): of each pattern in the ridge regression
    losses: list[float]


def fit_patterns(sample: Sample, network: Network, training: Training, context: Context) -> Basis:
    """Smooth spatial patterns that carry the sample's signal, and the detail that they miss."""
    values, weights, points = (
        tensor(array, context.device, np.float32)
        for array in (sample.values, sample.weights / sample.weights.sum(), sample.points)
    )
    lines, white = sample.lines, Whitened(values, sample.follows, weights)

    # Learn patterns that predict the leading components on held-out cells.
    assert network.activation
    targets = white.components(max(MOST_PATTERNS, network.components or 0))
    problem = Regression(
        points, targets, emphasis_of(weights @ targets**2), weights, network.activation
    )
    smooth = _learn(problem, sample, network, training, context)
    patterns = smooth.patterns

    # Decide how much of each pattern is signal.
    share = calibration.threshold_share(values, patterns, weights, sample.points, sample.steps)
    scores = white.times(patterns * weights.sqrt()[:, None])
    gains = calibration.gains(white.data, scores, patterns, weights, lines, smooth.variances, share)
    # Patterns that were shrunk away would only slow the second pass down.
    useful = gains > calibration.LOWEST_GAIN
    if sample.grid_cells >= LARGE_GRID and network.components is None:
        useful &= calibration.noticeable(scores)
    useful[:FEWEST_PATTERNS] = True
    kept, gains, fine = beside(patterns, np.flatnonzero(useful)), gains[useful], None
    if network.components is None:  # a set number of components is the paper's model, and no more
        longest = max(sample.grid_cells, sample.steps)
        fine = detail.find_candidates(
            white, scores[:, kept], patterns[:, kept], gains, weights, lines, longest
        )
    if fine is not None:
        gains = gains + fine.restored * (1 - gains)
    parameters = {**smooth.parameters, "head": smooth.parameters["head"][:, kept]}
    return Basis(Networks.from_tensors(network, parameters), gains, fine, smooth.losses)


def _learn(
    problem: Regression,
    sample: Sample,
    network: Network,
    training: Training,
    context: Context,
) -> _Smooth:
    """Train the trunk, widen it by bumps, and solve the head on all cells."""
    nyquist, stream = torch.as_tensor(sample.nyquist, dtype=torch.float32), generator(context.seed)
    folds = heads.folds(sample.lines, torch.randperm(len(sample.lines), generator=stream).numpy())
    waves = strong_wavevectors(problem, folds[0][0], nyquist, stream)
    descent = Descent(new_trunk(network, nyquist, stream, waves), training.learning_rate, context)
    train(descent, problem, folds[0], training)
    totals: tuple[int, ...] = bumps.COMPLETE_TOTALS if sample.complete else bumps.TOTALS
    totals = totals if network.architecture == "fourier" else ()
    parameters, features = dict(descent.best), problem.features(descent.best)
    if min(descent.scores) > CLEAN:
        features = replace(features, precision=torch.float32)
    features, ridge = bumps.widen(features, problem, folds, nyquist, totals, stream)
    if len(features.radii):
        parameters |= {
            name: tensor(getattr(features, name), "cpu") for name in ("centres", "radii")
        }

    path = problem.path(features, problem.typical(ridge))
    head, variances = _principal_head(path, path.affordable(ridge, _allowance(problem)))
    head, patterns = _orthonormalise(head, features, problem.weights)
    return _Smooth(
        {**parameters, "head": head}, patterns, variances[: head.shape[1]], descent.losses
    )


def _allowance(problem: Regression) -> Tensor:
    """The variance that smoothing may take from each target.

    On a coarse grid, held-out lines are hard to predict, which says little about the fit to the
    cells themselves. A component far above the noise is measured well at each of them.
    """
    noise = noise_level(problem.variances)
    return torch.where(problem.variances > CERTAIN * noise, noise, torch.inf)


def _principal_head(path: heads.RidgePath, ridge: Tensor) -> tuple[Tensor, Tensor]:
    """The head that gives the principal patterns of the smoothed targets, and their variances."""
    rotated = path.rotated(ridge)
    _, strength, mixing = torch.linalg.svd(rotated * path.values.sqrt(), full_matrices=False)
    keep = int((strength > WEAKEST * strength[0]).sum())
    return (path.vectors @ (rotated @ mixing[:keep].T / strength[:keep])).float(), strength**2


def _orthonormalise(head: Tensor, features: Features, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Gram-Schmidt in the given order, up to the first pattern that rounding has spoilt."""
    patterns = features.times(head)
    lower, failed = torch.linalg.cholesky_ex(heads.row_gram((patterns.T * weights.sqrt()).double()))
    sound = lower.diagonal()[: int(failed) - 1 if failed else None] > SPOILT
    keep = max(int(fetch(sound).cumprod().sum()), 1)
    mixing = torch.linalg.inv_ex(lower[:keep, :keep].T).inverse
    return (head[:, :keep].double() @ mixing).float(), patterns[:, :keep] @ mixing.float()
