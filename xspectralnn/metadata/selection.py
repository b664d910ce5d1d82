"""Which variables of a Dataset are fields, and which only describe them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from .geography import is_latitude, is_longitude

REFERRING = {"bounds", "climatology", "grid_mapping", "cell_measures", "formula_terms"}
REFERRING |= {"ancillary_variables", "node_coordinates", "face_coordinates", "edge_coordinates"}
MARKS = ("grid_mapping_name", "cf_role", "flag_values", "flag_masks")
VERTEX_DIMS = {"bnds", "bounds", "nbnd", "nbnds", "nb2", "nv", "nv4", "vertices", "axis_nbounds"}
PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}
OUTPUT_DIMS = ("frequency", "period", "mode", "lag", "wavenumber")
UNNAMED = "field"


def attribute(variable: xr.DataArray | xr.Variable, name: str) -> str:
    """A CF attribute, wherever xarray's decoding has put it."""
    return str(variable.attrs.get(name) or variable.encoding.get(name) or "")


def as_dataset(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    if isinstance(data, xr.Dataset):
        return data
    if not isinstance(data, xr.DataArray):
        raise TypeError(f"Expected an xarray Dataset or DataArray, not {type(data).__name__}.")
    unusable = data.name is None or data.name in data.coords
    return data.to_dataset(name=UNNAMED if unusable else data.name)


def _describes_others(data: xr.Dataset) -> set[Any]:
    names: set[Any] = set()
    for name, variable in data.variables.items():
        for key in REFERRING:
            names |= {word for word in attribute(variable, key).split() if word != name}
        if (
            any(mark in variable.attrs for mark in MARKS)
            or VERTEX_DIMS & set(variable.dims)
            or str(name).endswith(("_bnds", "_bounds", "_vertices"))
            or " since " in str(variable.attrs.get("units", ""))
            or is_latitude(data[name])
            or is_longitude(data[name])
        ):
            names.add(name)
    return names


def select_fields(
    data: xr.Dataset, dim: str, stamps: Any, variables: Any, ensemble_dim: str | None
) -> list[xr.DataArray]:
    """The fields to fit, unpacked, with the coordinates that locate them."""
    if ensemble_dim is not None and (ensemble_dim == dim or ensemble_dim not in data.dims):
        others = tuple(d for d in data.dims if d != dim)
        raise ValueError(f"ensemble_dim={ensemble_dim!r} must be one of {others}.")
    leading = {dim} if ensemble_dim is None else {dim, ensemble_dim}
    if variables is None:
        along = [n for n, v in data.data_vars.items() if leading <= set(v.dims) and n != stamps]
        support = _describes_others(data) if len(along) > 1 else set()
        names = [n for n in along if n not in support]
        names = [n for n in names if data[n].dtype.kind in "iufc"] or names
        names = [n for n in names if data[n].ndim > len(leading)] or names
    else:
        many = isinstance(variables, Iterable) and not isinstance(variables, str)
        names = list(dict.fromkeys(variables)) if many else [variables]
    if not names:
        raise ValueError(f"There is no field along {dim!r} to fit; name one with variables=.")
    return [_field(data, name, leading) for name in names]


def _field(data: xr.Dataset, name: Any, leading: set[str]) -> xr.DataArray:
    if name not in data.data_vars:
        raise ValueError(f"variables= names {name!r}; the data hold {list(data.data_vars)}.")
    field = data[name]
    if lacking := leading - set(field.dims):
        raise ValueError(
            f"{name!r} has no dimension {lacking.pop()!r}; leave it out of variables=."
        )
    if field.dtype.kind == "c":
        raise TypeError(f"{name!r} is complex. Fit its real and imaginary parts as two variables.")
    if field.dtype.kind not in "iufb":
        raise TypeError(
            f"{name!r} is not numeric (it is {field.dtype}). Convert it with astype(float), or "
            "choose other variables=."
        )
    if empty := [d for d, size in field.sizes.items() if size == 0]:
        raise ValueError(
            f"{name!r} is empty along {empty[0]!r}. Check the selection: a slice of a descending "
            "coordinate must run from high to low."
        )
    if clash := [d for d in field.dims if d in OUTPUT_DIMS and d not in leading]:
        raise ValueError(f"The outputs use the name {clash[0]!r}; rename that dimension first.")
    if PACKING & set(field.attrs):
        packed = xr.Dataset({"values": field.variable})
        unpacked = xr.decode_cf(
            packed, decode_times=False, decode_coords=False, decode_timedelta=False
        )
        field = xr.DataArray(unpacked["values"].variable, field.coords, name=name)
    places = {
        other: v.variable
        for other, v in data.data_vars.items()
        if other != name and set(v.dims) <= set(field.dims) and (is_latitude(v) or is_longitude(v))
    }
    return field.assign_coords(places)


def space_of(field: xr.DataArray, leading: list[str]) -> xr.DataArray:
    """An empty array with the field's spatial dimensions, coordinates, name and attributes."""
    first, last = (field.isel(dict.fromkeys(leading, end)) for end in (0, -1))
    moving: list[Any] = [name for name in field.coords if name in OUTPUT_DIMS]
    for name, c in field.coords.items():
        if not set(c.dims) & set(leading):
            continue
        # Concatenated files can give latitude and longitude a time dimension; those are kept.
        if not (set(c.dims) - set(leading) and (is_latitude(c) or is_longitude(c))):
            moving.append(name)
        elif not first[name].variable.equals(last[name].variable):
            raise ValueError(f"{name!r} changes along {leading[0]!r}; regrid to fixed cells.")
    coords = first.drop_vars(moving).coords.to_dataset().compute().coords
    blank = xr.Variable(first.dims, np.zeros(first.shape, bool))
    return xr.DataArray(blank, coords, name=field.name, attrs=dict(field.attrs))
