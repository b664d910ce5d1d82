"""Per-cell sums that add up over blocks, and the least-squares fit that they determine.

Each series is regressed on a level per season and a polynomial, on the steps that it has.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .source import strips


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


def accumulate(
    values: np.ndarray, seasons: np.ndarray, polynomials: np.ndarray
) -> tuple[Moments, np.ndarray, tuple[float, float]]:
    """Sum a block ``(steps, members, cells)``.

    Also returns which steps of each member hold any value, and the extreme values.
    """
    steps, members, cells = values.shape
    flat, degree = values.reshape(steps, -1), polynomials.shape[1]
    present, which = np.unique(seasons, return_inverse=True)
    terms = np.column_stack([np.ones(steps), polynomials])
    by_season = sparse.csr_array((np.ones(steps), (which, np.arange(steps))))
    outer = (polynomials[:, :, None] * polynomials[:, None]).reshape(steps, -1)
    counts, products = (by_season @ terms)[..., None], outer.sum(0)[:, None]

    columns = flat.shape[1]
    shift, squares = np.empty((2, columns))
    sums, moments = np.empty((len(present), columns)), np.empty((degree, columns))
    seen, low, high = np.zeros((steps, members), bool), np.inf, -np.inf
    for strip in strips(columns, steps):
        raw = flat[:, strip]
        lowest, highest = float(raw.min()), float(raw.max())
        owner = np.arange(strip.start, strip.stop) // cells
        x = raw.astype(float, order="C")
        if lowest == lowest:
            shift[strip] = x[0]
            seen[:, owner[0] : owner[-1] + 1] = True
            missing = None
        else:
            tops, missing = np.fmax.reduce(x, 0), np.isnan(x)
            lowest, highest = float(np.fmin.reduce(raw, None)), float(np.fmax.reduce(tops))
            shift[strip] = np.nan_to_num(tops)
            starts = np.flatnonzero(np.diff(owner, prepend=-1))
            seen[:, owner[starts]] |= ~np.logical_and.reduceat(missing, starts, 1)
            if counts.shape[-1] != columns:
                counts, products = counts.repeat(columns, -1), products.repeat(columns, -1)
            known = 1.0 - missing
            for term in range(1 + degree):
                counts[:, term, strip] = (
                    by_season.multiply(terms[:, term]).tocsr() @ known
                    if term
                    else by_season @ known
                )
            products[:, strip] = outer.T @ known
        low, high = float(np.fmin(low, lowest)), float(np.fmax(high, highest))
        with np.errstate(invalid="ignore", over="ignore"):  # infinities are reported by the caller
            x -= shift[strip]
            if missing is not None:
                x[missing] = 0
            squares[strip] = np.einsum("tc,tc->c", x, x)
            sums[:, strip] = x.sum(0) if len(present) == 1 else by_season @ x
            moments[:, strip] = polynomials.T @ x
    products = products.reshape(degree, degree, products.shape[-1])
    return Moments(present, shift, squares, sums, moments, counts, products), seen, (low, high)


def combine(parts: list[Moments]) -> Moments:
    seasons = np.unique(np.concatenate([part.seasons for part in parts]))
    shift = parts[-1].shift
    for part in parts[-2::-1]:
        shift = np.where(part.counts[:, 0].any(0), part.shift, shift)
    squares, moments = np.zeros_like(shift), np.zeros_like(parts[0].moments)
    sums = np.zeros((len(seasons), len(shift)))
    width = max(part.counts.shape[-1] for part in parts)
    counts = np.zeros((len(seasons), 1 + len(moments), width))
    products = np.zeros((len(moments), len(moments), width))
    for part in parts:
        at = (
            slice(None) if len(part.seasons) == len(seasons) else seasons.searchsorted(part.seasons)
        )
        moved, totals = part.shift - shift, part.counts.sum(0)
        squares += part.squares + moved * (2 * part.sums.sum(0) + moved * totals[0])
        sums[at] += part.sums + moved * part.counts[:, 0]
        moments += part.moments + moved * totals[1:]
        counts[at] += part.counts
        products += part.products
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
