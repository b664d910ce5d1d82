"""What a solver needs of a field, and what it returns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..passes.field import Field
from ..patterns import NetworkPatterns


@dataclass(frozen=True, eq=False)
class Solution:
    patterns: list[NetworkPatterns]
    xi: np.ndarray
    inner_products: np.ndarray  # B: (members, slots, K)
    gram: np.ndarray
    losses: list[float]


def too_few_cells(field: Field) -> bool:
    """A line can be learnt from 16 cells, a surface from 48 and a volume from 144."""
    return field.size < 16 * 3 ** (min(max(len(field.grid.placement.names), 1), 3) - 1)
