"""The colours that all figures share."""

from __future__ import annotations

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import LinearSegmentedColormap

LINES = ("#1b4f8a", "#d9822b", "#4d9e6f", "#9467bd", "#8c564b")
MASKED = "0.8"  # no colour map below holds this grey
# Red in phase and blue in opposition, as in the real part. No hue is near black or white, so all
# of them can fade to white. Leading is lighter than lagging, which survives colour blindness.
PHASE = LinearSegmentedColormap.from_list(
    "phase",
    [
        "#2878c0",
        "#5a56bd",
        "#9440a8",
        "#c43a78",
        "#e04a35",
        "#e8901c",
        "#a8b52a",
        "#2fae92",
        "#2878c0",
    ],
)
LAG = PHASE.reversed("lag")  # a lag is a negative phase, and has that phase's colour
# For less than a whole cycle of lags, whose two ends must differ.
SHORT_LAG = LinearSegmentedColormap.from_list("short lag", LAG(np.linspace(0.09, 0.91, 64)))
SIGNED = "RdBu_r"
SIZE = "YlOrRd"
# Without its darkest end, on which stippling would vanish.
COHERENCE = LinearSegmentedColormap.from_list(
    "coherence", mpl.colormaps["YlGnBu"](np.linspace(0, 0.72, 32))
)
# A few extreme cells must not take the whole range of colours.
TOP_QUANTILE = 0.995
FEWEST_TO_CLIP = 200


def top_of(values: np.ndarray) -> float:
    """Where a scale of sizes ends."""
    sizes = abs(values[np.isfinite(values)])
    if not sizes.any():
        return 1.0
    top = np.quantile(sizes, TOP_QUANTILE if sizes.size >= FEWEST_TO_CLIP else 1)
    return float(top or sizes.max())


def scale(style: dict[str, Any], cmap: Any, low: float, high: float) -> dict[str, Any]:
    """The user's style over these defaults."""
    limits = {} if "norm" in style else {"vmin": low, "vmax": high}
    if style.get("vmin") is not None and style["vmin"] >= high:
        limits.pop("vmax", None)
    return {"cmap": cmap, **limits, **style}
