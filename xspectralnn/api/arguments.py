"""Arguments that many outputs share, checked against a fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..compute.view import View
from ..options import check_integer
from .frequencies import Frequencies
from .periods import as_frequencies
from .units import frequency_unit

DEFAULT_MODES = 5


def read_frequencies(view: View, frequency: Any = None, period: Any = None) -> Frequencies:
    if frequency is None and period is None:
        frequency = np.linspace(0, 0.5 / view.timeline.step, max(view.window.max_lag, 32) + 1)
    return Frequencies.read(view.timeline, frequency, period)


def read_band(view: View, band: Any) -> tuple[float, float]:
    edges = np.asarray(as_frequencies(view.timeline, band))
    nyquist = 0.5 / view.timeline.step
    if (
        edges.shape != (2,)
        or edges.dtype.kind not in "iuf"
        or not 0 <= edges[0] < min(edges[1], nyquist)
    ):
        unit = frequency_unit(view.timeline)
        raise ValueError(
            f"band must be (low, high) in {unit}, with 0 <= low < high and low below "
            f"{nyquist:g}; not {band!r}."
        )
    return edges[0] * np.pi / nyquist, edges[1] * np.pi / nyquist


def mode_count(view: View, n_modes: int | None) -> int:
    most = sum(len(variable.grid.weights) for variable in view.model.variables)
    if n_modes is None:
        return min(DEFAULT_MODES, view.orthonormal.rank)
    if (count := check_integer("n_modes", n_modes, 1)) > most:
        raise ValueError(f"n_modes={count} is more than the {most} cells; pass at most that.")
    size = 16 * count * (view.window.max_lag + len(view.model.gram))
    view.check_size("The modes", size, "Lower n_modes.")
    return count
