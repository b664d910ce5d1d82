"""What the views through time need of a fit: a variable's series, background and steps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..model import Model, Variable
from ..passes.field import Field
from ..spectral.inference.background import Background
from ..spectral.inference.peaks import LINE_REACH
from ..spectral.inference.periodogram import Sampling
from . import findings
from .comparing import BY_AREA_ALONE, cells_that_fit, sample_cells
from .view import View

ENOUGH_CELLS = 512  # for a mean over the field


def own_series(model: Model, field: Field) -> np.ndarray:
    """The counterpart of ``whole_field`` for one of several variables, from a sample of cells."""
    cells, weights = np.arange(field.size), field.grid.weights
    if field.size > (most := min(ENOUGH_CELLS, cells_that_fit([model], 1))):
        importance = weights * (field.baseline.variance + BY_AREA_ALONE)
        cells, stands_for = sample_cells(importance, most)
        weights = weights[cells] * stands_for
    return model.record.spread(field.read(cells)) * np.sqrt(weights)


def background_of(view: View, series: np.ndarray) -> Background:
    """That of the peaks, fitted again to a variable's own series, or to one with drawn steps.

    Gaps leave the weak end of a spectrum uncertain, and the draws need not share that fit's error.
    """
    noise, model = findings.background(view), view.model
    reach = LINE_REACH * noise.sampling.spacing  # sidebands are a line's coming and going
    if noise.lines:
        noise = replace(noise, bands=noise.bands + [(x - reach, x + reach) for x in noise.lines])
    if len(model.variables) == 1 and model.measured.all():
        return noise
    whole = Sampling(replace(noise.sampling.preprocessing, present=model.present))
    return replace(noise, smooth=replace(noise.smooth, sampling=whole)).of_other(series)


def well_measured(model: Model, variable: Variable) -> np.ndarray:
    """``(members, slots)``: the steps with at least half of the usual number of cells."""
    if variable.gaps is None:
        return model.measured
    shares = variable.gaps.by_step
    return shares >= np.median(shares[shares > 0]) / 2
