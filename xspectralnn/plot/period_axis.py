"""Axes of period and frequency, with ticks at round periods."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, Locator, LogLocator, NullLocator

from ..api.periods import period_text
from ..inputs.time.calendars import unit_seconds
from ..inputs.time.timeline import Timeline
from .drawing import label, plain

# Where ticks would crowd, the earlier of these are kept.
DECADES = [digit * 10.0**power for digit in (1, 5, 2, 3) for power in range(-9, 10)]
ROUND_PERIODS: list[tuple[str, list[float]]] = [
    ("years", [1]),
    ("days", [1]),
    ("hours", [1]),
    ("minutes", [1]),
    ("years", [count for count in DECADES if count > 1]),
    ("months", [6, 3, 2, 4]),
    ("days", [10, 30, 100, 3, 5, 2, 20, 60, 4, 200]),
    ("hours", [6, 12, 3, 2]),
    ("minutes", [10, 30, 5, 20, 2, 15]),
    ("seconds", [count for count in DECADES if count < 60]),
]
# A narrow band holds few of those, and takes these too.
FINE_COUNTS = sorted(range(2, 100), key=lambda count: (count % 10 > 0, count % 5 > 0))
FINE_PERIODS: list[tuple[str, list[float]]] = [
    (unit, [count for count in FINE_COUNTS if count < most])
    for unit, most in dict(
        years=100, months=24, days=100, hours=48, minutes=100, seconds=100
    ).items()
]
FEWEST_TICKS = 3
TICK_GAP = {"x": 0.78, "y": 0.2}  # inches that a label needs


def round_periods(timeline: Timeline, fine: bool = False) -> list[float]:
    """In the fit's time unit, the roundest first."""
    own = unit_seconds(timeline.unit, timeline.stamps)
    if own is None or own < 1:
        return list(FINE_COUNTS) if fine else DECADES
    unused = "days" if timeline.unit in ("months", "years") else "months"
    return [
        count * (unit_seconds(unit, timeline.stamps) or 1) / own
        for unit, counts in (FINE_PERIODS if fine else ROUND_PERIODS)
        for count in counts
        if unit != unused
    ]


class RoundTicks(Locator):
    """As many of the candidates as have room along one side of ``ax``, also after zooming."""

    def __init__(self, ax: Axes, side: str, candidates: Any, spares: Any = ()) -> None:
        self.ax, self.side, self.first_spare = ax, side, len(candidates)
        self.candidates = np.concatenate([candidates, spares])

    def __call__(self) -> Any:
        axis: Any = getattr(self.ax, f"{self.side}axis")
        pixels = self.ax.bbox.width if self.side == "x" else self.ax.bbox.height
        gap, scale = TICK_GAP[self.side] * self.ax.figure.dpi / pixels, axis.get_transform()
        low, high = scale.transform(axis.get_view_interval())
        places = (scale.transform(self.candidates) - low) / (high - low)
        # On an axis from 0, every long period falls on the same spot.
        places[(low == 0) & (places < gap / 2) & (axis.get_scale() == "linear")] = np.nan
        kept: list[int] = []
        for index in np.flatnonzero(abs(places - 0.5) <= 0.5 + 1e-9):
            if index >= self.first_spare and len(kept) >= FEWEST_TICKS:
                break
            if all(abs(places[index] - places[other]) >= gap for other in kept):
                kept.append(int(index))
        return np.sort(self.candidates[kept])


def _period_label(timeline: Timeline, inverse: bool, value: float, _: Any = None) -> str:
    if value <= 0:
        return ""
    return plain(period_text(1 / value if inverse else value, timeline).replace("minutes", "min"))


def _reciprocal(values: np.ndarray) -> np.ndarray:
    return 1 / np.maximum(values, 1e-300)


def log_period_axis(ax: Axes, frequency: xr.DataArray, timeline: Timeline) -> None:
    """Periods along x, the longest on the left, and their frequencies on top."""
    ax.set(xscale="log", xlabel="period", xlim=1 / frequency.values[[0, -1]])
    ax.xaxis.set_major_locator(
        RoundTicks(ax, "x", round_periods(timeline), round_periods(timeline, fine=True))
    )
    ax.xaxis.set_major_formatter(FuncFormatter(functools.partial(_period_label, timeline, False)))
    ax.xaxis.set_minor_locator(NullLocator())
    top = ax.secondary_xaxis("top", functions=(_reciprocal, _reciprocal))  # type: ignore[arg-type]
    top.set_xlabel(label(frequency), fontsize="small")
    top.tick_params(labelsize="small")
    narrow = frequency[-1] < 300 * frequency[0]
    top.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,)))
    top.xaxis.set_major_formatter("{x:g}")
    top.xaxis.set_minor_formatter("")


def frequency_axis(
    ax: Axes, frequency: xr.DataArray, timeline: Timeline, side: str = "x", per_unit: float = 1
) -> None:
    """Frequency on one side, and round periods opposite. ``per_unit`` is 1 cycle per time unit."""
    ax.set(**{f"{side}label": label(frequency)})
    opposite = ax.secondary_xaxis("top") if side == "x" else ax.secondary_yaxis("right")
    axis = getattr(opposite, f"{side}axis")
    axis.set_label_text("period", fontsize="small")
    axis.set_tick_params(labelsize="small")
    axis.set_major_locator(RoundTicks(ax, side, per_unit / np.array(round_periods(timeline))))
    axis.set_major_formatter(lambda value, _: _period_label(timeline, True, value / per_unit))
