"""Fine structure of strong modes, which smooth networks miss.

What the networks leave of the sample has principal components of its own. Most are noise, or
arbitrary mixtures of many weak patterns. One that is found again in the other half of the record,
and stands above the rest there, is measured well at every cell, and joins the model. So does
one that moves with a strong smooth pattern, if different stretches of the record agree on it.
Where the residual is short waves and not noise, most of its components join.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...arrays import beside, fetch
from . import short_waves
from .heads import row_gram
from .lines import Lines
from .sample import Whitened, leading_eigenvectors

MOST = 24  # each costs as much storage as one step of the field; as many again are the background
FEWEST_STEPS = 16
# Of the leading pattern's variance. A cycle with 4% of that can lead at its own frequency, and this
# much of it costs its mode 1% of overlap.
NEGLIGIBLE = 1e-3
REPRODUCED = 0.25  # the least share of its variance that a component must carry in the other half
# The most credit for being stronger in the other half. Removing the mean spreads a faint copy of a
# single event over all steps, beside which the event itself is very strong.
LOUDER = 2.0
ACROSS_LINES = 0.5  # the least share of its variance that must come from cells on different lines
BEYOND_CHANCE = 3.0  # times the strongest disagreement
RELIABLE = 0.3  # the least share of a pattern that must be more than sampling error
STRETCHES = 8  # long enough to be nearly independent; a cycle of one season is in several
STRONG_PATTERNS, STRONG_GAIN = 8, 0.9
LONG_RECORD = 4  # rows for each cell, from which the cells' side is the quicker to decompose
WAVE_VARIANCE = 0.92  # the share of a residual of waves that is kept; more adds only noise
MOST_WAVES, WAVE_VALUES = 256, 2**21  # bound their number, and the size of patterns or series
WEAKEST = 1e-6  # a variance over the sample's, below which float32 loses the component
LINE_ROWS = 256  # are enough to tell noise along lines from a pattern


@dataclass(frozen=True, eq=False)
class Candidates:
    """Components that are worth measuring on the whole grid."""

    courses: np.ndarray  # (rows of the sample, count): the weight of each row in the pattern
    fields: np.ndarray  # (count, cells of the sample)
    reliability: np.ndarray  # (count,): the share of each pattern that is not sampling error
    restored: float  # the share of the networks' shrinkage that took waves for noise


class _Residual:
    """The whitened sample less its projection on the networks, as an operator on rows."""

    def __init__(self, white: Whitened, basis: Tensor, scores: Tensor) -> None:
        self.white, self.basis, self.scores = white, basis, scores.double()
        self.some = slice(None, None, len(scores) // LINE_ROWS + 1)

    def times_gram(self, courses: Tensor) -> Tensor:
        scores = self.scores.to(courses.dtype)
        return self.white.times_gram(courses) - scores @ (scores.T @ courses)

    def components(self, count: int, span: slice = slice(None)) -> tuple[Tensor, Tensor]:
        """Variances and courses of the leading components of the rows in ``span``."""
        rows = self.basis.new_zeros(len(self.scores), 1)
        if len(rows) > LONG_RECORD * len(self.basis) and len(self.basis) >= count:
            return self._components_by_cells(count, span)
        rows[span] = 1
        values, courses = leading_eigenvectors(
            lambda v: rows * self.times_gram(rows * v), len(rows), count, self.basis
        )
        return values.clamp(min=1e-30), courses

    def _components_by_cells(self, count: int, span: slice) -> tuple[Tensor, Tensor]:
        own, courses = self.rows(span), self.scores.new_zeros(len(self.scores), count)
        values, fields = torch.linalg.eigh(row_gram(own.T).double())
        values = values.flip(0)[:count].clamp(min=1e-30)
        courses[span] = own @ fields.flip(1)[:, :count].float()
        return values, torch.nn.functional.normalize(courses, dim=0)

    def fields(self, courses: Tensor) -> Tensor:
        return self.white.fields(courses) - self.basis @ (self.scores.T @ courses).float()

    def rows(self, some: slice | Tensor) -> Tensor:
        return torch.addmm(self.white.data[some], -self.scores[some].float(), self.basis.T)

    def without(self, courses: Tensor) -> _Residual:
        """What is left once the fields of these courses have joined the patterns."""
        if not courses.shape[1]:
            return self
        added = torch.linalg.qr(self.fields(courses)).Q
        scores = torch.cat([self.scores, self.white.times(added)], 1)
        return _Residual(self.white, torch.cat([self.basis, added], 1), scores)

    def gram(self, some: Tensor) -> Tensor:
        if not self.white.wide:
            return row_gram(self.rows(some))
        scores = self.scores[some].float()
        return self.white.gram[some[:, None], some].addmm_(scores, scores.T, alpha=-1)


def _reproduced(residual: _Residual, courses: Tensor) -> Tensor:
    """For each course: its pattern's variance in one half, over that in the half it came from.

    The geometric mean of the two directions allows for a change in amplitude, and near 0 for a
    single event. The variance that any pattern of the background would have does not count.
    """
    size, count = courses.shape
    product, spans = torch.ones_like(courses[0]), (slice(size // 2), slice(size // 2, None))
    for own, other in (spans, spans[::-1]):
        inside, halves = residual.components(count, own)
        outside = residual.times_gram(halves)[other].square().sum(0) / inside
        outside = (outside - outside[count // 2 :].median()).clamp(min=0)
        likeness = (halves.T @ courses) ** 2
        ratio = (outside @ likeness) / (inside @ likeness).clamp(min=1e-30)
        product *= ratio.clamp(max=LOUDER)
    return product.sqrt().clamp(max=1)


def _across_lines(values: Tensor, fields: Tensor, lines: np.ndarray) -> Tensor:
    """The share of each field's variance that is not due to pairs of cells on one grid line."""
    if not fields.shape[1]:
        return fields[0]
    values, same_line = values.T.contiguous(), torch.zeros_like(fields[0])
    for own in (Lines(axis[:, None]) for axis in lines.T):
        alone = beside(fields, own.alone)
        same_line += values[alone].square().sum(1) @ fields[alone] ** 2
        for series, local in own.batches(values, fields):
            same_line += (series.mT @ local).square_().sum((0, 1))
    return 1 - same_line / (values.T @ fields).square_().sum(0).clamp(min=1e-30)


def _where(kept: Tensor, *arrays: Tensor) -> tuple[Any, ...]:
    """The kept columns of each, in one wait for the device."""
    columns = kept.nonzero()[:, 0]
    return tuple(array[..., columns] for array in arrays)


def _standing_alone(
    residual: _Residual, variances: Tensor, courses: Tensor, least: Tensor, lines: np.ndarray
) -> tuple[Tensor, Tensor]:
    """The residual's own components that recur, and their reliability."""
    reproduced = _reproduced(residual, courses)
    kept = (variances > least) & (reproduced >= REPRODUCED)
    kept[len(kept) // 2 :] = False
    courses, half = _where(kept, courses, reproduced.sqrt())  # the reliability of half the record
    if not len(half):
        return courses, half
    across = _across_lines(residual.rows(residual.some), residual.fields(courses), lines)
    return _where(across >= ACROSS_LINES, courses, 2 * half / (1 + half))


def _of_strong_patterns(
    residual: _Residual, strong: Tensor, taken: Tensor, least: Tensor
) -> tuple[Tensor, Tensor]:
    """What is left that moves with the scores ``strong``, apart from the courses ``taken``.

    With the courses known, alternate stretches of the record measure each pattern twice, with
    independent errors. That needs far less signal than finding it in one half does.
    """
    basis = torch.linalg.qr(torch.cat([taken, strong], 1)).Q[:, taken.shape[1] :]
    stretch = torch.arange(len(basis), device=basis.device) * STRETCHES // len(basis)
    odd = basis * (stretch % 2)[:, None]
    shared = (basis - odd).T @ residual.times_gram(odd)
    signal, mixing = torch.linalg.eigh(2 * (shared + shared.T))
    signal, courses = signal.flip(0), basis @ mixing.flip(1)
    reliability = signal / (courses * residual.times_gram(courses)).sum(0).clamp(min=1e-30)
    # Where many weak patterns agree by chance, as many combinations disagree, and as strongly.
    kept = (signal > least) & (reliability >= RELIABLE) & (signal > -BEYOND_CHANCE * signal[-1:])
    return _where(kept, courses, reliability.clamp(max=1))


def _of_strong_modes(
    residual: _Residual, gains: np.ndarray, lines: np.ndarray
) -> tuple[Tensor, Tensor]:
    """The courses of the components that are measured well at every cell, and their reliability."""
    white, size = residual.white, len(residual.scores)
    least = NEGLIGIBLE * residual.scores.square().sum(0).max()
    variances, courses = residual.components(min(2 * MOST, size // 2 - 1))
    if variances[0] <= least:
        return courses[:, :0], variances[:0]
    alone = _standing_alone(residual, variances, courses, least, lines)
    strong = residual.scores[
        :, beside(least, np.flatnonzero(gains > STRONG_GAIN)[:STRONG_PATTERNS])
    ]
    coupled = _of_strong_patterns(residual, strong, alone[0], least)
    courses, reliability = (torch.cat(both, -1) for both in zip(alone, coupled, strict=True))
    # A noisy cell or scan line recurs too, but a mode spreads over many lines.
    whole = white.fields(courses)
    kept = _across_lines(white.data[residual.some], whole, lines) >= ACROSS_LINES
    return _where(kept, courses, reliability)


def _amplitude_of_waves(residual: _Residual, gains: np.ndarray) -> float:
    white = residual.white
    if (steps := short_waves.blocks_of(len(white.values))) is None:
        return 0.0
    # Prewhitening takes the first step of each run; such steps count as zeros.
    places = white.steps.searchsorted(steps.ravel()).clip(max=len(white.steps) - 1)
    rows, present = beside(white.rows, places), (white.steps[places] == steps.ravel())[:, None]
    gram = fetch(residual.gram(rows)) * present * present.T
    scores = fetch(residual.scores[rows]) * present * gains
    return short_waves.residual_amplitude(
        gram.reshape(2 * steps.shape), scores.reshape(*steps.shape, -1)
    )


def _of_waves(residual: _Residual, most: int) -> Tensor:
    """The courses of the leading components that hold most of the residual."""
    variances, courses = residual.components(min(most, *residual.white.data.shape))
    wanted, each = WAVE_VARIANCE * float(1 - residual.scores.square().sum()), fetch(variances)
    return courses[:, : ((each.cumsum() - each < wanted) & (each > WEAKEST)).sum()]


def find_candidates(
    white: Whitened,
    scores: Tensor,
    patterns: Tensor,
    gains: np.ndarray,
    weights: Tensor,
    lines: np.ndarray,
    longest: int,
) -> Candidates | None:
    """``patterns`` are the networks on the sample, orthonormal, and ``gains`` their shrinkage.

    ``longest`` is the whole record's count of steps or of cells, whichever is larger.
    """
    if len(white.data) < FEWEST_STEPS:
        return None
    root = weights.sqrt()[:, None]
    residual = _Residual(white, patterns * root, scores)
    courses, reliability = _of_strong_modes(residual, gains, lines)
    rest, amplitude = residual.without(courses), 0.0
    if (room := min(MOST_WAVES, WAVE_VALUES // longest)) > MOST:
        amplitude = _amplitude_of_waves(rest, np.append(gains, fetch(reliability)))
    if amplitude:
        waves = _of_waves(rest, room)
        courses = torch.cat([courses, waves], 1)
        reliability = torch.cat([reliability, torch.full_like(waves[0], amplitude)])
    if not len(reliability):
        return None
    fields = torch.where(root > 0, residual.fields(courses) / root, 0)
    return Candidates(
        fetch(white.on_sample(courses)), fetch(fields.T), fetch(reliability), amplitude
    )
