"""Per-cell sums that add up over blocks, and the least-squares fit that they determine.

Each series is regressed on a level per season and a polynomial, on the steps that it has.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...execution.source import strips
from ...inputs.values.plain import as_floats


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums over time for each column. A last axis of length 1 stands for all columns.

    Values are taken relative to ``shift``, one of the column's own, so that a large offset costs
    no precision.
    """

    seasons: np.ndarray  # (seasons,): those that occur here
    shift: np.ndarray  # (columns,)
    squares: np.ndarray  # (columns,)
    sums: np.ndarray  # (seasons, columns)
    moments: np.ndarray  # (degree, columns): values times each polynomial
    counts: np.ndarray  # (seasons, 1 + degree, columns): steps, then each polynomial's sum
    products: np.ndarray  # (degree, degree, columns): polynomials times polynomials


class _Design:
    """The regressors of one block, as the sums over its steps that they stand for."""

    def __init__(self, seasons: np.ndarray, polynomials: np.ndarray) -> None:
        steps = len(seasons)
        self.present, which = np.unique(seasons, return_inverse=True)
        self.by_season: Any = np.ones((1, steps))
        if len(self.present) > 1:
            self.by_season = sparse.csr_array((np.ones(steps), (which, np.arange(steps))))
        self.terms = np.column_stack([np.ones(steps), polynomials])
        self.outer = (polynomials[:, :, None] * polynomials[:, None]).reshape(steps, -1)
        # Those of a column that has every step.
        self.counts = (self.by_season @ self.terms)[..., None]
        self.products = self.outer.sum(0)[:, None]

    def count(self, missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``counts`` and ``products`` of columns that lack these steps."""
        if (missing == missing[0]).all():  # land or sea, the usual case
            return self.counts * ~missing[0], self.products * ~missing[0]
        known = 1.0 - missing
        counts = [self.by_season @ (term[:, None] * known) for term in self.terms.T]
        return np.stack(counts, 1), self.outer.T @ known


def accumulate(
    values: np.ndarray, seasons: np.ndarray, polynomials: np.ndarray
) -> tuple[Moments, np.ndarray, tuple[float, float]]:
    """Sum a block ``(steps, members, cells)``, in float64.

    Also returns which steps of each member hold any value, and the extreme values.
    """
    steps, members, cells = values.shape
    flat, degree = values.reshape(steps, -1), polynomials.shape[1]
    design, columns = _Design(seasons, polynomials), flat.shape[1]
    counts, products = design.counts, design.products
    shift, squares = np.empty((2, columns))
    sums, moments = np.empty((len(design.present), columns)), np.empty((degree, columns))
    seen, low, high = np.zeros((steps, members), bool), np.inf, -np.inf
    parts = strips(columns, steps)
    room = np.empty(steps * parts[0].stop)  # reused, so that it stays in the processor's cache
    for strip in parts:
        raw = flat[:, strip]
        lowest, x = float(raw.min()), room[: raw.size].reshape(raw.shape)
        if lowest == lowest:
            highest, missing, shift[strip] = float(raw.max()), None, raw[0]
            seen[:, strip.start // cells : (strip.stop - 1) // cells + 1] = True
        else:
            raw = as_floats(raw, x)
            tops, missing = np.fmax.reduce(raw, 0), np.isnan(raw)
            lowest, highest = float(np.fmin.reduce(raw, None)), float(np.fmax.reduce(tops))
            shift[strip] = np.where(np.isnan(tops), 0, tops)
            owner = np.arange(strip.start, strip.stop) // cells
            starts = np.flatnonzero(np.diff(owner, prepend=-1))
            seen[:, owner[starts]] |= ~np.logical_and.reduceat(missing, starts, 1)
            if counts.shape[-1] != columns:
                counts, products = counts.repeat(columns, -1), products.repeat(columns, -1)
            counts[..., strip], products[:, strip] = design.count(missing)
        low, high = float(np.fmin(low, lowest)), float(np.fmax(high, highest))
        with np.errstate(invalid="ignore", over="ignore"):  # infinities are reported by the caller
            x[...] = raw  # a ufunc would convert it in small pieces
            x -= shift[strip]
            if missing is not None:
                np.copyto(x, 0, where=missing)
            np.einsum("tc,tc->c", x, x, out=squares[strip])
            sums[:, strip] = design.by_season @ x
            if degree:
                moments[:, strip] = polynomials.T @ x
    products = products.reshape(degree, degree, products.shape[-1])
    total = Moments(design.present, shift, squares, sums, moments, counts, products)
    return total, seen, (low, high)


def _common_shift(parts: list[Moments]) -> np.ndarray:
    """For each column, the shift of the first part that has a value in it."""
    shift = parts[-1].shift
    for part in parts[-2::-1]:
        has_value = part.counts[:, 0].any(0)
        shift = part.shift if has_value.all() else np.where(has_value, part.shift, shift)
    return shift


def combine(parts: list[Moments]) -> Moments:
    seasons = np.unique(np.concatenate([part.seasons for part in parts]))
    shift, degree = _common_shift(parts), len(parts[0].moments)
    squares, moments = np.zeros(len(shift)), np.zeros((degree, len(shift)))
    sums = np.zeros((len(seasons), len(shift)))
    width = max(part.counts.shape[-1] for part in parts)
    counts = np.zeros((len(seasons), 1 + degree, width))
    products = np.zeros((degree, degree, width))
    for part in parts:
        at = (
            slice(None) if len(part.seasons) == len(seasons) else seasons.searchsorted(part.seasons)
        )
        squares += part.squares
        sums[at] += part.sums
        moments += part.moments
        counts[at] += part.counts
        products += part.products
        if part.shift is shift:
            continue
        for strip in strips(len(shift), 4 * len(part.seasons)):  # about four arrays are at work
            own = part.counts[..., strip] if part.counts.shape[-1] > 1 else part.counts
            moved, totals = part.shift[strip] - shift[strip], own.sum(0)
            squares[strip] += moved * (2 * part.sums[:, strip].sum(0) + moved * totals[0])
            sums[at, strip] += moved * own[:, 0]
            moments[:, strip] += moved * totals[1:]
    return Moments(seasons, shift, squares, sums, moments, counts, products)


def solve(total: Moments) -> dict[str, np.ndarray]:
    """Each column's count, mean, seasonal cycle, trend and residual sum of squares."""
    counts, season_sums = total.counts[:, 0], total.counts[:, 1:]
    inverse = np.divide(1, counts, out=np.zeros_like(counts), where=counts > 0)
    levels = total.sums * inverse
    residual = total.squares - (levels * total.sums).sum(0)
    trend = total.moments
    if len(trend):
        gram = total.products - np.einsum("sic,sjc,sc->ijc", season_sums, season_sums, inverse)
        moment = total.moments - (season_sums * levels[:, None]).sum(0)
        gram = np.moveaxis(gram, -1, 0) + 1e-12 * counts.sum(0).clip(1)[:, None, None] * np.eye(
            len(trend)
        )
        trend = (np.linalg.inv(gram) @ moment.T[..., None])[..., 0].T
        residual -= (trend * moment).sum(0)
        levels = levels - (season_sums * trend).sum(1) * inverse
    count = counts.sum(0)
    mean = (levels * counts).sum(0) / count.clip(1)
    return {
        "count": np.broadcast_to(count, mean.shape),
        "mean": total.shift + mean,
        "cycle": np.where(counts > 0, levels - mean, 0) if len(counts) > 1 else levels[:0],
        "trend": trend,
        # What is left of a pure trend or cycle is rounding error.
        "residual": np.where(residual > 1e-11 * total.squares, residual, 0),
    }
