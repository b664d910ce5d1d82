"""Per-cell sums that add up over blocks, and the least-squares fit that they determine.

Each series is regressed on a level per season and on some curves, on the steps that it has.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import sparse

from ...arrays import Array, beside, empty, fetch, into, namespace, send_values, without_nan, zeros
from ...execution.source import as_slice, edges, strips
from ...nn.batches import ON_CPU, Batch

COMPLETE, EMPTY = 0, 1  # the kinds of column that share their counts; any other has its own
# A penalty on the harmonics' curvature, too slight to matter where there are data. It keeps the
# cycle tame through seasons in which a cell has none.
STIFFNESS = 1e-6


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums over time for each column.

    Values are taken relative to ``shift``, one of the column's own, so that a large offset costs
    no precision. The sums of values stay on the device that took them, until they are solved.
    """

    seasons: np.ndarray  # (seasons,): those that occur here
    shift: Array  # (columns,)
    squares: Array  # (columns,)
    sums: Array  # (seasons, columns)
    moments: Array  # (degree, columns): values times each polynomial
    kinds: np.ndarray  # (columns,): each one's place in the last two
    counts: np.ndarray  # (kinds, seasons, 1 + degree): steps, then each polynomial's sum
    products: np.ndarray  # (kinds, degree, degree): polynomials times polynomials
    harmonics: int  # the last curves are no polynomials, but a cosine and a sine for each of these

    def beside(self, like: Array) -> Moments:
        names = "shift", "squares", "sums", "moments"
        return replace(self, **{name: beside(like, getattr(self, name)) for name in names})

    def __reduce__(self) -> tuple[Any, ...]:
        here = self.beside(self.kinds)
        return Moments, tuple(getattr(here, own.name) for own in fields(self))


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

    def season_sums(self, x: Array) -> Array:
        if namespace(x) is np:
            return self.by_season @ x
        return beside(x, self.by_season.toarray() if len(self.present) > 1 else self.by_season) @ x

    def count(self, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``counts`` and ``products`` of columns that are 1 at the steps that they have."""
        counts = [(self.by_season * term) @ known for term in self.terms.T]
        degree = len(counts) - 1
        return np.stack(counts).T, (known.T @ self.outer).reshape(known.shape[1], degree, degree)


def _ends(x: Array) -> tuple[Array, Array]:
    """The least value, and each column's greatest, without NaN. Of nothing, they are infinite."""
    if namespace(x) is np:
        return np.fmin.reduce(x, None, initial=np.inf), np.fmax.reduce(x, 0, initial=-np.inf)
    return x.nan_to_num(np.inf, np.inf, -np.inf).min(), x.nan_to_num(-np.inf, np.inf, -np.inf).amax(
        0
    )


@np.errstate(invalid="ignore", over="ignore")  # infinities are reported by the caller
def accumulate(
    pieces: Sequence[np.ndarray],
    seasons: np.ndarray,
    polynomials: np.ndarray,
    harmonics: int = 0,
    batch: Batch = ON_CPU,
) -> tuple[Moments, np.ndarray, list[tuple[float, float]]]:
    """Sum blocks ``(steps, members, cells)`` that follow each other in time, in float64.

    Also returns how many values each step of each member holds, and each block's extreme values.
    """
    (members, cells), steps, degree = pieces[0].shape[1:], len(seasons), polynomials.shape[1]
    flat, spans = [p.reshape(len(p), -1) for p in pieces], edges([len(p) for p in pieces])
    design, columns = _Design(seasons, polynomials), members * cells
    kinds, counted = np.full(columns, COMPLETE), [design.count(np.tile([1.0, 0.0], (steps, 1)))]
    like = send_values(np.zeros(0), batch.device)
    xp, (shift, squares) = namespace(like), empty(like, (2, columns))
    sums, moments = empty(like, (len(design.present), columns)), empty(like, (degree, columns))
    seen, extremes = np.zeros((steps, members), int), []
    parts = strips(columns, steps, max(batch.values // steps, 64))
    room = empty(like, (steps * parts[0].stop,))  # reused, so that it stays in the cache
    for strip in parts:
        x = room[: steps * (strip.stop - strip.start)].reshape(steps, -1)
        sent = [send_values(piece[:, strip], batch.device) for piece in flat]
        found = fetch(xp.stack([end for own in sent for end in (own.min(), own.max())]))
        for span in spans:
            x[span] = sent.pop(0)  # a ufunc would convert it in small pieces
        if complete := (found == found).all():
            shift[strip] = x[0]
        else:
            x += 0  # which quiets signalling NaNs
            ends = [_ends(x[span]) for span in spans]
            found = fetch(xp.stack([end for low, tops in ends for end in (low, tops.max())]))
            missing = np.vstack([np.isnan(piece[:, strip]) for piece in flat])
            vacant, tops = missing.all(0), xp.amax(xp.stack([tops for _, tops in ends]), 0)
            shift[strip], kinds[strip][vacant] = xp.where(beside(x, vacant), 0, tops), EMPTY
            if (gappy := np.flatnonzero(missing.any(0) & ~vacant)).size:
                kinds[strip][gappy] = sum(len(c) for c, _ in counted) + np.arange(len(gappy))
                counted.append(design.count(known := 1.0 - missing[:, as_slice(gappy)]))
                owners, starts = np.unique((strip.start + gappy) // cells, return_index=True)
                seen[:, owners] += np.add.reduceat(known, starts, 1).astype(int)
        extremes.append(found.astype(float).reshape(-1, 2))
        x -= shift[strip]
        if not complete:
            without_nan(x)
        into(squares[strip], "einsum", "tc,tc->c", x, x)
        sums[:, strip] = design.season_sums(x)
        if degree:
            moments[:, strip] = beside(x, polynomials.T) @ x
    seen += (kinds == COMPLETE).reshape(members, cells).sum(1)
    counts, products = map(np.concatenate, zip(*counted, strict=True))
    total = Moments(
        design.present, shift, squares, sums, moments, kinds, counts, products, harmonics
    )
    lows, highs = np.transpose(extremes)
    return total, seen, list(zip(lows.min(1).tolist(), highs.max(1).tolist(), strict=True))


def _common_shift(parts: list[Moments]) -> Array:
    """For each column, the shift of the first part that has a value in it."""
    shift = parts[-1].shift
    for part in parts[-2::-1]:
        has_value = part.kinds != EMPTY
        known = has_value.all()
        shift = (
            part.shift
            if known
            else namespace(shift).where(beside(shift, has_value), part.shift, shift)
        )
    return shift


def combine(parts: list[Moments]) -> Moments:
    parts = [part.beside(parts[0].shift) for part in parts]
    seasons = np.unique(np.concatenate([part.seasons for part in parts]))
    shift, degree = _common_shift(parts), len(parts[0].moments)
    squares, moments = zeros(shift, shift.shape), zeros(shift, (degree, len(shift)))
    sums, kinds = zeros(shift, (len(seasons), len(shift))), parts[0].kinds.copy()
    gappy = np.flatnonzero((kinds > EMPTY) | np.any([p.kinds != kinds for p in parts], 0))
    kinds[gappy] = EMPTY + 1 + np.arange(len(gappy))
    counts = np.zeros((len(gappy) + 2, len(seasons), 1 + degree))
    products = np.zeros((len(counts), degree, degree))
    for part in parts:
        at = (
            slice(None) if len(part.seasons) == len(seasons) else seasons.searchsorted(part.seasons)
        )
        squares += part.squares
        sums[rows := beside(shift, at)] += part.sums
        moments += part.moments
        former = np.append([COMPLETE, EMPTY], part.kinds[gappy])
        for strip in strips(len(former), counts[0].size):
            counts[strip, at] += part.counts[former[strip]]
            products[strip] += part.products[former[strip]]
        if part.shift is shift:
            continue
        steps, totals = part.counts[..., 0].T, part.counts.sum(1).T
        in_cache = strips(len(shift), 4 * len(part.seasons))  # about four arrays are at work
        for strip in in_cache if namespace(shift) is np else [slice(None)]:
            moved, own = part.shift[strip] - shift[strip], _shared(part.kinds[strip])
            total = beside(shift, totals[:, own])
            squares[strip] += moved * (2 * part.sums[:, strip].sum(0) + moved * total[0])
            sums[rows, strip] += moved * beside(shift, steps[:, own])
            moments[:, strip] += moved * total[1:]
    return Moments(
        seasons, shift, squares, sums, moments, kinds, counts, products, parts[0].harmonics
    )


def _shared(kinds: np.ndarray) -> np.ndarray:
    """Just one to broadcast, where all are the same."""
    return kinds[:1] if (kinds == kinds[0]).all() else kinds


def solve(total: Moments) -> dict[str, np.ndarray]:
    """Each column's count, mean, seasonal cycle, trend and residual sum of squares."""
    found: dict[str, np.ndarray] = {}
    total = total.beside(total.kinds)
    for strip in strips(len(total.shift), total.counts[0].size + total.products[0].size):
        for name, values in _solve_strip(total, strip).items():
            if name not in found:
                found[name] = np.empty((*values.shape[1:], len(total.shift)))
            found[name][..., strip] = values.T
    return found


def _solve_strip(total: Moments, strip: slice) -> dict[str, np.ndarray]:
    """Here columns come first, and vectors have a last axis of length 1."""
    kinds, which = np.unique(total.kinds[strip], return_inverse=True)
    which, products = _shared(which), total.products[kinds]
    sums, moments = total.sums[:, strip].T[..., None], total.moments[:, strip].T[..., None]
    ridge = total.counts[kinds, :, :1].sum(1, keepdims=True).clip(1) * np.eye(moments.shape[1])

    def about_levels(counts: np.ndarray, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The normal equations of the curves, once each season has lost its mean."""
        means = (counts[..., 1:] / counts[..., :1].clip(1)).mT
        return products - means @ counts[..., 1:], moments - means[which] @ sums

    counts, harmonics = total.counts[kinds], total.harmonics
    degree = moments.shape[1] - 2 * harmonics
    trend, (gram, moment) = np.zeros(moments.shape), about_levels(counts, sums)
    if harmonics:
        # They are fitted before the seasons. Beside them they would only see the slopes within
        # each season, and so take part of a daily cycle for the annual one.
        stiff = np.append([1e-12] * degree, STIFFNESS * np.arange(1, harmonics + 1).repeat(2) ** 4)
        pooled, target = about_levels(counts.sum(1, keepdims=True), sums.sum(1, keepdims=True))
        trend[:, degree:] = np.linalg.inv(pooled + ridge * stiff)[which, degree:] @ target
    if degree:
        inverse = np.linalg.inv((gram + 1e-12 * ridge)[:, :degree, :degree])
        trend[:, :degree] = inverse[which] @ (moment[:, :degree] - gram[which, :degree] @ trend)
    steps, squares = counts[which, :, 0], total.squares[strip]
    levels = sums[..., 0] / steps.clip(1)
    residual = squares - (levels * sums[..., 0]).sum(1)
    if trend.size:
        residual -= (trend * (2 * moment - gram[which] @ trend)).sum((1, 2))
        levels -= (counts[which, :, 1:] @ trend)[..., 0] / steps.clip(1)
    mean = (levels * steps).sum(1) / steps.sum(1).clip(1)
    cycle = np.where(steps > 0, levels - mean[:, None], 0)
    return {
        "count": np.broadcast_to(steps.sum(1), mean.shape),
        "mean": total.shift[strip] + mean,
        "cycle": cycle if len(total.seasons) > 1 else cycle[:, :0],
        "trend": trend[..., 0],
        # What is left of a pure trend or cycle is rounding error.
        "residual": np.where(residual > 1e-11 * squares, residual, 0),
    }
