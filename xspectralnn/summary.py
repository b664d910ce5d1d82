"""What was fitted, at what resolution and how well, as text and as HTML."""

from __future__ import annotations

import html

import numpy as np

from .outputs.analysis import Analysis
from .outputs.units import frequency_unit
from .spectral.freedom import interior_freedom


def _rows(analysis: Analysis) -> list[tuple[str, str]]:
    model, window = analysis.model, analysis.window
    settings, timeline, present = model.settings, model.record.timeline, model.present
    rows = []
    for variable in model.variables:
        mask = variable.grid.mask
        sizes = ", ".join(f"{dim}: {size}" for dim, size in mask.sizes.items())
        units = f" [{mask.attrs['units']}]" if "units" in mask.attrs else ""
        rows.append(
            ("variable", f"{mask.name}{units}, {len(variable.grid.weights)} cells ({sizes})")
        )
    record = f"{present.shape[1]} steps of {timeline.step:.4g} {timeline.unit} along {timeline.dim}"
    record += f", {len(present)} members" * (model.record.ensemble_dim is not None)
    record += f", {(~present).sum()} missing" * (not present.all())
    removed = ["mean", *[f"{settings.anomalies} climatology"] * bool(settings.anomalies)]
    removed += [f"trend of degree {settings.detrend}"] * bool(settings.detrend)
    dof = interior_freedom(window)
    bandwidth = dof / (2 * present.sum() * timeline.step)
    rows += [
        ("record", record),
        ("removed", ", ".join(removed) + "; standardized" * settings.standardize),
        (
            "window",
            f"{window.name}, max_lag {window.max_lag}"
            + ", prewhitened" * (window.memory is not None),
        ),
        ("resolution", f"{bandwidth:.3g} {frequency_unit(timeline)}, {dof:.0f} degrees of freedom"),
    ]
    if model.xi is None or settings.network is None or settings.training is None:
        return [*rows, ("method", "lag_window (exact)")]
    carried = np.vdot(model.whitened, model.whitened) / present.sum() / len(model.variables)
    shape = f"M = {model.xi.shape[2]}, L = {settings.network.lags}"
    solver = f"{len(model.history)} {settings.training.solver} steps"
    return [
        *rows,
        ("method", f"nn ({settings.network.architecture}, {shape}, {solver})"),
        ("fit", f"the networks carry {carried:.1%} of the variance"),
    ]


def as_text(analysis: Analysis) -> str:
    """Control characters in a file's names are shown as escapes, not sent to the terminal."""

    def printable(text: str) -> str:
        return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)

    lines = (f"  {key:<11}{printable(value)}" for key, value in _rows(analysis))
    return "\n".join(["<xspectralnn.SpectralEstimate>", *lines])


def as_html(analysis: Analysis) -> str:
    cell = '<{0} style="text-align:left">{1}</{0}>'.format
    body = "".join(
        f"<tr>{cell('th', key)}{cell('td', html.escape(value))}</tr>"
        for key, value in _rows(analysis)
    )
    return f"<table><caption>xspectralnn.SpectralEstimate</caption>{body}</table>"
