"""An oscillation: its pattern through the stages of a cycle, and its index through time."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..api.arguments.periods import natural_unit
from .parts import colours
from .parts.drawing import colour_bar, label, new_figure, plain, set_title, shared_colour_bar
from .parts.period_axis import time_axis
from .patterns import Mode, Scene
from .space.coordinates import describe_axis, is_categorical

STAGES = 8
WIDTH, INDEX_HEIGHT, CYCLE_HEIGHT = 11.0, 2.2, 3.6  # inches
WIDE = 2.6  # maps so much wider than tall go two to a row, not four
TALLEST_MAP, CAPTION = 2.8, 0.38  # inches
MOST_CYCLES = 120  # that can be told apart across a panel; beyond, only the envelope is drawn
CYCLE_BINS = 16  # in which a single series is averaged over its cycles
CONTOURS = 16
RECORD = "0.75"


def oscillation(drawn: Mode, style: dict[str, Any]) -> Figure:
    scene = drawn.scene
    columns = 2 if scene.layout.ratio >= WIDE else 4
    map_height = min((WIDTH - 1.4) / columns / scene.layout.ratio, TALLEST_MAP) + CAPTION
    height = CYCLE_HEIGHT if scene.layout.up is None else STAGES // columns * map_height + 0.3
    figure = new_figure(figsize=(WIDTH, height + INDEX_HEIGHT + 0.3))
    figure.suptitle(plain(": ".join(filter(None, drawn.title))))
    parts: Any = figure.subfigures(2, height_ratios=(height, INDEX_HEIGHT))
    above, below = parts
    if scene.layout.up is None:
        through_cycle(above.subplots(), drawn, style)
    else:
        _stage_maps(above.subplots(STAGES // columns, columns).ravel(), drawn, style)
    through_time(below.subplots(), drawn)
    return figure


def _at_turn(drawn: Mode, turn: float) -> xr.DataArray:
    """The plane's anomaly after this share of the cycle, at an index of modulus 1."""
    return drawn.scene.cut((drawn.values * np.exp(2j * np.pi * turn)).real, "anomaly", drawn.units)


def _period(scene: Scene) -> tuple[float, str]:
    """In a unit that also suits parts of the cycle."""
    half, unit = natural_unit(0.5 / scene.at.frequency, scene.timeline, single=False)
    return 2 * half, unit


def _stage_maps(axes: np.ndarray, drawn: Mode, style: dict[str, Any]) -> None:
    scale = colours.scale(style, colours.SIGNED, -drawn.top, drawn.top)
    period, unit = _period(drawn.scene)
    for stage, ax in enumerate(axes):
        anomaly = _at_turn(drawn, stage / STAGES)
        artist = drawn.scene.on(ax).draw(anomaly, **scale, bar=False)
        later = f", after {float(f'{period * stage / STAGES:.2g}'):g} {unit}" * (stage > 0)
        set_title(ax, f"Stage {stage + 1}{later}")
        ax.label_outer()
    clipped = np.nanmax(abs(drawn.scene.cut(drawn.values).values)) > artist.get_clim()[1] * 1.000001
    shared_colour_bar(axes, artist, label(anomaly), clipped)


def through_cycle(ax: Axes, drawn: Mode, style: dict[str, Any]) -> None:
    """Time runs across: a few series are lines, and a profile or a transect is a diagram."""
    layout, (period, unit) = drawn.scene.layout, _period(drawn.scene)
    turns, order = np.linspace(0, 1, 8 * STAGES + 1), np.argsort(layout.x)
    values = np.outer(drawn.scene.cut(drawn.values).values.ravel(), np.exp(2j * np.pi * turns)).real
    text = label(_at_turn(drawn, 0))
    if is_categorical(layout.across) and len(values) <= len(colours.LINES):
        names = ["oscillation"] if drawn.scene.is_one_series else layout.across.values
        for name, series, colour in zip(names, values, colours.LINES, strict=False):
            ax.plot(turns * period, series, color=colour, label=plain(name))
        if drawn.scene.is_one_series:
            places, means = _composite(drawn)
            ax.plot(places * period, means, "o", color="0.4", ms=4, label="mean of the record")
        ax.legend(title=plain(layout.across.name), fontsize="small", edgecolor="none")
        ax.axhline(0, color=RECORD, linewidth=0.6, zorder=0)
        ax.set_ylabel(text)
    else:
        scale = colours.scale(style, colours.SIGNED, -drawn.top, drawn.top)
        where = turns * period, layout.x[order], values[order]
        if is_categorical(layout.across):
            mesh: Any = ax.pcolormesh(*where, **scale)
        else:
            levels = MaxNLocator(CONTOURS, symmetric=True).tick_values(
                0, scale.get("vmax", drawn.top)
            )
            mesh = ax.contourf(*where, **{"levels": levels, "extend": "both", **scale})
        describe_axis(ax.yaxis, layout.across)
        colour_bar(ax, mesh, text)
    ax.set(xlim=(0, period), xlabel=plain(f"time in the cycle [{unit}]"))
    stages = ax.secondary_xaxis("top")
    stages.set_xticks(period * np.arange(STAGES) / STAGES, [f"{n + 1}" for n in range(STAGES)])
    stages.set_xlabel("stage", fontsize="small")
    stages.tick_params(labelsize="small")


def _composite(drawn: Mode) -> tuple[np.ndarray, np.ndarray]:
    """Shares of the cycle, and the mean anomaly of a single series there."""
    assert drawn.index is not None
    index, record = drawn.index.values.ravel(), _record(drawn.scene).values.ravel()
    known = np.isfinite(index + record)
    # Each bin holds other cycles of the record, so a trend would scatter the means.
    steps = np.flatnonzero(known) % drawn.index.sizes[drawn.scene.timeline.dim]
    record = record[known] - np.polynomial.Polynomial.fit(steps, record[known], 1)(steps)
    turns = np.angle(index[known]) / (2 * np.pi) % 1
    bins = np.unique((turns * CYCLE_BINS).astype(int), return_inverse=True)[1]
    counts = np.bincount(bins)
    return np.bincount(bins, turns) / counts, np.bincount(bins, record) / counts


def _record(scene: Scene) -> xr.DataArray:
    return scene.estimate.filter(variable=scene.grid.name)


def through_time(ax: Axes, drawn: Mode) -> None:
    """The index and its amplitude. A single series is drawn in its unit, over its own record."""
    scene, timeline, index = drawn.scene, drawn.scene.timeline, drawn.index
    assert index is not None
    places, single = time_axis(ax, timeline), scene.is_one_series

    def on_slots(series: xr.DataArray) -> np.ndarray:
        """Of an ensemble, the first member."""
        slots = np.full(timeline.length, np.nan, series.dtype)
        steps = series.transpose(timeline.dim, ...).values
        slots[timeline.slots] = steps.reshape(len(steps), -1)[:, 0]
        return slots

    values = on_slots(index) * (drawn.values.item() if single else 1)
    if single:
        ax.plot(places, on_slots(_record(scene)), color=RECORD, lw=0.5, label="record", zorder=0)
    separate = scene.at.frequency * timeline.length * timeline.step <= MOST_CYCLES
    shading: Any = {"color": colours.LINES[0], "alpha": 0.18 if separate else 0.55, "lw": 0}
    ax.fill_between(places, -abs(values), abs(values), label="amplitude", **shading)
    if separate:
        name = "oscillation" if single else "real part"
        ax.plot(places, values.real, color=colours.LINES[0], lw=1, label=name)
    name = "index" + ", first member" * (index.ndim > 1)
    ax.set_ylabel(label(_at_turn(drawn, 0)) if single else name)
    ax.margins(y=0.16)
    ax.legend(loc="upper left", ncols=3, fontsize="small", frameon=False, borderaxespad=0.1)
