"""The search for what red noise does not explain: lines first, then resonances.

Each is tested against a background that was fitted without it and without the others, so a
strong cycle neither hides a weak one nor lifts the background.
"""

from __future__ import annotations

import numpy as np

from ..background import RED
from ..periodogram import Bins
from .humps import Background, Hump, listed_humps
from .line_search import FoundLine, drop_failing, find_lines, judge_lines
from .residual import Residual
from .resonance_search import find_resonances
from .widening import widen_clusters

FEWEST_STEPS = 16  # fewer leave no room for a peak and a background


def search(
    bins: Bins, series: np.ndarray, level: float
) -> tuple[list[FoundLine], list[Hump], Background]:
    """All whose p-value, after the search, is at most ``1 - level``."""
    residual, allowed = Residual.of(bins, series), 1 - level
    if bins.present.sum(1).max() < FEWEST_STEPS:
        return [], *listed_humps(residual, [], [], (RED,))
    narrow = widen_clusters(residual, find_lines(residual, allowed))
    fits, resonances = find_resonances(residual, narrow, allowed)
    lines = judge_lines(residual, fits)
    if drop_failing(residual, lines, allowed):  # they were the chance summits of resonances
        fits, resonances = find_resonances(residual, narrow, allowed)
        lines = [line for line in lines if line.p_value <= allowed]
    # The total power and the leading component speak for the field; a weak component does not.
    families = dict.fromkeys(family for fit in fits[:2] for family in fit.families)
    return lines, *listed_humps(residual, resonances, lines, tuple(families))
