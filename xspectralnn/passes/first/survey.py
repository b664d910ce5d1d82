"""The first pass: per-cell statistics, gaps, bad values and samples of cells."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...execution.integrity import Fingerprint
from ...execution.mapping import Pass, by_column, efficient_run
from ...execution.runner import format_size
from ...execution.source import Block, Extent, Source, spanned, within_box
from ...inputs.time.regressors import Regressors
from ...inputs.values.fill_values import GLANCE, check_values
from ...nn.batches import Batches
from . import moments


class Request(NamedTuple):
    """Steps, and positions in the flattened space, to be read for every member."""

    times: np.ndarray  # increasing
    flat: np.ndarray


class Piece(NamedTuple):
    request: int
    extent: Extent
    columns: np.ndarray
    values: np.ndarray


def _rows(times: np.ndarray, extent: Extent) -> slice:
    return slice(*times.searchsorted([extent.times.start, extent.times.stop]))


def _places(source: Source, requests: Sequence[Request], extent: Extent) -> list[Any]:
    return [within_box(extent.box, source.array.shape[2:], r.flat) for r in requests]


def _pieces(times: list[np.ndarray], blocks: list[Block], places: list[Any]) -> list[Piece]:
    ((extent, block),) = blocks
    values, found = block.reshape(*block.shape[:2], -1), []
    for request, (wanted, (columns, local)) in enumerate(zip(times, places, strict=True)):
        rows = wanted[_rows(wanted, extent)] - extent.times.start
        if len(rows) and len(local):
            taken = values.take(local, 2)
            found.append(
                Piece(request, extent, columns, taken if len(rows) == len(values) else taken[rows])
            )
    return found


def _assemble(source: Source, requests: Sequence[Request], pieces: list[Piece]) -> list[np.ndarray]:
    members = source.array.shape[1]
    arrays = [np.empty((len(r.times), members, len(r.flat)), source.dtype) for r in requests]
    while pieces:
        request, extent, columns, values = pieces.pop()
        rows = _rows(requests[request].times, extent)
        whole = len(columns) == len(requests[request].flat)
        arrays[request][rows, extent.members, slice(None) if whole else columns] = values
    return arrays


def gather(source: Source, requests: Sequence[Request]) -> list[np.ndarray]:
    """Raw values ``(times, members, places)`` for each request. Blocks without any are not read."""
    groups = by_column(source, partial(_places, source, requests))
    groups = [group for group in groups if any(len(local) for _, local in group.own)]
    found = Pass("reading", partial(_pieces, [r.times for r in requests])).run(source, groups)
    pieces = [some.pop() for some in found for _ in range(len(some))]
    return _assemble(source, requests, pieces)


@dataclass(frozen=True, eq=False)
class _Partial:
    sums: Any  # Moments, then their solution
    pieces: list[Piece]
    seen: list[tuple[slice, np.ndarray]]
    low: float
    high: float
    fingerprints: list[Fingerprint]  # of the blocks, in order of time


def _scan(
    signed: bool,
    batches: Batches,
    regressors: Regressors,
    times: list[np.ndarray],
    blocks: list[Block],
    places: list[Any],
) -> _Partial:
    steps, values = (
        spanned(blocks).times,
        [b.values.reshape(*b.values.shape[:2], -1) for b in blocks],
    )
    terms = regressors.seasons[steps], regressors.curves[steps], regressors.harmonic_count
    sums, seen, extremes = batches.run(partial(moments.accumulate, values, *terms))
    prints = [Fingerprint.of(*own) for own in zip(values, extremes, strict=True) if signed]
    pieces = [piece for block in blocks for piece in _pieces(times, [block], places)]
    low, high = min(low for low, _ in extremes), max(high for _, high in extremes)
    return _Partial(sums, pieces, [(steps, seen)], low, high, prints)


def _finish(total: _Partial) -> _Partial:
    with np.errstate(invalid="ignore", over="ignore"):  # infinities are reported after the pass
        return replace(total, sums=moments.solve(total.sums))


def _join(*parts: _Partial) -> _Partial:
    with np.errstate(invalid="ignore", over="ignore"):
        sums = moments.combine([p.sums for p in parts])
    pieces, seen = [x for p in parts for x in p.pieces], [x for p in parts for x in p.seen]
    return _Partial(
        sums,
        pieces,
        seen,
        min(p.low for p in parts),
        max(p.high for p in parts),
        [c for p in parts for c in p.fingerprints],
    )


@dataclass(frozen=True, eq=False)
class Survey:
    statistics: dict[str, np.ndarray]  # those of moments.solve, each (..., members, flat space)
    seen: np.ndarray  # (steps, members): how many values the step holds
    samples: list[np.ndarray]
    fingerprints: list[list[Fingerprint]]  # for each column of blocks

    @property
    def count(self) -> np.ndarray:
        """Of the values at each position, in all members."""
        return self.statistics["count"].sum(0)


def check_room(source: Source, regressors: Regressors) -> None:
    seasons, degree = len(regressors.labels), regressors.polynomials.shape[1]
    need = 8 * (seasons * (2 + degree) + degree**2) * math.prod(source.array.shape[1:])
    if seasons > 1 and need > max(source.runner.limit, 10**8):
        raise ValueError(
            f"The climatology of {source.name!r} needs {format_size(need)}. Raise memory_limit to "
            "that, use anomalies='month', or remove the climatology beforehand."
        )


def survey(
    source: Source,
    regressors: Regressors,
    requests: Sequence[Request],
    signed: bool = False,
    checked: bool = True,
) -> Survey:
    """``signed`` asks for fingerprints, by which a later pass can tell that the source changed.

    Values that were drawn need not be ``checked`` for fill values.
    """
    steps, members, *shape = source.array.shape
    # A few cells must be seen at many steps, for a rare code to recur.
    times, cells = requests[0]
    glance = np.arange(steps)[:: steps * members * len(cells) // GLANCE + 1]
    asked = len(requests)
    if checked and len(glance) > len(times):
        requests = [*requests, Request(glance, cells)]
    groups = by_column(source, partial(_places, source, requests), efficient_run(source))
    scan = partial(_scan, signed, source.runner.batches, regressors, [r.times for r in requests])
    work = 32 * math.prod(source.array.chunksize[1:])
    results = Pass("scanning", scan, _join, _finish).run(source, groups, work)
    statistics = {
        name: np.empty(
            (*value.shape[:-1], members, *shape), source.dtype if value.ndim > 1 else float
        )
        for name, value in results[0].sums.items()
    }
    seen, pieces = np.zeros((steps, members), int), []
    for group, result in zip(groups, results, strict=True):
        extent = group.parts[0].blocks[0].extent
        for name, value in result.sums.items():
            place: Any = (..., extent.members, *extent.box)
            target = statistics[name][place]
            with np.errstate(over="ignore"):
                target[...] = value.reshape(target.shape)
        for times, rows in result.seen:
            seen[times, extent.members] += rows
        pieces += result.pieces
        result.pieces.clear()
    samples = _assemble(source, requests, pieces)
    extremes = min(r.low for r in results), max(r.high for r in results)
    if checked:
        check_values(source.name, *extremes, samples.pop() if len(samples) > asked else samples[0])
    flat = {
        n: v.reshape(*v.shape[: v.ndim - len(shape)], math.prod(shape))
        for n, v in statistics.items()
    }
    return Survey(flat, seen, samples, [result.fingerprints for result in results])
