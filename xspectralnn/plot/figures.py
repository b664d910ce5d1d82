"""The figures behind ``estimate.plot``."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from matplotlib.animation import FuncAnimation
from matplotlib.figure import Figure

from . import (
    animation,
    comparison,
    focus,
    oscillation,
    page,
    patterns,
    regression,
    spectrum,
    through_time,
    waves,
)

if TYPE_CHECKING:
    from ..estimate import SpectralEstimate

Selection = Mapping[str, Any] | None


class Plots:
    """Unless it says otherwise, each method draws on ``ax`` or a new figure, and returns the axes.

    Maps take one ``frequency``, one ``period`` or a ``band``, such as ``("2 years", "7 years")``
    or a row of ``peaks()``. The default is the frequency of the row with most variance, or without
    one, of the octave with most. On more than two dimensions, ``sel`` picks the plane, such as
    ``{"plev": 50000}``; by default it is the strongest. Masked cells are grey.

    Latitude and longitude have their true aspect at the middle of the map. Only a strip over 15
    times wider than tall is stretched, and says so; ``aspect=`` overrides that. Coastlines are
    drawn if cartopy has Natural Earth's on disk, unless ``coastlines=False``. Further keywords go
    to matplotlib, and cartopy axes work as they are.
    """

    def __init__(self, estimate: SpectralEstimate) -> None:
        self._estimate = estimate

    def spectrum(
        self,
        n_modes: int | None = None,
        level: float | None = 0.95,
        ax: Any = None,
        *,
        form: str = "log_period",
        band: Any = None,
        peaks: bool = True,
        label: str | None = None,
        color: Any = None,
    ) -> Any:
        """The eigenvalues and the bandwidth.

        Parameters
        ----------
        level
            Of the leading eigenvalue's interval, of red noise and of the peaks. None omits them.
        form
            ``"log_period"``; ``"linear"`` in frequency; or ``"variance_preserving"``, in which
            equal areas are equal variance. The x values are periods, except for ``"linear"``.
        band
            What to show: frequencies ``(low, high)``, or periods, as ``("2 years", "7 years")``.
        peaks
            Whether to mark ``peaks(level)``.
        label, color
            This fit's name in the legend and its colour, so that several can share ``ax``. With
            either, only the leading mode is drawn unless ``n_modes`` asks for more.
        """
        found = self._estimate.peaks(level) if peaks and level is not None else None
        look = spectrum.Look(form, label, color)
        return spectrum.spectrum(self._estimate, n_modes, level, ax, band, found, look)

    def mode(
        self,
        mode: int = 1,
        frequency: float | None = None,
        variable: str | None = None,
        sel: Selection = None,
        ax: Any = None,
        *,
        period: Any = None,
        band: Any = None,
        show: str = "phase",
        lag_limit: Any = None,
        **style: Any,
    ) -> Any:
        """A mode's amplitude and phase on two axes; on one, only the phase.

        In a ``band`` it is the pattern of ``oscillation``, in the field's unit. The phase fades
        with the amplitude. In its place, ``show="lag"`` gives the time behind the strongest cell,
        and ``show="real"`` the real part. The colours of a lag span the whole cycle, or only up to
        a ``lag_limit`` such as ``"3 months"``.
        """
        at = focus.read(self._estimate, frequency, period, band)
        shown = patterns.Shown.read(self._estimate, at, show, lag_limit)
        drawn = patterns.Mode.of(self._estimate, mode, at, variable, sel)
        return patterns.mode(drawn, shown, ax, style)

    def power(
        self,
        frequency: float | None = None,
        variable: str | None = None,
        sel: Selection = None,
        ax: Any = None,
        *,
        period: Any = None,
        band: Any = None,
        source: str = "auto",
        **style: Any,
    ) -> Any:
        """Each cell's spectral density at one frequency, or its variance in a band."""
        at = focus.read(self._estimate, frequency, period, band)
        return patterns.power(self._estimate, at, variable, sel, ax, source, style)

    def coherence(
        self,
        ref: Any,
        frequency: float | None = None,
        variable: str | None = None,
        sel: Selection = None,
        ax: Any = None,
        level: float | None = 0.95,
        *,
        period: Any = None,
        band: Any = None,
        show: str = "phase",
        lag_limit: Any = None,
        source: str = "auto",
        **style: Any,
    ) -> Any:
        """Coherence with ``ref`` and the phase on two axes; on one, only the phase.

        Where ``significant(ref, level)`` holds, the coherence is stippled and the phase is shown,
        fading with the coherence. In its place, ``show="lag"`` gives ``time_lag``, and
        ``show="real"`` the real part of the coherency, a correlation at this period.
        ``lag_limit`` is as in :meth:`mode`.
        """
        at = focus.read(self._estimate, frequency, period, band)
        shown = patterns.Shown.read(self._estimate, at, show, lag_limit)
        drawn = patterns.Coherence.of(self._estimate, ref, at, variable, sel, level, source)
        return patterns.coherence(drawn, shown, ax, style)

    def regression(
        self,
        ref: Any,
        lags: Any = 0,
        band: Any = None,
        *,
        level: float | None = 0.95,
        variable: str | None = None,
        sel: Selection = None,
        ax: Any = None,
        source: str = "auto",
        **style: Any,
    ) -> Any:
        """The estimate's ``regression``: a map for each lag, all on one scale.

        Dots mark ``significant(ref, level, lags=lags)``; ``level=None`` omits them. A field of one
        dimension is drawn against the lag, on one axes.
        """
        asked = {"lags": lags, "band": band, "variable": variable, "source": source}
        return regression.regression(self._estimate, ref, asked, level, sel, ax, style)

    def animate(
        self,
        mode: int = 1,
        frequency: float | None = None,
        variable: str | None = None,
        sel: Selection = None,
        ax: Any = None,
        *,
        period: Any = None,
        band: Any = None,
        frames: int = 24,
        path: str | os.PathLike[str] | None = None,
        **style: Any,
    ) -> FuncAnimation:
        """A mode through one cycle, as a matplotlib animation; in a band, in the field's unit.

        It plays in a notebook. ``path="mode.gif"``, or its ``save`` method, writes it to a file.
        """
        at = focus.read(self._estimate, frequency, period, band)
        drawn = patterns.Mode.of(self._estimate, mode, at, variable, sel)
        cycle = animation.animate(drawn, frames, ax, style)
        if path is not None:
            cycle.save(path)
        return cycle

    def oscillation(
        self,
        band: Any = None,
        *,
        mode: int = 1,
        ref: Any = None,
        variable: str | None = None,
        sel: Selection = None,
        **style: Any,
    ) -> Figure:
        """A new figure with the estimate's ``oscillation``: its eight stages, and its index.

        The default ``band`` is the row of ``peaks()`` with most variance, or without one, the
        octave with most.
        """
        estimate = self._estimate
        at = focus.strongest(estimate) if band is None else focus.of_band(estimate, band)
        drawn = patterns.Mode.of(estimate, mode, at, variable, sel, ref)
        return oscillation.oscillation(drawn.by_name(), style)

    def wavelet(
        self,
        ref: Any = None,
        *,
        level: float = 0.95,
        variable: str | None = None,
        ax: Any = None,
        **style: Any,
    ) -> Any:
        """The estimate's ``wavelet``: power by time and period, or with ``ref`` the coherence.

        Significant patches are outlined, and what is not reliable is hatched. Arrows give the
        phase: right in phase, left opposed, and down where the field lags by a quarter cycle.
        """
        return through_time.wavelet(self._estimate, ref, level, variable, ax, style)

    def change(
        self,
        band: Any = None,
        *,
        level: float = 0.95,
        variable: str | None = None,
        ax: Any = None,
        **style: Any,
    ) -> Any:
        """The estimate's ``change``. The likeliest step is dashed unless it is significant.

        The default ``band`` is that of :meth:`oscillation`.
        """
        return through_time.change(self._estimate, band, level, variable, ax, style)

    def summary(
        self,
        n_peaks: int = 3,
        level: float = 0.95,
        variable: str | None = None,
        sel: Selection = None,
        *,
        show: str = "phase",
    ) -> Figure:
        """A new figure with the spectrum, the table of peaks, and the patterns of the first.

        The peaks with most variance come first. Their patterns are in the field's unit, for every
        variable unless one is named, and the spectrum has a ``max_lag`` that shows them.
        """
        return page.summary(self._estimate, n_peaks, level, variable, sel, show)

    def compare(
        self,
        other: SpectralEstimate,
        band: Any = None,
        *,
        bands: Any = None,
        level: float = 0.95,
        labels: Sequence[str] = ("this record", "the other"),
        variable: str | None = None,
        sel: Selection = None,
        source: str = "auto",
    ) -> Figure:
        """A new figure with both spectra, the estimate's ``compare``, and the patterns of a band.

        Parameters
        ----------
        band
            Whose two leading patterns are drawn. Default: the row with the lowest p-value.
        labels
            The names of this estimate and of the other.
        variable
            Of several, the only one to compare. Default: all, with the patterns of the first.
        """
        asked = comparison.Asked(band, bands, level, labels, variable, sel, source)
        return comparison.compare(self._estimate, other, asked)

    def wavenumber_frequency(
        self,
        dim: str | None = None,
        variable: str | None = None,
        symmetry: str | None = None,
        max_wavenumber: float | None = None,
        ax: Any = None,
        *,
        normalize: bool = False,
        latitudes: tuple[float, float] | None = None,
        taper: bool | float = False,
        source: str = "auto",
        **style: Any,
    ) -> Any:
        """The estimate's ``wavenumber_frequency``, on a logarithmic colour scale."""
        asked: dict[str, Any] = {"dim": dim, "variable": variable, "symmetry": symmetry}
        asked |= {"normalize": normalize, "latitudes": latitudes, "taper": taper, "source": source}
        return waves.wavenumber_frequency(self._estimate, asked, max_wavenumber, ax, style)

    def wheeler_kiladis(
        self,
        variable: str | None = None,
        ax: Any = None,
        *,
        depths: Sequence[float] | None = (12, 25, 50),
        latitude: float = 15,
        max_wavenumber: float = 15,
        max_lag: int | None = None,
        taper: bool | float = False,
        source: str = "auto",
        **style: Any,
    ) -> Any:
        """Symmetric and antisymmetric power over its background, on two axes, in cycles per day.

        Parameters
        ----------
        depths
            The equivalent depths of the shallow-water dispersion curves, in metres.
        latitude
            How far from the equator to average, in degrees.
        max_lag
            By default the estimate's, brought within 96 to 192 days as far as the record allows.
        style
            For ``contourf``, such as ``levels=``.
        """
        band = waves.tropics(self._estimate, variable, latitude)
        asked = {"variable": variable, "latitudes": band, "taper": taper, "source": source}
        view = waves.with_customary_window(self._estimate, max_lag)
        return waves.wheeler_kiladis(view, asked, depths, max_wavenumber, ax, style)

    def diagnostics(self, ax: Any = None) -> Any:
        """The training loss and the misfit on two axes; on one, the loss is an inset.

        For a record with gaps, a new figure also shows what is missing, by time and by place.
        """
        return spectrum.diagnostics(self._estimate, ax)
