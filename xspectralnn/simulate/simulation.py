"""A simulated field with its true spectrum, and the grid that it lies on."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ..options import check_integer
from ..spectral.windows import taper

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
    pattern
        The amplitude of the cycle over the grid, for :func:`coast`; else None.
    """

    field: xr.DataArray
    _kernel: Callable[..., np.ndarray]
    _eigenvalues: Callable[[np.ndarray], np.ndarray] | None = None
    pattern: xr.DataArray | None = None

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
        attrs = {"long_name": "true spectral density", "units": "1"}
        array = xr.DataArray(
            values.astype(complex), {"frequency": at}, ("frequency", "pair"), attrs=attrs
        )
        return array if np.ndim(frequency) else array.isel(frequency=0)

    def eigenvalues(self, n_modes: int, frequency: Any) -> xr.DataArray:
        """The true eigenvalues under equal weights, for a field without spectral lines."""
        if self._eigenvalues is None:
            raise ValueError("A spectral line has no density; use spectrum with max_lag=.")
        at = np.atleast_1d(np.asarray(frequency, float))
        count = check_integer("n_modes", n_modes, 1)
        every = 2 * np.sort(self._eigenvalues(2 * np.pi * at[:, None]))[:, ::-1]
        values = np.pad(every, ((0, 0), (0, count)))[:, :count]
        array = xr.DataArray(values, {"frequency": at, "mode": np.arange(1, count + 1)})
        return array if np.ndim(frequency) else array.isel(frequency=0)


def line_spectrum(
    pairs: np.ndarray, rates: np.ndarray, theta: np.ndarray, max_lag: int | None, window: str
) -> np.ndarray:
    """Cycles as a lag window sees them; ``pairs`` holds products of their complex amplitudes."""
    if max_lag is None:
        raise ValueError("A wave's spectrum is a line; pass max_lag= to see it through a window.")
    lags = np.arange(-max_lag, max_lag + 1)
    covariances = (np.exp(1j * np.outer(lags, rates)) @ pairs).real / 2
    return taper(window, max_lag)[abs(lags)] * np.exp(-1j * theta * lags) @ covariances


def on_unit_square(values: np.ndarray) -> xr.DataArray:
    """``(steps, size, size)`` as a field, with each value at the centre of its cell."""
    steps, size, _ = values.shape
    time, centres = ("time", np.arange(steps), {"units": "samples"}), (np.arange(size) + 0.5) / size
    return xr.DataArray(
        values, {"time": time, "x": centres, "y": centres}, ("time", "x", "y"), "field"
    )


def grid_axes(shape: Any) -> list[np.ndarray]:
    sizes = [check_integer("shape", size, 1) for size in np.atleast_1d(shape)]
    if not 1 <= len(sizes) <= 3:
        raise ValueError(f"shape must give the points along 1, 2 or 3 axes, not {shape!r}.")
    return [np.arange(1, size + 1) / (size + 1) for size in sizes]


def field_from_blocks(
    block: Callable[[int, int, int], np.ndarray],
    steps: int,
    axes: list[np.ndarray],
    lazy: bool | None,
    dtype: Any,
) -> xr.DataArray:
    """``block(index, start, stop)`` makes the chunks, so lazy and eager fields are the same."""
    shape = (check_integer("steps", steps, 1), *map(len, axes))
    size = steps_per_block(axes)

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


def steps_per_block(axes: list[np.ndarray]) -> int:
    return max(1, BLOCK // int(np.prod([len(axis) for axis in axes])))
