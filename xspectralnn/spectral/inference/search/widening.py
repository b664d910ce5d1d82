"""The tallest ordinates of a narrow oscillator pass for lines. This tells the two apart."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...components import principal_axes
from ..periodogram import Periodogram
from ..whittle import Fit, Oscillator
from . import lines, oscillators
from .lines import NEIGHBOURHOOD, Line


def instead_of_lines(
    total: Fit, residual: np.ndarray, taken: list[Line], start: Oscillator, is_new: bool
) -> tuple[tuple[Oscillator, ...], list[Line]] | None:
    """The oscillators, and the lines that the last one replaces by Schwarz's criterion, if any.

    That one is ``start``: a new one, or else the last of ``total``. The lines are judged in their
    own pattern, and with no pooling around them.
    """
    reach = NEIGHBOURHOOD * total.sampling.spacing
    near = [line for line in taken if abs(line.theta - start.theta) < reach + 3 * start.damping]
    if not near or start.damping > reach:
        return None
    near.sort(key=lambda line: line.variance)
    sampling = replace(total.sampling, fine=(start.theta - 2 * reach, start.theta + 2 * reach))
    patterns = np.concatenate([line.coefficients for line in near])
    axis = principal_axes(patterns.reshape(-1, patterns.shape[2]), 1)
    smooth, own = replace(total.smooth, sampling=sampling), residual @ axis
    others = total.oscillators if is_new else total.oscillators[:-1]
    # Neither side may gain by mending the background elsewhere.
    around = np.where(abs(sampling.centres - start.theta) < 5 * reach, 1, 1e-4)
    price = 1.5 * np.log(sampling.measured.sum())  # of a frequency and two more parameters

    def fitted(back: list[Line], *one: Oscillator) -> Fit:
        values = own + (lines.values(sampling, back, residual) @ axis if back else 0)
        data = Periodogram.of(sampling, values, total.data.floor)
        data = data.without(sampling, [line.theta for line in taken if line not in back])
        fit = Fit.of(smooth, data, (*others, *one))
        fit = replace(fit, own=fit.own * around)
        return oscillators.tuned(fit) if one else fit

    def is_here(fit: Fit) -> bool:
        theta, damping = fit.oscillators[-1]
        return max(damping, 2 * abs(theta - start.theta)) < reach

    fit = fitted([], start)
    back: list[Line] = []
    balance = price - fit.gain(fitted([]).spectrum) if is_new else 0.0
    # Close lines were fitted together, so they are first put back together.
    core = [line for line in near if abs(line.theta - start.theta) < reach / 2]
    for some in [core, core[:-1], *([line] for line in near)]:
        if not (some := [line for line in some if line not in back]):
            continue
        trial = fitted(back + some, fit.oscillators[-1] if is_here(fit) else start)
        terms = np.log(trial.spectrum / fit.spectrum) + trial.power / trial.spectrum
        loss = trial.samples @ terms - fit.samples @ (fit.power / fit.spectrum) - price * len(some)
        # A narrower one is a skirt, and leaves the tallest a line.
        is_wide = trial.oscillators[-1].damping >= sampling.spacing / 2
        if is_here(trial) and (is_wide or near[-1] not in some) and loss < 0:
            fit, back, balance = trial, back + some, balance + loss
    return (fit.oscillators, back) if back and balance < 0 else None
