"""A regression on a reference: a map for each lag, stippled where it is significant."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..api.arguments.periods import natural_unit
from ..compute.maps.references import Region
from . import focus, subject
from .parts import colours, titles
from .parts.drawing import (
    colour_bar,
    label,
    new_figure,
    plain,
    returned,
    set_title,
    shared_colour_bar,
)
from .patterns import Scene, reference_name
from .space.coordinates import describe_axis, is_categorical
from .space.maps import map_panels

if TYPE_CHECKING:
    from ..estimate import SpectralEstimate

WIDTH, TALLEST, CAPTION = 11.0, 2.8, 0.38  # inches
MOST_MAPS = 25


@dataclass(frozen=True, eq=False)
class Lagged:
    scene: Scene
    planes: list[xr.DataArray]  # one for each lag
    marks: np.ndarray  # (lags, *plane)
    times: np.ndarray  # the lags
    unit: str


def regression(
    estimate: SpectralEstimate,
    ref: Any,
    asked: dict[str, Any],
    level: float | None,
    sel: Mapping[str, Any] | None,
    ax: Any,
    style: dict[str, Any],
) -> Any:
    variable, band = asked["variable"], asked["band"]
    asked = asked | {"lags": np.unique(asked["lags"])}
    values, grid = estimate.regression(ref, **asked), subject.grid_of(estimate, variable)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The index")  # the regression has just said it
        reference = subject.reference_of(estimate, variable, ref)
        marked = values > np.inf if level is None else estimate.significant(ref, level, **asked)
    values, marked = subject.computed(values, marked)
    at = focus.Focus(0.0, (0, np.inf), "") if band is None else focus.of_band(estimate, band)
    scene = Scene(estimate, at, grid, abs(values).max("lag", keep_attrs=True), sel)
    apart = np.gcd.reduce(asked["lags"]) or 1
    count, unit = natural_unit(estimate.step * apart, scene.timeline, single=False)
    times = asked["lags"] * count / apart
    planes = [scene.cut(one, "regression", values.attrs["readable_units"]) for one in values]
    drawn = Lagged(scene, planes, np.array([scene.cut(x).values for x in marked]), times, unit)

    own = isinstance(reference, Region) and reference.variable.grid is grid
    notes = ["per standard deviation", *titles.plane_text(scene.size, scene.plane)]
    if level is not None:
        notes += [f"{'dots are' if marked.any() else 'nothing is'} significant at {100 * level:g}%"]
    heading = f"Regression of {scene.name} on {reference_name(ref, reference, own)} {at.text}"
    top = colours.top_of(np.array(planes))
    style = colours.scale(style, colours.SIGNED, -top, top)
    if len(planes) > 1 and scene.layout.up is None:
        (ax,) = map_panels(ax, 1, scene.layout) if ax else [new_figure(figsize=(7, 4)).subplots()]
        _against_lag(ax, drawn, style)
        set_title(ax, heading, "; ".join(notes))
        return ax
    cells = scene.cells(reference.cells) if isinstance(reference, Region) and own else None
    axes = _maps(ax, drawn, cells, style)
    if len(axes) == 1:
        set_title(axes[0], heading, "; ".join([_lag_text(times[0], unit), *notes]))
    elif ax is None:
        axes[0].figure.suptitle(plain(f"{heading}\n{'; '.join(notes)}"), fontsize="medium")
    return returned(axes)


def _lag_text(time: float, unit: str) -> str:
    if not time:
        return "lag 0"
    unit = unit.removesuffix("s") if abs(time) == 1 else unit
    return f"{abs(time):.3g} {unit} {'later' if time > 0 else 'earlier'}"


def _maps(ax: Any, drawn: Lagged, cells: np.ndarray | None, style: dict[str, Any]) -> list[Axes]:
    layout, count = drawn.scene.layout, len(drawn.planes)
    if count == 1:
        axes = map_panels(ax, 1, layout)
    elif ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != count:
            raise ValueError(f"ax must hold one axes for each of the {count} lags.")
    elif count > MOST_MAPS:
        raise ValueError(f"{count} maps do not fit a page; pass at most {MOST_MAPS} lags.")
    else:
        columns = int(np.clip(np.ceil(np.sqrt(count * 1.5 / layout.ratio)), 1, count))
        rows, height = -(-count // columns), min((WIDTH - 1.4) / columns / layout.ratio, TALLEST)
        size = columns * height * layout.ratio + 1.8, rows * (height + CAPTION) + 0.7
        figure = new_figure(figsize=size)
        axes = [figure.add_subplot(rows, columns, 1 + k) for k in range(count)]
    for own, plane, marks, time in zip(axes, drawn.planes, drawn.marks, drawn.times, strict=True):
        panel = drawn.scene.on(own)
        artist = panel.draw(plane, **style, bar=count == 1)
        panel.stipple(marks)
        if cells is not None:
            panel.mark(cells)
        set_title(own, _lag_text(time, drawn.unit))
    if count > 1:
        clipped = np.nanmax(np.abs(drawn.planes)) > artist.get_clim()[1] * 1.000001
        shared_colour_bar(np.array(axes), artist, label(plane), clipped)
    return axes


def _against_lag(ax: Axes, drawn: Lagged, style: dict[str, Any]) -> None:
    """A few series are lines, and a profile or a transect is a diagram."""
    layout, text, times = drawn.scene.layout, label(drawn.planes[0]), drawn.times
    values, marks = (np.reshape(x, (len(times), -1)).T for x in (drawn.planes, drawn.marks))
    if is_categorical(layout.across) and len(values) <= len(colours.LINES):
        for name, series, colour in zip(layout.across.values, values, colours.LINES, strict=False):
            ax.plot(times, series, color=colour, label=plain(name))
        if len(values) > 1:
            ax.legend(title=plain(layout.across.name), fontsize="small", edgecolor="none")
        ax.axhline(0, color="0.75", linewidth=0.6, zorder=0)
        ax.set_ylabel(text)
        heights = values
    else:
        order = np.argsort(layout.x)
        colour_bar(ax, ax.pcolormesh(times, layout.x[order], values[order], **style), text)
        describe_axis(ax.yaxis, layout.across)
        heights = np.broadcast_to(layout.x[:, None], values.shape)
    size = np.clip(2000 / values.size, 1, 16)
    ax.scatter(times[np.nonzero(marks)[1]], heights[marks], size, "k", linewidths=0, zorder=3)
    ax.set_xlabel(plain(f"lag [{drawn.unit}], positive where the field follows"))
