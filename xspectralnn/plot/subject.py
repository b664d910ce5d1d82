"""What the figures need to know of an estimate, beyond its outputs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import dask
import numpy as np
import xarray as xr

from ..api.arguments.bands import read_band
from ..api.arguments.periods import natural_unit
from ..api.arguments.shared import read_any_reference
from ..compute.maps.references import Reference
from ..compute.significance import observed_power
from ..execution.clusters import one_job_at_least
from ..inputs.space.grid import Grid
from ..inputs.time.timeline import Timeline
from ..spectral.inference.freedom import interior_freedom
from .parts.period_axis import round_periods
from .parts.titles import name_of

if TYPE_CHECKING:
    from ..estimate import SpectralEstimate

SAME_CYCLES = 0.3  # two periods that drift less than this apart over the record are the same


def timeline_of(estimate: SpectralEstimate) -> Timeline:
    """That of the outputs along time."""
    return estimate._view.model.record.as_given.timeline


def grid_of(estimate: SpectralEstimate, variable: str | None) -> Grid:
    return estimate._view.model.variable(variable).grid


def reference_of(estimate: SpectralEstimate, variable: str | None, ref: Any) -> Reference:
    model = estimate._view.model
    return read_any_reference(model, model.variable(variable), ref)


def names_of(estimate: SpectralEstimate) -> str:
    return " and ".join(name_of(grid_of(estimate, name).mask) for name in estimate.variables)


def bandwidth(estimate: SpectralEstimate) -> float:
    """The resolution that ``print(estimate)`` shows, in cycles per time unit."""
    window = estimate._view.window
    return float(interior_freedom(window) / (2 * window.present.sum() * estimate.step))


def cell_count(estimate: SpectralEstimate) -> int:
    return sum(len(grid_of(estimate, name).cells) for name in estimate.variables)


def is_rescaled(estimate: SpectralEstimate) -> bool:
    """Whether what is said of the whole fit has lost the unit of its variables."""
    model = estimate._view.model
    return model.settings.standardize or not model.has_one_unit


def computed(*arrays: Any) -> tuple[Any, ...]:
    """Lazy outputs, computed together so that they share one read of the data."""
    with one_job_at_least():
        return dask.compute(*arrays)


def total_power(estimate: SpectralEstimate, frequency: np.ndarray) -> np.ndarray:
    """The spectral density of the observed field, over all its modes."""
    view = estimate._view
    return view.density() * observed_power(view, 2 * np.pi * estimate.step * frequency)


def harmonic(estimate: SpectralEstimate, frequency: float) -> tuple[xr.DataArray, xr.DataArray]:
    """The amplitude and the index of a line in a single series.

    A band filter lets in part of a strong line nearby. A Hann taper keeps it out.
    """
    timeline, mask = timeline_of(estimate), grid_of(estimate, None).mask
    record = estimate.filter().compute().squeeze(mask.dims, drop=True)
    slots = xr.DataArray(timeline.slots, dims=timeline.dim)
    cycle = xr.apply_ufunc(np.exp, 2j * np.pi * frequency * timeline.step * slots)
    taper = slots.copy(data=np.hanning(timeline.length + 2)[timeline.slots + 1])
    # A cosine is two opposite turns, which at the Nyquist frequency are one.
    sides = 2 / (1 + abs((cycle**2).weighted(taper).mean()))
    fitted = sides * (record / cycle).weighted(taper).mean(timeline.dim)  # of each member
    size = float(np.sqrt((abs(fitted) ** 2).mean()))
    amplitude = mask.copy(data=np.full(mask.shape, size + 0j)).assign_attrs(record.attrs)
    return amplitude, (cycle * fitted / size).transpose(*record.dims).where(record.notnull())


def band_edges(estimate: SpectralEstimate, band: Any) -> tuple[float, float]:
    """Any form of ``band=`` as two frequencies, at most Nyquist."""
    low, high = np.array(read_band(estimate._view, band)) / (2 * np.pi * estimate.step)
    return float(low), float(high)


def rounded(estimate: SpectralEstimate, frequency: float, tolerance: float | None = None) -> float:
    """The frequency of a round period nearby; by default, one that the record cannot tell apart."""
    timeline = timeline_of(estimate)
    if tolerance is None:
        tolerance = SAME_CYCLES / (timeline.length * timeline.step)
    count = natural_unit(1 / frequency, timeline, single=False)[0]
    in_two_digits = float(f"{count:.2g}") / count / frequency
    candidates = 1 / np.array([*round_periods(timeline), in_two_digits])
    near = (abs(candidates - frequency) < tolerance) & (candidates < 0.499 / timeline.step)
    return float(next(iter(candidates[near]), frequency))
