"""Leaving out variables that turn out to hold nothing to fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...inputs.time.resampled import FEWEST_STEPS
from ...inputs.values.fill_values import NothingToFit
from ...messages import warn
from .survey import Survey


def usable_surveys(
    names: Sequence[str], scan: Callable[[int], Survey], named: bool
) -> dict[int, Survey]:
    """The surveys that ``scan`` makes of the variables to fit, by their positions in ``names``.

    Variables that are empty or constant are left out with a warning, unless they were ``named``
    or no other remains. Then they are refused, here or when they are scaled.
    """
    surveys, refusals = {}, {}
    for number in range(len(names)):
        try:
            surveys[number] = scan(number)
        except NothingToFit as error:
            if named:
                raise
            refusals[number] = error
    if not surveys:
        raise refusals[0]
    reasons = {number: error.reason for number, error in refusals.items()} | _too_little(surveys)
    if named or len(reasons) == len(names):
        reasons = {}
    for number, reason in sorted(reasons.items()):
        warn(f"{names[number]!r} {reason}, and is left out of the fit.")
    return {number: found for number, found in surveys.items() if number not in reasons}


def _too_little(surveys: dict[int, Survey]) -> dict[int, str]:
    """Why each variable that has values still cannot be fitted."""
    varying = {n: found for n, found in surveys.items() if found.statistics["residual"].any()}
    reasons = {n: "is constant, apart from what is removed" for n in surveys if n not in varying}
    steps = np.any([found.seen for found in varying.values()], 0).sum()
    for number, found in varying.items():
        if found.count.max() < fewest_values(found, steps):
            reasons[number] = "has too few values in every cell"
    return reasons


def fewest_values(found: Survey, steps: int) -> float:
    """A cell needs what a record needs, beside one value for each term that is removed."""
    cycle, trend = found.statistics["cycle"], found.statistics["trend"]
    return min(steps / 2, cycle.shape[1] * (max(len(cycle), 1) + len(trend)) + FEWEST_STEPS)
