"""Values that a variable's attributes declare to be no data: out of range, flags, or unwritten.

Such attributes are often wrong, because they outlive arithmetic and changes of unit. So each is
checked against a small sample of the values before it masks anything. Masking is lazy.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ...messages import Advice, warn
from .packing import Packing
from .plain import as_floats, has_unit, noted, with_values

SAMPLE_VALUES = 2**20
MOST_CODES = 8  # a variable with more distinct values than this measures something
DECLARING = {"valid_range", "valid_min", "valid_max", "flag_values"}
FEW_STRAYS = 0.05  # of the values. More must keep together, or they are the wet days of a rain
NO_LIMITS = -math.inf, math.inf


@dataclass(frozen=True)
class Invalid:
    """What to mask, in the units of the unpacked values."""

    low: float = -math.inf
    high: float = math.inf
    codes: tuple[float, ...] = ()
    unwritten: float | None = None  # masked only where a step holds nothing else
    packing: Packing | None = None

    @np.errstate(invalid="ignore")  # signalling NaNs
    def masked(self, block: np.ndarray, space_axes: tuple[int, ...]) -> np.ndarray:
        slack = self.packing.slack if self.packing else 0
        bad = (block < self.low) | (block > self.high)
        for code in self.codes:
            bad |= _equals(block, code, slack)
        if self.unwritten is not None:
            bad |= _equals(block, self.unwritten, slack).all(space_axes, keepdims=True)
        if self.packing:  # a step from a file that is packed otherwise is not ours to judge
            foreign = bad.copy()
            foreign[bad] = ~self.packing.could_give(block[bad])
            bad &= ~foreign.any(space_axes, keepdims=True)
        return np.where(bad, np.nan, block.astype(_float_type(block.dtype), copy=False))


def _float_type(dtype: np.dtype) -> np.dtype:
    return np.result_type(dtype.newbyteorder("="), np.float32)


def _equals(values: np.ndarray, code: float, slack: float) -> np.ndarray:
    near = slack or 1e-7 * abs(code)
    return (values >= code - near) & (values <= code + near)


class _Masked(xr.backends.BackendArray):
    """An array in memory or in an open file, masked piece by piece as it is read."""

    def __init__(self, variable: xr.Variable, invalid: Invalid, axes: tuple[int, ...]) -> None:
        self.variable, self.invalid, self.axes = variable, invalid, axes
        self.shape, self.dtype = variable.shape, _float_type(variable.dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        from xarray.core import indexing  # not public, so only masking may depend on it

        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        box = tuple(k if isinstance(k, slice) else slice(k, k + 1) for k in key)
        block = self.invalid.masked(self.variable[box].values, self.axes)
        return block[tuple(slice(None) if isinstance(k, slice) else 0 for k in key)]


def without_invalid(field: xr.DataArray, leading: list[str]) -> xr.DataArray:
    """The field with NaN wherever its attributes, or netCDF's defaults, say that it has no data."""
    packing = Packing.of(field)
    for name in ("_FillValue", "missing_value"):  # xarray has applied these
        code = np.ravel(field.encoding.get(name, np.nan))[0]
        if isinstance(code, np.number) and not np.isnan(code):
            _warn_of_fill_among_data(field, name, float(code), leading)
            field = noted(field, f"masked at the {name} {code:g}")
    if not (DECLARING & set(field.attrs) or (packing and packing.default_fill is not None)):
        return field
    if (invalid := _find_invalid(field, sample := sample_of(field, leading))) is None:
        return field
    causes = _causes(field, invalid)
    for cause, part in causes.items():
        if (hidden := sample[np.isnan(part.masked(sample, (1,))) & ~np.isnan(sample)]).size:
            warn(
                f"Values {cause} of {field.name!r} are masked: {hidden.size / sample.size:.2%}, "
                f"such as {hidden[0]:g}. They are treated as gaps; if they are data, delete that "
                "attribute."
            )
    variable = field.variable
    axes = tuple(axis for axis, dim in enumerate(field.dims) if dim not in leading)
    if variable.chunks is None:
        from xarray.core import indexing

        values: Any = indexing.LazilyIndexedArray(_Masked(variable, invalid, axes))
    else:
        values = variable.data.map_blocks(invalid.masked, axes, dtype=_float_type(field.dtype))
    return with_values(field, xr.Variable(variable.dims, values), f"masked {' and '.join(causes)}")


def _causes(field: xr.DataArray, invalid: Invalid) -> dict[str, Invalid]:
    """What each attribute masks."""
    limits = " and ".join(sorted(n for n in field.attrs if n in DECLARING and "valid" in n))
    listed = (
        "among the flag_values" if "flag_values" in field.attrs else "at the default _FillValue"
    )
    nothing = Invalid(packing=invalid.packing)
    causes = {
        f"outside the {limits}": replace(nothing, low=invalid.low, high=invalid.high),
        listed: replace(nothing, codes=invalid.codes, unwritten=invalid.unwritten),
    }
    return {cause: part for cause, part in causes.items() if part != nothing}


def _warn_of_fill_among_data(
    field: xr.DataArray, name: str, code: float, leading: list[str]
) -> None:
    """A fill value of 0 is right for kelvin, but not for rain."""
    largest = 0 if "scale_factor" in field.encoding else 100
    if abs(code) > largest or np.any(field.encoding.get("add_offset", 0)):
        return
    known = np.isfinite(sample := sample_of(field, leading))
    values, comes_and_goes = sample[known], (known.any(0) & ~known.all(0)).any()
    if comes_and_goes and values.min() - (code == 0) * values.std() < code < values.max():
        warn(
            f"The {name} of {field.name!r} is {code:g}, which lies among its values, so those "
            f"are treated as gaps. If they are data, restore them with fillna({code:g})."
        )


def only_flags(field: xr.DataArray, leading: list[str]) -> bool:
    """Whether ``flag_values`` lists what the variable holds, or only codes beside measurements."""
    if "flag_values" not in field.attrs:
        return False
    return not _measures(field, _unflagged(field, sample_of(field, leading)))


def _measures(field: xr.DataArray, unflagged: np.ndarray) -> bool:
    return len(np.unique(unflagged)) > (1 if has_unit(field) else MOST_CODES)


def sample_of(field: xr.DataArray, leading: list[str]) -> np.ndarray:
    """``(steps, cells)``: all of a small field, else a few stretches of it."""
    variable = field.variable.transpose(*leading, ...)
    length, *others = variable.shape
    if variable.size <= SAMPLE_VALUES:
        parts = [variable]
    else:
        # From each of three chunks: more would be a pass over the data.
        stored = field.encoding.get("preferred_chunks", {})
        chunks = [stored.get(dim, size) for dim, size in variable.sizes.items()]
        chunks = list(variable.data.chunksize) if variable.chunks else chunks
        stride = math.ceil((math.prod(chunks[1:]) * 3 / SAMPLE_VALUES) ** (1 / max(len(others), 1)))
        middles = [
            size // 2 // chunk * chunk for size, chunk in zip(others, chunks[1:], strict=True)
        ]
        box = [slice(m, m + chunk, stride) for m, chunk in zip(middles, chunks[1:], strict=True)]
        steps = max(1, min(chunks[0], SAMPLE_VALUES // 3 // variable[(0, *box)].size))
        starts = {0, length // 2 // chunks[0] * chunks[0], length - steps}
        parts = [variable[(slice(start, start + steps), *box)] for start in sorted(starts)]
    values = as_floats(np.concatenate([part.values for part in parts]))
    return values.reshape(math.prod(values.shape[: len(leading)]), -1)


def _slack(field: xr.DataArray) -> float:
    return packing.slack if (packing := Packing.of(field)) else 0.0


def numbers_in(field: xr.DataArray, name: str) -> np.ndarray:
    given = field.attrs.get(name, ())
    try:
        words = (
            re.findall(r"-?\.?\d[\d.]*(?:[eE][+-]?\d+)?", given)
            if isinstance(given, str)
            else given
        )
        return np.ravel(np.array(words, float))
    except (ValueError, TypeError):
        return np.zeros(0)


def _packing_of(field: xr.DataArray, name: str) -> Packing | None:
    """None unless the attribute is in packed units. Floats beside packed integers are not."""
    packing, is_float = Packing.of(field), np.asarray(field.attrs.get(name)).dtype.kind == "f"
    return None if packing is None or (is_float and packing.stored.kind != "f") else packing


def _declared(field: xr.DataArray, name: str) -> np.ndarray:
    """An attribute's numbers in the units of the values."""
    packing = _packing_of(field, name)
    return packing.unpacked(numbers_in(field, name)) if packing else numbers_in(field, name)


def _unflagged(field: xr.DataArray, sample: np.ndarray) -> np.ndarray:
    values = sample[np.isfinite(sample)]
    for flag in _declared(field, "flag_values"):
        values = values[~_equals(values, flag, _slack(field))]
    return values


def _find_invalid(field: xr.DataArray, sample: np.ndarray) -> Invalid | None:
    packing = Packing.of(field)
    if packing and not packing.could_give(sample).all():
        if in_packed_units := sorted(
            n for n in DECLARING & {*field.attrs} if _packing_of(field, n)
        ):
            warn(
                f"The {in_packed_units[0]} of {field.name!r} is ignored: it is in packed units, "
                "and the values no longer follow one scale_factor and add_offset. If the files "
                "hold invalid values, mask them before joining or changing the data."
            )
        field, packing = field.copy(deep=False), None
        field.attrs = {k: v for k, v in field.attrs.items() if k not in in_packed_units}
        field.encoding = {}
    slack, values = _slack(field), _unflagged(field, sample)
    codes, unwritten = _flag_codes(field, values), packing.default_fill if packing else None
    if unwritten is not None:
        is_fill = _equals(sample, unwritten, slack)
        values = values[~_equals(values, unwritten, slack)]
        # Packing may also put the lowest true value there: once, or on every dry cell.
        partly = is_fill[~is_fill.all(1)]
        common = partly.sum() > max(2, 1e-3 * partly.size)
        apart = abs(values - unwritten).min() / np.ptp(values) if _varies(values) else math.inf
        if apart > (0.01 if common else 0.5):
            codes, unwritten = (*codes, unwritten), None
        elif common:
            unwritten = None
    low, high = _trusted_range(field, values)
    invalid = Invalid(low, high, codes, unwritten, packing)
    return None if invalid == Invalid(packing=packing) else invalid


def _varies(values: np.ndarray) -> bool:
    return bool(values.size and np.ptp(values))


def _flag_codes(field: xr.DataArray, measured: np.ndarray) -> tuple[float, ...]:
    """The flags beyond the measurements. One among them, or "0: none", only names a value."""
    flags = _declared(field, "flag_values")
    if not flags.size or not _measures(field, measured):
        return ()
    beyond = np.maximum(measured.min() - flags, flags - measured.max()) / np.ptp(measured)
    return tuple(map(float, flags[beyond > np.where(flags == 0, 1, 0.005)]))


def _declared_range(field: xr.DataArray) -> tuple[float, float]:
    if len(limits := _declared(field, "valid_range")) == 2:
        return float(limits.min()), float(limits.max())
    low, high = NO_LIMITS
    for name, side in (("valid_min", -1), ("valid_max", 1)):
        packing = _packing_of(field, name)
        is_upper = side * (packing.scale if packing else 1) > 0  # a negative scale swaps them
        for limit in map(float, _declared(field, name)[:1]):
            low, high = (low, limit) if is_upper else (limit, high)
    return min(low, high), max(low, high)


def _stand_apart(inside: np.ndarray, outside: np.ndarray) -> bool:
    """Whether the values outside a range are codes or strays, rather than more of those inside."""
    kept, others = np.unique(inside), np.unique(outside)
    if not kept.size:
        return False
    distances = np.maximum(kept[0] - others, others - kept[-1])
    gap, varied = distances.min(), len(kept) > MOST_CODES
    if len(others) > min(MOST_CODES, outside.size // 2):
        spread = max(kept.std(), distances.std() * (outside.size > FEW_STRAYS * inside.size))
        return bool(outside.size <= inside.size and varied and gap > spread)
    # Coarse values repeat as codes do, but they go on in steps: those inside, or else their own.
    steps = np.diff(np.union1d(kept, others) if varied or len(others) == 1 else others)
    return bool(gap > 1.5 * steps.min() and (varied or len(others) <= len(kept)))


def _as_stored(field: xr.DataArray) -> bool:
    """Arithmetic keeps attributes but clears the encoding. Joined files keep the first one's."""
    stored_size = math.prod(field.encoding.get("original_shape", field.shape))
    return "dtype" in field.encoding and field.size <= stored_size


def _trusted_range(field: xr.DataArray, values: np.ndarray) -> tuple[float, float]:
    """The declared range, or no limits if the values show that it does not describe them."""
    name = next((n for n in ("valid_range", "valid_min", "valid_max") if n in field.attrs), None)
    low, high = _declared_range(field)
    shown = f"{name} of {field.name!r}, {low:g} to {high:g}"
    slack = _slack(field)
    low, high = low - (slack or 1e-6 * abs(low)), high + (slack or 1e-6 * abs(high))
    within = (values >= low) & (values <= high)
    inside, outside = values[within], values[~within]
    if not outside.size or _stand_apart(inside, outside):
        return low, high
    more_varied = len(np.unique(inside)) >= len(np.unique(outside))
    if inside.size >= outside.size and more_varied and _as_stored(field):
        return low, high
    warn(
        Advice(
            f"The {shown}, is ignored: {outside.size / values.size:.2%} of the values lie outside "
            "and look like data. Delete that attribute if it is out of date; if it holds,",
            f"mask them with data.where((data >= {low:.7g}) & (data <= {high:.7g})).",
            "mask them with --missing-value.",
        )
    )
    return NO_LIMITS
