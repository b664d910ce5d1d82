"""Units as files spell them: whether two are the same, and what converts one to the other."""

from __future__ import annotations

import functools
import math
import re
from typing import Any

import xarray as xr

# Spellings in model output that UDUNITS refuses, or takes for something else: "mb" for millibarns
# and "degrees C" for an angle times a charge. Outputs are anomalies, so a temperature scale
# becomes the one without an offset; else 1 degC would convert to 274.15 K.
DEGREES = r"(?:delta_)?(?:deg(?:ree)?s?[ _.]*|[°º˚]\s*)"
CELSIUS = rf"(?i:{DEGREES}(?:c|celsius|centigrade)|celsius(?:es)?|centigrade)|℃|^o?C$"
FAHRENHEIT = rf"(?i:{DEGREES}(?:f|fahrenheit)|fahrenheits?)|℉|^oF$"
SPELLINGS = {
    rf"(m|milli|c|centi)?(?:{CELSIUS}|(?i:{DEGREES}(?:k|kelvins?)))": r"\1K",
    FAHRENHEIT: "degR",
    r"(?i:psu|pss(-?78)?|practical[ _]salinity[ _]units?)": "1e-3",
    r"(?i:^(none|n/?a|-+|~|unknown|unitless|dimensionless|nondim\w*|frac(tion(al)?)?)$)": "1",
    r"^\(?0 ?- ?1\)?$|^dB\w*$|^(?i:samples?|steps?|time units?|index|levels?|layers?)$": "1",
    r"(?i:gpm|m of water equivalent)": "m",
    r"(?i:^m/s$|^m/sec$)|^ms-1$": "m s-1",
    r"(?i:^w/m\^?2$)|^Wm-2$": "W m-2",
    r"mb": "mbar",
    r"(?i:hpa)": "hPa",
    r"pa|PA|Pascals?": "Pa",
    r"Met(er|re)s?|MET(ER|RE)S?": "m",
    r"Sv": "sverdrup",
    r"deg": "degree",
    r"^(ka|kyrs?)( BP)?$": "kyr",
    r"^(Ma|Myrs?)( BP)?$": "Myr",
    r"^(years?|yrs?|a) BP$|^a$": "year",
}
LETTER = "[A-Za-z_µ\N{GREEK SMALL LETTER MU}]"  # with the prefixes: µSv is a dose


def respelled(text: str) -> str:
    """As UDUNITS reads it."""
    text = re.sub(r"\s*(\*\*|\^)\s*", r"\1", text.strip())
    text = re.sub(r"\^?\{(-?\d+)\}", r"^\1", text)  # TeX exponents
    for written, standard in SPELLINGS.items():
        text = re.sub(rf"(?<!{LETTER})(?:{written})(?!{LETTER})", standard, text)
    return text or "1"


@functools.cache
def _registry() -> Any:
    import pint  # slow, and only needed where two spellings differ

    return pint.UnitRegistry()


def _quantity(unit: str) -> Any:
    text = re.sub(r"(?<=\w)\.(?=[^\W\d])", " ", unit)  # kg.m-2
    text = re.sub(r"(\b[^\W\d]+|\))(-?\d+)", r"\1^\2", text)
    for word in re.findall(r"\b[^\W\d]+", text):
        if not _registry().parse_unit_name(word):  # "molec" is at least itself
            _registry().define(f"{word} = [{word}]")
    return _registry().Quantity(text)


def factor(unit: str, target: str) -> float | None:
    """What turns a difference in ``unit`` into one in ``target``; None if nothing does."""
    unit, target = respelled(unit), respelled(target)
    if unit == target or " since " in unit + target:
        return 1.0 if unit == target else None
    try:
        return float((_quantity(unit) / _quantity(target)).m_as(""))
    except Exception:  # pint's parser has many kinds of error
        return None


def _has_offset(unit: str) -> bool:
    return bool(re.fullmatch(f"{CELSIUS}|{FAHRENHEIT}", unit.strip()))


def same_unit(first: str, second: str) -> bool:
    """Whether two units differ in spelling at most. Kelvin and Celsius are not the same."""
    return _has_offset(first) == _has_offset(second) and math.isclose(factor(first, second) or 0, 1)


def measured_like(coordinate: xr.DataArray, like: xr.DataArray) -> Any:
    """A coordinate's values in another's unit, and with its sense of up. No unit may be any."""
    unit, target = (str(c.attrs.get("units", "")) for c in (coordinate, like))
    if coordinate.dtype.kind not in "iuf" or like.dtype.kind not in "iuf":
        return coordinate.values
    unit, target = unit or target, target or unit
    shifted = (_has_offset(unit) or _has_offset(target)) and not same_unit(unit, target)
    if (scale := factor(unit, target)) is None or shifted:
        raise ValueError(
            f"The units of {like.name!r} differ: {target!r} and {unit!r}, which do not convert. "
            "Put both records on one kind of coordinate, or correct its units attribute."
        )
    senses = {str(c.attrs.get("positive")).lower() for c in (coordinate, like)}
    # Files mislabel the sense, so the values must bear it out.
    if senses == {"up", "down"} and float(coordinate.mean()) * float(like.mean()) < 0:
        scale = -scale
    return coordinate.values if scale == 1 else coordinate.values * scale
