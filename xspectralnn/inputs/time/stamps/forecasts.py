"""Records that come folded: starts by lead times, and ERA5's two versions."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ....messages import Advice, warn
from ...values.plain import computable
from ..calendars import is_dates, seconds_since
from .decoding import decode_stamps, has_origin

LEADS = ("step", "forecast_period", "leadtime", "lead_time")
LEAST_FILLED = 0.75  # of the span; sparser forecasts are separate stretches, not one series


def unfolded(data: xr.Dataset, dim: Any, ensemble_dim: Any) -> tuple[xr.Dataset, Any]:
    """The data along one time dimension where it has two, and what ``dim`` then is."""
    if data.sizes.get("expver", 0) > 1 and ensemble_dim != "expver":
        data = _merge_versions(data)
    if (valid := _valid_times(data)) is None:
        return data, dim
    start, lead = map(str, valid.dims)
    if ensemble_dim in valid.dims or dim not in (None, start, valid.name):
        return data, dim
    flat = xr.DataArray(valid.values.ravel(), name=valid.name, attrs=valid.attrs)
    stamps = decode_stamps(flat)
    if not _is_one_series(stamps):
        problem = (
            f"The times of {start!r} and {lead!r} do not form one series: they overlap or leave "
            "long gaps."
        )
        pooling = f"or pass dim={lead!r} and ensemble_dim={start!r}."
        fixes = f"Select from {lead!r}, {pooling}", f"Select with --sel {lead}=LOW:HIGH, {pooling}"
        if dim == valid.name:
            raise ValueError(Advice(problem, *fixes))
        warn(Advice(f"{lead!r} is fitted as space. {problem}", *fixes))
        return data, start
    name = "time" if start == "time" else str(valid.name)
    joined = {
        key: _joined(variable, start, lead, name)
        for key, variable in data.variables.items()
        if {start, lead} <= set(variable.dims) and key != valid.name
    }
    coords = {key: joined.pop(key) for key in list(joined) if key in data.coords}
    coords[name] = xr.Variable(name, stamps.values, {"standard_name": "time"})
    if data[lead].dtype.kind == "m":  # totals count from the start of their forecast
        coords[lead] = xr.Variable(name, np.tile(data[lead].values, data.sizes[start]))
    return data.drop_dims([start, lead]).assign(joined).assign_coords(coords), name


def _valid_times(data: xr.Dataset) -> xr.DataArray | None:
    """Times over ``(start, lead)``, given or implied."""
    leads = [
        d
        for d in data.dims
        if d in LEADS or data[d].attrs.get("standard_name") == "forecast_period"
    ]
    if len(leads) != 1:
        return None
    lead = data[leads[0]]
    for name, times in data.variables.items():
        named = name in ("valid_time", "time") or times.attrs.get("standard_name") == "time"
        dated = times.dtype.kind in "MO" or has_origin(times)
        if named and dated and times.ndim == 2 and lead.name in times.dims:
            return data[name].transpose(..., lead.name) if times.size > 1 else None
    starts = [d for d in data.dims if is_dates(data[d]) and data[d].dtype.kind == "M"]
    if len(starts) == 1 and lead.dtype.kind == "m":
        times = data[starts[0]].variable.to_base_variable() + lead.variable.to_base_variable()
        return xr.DataArray(times.values, dims=times.dims, name="valid_time")
    return None


def _is_one_series(stamps: xr.DataArray) -> bool:
    if stamps.dtype.kind in "iuf":
        return False
    apart = np.diff(np.sort(seconds_since(stamps.values, stamps.values[0])))
    return bool(apart.min() > 0 and np.median(apart) >= LEAST_FILLED * apart.mean())


def _joined(variable: xr.Variable, start: str, lead: str, name: str) -> xr.Variable:
    variable = computable(variable, start)
    variable = variable if variable.chunks is None else variable.chunk({lead: -1})
    variable = variable.transpose(start, lead, ...)
    values = variable.data.reshape(-1, *variable.shape[2:])
    return xr.Variable((name, *variable.dims[2:]), values, variable.attrs, variable.encoding)


def _merge_versions(data: xr.Dataset) -> xr.Dataset:
    """ERA5 holds final and preliminary values side by side, each missing where the other is not."""
    merged = {}
    for name, array in data.data_vars.items():
        if "expver" in array.dims:
            variable = computable(array.variable)
            merged[name] = variable.isel(expver=0)
            for version in range(1, data.sizes["expver"]):
                merged[name] = merged[name].fillna(variable.isel(expver=version))
            merged[name].attrs, merged[name].encoding = array.attrs, array.encoding
    return data.drop_dims("expver").assign(merged)
