"""From candidates found on a sample of cells to detail on the whole grid, with its series."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..execution.source import strips
from ..model import least_squares
from ..patterns import Detail, Patterns


@dataclass(frozen=True, eq=False)
class Measured:
    """What the second pass brought for the candidates."""

    fields: np.ndarray  # (count, cells): the data, summed with each candidate's course
    products: np.ndarray  # (count, K): the same sums of the inner products with the networks
    readings: np.ndarray  # (members, slots, count): inner products with the candidates' gauges


def sharpen(
    measured: Measured,
    networks: Patterns,
    gram: np.ndarray,
    weights: np.ndarray,
    sampled: np.ndarray,
    gauges: np.ndarray,
) -> tuple[Detail, np.ndarray]:
    """The part of the fields that the networks miss, made orthonormal, and its series."""
    fields, smooth = measured.fields, least_squares(measured.products, gram)
    for cells in strips(len(weights), networks.count, 4096):
        fields[:, cells] -= smooth @ networks.take(cells)
    fields = np.linalg.solve(np.linalg.cholesky(fields * weights @ fields.T), fields)
    # Scaled so that each gauge reads 1 on its own pattern and 0 on the others.
    calibration = np.linalg.inv(fields[:, sampled] * weights[sampled] @ gauges.T)
    detail = Detail(fields.astype(np.float32), sampled, (calibration.T @ gauges).astype(np.float32))
    return detail, measured.readings @ calibration


def shrunk(
    smooth: np.ndarray, gains: np.ndarray, fine: np.ndarray, reliability: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The scores of the networks and of the detail, from the data's coefficients on them.

    ``gains`` take a rough mode's share of a smooth pattern for noise. What moves with the detail
    is not, so it is spared.
    """
    own, other = (series.reshape(-1, series.shape[2]) for series in (fine, smooth))
    shared = fine * reliability @ np.linalg.lstsq(own.T @ own, own.T @ other)[0]
    return gains * (smooth - shared) + shared, fine * reliability
