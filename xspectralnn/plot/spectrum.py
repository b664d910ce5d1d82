"""The eigenvalues against period or frequency, and the diagnostics of a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.transforms import offset_copy
from scipy import interpolate

from ..api.arguments import mode_count
from ..api.bands import read_band
from ..api.periods import period_text
from ..api.units import described, field_unit, product_unit
from ..options import check_choice
from . import subject
from .drawing import BACKING, label, panels, plain, returned, set_title, unit_text
from .period_axis import frequency_axis, log_period_axis

if TYPE_CHECKING:
    from ..estimate import SpectralEstimate

FORMS = ("log_period", "linear", "variance_preserving")
MODE_COLOURS = ("#1b4f8a", "#d9822b", "#4d9e6f", "#9467bd", "#8c564b")
RED_NOISE = "#b2182b"
POINTS = 100  # along the axis, at least
POINTS_PER_BANDWIDTH = 6  # which makes a peak smooth
LEVELS_PER_BANDWIDTH = 4
MOST_POINTS, MOST_LEVELS = 600, 120
WINDOWS_SHOWN = 8  # the spectrum is flat at periods of many times max_lag
MOST_LABELS = 3
LABEL_GAP = 0.13  # of the width: how far apart the labels of peaks must be


def spectrum(
    estimate: SpectralEstimate,
    n_modes: int | None,
    level: float | None,
    ax: Any,
    form: str,
    band: Any,
    peaks: xr.Dataset | None,
) -> Axes:
    check_choice("form", form, FORMS)
    linear, timeline = form == "linear", subject.timeline_of(estimate)
    found = np.zeros(0) if peaks is None else peaks["frequency"].values
    low, high = _limits(estimate, band, linear, found)
    found = found[(found >= low) & (found <= high)]
    width = subject.bandwidth(estimate)
    at = _frequencies(low, high, linear, width, found)
    values = estimate.eigenvalues(
        min(3, mode_count(estimate._view, None)) if n_modes is None else n_modes, at
    )
    x, factor = at if linear else 1 / at, at if form == "variance_preserving" else np.ones_like(at)
    curves = values.values.T * factor

    (ax,) = panels(ax, 1, figsize=(6.4, 4.9))
    for index, curve in enumerate(curves):
        colour, first = MODE_COLOURS[index % len(MODE_COLOURS)], index == 0
        ax.plot(x, curve, color=colour, lw=1.8 if first else 1.1, label=f"mode {index + 1}")
    highest = curves[0]
    if level is not None:
        percent = f"{100 * level:g}%"
        lower, upper, noise = _levels(estimate, level, at, curves[0] / factor, width) * factor
        shading = {"color": MODE_COLOURS[0], "alpha": 0.16, "linewidth": 0}
        ax.fill_between(x, lower, upper, label=f"{percent} interval", **shading)
        ax.plot(x, noise, "--", color=RED_NOISE, lw=1, label=f"{percent} red noise")
        highest = np.maximum(upper, noise)

    if linear:
        ax.set_xlim(low, high)
        frequency_axis(ax, values["frequency"], timeline)
    else:
        log_period_axis(ax, values["frequency"], timeline)
    _power_axis(ax, estimate, values, curves, highest, form)
    at_peaks = np.searchsorted(at, found)
    texts = [
        period_text(1 / subject.rounded(estimate, peak), timeline) for peak in found[:MOST_LABELS]
    ]
    _mark_peaks(ax, x[at_peaks], curves[0, at_peaks], texts)
    _mark_bandwidth(ax, width, values["frequency"], form)
    _legend(ax)
    set_title(ax, f"Spectrum of {subject.names_of(estimate)}")
    return ax


def _limits(
    estimate: SpectralEstimate, band: Any, linear: bool, peaks: np.ndarray
) -> tuple[float, float]:
    nyquist, timeline = 0.5 / estimate.step, subject.timeline_of(estimate)
    slowest = 1 / (min(timeline.length, WINDOWS_SHOWN * estimate.max_lag) * estimate.step)
    slowest = 0.0 if linear else min(slowest, nyquist / 2, *peaks / 2)
    if band is None:
        return slowest, nyquist
    low, high = np.array(read_band(estimate._view, band)) * nyquist / np.pi
    high = min(high, nyquist)
    return low or min(slowest, high / 10), high


def _frequencies(
    low: float, high: float, linear: bool, bandwidth: float, peaks: np.ndarray
) -> np.ndarray:
    """Even on the page, closer where a peak would fall between them, and on every peak."""
    fine = (np.linspace if linear else np.geomspace)(low, high, 20 * MOST_POINTS)
    wanted = np.diff(fine) * POINTS_PER_BANDWIDTH / bandwidth
    counts = np.append(0, np.clip(wanted, POINTS / len(fine), MOST_POINTS / len(fine)).cumsum())
    return np.union1d(np.interp(np.linspace(0, counts[-1], int(counts[-1])), counts, fine), peaks)


def _levels(
    estimate: SpectralEstimate, level: float, at: np.ndarray, leading: np.ndarray, bandwidth: float
) -> np.ndarray:
    """The interval's two limits, and red noise. They are costly, so few points are computed."""
    knots = np.unique(at * LEVELS_PER_BANDWIDTH // bandwidth, return_index=True)[1]
    knots = np.union1d(knots[:: len(knots) // MOST_LEVELS + 1], [len(at) - 1])
    limits = estimate.confidence(level, 1, at[knots]).values[:, 0].T
    noise = estimate.red_noise(level, 1, at[knots]).values[:, 0]
    # The limits follow the eigenvalue, so it is their ratio to it that varies slowly.
    scale = np.maximum(leading, 1e-12 * leading.max())
    rows = np.maximum([*limits / scale[knots], noise / noise.max()], 1e-30)
    smooth = np.exp(interpolate.PchipInterpolator(at[knots] ** 2, np.log(rows), 1)(at**2))
    return np.stack([*smooth[:2] * scale, smooth[2] * noise.max()])


def _legend(ax: Axes) -> None:
    """Below the axes, where it hides nothing, if the figure's layout will make room there."""
    place: dict[str, Any] = {"loc": "best", "ncols": 2}
    if (figure := ax.figure.figure).get_layout_engine() is not None:
        under_label = offset_copy(ax.transAxes, figure, y=-32, units="points")
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under_label}
        place["ncols"] = 3
    ax.legend(fontsize="small", frameon=False, columnspacing=1.2, **place)


def _power_axis(
    ax: Axes,
    estimate: SpectralEstimate,
    values: xr.DataArray,
    curves: np.ndarray,
    highest: np.ndarray,
    form: str,
) -> None:
    """Leaves room for the peaks' labels, and for the bandwidth."""
    if form == "variance_preserving":
        unit = field_unit(estimate._view.model)
        variance = values.assign_attrs(
            described("frequency \u00d7 eigenvalue", product_unit(unit, unit))
        )
        ax.set(ylabel=label(variance), ylim=(0, 1.15 * min(highest.max(), 3 * curves.max())))
        return
    lowest = max(curves[curves > 0].min(), 1e-3 * np.median(curves[0]))
    room = (highest.max() / lowest) ** 0.1
    ax.set(yscale="log", ylabel=label(values), ylim=(lowest / room, highest.max() * room))


def _mark_peaks(ax: Axes, x: np.ndarray, heights: np.ndarray, texts: list[str]) -> None:
    """The most significant come first, and are labelled first."""
    if not len(x):
        return
    lifted = offset_copy(ax.transData, ax.figure.figure, y=7, units="points")
    ax.plot(x, heights, "kv", ms=5, transform=lifted, label="significant peak")
    places = (ax.transScale + ax.transLimits).transform(np.stack([x, heights], 1))
    taken: list[np.ndarray] = []
    for point, place, text in zip(zip(x, heights, strict=True), places, texts, strict=False):
        if all((abs(place - other) > (LABEL_GAP, LABEL_GAP / 2)).any() for other in taken):
            side = "left" if place[0] < 0.06 else "right" if place[0] > 0.94 else "center"
            offset: dict[str, Any] = {"xytext": (0, 13), "textcoords": "offset points"}
            ax.annotate(plain(text), point, ha=side, fontsize="small", bbox=BACKING, **offset)
            taken.append(place)


def _mark_bandwidth(ax: Axes, width: float, frequency: xr.DataArray, form: str) -> None:
    """One bar on a linear axis. On a logarithmic one it narrows with frequency, so several."""
    low, high = frequency.values[[0, -1]]
    if form == "linear":
        starts = np.array([low + 0.03 * (high - low)])
    else:
        starts = max(width / 2, 1.1 * low) * np.array([1, 7, 49])
    starts = starts[(starts + width < high) | (starts == starts[0])]
    ends = np.stack([starts, starts + width, np.nan * starts], 1).ravel()
    ax.plot(
        ends if form == "linear" else 1 / ends,
        np.full(len(ends), 0.965 if form == "variance_preserving" else 0.035),
        "|-",
        color="0.35",
        lw=1,
        transform=ax.get_xaxis_transform(),
        label=plain(f"bandwidth, {width:.2g} {unit_text(frequency)}"),
    )


def diagnostics(estimate: SpectralEstimate, ax: Any) -> Any:
    axes = panels(ax, 2, figsize=(6.4, 6))
    loss_ax = axes[0] if len(axes) == 2 else axes[0].inset_axes((0.62, 0.25, 0.35, 0.3))
    history, misfit = estimate.history, estimate.misfit()
    loss_ax.plot(history["step"], history, color=MODE_COLOURS[0])
    loss_ax.set(xlabel="step", ylabel=label(history))
    if not history.size:
        loss_ax.text(0.5, 0.5, "exact: no training", ha="center", transform=loss_ax.transAxes)
        loss_ax.set(xticks=[], yticks=[])
    axes[-1].plot(misfit["frequency"], misfit, color=MODE_COLOURS[0])
    axes[-1].set(ylabel=label(misfit), xlim=misfit["frequency"].values[[0, -1]])
    axes[-1].set_ylim(0, 1.1 * float(misfit.max()) or 1)
    frequency_axis(axes[-1], misfit["frequency"], subject.timeline_of(estimate))
    set_title(axes[0], f"Fit of {subject.names_of(estimate)}")
    return returned(axes)
