"""From a Dataset to its fields along time."""

from __future__ import annotations

from typing import Any

import xarray as xr

from ..messages import warn
from . import selection
from .space.merged import on_own_grid
from .time.stamps.axis import find_time
from .time.stamps.forecasts import unfolded
from .values.angles import continuous
from .values.declared_values import only_flags, without_invalid
from .values.fill_values import NothingToFit
from .values.plain import as_dataset
from .values.quality import without_flagged
from .values.totals import per_step


def read_fields(
    data: xr.Dataset | xr.DataArray, dim: Any, variables: Any, ensemble_dim: str | None
) -> tuple[xr.Dataset, str, xr.DataArray | None, list[xr.DataArray]]:
    """The plain Dataset, its time dimension and stamps, and the fields, lazily read as they mean.

    Everything that is fitted, transformed or used as an index is read in this one way.
    """
    data, dim = unfolded(as_dataset(data), dim, ensemble_dim)
    dim, stamps = find_time(data, dim, variables)
    leading = [d for d in (dim, ensemble_dim) if d is not None]
    fields = selection.select_fields(
        data,
        dim,
        None if stamps is None else stamps.name,
        variables,
        ensemble_dim,
        lambda field: only_flags(field, leading),
    )
    kept: list[xr.DataArray] = []
    for field in fields:
        field = without_flagged(without_invalid(field, leading), data, leading)
        field = per_step(on_own_grid(field, data, leading), data, stamps, leading)
        try:
            kept.append(continuous(field, leading))
        except NothingToFit as error:
            if variables is not None or (not kept and field.name == fields[-1].name):
                raise
            warn(f"{field.name!r} {error.reason}, and is left out. Fit its sine and cosine.")
    return data, dim, stamps, kept
