"""Which variables of a Dataset are fields, and which only describe them."""

from __future__ import annotations

import contextlib
import re
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from ..messages import Advice, warn
from .space.geography import is_position, without_fill
from .time.stamps.written_dates import declared_layout
from .values.plain import attribute, has_unit, with_variable

REFERRING = {"bounds", "climatology", "grid_mapping", "cell_measures", "formula_terms"}
REFERRING |= {"ancillary_variables", "node_coordinates", "face_coordinates", "edge_coordinates"}
MARKS = ("grid_mapping_name", "cf_role")
VERTEX_DIMS = {"bnds", "bounds", "nbnd", "nbnds", "nb2", "nv", "nv4", "vertices", "axis_nbounds"}
VERTEX_DIMS |= {"hist_interval", "DATE-TIME"}
# CF's standard names and modifiers for what describes the quality of another variable.
QUALITY = re.compile(r".*(status_flag|quality_flag| number_of_observations| standard_error)")
FLAG_NAMES = re.compile(r"(\w+_)?flags?(_\w+)?|\w+_qc|qc_\w+|quality_level", re.I)
# Columns that say when a step is: the usual names, then CESM's, WRF's and GFDL's.
CALENDAR_COLUMNS = re.compile(
    r"(date|time|year|month|day|hour|minute|second)s?|date_?time|time_?(step|stamp|index)s?|doy"
    r"|day_?of_?year|julian_?day|(decimal|frac)_?(year|date)|year_?(month|frac)|ymd"
    r"|datesec|mcdate|mcsec|[nm][ds]cur|nsteph?|[ix]time(step)?|average_(t1|t2|dt)",
    re.I,
)
CALENDAR_TABLES = re.compile(r"(time|date)_?(vec(tor)?s?|components|bound)|tflag", re.I)
ENSEMBLES = re.compile(
    r"(ens(emble)?_?)?(member|mem|number)s?(_?id)?|ens(emble)?|reali[sz]ations?|variant_label", re.I
)
PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}
OUTPUT_DIMS = ("frequency", "mode", "lag", "wavenumber")
MPAS_ANGLES = re.compile(r"(lat|lon)(Cell|Edge|Vertex)")


def describing_others(data: xr.Dataset, leading: set[str]) -> set[Any]:
    names: set[Any] = set()
    most_dims = max(v.ndim for v in data.data_vars.values())
    for name, variable in data.variables.items():
        for key in REFERRING:
            names |= {word for word in attribute(variable, key).split() if word != name}
        # A map of onset dates is a field, whatever it is called.
        is_column = set(variable.dims) <= leading or variable.ndim < most_dims
        if (
            any(mark in variable.attrs for mark in MARKS)
            or VERTEX_DIMS & set(variable.dims)
            or str(name).endswith(("_bnds", "_bounds", "_vertices"))
            or " since " in str(variable.attrs.get("units", ""))
            or is_position(data[name])
            or _is_flag(str(name), variable)
            or CALENDAR_TABLES.fullmatch(str(name))
            or (is_column and _tells_time(str(name), variable))
        ):
            names.add(name)
    return names


def _is_flag(name: str, variable: xr.Variable) -> bool:
    if QUALITY.fullmatch(str(variable.attrs.get("standard_name", ""))):
        return True
    whole = np.dtype(variable.encoding.get("dtype", variable.dtype)).kind in "iub"
    named = FLAG_NAMES.fullmatch(name) and (whole or name.lower().endswith(("flag", "flags")))
    return "flag_masks" in variable.attrs or bool(named and not has_unit(variable))


def _tells_time(name: str, variable: xr.Variable) -> bool:
    written = declared_layout(name) or declared_layout(str(variable.attrs.get("units", "")))
    return bool(written or CALENDAR_COLUMNS.fullmatch(name))


def select_fields(
    data: xr.Dataset,
    dim: str,
    stamps: Any,
    variables: Any,
    ensemble_dim: str | None,
    only_flags: Callable[[xr.DataArray], bool],
) -> list[xr.DataArray]:
    """The fields to fit, unpacked, with the coordinates that locate them.

    ``only_flags`` tells a variable of flags from a field that also has some.
    """
    if ensemble_dim is not None and (ensemble_dim == dim or ensemble_dim not in data.dims):
        others = tuple(d for d in data.dims if d != dim)
        raise ValueError(f"ensemble_dim={ensemble_dim!r} must be one of {others}.")
    leading = {dim} if ensemble_dim is None else {dim, ensemble_dim}
    if variables is None:
        names = [n for n, v in data.data_vars.items() if leading <= set(v.dims) and n != stamps]
        if len(names) > 1:
            support = describing_others(data, leading)
            names = [n for n in names if n not in support]
            numeric = [n for n in names if data[n].dtype.kind in "iuf" and data[n].size]
            flags = {n for n in numeric if only_flags(unpacked(data[n]))}
            names = [n for n in names if n not in flags]
        names = [n for n in names if data[n].dtype.kind in "iufc"] or names
        names = [n for n in names if data[n].ndim > len(leading)] or names
    else:
        many = isinstance(variables, Iterable) and not isinstance(variables, str)
        names = list(dict.fromkeys(variables)) if many else [variables]
    if not names:
        raise ValueError(f"There is no field along {dim!r} to fit; name one with variables=.")
    return [_field(data, name, leading) for name in names]


def warn_of_ensembles(fields: list[xr.DataArray], leading: list[str]) -> None:
    for dim, coordinate in {d: f[d] for f in fields for d in f.dims if d not in leading}.items():
        marked = coordinate.attrs.get("standard_name") == "realization"
        if coordinate.size > 1 and (marked or ENSEMBLES.fullmatch(str(dim))):
            warn(
                f"{dim!r} looks like an ensemble, but is fitted as space. To pool its members, "
                f"pass ensemble_dim={dim!r}."
            )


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
            Advice(
                f"{name!r} is not numeric (it is {field.dtype}).",
                "Convert it with astype(float), or choose other variables=.",
                "Choose other --variables.",
            )
        )
    if empty := [d for d, size in field.sizes.items() if size == 0]:
        raise ValueError(
            f"{name!r} is empty along {empty[0]!r}. Check the selection: a slice of a descending "
            "coordinate must run from high to low."
        )
    if clash := [d for d in field.dims if d in OUTPUT_DIMS and d not in leading]:
        raise ValueError(
            Advice(
                f"The outputs use the name {clash[0]!r}; rename that dimension first, as in",
                f"data.rename({clash[0]}='{clash[0]}_in').",
                f"--rename {clash[0]}={clash[0]}_in.",
            )
        )
    field = unpacked(field)
    places = {
        other: v.variable
        for other, v in data.data_vars.items()
        if other != name and set(v.dims) <= set(field.dims) and is_position(v)
    }
    field = field.assign_coords(places | _grid_mappings(data, field))
    for other, c in list(field.coords.items()):
        if set(c.dims) - leading and other not in field.xindexes and is_position(c):
            first = c.isel(dict.fromkeys(leading & set(c.dims), 0)).values
            if (cleaned := without_fill(c, first)) is not None:
                field = field.assign_coords({other: cleaned.variable})
    return field


def unpacked(field: xr.DataArray) -> xr.DataArray:
    """With its scale, offset and declared fill values applied, if they have not been."""
    for key in ("missing_value", "_FillValue"):
        # Some writers give them as text, and -99.99 in float64 is not -99.99 in float32.
        code = field.attrs.get(key, field.encoding.get(key))
        if isinstance(code, str) or (key in field.attrs and field.dtype.kind == "f"):
            with contextlib.suppress(ValueError, TypeError), np.errstate(over="ignore"):
                field = field.assign_attrs({key: np.array(code, float).astype(field.dtype)[()]})
    if not PACKING & set(field.attrs):
        return field
    packed = field.variable.copy(deep=False)
    # A code that the user adds as an attribute refers to the values as they now are.
    packed.encoding = {key: v for key, v in packed.encoding.items() if key == "preferred_chunks"}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*multiple fill values")
        decoded = xr.decode_cf(
            xr.Dataset({"values": packed}),
            decode_times=False,
            decode_coords=False,
            decode_timedelta=False,
        )
    variable = decoded["values"].variable
    if not {"scale_factor", "add_offset"} & set(field.attrs):
        variable.encoding = variable.encoding | field.encoding
    return with_variable(field, variable)


def _grid_mappings(data: xr.Dataset, field: xr.DataArray) -> dict[Any, xr.Variable]:
    """The field's projections as scalar coordinates. Only their attributes mean anything."""
    return {
        name: xr.Variable((), np.int32(0), data[name].attrs)
        for name in grid_mapping_names(field)
        if name in data.variables and (name not in field.coords or field[name].ndim)
    }


def grid_mapping_names(field: xr.DataArray) -> list[str]:
    named = attribute(field, "grid_mapping")  # "crs", or "osgb: x y wgs84: lat lon"
    return re.findall(r"(\S+):", named) or named.split()


def space_of(field: xr.DataArray, leading: list[str]) -> xr.DataArray:
    """An empty array with the field's spatial dimensions, coordinates, name and attributes."""
    first, last = (field.isel(dict.fromkeys(leading, end)) for end in (0, -1))
    moving: list[Any] = [name for name in field.coords if name in OUTPUT_DIMS]
    if "period" in field.coords and not field["period"].ndim:
        moving.append("period")
    for name, c in field.coords.items():
        if not set(c.dims) & set(leading):
            continue
        # Concatenated files can give latitude and longitude a time dimension; those are kept.
        if not (set(c.dims) - set(leading) and is_position(c)):
            moving.append(name)
        elif not first[name].variable.equals(last[name].variable):
            raise ValueError(f"{name!r} changes along {leading[0]!r}; regrid to fixed cells.")
    coords = first.drop_vars(moving).coords.to_dataset().compute().coords
    for name, c in list(coords.items()):
        bare = MPAS_ANGLES.fullmatch(str(name)) and "units" not in c.attrs
        if bare and abs(c).max() <= 2 * np.pi + 1e-3:
            coords = coords.assign({name: (c.dims, c.values, c.attrs | {"units": "radians"})})
    blank = xr.Variable(first.dims, np.zeros(first.shape, bool))
    return xr.DataArray(blank, coords, name=field.name, attrs=dict(field.attrs))
