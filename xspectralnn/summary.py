"""What was fitted, at what resolution and how well, as text and as HTML."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING, Any

import numpy as np

from .api.arguments.periods import digits_for, periods_between, short_period
from .api.units import frequency_unit
from .compute.unremoved import unremoved
from .compute.view import View
from .inputs.time.timeline import Timeline
from .messages import counted
from .spectral.inference.freedom import interior_freedom, power_freedom
from .spectral.windows import LagWindow

if TYPE_CHECKING:
    from .estimate import SpectralEstimate

SMALLEST_P = 1e-4  # the tail's approximation says no more than "smaller still"


def _resolution(window: LagWindow, timeline: Timeline) -> str:
    freedom = interior_freedom(window)
    bandwidth = (
        f"{freedom / (2 * window.present.sum() * timeline.step):.3g} {frequency_unit(timeline)}"
    )
    if window.prewhitening is None:
        return f"{bandwidth}, {freedom:.0f} degrees of freedom"
    # The AR(1) is estimated too, and its error counts most where the spectrum is highest.
    each = power_freedom(window, np.linspace(0, np.pi, 65))
    return (
        f"{bandwidth} about an AR(1) of {window.prewhitening:.2f}, "
        f"{each.min():.0f} to {each.max():.0f} degrees of freedom"
    )


def _rows(view: View) -> list[tuple[str, str]]:
    return _facts(view) + [("note", left.advice) for left in unremoved(view.model)]


def _facts(view: View) -> list[tuple[str, str]]:
    model, window = view.model, view.window
    settings, timeline, present = model.settings, model.record.timeline, model.measured
    rows = []
    for variable in model.variables:
        mask = variable.grid.mask
        sizes = ", ".join(f"{dim}: {size}" for dim, size in mask.sizes.items())
        units = f" [{mask.attrs['units']}]" if "units" in mask.attrs else ""
        cells = counted(len(variable.grid.weights), "cell") + f" ({sizes})" * bool(sizes)
        if variable.gaps is not None:
            cells += f", {1 - variable.gaps.coverage.mean():.1%} filled"
        rows.append(("variable", f"{mask.name}{units}, {cells}"))
    record = f"{present.shape[1]} steps of {timeline.step:.4g} {timeline.unit} along {timeline.dim}"
    record += f", {counted(len(present), 'member')}" * (model.record.ensemble_dim is not None)
    record += f", {(~present).sum()} missing" * (not present.all())
    record += f", from {timeline.resampled} samples" * bool(timeline.resampled)
    removed = ["mean", *[f"{settings.anomalies} climatology"] * bool(settings.anomalies)]
    removed += [f"trend of degree {settings.detrend}"] * bool(settings.detrend)
    rows += [
        ("record", record),
        ("removed", ", ".join(removed) + "; standardized" * settings.standardize),
        (
            "window",
            f"{window.name}, max_lag {window.max_lag}"
            + ", prewhitened" * (window.prewhitening is not None),
        ),
        ("resolution", _resolution(window, timeline)),
    ]
    if model.exact:
        return [*rows, ("method", "lag_window (exact)")]
    assert settings.network and settings.training
    carried = np.vdot(model.whitened, model.whitened) / model.record.steps / len(model.variables)
    shape = f"M = {model.xi.shape[2]}, L = {settings.network.lags}"
    solver = counted(len(model.history), f"{settings.training.solver} step")
    return [
        *rows,
        ("method", f"nn ({settings.network.architecture}, {shape}, {solver})"),
        ("fit", f"the networks carry {carried:.1%} of the variance"),
    ]


def _printable(text: str) -> str:
    """Control characters in a file's names are shown as escapes, not sent to the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def as_text(view: View) -> str:
    lines = (f"  {key:<11}{_printable(value)}" for key, value in _rows(view))
    return "\n".join(["<xspectralnn.SpectralEstimate>", *lines])


def as_html(view: View) -> str:
    cell = '<{0} style="text-align:left">{1}</{0}>'.format
    body = "".join(
        f"<tr>{cell('th', key)}{cell('td', html.escape(value))}</tr>" for key, value in _rows(view)
    )
    return f"<table><caption>xspectralnn.SpectralEstimate</caption>{body}</table>"


def _digits(peak: Any, timeline: Timeline) -> int:
    """A line's period is known to the record's resolution, and that of a hump to its width."""
    resolution = 1 / (timeline.length * timeline.step)
    return digits_for(peak.frequency, resolution if peak.kind == "line" else peak.high - peak.low)


def with_peaks(estimate: SpectralEstimate) -> str:
    """The estimate's description and its table of oscillations, as the command prints them."""
    peaks, timeline = estimate.peaks(), estimate._view.timeline
    heading = f"{estimate!r}\n\nPeaks above red noise, at the {peaks.level:.0%} level:"
    if not peaks.sizes["peak"]:
        return f"{heading} none"
    unit = _printable(peaks.amplitude.readable_units)
    table = [("kind", "period", "range", "amplitude", "variance", "p-value", "max_lag")]
    table += [
        (
            peak.kind,
            _printable(short_period(peak.period, timeline, _digits(peak, timeline))),
            _printable(periods_between(peak.low, peak.high, timeline)),
            f"{peak.amplitude:.3g}" + f" {unit}" * (unit != "1"),
            f"{100 * peak.variance_ratio:.2g}%" if peak.variance_ratio < 0.99 else "100%",
            f"{peak.p_value:.1g}" if peak.p_value >= SMALLEST_P else f"< {SMALLEST_P:g}",
            str(peak.max_lag),
        )
        for peak in peaks.to_dataframe().itertuples()
    ]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    return "\n".join([heading, *lines])
