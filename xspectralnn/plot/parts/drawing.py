"""Panels, labels and colour bars."""

from __future__ import annotations

import re
import textwrap
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
BACKING = {"facecolor": "w", "edgecolor": "none", "alpha": 0.85, "pad": 1.2}  # of text on lines
LETTERS_PER_INCH = 13  # at matplotlib's medium size
BAR_GAP, BAR_WIDTH, MARGIN = 0.1, 0.12, 0.07  # inches


def plain(text: Any) -> str:
    """Text that matplotlib will not read as a formula, with control characters as escapes."""
    shown = (c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))
    return "".join(shown).replace("$", r"\$")


def unit_text(array: xr.DataArray) -> str:
    """The unit as it is printed, with raised exponents; empty for a pure number."""
    units = str(array.attrs.get("readable_units", array.attrs.get("units", "1")))
    units = re.sub(r"\bdeg(rees?)?_?(C|F)(elsius|ahrenheit)?\b", r"°\2", units)
    units = re.sub(r"\(cycles per second\)|cycles per second", "Hz", units)
    exponents = r"(?:\^|\*\*)(-?\d+)|(?<=[A-Za-z])(?<!\de)(-?\d)\b"
    units = re.sub(exponents, lambda m: (m[1] or m[2]).translate(SUPERSCRIPTS), units)
    return "" if units == "1" else units


def label(array: xr.DataArray, name: str | None = None, width: int = 48) -> str:
    name, units = name or str(array.attrs.get("long_name", array.name)), unit_text(array)
    joint = "\n" if len(name + units) > width else " "
    return plain(f"{name}{joint}[{units}]" if units else name)


def set_title(ax: Axes, *lines: str, reaching: Axes | None = None) -> None:
    """Long lines are wrapped. A title ``reaching`` the end of some axes starts at the left."""
    left, right = (a.get_position(original=True) for a in (ax, reaching or ax))
    inches = (right.x1 - left.x0) * ax.figure.bbox.width / ax.figure.dpi
    letters = max(int(LETTERS_PER_INCH * (inches + 0.6 * (reaching is None))), 32)
    wrapped = (row for line in lines if line for row in _wrapped(line, letters))
    side: dict[str, Any] = {} if reaching is None else {"x": 0, "ha": "left"}
    ax.set_title(plain("\n".join(wrapped)), fontsize="medium", **side)


def side_by_side(first: Axes, second: Axes) -> bool:
    left, right = (ax.get_position(original=True) for ax in (first, second))
    return first.figure is second.figure and left.x1 < right.x0 and abs(left.y1 - right.y1) < 0.01


def _wrapped(line: str, letters: int) -> list[str]:
    """Breaks between phrases where it can, so that a number stays with its unit."""
    rows: list[str] = []
    for phrase in re.split(r" (?=at a period|at periods|with |where )|(?<=;) ", line):
        if rows and len(rows[-1]) + len(phrase) < letters:
            rows[-1] += f" {phrase}"
        else:
            rows += textwrap.wrap(phrase, letters + 6, break_long_words=False)
    return rows


def new_figure(**options: Any) -> Figure:
    return plt.figure(layout=ConstrainedLayoutEngine(w_pad=MARGIN, h_pad=MARGIN), **options)


def panels(ax: Any, count: int, across: bool = False, **figure: Any) -> list[Axes]:
    """``count`` new axes, or the one or ``count`` that were given."""
    if ax is None:
        shape = (1, count) if across else (count, 1)
        ax = new_figure(**figure).subplots(*shape)
    axes = list(np.ravel(ax))
    if len(axes) not in (1, count) or not all(isinstance(a, Axes) for a in axes):
        raise TypeError(
            "ax must be matplotlib axes" + (", or a pair of them." if count > 1 else ".")
        )
    return axes


def returned(axes: list[Axes]) -> Any:
    return axes[0] if len(axes) == 1 else np.array(axes)


def long_axis(bar: Colorbar) -> Any:
    return bar.ax.xaxis if bar.orientation == "horizontal" else bar.ax.yaxis


def colour_bar(ax: Axes, artist: Any, text: str, below: bool = False, **options: Any) -> Colorbar:
    """A bar below the axes, or one beside them that stays as tall as they are at any aspect."""
    if below:
        bar = ax.figure.colorbar(artist, ax=ax, location="bottom", shrink=0.5, aspect=35, **options)
        if type(bar.norm) is Normalize:
            bar.set_ticks(MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        bar = ax.figure.colorbar(artist, ax=ax, pad=0.02, panchor=False, **options)
        # The pointed ends of a bar are drawn outside its axes.
        points = {"both": (1, 1), "min": (1, 0), "max": (0, 1)}.get(bar.extend, (0, 0))

        def beside(own: Any, renderer: Any) -> Bbox:
            own.set_box_aspect(None)  # each layout restores it
            box, inch = ax.get_position(), ax.figure.dpi / ax.figure.bbox.width
            height = box.height / (1 + 0.05 * sum(points))
            bottom = box.y0 + 0.05 * height * points[0]
            return Bbox.from_bounds(box.x1 + BAR_GAP * inch, bottom, BAR_WIDTH * inch, height)

        bar.ax.set_axes_locator(beside)
    bar.set_label(text, fontsize="small")
    bar.ax.tick_params(labelsize="small")
    return bar


def shared_colour_bar(axes: np.ndarray, artist: Any, text: str, clipped: bool) -> None:
    """One bar beside several maps of signed values."""
    shape = {"extend": "both" if clipped else "neither", "aspect": 25, "pad": 0.015, "shrink": 0.85}
    axes.flat[0].figure.colorbar(artist, ax=axes, label=text, **shape)
