"""The units of the outputs, as people read them and as UDUNITS converts them.

A cycle is a pure count here. UDUNITS takes ``cycle`` for 2 pi radians, so the word never appears
in ``units``: one cycle per second is ``second-1``.
"""

from __future__ import annotations

import re
from collections import Counter

from ..compute.maps.references import Index
from ..inputs.time.calendars import calendar_of, plural
from ..inputs.time.timeline import Timeline
from ..model import Model, Variable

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
    r"Sv": "sverdrup",
    r"deg": "degree",
    r"^(ka|kyrs?)( BP)?$": "kyr",
    r"^(Ma|Myrs?)( BP)?$": "Myr",
    r"^(years?|yrs?|a) BP$|^a$": "year",
}
LETTER = "[A-Za-z_µ\N{GREEK SMALL LETTER MU}]"  # with the prefixes: µSv is a dose
FACTOR = re.compile(r"[ .*]*(/)? *([^\W\d]+|^1(?= */))(?:\^|\*\*)?(-?\d+)?")
# UDUNITS' year is the real one. Model calendars have their own.
MODEL_YEARS = {"360_day": "360 day", "noleap": "365 day", "all_leap": "366 day"}


class Unit(str):
    """A unit as people read it, which carries its UDUNITS form as ``udunits``."""

    udunits: str

    def __new__(cls, readable: str, udunits: str | None = None) -> Unit:
        unit = super().__new__(cls, readable)
        unit.udunits = _respelled(readable) if udunits is None else udunits
        return unit


def _respelled(text: str) -> str:
    if isinstance(text, Unit):
        return text.udunits
    text = re.sub(r"\s*(\*\*|\^)\s*", r"\1", text.strip())
    text = re.sub(r"\^?\{(-?\d+)\}", r"^\1", text)  # TeX exponents
    for written, standard in SPELLINGS.items():
        text = re.sub(rf"(?<!{LETTER})(?:{written})(?!{LETTER})", standard, text)
    return text or "1"


def same_unit(first: str, second: str) -> bool:
    """Whether two units differ in spelling at most. Kelvin and Celsius are not the same."""
    return _meaning(first) == _meaning(second)


def _meaning(unit: str) -> tuple[dict[str, int] | str, bool]:
    """The power of each factor, or the text if it has no such form; and whether 0 is offset."""
    has_offset = bool(re.fullmatch(f"{CELSIUS}|{FAHRENHEIT}", unit.strip()))
    text = re.sub(r"(?i)\bkelvins?\b", "K", re.sub(r"\bmet(er|re)s?\b", "m", _respelled(unit)))
    text = re.sub(
        r"/\s*\(([^()/]*)\)(?![\^*\d-])", lambda group: "/" + "/".join(group[1].split()), text
    )
    if FACTOR.sub("", text).strip() or " since " in text:
        return text, has_offset
    powers: Counter[str] = Counter()
    for divided, symbol, power in FACTOR.findall(text):
        powers[plural(symbol)] += int(power or 1) * (-1 if divided else 1)
    return {
        symbol: power for symbol, power in powers.items() if power and symbol != "1"
    }, has_offset


def _grouped(unit: str) -> str:
    """Safe to raise to a power: ``m2^2`` is no unit, but ``(m2)^2`` is."""
    return unit if unit.isalpha() else f"({unit})"


def _product(first: str, second: str) -> str:
    parts = [_grouped(unit) for unit in (first, second) if unit not in ("", "1")]
    return f"{parts[0]}^2" if len(parts) == 2 and first == second else " ".join(parts) or "1"


def _inverse(unit: str) -> str:
    return unit if unit == "1" else f"{_grouped(unit)}-1"


def period_unit(timeline: Timeline) -> Unit:
    year = MODEL_YEARS.get(calendar_of(timeline.stamps))
    in_model_calendar = {"years": year, "months": f"{year}/12"} if year else {}
    return Unit(timeline.unit, in_model_calendar.get(timeline.unit))


def frequency_unit(timeline: Timeline) -> Unit:
    unit = timeline.unit
    singular = unit[:-1] if unit.endswith("s") and len(unit) > 3 else unit
    return Unit(f"cycles per {singular}", _inverse(_singular(period_unit(timeline).udunits)))


def _singular(unit: str) -> str:
    return re.sub(r"(second|minute|hour|day|week|month|year)s$", r"\1", unit)


def field_unit(model: Model, variable: Variable | None = None) -> Unit:
    """A variable's unit, or that of the whole fit; empty if there is none."""
    if model.settings.standardize or (variable is None and not model.has_one_unit):
        return Unit("")
    return Unit(str((variable or model.variables[0]).grid.mask.attrs.get("units", "")))


def product_unit(first: str, second: str) -> Unit:
    return Unit(_product(first, second), _product(_respelled(first), _respelled(second)))


def lag_unit() -> Unit:
    return Unit("steps", "1")


def wavenumber_unit(length: str | None, dim: str) -> Unit:
    """``length`` is the unit of ``dim``: None along longitude, empty where it has none."""
    if length is None:
        return Unit("cycles per 360 degrees", "(360 degree)-1")
    return Unit(f"cycles per {length or f'unit of {dim}'}", _inverse(_respelled(length)))


def density_unit(first: str, second: str, timeline: Timeline) -> Unit:
    product, time = product_unit(first, second), _singular(period_unit(timeline).udunits)
    factors = [unit for unit in (product.udunits, _product(time, "1")) if unit != "1"]
    return Unit(f"{product} / ({frequency_unit(timeline)})", " ".join(factors) or "1")


def described(long_name: str, unit: str) -> dict[str, str]:
    """The attributes of an output or of one of its coordinates."""
    return {"long_name": long_name, "units": _respelled(unit), "readable_units": str(unit) or "1"}


def units_of(model: Model, *sources: Variable | Index | None) -> list[str]:
    """The unit of each series. None stands for the whole fit."""
    return [s.units if isinstance(s, Index) else field_unit(model, s) for s in sources]


def spectrum_unit(model: Model, *sources: Variable | Index | None) -> Unit:
    """The unit of the density of two series."""
    first, second = units_of(model, *sources)
    return density_unit(first, second, model.record.timeline)
