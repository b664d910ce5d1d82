"""Equatorial waves on a fit's own time unit and grid."""

from __future__ import annotations

import numpy as np

from ..messages import warn
from ..metadata.calendars import DAY, unit_seconds
from ..metadata.grid import Grid
from ..metadata.timeline import Timeline
from ..options import check_choice
from ..spectral.dynamic import padded_angles
from ..spectral.equatorial import WAVES
from .filtering import Passband
from .periods import period_text
from .wavenumber import WaveAxis, wave_axis


def step_in_days(timeline: Timeline) -> float:
    if (seconds := unit_seconds(timeline.unit, timeline.stamps)) is None:
        raise ValueError(
            f"Equatorial waves have periods in days, and the fit's step is in {timeline.unit}. "
            "Give the data dates, or fit with step= and time_unit=, such as 'days'."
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
