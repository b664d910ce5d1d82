"""From a Dataset to sources: everything that is known before a value is read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..metadata import selection
from ..metadata.grid import Placement
from ..metadata.record import Record, labels_along
from ..metadata.time_axis import find_time
from ..metadata.time_step import read_timeline
from ..metadata.weights import cell_weights
from .runner import Runner
from .source import Source

FEWEST_STEPS = 8


@dataclass(frozen=True, eq=False)
class RawField:
    """One variable before any of its values has been read."""

    source: Source
    space: xr.DataArray
    weights: np.ndarray
    placement: Placement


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
) -> tuple[Record, list[RawField]]:
    """Read the metadata, and refuse what can be refused without touching the values."""
    data = selection.as_dataset(data)
    dim, stamps = find_time(data, dim)
    stamp_name = None if stamps is None else stamps.name
    fields = selection.select_fields(data, dim, stamp_name, variables, ensemble_dim)
    if data.sizes[dim] < FEWEST_STEPS:
        raise ValueError(
            f"The record is too short: {data.sizes[dim]} steps along dim={dim!r}, where a "
            f"spectrum needs at least {FEWEST_STEPS}."
        )
    timeline = read_timeline(dim, stamps, data.sizes[dim], step, time_unit)
    leading = [d for d in (dim, ensemble_dim) if d is not None]
    inputs = []
    for field in fields:
        space = selection.space_of(field, leading)
        space.attrs["coordinates"] = selection.attribute(field, "coordinates")
        sizes, places = cell_weights(data, field, space, weights), Placement.of(space)
        described = ("units", "long_name", "standard_name")
        space.attrs = {key: str(field.attrs[key]) for key in described if key in field.attrs}
        inputs.append(RawField(Source.of(field, dim, ensemble_dim, runner), space, sizes, places))
    return Record(timeline, ensemble_dim, labels_along(fields[0], leading, stamps)), inputs
