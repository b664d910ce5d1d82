"""Gaussian bumps where the trunk misses most.

Real fields have fronts and coasts. Local units resolve them in one solve, where the trunk would
need thousands of steps.
"""

from __future__ import annotations

import numpy as np
import torch
from scipy import spatial
from torch import Tensor

from ..networks import Parameters
from . import heads
from .regression import RESOLVED, Gain, Regression

TOTALS = (256, 1024)  # of bumps, tried in turn
# One more round where the sample is the whole grid. Elsewhere every cell would pay for evaluating
# it, and the sample could not place it well. It is taken on trust if the round before gained.
COMPLETE_TOTALS = (*TOTALS, 2048)
FEWEST = 16  # in a round, which must also add half as many again as there are
WORTH_WIDENING = Gain(0.002, 0.1)
OVERLAP, NEIGHBOURS = 0.8, 6  # a bump's radius, in mean distances to that many other centres


def _spacing(points: Tensor) -> Tensor:
    """Each point's mean distance to its nearest neighbours."""
    located = points.cpu().numpy()
    apart = spatial.KDTree(located).query(located, k=NEIGHBOURS + 1)[0][:, 1:].mean(1)
    return torch.as_tensor(apart).to(points).clamp(min=1e-4)


def widen(
    parameters: Parameters,
    problem: Regression,
    folds: list[heads.Fold],
    nyquist: Tensor,
    totals: tuple[int, ...],
    stream: torch.Generator,
) -> tuple[Parameters, Tensor, Tensor]:
    """Add bumps while held-out cells gain. Returns the parameters, their features and the ridge."""
    features = problem.features(parameters)
    best = problem.validate(features, folds)
    for total in totals:
        present = len(parameters.get("radii", ()))
        count = min(total, len(features) // 2) - present
        if count < max(FEWEST, present / 2) or best.score < RESOLVED:
            break
        missed = heads.tall_product(features, best.head) - problem.targets
        need = (missed**2 @ problem.emphasis * problem.weights).cpu() + 1e-30
        centres = problem.points[torch.multinomial(need, count, generator=stream).to(missed.device)]
        radii = (OVERLAP * _spacing(centres)).clamp(min=np.pi / float(nyquist.max()))
        wider = dict(parameters)
        for name, added in (("centres", centres), ("radii", radii)):
            wider[name] = torch.cat([parameters.get(name, added[:0]), added])
        wider_features = problem.features(wider)
        if total > TOTALS[-1]:  # validating would take as long as the solve that follows
            return wider, wider_features, best.ridge
        validation = problem.validate(wider_features, folds, problem.typical(best.ridge))
        if not WORTH_WIDENING.reached(best.score, validation.score):
            break
        parameters, features, best = wider, wider_features, validation
    return parameters, features, best.ridge
