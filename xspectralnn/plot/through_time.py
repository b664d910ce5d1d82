"""A wavelet picture, and a band's variance through time."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from scipy import ndimage

from ..compute.maps.references import Region
from ..inputs.record import Record
from ..inputs.time.calendars import is_dates
from ..inputs.time.timeline import Timeline
from ..options import check_level
from ..spectral.wavelets import local_mean
from . import focus, subject
from .parts import colours, titles
from .parts.drawing import colour_bar, label, panels, set_title
from .parts.period_axis import period_ticks, time_axis
from .patterns import reference_name

if TYPE_CHECKING:
    from ..estimate import SpectralEstimate

ARROWS = 44, 14  # across and down
COHERENT = 0.5  # from which a phase is drawn, even if it is not significant
FAINTEST = 0.02  # the share of the picture that gets the lowest colour


def _whole(estimate: SpectralEstimate) -> Record:
    """The record with all its slots. Blank stripes would hide a sparse one."""
    return replace(estimate._view.model.record, given=None)


def _on_slots(found: Any, timeline: Timeline) -> Any:
    return found.isel({timeline.dim: timeline.slots.argsort()}).transpose(..., timeline.dim)


def wavelet(
    estimate: SpectralEstimate, ref: Any, level: float, variable: str | None, ax: Any, style: Any
) -> Axes:
    record, grid = _whole(estimate), subject.grid_of(estimate, variable)
    found = _on_slots(estimate._wavelet(record, ref, level, None, variable), record.timeline)
    name = titles.name_of(grid.mask)
    if record.ensemble_dim:
        found, name = found.isel({record.ensemble_dim: 0}), f"the first member's {name}"
    (ax,) = panels(ax, 1, figsize=(10, 4.2))
    at = time_axis(ax, record.timeline), found["period"].values
    ax.set(yscale="log", ylabel="period", ylim=at[1][[0, -1]])
    period_ticks(ax, "y", record.timeline)

    clear, marked = found["reliable"].values, found["significant"].values
    notes = [f"{'outlines are' if marked.any() else 'nothing is'} significant at {100 * level:g}%"]
    notes += ["hatched near an end or a gap"]
    if ref is None:
        shown, heading = found["power"], f"Wavelet power of {name}"
        low, high = np.quantile(shown.values[clear | ~clear.any()], [FAINTEST, 1]).clip(1e-300)
        norm = LogNorm(style.pop("vmin", low), style.pop("vmax", high))
        scale = {"cmap": colours.SIZE, "norm": norm, **style}
    else:
        with warnings.catch_warnings(action="ignore"):  # the wavelets have given them
            reference = subject.reference_of(estimate, variable, ref)
        own = isinstance(reference, Region) and reference.variable.grid is grid
        heading = f"Wavelet coherence of {name} with {reference_name(ref, reference, own)}"
        shown, scale = found["coherence"], colours.scale(style, colours.COHERENCE, 0, 1)
        _arrows(ax, at, found["phase"].where(marked | (clear & (shown >= COHERENT))).values)
        notes += [f"→ in phase, ← opposed, ↓ {grid.name} lags"]
    mesh = ax.pcolormesh(*at, shown.values, **{"rasterized": True, **scale})
    colour_bar(ax, mesh, label(shown), extend="min" if ref is None else "neither")
    cycles = at[1] / estimate.step
    veil = ax.contourf(*at, _rounded(~clear, cycles), [0.5, 2], colors=["#fff9"], hatches=["xx"])
    veil.set(edgecolor="0.6", linewidth=0)
    if marked.any():
        ax.contour(*at, _rounded(marked, cycles), [0.5], colors="k", linewidths=1.1)
    set_title(ax, heading, "; ".join(notes))
    return ax


def _rounded(marks: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """For an outline without the steps between periods."""
    rows = [local_mean(1.0 * row, cycle / 6) for row, cycle in zip(marks, cycles, strict=True)]
    return ndimage.gaussian_filter1d(rows, 0.7, axis=0)


def _arrows(ax: Axes, at: tuple[np.ndarray, np.ndarray], phase: np.ndarray) -> None:
    across, down = (
        np.unique(((np.arange(count) + 0.5) * len(places) / count).astype(int))
        for places, count in zip(at, ARROWS, strict=True)
    )
    turns = np.exp(1j * phase[np.ix_(down, across)])
    look: Any = {"pivot": "mid", "scale": 1.3 * ARROWS[0], "width": 0.0018, "headwidth": 4.5}
    ax.quiver(at[0][across], at[1][down], turns.real, turns.imag, zorder=3, **look)


def change(
    estimate: SpectralEstimate, band: Any, level: float, variable: str | None, ax: Any, style: Any
) -> Axes:
    record, level = _whole(estimate), check_level(level)
    at = focus.strongest(estimate) if band is None else focus.of_band(estimate, band)
    found, start, known = estimate._change(record, at.band, variable)
    members = np.ma.masked_array(
        np.atleast_2d(_on_slots(found["variance"], record.timeline)), ~known
    )
    (ax,) = panels(ax, 1, figsize=(10, 3.4))
    places, changed = time_axis(ax, record.timeline), found["p_value"] <= 1 - level
    name = "mean of the members" if record.ensemble_dim else "smoothed over three cycles"
    ax.plot(places, members.mean(0), **{"color": colours.LINES[0], "label": name, **style})
    factors = np.where(np.arange(len(places)) < start, 1, found["ratio"].item())
    levels = factors * members.sum() / (known * factors).sum()
    look: Any = {"color": colours.LINES[1], "linestyle": "-" if changed else "--"}
    ax.plot(places, levels, drawstyle="steps-mid", label="likeliest change", **look)
    ax.set(ylabel=label(found["variance"]), ylim=(0, 1.18 * members.mean(0).max()))
    ax.legend(loc="upper left", ncols=2, fontsize="small", frameon=False)
    set_title(
        ax,
        f"Variance of {titles.name_of(subject.grid_of(estimate, variable).mask)} {at.text}",
        f"{'a' if changed else 'no'} significant change (p = {found['p_value']:.2g}); "
        f"likeliest: a factor of {found['ratio']:.3g} at {_time_text(record.timeline, start)}",
    )
    return ax


def _time_text(timeline: Timeline, slot: int) -> str:
    if timeline.stamps is None:
        return f"step {slot}"
    if is_dates(when := timeline.stamps[timeline.slots == slot]):
        return str(when.dt.strftime("%Y-%m" + "-%d" * (timeline.unit != "years")).item())
    return titles.place_text(when[0])
