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
NO_FLAG = re.compile(r"err|uncert|std|dev|spread|bias|precis|count|num|n_?obs|bo?u?nds", re.I)
# In flag_meanings, as QARTOD, Argo, OceanSITES, SeaDataNet, GHRSST, ARM and CF word them.
FAULT = (
    "fail|bad|invalid|missing|reject|discard|err|wrong|incorrect|corrupt|spike|fault|unusable"
    "|(non|mal)function|out_?(side|of|lier)"
)
BAD = re.compile(rf"\b({FAULT}|not? (good|valid|us(e|able)|ok|pass|data|value))".replace("_", " "))
HARMLESS = re.compile(
    rf"\b(no|not|without|low|small) (\w+ )?({FAULT})|(?<!not )\bpass|\bnot? (eval|qc|qual)"
)
GOOD = re.compile(r"\b(good|valid|ok|nominal|normal|best|accept|high q|unknown|none|clear)")
NO_CODE = 0.5  # stands for a missing flag, as no true one has a fraction


def without_flagged(field: xr.DataArray, data: xr.Dataset, leading: list[str]) -> xr.DataArray:
    """The field with NaN where its flags say that it failed. Doubtful values are only reported."""
    named = re.findall(r"[\w.-]+", attribute(field, "ancillary_variables"))
    if lost := [name for name in named if name not in data.variables and not NO_FLAG.search(name)]:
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
        return explained or marked or bool(re.search(FLAG, name, re.I))
    of_all = rf"|({FLAG}_?)+(level)?" if explained else ""
    return bool(re.fullmatch(rf"{own}_{FLAG}(_\w+)?|{FLAG}_{own}{of_all}", name, re.I))


def _meanings(flags: xr.DataArray) -> list[tuple[str, int, int]]:
    """Each meaning, with the bits to look at and the value that they then have."""
    words = flags.attrs.get("flag_assessments", flags.attrs.get("flag_meanings", ()))
    words = words.replace(",", " ").split() if isinstance(words, str) else list(words)
    masks, values = (numbers_in(flags, f"flag_{key}").astype(int) for key in ("masks", "values"))
    masks, values = masks if masks.size else values * 0 - 1, values if values.size else masks
    return list(zip(words, masks, values, strict=True)) if len(words) == len(values) else []


def _numbered(flags: xr.DataArray) -> xr.DataArray:
    """Text as numbers. It is listed as itself or by its code; if not, it is its own meaning."""
    labels, codes = np.unique(np.char.strip(flags.values.astype(str)), return_inverse=True)
    listed = re.findall(r"\w+", str(np.array(flags.attrs.get("flag_values", ())).astype(str)))
    numbers = {str(ord(text)): n for n, text in enumerate(labels) if len(text) == 1}
    numbers |= {text: n for n, text in enumerate(labels)}
    attrs = flags.attrs | {"flag_values": [numbers.get(word, -1) for word in listed]}
    if not listed:
        attrs = {
            "flag_values": range(len(labels)),
            "flag_meanings": [t or "none" for t in labels.tolist()],
        }
    return xr.DataArray(codes.reshape(flags.shape), None, flags.dims, flags.name, attrs)


def _applied(field: xr.DataArray, flags: xr.DataArray, leading: list[str]) -> xr.DataArray:
    flags = _numbered(flags) if flags.dtype.kind in "SUO" else flags
    codes, values = computable(flags.variable), computable(field.variable)
    shown = codes.fillna(NO_CODE).set_dims(dict(field.sizes)).transpose(*field.dims)
    sample = sample_of(xr.DataArray(shown.where(values.notnull())), leading)
    total = np.isfinite(sample).sum()
    sample = sample[np.isfinite(sample) & (sample != NO_CODE)].astype(np.int64)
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
    if "flag_masks" not in flags.attrs or any(map(GOOD.search, texts.values())):
        unlisted = np.unique(sample[~_any_of(sample, meanings)])
        doubtful += [(f"unlisted {code}", -1, code) for code in unlisted[:4]]
    failed = _any_of(sample, bad)
    if failed.any():
        warn(
            f"{flags.name!r} marks {failed.sum() / total:.2%} of {field.name!r} as "
            f"{_words(sample, bad)}. Those values are treated as gaps; to keep them, drop that "
            "variable."
        )
    if words := _words(sample[~failed], doubtful):
        warn(
            f"{flags.name!r} marks {(_any_of(sample, doubtful) & ~failed).sum() / total:.2%} of "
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
