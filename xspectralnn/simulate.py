"""Fields with a known spectrum, and the paper's measure of error against it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from scipy import signal, special

from .estimate import SpectralEstimate
from .options import check_choice, check_integer, check_positive
from .spectral.windows import taper

__all__ = ["Simulation", "Wave", "autoregressive", "relative_error", "travelling_waves"]

AXES = ("x", "y", "z")
BLOCK = 2**22  # values per chunk
LAZY_FROM = 2**24
Points = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated field on the unit cube, with one step per sample.

    Attributes
    ----------
    field
        ``(time, x[, y[, z]])``; backed by Dask when it is large.
    """

    field: xr.DataArray
    _kernel: Callable[..., np.ndarray]

    def spectrum(
        self,
        u: Points,
        v: Points,
        frequency: Any,
        max_lag: int | None = None,
        window: str = "parzen",
    ) -> xr.DataArray:
        """The true spectral density at pairs of points, as ``SpectralEstimate.kernel`` returns it.

        A wave's spectrum is a line, so it needs ``max_lag``: it is given as that window sees it,
        and without the noise.
        """
        at = np.atleast_1d(np.asarray(frequency, float))
        first, second = (
            np.stack([np.atleast_1d(p[str(d)]) for d in self.field.dims[1:]]) for p in (u, v)
        )
        values = 2 * self._kernel(first, second, 2 * np.pi * at[:, None], max_lag, window)
        attrs = {"long_name": "true spectral density", "units": "1 / (cycles per sample)"}
        array = xr.DataArray(
            values.astype(complex), {"frequency": at}, ("frequency", "pair"), attrs=attrs
        )
        return array if np.ndim(frequency) else array.isel(frequency=0)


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


def _axes(shape: Any) -> list[np.ndarray]:
    sizes = [check_integer("shape", size, 1) for size in np.atleast_1d(shape)]
    if not 1 <= len(sizes) <= 3:
        raise ValueError(f"shape must give the points along 1, 2 or 3 axes, not {shape!r}.")
    return [np.arange(1, size + 1) / (size + 1) for size in sizes]


def _field(
    block: Callable[[int, int, int], np.ndarray],
    steps: int,
    axes: list[np.ndarray],
    lazy: bool | None,
    dtype: Any,
) -> xr.DataArray:
    """``block(index, start, stop)`` makes the chunks, so lazy and eager fields are the same."""
    shape = (check_integer("steps", steps, 1), *map(len, axes))
    size = _steps_per_block(axes)

    def make(block_id: tuple[int, ...]) -> np.ndarray:
        start = block_id[0] * size
        return block(block_id[0], start, min(start + size, steps)).astype(dtype)

    if np.prod(shape) >= LAZY_FROM if lazy is None else lazy:
        chunks = da.core.normalize_chunks((size, *shape[1:]), shape)
        values = da.map_blocks(
            make, chunks=chunks, dtype=dtype, meta=np.empty((0,) * len(shape), dtype)
        )
    else:
        values = np.concatenate([make((index,)) for index in range(-(-steps // size))])
    coords = {
        "time": ("time", np.arange(steps), {"units": "samples"}),
        **dict(zip(AXES, axes, strict=False)),
    }
    return xr.DataArray(values, coords, tuple(coords), "field")


def _steps_per_block(axes: list[np.ndarray]) -> int:
    return max(1, BLOCK // int(np.prod([len(axis) for axis in axes])))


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
    along, axes = partial(_covariance, covariance, check_positive("nu", nu)), _axes(shape)
    roots = []
    for axis in axes:
        if covariance == "matern":  # stationary, so one row gives all
            matrix = along(axis, axis[0])[np.abs(np.subtract.outer(*[np.arange(len(axis))] * 2))]
        else:
            matrix = along(axis[:, None], axis)
        values, vectors = np.linalg.eigh(matrix)
        roots.append((vectors * np.sqrt(values.clip(0))) @ vectors.T)
    size, sizes = _steps_per_block(axes), tuple(map(len, axes))
    # A chunk starts this many steps early, which leaves under 1e-6 of its starting value.
    memory = int(np.ceil(np.log(1e-6) / np.log(abs(gamma)))) if gamma else 0

    def block(index: int, start: int, stop: int) -> np.ndarray:
        state, earliest = np.zeros((1, *sizes)), index - -(-memory // size)
        for earlier in range(earliest, index + 1):
            noise = np.random.default_rng([seed, abs(earlier), earlier < 0])
            count = stop - start if earlier == index else min(size, memory) if earlier < 0 else size
            values, state = signal.lfilter(
                [1], [1, -gamma], noise.standard_normal((count, *sizes)), 0, state
            )
        for root in roots:
            values = np.tensordot(values, root, (1, 1))
        return values

    def kernel(u: np.ndarray, v: np.ndarray, theta: np.ndarray, *_: Any) -> np.ndarray:
        return along(u, v).prod(0) / (1 + gamma**2 - 2 * gamma * np.cos(theta))

    return Simulation(_field(block, steps, axes, lazy, dtype), kernel)


@dataclass(frozen=True)
class Wave:
    """``amplitude * cos(2 pi (wavenumber . u - t / period))``, under an envelope.

    ``wavenumber`` is in cycles across the unit cube, along x or one value per axis. ``envelope``
    is the standard deviation of a Gaussian about the centre, or None.
    """

    period: float = 10.0
    wavenumber: float | tuple[float, ...] = 6.0
    amplitude: float = 1.0
    envelope: float | None = None

    def pattern(self, points: np.ndarray) -> np.ndarray:
        """The complex amplitude at ``(axes, ...)``."""
        numbers = np.atleast_1d(self.wavenumber)
        if len(numbers) > len(points):
            raise ValueError(f"wavenumber={self.wavenumber} has more axes than shape.")
        height = (
            np.exp(-((points - 0.5) ** 2).sum(0) / (2 * self.envelope**2)) if self.envelope else 1
        )
        return (
            self.amplitude
            * height
            * np.exp(-2j * np.pi * np.tensordot(numbers, points[: len(numbers)], 1))
        )


def travelling_waves(
    steps: int = 300,
    shape: int | tuple[int, ...] = (48, 48),
    waves: Wave | list[Wave] | None = None,
    *,
    noise: float = 1.0,
    seed: int = 0,
    lazy: bool | None = None,
    dtype: Any = np.float64,
) -> Simulation:
    """Waves of distinct periods in white noise of standard deviation ``noise``."""
    chosen = [Wave()] if waves is None else [waves] if isinstance(waves, Wave) else list(waves)
    axes, rates = (
        _axes(shape),
        np.array([2 * np.pi / check_positive("period", w.period) for w in chosen]),
    )

    def block(index: int, start: int, stop: int) -> np.ndarray:
        patterns = np.stack(
            [w.pattern(np.stack(np.meshgrid(*axes, indexing="ij"))) for w in chosen]
        )
        values = np.tensordot(
            np.exp(1j * np.outer(np.arange(start, stop), rates)), patterns, 1
        ).real
        return values + noise * np.random.default_rng([seed, index]).standard_normal(values.shape)

    def kernel(
        u: np.ndarray, v: np.ndarray, theta: np.ndarray, max_lag: int | None, window: str
    ) -> np.ndarray:
        if max_lag is None:
            raise ValueError(
                "A wave's spectrum is a line; pass max_lag= to see it through a window."
            )
        lags = np.arange(-max_lag, max_lag + 1)
        pairs = np.stack([w.pattern(u) * w.pattern(v).conj() for w in chosen])
        covariances = (np.exp(1j * np.outer(lags, rates)) @ pairs).real / 2
        return taper(window, max_lag)[abs(lags)] * np.exp(-1j * theta * lags) @ covariances

    return Simulation(_field(block, steps, axes, lazy, dtype), kernel)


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
