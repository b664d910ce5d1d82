"""The fitted estimate: labelled outputs on top of a model and a lag window."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from . import storage, summary
from .metadata import locate
from .model import Model, Variable
from .options import Network, Training, check_choice, check_integer, check_positive
from .outputs import components, labels, wavenumber
from .outputs.analysis import Analysis
from .outputs.labels import Frequencies, field_unit, mode_numbers, product_unit
from .outputs.references import Comparison, Index, read_reference
from .outputs.tiles import Recipe, onto_grid
from .patterns import NetworkPatterns
from .spectral import significance
from .spectral.bandwidth import choose_max_lag
from .spectral.lagwindow import Spectrum
from .spectral.windows import WINDOWS, LagWindow, longest_lag

if TYPE_CHECKING:
    from .plot import Plots

DEFAULT_MODES = 5


def check_window(max_lag: Any, window: str, present: np.ndarray) -> int | None:
    """``max_lag`` as a number, or None for ``"auto"``."""
    check_choice("window", window, WINDOWS)
    longest = longest_lag(present)
    if longest < 1:
        raise ValueError("Hardly any two observed steps are neighbours. Resample to a longer step.")
    if isinstance(max_lag, str):
        if max_lag != "auto":
            raise ValueError(f"max_lag must be 'auto' or a number of steps, not {max_lag!r}.")
        return None
    if (lag := check_integer("max_lag", max_lag, 1)) > longest:
        cause = f"a record of {present.shape[1]} steps" + (
            "" if present.all() else " with its gaps"
        )
        raise ValueError(f"max_lag={lag} is too long for {cause}; pass at most {longest}.")
    return lag


def _check_level(level: Any) -> float:
    if not check_positive("level", level) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level}.")
    return float(level)


class SpectralEstimate:
    """A fitted spectral density, from ``data.spectralnn.fit()`` or :func:`load`.

    Densities are one-sided, per cycle per time unit, as in ``scipy.signal.welch``. These
    arguments mean the same wherever they appear:

    frequency
        A number or an array, in cycles per :attr:`time_unit`. Default: :attr:`frequency`.
    variable
        Which of several jointly fitted variables to return.
    n_modes
        How many modes to return, counted from the leading one. Default: 5.
    ref
        A point (a dict of coordinates, with a ``"variable"`` entry to take it from another
        variable), a region (a mask DataArray) or an index (a DataArray along time).
    """

    def __init__(self, model: Model, max_lag: int | str, window: str) -> None:
        lag = check_window(max_lag, window, model.present)
        lag = lag or choose_max_lag(model.whitened, model.present, window)
        self._model = model
        self._analysis = Analysis(model, LagWindow(window, lag, model.present))

    # What was fitted

    @property
    def method(self) -> str:
        """``"nn"`` or ``"lag_window"``."""
        return self._model.settings.method

    @property
    def max_lag(self) -> int:
        """The paper's q, in steps."""
        return self._analysis.window.max_lag

    @property
    def window(self) -> str:
        """The lag window's name."""
        return self._analysis.window.name

    @property
    def step(self) -> float:
        """The sampling step, in :attr:`time_unit`."""
        return self._model.record.timeline.step

    @property
    def time_unit(self) -> str:
        """The unit of steps and periods."""
        return self._model.record.timeline.unit

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the fitted variables."""
        return tuple(variable.grid.name for variable in self._model.variables)

    @property
    def network(self) -> Network | None:
        """The network options as they were used; None for ``"lag_window"``."""
        return self._model.settings.network

    @property
    def training(self) -> Training | None:
        """The training options as they were used; None for ``"lag_window"``."""
        return self._model.settings.training

    @property
    def memory_limit(self) -> int:
        """The memory limit, in bytes."""
        return self._model.settings.memory_limit

    @property
    def device(self) -> str:
        """The torch device that the networks were trained on."""
        return self._model.settings.device

    @property
    def frequency(self) -> xr.DataArray:
        """Even frequencies from 0 to Nyquist, with a ``period`` coordinate."""
        return xr.Dataset(coords=self._frequencies(None).coords)["frequency"]

    @property
    def history(self) -> xr.DataArray:
        """The training loss at each step; empty for ``"lag_window"``."""
        losses = self._model.history.copy()
        return labels.labelled(losses, "loss", "training loss", "1", step=np.arange(len(losses)))

    def weights(self, variable: str | None = None) -> xr.DataArray:
        """The cell weights, which sum to 1."""
        grid = self._model.variable(variable).grid
        values = np.full(grid.mask.shape, np.nan)
        values.flat[grid.cells] = grid.weights
        return labels.labelled(values, "weights", "cell weight", "1", grid)

    def with_window(
        self, max_lag: int | str | None = None, window: str | None = None
    ) -> SpectralEstimate:
        """The same fit at another frequency resolution, without training or reading again."""
        lag = self.max_lag if max_lag is None else max_lag
        return SpectralEstimate(self._model, lag, self.window if window is None else window)

    # The whole field

    def magnitude(self, frequency: Any = None) -> xr.DataArray:
        """The Hilbert-Schmidt norm of the spectral density."""
        at = self._frequencies(frequency)
        return self._density(at, self._analysis.magnitude(at.theta), "magnitude", "magnitude")

    def eigenvalues(self, n_modes: int | None = None, frequency: Any = None) -> xr.DataArray:
        """The spectral density that each mode carries, in descending order."""
        at, count = self._frequencies(frequency), self._count(n_modes)
        values = self._analysis.eigenvalues(at.theta, count)
        return self._density(at, values, "eigenvalues", "eigenvalue", mode=mode_numbers(count))

    def misfit(self, frequency: Any = None) -> xr.DataArray:
        """The distance to the lag-window estimate, over that estimate's norm."""
        at = self._frequencies(frequency)
        return at.label(self._analysis.misfit(at.theta), "misfit", "relative misfit", "1")

    def confidence(
        self, level: float = 0.95, n_modes: int | None = None, frequency: Any = None
    ) -> xr.DataArray:
        """Intervals for the eigenvalues, along ``bound`` = ``"lower"``, ``"upper"``."""
        at, count, level = self._frequencies(frequency), self._count(n_modes), _check_level(level)
        observed = Spectrum(self._model.observed_whitened, self._analysis.window)
        limits = significance.eigenvalue_intervals(observed, at.theta, count, level)
        own = self._analysis.eigenvalues(at.theta, count)
        limits = np.stack([np.minimum(limits[..., 0], own), np.maximum(limits[..., 1], own)], -1)
        name = f"{100 * level:g}% interval of the eigenvalue"
        return self._density(
            at, limits, "confidence", name, mode=mode_numbers(count), bound=["lower", "upper"]
        )

    def red_noise(
        self, level: float = 0.95, n_modes: int | None = None, frequency: Any = None
    ) -> xr.DataArray:
        """The level that each eigenvalue of an AR(1) field exceeds with probability 1 - level."""
        at, count, level = self._frequencies(frequency), self._count(n_modes), _check_level(level)
        values = significance.red_noise_level(self._analysis.orthonormal, at.theta, count, level)
        return self._density(
            at, values, "red_noise", f"{100 * level:g}% red-noise level", mode=mode_numbers(count)
        )

    def coherence_threshold(self, level: float = 0.95, frequency: Any = None) -> xr.DataArray:
        """The coherence that two unrelated series exceed with probability 1 - level."""
        at, level = self._frequencies(frequency), _check_level(level)
        values = significance.coherence_level(self._analysis.window, at.theta, level)
        return at.label(values, "coherence_threshold", f"{100 * level:g}% level of coherence", "1")

    # Maps

    def modes(
        self, n_modes: int | None = None, frequency: Any = None, variable: str | None = None
    ) -> xr.DataArray:
        """Complex eigenfunctions, orthonormal under the weights.

        The real part is the pattern at the step where the mode is strongest. The angle falls in
        the direction of travel.
        """
        at, count, own = (
            self._frequencies(frequency),
            self._count(n_modes),
            self._model.variable(variable),
        )
        values = self._map(self._analysis.modes(own, at.theta, count), own)
        units = field_unit(self._model, own) if len(self.variables) > 1 else "1"
        return at.label(values, "modes", "spectral mode", units, own.grid, mode=mode_numbers(count))

    def power(self, frequency: Any = None, variable: str | None = None) -> xr.DataArray:
        """Each cell's spectral density. It integrates to the cell's variance."""
        at, own = self._frequencies(frequency), self._model.variable(variable)
        recipe = self._analysis.power(own, at.theta, 2 * self.step * own.baseline.scale**2)
        return at.label(
            self._map(recipe, own),
            "power",
            "spectral density",
            self._density_unit(own, own),
            own.grid,
        )

    def cross_spectrum(
        self, ref: Any, frequency: Any = None, variable: str | None = None
    ) -> xr.DataArray:
        """The paper's f(u, ref), which is ``scipy.signal.csd(x_ref, x_u)``."""
        return self._against(ref, frequency, variable, "cross_spectrum")

    def cospectrum(
        self, ref: Any, frequency: Any = None, variable: str | None = None
    ) -> xr.DataArray:
        """The real part of :meth:`cross_spectrum`."""
        return self._against(ref, frequency, variable, "cospectrum")

    def quadspectrum(
        self, ref: Any, frequency: Any = None, variable: str | None = None
    ) -> xr.DataArray:
        """Minus the imaginary part of :meth:`cross_spectrum`."""
        return self._against(ref, frequency, variable, "quadspectrum")

    def coherence(
        self, ref: Any, frequency: Any = None, variable: str | None = None
    ) -> xr.DataArray:
        """Magnitude-squared coherence, from 0 to 1; NaN at constant cells."""
        return self._against(ref, frequency, variable, "coherence")

    def phase(self, ref: Any, frequency: Any = None, variable: str | None = None) -> xr.DataArray:
        """The angle of :meth:`cross_spectrum` in radians; negative where a cell lags ``ref``."""
        return self._against(ref, frequency, variable, "phase")

    def autocovariance(
        self, ref: Any, lags: Any = None, variable: str | None = None
    ) -> xr.DataArray:
        """The covariance of each cell at step t + lag with ``ref`` at step t (the paper's step 5).

        ``lags`` is a whole number of steps or an array of them; by default all up to ``max_lag``.
        """
        own, longest = self._model.variable(variable), longest_lag(self._model.present)
        wanted = np.asarray(self._analysis.window.lags if lags is None else lags)
        if wanted.dtype.kind not in "iu" or wanted.ndim > 1 or not wanted.size:
            raise TypeError(f"lags must be whole numbers of steps, not {lags!r}.")
        if abs(wanted).max() > longest:
            raise ValueError(f"lags reach beyond the record; keep them within {longest} steps.")
        reference, steps = read_reference(self._model, own, ref), np.atleast_1d(wanted).astype(int)
        recipe = Comparison.of(self._analysis, own, reference, observed=False).autocovariance(steps)
        other = (
            reference.units
            if isinstance(reference, Index)
            else field_unit(self._model, reference.variable)
        )
        units, axis = (
            product_unit(field_unit(self._model, own), other),
            ("lag", steps, {"units": "steps"}),
        )
        array = labels.labelled(
            self._map(recipe, own), "autocovariance", "autocovariance", units, own.grid, lag=axis
        )
        return array if wanted.ndim else array.isel(lag=0)

    def kernel(
        self, u: Any, v: Any, frequency: Any = None, variable: str | None = None
    ) -> xr.DataArray:
        """The estimator at pairs of locations.

        ``u`` and ``v`` map coordinate names to arrays of one length. ``"nn"`` evaluates anywhere,
        ``"lag_window"`` at the nearest cell.
        """
        at, own = self._frequencies(frequency), self._model.variable(variable)
        values = self._analysis.kernel(own, u, v, at.theta) * 2 * self.step * own.baseline.scale**2
        return at.label(
            values, "kernel", "spectral density kernel", self._density_unit(own, own), pair=None
        )

    def wavenumber_frequency(
        self,
        dim: str | None = None,
        frequency: Any = None,
        variable: str | None = None,
        symmetry: str | None = None,
    ) -> xr.DataArray:
        """Power by signed wavenumber along ``dim`` (default: longitude).

        Positive wavenumbers travel toward larger coordinates. ``symmetry`` keeps the part that is
        ``"symmetric"`` or ``"antisymmetric"`` about the equator.
        """
        at, own = self._frequencies(frequency), self._model.variable(variable)
        dim, order, numbers, unit = wavenumber.wave_axis(own.grid, dim)
        power = wavenumber.wavenumber_power(self._analysis, own, at.theta, dim, order, symmetry)
        values = np.fft.fftshift(power, 1) * 2 * self.step * own.baseline.scale**2
        axis = (
            "wavenumber",
            np.fft.fftshift(numbers),
            {"long_name": "wavenumber", "units": f"cycles per {unit}"},
        )
        name = f"{symmetry or ''} spectral density".strip()
        return at.label(values, "power", name, self._density_unit(own, own), wavenumber=axis)

    # Back in time

    def scores(self, n_modes: int | None = None) -> xr.DataArray:
        """Dynamic principal component scores; NaN at missing steps."""
        model = self._model
        return self._scores(
            model.record, model.observed_whitened, model.present, self._count(n_modes)
        )

    def transform(
        self, data: xr.Dataset | xr.DataArray, n_modes: int | None = None
    ) -> xr.DataArray:
        """The scores of other dates on the same grid, under the fitted preprocessing."""
        count = self._count(n_modes)
        return self._scores(*components.project_new(self._model, data), count)

    def reconstruct(
        self,
        n_modes: int | None = None,
        band: tuple[float, float] | None = None,
        variable: str | None = None,
    ) -> xr.DataArray:
        """The anomalies carried by the leading modes (default: all) within ``band=(low, high)``."""
        own, count = (
            self._model.variable(variable),
            None if n_modes is None else self._count(n_modes),
        )
        recipe = components.reconstruction(
            self._analysis, own, count, None if band is None else self._band(band)
        )
        units = field_unit(self._model, own)
        return labels.along_time(
            self._model.record,
            self._map(recipe, own),
            own.grid.name,
            "reconstructed anomaly",
            units,
            own.grid,
        )

    # The paper's model

    @property
    def xi(self) -> xr.DataArray:
        """The paper's scores xi[m, t], with t counting steps from the first, from -L on."""
        if (xi := self._model.xi) is None:
            raise AttributeError("Only method='nn' has scores xi.")
        ensemble, lags = (
            self._model.record.ensemble_dim,
            (xi.shape[1] - self._model.present.shape[1]) // 2,
        )
        axes = {"t": np.arange(xi.shape[1]) - lags, "component": np.arange(1, xi.shape[2] + 1)}
        values, axes = (xi, {ensemble: None, **axes}) if ensemble else (xi[0], axes)
        return labels.labelled(values.copy(), "xi", "network score", "1", **axes)

    def g(self, points: Any, variable: str | None = None) -> xr.DataArray:
        """The paper's networks g[m, h] at any points, given as for :meth:`kernel`."""
        own = self._model.variable(variable)
        if not isinstance(own.patterns, NetworkPatterns) or self._model.xi is None:
            raise ValueError("Only method='nn' has networks.")
        inputs = locate.network_inputs(
            own.patterns.embedding, locate.read_points(own.grid, points, "points")
        )
        values = own.patterns.networks(inputs).T.reshape(self._model.xi.shape[2], -1, len(inputs))
        axes = {
            "component": np.arange(1, len(values) + 1),
            "lag": np.arange(values.shape[1]) - values.shape[1] // 2,
        }
        scaled = values.astype(float) * own.baseline.scale
        return labels.labelled(
            scaled, "g", "network", field_unit(self._model, own), **axes, point=None
        )

    # Showing and keeping

    @property
    def plot(self) -> Plots:
        """Figures of the estimate; see :class:`xspectralnn.plot.Plots`."""
        from .plot import Plots  # matplotlib is optional

        return Plots(self)

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the estimate to NetCDF if ``path`` ends in ``.nc``, else to Zarr."""
        storage.save(self._model, self._analysis.window, path, overwrite)

    def __repr__(self) -> str:
        return summary.as_text(self._analysis)

    def _repr_html_(self) -> str:
        return summary.as_html(self._analysis)

    def _frequencies(self, frequency: Any) -> Frequencies:
        if frequency is None:
            frequency = np.linspace(0, 0.5 / self.step, max(self.max_lag, 32) + 1)
        return Frequencies.read(self._model.record.timeline, frequency)

    def _band(self, band: Any) -> tuple[float, float]:
        edges = np.asarray(band)
        nyquist = 0.5 / self.step
        if (
            edges.shape != (2,)
            or edges.dtype.kind not in "iuf"
            or not 0 <= edges[0] < min(edges[1], nyquist)
        ):
            unit = labels.frequency_unit(self._model.record.timeline)
            raise ValueError(
                f"band must be (low, high) in {unit}, with 0 <= low < high and low below "
                f"{nyquist:g}; not {band!r}."
            )
        return edges[0] * np.pi / nyquist, edges[1] * np.pi / nyquist

    def _count(self, n_modes: int | None) -> int:
        most = sum(len(variable.grid.weights) for variable in self._model.variables)
        if n_modes is None:
            return min(DEFAULT_MODES, self._analysis.orthonormal.rank)
        if (count := check_integer("n_modes", n_modes, 1)) > most:
            raise ValueError(f"n_modes={count} is more than the {most} cells; pass at most that.")
        self._analysis.check_size(
            "The modes", 16 * count * (self.max_lag + len(self._model.gram)), "Lower n_modes."
        )
        return count

    def _map(self, recipe: Recipe, variable: Variable) -> Any:
        return onto_grid(recipe, variable.grid, variable.patterns)

    def _density_unit(self, *sources: Variable | Index | None) -> str:
        first, second = (
            s.units if isinstance(s, Index) else field_unit(self._model, s) for s in sources
        )
        return f"{product_unit(first, second)} / ({labels.frequency_unit(self._model.record.timeline)})"

    def _density(
        self, at: Frequencies, values: np.ndarray, name: str, long_name: str, **axes: Any
    ) -> xr.DataArray:
        scaled = values * 2 * self.step * self._model.scale**2
        return at.label(scaled, name, long_name, self._density_unit(None, None), **axes)

    def _against(self, ref: Any, frequency: Any, variable: str | None, kind: str) -> xr.DataArray:
        at, own = self._frequencies(frequency), self._model.variable(variable)
        reference = read_reference(self._model, own, ref)
        recipe = Comparison.of(self._analysis, own, reference).spectra(
            at.theta, kind, 2 * self.step * own.baseline.scale
        )
        density = self._density_unit(
            own, reference if isinstance(reference, Index) else reference.variable
        )
        units = {"coherence": "1", "phase": "radians"}.get(kind, density)
        return at.label(self._map(recipe, own), kind, kind.replace("_", "-"), units, own.grid)

    def _scores(
        self, record: Any, series: np.ndarray, present: np.ndarray, count: int
    ) -> xr.DataArray:
        values = record.collect(components.scores(self._analysis, series, present, count))
        values, name = (
            values if record.ensemble_dim else values[:, 0],
            "dynamic principal component",
        )
        return labels.along_time(
            record, values, "scores", name, field_unit(self._model), mode=mode_numbers(count)
        )


def load(path: str | os.PathLike[str]) -> SpectralEstimate:
    """Open an estimate written by :meth:`SpectralEstimate.save`. It needs no source data."""
    return SpectralEstimate(*storage.load(path))
