"""A mode through one cycle."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.animation import FuncAnimation

from ..api.arguments.periods import natural_unit
from ..options import check_integer
from .parts import colours
from .parts.drawing import set_title
from .patterns import Mode
from .space.maps import map_panels

CYCLE_SECONDS = 3


class Cycle(FuncAnimation):
    """A matplotlib animation that plays in a notebook, and needs no ffmpeg for a GIF."""

    def save(self, filename: Any, writer: Any = None, *args: Any, **options: Any) -> None:
        if writer is None and str(filename).lower().endswith((".gif", ".png", ".webp")):
            writer = "pillow"
        super().save(filename, writer, *args, **options)

    def _repr_html_(self) -> str:
        return str(self.to_jshtml(default_mode="loop"))


def animate(drawn: Mode, frames: int, ax: Any, style: dict[str, Any]) -> Cycle:
    scene, frames, own_figure = drawn.scene, check_integer("frames", frames, 2), ax is None
    if scene.at.frequency == 0:
        raise ValueError("There is no cycle at frequency 0; pass a period.")
    (ax,), values = map_panels(ax, 1, scene.layout), scene.cut(drawn.values).values
    panel, (heading, details) = scene.on(ax), drawn.title
    clipped = np.nanmax(abs(values)) > style.get("vmax", drawn.top) * (1 + 1e-6)
    style = {"extend": "both" if clipped else "neither", **style}
    first = scene.cut(drawn.values.real, "anomaly", drawn.units)
    artist = panel.draw(first, **colours.scale(style, colours.SIGNED, -drawn.top, drawn.top))
    period, unit = natural_unit(1 / abs(scene.at.frequency), scene.timeline, single=False)
    decimals = max(0, -int(np.floor(np.log10(period / frames))))

    def show(frame: int) -> None:
        turn = np.sign(scene.at.frequency) * frame / frames
        panel.redraw(artist, (values * np.exp(2j * np.pi * turn)).real)
        elapsed = f"{period * frame / frames:.{decimals}f} {unit}"
        set_title(ax, heading, f"{details}; after {elapsed}")

    show(0)
    figure: Any = ax.figure.figure
    if own_figure:  # lay it out once, so that the frames do not jitter
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
    cycle = Cycle(figure, show, frames, interval=1000 * CYCLE_SECONDS / frames)  # type: ignore[arg-type]
    if own_figure and "inline" in plt.get_backend():
        plt.close(figure)  # a notebook would show a still beside the animation
    return cycle
