"""Equatorial shallow-water waves (Matsuno 1966), and the regions that filters keep of them.

Wavenumbers are cycles around the equator, positive eastward. Frequencies are positive, in cycles
per day, and NaN where a wave has no such wavenumber. Equivalent depths are in metres.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

GRAVITY = 9.81  # m s-2
RADIUS = 6.371e6  # of the Earth, in m
BETA = 2 * 7.292e-5 / RADIUS  # the northward gradient of the Coriolis parameter, in m-1 s-1
DAY = 86400.0


def deformation_radius(depth: float) -> float:
    """The distance from the equator within which the waves are trapped, in Earth radii."""
    return float(np.sqrt(np.sqrt(GRAVITY * depth) / BETA) / RADIUS)


def _scaled(wavenumber: np.ndarray, depth: float) -> tuple[np.ndarray, float]:
    """Matsuno's dimensionless wavenumber, and his unit of frequency in cycles per day."""
    length = deformation_radius(depth)
    return np.asarray(wavenumber, float) * length, BETA * RADIUS * length * DAY / (2 * np.pi)


def kelvin(wavenumber: np.ndarray, depth: float) -> np.ndarray:
    k, unit = _scaled(wavenumber, depth)
    return np.where(k >= 0, k * unit, np.nan)


def mixed_rossby_gravity(wavenumber: np.ndarray, depth: float) -> np.ndarray:
    """The n = 0 wave. Its eastward half is known as the eastward inertia-gravity wave."""
    k, unit = _scaled(wavenumber, depth)
    return (k + np.sqrt(k**2 + 4)) / 2 * unit


def _cubic_root(k: np.ndarray, n: int, rank: int) -> np.ndarray:
    """The largest (0) or middle (1) root of ``w^3 - (k^2 + 2n + 1) w - k``, by Viete's formula."""
    size = np.sqrt((k**2 + 2 * n + 1) / 3)
    return 2 * size * np.cos((np.arccos(k / (2 * size**3)) - 2 * np.pi * rank) / 3)


def equatorial_rossby(wavenumber: np.ndarray, depth: float, n: int = 1) -> np.ndarray:
    k, unit = _scaled(wavenumber, depth)
    return np.where(k <= 0, abs(_cubic_root(k, n, 1)) * unit, np.nan)


def inertia_gravity(wavenumber: np.ndarray, depth: float, n: int = 1) -> np.ndarray:
    k, unit = _scaled(wavenumber, depth)
    return _cubic_root(k, n, 0) * unit


# Convectively coupled waves lie between the curves of these depths (Wheeler and Kiladis 1999).
FILTER_DEPTHS = (8.0, 90.0)


@dataclass(frozen=True)
class WaveRegion:
    """A box of wavenumbers and periods in days, cut to the dispersion curves if there are any."""

    wavenumbers: tuple[int, int]
    periods: tuple[float, float]
    dispersion: Callable[[np.ndarray, float], np.ndarray] | None = None

    def holds(self, frequency: np.ndarray, wavenumber: np.ndarray) -> np.ndarray:
        # A regional domain has fractional wavenumbers, which count as the nearest whole one.
        nearest = np.rint(wavenumber)
        inside = (nearest >= self.wavenumbers[0]) & (nearest <= self.wavenumbers[1])
        # Half open, as bands are, so that the MJO and the Kelvin wave share no frequency.
        inside = inside & (frequency >= 1 / self.periods[1]) & (frequency < 1 / self.periods[0])
        if self.dispersion is None:
            return inside
        slowest, fastest = (self.dispersion(wavenumber, depth) for depth in FILTER_DEPTHS)
        return inside & (frequency >= slowest) & (frequency <= fastest)


# After Wheeler and Kiladis (1999). As in Kiladis et al. (2009), no symmetry about the equator is
# imposed, and Rossby waves reach to 72 days.
WAVES = {
    "mjo": WaveRegion((1, 5), (30, 96)),
    "kelvin": WaveRegion((1, 14), (2.5, 30), kelvin),
    "equatorial_rossby": WaveRegion((-10, -1), (9, 72), equatorial_rossby),
    "mixed_rossby_gravity": WaveRegion((-10, -1), (3, 10), mixed_rossby_gravity),
}
