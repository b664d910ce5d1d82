"""The paper's fields, and its measure of error."""

from __future__ import annotations

from functools import partial, reduce
from typing import Any

import numpy as np
import scipy
from scipy import special

from ..estimate import SpectralEstimate
from ..options import check_choice, check_integer, check_positive
from .simulation import (
    Simulation,
    field_from_blocks,
    grid_axes,
    steps_per_block,
)


def _covariance(name: str, nu: float, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The covariance along one axis; a field's is the product over its axes."""
    low, high = np.minimum(a, b), np.maximum(a, b)
    if name == "brownian":
        return low
    if name == "integrated_brownian":
        return low**2 * (3 * high - low) / 6
    # The paper's tables put float64 epsilon for distance 0, which sets a rough field's variance.
    z = np.sqrt(2 * nu) * np.maximum(high - low, np.finfo(float).eps)
    return 2 ** (1 - nu) / special.gamma(nu) * z**nu * special.kv(nu, z)


def autoregressive(
    steps: int = 250,
    shape: int | tuple[int, ...] = (50, 50),
    covariance: str = "brownian",
    *,
    gamma: float = 0.5,
    nu: float = 1.0,
    seed: int = 0,
    lazy: bool | None = None,
    dtype: Any = np.float64,
) -> Simulation:
    """The paper's fields, ``X[t] = gamma X[t - 1] + Z[t]``, on the grid i / (K + 1).

    Parameters
    ----------
    covariance
        Of the innovations Z: ``"brownian"``, ``"integrated_brownian"``, or ``"matern"`` with
        smoothness ``nu``. Each is a product over the axes.
    lazy
        Whether the field is backed by Dask. Default: if it has 2^24 values or more.
    """
    check_choice("covariance", covariance, ("brownian", "integrated_brownian", "matern"))
    if not -1 < gamma < 1:
        raise ValueError(f"gamma must lie between -1 and 1, not {gamma}.")
    along, axes = partial(_covariance, covariance, check_positive("nu", nu)), grid_axes(shape)
    roots = []
    for axis in axes:
        if covariance == "matern":  # stationary, so one row gives all
            matrix = along(axis, axis[0])[np.abs(np.subtract.outer(*[np.arange(len(axis))] * 2))]
        else:
            matrix = along(axis[:, None], axis)
        values, vectors = np.linalg.eigh(matrix)
        roots.append((vectors * np.sqrt(values.clip(0))) @ vectors.T)
    size, sizes = steps_per_block(axes), tuple(map(len, axes))
    # A chunk starts this many steps early, which leaves under 1e-6 of its starting value.
    memory = int(np.ceil(np.log(1e-6) / np.log(abs(gamma)))) if gamma else 0

    def block(index: int, start: int, stop: int) -> np.ndarray:
        state, earliest = np.zeros((1, *sizes)), index - -(-memory // size)
        for earlier in range(earliest, index + 1):
            noise = np.random.default_rng([seed, abs(earlier), earlier < 0])
            count = stop - start if earlier == index else min(size, memory) if earlier < 0 else size
            values, state = scipy.signal.lfilter(
                [1], [1, -gamma], noise.standard_normal((count, *sizes)), 0, state
            )
        for root in roots:
            values = np.tensordot(values, root, (1, 1))
        return values

    def kernel(u: np.ndarray, v: np.ndarray, theta: np.ndarray, *_: Any) -> np.ndarray:
        return along(u, v).prod(0) / (1 + gamma**2 - 2 * gamma * np.cos(theta))

    def eigenvalues(theta: np.ndarray) -> np.ndarray:
        along_axes = (np.linalg.eigvalsh(root) ** 2 / len(root) for root in roots)
        spatial = reduce(np.multiply.outer, along_axes).ravel()
        return spatial / (1 + gamma**2 - 2 * gamma * np.cos(theta))

    return Simulation(field_from_blocks(block, steps, axes, lazy, dtype), kernel, eigenvalues)


def relative_error(
    estimate: SpectralEstimate,
    simulation: Simulation,
    frequencies: int = 100,
    pairs: int = 10_000,
    seed: int = 0,
) -> float:
    """The paper's Monte-Carlo relative error: integrated distance to the truth over its norm.

    The frequencies are stratified, and they share one sample of pairs from the unit cube.
    """
    noise = np.random.default_rng(seed)
    at = (np.arange(check_integer("frequencies", frequencies, 1)) + noise.random(frequencies)) / (
        2 * frequencies
    )
    dims = [str(dim) for dim in simulation.field.dims[1:]]
    u, v = (
        dict(zip(dims, noise.random((len(dims), check_integer("pairs", pairs, 1))), strict=True))
        for _ in "uv"
    )
    truth = simulation.spectrum(u, v, at, estimate.max_lag, estimate.window).values
    found = estimate.kernel(u, v, frequency=at / estimate.step).values / estimate.step
    return float(np.linalg.norm(found - truth, axis=1).sum() / np.linalg.norm(truth, axis=1).sum())
