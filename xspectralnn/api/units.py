"""The units of the outputs, as people read them and as UDUNITS converts them.

A cycle is a pure count here. UDUNITS takes ``cycle`` for 2 pi radians, so the word never appears
in ``units``: one cycle per second is ``second-1``.
"""

from __future__ import annotations

import re

from ..compute.maps.references import Index
from ..inputs.time.calendars import YEAR_DAYS, calendar_of
from ..inputs.time.timeline import Timeline
from ..inputs.values.units import respelled
from ..inputs.values.units import same_unit as same_unit
from ..model import Model, Variable


class Unit(str):
    """A unit as people read it, which carries its UDUNITS form as ``udunits``."""

    udunits: str

    def __new__(cls, readable: str, udunits: str | None = None) -> Unit:
        unit = super().__new__(cls, readable)
        unit.udunits = _respelled(readable) if udunits is None else udunits
        return unit


def _respelled(text: str) -> str:
    return text.udunits if isinstance(text, Unit) else respelled(text)


def _grouped(unit: str) -> str:
    """Safe to raise to a power: ``m2^2`` is no unit, but ``(m2)^2`` is."""
    return unit if unit.isalpha() else f"({unit})"


def _product(first: str, second: str) -> str:
    parts = [_grouped(unit) for unit in (first, second) if unit not in ("", "1")]
    return f"{parts[0]}^2" if len(parts) == 2 and first == second else " ".join(parts) or "1"


def _inverse(unit: str) -> str:
    return unit if unit == "1" else f"{_grouped(unit)}-1"


def period_unit(timeline: Timeline) -> Unit:
    days = YEAR_DAYS.get(calendar_of(timeline.stamps))  # UDUNITS' year is the real one
    in_model_calendar = {"years": f"{days} day", "months": f"{days} day/12"} if days else {}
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
