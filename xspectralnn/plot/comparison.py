"""Two estimates side by side: their spectra, their ratio by band, and their patterns in one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ..api.comparing import Comparison
from ..options import check_level
from . import focus, subject
from .parts import colours, titles
from .parts.drawing import label, new_figure, plain, set_title, shared_colour_bar
from .parts.period_axis import log_period_axis
from .space.layout import Layout, select_plane
from .space.maps import panel_on, panel_size
from .spectrum import legend, shade_bands

if TYPE_CHECKING:
    from ..estimate import SpectralEstimate

WIDTH, TOP_HEIGHT, CURVE_HEIGHT, TALLEST = 11.0, 4.0, 3.2, 2.8  # inches
MAP_WIDTH = 4.4
POINTS = 300  # of each spectrum
QUARTERS = ("at its strongest", "a quarter of a cycle later")


@dataclass(frozen=True)
class Asked:
    """The arguments of ``plot.compare``."""

    band: Any
    bands: Any
    level: float
    labels: Sequence[str]
    variable: str | None
    sel: Any
    source: str


def compare(estimate: SpectralEstimate, other: SpectralEstimate, asked: Asked) -> Figure:
    labels, level = asked.labels, check_level(asked.level)
    if isinstance(labels, str) or len(labels) != 2:
        raise ValueError(
            f"labels must be two names, such as ('model', 'observed'); not {labels!r}."
        )
    chosen = None if asked.band is None else focus.of_band(estimate, asked.band)
    comparison = Comparison.of(estimate, other, asked.variable, asked.source)
    table = comparison.table(asked.bands, level)
    at = chosen or focus.of_band(estimate, _most_different(table))
    variable = asked.variable or estimate.variables[0]
    patterns = comparison.patterns(at.band, variable)
    plane = select_plane(abs(patterns[0]), asked.sel)
    planes = [pattern.isel(plane) for pattern in patterns]
    layout = Layout.of(planes[0])
    if planes[0].size == 1:  # a single series has no pattern
        heights = [TOP_HEIGHT]
    elif layout.up is None:
        heights = [TOP_HEIGHT, CURVE_HEIGHT]
    else:
        heights = [TOP_HEIGHT, 2 * min(panel_size(layout, MAP_WIDTH)[1] - 0.4, TALLEST) + 0.3]

    figure = new_figure(figsize=(WIDTH, sum(heights)))
    parts: Any = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)
    left, right = parts[0, 0].subplots(1, 2)
    _spectra(left, estimate, comparison, table, labels)
    _ratios(right, estimate, table, labels)
    if len(heights) > 1:
        where = "".join(f"; {text}" for text in titles.plane_text(patterns[0], plane))
        name = titles.name_of(subject.grid_of(estimate, variable).mask)
        heading = f"Leading patterns of {name} {at.text}, with their phases aligned{where}"
        parts[1, 0].suptitle(plain(heading), fontsize="medium")
        _patterns(parts[1, 0], planes, layout, labels)
    return figure


def _most_different(table: xr.Dataset) -> xr.Dataset:
    """The row with the lowest p-value; of equal ones, the slowest."""
    least = np.fmin.reduce([table[name].values for name in ("p_power", "p_pattern", "p_period")])
    return table.isel(band=np.lexsort((table["low"].values, least))[0])


def _frequencies(estimate: SpectralEstimate, table: xr.Dataset) -> xr.DataArray:
    """Across all the bands. One that is open toward long periods is drawn two octaves wide."""
    low = table["low"].where(table["low"] > 0, table["high"] / 4)
    values = np.geomspace(low.min().item(), table["high"].max().item(), POINTS)
    return xr.DataArray(values, dims="frequency", attrs=estimate.frequency.attrs)


def _period_axis(ax: Axes, estimate: SpectralEstimate, table: xr.Dataset) -> None:
    log_period_axis(ax, _frequencies(estimate, table), subject.timeline_of(estimate))
    rows = [table.isel(band=row) for row in np.flatnonzero(table["differs"])]
    shade_bands(ax, rows, f"differs at {100 * table.attrs['level']:g}%")


def _spectra(
    ax: Axes,
    estimate: SpectralEstimate,
    comparison: Comparison,
    table: xr.Dataset,
    labels: Sequence[str],
) -> None:
    at = _frequencies(estimate, table).values
    for power, name, colour in zip(comparison.spectra(at), labels, colours.LINES, strict=False):
        ax.plot(1 / at, power, color=colour, label=plain(name))
    ax.set(yscale="log", ylabel=label(power, "spectral density", width=40))
    _period_axis(ax, estimate, table)
    legend(ax)
    set_title(ax, f"Mean spectrum of {subject.names_of(estimate)}")


def _ratios(ax: Axes, estimate: SpectralEstimate, table: xr.Dataset, labels: Sequence[str]) -> None:
    """Each band's ratio is a line across it, in the box of its interval."""
    _period_axis(ax, estimate, table)
    longest, percent = max(ax.get_xlim()), f"{100 * table.attrs['level']:g}%"
    shown = table.assign(long=1 / table["low"].clip(1 / longest), short=1 / table["high"])
    ends, colour = (shown["short"], shown["long"]), colours.LINES[0]
    ax.hlines(table["power_ratio"], *ends, colour, label="ratio")
    for row in shown.to_dataframe().itertuples():
        box: Any = {"color": colour, "alpha": 0.2, "lw": 0, "label": f"{percent} interval"}
        ax.fill_between([row.short, row.long], row.lower, row.upper, **box)
        place: Any = {"transform": ax.get_xaxis_transform(), "ha": "center", "size": "small"}
        if row.differs and row.p_period < 1 - table.attrs["level"]:
            text = f"period\n\N{MULTIPLICATION SIGN} {row.period_ratio:.2f}"
            ax.text((row.short * row.long) ** 0.5, 0.1, text, weight="bold", **place)
        if table.attrs["common_cells"] > 1:
            weight = "bold" if row.p_pattern < 1 - table.attrs["level"] else "normal"
            ax.text(
                (row.short * row.long) ** 0.5, 0.03, f"{row.similarity:.3f}", weight=weight, **place
            )
    ax.axhline(1, color="0.3", linewidth=0.8)
    limits = np.log([table["lower"], table["upper"], table["power_ratio"]])
    reach = np.exp(1.3 * max(abs(limits[np.isfinite(limits)]).max(), np.log(1.7)))
    ax.set(yscale="log", ylim=(1 / reach, reach), ylabel=plain(f"{labels[0]} over {labels[1]}"))
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if reach < 100 else (1,)))
    ax.yaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    legend(ax)
    note = f"numbers: similarity of the patterns, bold where p < {1 - table.attrs['level']:.2g}"
    set_title(ax, "Ratio of the variances", note * (table.attrs["common_cells"] > 1))


def _patterns(part: Any, planes: list[xr.DataArray], layout: Layout, labels: Sequence[str]) -> None:
    """Two moments of the cycle, which together tell a pattern's size and its travel."""
    top = max(colours.top_of(plane.values) for plane in planes)
    scale, curves = colours.scale({}, colours.SIGNED, -top, top), layout.up is None
    axes = part.subplots(1, 2)[:, None].repeat(2, 1) if curves else part.subplots(2, 2)
    for (quarter, side), ax in np.ndenumerate(axes):
        plane, name = planes[side], labels[side]
        anomaly = (plane * 1j**quarter).real.assign_attrs(plane.attrs, long_name="anomaly")
        panel = panel_on(ax, layout, plane.notnull().values)
        if curves:
            panel.draw(anomaly, **scale, color=colours.LINES[side], label=plain(name))
            set_title(ax, QUARTERS[quarter].capitalize())
        else:
            artist = panel.draw(anomaly, **scale, bar=False)
            set_title(ax, f"{name}, {QUARTERS[quarter]}")
            ax.label_outer()
    if curves:
        axes[0, 0].legend(fontsize="small")
    else:
        clipped = max(abs(plane).max() for plane in planes) > top
        shared_colour_bar(axes, artist, label(anomaly), bool(clipped))
