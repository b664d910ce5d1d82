"""Giving a saved estimate its data back, if they are the ones that it was fitted to."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from ..execution import copies
from ..execution.integrity import verified
from ..execution.runner import Runner
from ..execution.source import Source, strips
from ..messages import Advice, counted
from ..model import Model, Variable
from ..passes.field import Field
from ..passes.totals import Totals, fingerprints, totals
from ..patterns import NetworkPatterns
from .new_data import read_like

# Of a cell's standard deviation. The same data differ by less, whatever their chunks.
CELL_TOLERANCE = 2e-5
DRAWN_TOLERANCE = 0.02  # the same, where gaps are filled by an iteration
# Of the projection's size. Other steps differ by about 1; the saved coefficients are rounded.
STEP_TOLERANCE = 0.02


def _refusal(reason: str) -> ValueError:
    return ValueError(
        Advice(
            f"data is not what this estimate was fitted to: {reason}. Pass the same data, with the "
            "same selection;",
            "or fit again; or use transform for the scores of other data.",
            "or fit again.",
        )
    )


def _sources(model: Model, data: xr.Dataset | xr.DataArray) -> list[Source]:
    """The fitted variables, with steps, members and cells in the fitted order."""
    record, runner = (
        model.record.as_given,
        Runner.for_questions(model.settings.memory_limit, model.settings.device),
    )
    try:
        placed = read_like(model, data)
    except ValueError as error:  # its advice is for other data, and so does not apply
        raise _refusal(str(error).split(". ")[0].replace("data is", "it is").rstrip(".")) from error
    if record.ensemble_dim is not None and len(placed.leading) == 1:
        raise _refusal(f"it has no dimension {record.ensemble_dim!r}")
    fitted, slots = record.timeline.slots, placed.slots
    if not np.array_equal(np.sort(slots), np.sort(fitted)):
        raise _refusal(f"the times of its {len(slots)} steps are not the {len(fitted)} fitted ones")
    sources = placed.sources(runner)
    if np.array_equal(slots, fitted):
        return sources
    order = slots.argsort()[fitted.argsort().argsort()]
    return [replace(source, array=source.array[order]) for source in sources]


def _test_pattern(variable: Variable, mix: np.ndarray) -> np.ndarray:
    """A mixture of the patterns, times the weights."""
    weights, patterns = variable.grid.weights, variable.patterns
    width = (patterns.read_bytes or 2**25) // (8 * len(mix)) + 1
    parts = strips(len(weights), len(mix), width)
    return weights * np.concatenate([mix @ patterns.take(cells) for cells in parts])


def _check_cells(model: Model, variable: Variable, found: Totals) -> None:
    baseline, steps = variable.baseline, model.record.steps
    spread = np.sqrt(baseline.variance)
    rounding = np.spacing(abs(baseline.mean).max(0)) / (baseline.spread * baseline.scale)
    mean = found.sums / steps
    deviation = np.sqrt(found.squares * baseline.coverage / steps) - spread
    drawn = variable.gaps is not None and variable.gaps.coverage < 1
    tolerance = np.where(drawn, DRAWN_TOLERANCE, CELL_TOLERANCE)
    agree = np.maximum(abs(mean), abs(deviation)) <= tolerance * spread + 2 * rounding
    if not agree.all():
        raise _refusal(
            f"{variable.grid.name!r} differs at {(~agree).sum()} of {counted(agree.size, 'cell')}"
        )


def reconnect(model: Model, data: xr.Dataset | xr.DataArray) -> list[Field]:
    """In one read, each cell's mean and variance and each step's projection must agree."""
    sources = _sources(model, data)
    if copy := copies.can_copy(sources):
        sources = [copies.copied(source) for source in sources]
    mix = np.random.default_rng(0).standard_normal(len(model.gram))
    patterns = model.variables[0].patterns
    if isinstance(patterns, NetworkPatterns):
        mix[patterns.networks.count :] = 0  # the series of any detail are measured on a sample
    fields, mixed = [], np.zeros_like(model.record.collect(model.present), float)
    for source, variable in zip(sources, model.variables, strict=True):
        field = replace(variable.field(source, model.record), baseline=variable.baseline)
        found = totals(field, _test_pattern(variable, mix))
        _check_cells(model, variable, found)
        mixed += found.mixed
        if not copy:  # completed values differ by more than rounding, so the others are signed
            source = verified(source, fingerprints(source) if field.gaps else found.fingerprints)
        fields.append(variable.field(source, model.record))
    expected = model.record.collect(model.observed @ (model.gram @ mix))
    if (wrong := abs(mixed - expected) > STEP_TOLERANCE * expected.std()).any():
        raise _refusal(f"it differs at {wrong.any(1).sum()} of {len(wrong)} steps")
    return fields
