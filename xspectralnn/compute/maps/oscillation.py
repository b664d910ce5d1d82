"""A band's mode as an index through time, and as the patterns that go with that index."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import fft

from ...model import Model
from ...passes.field import Field
from ...spectral.bands import BandFilter
from ...spectral.gaps.ends import NOISE
from ...spectral.weights import OntoIndex
from ...spectral.windows import taper
from .from_data import CellSums, data_map
from .references import Index, Quantity, Region

NOTHING = 1e-12  # of the leading mode's variance: a weaker mode is rounding error


@dataclass(frozen=True, eq=False)
class Oscillation:
    turn: complex  # the factor on the index that gives its angle an origin
    patterns: list[np.ndarray]  # for each variable, over its space and in its unit
    variance_ratio: float


def band_mode(series: np.ndarray, band: BandFilter, mode: int = 1) -> np.ndarray:
    """The mix of the columns that gives a mode's amplitude: its real and its imaginary part."""
    variances, modes = band.eigenpairs(series, mode)
    if not variances[-1] > NOTHING * variances[0]:
        found = int((variances > NOTHING * variances[0]).sum())
        raise ValueError(f"mode={mode} has no variance in this band; pass at most {found}.")
    return np.stack([modes[-1].real, -modes[-1].imag], 1).astype(series.dtype)


def band_index(series: np.ndarray, band: BandFilter) -> np.ndarray:
    """The analytic signal of the leading mode's amplitude, with a mean square modulus of 1."""
    index = band.analytic(series @ band_mode(series, band) @ [1, 1j])
    return index / np.sqrt((abs(index) ** 2).sum() / band.present.sum())


def index_like(
    fitted: np.ndarray, band: BandFilter, other: np.ndarray, present: np.ndarray
) -> np.ndarray:
    """The analytic signal of another record's amplitude ``(members, slots)`` of a fitted mode.

    A short record says little of what lies beyond its ends, so the fitted spectrum continues it.
    """
    steps, longest = other.shape[1], fitted.shape[1]
    if steps >= longest / 2:
        means = other.sum(1, keepdims=True) / present.sum(1, keepdims=True).clip(1)
        return BandFilter(band.angles, present).analytic(other - means * present)
    covariances = fft.ifft(np.square(abs(fft.fft(fitted, band.size))).sum(0))[:longest]
    covariances *= taper("parzen", longest - 1)
    column = covariances[:steps] + NOISE * covariances[0] * (np.arange(steps) == 0)
    weights = scipy.linalg.solve_toeplitz(column, other.T).T
    power = 2 * fft.fft(covariances, band.size).real - covariances[0].real
    gains = np.pad(2.0 * band.passed, (0, len(band.theta) - 2)) * power
    return fft.ifft(fft.fft(weights, band.size) * gains)[:, :steps]


def oscillation(
    model: Model,
    band: BandFilter,
    index: np.ndarray,
    fields: Sequence[Field],
    reference: Region | Index | None,
) -> Oscillation:
    """One read of each field regresses it on the index."""
    patterns, slots = [], model.record.timeline.slots
    for field in fields:
        sums = CellSums(
            OntoIndex(model.present), Quantity("cross_spectrum", 1), field.baseline.scale
        )
        patterns.append(data_map(field, slots, sums, index, at_once=True).values[0])
    turn = np.exp(1j * _origin(model, index, patterns, reference))
    share = _variance_ratio(model.whole_field(), band, index)
    return Oscillation(turn, [pattern / turn for pattern in patterns], share)


def _origin(
    model: Model, index: np.ndarray, patterns: list[np.ndarray], reference: Region | Index | None
) -> float:
    """The angle to add to the index, so that it is 0 at the reference's crest."""
    at_cells = [p.ravel()[v.grid.cells] for p, v in zip(patterns, model.variables, strict=True)]
    if reference is None:
        pairs = list(zip(at_cells, model.variables, strict=True))
        squares = sum(v.grid.weights @ (p / v.baseline.scale) ** 2 for p, v in pairs)
        strongest, mean = np.angle(squares) / 2, model.variables[0].grid.weights @ at_cells[0]
        return float(strongest + np.pi * ((mean * np.exp(-1j * strongest)).real < 0))
    if isinstance(reference, Index):
        parts = np.tensordot(OntoIndex(reference.present).prepared(index), reference.values[..., 0])
        crest = parts[0] + 1j * parts[1]
    else:
        crest = (
            at_cells[model.variables.index(reference.variable)][reference.cells] @ reference.weights
        )
    if crest == 0:
        raise ValueError("ref does not vary, so it has no crest. Choose another place.")
    return float(np.angle(crest))


def _variance_ratio(series: np.ndarray, band: BandFilter, index: np.ndarray) -> float:
    axes = np.linalg.qr(np.stack([index.real.ravel(), index.imag.ravel()], 1))[0]
    weights = band.transposed(axes.reshape(*index.shape, 2))
    carried = np.square(np.tensordot(weights, series, ((0, 1), (0, 1)))).sum() / band.present.sum()
    return float(carried / band.variance(series.astype(np.float32)))
