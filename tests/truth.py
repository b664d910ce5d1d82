"""The dense definitions, written without the package, and fields to try them on."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, signal

import xspectralnn  # noqa: F401


def window_value(name, x):
    x = abs(x)
    if name == "parzen":
        return 1 - 6 * x**2 + 6 * x**3 if x <= 0.5 else 2 * (1 - x) ** 3
    if name == "quadratic_spectral":
        z = 6 * np.pi * x / 5
        return 25 / (12 * np.pi**2 * x**2) * (np.sin(z) / z - np.cos(z)) if x else 1.0
    return {"bartlett": 1 - x, "truncated": 1.0, "tukey_hanning": np.cos(np.pi * x / 2) ** 2}[name]


def autocovariance(x, lag):
    """Of centred ``(steps, cells)``: entry (u, v) is the mean of x[t + lag, u] x[t, v]."""
    if lag < 0:
        return autocovariance(x, -lag).T
    present, x = ~np.isnan(x[:, 0]), np.nan_to_num(x)  # a step of NaN is a gap
    pairs = (present[lag:] & present[: len(x) - lag]).sum()
    return x[lag:].T @ x[: len(x) - lag] * (1 - lag / len(x)) / max(pairs, 1)


def dense_density(x, frequency, max_lag, window="parzen", step=1.0):
    """``(frequency, cells, cells)``, one-sided per cycle per time unit."""
    theta = 2 * np.pi * step * np.atleast_1d(frequency)[:, None, None]
    terms = (
        window_value(window, h / max_lag) * autocovariance(x, h) * np.exp(-1j * h * theta)
        for h in range(-max_lag, max_lag + 1)
    )
    return 2 * step * sum(terms)


def continued(x, size, whole=None):
    """Centred ``(steps, cells)``, periodic in ``size`` steps: a forecast, zeros and a hindcast.

    They follow the Yule-Walker autoregression of all the cells of ``whole``, step by step.
    """
    steps, whole = len(x), x if whole is None else whole
    order = int(min(10 * np.log10(steps), steps / 4))
    sums = np.array([np.nansum(whole[h:] * whole[: steps - h]) for h in range(order + 1)])
    matrix = linalg.toeplitz(sums[:-1]) + 0.01 * sums[0] * np.eye(order)
    factors, reach = np.linalg.solve(matrix, sums[1:]), steps // 2
    left = (reach - 0.5 - np.arange(reach)) / (0.1 * reach)
    fade = np.sin(np.pi / 2 * np.minimum(left, 1))[:, None] ** 2

    def ahead(series):
        rows = list(series)
        for _ in range(reach):
            rows.append(factors @ rows[: -order - 1 : -1])
        return rows[steps:] * fade

    zeros = np.zeros((size - steps - 2 * reach, x.shape[1]))
    return np.concatenate([x, ahead(x), zeros, ahead(x[::-1])[::-1]])


def red_noise(shape, rho=0.6, seed=0):
    noise = np.random.default_rng(seed).standard_normal((shape[0] + 60, *shape[1:]))
    return signal.lfilter([1], [1, -rho], noise, axis=0)[60:]


def sst(steps=60, rows=6, columns=8, seed=0, noise=0.3, freq="MS"):
    """A wave and two red patterns in noise, with CF coordinates."""
    lat, lon = np.linspace(-50, 50, rows), np.arange(columns) * 360 / columns
    y, x, t = np.deg2rad(lat)[:, None], np.deg2rad(lon), np.arange(steps)[:, None, None]
    red = red_noise((steps, 2, 1, 1), seed=seed)
    values = np.cos(y) * np.cos(x - 2 * np.pi * t / 8) + red[:, 0] * np.sin(y) + 0.4 * red[:, 1]
    values += noise * np.random.default_rng(seed + 1).standard_normal(values.shape)
    coords = {
        "time": pd.date_range("2001-01-01", periods=steps, freq=freq),
        "lat": ("lat", lat, {"units": "degrees_north"}),
        "lon": ("lon", lon, {"units": "degrees_east"}),
    }
    return xr.DataArray(values + 10, coords, tuple(coords), "sst", {"units": "K"})


def exact(data, **options):
    return data.spectralnn.fit(**{"method": "lag_window", "max_lag": 8, **options})


def assert_close(actual, expected, tolerance=1e-9):
    """Within a tolerance relative to the largest value, with NaN in the same places."""
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.nanmax(abs(expected)))


def assert_same_spectrum(first, second, tolerance=1e-9):
    assert_close(first.frequency, second.frequency, 1e-6)
    assert_close(first.eigenvalues(3), second.eigenvalues(3), tolerance)
