"""Equatorial waves and an MJO-like signal in red noise, and tropics without any wave."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
import xarray as xr
from scipy import fft

from ..options import check_integer, check_positive
from ..spectral import equatorial

LATITUDES = np.arange(-15.0, 16.0, 5.0)
MJO_PERIOD = 48.0  # days
# Each wavenumber's frequencies scatter about its own by this share, so waves come in packets.
SPREAD = {"mjo": 0.15, "kelvin": 0.08, "equatorial_rossby": 0.08, "mixed_rossby_gravity": 0.05}
WAVENUMBERS = {
    "mjo": range(1, 4),
    "kelvin": range(2, 9),
    "equatorial_rossby": range(-7, -2),
    "mixed_rossby_gravity": range(-6, 0),
}
SIGNAL = 0.5  # each signal's standard deviation over the domain
NOISE_AUTOCORRELATION = 0.6  # from one day to the next
NOISE_LENGTH = 2.5  # degrees of longitude over which the noise is smoothed


@dataclass(frozen=True, eq=False)
class TropicalSimulation:
    """A simulated tropical field, with the signals that it holds.

    Attributes
    ----------
    field
        ``(time, lat, lon)``: the signals and the noise together.
    signals
        Each signal alone, under the name that ``filter(wave=...)`` takes.
    """

    field: xr.DataArray
    signals: xr.Dataset


def tropical_waves(
    days: int = 1460,
    longitudes: int = 72,
    *,
    depth: float = 25.0,
    noise: float = 0.75,
    seed: int = 0,
) -> TropicalSimulation:
    """Daily Kelvin, Rossby, mixed Rossby-gravity and MJO-like signals from 15S to 15N.

    The waves follow the dispersion curves of an equivalent ``depth`` in metres, and have the shape
    of its geopotential. The MJO moves east at wavenumbers 1 to 3, with periods near 48 days. Each
    signal has a standard deviation of about 0.5, and the red noise one of ``noise``.
    """
    fewest = 2 * max(abs(k) for numbers in WAVENUMBERS.values() for k in numbers) + 1
    days, size = check_integer("days", days, 2), check_integer("longitudes", longitudes, fewest)
    depth, rng = check_positive("depth", depth), np.random.default_rng(seed)
    coords = _coordinates(days, LATITUDES, size)
    parts = {
        name: _packets(name, days, size, depth, rng)[:, None] * shape[:, None]
        for name, shape in _meridional_shapes(depth).items()
    }
    values = sum(parts.values()) + noise * _red_noise(days, size, rng)
    signals = xr.Dataset({name: (tuple(coords), part) for name, part in parts.items()}, coords)
    return TropicalSimulation(xr.DataArray(values, coords, tuple(coords), "field"), signals)


def waveless_tropics(days: int = 3650, longitudes: int = 72, *, seed: int = 0) -> xr.DataArray:
    """Daily red noise on 8 latitudes, in which nothing travels but large scales live longer.

    Each latitude's zonal Fourier coefficient k is a complex AR(1) with the real coefficient
    ``exp(-1 / (1 + 12 / (1 + (k / 2.5)^2)))`` and the variance ``1 / (1 + (k / 8)^2)``. Whatever
    a Wheeler-Kiladis diagram shows in this field is noise, or a fault of its background.
    """
    days, size = check_integer("days", days, 2), check_integer("longitudes", longitudes, 3)
    latitudes, k = np.linspace(-14, 14, 8), np.arange(size // 2 + 1)
    autocorrelation = np.exp(-1 / (1 + 12 / (1 + (k / 2.5) ** 2)))
    white = np.random.default_rng(seed).standard_normal((days, len(latitudes), size))
    bins = fft.rfft(white, norm="ortho") / np.sqrt(1 + (k / 8) ** 2)
    for day in range(1, days):
        bins[day] = autocorrelation * bins[day - 1] + np.sqrt(1 - autocorrelation**2) * bins[day]
    coords = _coordinates(days, latitudes, size)
    return xr.DataArray(fft.irfft(bins, size, norm="ortho"), coords, tuple(coords), "field")


def _coordinates(days: int, latitudes: np.ndarray, longitudes: int) -> dict[str, Any]:
    return {
        "time": xr.date_range("2001-01-01", periods=days),
        "lat": ("lat", latitudes, {"units": "degrees_north"}),
        "lon": ("lon", np.arange(longitudes) * 360 / longitudes, {"units": "degrees_east"}),
    }


def _meridional_shapes(depth: float) -> dict[str, np.ndarray]:
    y = np.deg2rad(LATITUDES) / equatorial.deformation_radius(depth)
    trapped = np.exp(-(y**2) / 2)
    shapes = {
        "mjo": np.sqrt(trapped),  # wider than the waves
        "kelvin": trapped,
        "equatorial_rossby": (1 + 2 * y**2) * trapped,
        "mixed_rossby_gravity": y * trapped,
    }
    return {name: SIGNAL * shape / np.sqrt(np.mean(shape**2)) for name, shape in shapes.items()}


def _packets(name: str, days: int, size: int, depth: float, rng: np.random.Generator) -> np.ndarray:
    """``(days, longitudes)``, with an expected variance of 1."""
    numbers, dispersion = np.array(WAVENUMBERS[name]), equatorial.WAVES[name].dispersion
    centre = 1 / MJO_PERIOD if dispersion is None else dispersion(numbers, depth)
    # Cut from a longer series, so that the record is not periodic and every line is resolved.
    frequency = fft.fftfreq(2 * days + 1000)[:, None]
    line = np.exp(-((frequency / centre - 1) ** 2) / (4 * SPREAD[name] ** 2))
    draws = rng.standard_normal((len(frequency), len(numbers), 2)) @ [1, 1j]
    bins = draws * line / np.sqrt((line**2).sum(0) * len(numbers))
    amplitudes = fft.ifft(bins, axis=0, norm="forward")[:days]
    return (amplitudes @ np.exp(-2j * np.pi * np.outer(numbers, np.arange(size) / size))).real


def _red_noise(days: int, size: int, rng: np.random.Generator) -> np.ndarray:
    spin_up = 30
    white = rng.standard_normal((spin_up + days, len(LATITUDES), size))
    smooth = scipy.ndimage.gaussian_filter1d(white, NOISE_LENGTH * size / 360, axis=2, mode="wrap")
    red = scipy.signal.lfilter([1], [1, -NOISE_AUTOCORRELATION], smooth, axis=0)[spin_up:]
    return red / red.std()
