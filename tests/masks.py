"""Masks to lay over any field ``(steps, *space)``, True where a value is kept; and simple fills."""

import numpy as np
import xarray as xr
from scipy import ndimage, signal


def clouds(shape, share, seed):
    widths = 0.7, *(size / 8 for size in shape[1:])
    noise = np.random.default_rng(seed).standard_normal(shape, np.float32)
    smooth = ndimage.gaussian_filter(noise, widths, mode="wrap")
    return smooth >= np.quantile(smooth, share)


def _steps(shape, kept):
    return np.broadcast_to(kept.reshape(-1, *[1] * (len(shape) - 1)), shape)


def _in_one_half(shape, kept):
    return _steps(shape, kept) | (np.arange(shape[-1]) >= shape[-1] // 2)


# For monthly records that start in January.
MASKS = {
    "clouds": lambda shape, seed: clouds(shape, 0.4, seed),
    "winters": lambda shape, _: _steps(shape, (np.arange(shape[0]) + 1) % 12 < 3),
    "late starters": lambda shape, _: _in_one_half(shape, np.arange(shape[0]) >= shape[0] // 2),
    "half-years": lambda shape, _: _in_one_half(shape, np.arange(shape[0]) % 12 < 6),
    "a fifth of the steps": lambda shape, seed: _steps(
        shape, np.random.default_rng(seed).random(shape[0]) > 0.2
    ),
}


def red_noise(shape, rho, rng, smooth=0):
    """An AR(1) of unit variance in each cell, smoothed in space over ``smooth`` cells."""
    noise = rng.standard_normal((shape[0] + 100, *shape[1:]))
    noise = ndimage.gaussian_filter(noise, (0, *[smooth] * (len(shape) - 1)), mode="wrap")
    return signal.lfilter([(1 - rho**2) ** 0.5], [1, -rho], noise / noise.std(), axis=0)[100:]


def monthly(values):
    time = xr.date_range("1800-01-01", periods=len(values), freq="MS")
    return xr.DataArray(values, {"time": time}, ("time", "y", "x")[: values.ndim], "field")


def interpolated(gappy):
    steps = np.arange(len(gappy))

    def one(series):
        known = np.isfinite(series)
        return np.interp(steps, steps[known], series[known]) if known.any() else series

    return np.apply_along_axis(one, 0, gappy.values)


def from_neighbours(gappy):
    """A station's own climatology, and the mean anomaly of the five nearest that have a value."""
    normals = gappy.groupby("time.month").mean().sel(month=gappy.time.dt.month).values
    places = np.c_[gappy.lon * np.cos(np.radians(gappy.lat.mean().item())), gappy.lat]
    result, anomalies = normals.copy(), gappy.values - normals
    for station, order in enumerate(np.linalg.norm(places[:, None] - places, axis=2).argsort(1)):
        known = np.isfinite(others := anomalies[:, order[1:]])
        known &= known.cumsum(1) <= 5
        result[:, station] += np.where(known, others, 0).sum(1) / known.sum(1).clip(1)
    return result
