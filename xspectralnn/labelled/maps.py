"""Maps of the observed field."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ..outputs import wavenumber
from ..outputs.references import Comparison, Index, read_reference
from ..outputs.units import (
    described,
)
from .base import Fitted


class ObservedMaps(Fitted):
    def power(
        self, frequency: Any = None, variable: str | None = None, *, period: Any = None
    ) -> xr.DataArray:
        """Each cell's spectral density. It integrates to the cell's variance."""
        at, own = self._frequencies(frequency, period), self._model.variable(variable)
        recipe = self._analysis.power(own, at.theta, 2 * self.step * own.baseline.scale**2)
        return at.label(
            self._map(recipe, own),
            "power",
            "spectral density",
            self._density_unit(own, own),
            own.grid,
        )

    def cross_spectrum(
        self, ref: Any, frequency: Any = None, variable: str | None = None, *, period: Any = None
    ) -> xr.DataArray:
        """The paper's f(u, ref), which is ``scipy.signal.csd(x_ref, x_u)``."""
        return self._against(ref, frequency, period, variable, "cross_spectrum")

    def cospectrum(
        self, ref: Any, frequency: Any = None, variable: str | None = None, *, period: Any = None
    ) -> xr.DataArray:
        """The real part of :meth:`cross_spectrum`."""
        return self._against(ref, frequency, period, variable, "cospectrum")

    def quadspectrum(
        self, ref: Any, frequency: Any = None, variable: str | None = None, *, period: Any = None
    ) -> xr.DataArray:
        """Minus the imaginary part of :meth:`cross_spectrum`."""
        return self._against(ref, frequency, period, variable, "quadspectrum")

    def coherence(
        self, ref: Any, frequency: Any = None, variable: str | None = None, *, period: Any = None
    ) -> xr.DataArray:
        """Magnitude-squared coherence, from 0 to 1; NaN at constant cells."""
        return self._against(ref, frequency, period, variable, "coherence")

    def phase(
        self, ref: Any, frequency: Any = None, variable: str | None = None, *, period: Any = None
    ) -> xr.DataArray:
        """The angle of :meth:`cross_spectrum` in radians; negative where a cell lags ``ref``."""
        return self._against(ref, frequency, period, variable, "phase")

    def wavenumber_frequency(
        self,
        dim: str | None = None,
        frequency: Any = None,
        variable: str | None = None,
        symmetry: str | None = None,
        *,
        period: Any = None,
    ) -> xr.DataArray:
        """Power by signed wavenumber along ``dim`` (default: longitude).

        Positive wavenumbers travel toward larger coordinates. ``symmetry`` keeps the part that is
        ``"symmetric"`` or ``"antisymmetric"`` about the equator.
        """
        at, own = self._frequencies(frequency, period), self._model.variable(variable)
        dim, order, numbers, unit = wavenumber.wave_axis(own.grid, dim)
        power = wavenumber.wavenumber_power(self._analysis, own, at.theta, dim, order, symmetry)
        values = np.fft.fftshift(power, 1) * 2 * self.step * own.baseline.scale**2
        axis = (
            "wavenumber",
            np.fft.fftshift(numbers),
            described("wavenumber", unit),
        )
        name = f"{symmetry or ''} spectral density".strip()
        return at.label(values, "power", name, self._density_unit(own, own), wavenumber=axis)

    def _against(
        self, ref: Any, frequency: Any, period: Any, variable: str | None, kind: str
    ) -> xr.DataArray:
        at, own = self._frequencies(frequency, period), self._model.variable(variable)
        reference = read_reference(self._model, own, ref)
        recipe = Comparison.of(self._analysis, own, reference).spectra(
            at.theta, kind, 2 * self.step * own.baseline.scale
        )
        density = self._density_unit(
            own, reference if isinstance(reference, Index) else reference.variable
        )
        units = {"coherence": "1", "phase": "radians"}.get(kind, density)
        return at.label(self._map(recipe, own), kind, kind.replace("_", "-"), units, own.grid)
