"""The spectral density as an operator: its size, its modes and its kernel."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ..compute import significance
from ..compute.maps.from_model import ModelCrossSpectra
from ..compute.maps.tiles import onto_grid
from ..compute.view import View
from ..inputs.space import locate
from ..messages import working
from ..patterns import NetworkPatterns
from . import labels
from .arguments.references import Index, read_reference
from .arguments.shared import frequencies_or_band, mode_count, read_frequencies, read_lags
from .labels import mode_numbers
from .units import field_unit, product_unit, spectrum_unit, units_of


class OperatorOutputs:
    _view: View

    def magnitude(self, frequency: Any = None, *, period: Any = None) -> xr.DataArray:
        """The Hilbert-Schmidt norm of the spectral density."""
        at = read_frequencies(self._view, frequency, period)
        with working("Magnitude", self._view.progress):
            values = self._view.magnitude(at.theta)
        return at.label_density(self._view, values, "magnitude", "magnitude")

    def eigenvalues(
        self,
        n_modes: int | None = None,
        frequency: Any = None,
        *,
        period: Any = None,
        band: Any = None,
    ) -> xr.DataArray:
        """The spectral density that each mode carries, or its variance in a band; descending."""
        at, count = (
            frequencies_or_band(self._view, frequency, period, band),
            mode_count(self._view, n_modes),
        )
        with working("Eigenvalues", self._view.progress):
            values = self._view.eigenvalues(at.theta, count)
        return at.label_density(
            self._view, values, "eigenvalues", "eigenvalue", mode=mode_numbers(count)
        )

    def explained_variance_ratio(
        self,
        n_modes: int | None = None,
        frequency: Any = None,
        *,
        period: Any = None,
        band: Any = None,
    ) -> xr.DataArray:
        """Each mode's share of the observed field's power at that frequency, or in a band."""
        at = frequencies_or_band(self._view, frequency, period, band)
        count = mode_count(self._view, n_modes)
        with working("Eigenvalues", self._view.progress):
            values = self._view.eigenvalues(at.theta, count)
        total = significance.observed_power(self._view, at.theta)[:, None]
        shares = np.divide(values, total, out=np.full(values.shape, np.nan), where=total > 0)
        return at.label(
            shares, "explained_variance_ratio", "share of the power", "1", mode=mode_numbers(count)
        )

    def misfit(self, frequency: Any = None, *, period: Any = None) -> xr.DataArray:
        """The distance to the lag-window estimate, over that estimate's norm."""
        at = read_frequencies(self._view, frequency, period)
        with working("Misfit", self._view.progress):
            return at.label(self._view.misfit(at.theta), "misfit", "relative misfit", "1")

    def modes(
        self,
        n_modes: int | None = None,
        frequency: Any = None,
        variable: str | None = None,
        *,
        period: Any = None,
        band: Any = None,
    ) -> xr.DataArray:
        """Complex eigenfunctions, orthonormal under the weights.

        The real part is the pattern at the step where the mode is strongest. The angle falls in
        the direction of travel.
        """
        at = frequencies_or_band(self._view, frequency, period, band)
        count = mode_count(self._view, n_modes)
        own = self._view.model.variable(variable)
        with working("Modes", self._view.progress):
            values = onto_grid(self._view.modes(own, at.theta, count), own)
        units = "1" if self._view.model.has_one_unit else field_unit(self._view.model, own)
        return at.label(values, "modes", "spectral mode", units, own.grid, mode=mode_numbers(count))

    def autocovariance(
        self, ref: Any, lags: Any = None, variable: str | None = None
    ) -> xr.DataArray:
        """The covariance of each cell at step t + lag with ``ref`` at step t (the paper's step 5).

        ``lags`` is a whole number of steps or an array of them; by default all up to ``max_lag``.
        """
        view, own, reach = (
            self._view,
            self._view.model.variable(variable),
            self._view.window.max_lag,
        )
        steps = read_lags(view, np.arange(-reach, reach + 1) if lags is None else lags)
        reference = read_reference(view.model, own, ref)
        spectra = ModelCrossSpectra.of(view, own, reference, observed=False)
        values = onto_grid(spectra.autocovariance(np.atleast_1d(steps)), own)
        other = reference if isinstance(reference, Index) else reference.variable
        units = product_unit(*units_of(view.model, own, other))
        return labels.along_lags(values, steps, "autocovariance", units, own.grid)

    def kernel(
        self,
        u: Any,
        v: Any,
        frequency: Any = None,
        variable: str | None = None,
        *,
        period: Any = None,
    ) -> xr.DataArray:
        """The estimator at pairs of locations.

        ``u`` and ``v`` map coordinate names to arrays of one length. ``"nn"`` evaluates anywhere,
        ``"lag_window"`` at the nearest cell.
        """
        at, own = (
            read_frequencies(self._view, frequency, period),
            self._view.model.variable(variable),
        )
        values = self._view.kernel(own, u, v, at.theta)
        return at.label(
            values,
            "kernel",
            "spectral density kernel",
            spectrum_unit(self._view.model, own, own),
            pair=None,
        )

    @property
    def xi(self) -> xr.DataArray:
        """The paper's scores xi[m, t], with t counting steps from the first, from -L on."""
        if self._view.model.exact:
            raise AttributeError("Only method='nn' has scores xi.")
        xi, ensemble = self._view.model.xi, self._view.model.record.ensemble_dim
        lags = (xi.shape[1] - self._view.model.present.shape[1]) // 2
        axes = {"t": np.arange(xi.shape[1]) - lags, "component": np.arange(1, xi.shape[2] + 1)}
        values, axes = (xi, {ensemble: None, **axes}) if ensemble else (xi[0], axes)
        return labels.labelled(values.copy(), "xi", "network score", "1", **axes)

    def g(self, points: Any, variable: str | None = None) -> xr.DataArray:
        """The paper's networks g[m, h] at any points, given as for :meth:`kernel`."""
        own = self._view.model.variable(variable)
        if not isinstance(own.patterns, NetworkPatterns):
            raise ValueError("Only method='nn' has networks.")
        found = own.patterns.at(locate.read_points(own.grid, points, "points"))(slice(None))
        values = found.reshape(self._view.model.xi.shape[2], -1, found.shape[1])
        axes = {
            "component": np.arange(1, len(values) + 1),
            "lag": np.arange(values.shape[1]) - values.shape[1] // 2,
        }
        scaled = values.astype(float) * own.baseline.scale
        return labels.labelled(
            scaled, "g", "network", field_unit(self._view.model, own), **axes, point=None
        )
