"""Drawing one plane of a field, on plain axes or on cartopy's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize

from ..parts import colours
from ..parts.drawing import colour_bar, label, panels, plain
from ..parts.titles import latitude_text, longitude_text
from .coastlines import coastlines
from .coordinates import degree_axis, describe_axis
from .curves import Curve
from .layout import Layout

STRIP = 3.5  # a map so much wider than tall has its colour bar below
WIDE = 1.3  # two maps so much wider than tall go one above the other
MOST_NAMES = 20  # of stations, to write beside them
STIPPLES = 3000  # on a map that is stippled all over


def map_panels(ax: Any, count: int, layout: Layout) -> list[Axes]:
    """New panels are on a figure that has the shape of its maps."""
    width, height = panel_size(layout)
    across = layout.ratio < WIDE
    size = (count * width, height + 0.2) if across else (width, count * height)
    return panels(ax, count, across, figsize=size)


def panel_size(layout: Layout, widest: float = 6.0) -> tuple[float, float]:
    """Inches for a map with its title, ticks and colour bar."""
    if layout.ratio >= STRIP:
        return widest + 1.2, (widest + 0.4) / layout.ratio + 1.45
    height = min(widest / layout.ratio, 3.3)
    return max(height * layout.ratio + 1.8, 3.5), height + 0.8 + 0.25 * (not layout.on_earth)


def panel_on(ax: Axes, layout: Layout, inside: np.ndarray) -> Map | Curve:
    return Curve(ax, layout) if layout.up is None else Map(ax, layout, inside)


@dataclass(frozen=True, eq=False)
class Map:
    """One panel. ``inside`` is False at the plane's masked cells."""

    ax: Any
    layout: Layout
    inside: np.ndarray

    def draw(self, values: xr.DataArray, opacity: np.ndarray | None = None, **style: Any) -> Any:
        """A mesh or dots. A cell that is inside but has no value stays blank.

        ``bar=False`` leaves out the colour bar, for maps that share one.
        """
        aspect, coasts = style.pop("aspect", None), style.pop("coastlines", True)
        extend, bar = style.pop("extend", None), style.pop("bar", True)
        artist = self._cells(values.values, opacity, **style)
        self._masked()
        self._frame(aspect)
        if coasts and self.layout.on_earth:
            self._coastlines()
        if not bar:
            return artist
        below = self.layout.ratio >= STRIP and aspect is None and not self._projected
        low, high = artist.get_clim()
        slack = 1e-6 * (high - low)
        beyond = bool((values < low - slack).any()), bool((values > high + slack).any())
        extend = extend or ("neither", "max", "min", "both")[2 * beyond[0] + beyond[1]]
        colour_bar(self.ax, artist, label(values, width=60 if below else 30), below, extend=extend)
        return artist

    def redraw(self, artist: Any, values: np.ndarray) -> None:
        artist.set_array(np.ma.masked_invalid(self.layout.arranged(values)))

    def stipple(self, marked: np.ndarray) -> None:
        layout, dot = self.layout, {"color": "k", "linewidths": 0, "zorder": 3, **self._transform}
        if layout.corners is None:
            where = marked.ravel()
            self.ax.scatter(layout.x[where], layout.y[where], self._dot_area / 10, **dot)
        else:
            x, y = ((c[1:, 1:] + c[:-1, :-1]) / 2 for c in layout.corners)
            lattice = self._lattice(x, y)
            where = layout.arranged(marked)[lattice] == 1
            self.ax.scatter(x[lattice][where], y[lattice][where], 1.2 if x.size > 600 else 4, **dot)

    def _lattice(self, x: np.ndarray, y: np.ndarray) -> tuple[slice, ...]:
        """Rows and columns of the mesh that are about evenly spaced on the page."""
        width, height = self.layout.spans
        ratio = self.layout.ratio
        gap = np.sqrt(max(ratio / STIPPLES, (ratio / 110) ** 2))  # in heights of the map
        steps = (
            np.median(np.hypot(np.diff(x, axis=a) * ratio / width, np.diff(y, axis=a) / height))
            for a in (0, 1)
        )
        strides = (max(round(gap / step), 1) for step in steps)
        return tuple(slice(stride // 2, None, stride) for stride in strides)

    def mark(self, cells: np.ndarray) -> None:
        """A star on a single cell, or a line around several."""
        layout, where = self.layout, cells.ravel()
        if not where.any():
            return
        if where.sum() == 1 or layout.corners is None:
            star = {"markerfacecolor": "w", "markeredgecolor": "k", "markeredgewidth": 0.7}
            size = 10 if layout.corners is not None else 7
            self.ax.plot(
                layout.x[where], layout.y[where], "*", ms=size, zorder=4, **star, **self._transform
            )
        else:
            self._lines(_outline(layout.arranged(cells) == 1, *layout.corners), "k", 1.2)

    @property
    def _projected(self) -> bool:
        return self.layout.geographic and hasattr(self.ax, "projection")

    @property
    def _transform(self) -> dict[str, Any]:
        if not self._projected:
            return {}
        import cartopy.crs

        return {"transform": cartopy.crs.PlateCarree()}

    @property
    def _dot_area(self) -> float:
        return float(np.clip(1.5e4 / self.layout.x.size, 1, 130))

    def _cells(self, values: np.ndarray, opacity: np.ndarray | None, **style: Any) -> Any:
        layout, shown = self.layout, self.layout.arranged(values)
        if opacity is not None:
            alpha = np.nan_to_num(layout.arranged(opacity)).clip(0, 1)
            if layout.corners is not None and (self._projected or not layout.upright):
                # Slanted translucent cells overlap along their edges, which shows as stripes.
                full = style["cmap"](Normalize(style["vmin"], style["vmax"])(shown))
                shown = 1 - (1 - full[..., :3]) * (alpha * full[..., 3])[..., None]
            else:
                style["alpha"] = alpha
        style |= self._transform
        if layout.corners is not None:
            return self.ax.pcolormesh(*layout.corners, shown, **{"rasterized": True, **style})
        style = {"linewidths": 0, "zorder": 2, "plotnonfinite": True, **style}
        return self.ax.scatter(layout.x, layout.y, self._dot_area, shown, **style)

    def _masked(self) -> None:
        """Masked cells are a layer of their own, so that faint cells fade to white, not grey."""
        layout = self.layout
        masked = layout.arranged(self.inside) != 1
        if layout.corners is None:
            faces = np.where(masked, colours.MASKED, "none").tolist()
            rim = {"edgecolors": "0.3", "linewidths": 0.5 * (self._dot_area > 10), "zorder": 2}
            self.ax.scatter(
                layout.x, layout.y, self._dot_area, facecolors=faces, **rim, **self._transform
            )
        elif masked.any():
            grey = {"cmap": ListedColormap([colours.MASKED]), "rasterized": True}
            self.ax.pcolormesh(
                *layout.corners, np.where(masked, 1.0, np.nan), **grey, **self._transform
            )

    def _frame(self, aspect: Any) -> None:
        ax, layout = self.ax, self.layout
        assert layout.up is not None
        if layout.names is not None and len(layout.names) <= MOST_NAMES and not self._projected:
            for name, *place in zip(layout.names, layout.x, layout.y, strict=True):
                offset = {"textcoords": "offset points", "xytext": (0, 8), "ha": "center"}
                ax.annotate(plain(name), place, fontsize="small", **offset)
        if self._projected:
            return
        ax.set(xlim=layout.limits[0], ylim=layout.limits[1], aspect=aspect or layout.aspect)
        if not layout.on_earth:
            describe_axis(ax.xaxis, layout.across)
            describe_axis(ax.yaxis, layout.up)
            return
        degree_axis(ax.xaxis, longitude_text)
        degree_axis(ax.yaxis, latitude_text)
        ax.tick_params(labelsize="small")
        if layout.stretch > 1 and aspect is None:
            ax.set_ylabel(f"stretched\n{layout.stretch} times", fontsize="x-small")

    def _coastlines(self) -> None:
        (left, right), (bottom, top) = self.layout.limits
        lines = coastlines(max(right - left, top - bottom))
        if not self._projected:  # the map's longitudes may be a turn away from the shapes'
            turned = (line + [turn, 0] for line in lines for turn in (-360, 0, 360))
            lines = [
                line for line in turned if line[:, 0].max() > left and line[:, 0].min() < right
            ]
        if lines:
            self._lines(lines, "0.2", 0.5).set_label("_coastlines")

    def _lines(self, lines: Any, colour: str, width: float) -> LineCollection:
        style: dict[str, Any] = {"colors": colour, "linewidths": width, "capstyle": "round"}
        collection = LineCollection(lines, zorder=1.5, **style, **self._transform)
        self.ax.add_collection(collection, autolim=False)
        return collection


def _outline(inside: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The edges ``(edges, 2, 2)`` between the cells that are inside and the others."""
    corners, padded = np.stack([x, y], -1), np.pad(inside, 1)
    along_rows = np.stack([corners[:, :-1], corners[:, 1:]], 2)[np.diff(padded, axis=0)[:, 1:-1]]
    along_columns = np.stack([corners[:-1], corners[1:]], 2)[np.diff(padded, axis=1)[1:-1]]
    return np.concatenate([along_rows, along_columns])
