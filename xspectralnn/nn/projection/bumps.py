"""Gaussian bumps where the trunk misses most.

Real fields have fronts and coasts. Local units resolve them in one solve, where the trunk would
need thousands of steps.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch
from scipy import spatial
from torch import Tensor

from ...arrays import fetch
from . import heads
from .features import Features
from .regression import RESOLVED, Gain, Regression

TOTALS = (256, 1024)  # of bumps, tried in turn
# One more round where the sample is the whole grid. Elsewhere every cell would pay for evaluating
# it, and the sample could not place it well. It is taken on trust if the round before gained.
COMPLETE_TOTALS = (*TOTALS, 2048)
FEWEST = 16  # in a round, which must also add half as many again as there are
WORTH_WIDENING = Gain(0.002, 0.1)
OVERLAP, NEIGHBOURS = 0.8, 6  # a bump's radius, in mean distances to that many other centres


def _radii(centres: np.ndarray, nyquist: Tensor) -> np.ndarray:
    apart = spatial.KDTree(centres).query(centres, k=NEIGHBOURS + 1)[0][:, 1:].mean(1)
    return (OVERLAP * apart.clip(1e-4)).clip(np.pi / float(nyquist.max())).astype(np.float32)


def widen(
    features: Features,
    problem: Regression,
    folds: list[heads.Fold],
    nyquist: Tensor,
    totals: tuple[int, ...],
    stream: torch.Generator,
) -> tuple[Features, Tensor]:
    """Add bumps while held-out cells gain. Returns the features and their ridge."""
    best, points = problem.validate(features, folds), fetch(problem.points)
    for total in totals:
        present = len(features.radii)
        count = min(total, len(features) // 2) - present
        if count < max(FEWEST, present / 2) or best.score < RESOLVED:
            break
        missed = features.times(best.head).sub_(problem.targets).square_()
        need = (missed @ problem.emphasis * problem.weights).cpu() + 1e-30
        added = points[torch.multinomial(need, count, generator=stream).numpy()]
        centres = np.vstack([features.centres, added]) if present else added
        radii = np.append(features.radii, _radii(added, nyquist)).astype(np.float32)
        wider = replace(features, points=points, centres=centres, radii=radii)
        if total > TOTALS[-1]:  # validating would take as long as the solve that follows
            return wider, best.ridge
        validation = problem.validate(wider, folds, problem.typical(best.ridge))
        if not WORTH_WIDENING.reached(best.score, validation.score):
            break
        features, best = wider, validation
    return features, best.ridge
