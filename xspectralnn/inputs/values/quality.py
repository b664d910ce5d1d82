"""Values that a quality flag beside them marks as bad."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import xarray as xr

from ...messages import warn
from .declared_values import numbers_in, sample_of
from .plain import attribute, computable, with_values

FLAG = r"(qc|qartod|flags?|quality|status)"
WORDED = re.compile(rf"(^|_){FLAG}(_|$)", re.I)
# In flag_meanings, as QARTOD, Argo, OceanSITES, SeaDataNet, GHRSST, ARM and CF word them.
FAULT = (
    "fail|bad|invalid|missing|reject|err|spike|fault|(non|mal)function|unusable|out_?(side|of|lier)"
)
BAD = re.compile(rf"\b({FAULT}|not? (good|valid|us(e|able)|ok|pass|data|value))".replace("_", " "))
HARMLESS = re.compile(
    rf"\b(no|not|without|low|small) (\w+ )?({FAULT})|(?<!not )\bpass|\bnot? (eval|qc|qual)"
)
GOOD = re.compile(r"\b(good|valid|ok|nominal|normal|best|accept|high q|unknown|none|clear)")


def without_flagged(field: xr.DataArray, data: xr.Dataset, leading: list[str]) -> xr.DataArray:
    """The field with NaN where its flags say that it failed. Doubtful values are only reported."""
    named = attribute(field, "ancillary_variables").split()
    if lost := [name for name in named if name not in data.variables and WORDED.search(name)]:
        warn(
            f"{field.name!r} lacks its quality flags {lost[0]!r}, so values that failed are used. "
            "Pass the Dataset that holds them, or delete the attribute ancillary_variables."
        )
    for name, flags in data.variables.items():
        if name != field.name and _describes(str(name), flags, field, named):
            field = _applied(field, data[name], leading)
    return field


def _describes(name: str, flags: xr.Variable, field: xr.DataArray, named: list[str]) -> bool:
    """By CF's link, or by a name such as ``temp_qc`` or ``quality_level``."""
    if not flags.ndim or not set(flags.dims) <= set(field.dims) or flags.dtype.kind in "Mmc":
        return False
    explained, own = "flag_meanings" in flags.attrs, re.escape(str(field.name))
    if name in named:
        marked = str(flags.attrs.get("standard_name")).endswith("_flag")
        return explained or marked or bool(WORDED.search(name))
    of_all = rf"|({FLAG}_?)+(level)?" if explained else ""
    return bool(re.fullmatch(rf"{own}_{FLAG}(_\w+)?|{FLAG}_{own}{of_all}", name, re.I))


def _meanings(flags: xr.DataArray) -> list[tuple[str, int, int]]:
    """Each meaning, with the bits to look at and the value that they then have."""
    words = flags.attrs.get("flag_assessments", flags.attrs.get("flag_meanings", ()))
    words = words.replace(",", " ").split() if isinstance(words, str) else list(words)
    masks, values = (numbers_in(flags, f"flag_{key}").astype(int) for key in ("masks", "values"))
    if flags.dtype.kind in "SUO":  # one character each, which is listed as itself or by its code
        listed = re.findall(r"\w+", str(flags.attrs.get("flag_values")))
        values = np.array([ord(word) if len(word) == 1 else int(word) for word in listed])
    masks, values = masks if masks.size else values * 0 - 1, values if values.size else masks
    return list(zip(words, masks, values, strict=True)) if len(words) == len(values) else []


def _applied(field: xr.DataArray, flags: xr.DataArray, leading: list[str]) -> xr.DataArray:
    codes, values = computable(flags.variable), computable(field.variable)
    if codes.dtype.kind in "SUO":
        codes = xr.Variable(codes.dims, codes.values.astype("S1").view(np.uint8))
    shown = codes.set_dims(dict(field.sizes)).transpose(*field.dims).where(values.notnull())
    sample = sample_of(xr.DataArray(shown), leading)
    sample = sample[np.isfinite(sample)].astype(np.int64)  # of the values that have a flag
    if not (meanings := _meanings(flags)):
        if len(found := np.unique(sample)) > 1:
            warn(
                f"{flags.name!r} is not applied to {field.name!r}: no flag_values or flag_masks "
                f"and flag_meanings say what its values, such as {found[:4].tolist()}, mean. Set "
                "those attributes, or mask the bad values with where."
            )
        return field
    texts = {one: re.sub(r"[\W_]+", " ", one[0].lower()) for one in meanings}
    texts = {one: text for one, text in texts.items() if not HARMLESS.search(text)}
    bad = [one for one, text in texts.items() if BAD.search(text)]
    doubtful = [one for one, text in texts.items() if one not in bad and not GOOD.search(text)]
    failed = _any_of(sample, bad)
    if failed.any():
        warn(
            f"{flags.name!r} marks {failed.mean():.2%} of {field.name!r} as {_words(sample, bad)}. "
            "Those values are treated as gaps; to keep them, drop that variable."
        )
    if words := _words(sample[~failed], doubtful):
        warn(
            f"{flags.name!r} marks {(_any_of(sample, doubtful) & ~failed).mean():.2%} of "
            f"{field.name!r} as {words}. Those values are used; if they are bad, mask them with "
            "where, or put 'bad' in those flag_meanings."
        )
    if not bad:
        return field
    hidden = _any_of(codes.fillna(0).astype(np.int64), bad) & codes.notnull()
    return with_values(field, values.where(~hidden), f"masked by {flags.name}")


def _any_of(codes: Any, meanings: list[tuple[str, int, int]]) -> Any:
    return sum(((codes & bits) == value for _, bits, value in meanings), codes * 0) > 0


def _words(sample: np.ndarray, meanings: list[tuple[str, int, int]]) -> str:
    found = [meaning[0] for meaning in meanings if _any_of(sample, [meaning]).any()]
    return " or ".join(map(repr, dict.fromkeys(found)))
