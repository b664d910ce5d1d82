"""Power by wavenumber and frequency, and the Wheeler-Kiladis diagram."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap, LogNorm
from matplotlib.ticker import LogLocator, MaxNLocator, MultipleLocator

from ..api.arguments import waves as named_waves
from ..compute.maps import wavenumber
from ..options import check_positive
from ..spectral import equatorial
from ..spectral.windows import longest_lag
from . import subject
from .parts import colours, titles
from .parts.drawing import BACKING, label, panels, returned, set_title
from .parts.period_axis import frequency_axis

if TYPE_CHECKING:
    from ..estimate import SpectralEstimate

FEWEST_ROWS = 129  # of frequency, so that a short window does not look blocky
# From the length of Wheeler and Kiladis's segments to the lag that has their resolution.
WINDOW_DAYS = (96, 192)
FEWEST_LAGS = 16  # where steps are long
HIGHEST_FREQUENCY = 0.8  # cycles per day
# Contours of power over the background: the first set that reaches the strong peaks is used.
LEVELS = (
    (1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.8, 2),
    (1.2, 1.4, 1.6, 1.8, 2, 2.5, 3, 4),
    (1.5, 2, 3, 4, 6, 8, 12, 16),
    (2, 3, 5, 10, 20, 30, 50, 100),
)
# Each wave's name, curve, and where along the wavenumbers its name goes, as a share of the last.
CURVES: dict[str, list[tuple[str, Any, float]]] = {
    "symmetric": [
        ("Kelvin", equatorial.kelvin, 0.75),
        ("n=1 ER", equatorial.equatorial_rossby, -0.8),
        ("n=1 IG", equatorial.inertia_gravity, -0.2),
    ],
    "antisymmetric": [
        ("MRG", equatorial.mixed_rossby_gravity, -0.7),
        ("n=0 EIG", equatorial.mixed_rossby_gravity, 0.4),
        ("n=2 IG", functools.partial(equatorial.inertia_gravity, n=2), -0.2),
    ],
}


def _rows(estimate: SpectralEstimate, top: float) -> np.ndarray:
    """Frequencies from 0 to ``top``, at least as close as the estimate's own."""
    own = round(2 * top * estimate.step * estimate.max_lag) + 1
    return np.linspace(0, top, max(own, FEWEST_ROWS))


def wavenumber_frequency(
    estimate: SpectralEstimate,
    asked: dict[str, Any],
    most: float | None,
    ax: Any,
    style: dict[str, Any],
) -> Axes:
    values = estimate.wavenumber_frequency(frequency=_rows(estimate, 0.5 / estimate.step), **asked)
    if most is not None:
        values = values.sel(wavenumber=slice(-most, most))
    (ax,), top = panels(ax, 1, figsize=(6.8, 4.6)), float(values.max()) or 1.0
    if asked["normalize"]:
        reach = max(colours.top_of(values.values), 2)
        cmap, floor, top = colours.SIGNED, 1 / reach, reach
    else:
        cmap, floor = "magma", max(float(values.quantile(0.02)), 1e-6 * top)
    if not {"norm", "vmin", "vmax"} & set(style):
        style = {"norm": LogNorm(floor, top), **style}
    numbers, frequency = values["wavenumber"], values["frequency"]
    style = {"cmap": cmap, "rasterized": True, **style}
    mesh = ax.pcolormesh(numbers, frequency, values.clip(1e-3 * floor), **style)
    ax.set(xlabel=label(numbers), ylim=(0, float(frequency[-1])))
    ax.xaxis.set_major_locator(
        MaxNLocator(7, steps=[1, 2, 5, 10], integer=bool((numbers % 1 == 0).all()))
    )
    frequency_axis(ax, frequency, subject.timeline_of(estimate), "y")
    bar = ax.figure.colorbar(mesh, ax=ax, label=label(values), pad=0.02, aspect=30)
    if asked["normalize"] and isinstance(mesh.norm, LogNorm):
        bar.set_ticks(LogLocator(subs=(1, 2, 5)))
        bar.ax.yaxis.set(major_formatter="{x:g}", minor_formatter="")
    name = titles.name_of(subject.grid_of(estimate, asked["variable"]).mask)
    band = "" if asked["latitudes"] is None else f", {_band_text(asked['latitudes'])}"
    set_title(ax, f"Wavenumber-frequency spectrum of {name}{band}")
    return ax


def _band_text(latitudes: Any) -> str:
    return " to ".join(titles.latitude_text(round(float(end), 1)) for end in sorted(latitudes))


def with_customary_window(estimate: SpectralEstimate, max_lag: int | None) -> SpectralEstimate:
    """The estimate's window suits its modes, and can blur the waves or drown them in noise."""
    if max_lag is None:
        present = estimate._view.model.present
        days = named_waves.step_in_days(subject.timeline_of(estimate))
        shortest, longest = (max(round(length / days), FEWEST_LAGS) for length in WINDOW_DAYS)
        shortest = min(shortest, present.shape[1] // 3, longest_lag(present) - 1)
        max_lag = int(np.clip(estimate.max_lag, shortest, longest))
    return estimate if max_lag == estimate.max_lag else estimate.with_window(max_lag)


def tropics(
    estimate: SpectralEstimate, variable: str | None, latitude: float
) -> tuple[float, float]:
    """The band within ``latitude`` of the equator that the grid has on both sides."""
    grid, latitude = subject.grid_of(estimate, variable), check_positive("latitude", latitude)
    dim = named_waves.zonal_axis(grid).dim
    north = wavenumber.latitude_rows(grid, dim, "A Wheeler-Kiladis diagram")[1]
    edge = min(latitude, north.max(), -north.min())
    if edge <= 0 or not (abs(north) <= edge + wavenumber.LATITUDE_SLACK).any():
        raise ValueError(
            f"A Wheeler-Kiladis diagram needs latitudes on both sides of the equator and within "
            f"latitude={latitude:g} of it; the grid has {_band_text((north.min(), north.max()))}."
        )
    return -edge, edge


def wheeler_kiladis(
    estimate: SpectralEstimate,
    asked: dict[str, Any],
    depths: Any,
    most: float,
    ax: Any,
    style: dict,
) -> Any:
    depths = sorted(
        check_positive("depths", depth)
        for depth in np.atleast_1d([] if depths is None else depths).tolist()
    )
    timeline, most = subject.timeline_of(estimate), check_positive("max_wavenumber", most)
    if ax is not None and np.size(ax) != 2:
        raise TypeError("ax must be a pair of matplotlib axes, for the two symmetries.")
    per_day = estimate.step / named_waves.step_in_days(timeline)  # 1 cycle per time unit
    at = _rows(estimate, min(HIGHEST_FREQUENCY / per_day, 0.5 / estimate.step))
    parts = [
        estimate.wavenumber_frequency(frequency=at, symmetry=symmetry, normalize=True, **asked)
        for symmetry in CURVES
    ]
    numbers = parts[0]["wavenumber"].values
    most = min(most, numbers.max())
    shown = abs(numbers) < most + np.diff(numbers)[0]
    strong = max(float(part[:, shown].quantile(0.995)) for part in parts)
    levels = style.pop("levels", next((s for s in LEVELS if s[-1] >= 0.8 * strong), LEVELS[-1]))
    palette = colormaps[colours.SIZE].resampled(12)(np.arange(1, 11))
    style = {"cmap": ListedColormap(palette), "extend": "max", **style}
    style.setdefault(
        "norm", BoundaryNorm(levels, colormaps.get_cmap(style["cmap"]).N, extend="max")
    )

    axes = panels(ax, 2, across=True, figsize=(10.5, 5.4))
    name = titles.name_of(subject.grid_of(estimate, asked["variable"]).mask)
    frequency = xr.DataArray(at * per_day, name="frequency", attrs={"units": "cycles per day"})
    for panel, part, symmetry in zip(axes, parts, CURVES, strict=True):
        filled = panel.contourf(numbers[shown], frequency, part[:, shown], levels, **style)
        panel.set(xlim=(-most, most), ylim=(0, float(frequency[-1])))
        panel.set_xlabel("← westward      zonal wavenumber      eastward →")
        panel.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=True))
        panel.xaxis.set_minor_locator(MultipleLocator(1 if most <= 30 else 5))
        panel.axvline(0, color="0.5", linewidth=0.6, linestyle="--")
        frequency_axis(panel, frequency, timeline, "y", per_day)
        _dispersion_curves(panel, symmetry, depths, most)
        set_title(
            panel, f"{symmetry.capitalize()} part of {name}, {_band_text(asked['latitudes'])}"
        )
    notes = [f"bandwidth {subject.bandwidth(estimate) * per_day:.2g} cycles per day"]
    if depths:
        notes.append(f"curves for equivalent depths of {', '.join(f'{h:g}' for h in depths)} m")
    bar = axes[0].figure.colorbar(
        filled, ax=axes, location="bottom", shrink=0.5, aspect=40, format="%g"
    )
    bar.set_label(f"power over the background\n({'; '.join(notes)})", fontsize="small")
    return returned(axes)


def _dispersion_curves(ax: Axes, symmetry: str, depths: list[float], most: float) -> None:
    if not depths:
        return
    numbers, waves = np.linspace(-most, most, 241), CURVES[symmetry]
    for curve in dict.fromkeys(curve for _, curve, _ in waves):
        for depth in depths:
            ax.plot(numbers, curve(numbers, depth), color="0.15", linewidth=0.6)
    for name, curve, place in waves:
        height = float(curve(place * most, depths[len(depths) // 2]))
        if height < 0.97 * ax.get_ylim()[1]:
            ax.text(
                place * most, height, name, ha="center", va="center", size="small", bbox=BACKING
            )
