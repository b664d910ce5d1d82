"""Values that a variable's attributes declare to be no data: out of range, flags, or unwritten.

Such attributes are often wrong, because they outlive arithmetic and changes of unit. So each is
checked against a small sample of the values before it masks anything. Masking is lazy.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from xarray.core import indexing

from ...messages import warn
from .plain import has_unit, with_variable

SAMPLE_VALUES = 2**20
MOST_CODES = 8  # a variable with more distinct values than this measures something
DECLARING = {"valid_range", "valid_min", "valid_max", "flag_values"}


@dataclass(frozen=True)
class Invalid:
    """What to mask, in the units of the unpacked values."""

    low: float = -math.inf
    high: float = math.inf
    codes: tuple[float, ...] = ()
    unwritten: float | None = None  # masked only where a step holds nothing else
    slack: float = 0.0  # half of the packing's resolution

    def masked(self, block: np.ndarray, space_axes: tuple[int, ...]) -> np.ndarray:
        bad = (block < self.low) | (block > self.high)
        for code in self.codes:
            bad |= _equals(block, code, self.slack)
        if self.unwritten is not None:
            bad |= _equals(block, self.unwritten, self.slack).all(space_axes, keepdims=True)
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
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        box = tuple(k if isinstance(k, slice) else slice(k, k + 1) for k in key)
        block = self.invalid.masked(self.variable[box].values, self.axes)
        return block[tuple(slice(None) if isinstance(k, slice) else 0 for k in key)]


def without_invalid(field: xr.DataArray, leading: list[str]) -> xr.DataArray:
    """The field with NaN wherever its attributes, or netCDF's defaults, say that it has no data."""
    if not (DECLARING & set(field.attrs) or _default_fill(field) is not None):
        return field
    if (invalid := _find_invalid(field, _sample(field, leading))) is None:
        return field
    variable = field.variable
    axes = tuple(axis for axis, dim in enumerate(field.dims) if dim not in leading)
    if variable.chunks is None:
        values: Any = indexing.LazilyIndexedArray(_Masked(variable, invalid, axes))
    else:
        values = variable.data.map_blocks(invalid.masked, axes, dtype=_float_type(field.dtype))
    masked = xr.Variable(variable.dims, values, variable.attrs, variable.encoding)
    return with_variable(field, masked)


def only_flags(field: xr.DataArray, leading: list[str]) -> bool:
    """Whether ``flag_values`` lists what the variable holds, or only codes beside measurements."""
    if "flag_values" not in field.attrs:
        return False
    return not _measures(field, _unflagged(field, _sample(field, leading)))


def _measures(field: xr.DataArray, unflagged: np.ndarray) -> bool:
    return len(np.unique(unflagged)) > (1 if has_unit(field) else MOST_CODES)


def _sample(field: xr.DataArray, leading: list[str]) -> np.ndarray:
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
    values = np.concatenate([part.values for part in parts]).astype(float)
    return values.reshape(math.prod(values.shape[: len(leading)]), -1)


def _packing(field: xr.DataArray) -> tuple[float, float] | None:
    if not {"scale_factor", "add_offset"} & set(field.encoding):
        return None
    scale, offset = field.encoding.get("scale_factor", 1), field.encoding.get("add_offset", 0)
    return float(np.ravel(scale)[0]), float(np.ravel(offset)[0])


def _slack(field: xr.DataArray) -> float:
    packing, stored = _packing(field), np.dtype(field.encoding.get("dtype", float))
    return abs(packing[0]) / 2 if packing and stored.kind in "iu" else 0.0


def _declared(field: xr.DataArray, name: str) -> np.ndarray:
    """An attribute's numbers in the units of the values. Whole numbers are in packed units."""
    given = field.attrs.get(name, ())
    try:
        words = given.replace(",", " ").split() if isinstance(given, str) else given
        numbers = np.ravel(np.array(words, float))
    except (ValueError, TypeError):
        return np.zeros(0)
    if not (isinstance(given, str) or np.asarray(given).dtype.kind in "iu"):
        return numbers
    if str(field.encoding.get("_Unsigned", "")).lower() == "true":
        numbers %= 256 ** np.dtype(field.encoding.get("dtype", "i1")).itemsize
    scale, offset = _packing(field) or (1, 0)
    return numbers * scale + offset


def _default_fill(field: xr.DataArray) -> float | None:
    """What an unwritten packed value unpacks to. Bytes have none: they need their whole range."""
    packing, stored = _packing(field), np.dtype(field.encoding.get("dtype", float))
    if packing is None or stored.kind not in "iu" or stored.itemsize == 1:
        return None
    if field.encoding.get("_FillValue") is not None or "_Unsigned" in field.encoding:
        return None
    return (
        float(netCDF4.default_fillvals[f"{stored.kind}{stored.itemsize}"]) * packing[0] + packing[1]
    )


def _unflagged(field: xr.DataArray, sample: np.ndarray) -> np.ndarray:
    values = sample[np.isfinite(sample)]
    for flag in _declared(field, "flag_values"):
        values = values[~_equals(values, flag, _slack(field))]
    return values


def _find_invalid(field: xr.DataArray, sample: np.ndarray) -> Invalid | None:
    slack, values = _slack(field), _unflagged(field, sample)
    codes, unwritten = _flag_codes(field, values), _default_fill(field)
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
    invalid = Invalid(low, high, codes, unwritten, slack)
    return None if invalid == Invalid(slack=slack) else invalid


def _varies(values: np.ndarray) -> bool:
    return bool(values.size and np.ptp(values))


def _flag_codes(field: xr.DataArray, measured: np.ndarray) -> tuple[float, ...]:
    """The flags beyond the measurements. One among them, or "0: none", only names a value."""
    flags = _declared(field, "flag_values")
    if not flags.size or not _measures(field, measured):
        return ()
    beyond = np.maximum(measured.min() - flags, flags - measured.max()) / np.ptp(measured)
    return tuple(map(float, flags[beyond > np.where(flags == 0, 1, 0.005)]))


def _trusted_range(field: xr.DataArray, values: np.ndarray) -> tuple[float, float]:
    """The declared range, or no limits if the values show that it does not describe them."""
    name = next((n for n in ("valid_range", "valid_min", "valid_max") if n in field.attrs), None)
    limits = _declared(field, "valid_range")
    if len(limits) != 2:
        limits = np.array([*_declared(field, "valid_min"), -math.inf][:1])
        limits = np.append(limits, [*_declared(field, "valid_max"), math.inf][:1])
    low, high = map(float, np.sort(limits) if np.isfinite(limits).all() else limits)
    shown = f"{name} of {field.name!r}, {low:g} to {high:g}"
    slack = _slack(field)
    low, high = low - (slack or 1e-6 * abs(low)), high + (slack or 1e-6 * abs(high))
    within = (values >= low) & (values <= high)
    inside, outside = values[within], values[~within]
    distinct = np.unique(outside)
    if not outside.size or (inside.size and len(distinct) <= min(MOST_CODES, outside.size // 2)):
        return low, high  # nothing but a few repeated codes lies outside
    mostly_outside = outside.size > inside.size
    if not mostly_outside:
        apart = np.maximum(inside.min() - distinct, distinct - inside.max()).min()
        if apart > inside.std():
            return low, high  # stray values, well away from the others
    as_stored = "dtype" in field.encoding  # arithmetic keeps attributes, but clears this
    if as_stored and not mostly_outside:
        warn(
            f"Values outside the {shown}, are masked, though they continue the others. If the "
            "range is out of date, delete that attribute."
        )
        return low, high
    warn(
        f"The {shown}, is ignored: {outside.size / values.size:.2%} of the values lie outside and "
        "look like data. Delete that attribute if it is out of date; if it holds, mask them with "
        f"data.where((data >= {low:.7g}) & (data <= {high:.7g}))."
    )
    return -math.inf, math.inf
