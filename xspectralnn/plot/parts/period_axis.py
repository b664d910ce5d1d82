"""Axes of period, frequency and time, with ticks at round values."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, Locator, NullLocator

from ...api.arguments.periods import natural_unit, short_period
from ...inputs.time.calendars import is_dates, is_zoned, unit_seconds
from ...inputs.time.timeline import Timeline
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
FINE_COUNTS = [
    tenths / 10
    for tenths in sorted(range(20, 1000), key=lambda n: [n % step > 0 for step in (100, 50, 10, 5)])
]
FINE_PERIODS: list[tuple[str, list[float]]] = [
    (unit, [count for count in FINE_COUNTS if count < most])
    for unit, most in dict(
        years=100, months=24, days=100, hours=48, minutes=100, seconds=100, milliseconds=100
    ).items()
]
FEWEST_TICKS = 3
LEAST_SHADED = 1.2  # steps between samples
UNRESOLVED = "unresolved by the sampling"
OPPOSITE = "opposite axis in "  # names the second axis, before the time unit
TICK_GAP = {"x": 0.78, "y": 0.2}  # inches that a label needs


def round_periods(timeline: Timeline, fine: bool = False) -> list[float]:
    """In the fit's time unit, the roundest first."""
    own = unit_seconds(timeline.unit, timeline.stamps)
    if own is None:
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
    return plain(short_period(1 / value if inverse else value, timeline))


def hertz(timeline: Timeline) -> float:
    """One cycle per time unit, for a record whose frequencies are quoted in Hz; else 0."""
    seconds = unit_seconds(timeline.unit, timeline.stamps) or np.inf
    return 1 / seconds if seconds <= 1 else 0.0


def is_shared(ax: Axes, timeline: Timeline) -> bool:
    """Whether ``ax`` has the axes of another spectrum, which must be in the same time unit."""
    for child in ax.child_axes:
        if (name := child.get_gid() or "").startswith(OPPOSITE):
            if (unit := name.removeprefix(OPPOSITE)) != timeline.unit:
                raise ValueError(
                    f"These axes show a fit in {unit}, and this one is in {timeline.unit}. Fit "
                    "both with the same time_unit=, or pass other axes."
                )
            return True
    return False


def period_ticks(ax: Axes, side: str, timeline: Timeline) -> None:
    getattr(ax, f"{side}axis").set(
        major_locator=RoundTicks(ax, side, round_periods(timeline), round_periods(timeline, True)),
        major_formatter=FuncFormatter(functools.partial(_period_label, timeline, False)),
        minor_locator=NullLocator(),
    )


def log_period_axis(ax: Axes, frequency: xr.DataArray, timeline: Timeline) -> None:
    """Periods along x, the longest on the left, and their frequencies on top."""
    ax.set(xscale="log", xlabel="period", xlim=1 / frequency.values[[0, -1]])
    period_ticks(ax, "x", timeline)
    text = "frequency [Hz]" if hertz(timeline) else label(frequency)

    def reciprocal(values: Any) -> Any:
        return (hertz(timeline) or 1) / np.maximum(values, 1e-100)

    top: Any = ax.secondary_xaxis("top", functions=(reciprocal, reciprocal))
    top.set_gid(OPPOSITE + timeline.unit)
    top.set_xlabel(text, fontsize="small")
    top.tick_params(labelsize="small")
    spares = np.outer(FINE_COUNTS, 100.0 ** np.arange(-4, 5)).ravel()
    top.xaxis.set_major_locator(RoundTicks(top, "x", DECADES, spares))
    top.xaxis.set(major_formatter="{x:g}", minor_locator=NullLocator())
    shade_unresolved(ax, timeline)


def shade_unresolved(
    ax: Axes, timeline: Timeline, side: str = "x", per_unit: float | None = None
) -> None:
    """The periods under two of the sparser samples, on an axis of period or else of frequency."""
    if timeline.spacing < LEAST_SHADED:
        return
    ends = 2 * timeline.step * np.array([1, timeline.spacing])
    ends = ends if per_unit is None else per_unit / ends
    limits = getattr(ax, f"get_{side}lim")()
    if np.ptp(ends := ends.clip(*sorted(limits))):
        span = ax.axvspan if side == "x" else ax.axhspan
        look: dict[str, Any] = {"facecolor": (0.8, 0.8, 0.8, 0.5), "lw": 0, "zorder": 2.7}
        span(*ends, label=UNRESOLVED, **look)
        ax.set(**{f"{side}lim": limits})


def frequency_axis(
    ax: Axes, frequency: xr.DataArray, timeline: Timeline, side: str = "x", per_unit: float = 1
) -> None:
    """Frequency on one side, and round periods opposite. ``per_unit`` is 1 cycle per time unit."""
    ax.set(**{f"{side}label": label(frequency)})
    opposite = ax.secondary_xaxis("top") if side == "x" else ax.secondary_yaxis("right")
    opposite.set_gid(OPPOSITE + timeline.unit)
    axis = getattr(opposite, f"{side}axis")
    axis.set_label_text("period", fontsize="small")
    axis.set_tick_params(labelsize="small")
    axis.set_major_locator(RoundTicks(ax, side, per_unit / np.array(round_periods(timeline))))
    axis.set_major_formatter(lambda value, _: _period_label(timeline, True, value / per_unit))
    shade_unresolved(ax, timeline, side, per_unit)


def time_axis(ax: Axes, timeline: Timeline) -> np.ndarray:
    """Time along x. Returns where each slot of the record lies, also those in gaps."""
    stamps, slots = timeline.stamps, np.arange(timeline.length)
    if stamps is not None and stamps.dtype.kind == "M" and not is_zoned(stamps):
        places = dates.date2num(stamps.values)
        locator = dates.AutoDateLocator(minticks=3, maxticks=9)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    elif stamps is not None and is_dates(stamps) and np.ptp(stamps.dt.year.values) >= FEWEST_TICKS:
        # matplotlib knows no model calendars
        places = stamps.dt.year.values + stamps.dt.dayofyear.values / stamps.dt.days_in_year.values
        ax.set_xlabel("year")
    elif stamps is not None and stamps.dtype.kind in "iuf" and timeline.clock == "numbers":
        places = stamps.values
        ax.set_xlabel(label(stamps))
    else:
        count, unit = natural_unit(timeline.length * timeline.step, timeline, single=False)
        places = timeline.slots * count / timeline.length
        ax.set_xlabel(plain(f"time [{unit}]"))
    order = np.argsort(timeline.slots)
    places = np.interp(slots, timeline.slots[order], places[order])
    ax.set_xlim(places[0], places[-1])
    return places
