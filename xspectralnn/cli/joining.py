"""Several files, or a group and those above it, as one Dataset."""

from __future__ import annotations

import shlex
from collections.abc import Collection, Mapping
from typing import Any

import xarray as xr

from ..api.units import same_unit
from ..inputs import selection
from ..inputs.time.stamps.axis import find_time
from ..inputs.values.declared_values import DECLARING, without_invalid
from ..inputs.values.plain import attribute
from ..messages import warn

STORAGE = sorted({*DECLARING, *selection.PACKING})


def with_inherited(group: xr.Dataset, parent: xr.Dataset) -> xr.Dataset:
    """With the parent's coordinates, bounds and other descriptions, but not its fields."""
    conflicting = [d for d, size in parent.sizes.items() if group.sizes.get(d, size) != size]
    unrelated = [
        name
        for name, variable in parent.variables.items()
        if (not set(variable.dims) & set(group.dims) if variable.ndim else name in group.dims)
    ]
    parent = parent.drop_dims(conflicting).drop_vars(
        [*unrelated, *group.variables], errors="ignore"
    )
    merged = group.assign_coords({name: c.variable for name, c in parent.coords.items()})
    merged = merged.assign({name: v.variable for name, v in parent.data_vars.items()})
    if not parent.data_vars or (dim := _time(merged)[0]) is None:
        return merged
    listed = " ".join(attribute(field, "coordinates") for field in group.values()).split()
    merged = merged.set_coords({name.rpartition("/")[2] for name in listed} & set(parent.data_vars))
    support = selection.describing_others(merged, {dim})
    fields = [n for n in set(parent.data_vars) & set(merged.data_vars) if dim in merged[n].dims]
    return merged.drop_vars([name for name in fields if name not in support])


def joined(
    files: Mapping[str, xr.Dataset], units: Mapping[str, str], wanted: Collection[str] | None
) -> xr.Dataset:
    """Files that agree in their units, each read by its own packing and valid range.

    ``units`` overrules the files. ``wanted`` names the fields that will be fitted; None is all.
    """
    parts = list(files.values())
    names = list(dict.fromkeys(str(name) for part in parts for name in part.variables))
    if unknown := [name for name in units if name not in names]:
        raise ValueError(f"--units names {unknown[0]!r}; the files hold {', '.join(names)}.")
    dim = _time(parts[0])[0] if len(parts) > 1 else None
    for name in names:
        holders = {path: part for path, part in files.items() if name in part.variables}
        copies = {path: part.variables[name] for path, part in holders.items()}
        example = next(iter(holders.values()))
        is_field = name in example.data_vars and (dim is None or dim in example[name].dims)
        matters = (not wanted or name in wanted) if is_field else _varies(name, holders, dim)
        if unit := units.get(name) or (matters and _common_unit(name, copies)):
            for variable in copies.values():
                variable.attrs["units"] = unit
        if is_field and len({_storage(variable) for variable in copies.values()}) > 1:
            for part in holders.values():
                part[name] = _masked(part[name], dim)
    return parts[0] if len(parts) == 1 else _combine(parts)


def _varies(name: str, files: Mapping[str, xr.Dataset], dim: str | None) -> bool:
    """Whether a coordinate is joined. One that all files share may be labelled in any way."""
    first, *others = (part.variables[name] for part in files.values())
    return dim in first.dims or (name in first.dims and not all(map(first.equals, others)))


def _storage(variable: xr.Variable) -> str:
    declared = variable.encoding | variable.attrs
    return str([declared.get(key) for key in STORAGE]) if variable.dtype.kind in "iuf" else ""


def _common_unit(name: str, variables: Mapping[str, xr.Variable]) -> str | None:
    stated = {path: str(v.attrs["units"]) for path, v in variables.items() if "units" in v.attrs}
    if not stated:
        return None
    first, unit = next(iter(stated.items()))
    if " since " in unit and variables[first].ndim > 1:  # bounds, which each file has applied
        return None
    for path in variables:
        if path not in stated:
            warn(f"{name!r} has no units in {path}, and is taken to be in {unit!r}, as in {first}.")
        elif not same_unit(unit, stated[path]):
            raise ValueError(
                f"{name!r} is in {unit!r} in {first}, but in {stated[path]!r} in {path}. Convert "
                "one of them. If their numbers already agree, pass "
                f"--units {name}={shlex.quote(unit)}"
            )
    return unit


def _masked(field: xr.DataArray, dim: str | None) -> xr.Variable:
    """Its declared values are applied now, since a joined variable keeps only one file's."""
    field = selection.unpacked(field)
    timed = field if dim in field.dims else field.expand_dims(dim := "only step")
    masked = without_invalid(timed, [str(dim)]).variable
    masked = (masked if timed is field else masked[0]).copy(deep=False)
    masked.attrs, masked.encoding = (
        {key: value for key, value in about.items() if key not in STORAGE}
        for about in (field.attrs, field.encoding)
    )
    return masked


def _time(data: xr.Dataset) -> tuple[str | None, xr.DataArray | None]:
    try:
        return find_time(data, None)
    except ValueError:
        return None, None


def _combine(parts: list[xr.Dataset]) -> xr.Dataset:
    rules: dict[str, Any] = {"data_vars": "minimal", "coords": "minimal", "compat": "equals"}
    rules |= {"join": "exact", "combine_attrs": "drop_conflicts"}
    first = parts[0]
    if "time" in first.coords and not first["time"].ndim:  # one step in each file
        moving = [name for name in ("time", "valid_time") if name in first.coords]
        parts = [part.reset_coords(moving[1:]).expand_dims("time") for part in parts]
        parts = [part.set_coords(moving) for part in parts]
    dim, stamps = _time(parts[0])
    # Files that each hold a stretch of time may overlap, or have no index along it, as in WRF.
    if dim is None or any(not _same_layout(parts[0], part, dim) for part in parts):
        combined = xr.combine_by_coords(parts, **rules)
        assert isinstance(combined, xr.Dataset)
        return combined
    if stamps is not None:
        parts = sorted(parts, key=lambda part: _start(part, dim))
    return xr.concat(parts, dim, **rules)


def _same_layout(first: xr.Dataset, other: xr.Dataset, dim: str) -> bool:
    indexes = {name: index for name, index in first.indexes.items() if name != dim}
    same = (name in other.indexes and other.indexes[name].equals(i) for name, i in indexes.items())
    return set(first.data_vars) == set(other.data_vars) and all(same)


def _start(part: xr.Dataset, dim: str) -> Any:
    stamps = find_time(part, dim)[1]
    return None if stamps is None else stamps.values[0]
