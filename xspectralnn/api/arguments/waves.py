"""The dimension that waves travel along, and equatorial waves in a fit's own units."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import scipy
from scipy import fft

from ...compute.maps.filtering import Passband
from ...compute.maps.wavenumber import WaveAxis
from ...inputs.space import geography, repeats
from ...inputs.space.grid import Grid
from ...inputs.time.calendars import DAY, unit_seconds
from ...inputs.time.timeline import Timeline
from ...messages import warn
from ...options import check_choice
from ...spectral.dynamic import padded_angles
from ...spectral.equatorial import WAVES
from ..units import wavenumber_unit
from .periods import period_text

DEFAULT_TAPER = 0.5  # of the domain, which leaves its middle half as it is


def _tapered_share(taper: Any) -> float:
    if isinstance(taper, bool | np.bool_):
        return DEFAULT_TAPER * bool(taper)
    if not isinstance(taper, Real) or not 0 <= float(taper) <= 1:
        raise ValueError(
            f"taper must be True, False or the share of the domain to taper, from 0 to 1; not "
            f"{taper!r}."
        )
    return float(taper)


def wave_axis(grid: Grid, dim: str | None, taper: bool | float = False) -> WaveAxis:
    space, longitude = grid.mask, grid.placement.longitude
    around = space[longitude].dims if longitude else ()
    if dim is None or (dim not in space.dims and dim in ("lon", "longitude", longitude)):
        dim = (
            str(around[0]) if len(around) == 1 else str(space.dims[0]) if space.ndim == 1 else None
        )
    if dim is None or dim not in space.dims:
        raise ValueError(f"Pass dim= the dimension that waves travel along, one of {space.dims}.")
    if longitude and around == (dim,):
        turns = geography.unwrap_longitude(geography.degrees(space[longitude])) / 360
        positions, unit = turns, None
    elif space[dim].dtype.kind in "iuf":
        positions = space[dim].values.astype(float)
        unit = str(space[dim].attrs.get("units", ""))
    else:
        raise ValueError(f"{dim!r} has labels, not positions; assign a numeric coordinate.")
    originals = repeats.originals_along(grid, dim)  # a repeated 360 degrees or a halo counts once
    positions, first, ranks = np.unique(positions[originals], True, True)
    order, apart = originals[first], np.diff(positions)
    if around == (dim,) and (north := grid.placement.latitude) and space[north].dims == around:
        latitudes = space[north].values
        if not np.allclose(latitudes, latitudes[order][ranks]):
            raise ValueError(
                f"Cells along {dim!r} share longitudes at different latitudes, so they are no one "
                f"path for waves. Fit the field on a grid, as after data.unstack({dim!r})."
            )
    if len(order) < 3 or np.ptp(apart) > 0.01 * apart.mean():
        raise ValueError(
            f"Wavenumbers need at least 3 evenly spaced points along {dim!r}; interpolate first."
        )
    wavenumbers = fft.fftfreq(len(order), apart.mean())
    whole = np.rint(wavenumbers)
    if np.allclose(wavenumbers, whole, 1e-5, 0):
        wavenumbers = whole
    axis = space.dims.index(dim)
    share, has_ends = _tapered_share(taper), unit is not None or wavenumbers[1] != 1
    # The window reaches zero just beyond the ends, so that no cell is lost.
    factors = scipy.signal.windows.tukey(len(order) + 2, share * has_ends)[1:-1]
    return WaveAxis(dim, axis, order, ranks, wavenumbers, wavenumber_unit(unit, dim), factors)


def step_in_days(timeline: Timeline) -> float:
    if (seconds := unit_seconds(timeline.unit, timeline.stamps)) is None:
        raise ValueError(
            f"Equatorial waves have periods in days, and the fit's step is in {timeline.unit}. "
            f"Give the data dates, or fit with {timeline.unit_options}, such as 'days'."
        )
    return timeline.step * seconds / DAY


def zonal_axis(grid: Grid, dim: str | None = None, taper: bool | float = False) -> WaveAxis:
    """The wave axis, which must be true longitude."""
    name = grid.placement.longitude
    if (
        name is None
        or grid.mask[name].ndim != 1
        or grid.mask[name].attrs.get("standard_name") == "grid_longitude"
    ):
        raise ValueError(
            "Equatorial waves need a longitude dimension, named lon or in degrees_east; the "
            f"dimensions are {grid.mask.dims}. Name it so, or interpolate to a regular grid."
        )
    waves = wave_axis(grid, dim, taper)
    if (waves.dim,) != grid.mask[name].dims:
        raise ValueError(f"Equatorial waves travel along {name!r}, not {dim!r}; leave out dim=.")
    if "west" in str(grid.mask[name].attrs.get("units", "")).lower():
        raise ValueError(f"{name!r} counts westward. Negate it, and set its units to degrees_east.")
    return waves


def wave_passband(wave: str, timeline: Timeline, waves: WaveAxis) -> Passband:
    check_choice("wave", wave, tuple(WAVES))
    region, days = WAVES[wave], step_in_days(timeline)

    def passband(theta: np.ndarray, wavenumbers: np.ndarray) -> np.ndarray:
        return region.holds(theta / (2 * np.pi * days), wavenumbers)

    needs = "wave={!r} has periods of {:g} to {:g} days and wavenumbers {} to {}".format(
        wave, *region.periods, *region.wavenumbers
    )
    step = period_text(timeline.step, timeline)
    if not passband(padded_angles(timeline.length)[:, None], waves.wavenumbers).any():
        raise ValueError(
            f"{needs}. None is resolved by {timeline.length} steps of {step} and wavenumbers that "
            f"are multiples of {waves.wavenumbers[1]:.3g}. Fit finer steps, a longer record or "
            "more longitudes."
        )
    if 2 * days > region.periods[0]:
        warn(f"{needs}. Steps of {step} resolve only those above {2 * days:.3g} days.")
    return passband
