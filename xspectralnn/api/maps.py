"""Maps of the observed field: from the data where the estimate has them, else from the model."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..compute import filtering, significance, wavenumber
from ..compute.data_maps import CellSpectra, data_map, region_mean
from ..compute.model_maps import ModelCrossSpectra
from ..compute.references import Index, Quantity
from ..compute.tiles import onto_grid
from ..compute.view import View
from ..execution.integrity import SourceGoneError, is_gone
from ..messages import warn
from ..methods.model_field import model_field
from ..model import Variable
from ..options import check_choice, check_flag, check_level
from ..passes.field import Field
from ..spectral.stretch_sums import AtFrequencies
from . import labels
from .arguments import read_band, read_frequencies
from .references import read_reference
from .units import described, field_unit, period_unit, spectrum_unit
from .waves import wave_axis, wave_passband, zonal_axis

RECONNECT = "Reconnect them with xspectralnn.load(path, data=ds), on a saved estimate"


class ObservedMaps:
    _view: View
    _fields: tuple[Field, ...]

    def power(
        self,
        frequency: Any = None,
        variable: str | None = None,
        *,
        period: Any = None,
        source: str = "auto",
    ) -> xr.DataArray:
        """Each cell's spectral density. It integrates to the cell's variance."""
        at, own = (
            read_frequencies(self._view, frequency, period),
            self._view.model.variable(variable),
        )

        def from_data(field: Field) -> Any:
            spectra = CellSpectra(
                AtFrequencies(self._view.window, at.theta), self._view.density(own)
            )
            return data_map(field, self._slots, spectra).values

        def from_model() -> Any:
            return onto_grid(self._view.power(own, at.theta), own)

        values, origin = self._observed(source, [own], from_data, from_model)
        units = spectrum_unit(self._view.model, own, own)
        return at.label(values, "power", "spectral density", units, own.grid).assign_attrs(origin)

    def cross_spectrum(
        self,
        ref: Any,
        frequency: Any = None,
        variable: str | None = None,
        *,
        period: Any = None,
        source: str = "auto",
    ) -> xr.DataArray:
        """The paper's f(u, ref), which is ``scipy.signal.csd(x_ref, x_u)``."""
        return self._against("cross_spectrum", ref, frequency, variable, period, source)

    def cospectrum(
        self,
        ref: Any,
        frequency: Any = None,
        variable: str | None = None,
        *,
        period: Any = None,
        source: str = "auto",
    ) -> xr.DataArray:
        """The real part of :meth:`cross_spectrum`."""
        return self._against("cospectrum", ref, frequency, variable, period, source)

    def quadspectrum(
        self,
        ref: Any,
        frequency: Any = None,
        variable: str | None = None,
        *,
        period: Any = None,
        source: str = "auto",
    ) -> xr.DataArray:
        """Minus the imaginary part of :meth:`cross_spectrum`."""
        return self._against("quadspectrum", ref, frequency, variable, period, source)

    def coherence(
        self,
        ref: Any,
        frequency: Any = None,
        variable: str | None = None,
        *,
        period: Any = None,
        source: str = "auto",
    ) -> xr.DataArray:
        """Magnitude-squared coherence, from 0 to 1; NaN at constant cells."""
        return self._against("coherence", ref, frequency, variable, period, source)

    def phase(
        self,
        ref: Any,
        frequency: Any = None,
        variable: str | None = None,
        *,
        period: Any = None,
        source: str = "auto",
    ) -> xr.DataArray:
        """The angle of :meth:`cross_spectrum` in radians; negative where a cell lags ``ref``."""
        return self._against("phase", ref, frequency, variable, period, source)

    def time_lag(
        self,
        ref: Any,
        frequency: Any = None,
        variable: str | None = None,
        *,
        period: Any = None,
        source: str = "auto",
    ) -> xr.DataArray:
        """How long each cell lags ``ref``, in :attr:`time_unit` and within half a period.

        It is NaN at frequency 0 and at constant cells.
        """
        return self._against("time_lag", ref, frequency, variable, period, source)

    def coherence_threshold(
        self,
        level: float = 0.95,
        frequency: Any = None,
        *,
        period: Any = None,
        ref: Any = None,
        variable: str | None = None,
    ) -> xr.DataArray:
        """The coherence that two unrelated series exceed with probability 1 - level.

        It holds for one cell chosen in advance; for a map, see :meth:`significant`. With ``ref``
        it allows for that reference's spectrum, and counts only the steps that an index shares.
        """
        at, level = read_frequencies(self._view, frequency, period), check_level(level)
        reference = (
            None
            if ref is None
            else read_reference(self._view.model, self._view.model.variable(variable), ref)
        )
        fields = [] if any(is_gone(field.source) for field in self._fields) else self._fields
        values = significance.chance_coherence(self._view, at.theta, reference, fields).level(level)
        return at.label(values, "coherence_threshold", f"{100 * level:g}% level of coherence", "1")

    def significant(
        self,
        ref: Any,
        level: float = 0.95,
        frequency: Any = None,
        variable: str | None = None,
        *,
        period: Any = None,
        source: str = "auto",
    ) -> xr.DataArray:
        """True where the coherence with ``ref`` is significant; False at masked cells.

        In the map at each frequency, the false discovery rate is held at 1 - level.
        """
        at, level = read_frequencies(self._view, frequency, period), check_level(level)
        own = self._view.model.variable(variable)
        # The allowance for gaps can take a weak power to zero, and with it a coherence to 1.
        window = replace(self._view.window, allows_for_gaps=False)
        plain = ObservedMaps()
        plain._view, plain._fields = View(self._view.model, window), self._fields
        coherence = plain.coherence(ref, frequency, variable, period=period, source=source)
        fields = self._fields if coherence.attrs["computed_from"] == "data" else ()
        with warnings.catch_warnings(action="ignore"):  # coherence has just said it all
            reference = read_reference(self._view.model, own, ref)
            chance = significance.chance_coherence(plain._view, at.theta, reference, fields)
        maps = coherence.data if at.values.ndim else coherence.data[None]
        marked = significance.significant_cells(maps, chance, level).reshape(coherence.shape)
        name = f"coherence significant at a false discovery rate of {100 * (1 - level):.3g}%"
        result = coherence.copy(data=marked).rename("significant")
        return result.assign_attrs(described(name, "1"))

    def wavenumber_frequency(
        self,
        dim: str | None = None,
        frequency: Any = None,
        variable: str | None = None,
        symmetry: str | None = None,
        *,
        period: Any = None,
        normalize: bool = False,
        latitudes: tuple[float, float] | None = None,
        taper: bool | float = False,
        source: str = "auto",
    ) -> xr.DataArray:
        """Power by signed wavenumber along ``dim`` (default: longitude).

        Positive wavenumbers travel toward larger coordinates.

        Parameters
        ----------
        symmetry
            Keep the part that is ``"symmetric"`` or ``"antisymmetric"`` about the equator.
        normalize
            Divide by a smooth background, so that red noise is near 1 and waves stand out. Each
            symmetry has its own background.
        latitudes
            Average over ``(south, north)`` only, in degrees.
        taper
            Fade a regional domain toward its ends along ``dim``, against leakage between
            wavenumbers. It is the share of the domain under the two cosine ramps: True is 0.5, and
            1 is a Hann window. A whole circle of longitude has no ends, and stays as it is.
        """
        at, own = (
            read_frequencies(self._view, frequency, period),
            self._view.model.variable(variable),
        )
        view, waves = self._view, wave_axis(own.grid, dim, taper)
        lines = wavenumber.Lines.of(own.grid, waves, symmetry, latitudes)
        # The background comes from all frequencies, whichever are asked for.
        every = (
            read_frequencies(self._view).theta
            if check_flag("normalize", normalize)
            else np.zeros(0)
        )
        theta = np.concatenate([at.theta, every])
        power, origin = self._observed(
            source,
            [own],
            lambda f: wavenumber.power_from_data(f, self._slots, view.window, theta, lines),
            lambda: wavenumber.power_from_model(view, own, theta, lines),
        )
        power, whole = np.split(view.not_negative(power), [len(at.theta)])
        if normalize:
            values = wavenumber.over_background(power, at.theta, whole, view.window)
            name, units = "power over the background", "1"
        else:
            values = power * view.density(own)
            name, units = "spectral density", spectrum_unit(self._view.model, own, own)
        axis = "wavenumber", np.fft.fftshift(waves.wavenumbers), described("wavenumber", waves.unit)
        values, name = np.fft.fftshift(values, 1), f"{symmetry or ''} {name}".strip()
        return at.label(values, "power", name, units, wavenumber=axis).assign_attrs(origin)

    def filter(
        self,
        band: Any = None,
        wavenumbers: tuple[float, float] | None = None,
        dim: str | None = None,
        wave: str | None = None,
        *,
        variable: str | None = None,
        taper: bool | float = False,
        source: str = "auto",
    ) -> xr.DataArray:
        """The anomalies within a band and a range of wavenumbers, or of a wave. The result is lazy.

        Parameters
        ----------
        band
            Frequencies ``(low, high)``, with ``low``, and with ``high`` only at Nyquist. Or two
            periods as text, such as ``("30 days", "96 days")``.
        wavenumbers
            ``(low, high)`` along ``dim``, both included, signed as in :meth:`wavenumber_frequency`.
        wave
            In place of both: ``"mjo"``, ``"kelvin"``, ``"equatorial_rossby"`` or
            ``"mixed_rossby_gravity"``, within the regions of Wheeler and Kiladis.
        taper
            As in :meth:`wavenumber_frequency`. The result fades toward the ends too.
        """
        model, own = self._view.model, self._view.model.variable(variable)
        timeline, waves = model.record.timeline, None
        if wave is not None:
            if band is not None or wavenumbers is not None:
                raise ValueError("wave= has its own band and wavenumbers; pass it or those.")
            waves = zonal_axis(own.grid, dim, taper)
            passband = wave_passband(wave, timeline, waves)
        else:
            if wavenumbers is not None:
                waves = wave_axis(own.grid, dim, taper)
            elif dim is not None or taper:
                raise ValueError("dim= and taper= go with wavenumbers=; pass those too.")
            angles = (0, np.pi) if band is None else read_band(self._view, band)
            passband = filtering.box(angles, True if waves is None else waves.within(wavenumbers))

        def filtered(field: Field | None = None) -> Any:
            return filtering.filtered(
                field or model_field(model, own), model.record, passband, waves
            )

        values, origin = self._observed(source, [own], filtered, filtered)
        values = values if model.record.ensemble_dim else values[:, 0]
        units = field_unit(model, own)
        array = labels.along_time(
            model.record, values, own.grid.name, "filtered anomaly", units, own.grid
        )
        return array.assign_attrs(origin)

    @property
    def _slots(self) -> np.ndarray:
        return self._view.timeline.slots

    def _observed(
        self,
        source: str,
        variables: list[Variable],
        from_data: Callable[..., Any],
        from_model: Callable[[], Any],
    ) -> tuple[Any, dict[str, str]]:
        """A map's values, and the attribute that says where they came from."""
        check_choice("source", source, ("auto", "data", "model"))
        exact = self._view.model.exact  # then the model is the data
        lacking = "This estimate was saved without its data"
        if self._fields and (source != "model" or exact):
            fields = [self._fields[self._view.model.variables.index(v)] for v in variables]
            try:
                if any(is_gone(field.source) for field in fields):
                    raise SourceGoneError
                return from_data(*fields), {"computed_from": source.replace("auto", "data")}
            except OSError as error:
                cause = (
                    "" if isinstance(error, SourceGoneError) else f" or cannot be read ({error})"
                )
                lacking = f"The data that this estimate was fitted to have gone{cause}"
            if exact:
                raise ValueError(
                    f"{lacking}, and an exact estimate has no other model. Restore them."
                )
        if source != "model" and not exact:
            if source == "data":
                raise ValueError(f"{lacking}. {RECONNECT}, or pass source='model'.")
            warn(
                f"{lacking}, so the map comes from the networks, which leave out fine structure. "
                f"{RECONNECT}, or pass source='model' to accept that."
            )
        return from_model(), {"computed_from": "model"}

    def _against(
        self, kind: str, ref: Any, frequency: Any, variable: str | None, period: Any, source: str
    ) -> xr.DataArray:
        at, own = (
            read_frequencies(self._view, frequency, period),
            self._view.model.variable(variable),
        )
        reference, quantity = (
            read_reference(self._view.model, own, ref),
            Quantity(kind, self._view.timeline.step),
        )
        other = own if isinstance(reference, Index) else reference.variable

        def from_data(field: Field, its_own: Field) -> Any:
            window, factor = self._view.window, self._view.density(own, 1)
            series: Any
            if isinstance(reference, Index):
                window, series = reference.shared(window), reference.values[..., 0]
            else:
                series = region_mean(its_own, self._slots, reference)
            spectra = CellSpectra(AtFrequencies(window, at.theta), factor, quantity)
            return data_map(field, self._slots, spectra, series).values

        def from_model() -> Any:
            spectra = ModelCrossSpectra.of(self._view, own, reference)
            return onto_grid(spectra.spectra(at.theta, quantity), own)

        values, origin = self._observed(source, [own, other], from_data, from_model)
        density = spectrum_unit(
            self._view.model, own, reference if isinstance(reference, Index) else other
        )
        timeline = self._view.timeline
        units = {"coherence": "1", "phase": "radians", "time_lag": period_unit(timeline)}
        name = "time lag" if kind == "time_lag" else kind.replace("_", "-")
        return at.label(values, kind, name, units.get(kind, density), own.grid).assign_attrs(origin)
