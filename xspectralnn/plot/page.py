"""One page with the spectrum, the peaks and their modes."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..api.periods import period_text
from ..options import check_integer
from . import patterns, subject, titles
from .drawing import new_figure, plain, unit_text
from .space.maps import panel_size
from .spectrum import spectrum

if TYPE_CHECKING:
    from ..estimate import SpectralEstimate

WIDTH, TOP_HEIGHT = 11.0, 4.6  # inches
MAP_WIDTH = 4.1  # of each of two maps in a row
CAPTION, TALLEST = 0.35, 3.6  # a row's room for one more line of title, and its greatest height
MOST_ROWS = 8  # of the table
SMALLEST_P = 0.001  # the p-values are approximations, whose far tail means little


def summary(
    estimate: SpectralEstimate,
    n_peaks: int,
    level: float,
    variable: str | None,
    sel: Any,
    show: str,
) -> Figure:
    n_peaks, peaks = check_integer("n_peaks", n_peaks, 1), estimate.peaks(level)
    # A narrow peak leads only through the window that resolves it.
    views = [
        (estimate.with_window(int(max_lag), "parzen"), subject.rounded(estimate, frequency))
        for max_lag, frequency in zip(
            *(peaks[name].values[:MOST_ROWS] for name in ("max_lag", "frequency")), strict=True
        )
    ]
    mapped = views[:n_peaks] or [(estimate, subject.fullest_frequency(estimate))]
    shown = patterns.Shown.read(estimate, mapped[0][1], show)
    variables = estimate.variables if variable is None else [variable]
    modes = [
        patterns.Mode.of(view, 1, frequency, name, sel)
        for (view, frequency), name in itertools.product(mapped, variables)
    ]
    heights = [
        min(panel_size(mode.scene.layout, MAP_WIDTH)[1] + CAPTION, TALLEST) for mode in modes
    ]
    figure = new_figure(figsize=(WIDTH, TOP_HEIGHT + sum(heights)))
    parts: Any = figure.subfigures(1 + len(modes), height_ratios=[TOP_HEIGHT, *heights])
    top, *rows = parts
    left, right = top.subplots(1, 2, width_ratios=(3, 2))
    spectrum(estimate, None, level, left, "log_period", None, peaks)
    _table(right, estimate, peaks, views)
    for row, mode in zip(rows, modes, strict=True):
        patterns.mode(mode, shown, row.subplots(1, 2), {})
    return figure


def _table(ax: Axes, estimate: SpectralEstimate, peaks: xr.Dataset, views: list[Any]) -> None:
    timeline, level = subject.timeline_of(estimate), f"{100 * peaks.attrs['level']:g}%"
    ax.set_axis_off()
    facts = [
        f"{timeline.length} steps of {period_text(estimate.step, timeline)}",
        f"method {estimate.method}, {estimate.window} window, max_lag {estimate.max_lag}",
        f"bandwidth {subject.bandwidth(estimate):.2g} {unit_text(estimate.frequency)}",
    ]
    ax.text(0.04, 0, plain("\n".join(facts)), fontsize="small", color="0.3", linespacing=1.5)
    if not views:
        ax.text(0.04, 0.95, f"No peak stands above red noise at {level}.", weight="bold")
        note = (
            "The maps show the period at which the leading mode\ncarries most variance per octave."
        )
        ax.text(0.04, 0.9, note, va="top", fontsize="small", linespacing=1.5)
        return
    rows = [
        [
            plain(period_text(1 / frequency, timeline)),
            f"< {SMALLEST_P}" if p_value < SMALLEST_P else f"{p_value:.2g}",
            titles.percent(view.explained_variance_ratio(1, frequency).item()),
            str(view.max_lag),
        ]
        for (view, frequency), p_value in zip(views, peaks["p_value"].values, strict=False)
    ]
    count = f" (first {len(rows)} of {peaks.sizes['peak']})" * (len(rows) < peaks.sizes["peak"])
    ax.text(0.04, 1, f"Peaks above red noise at {level}{count}", weight="bold")
    height = 0.08 * (len(rows) + 1)
    table = ax.table(
        rows,
        colLabels=["period", "p-value", "in mode 1", "max_lag"],
        cellLoc="center",
        edges="horizontal",
        bbox=(0.04, 0.96 - height, 0.96, height),  # type: ignore[arg-type]
    )
    table.auto_set_font_size(False)
    for cell in table.get_celld().values():
        cell.set(linewidth=0.5, edgecolor="0.6", fontsize=9)
