"""From a Dataset to sources: everything that is known before a pass over the values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ...execution.clusters import one_job_at_least
from ...execution.runner import Runner
from ...execution.source import Source
from ...inputs import selection
from ...inputs.fields import read_fields
from ...inputs.record import Record, labels_along
from ...inputs.space.grid import Placement
from ...inputs.space.weights import cell_weights
from ...inputs.time.completing import regular_labels
from ...inputs.time.regressors import Regressors
from ...inputs.time.resampled import FEWEST_STEPS
from ...inputs.time.slotting import Slotting
from ...inputs.time.stamps import counts, intervals
from ...inputs.time.step import read_timeline
from ...inputs.time.timeline import Timeline
from ...inputs.values.plain import READING, attribute
from ...messages import counted, warn
from .resampling import on_slots


@dataclass(frozen=True, eq=False)
class RawField:
    """One variable before any of its values has been read."""

    source: Source
    space: xr.DataArray
    weights: np.ndarray
    placement: Placement
    weighting: str = "auto"  # or "equal", or "given" by the user and so taken as it is


@one_job_at_least()  # coordinates and weights may be Dask arrays
def describe(
    data: xr.Dataset | xr.DataArray,
    runner: Runner,
    *,
    dim: str | None,
    variables: Any,
    ensemble_dim: str | None,
    weights: Any,
    step: Any,
    time_unit: str | None,
    detrend: int | None,
    anomalies: str | None,
    resample: Any = "auto",
) -> tuple[Record, list[RawField]]:
    """Read the metadata, and refuse what can be refused without touching the values."""
    data, dim, stamps, fields = read_fields(data, dim, variables, ensemble_dim)
    if data.sizes[dim] < FEWEST_STEPS:
        raise ValueError(
            f"The record is too short: {counted(data.sizes[dim], 'step')} along dim={dim!r}, "
            f"where a spectrum needs at least {FEWEST_STEPS}."
        )
    settled = intervals.settled(stamps)
    timeline = read_timeline(dim, settled, data.sizes[dim], step, time_unit, resample)
    slotting = None
    if timeline.resampled and settled is not None:
        slotting = Slotting.of(timeline.places(settled))
        _report_resampling(timeline, slotting, isinstance(resample, str) and resample == "auto")
    leading = [d for d in (dim, ensemble_dim) if d is not None]
    intervals.warn_of_lost_bounds(stamps, repr(fields[0].name))
    counts.warn_of_guessed_ages(stamps)
    if ensemble_dim is None:
        selection.warn_of_ensembles(fields, leading)
    inputs = []
    for field in fields:
        space = selection.space_of(field, leading)
        space.attrs["coordinates"] = attribute(field, "coordinates")
        sizes, places = cell_weights(data, field, space, weights), Placement.of(space)
        described = ("units", "long_name", "standard_name", READING)
        space.attrs = {key: str(field.attrs[key]) for key in described if key in field.attrs}
        mappings = selection.grid_mapping_names(field)
        if mappings and set(mappings) <= set(space.coords):
            space.attrs["grid_mapping"] = attribute(field, "grid_mapping")
        given = weights[field.name] if isinstance(weights, Mapping) else weights
        weighting = "equal" if given is None else "auto" if isinstance(given, str) else "given"
        source = on_slots(Source.of(field, dim, ensemble_dim, runner), slotting)
        inputs.append(RawField(source, space, sizes, places, weighting))
    labels, members = labels_along(fields[0], leading, stamps), inputs[0].source.array.shape[1]
    if slotting is not None and not slotting.is_regular:
        labels = regular_labels(labels, settled, timeline)
    regressors = Regressors.of(timeline, detrend, anomalies)
    return Record.unread(timeline, ensemble_dim, labels, regressors, members), inputs


def _report_resampling(timeline: Timeline, slotting: Slotting, chosen: bool) -> None:
    step, filled = step_text(timeline), len(timeline.slots)
    if filled < FEWEST_STEPS:
        raise ValueError(
            f"The record is too short: it fills {counted(filled, 'step')} of {step}, where a "
            f"spectrum needs at least {FEWEST_STEPS}. Pass a shorter step in resample=."
        )
    if chosen and not slotting.is_regular:
        warn(
            f"{timeline.dim!r} is uneven. Its {timeline.resampled} samples are averaged into steps "
            f"of {step}, and fill {filled} of {timeline.length}. Set the step with resample=."
        )


def step_text(timeline: Timeline) -> str:
    count, unit = timeline.step, timeline.unit
    if unit == "days" and count < 1:
        count, unit = (24 * count, "hours") if 24 * count >= 1 else (1440 * count, "minutes")
    elif timeline.clock == "months" and unit == "years" and count < 1:
        count, unit = 12 * count, "months"
    return f"{count:.4g} {unit.removesuffix('s') if round(count, 4) == 1 else unit}"
