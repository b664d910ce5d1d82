"""What two fits must share to be compared."""

from __future__ import annotations

import math
from collections.abc import Sequence

import xarray as xr

from ...compute.common_step import CommonStep
from ...inputs.values import units
from ...messages import warn
from ...model import Model, Variable
from .periods import period_text


def common_step(models: Sequence[Model]) -> CommonStep:
    common = CommonStep.of(models)
    if max(common.ratios) > 1:
        steps = [period_text(m.record.timeline.step, m.record.timeline) for m in models]
        how, other = "sampled at the longer step", "means"
        if common.averages:
            how, other = "averaged over the longer step", "instants"
        warn(
            f"The records' time steps differ: {steps[0]} and {steps[1]}. The finer is {how}. If "
            f"the coarser holds {other}, resample the finer in the same way and fit it again."
        )
    if common.season is not None:
        months = ", ".join(map(str, common.season))
        warn(f"One record holds only the months {months}, so only those are compared.")
    return common


def paired_variables(models: Sequence[Model], name: str | None) -> list[Sequence[Variable]]:
    """Jointly fitted variables are paired by name. A single one may have any."""
    names = [[variable.grid.name for variable in model.variables] for model in models]
    if name is not None and not any(name in own for own in names):
        raise ValueError(f"Pass variable= one of the fitted {names[0]}, not {name!r}.")
    if name is None and max(map(len, names)) > 1 and set(names[0]) != set(names[1]):
        raise ValueError(
            f"One estimate has the variables {names[0]} and the other {names[1]}. Pass variable= "
            "to compare one of them, or give them the same names."
        )
    pairs: list[Sequence[Variable]] = [
        [model.variable(one if len(model.variables) > 1 else None) for model in models]
        for one in (names[0] if name is None else [name])
    ]
    for pair in pairs:
        ours, theirs = (variable.grid.mask for variable in pair)
        if not all(model.settings.standardize for model in models):
            _check_units(ours, theirs)
    return pairs


def _check_units(first: xr.DataArray, second: xr.DataArray) -> None:
    """Anomalies in kelvin and in degrees Celsius are the same. A missing unit may be any."""
    ours, theirs = (str(array.attrs.get("units", "")) for array in (first, second))
    if ours and theirs and not math.isclose(units.factor(ours, theirs) or 0, 1):
        raise ValueError(
            f"The units of {first.name!r} differ: {ours!r} and {theirs!r}. Convert one record and "
            "its units attribute, and fit it again; or fit both with standardize=True."
        )


def warn_of_preprocessing(models: Sequence[Model]) -> None:
    joint = all(len(model.variables) > 1 for model in models)
    unlike = []
    for name in ("anomalies", "detrend", "standardize", *["equalize"] * joint):
        ours, theirs = (getattr(model.settings, name) for model in models)
        if (ours or None) != (theirs or None):  # detrend=0 removes the mean, as None does
            unlike.append(f"{name}={ours!r} against {name}={theirs!r}")
    if unlike:
        warn(
            f"The two fits' preprocessing differs: {', '.join(unlike)}. That alone can make them "
            "differ; fit both in the same way."
        )
