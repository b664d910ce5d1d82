"""A reference that the user passes, read in the same way as a fitted field."""

from __future__ import annotations

from typing import Any

import xarray as xr

from .fields import read_fields
from .record import Record
from .time.axis import NoTimeAxis
from .values.plain import as_array


def plain_reference(record: Record, space: xr.DataArray, ref: Any) -> Any:
    """An index as a masked DataArray with decoded stamps, along the fit's time dimension.

    An index may come as a Dataset, which can hold its time bounds. A region comes back with plain
    types, and anything else as it is.
    """
    if not isinstance(ref, xr.DataArray | xr.Dataset):
        return ref
    if isinstance(ref, xr.DataArray) and set(ref.dims) <= set(space.dims):
        return as_array(ref)
    own = record.timeline.dim
    ensemble = record.ensemble_dim if record.ensemble_dim in ref.dims else None
    try:
        _, dim, stamps, fields = read_fields(ref, own if own in ref.dims else None, None, ensemble)
    except NoTimeAxis:
        return ref
    if len(fields) > 1:
        raise ValueError(
            f"ref holds several series, {[field.name for field in fields]}. Keep one, and its time "
            "bounds."
        )
    index = fields[0].drop_vars(
        [n for n, c in fields[0].coords.items() if dim in c.dims or n == own]
    )
    index = index.rename({dim: own}) if dim != own else index
    return (
        index if stamps is None else index.assign_coords({own: (own, stamps.values, stamps.attrs)})
    )
