"""The units of the outputs."""

from __future__ import annotations

from ..metadata.timeline import Timeline
from ..model import Model, Variable


def frequency_unit(timeline: Timeline) -> str:
    unit = timeline.unit
    return f"cycles per {unit[:-1] if unit.endswith('s') and len(unit) > 3 else unit}"


def field_unit(model: Model, variable: Variable | None = None) -> str:
    """A variable's unit, or that of the whole fit; empty if there is none."""
    if model.settings.standardize or (variable is None and len(model.variables) > 1):
        return ""
    return str((variable or model.variables[0]).grid.mask.attrs.get("units", ""))


def product_unit(first: str, second: str) -> str:
    parts = [u if u.isalnum() else f"({u})" for u in (first, second) if u not in ("", "1")]
    return f"{parts[0]}^2" if len(parts) == 2 and first == second else " ".join(parts) or "1"


def period_unit(timeline: Timeline) -> str:
    return timeline.unit


def lag_unit() -> str:
    return "steps"


def wavenumber_unit(length: str | None, dim: str) -> str:
    """``length`` is the unit of ``dim``: None along longitude, empty where it has none."""
    return f"cycles per {'360 degrees' if length is None else length or f'unit of {dim}'}"


def density_unit(first: str, second: str, timeline: Timeline) -> str:
    return f"{product_unit(first, second)} / ({frequency_unit(timeline)})"


def described(long_name: str, unit: str) -> dict[str, str]:
    """The attributes of an output or of one of its coordinates."""
    return {"long_name": long_name, "units": unit or "1"}
