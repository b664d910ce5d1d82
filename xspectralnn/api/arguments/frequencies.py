"""The frequencies that an output is asked for, and their coordinates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ...compute.maps.references import Index
from ...compute.view import View
from ...inputs.space.grid import Grid
from ...inputs.time.timeline import Timeline
from ...model import Model, Variable
from ...spectral.weights import AtFrequencies
from ..labels import labelled
from ..units import described, frequency_unit, period_unit, spectrum_unit
from .periods import read_periods


@dataclass(frozen=True, eq=False)
class Frequencies:
    """The frequencies asked for, in cycles per time unit."""

    timeline: Timeline
    values: np.ndarray  # 0-D or 1-D

    @classmethod
    def read(cls, timeline: Timeline, frequency: Any, period: Any = None) -> Frequencies:
        if period is not None:
            if frequency is not None:
                raise ValueError("Pass frequency= or period=, not both.")
            frequency = 1 / read_periods(timeline, period)
        values, nyquist = np.asarray(frequency), 0.5 / timeline.step
        if values.dtype.kind not in "iuf":
            raise TypeError(
                f"frequency must be numbers in {frequency_unit(timeline)}, not {frequency!r}. "
                "For text such as '4 years', pass period=."
            )
        if values.ndim > 1 or not values.size:
            raise ValueError("frequency must be a number, or a 1-D array that is not empty.")
        if not (inside := abs(values) <= nyquist * (1 + 1e-6)).all():
            raise ValueError(
                f"frequency={values[~inside].flat[0]:g} is not within the Nyquist frequency, "
                f"{nyquist:g} {frequency_unit(timeline)}. For a period, pass period=."
            )
        return cls(timeline, values.astype(float))

    @property
    def theta(self) -> np.ndarray:
        return 2 * np.pi * self.timeline.step * np.atleast_1d(self.values)

    @property
    def coords(self) -> dict[str, Any]:
        values = np.atleast_1d(self.values)
        period = np.divide(1, values, out=np.full(len(values), np.inf), where=values != 0)
        return {
            "frequency": (
                "frequency",
                values,
                described("frequency", frequency_unit(self.timeline)),
            ),
            "period": ("frequency", period, described("period", period_unit(self.timeline))),
        }

    def weight(self, view: View, reference: Any = None) -> AtFrequencies:
        window = reference.shared(view.window) if isinstance(reference, Index) else view.window
        return AtFrequencies(window, self.theta)

    def factor(
        self, view: View, variable: Variable | None = None, other: float | None = None
    ) -> float:
        return view.density(variable, other)

    def unit(self, model: Model, *sources: Variable | Index | None) -> str:
        return spectrum_unit(model, *sources)

    def label(
        self,
        values: Any,
        name: str,
        long_name: str,
        units: str,
        grid: Grid | None = None,
        **axes: Any,
    ) -> xr.DataArray:
        """``values`` is ``(frequency, *axes, *space)``."""
        array = labelled(values, name, long_name, units, grid, **{"frequency": None, **axes})
        coords = self.coords
        if "period" in array.dims or "period" in array.coords:  # the field's own
            coords["frequency_period"] = coords.pop("period")
        array = array.assign_coords(coords)
        return array if self.values.ndim else array.isel(frequency=0)

    def label_density(
        self, view: View, values: np.ndarray, name: str, long_name: str, **axes: Any
    ) -> xr.DataArray:
        """A spectrum of the whole fit, scaled to a density."""
        units = spectrum_unit(view.model, None, None)
        return self.label(values * view.density(), name, long_name, units, **axes)
