"""Arguments that many outputs share, checked against a fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...compute.maps.references import Reference, SameCell
from ...compute.view import View
from ...messages import counted
from ...model import Model, Variable
from ...options import check_integer
from ...spectral.windows import longest_lag
from .bands import Band
from .frequencies import Frequencies
from .references import read_reference

DEFAULT_MODES = 5


def read_frequencies(view: View, frequency: Any = None, period: Any = None) -> Frequencies:
    if frequency is None and period is None:
        frequency = np.linspace(0, 0.5 / view.timeline.step, max(view.window.max_lag, 32) + 1)
    return Frequencies.read(view.timeline, frequency, period)


def frequencies_or_band(
    view: View, frequency: Any, period: Any, band: Any, season: Any = None
) -> Frequencies | Band:
    if (within := Band.read_any(view, band, season)) is None:
        return read_frequencies(view, frequency, period)
    if frequency is not None or period is not None:
        raise ValueError("Pass band= in place of frequency= or period=, not beside them.")
    return within


def read_lags(view: View, lags: Any) -> np.ndarray:
    """Whole numbers of steps, 0-D or 1-D."""
    wanted, longest = np.asarray(lags), longest_lag(view.model.present)
    if wanted.dtype.kind not in "iu" or wanted.ndim > 1 or not wanted.size:
        raise TypeError(f"lags must be whole numbers of steps, not {lags!r}.")
    if abs(wanted).max() > longest:
        raise ValueError(
            f"lags reach beyond the record; keep them within {counted(longest, 'step')}."
        )
    return wanted.astype(int)


def read_any_reference(model: Model, variable: Variable, ref: Any) -> Reference:
    """For the maps, which can also set each cell against the same cell of another variable."""
    if not (isinstance(ref, Mapping) and set(ref) == {"variable"}):
        return read_reference(model, variable, ref)
    other = model.variable(ref["variable"])
    ours, theirs = variable.grid.mask, other.grid.mask
    if theirs.size == 1:  # a single series is a point
        return read_reference(model, variable, ref)
    if dict(ours.sizes) != dict(theirs.sizes) or not all(
        ours[d].variable.equals(theirs[d].variable) for d in ours.dims
    ):
        raise ValueError(
            f"Cell by cell, {ours.name!r} on {ours.dims} cannot be set against {theirs.name!r} on "
            f"{theirs.dims}. Put both on one grid before the fit, or add a point's "
            "coordinates to ref."
        )
    return SameCell(other)


def mode_count(view: View, n_modes: int | None) -> int:
    most = sum(len(variable.grid.weights) for variable in view.model.variables)
    if n_modes is None:
        return min(DEFAULT_MODES, view.orthonormal.rank)
    if (count := check_integer("n_modes", n_modes, 1)) > most:
        raise ValueError(
            f"n_modes={count} is more than the {counted(most, 'cell')}; pass at most that."
        )
    size = 16 * count * (view.window.max_lag + len(view.model.gram))
    view.check_size("The modes", size, "Lower n_modes.")
    return count
