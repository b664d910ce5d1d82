"""The second pass of a neural fit: the data's inner products with patterns, on torch's device."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, cast, fetch, namespace, send
from ..execution.mapping import Pass, as_one, by_column, efficient_run
from ..execution.source import Block, spanned, strips
from ..nn.batches import Batch, Batches, Pieces, Resident
from ..patterns import HeldPatterns, Patterns
from .baseline import Preprocessor
from .field import Field
from .gram import Cells, sum_over_cells

SMALL_FIELDS = 2**22  # values that stay on a device whatever the memory_limit
GRAM_BATCH = 2**20  # values; a longer sum in float32 would lose digits
FEWEST_CELLS = 2048  # at once, where the patterns are not held


def _rows(times: slice, members: slice) -> tuple[Any, ...]:
    return "rows", times.start, times.stop, members.start, members.stop


def _columns(cells: Cells) -> tuple[Any, ...]:
    numbers = np.arange(cells.start, cells.stop) if isinstance(cells, slice) else cells
    return "cells", numbers.astype(np.int64).tobytes()


def _products(
    values: Array, weights: Array, patterns: list[Array], courses: Array | None
) -> tuple[Array, list[Array]]:
    """``X W Phi'`` in float64, and ``courses' X`` if there are any.

    ``values`` is ``(rows, cells)`` and is overwritten. Each of ``patterns`` is ``(cells, any)``.
    """
    fields = [] if courses is None else [courses.T @ values]
    values *= weights
    return cast(namespace(values).hstack([values @ part for part in patterns]), float), fields


@dataclass(frozen=True, eq=False)
class _OnBlocks:
    prepare: Preprocessor
    dtype: np.dtype  # of the anomalies
    operands: list[Resident]  # the weights, then the patterns
    courses: np.ndarray | None
    batches: Batches

    def __call__(self, blocks: list[Block], _: None) -> Pieces:
        return self.batches.run(functools.partial(self._pieces, blocks))

    def _pieces(self, blocks: list[Block], batch: Batch) -> Pieces:
        extent, precision = spanned(blocks), self.operands[0].array.dtype
        rows = sum(len(block.values) for block in blocks) * blocks[0].values.shape[1]
        own = None if self.courses is None else self.courses[extent.times, extent.members]
        own = send(own.reshape(rows, -1), batch.device) if own is not None and own.any() else None
        # Each stretch of time adds to the fields, so they are best summed where they are made.
        size = 0 if own is None else own.shape[1] * len(self.operands[0].array)
        stays = batch.roomy and size <= max(2 * self.batches.values, SMALL_FIELDS)
        total, fields, pieces = None, list[Array](), Pieces()
        width = max(batch.values // rows, 256)
        for cells, values in self.prepare.strips(blocks, width, self.dtype, batch.device):
            weights, *patterns = (operand.take(cells, batch) for operand in self.operands)
            values = cast(values.reshape(rows, -1), precision)
            products, found = _products(values, weights, patterns, own)
            total = products if total is None else total + products
            fields += found if stays else map(fetch, found)
        if fields:
            box = ((side.start, side.stop) for side in extent.box)
            pieces["box", *box] = namespace(fields[0]).hstack(fields)
        if total is not None:  # the block holds valid cells
            pieces[_rows(extent.times, extent.members)] = fetch(total)
        return pieces


@dataclass(frozen=True, eq=False)
class _OnWholeSeries:
    """The same products where the patterns are too large to hold, and so are visited once."""

    parts: Sequence[Patterns]
    weights: np.ndarray
    courses: np.ndarray | None
    batches: Batches

    def __call__(self, cells: Cells, values: np.ndarray) -> Pieces:
        (steps, members, size), phis = values.shape, [part.take(cells).T for part in self.parts]
        rows, weights = values.reshape(-1, size), self.weights[cells]

        def pieces(batch: Batch) -> Pieces:
            sent = functools.partial(send, device=batch.device, dtype=phis[0].dtype)
            own = None if self.courses is None else sent(self.courses.reshape(len(rows), -1))
            total, fields = 0, list[Array]()
            for at in strips(size, len(rows), max(batch.values // len(rows), 256)):
                patterns = [sent(phi[at]) for phi in phis]
                products, found = _products(sent(rows[:, at]), sent(weights[at]), patterns, own)
                total, fields = total + products, fields + found
            result = Pieces({_rows(slice(0, steps), slice(0, members)): total})
            if fields:
                result[_columns(cells)] = fetch(namespace(fields[0]).hstack(fields))
            return result

        return self.batches.run(pieces)


def project(
    field: Field, parts: Sequence[Patterns], courses: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """``B = X W Phi'`` for the patterns of all ``parts``, and the fields ``courses' X``.

    B is ``(source steps, members, K)``, ``courses`` is ``(source steps, members, any)`` and their
    fields are ``(any, cells)``.
    """
    source = field.source
    prepare, batches = field.preprocessor(), source.runner.batches
    count = sum(p.count for p in parts)
    if all(isinstance(part, HeldPatterns) for part in parts):
        phis = [part.take(slice(None)).T for part in parts]
        operands = [
            Resident(a.astype(phis[0].dtype, copy=False)) for a in (field.grid.weights, *phis)
        ]
        each = _OnBlocks(prepare, source.dtype, operands, courses, batches)
        runs = as_one(by_column(source, run=efficient_run(source)))
        pieces = Pass("projecting", each).run(source, runs)[0]
    else:
        cell_bytes = 12 * count
        width = max((parts[0].read_bytes or 0) // cell_bytes, FEWEST_CELLS)
        term = _OnWholeSeries(parts, field.grid.weights, courses, batches)
        pieces = sum_over_cells(field, term, width, width * cell_bytes)
    products = np.zeros((*source.array.shape[:2], count))
    fields = np.zeros((0 if courses is None else courses.shape[2], field.size))
    for (kind, *place), found in pieces.items():
        part = fetch(found)
        if kind == "rows":
            target = products[slice(*place[:2]), slice(*place[2:])]
            target[...] = part.reshape(target.shape)
        elif kind == "box":
            fields[:, prepare.cells(tuple(slice(*side) for side in place))] = part
        else:
            fields[:, np.frombuffer(place[0], np.int64)] = part
    return products, fields


def pattern_gram(patterns: Patterns, weights: np.ndarray, device: str) -> np.ndarray:
    """``S = Phi W Phi'``."""

    def total(batch: Batch) -> np.ndarray:
        gram: Array = 0
        for cells in strips(
            len(weights), patterns.count, max(batch.values // patterns.count, 1024)
        ):
            phi = patterns.take(cells).T
            root = np.sqrt(weights[cells, None], dtype=phi.dtype)
            scaled = send(phi, batch.device) * send(root, batch.device)
            gram = gram + cast(scaled.T @ scaled, float)
        return fetch(gram)

    return Batches(device, GRAM_BATCH).run(total)
