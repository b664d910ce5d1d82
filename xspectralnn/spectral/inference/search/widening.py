"""A narrow resonance first passes for a few close lines. This tells the two apart."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....messages import tick
from ..background import RED, STEEP, Bands
from ..periodogram import Periodogram
from .line_search import FoundLine
from .residual import Residual
from .resonance_search import FoundResonance
from .resonances import RESOLVED, Fit, Resonance
from .sinusoids import Line

# In Fourier frequencies.
CLUSTER = 12  # lines this close to each other are judged together
SURROUNDINGS = 40  # on either side of a cluster
NARROW = 4  # the most damping, beyond a cluster's span, of a resonance that can pass for it
COHERENT = 0.02  # of the weakest one's variance: lines that leave less around them are no resonance
# In log likelihood: what a width must earn over a line, and what each further line must earn.
WIDTH_COST, LINE_COST = 4.0, 6.0


def widen_clusters(residual: Residual, tested: list[FoundLine]) -> list[FoundResonance]:
    """Put back the lines that one resonance explains as well, and return those resonances."""
    p_values = {line: one.p_value for line, one in zip(residual.lines.taken, tested, strict=True)}
    ordered = sorted(p_values, key=lambda line: line.theta)
    apart = np.diff([line.theta for line in ordered]) > CLUSTER * residual.bins.spacing
    found, replaced = [], []
    for numbers in np.split(np.arange(len(ordered)), np.flatnonzero(apart) + 1):
        cluster = [ordered[number] for number in numbers]
        if cluster and (resonance := _as_resonance(residual, cluster)) is not None:
            p_value = min(p_values[line] for line in cluster)
            found.append(FoundResonance(resonance, p_value, rises=True, height=np.inf, contrast=1))
            replaced += cluster
        tick()
    if found:
        residual.fine = [one.resonance.theta for one in found]
        residual.put_back(replaced)
    return found


def _as_resonance(residual: Residual, cluster: list[Line]) -> Resonance | None:
    """The resonance in place of some lines, judged in their own pattern; None if it loses."""
    bins, lines = residual.bins, residual.lines
    patterns = np.concatenate([pattern for line in cluster for pattern in line.pattern])
    axis = np.linalg.svd(patterns, full_matrices=False)[2][0]
    theta, variances = np.transpose([(line.theta, line.variance(axis)) for line in cluster])
    span, rest = np.ptp(theta), lines.residual @ axis[:, None].astype(np.float32)
    without = Periodogram.of(bins, rest, residual.floor)
    around = abs(bins.theta - theta.mean()) < span / 2 + NARROW * bins.spacing
    if without.power[around].sum() / len(around) < COHERENT * variances.min():
        return None

    whole = rest + sum(lines.series(line, axis) for line in cluster)
    with_lines = replace(without, power=Periodogram.of(bins, whole, residual.floor).power)
    others = [other for other in lines.theta if other not in theta]
    # Only the surroundings count, so that neither side gains by mending the background elsewhere.
    near = abs(bins.theta - theta.mean()) < span / 2 + SURROUNDINGS * bins.spacing
    bands = Bands(bins, residual.shapes, bins.kept(others) * near, list(theta))
    centre = np.average(theta, weights=variances)
    spread = np.average(abs(theta - centre), weights=variances)
    start = Resonance(centre, max(spread / 2, bins.spacing))
    instead = Fit(bands, bands.pooled(with_lines), (RED, STEEP)).with_resonance(start)
    damping = instead.resonances[0].damping
    too_narrow = len(cluster) == 1 and damping < RESOLVED * bins.spacing
    if too_narrow or damping > span + NARROW * bins.spacing:  # a broad one may lie under a line
        return None

    at = bins.nearest(list(theta))
    precision = 1 / (without.scatter[at] ** 2 * without.burstiness)

    def misfit(beside: Fit) -> float:
        """Of the lines and a fit of what is ``beside`` them. Each line fills its own bin."""
        level = beside.at_bins()
        filled = precision @ (np.log1p(variances * bins.line_gain / level[at]) + 1)
        return bands.pooled(without).misfit(bands.mean(level)) + float(filled)

    left = replace(bands, kept=residual.kept * near)
    plain = Fit(left, left.pooled(without), (RED, STEEP))
    as_lines = min(misfit(plain) - WIDTH_COST, misfit(plain.with_resonance(start)) + LINE_COST)
    wins = instead.misfit < as_lines + LINE_COST * (len(cluster) - 1)
    return instead.resonances[0] if wins else None
