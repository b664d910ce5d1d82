"""Drawing a field of one dimension: as a profile, as a curve, or as bars for a few series."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import setp

from ..parts import colours
from ..parts.drawing import label
from .coordinates import describe_axis, is_categorical, is_vertical
from .layout import Layout

MOST_MARKERS = 40  # on a curve; more would run together

MOST_LETTERS = 24  # in all the names under a panel; more are slanted


@dataclass(frozen=True, eq=False)
class Curve:
    """One panel, with the methods of a ``Map``. A vertical coordinate runs up the page."""

    ax: Any
    layout: Layout

    @property
    def _upright(self) -> bool:
        return is_vertical(self.layout.across)

    @property
    def value_axis(self) -> Any:
        return self.ax.xaxis if self._upright else self.ax.yaxis

    def _points(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self.layout.x)
        places, values = self.layout.x[order], np.ravel(values)[order]
        return (values, places) if self._upright else (places, values)

    def draw(self, values: xr.DataArray, opacity: np.ndarray | None = None, **style: Any) -> Any:
        """Values with an ``opacity`` are angles, which wrap around, and so are not joined."""
        ax, coordinate = self.ax, self.layout.across
        separate, few = is_categorical(coordinate), values.size < MOST_MARKERS
        if separate and style.get("vmin") == 0:  # sizes
            ax.bar(*self._points(values.values), 0.5, color=colours.LINES[0], alpha=0.3)
        (line,) = ax.plot(
            *self._points(values.values),
            color=style.get("color", colours.LINES[0]),
            label=style.get("label"),
            linestyle="" if separate or opacity is not None else "-",
            marker="o" if few else "." if separate or opacity is not None else "",
            markersize=4.5,
        )
        describe_axis(ax.yaxis if self._upright else ax.xaxis, coordinate)
        if separate:
            ax.set_xlim(self.layout.x.min() - 0.6, self.layout.x.max() + 0.6)
            if sum(len(str(name)) for name in coordinate.values.flat) > MOST_LETTERS:
                setp(ax.get_xticklabels(), rotation=30, ha="right", rotation_mode="anchor")
        self.value_axis.set_label_text(label(values, width=24))
        ax.grid(color="0.9", linewidth=0.6)
        ax.set_axisbelow(True)
        if {"vmin", "vmax"} <= set(style):
            low = min(style["vmin"], np.nan_to_num(values.min()))
            high = max(style["vmax"], np.nan_to_num(values.max()))
            room = 0.05 * (high - low)
            limits = low - room * (low != 0), high + room
            (ax.set_xlim if self._upright else ax.set_ylim)(limits)
        return line

    def unwrapped(self, angle: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Along a profile the phase runs on from the strongest level, to show a descent whole."""
        known = np.flatnonzero(np.isfinite(angle))
        if not self._upright or not known.size:
            return angle
        known, result = known[np.argsort(self.layout.x[known])], angle.copy()
        result.flat[known] = np.unwrap(angle.flat[known])
        strongest = known[size.flat[known].argmax()]
        return result - (result - angle).flat[strongest]

    def redraw(self, artist: Any, values: np.ndarray) -> None:
        artist.set_data(*self._points(values))

    def stipple(self, marked: np.ndarray) -> None:
        points = self.ax.lines[-1].get_xydata()[marked.ravel()[np.argsort(self.layout.x)]]
        self.ax.scatter(*points.T, 30, color="k", linewidths=0, zorder=3)

    def mark(self, cells: np.ndarray) -> None:
        """A dotted line at each end of these cells."""
        places = self.layout.x[cells.ravel()]
        for place in {places.min(), places.max()} if places.size else ():
            across = self.ax.axhline if self._upright else self.ax.axvline
            across(place, color="0.4", linestyle=":", linewidth=1)
