"""The figures behind ``estimate.plot``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm

from ..labelled import Outputs
from .drawing import (
    draw_map,
    frequency_axis,
    label,
    panels,
    plain,
    returned,
    select_plane,
)

Selection = Mapping[str, Any] | None


class Plots:
    """Each method draws on ``ax``, or on a new figure, and returns the axes.

    Maps default to the frequency at which the leading mode carries most variance per octave. On
    more than two dimensions, ``sel`` picks the plane, such as ``{"plev": 50000}``; by default it
    is the strongest. Further keywords go to matplotlib. Cartopy axes work as they are.
    """

    def __init__(self, estimate: Outputs) -> None:
        self._estimate = estimate

    def spectrum(
        self, n_modes: int | None = None, level: float | None = 0.95, ax: Any = None
    ) -> Any:
        """The eigenvalues; with a ``level``, also the leading one's interval and red noise."""
        estimate, (ax,) = self._estimate, panels(ax, 1)
        values = estimate.eigenvalues(n_modes)[:, : n_modes or 3]
        frequency = values["frequency"]
        for mode in values["mode"].values:
            ax.plot(frequency, values.sel(mode=mode), label=f"mode {mode}")
        if level is not None:
            limits = estimate.confidence(level, 1).values[:, 0].T
            colour = ax.lines[-values.sizes["mode"]].get_color()
            ax.fill_between(
                frequency,
                *limits,
                color=colour,
                alpha=0.2,
                linewidth=0,
                label=f"{level:.0%} interval",
            )
            ax.plot(
                frequency,
                estimate.red_noise(level, 1)[:, 0],
                "k--",
                linewidth=1,
                label=f"{level:.0%} red noise",
            )
        long_window = estimate.max_lag > 100  # then most of the detail is at low frequencies
        ax.set(xscale="log" if long_window else "linear", yscale="log", ylabel=label(values))
        ax.set_xlim(float(frequency[int(long_window)]), float(frequency[-1]))
        lowest = max(float(values.where(values > 0).min()), 1e-3 * float(values[:, 0].median()))
        ax.set_ylim(bottom=lowest / 2)
        frequency_axis(ax, frequency)
        ax.legend(fontsize="small")
        return ax

    def mode(
        self,
        mode: int = 1,
        frequency: float | None = None,
        variable: str | None = None,
        sel: Selection = None,
        ax: Any = None,
        **style: Any,
    ) -> Any:
        """A mode's amplitude and phase on two axes; on one, the phase fading with the amplitude."""
        values = self._estimate.modes(mode, self._one(frequency), variable).sel(mode=mode).compute()
        size = abs(values).assign_attrs(long_name="amplitude", units=values.attrs["units"])
        phase = values.copy(data=np.angle(values.values)).assign_attrs(
            long_name="phase", units="radians"
        )
        return self._with_phase(size, phase, f"mode {mode}", sel, ax, style)

    def power(
        self,
        frequency: float | None = None,
        variable: str | None = None,
        sel: Selection = None,
        ax: Any = None,
        **style: Any,
    ) -> Any:
        """Each cell's spectral density at one frequency."""
        values = self._estimate.power(self._one(frequency), variable).compute()
        plane, (ax,) = select_plane(values, sel), panels(ax, 1, figsize=(7, 3.8))
        draw_map(ax, values.isel(plane), **{"cmap": "magma", **style})
        ax.set_title(_title("power", values, plane))
        return ax

    def coherence(
        self,
        ref: Any,
        frequency: float | None = None,
        variable: str | None = None,
        sel: Selection = None,
        ax: Any = None,
        level: float | None = 0.95,
        **style: Any,
    ) -> Any:
        """Coherence with ``ref`` and, where it is significant at ``level``, the phase.

        On one axes, the phase fades with the coherence.
        """
        estimate, at = self._estimate, self._one(frequency)
        size, phase = (f(ref, at, variable).compute() for f in (estimate.coherence, estimate.phase))
        if level is not None:
            phase = phase.where(size > float(estimate.coherence_threshold(level, at)))
            phase.attrs["long_name"] = f"phase where significant at {level:.0%}"
        return self._with_phase(size, phase, "coherence", sel, ax, {"vmin": 0, "vmax": 1, **style})

    def wavenumber_frequency(
        self,
        dim: str | None = None,
        variable: str | None = None,
        symmetry: str | None = None,
        max_wavenumber: float | None = None,
        ax: Any = None,
        **style: Any,
    ) -> Any:
        """Power by wavenumber and frequency, on a logarithmic colour scale."""
        values = self._estimate.wavenumber_frequency(dim, None, variable, symmetry)
        if max_wavenumber is not None:
            values = values.sel(wavenumber=slice(-max_wavenumber, max_wavenumber))
        (ax,), top = panels(ax, 1), float(values.max())
        floor = max(float(values.quantile(0.02)), 1e-6 * top)
        if not {"norm", "vmin", "vmax"} & set(style):
            style["norm"] = LogNorm(floor, top)
        mesh = ax.pcolormesh(
            values["wavenumber"],
            values["frequency"],
            values.clip(floor),
            **{"cmap": "magma", **style},
        )
        ax.set(xlabel=label(values["wavenumber"]), ylim=(0, float(values["frequency"][-1])))
        frequency_axis(ax, values["frequency"], vertical=True)
        ax.figure.colorbar(mesh, ax=ax, label=label(values))
        return ax

    def diagnostics(self, ax: Any = None) -> Any:
        """The training loss and the misfit on two axes; on one, the loss is an inset."""
        axes = panels(ax, 2, figsize=(6.4, 6))
        loss_ax = axes[0] if len(axes) == 2 else axes[0].inset_axes((0.62, 0.25, 0.35, 0.3))
        history, misfit = self._estimate.history, self._estimate.misfit()
        loss_ax.plot(history["step"], history)
        loss_ax.set(xlabel="step", ylabel=label(history))
        if not history.size:
            loss_ax.text(0.5, 0.5, "exact: no training", ha="center", transform=loss_ax.transAxes)
        axes[-1].plot(misfit["frequency"], misfit)
        axes[-1].set(ylabel=label(misfit), xlim=misfit["frequency"].values[[0, -1]])
        axes[-1].set_ylim(0, 1.1 * float(misfit.max()) or 1)
        frequency_axis(axes[-1], misfit["frequency"])
        return returned(axes)

    def _one(self, frequency: float | None) -> float:
        if frequency is None:
            leading = self._estimate.eigenvalues(1)[:, 0]
            return float((leading * leading["frequency"]).idxmax())
        if np.ndim(frequency):
            raise ValueError("A map shows one frequency; pass a single number.")
        return frequency

    def _with_phase(
        self,
        size: xr.DataArray,
        phase: xr.DataArray,
        name: str,
        sel: Selection,
        ax: Any,
        style: dict[str, Any],
    ) -> Any:
        plane, axes = select_plane(size, sel), panels(ax, 2, figsize=(7, 6.6))
        if len(axes) == 2:
            draw_map(axes[0], size.isel(plane), **style)
        opacity = size.isel(plane) if len(axes) == 1 else None
        cyclic = "twilight" if opacity is None else "hsv"  # twilight's pale end would fade out
        draw_map(axes[-1], phase.isel(plane), opacity, cmap=cyclic, vmin=-np.pi, vmax=np.pi)
        axes[0].set_title(_title(name, size, plane))
        return returned(axes)


def _title(name: str, values: xr.DataArray, plane: dict[Any, int]) -> str:
    period = values["period"]
    parts = [f"{name} at a period of {float(period):.3g} {period.attrs['units']}"]
    if np.isinf(period):
        parts = [f"{name} at frequency 0"]
    parts += [
        f"{dim} = {values[dim].values[i]}" for dim, i in plane.items() if values.sizes[dim] > 1
    ]
    return plain(", ".join(parts))
