"""Datasets as plain NumPy types: without pint's wrappers, pandas' text or rows of characters."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

UNNAMED = "field"
READING = "read_as"  # the attribute that lists what reading did to a field's values
NO_UNITS = {"", "1", "-", "none", "n/a", "na", "unitless", "dimensionless"}
NO_UNITS |= {"flag", "flags", "index"}


def attribute(variable: xr.DataArray | xr.Variable, name: str) -> str:
    """A CF attribute, wherever xarray's decoding has put it."""
    return str(variable.attrs.get(name) or variable.encoding.get(name) or "")


def has_unit(variable: xr.DataArray | xr.Variable) -> bool:
    return str(variable.attrs.get("units", "")).strip().lower() not in NO_UNITS


def as_floats(values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """In float64, with ordinary NaNs.

    R writes NA as a signalling NaN, which ``fmax`` and ``nanmax`` do not skip, and at which
    arithmetic warns. Any arithmetic makes it an ordinary one.
    """
    with np.errstate(invalid="ignore"):
        return np.multiply(values, 1, out, dtype=float)


def as_dataset(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    if isinstance(data, xr.DataArray):
        unusable = data.name is None or data.name in data.coords
        data = data.to_dataset(name=UNNAMED if unusable else data.name)
    if not isinstance(data, xr.Dataset):
        raise TypeError(f"Expected an xarray Dataset or DataArray, not {type(data).__name__}.")
    stacked = {n for n in data.xindexes if len(data.xindexes.get_all_coords(n)) > 1}
    plain = {n: _plain(v) for n, v in data.variables.items() if n not in stacked}
    changed = {name: variable for name, variable in plain.items() if variable is not None}
    if not changed:
        return data
    coords = {name: changed.pop(name) for name in list(changed) if name in data.coords}
    return data.drop_vars(list(coords)).assign(changed).assign_coords(coords)


def with_variable(array: xr.DataArray, variable: xr.Variable) -> xr.DataArray:
    """Other values on the same coordinates, which keep what is known of their storage."""
    result = xr.DataArray(variable, array.coords, name=array.name)
    result.encoding = variable.encoding
    return result


def noted(field: xr.DataArray, how: str) -> xr.DataArray:
    """With a note of ``how`` its values differ from those that were stored."""
    notes = dict.fromkeys([*filter(None, attribute(field, READING).split("; ")), how])
    return field.assign_attrs({READING: "; ".join(notes)})


def with_values(field: xr.DataArray, values: xr.Variable, how: str) -> xr.DataArray:
    """The field as it was meant."""
    values = values.transpose(*field.dims)
    values.attrs, values.encoding = field.attrs, field.encoding
    return noted(with_variable(field, values), how)


def computable(variable: xr.Variable, dim: Any = None) -> xr.Variable:
    """Fit for arithmetic, which would read a whole open file: that gets chunks of about 32 MB."""
    if variable.chunks is not None or variable._in_memory:
        return variable.to_base_variable()
    dim = dim or variable.dims[0]
    return variable.chunk({dim: max(1, 2**25 * variable.sizes[dim] // variable.nbytes)})


def as_array(array: xr.DataArray) -> xr.DataArray:
    return next(iter(as_dataset(array).data_vars.values())).rename(array.name)


def _plain(variable: xr.Variable) -> xr.Variable | None:
    """None if there is nothing to change."""
    dims, attrs, dtype = variable.dims, dict(variable.attrs), variable.dtype
    values: Any = variable._data  # .data would read a file
    if hasattr(values, "magnitude") and hasattr(values, "units"):
        attrs["units"] = f"{values.units:C}"  # long names: pint's symbol for a year is an area
        values = values.magnitude
    elif hasattr(inner := getattr(values, "_meta", values), "magnitude"):  # chunked afterwards
        attrs["units"] = f"{inner.units:C}"
        values = values.map_blocks(operator.attrgetter("magnitude"), meta=inner.magnitude)
    elif isinstance(dtype, pd.StringDtype | pd.CategoricalDtype) or dtype.kind == "T":
        values = np.asarray(variable.values, object)
        if not pd.isnull(values).any():
            values = np.array(values.tolist())
    elif dtype == "S1" and variable.ndim == 2 and "str" in str(dims[1]).lower():
        dims, values = dims[:1], np.array([b"".join(row) for row in variable.values])
    else:
        return None
    return xr.Variable(dims, values, attrs, variable.encoding)
