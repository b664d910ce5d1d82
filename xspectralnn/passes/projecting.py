"""The second pass of a neural fit: the data's inner products with patterns, on torch's device."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..execution.mapping import Group, Part, Pass
from ..execution.source import Block, Source, spanned, strips
from ..nn.devices import side_by_side
from ..nn.products import Resident, block_products, on_device, send
from ..patterns import HeldPatterns, Patterns
from .baseline import Preprocessor
from .field import Field
from .gram import Cells, sum_over_cells

GPU_STRIP = 2**23  # values sent at once; a CPU takes what its cache holds
EFFICIENT_ROWS = 60  # with fewer, a product waits for the patterns to come from memory
FEWEST_CELLS = 2048  # at once, where the patterns are not held


class _Pieces(dict):
    """Arrays by their place in a result. Adding joins the places, and sums shared ones."""

    def __add__(self, other: Any) -> _Pieces:
        total = _Pieces(self)
        for place, part in (other or {}).items():
            total[place] = total[place] + part if place in total else part
        return total

    __radd__ = __add__


def _rows(times: slice, members: slice) -> tuple[Any, ...]:
    return "rows", times.start, times.stop, members.start, members.stop


def _columns(cells: Cells) -> tuple[Any, ...]:
    numbers = np.arange(cells.start, cells.stop) if isinstance(cells, slice) else cells
    return "cells", numbers.astype(np.int64).tobytes()


def _project_blocks(
    device: str,
    dtype: np.dtype,
    prepare: Preprocessor,
    operands: list[Resident],
    courses: np.ndarray | None,
    blocks: list[Block],
    _: None,
) -> _Pieces:
    extent = spanned(blocks)
    rows = sum(len(block.values) for block in blocks) * blocks[0].values.shape[1]
    pieces = _Pieces()
    fields = []
    total: Any = 0
    with on_device(device) as here:
        weights, *patterns = (operand.on(here) for operand in operands)
        own = None if courses is None else courses[extent.times, extent.members].reshape(rows, -1)
        own = send(own, here) if own is not None and own.any() else None
        width = 256 if here == "cpu" else GPU_STRIP // rows
        for cells, values in prepare.strips(blocks, width, dtype):
            at = cells if isinstance(cells, slice) else send(cells.astype(np.int64), here)
            sent = send(values.reshape(rows, -1), here).to(weights.dtype)
            products, field = block_products(sent, weights[at], [phi[at] for phi in patterns], own)
            total = total + products
            fields += [] if field is None else [field]
        if not isinstance(total, int):  # the block holds valid cells
            pieces[_rows(extent.times, extent.members)] = total.cpu().numpy()
        if fields:
            found = np.concatenate([field.cpu().numpy() for field in fields], 1)
            pieces["box", *((side.start, side.stop) for side in extent.box)] = found
    return pieces


def _runs(source: Source) -> Group:
    """Blocks that follow each other in time, enough for an efficient product."""
    wanted = math.ceil(EFFICIENT_ROWS / math.prod(source.array.chunksize[:2]))
    length = max(1, min(wanted, source.runner.limit // (16 * source.block_bytes)))
    starts = range(0, source.array.numblocks[0], length)
    return Group([Part(column[at : at + length]) for column in source.columns for at in starts])


@dataclass(frozen=True, eq=False)
class _OnWholeSeries:
    """The same products where the patterns are too large to hold, and so are visited once."""

    parts: Sequence[Patterns]
    weights: np.ndarray
    courses: np.ndarray | None
    device: str

    def __call__(self, cells: Cells, values: np.ndarray) -> Any:
        (steps, members, size), phis = values.shape, [part.take(cells).T for part in self.parts]
        with on_device(self.device) as here:

            def sent(array: np.ndarray) -> Any:
                return send(array.astype(phis[0].dtype, copy=False), here)

            courses = (
                None if self.courses is None else sent(self.courses.reshape(steps * members, -1))
            )
            products, fields = block_products(
                sent(values.reshape(-1, size)),
                sent(self.weights[cells]),
                list(map(sent, phis)),
                courses,
            )
            pieces = _Pieces({_rows(slice(0, steps), slice(0, members)): products.cpu().numpy()})
            return pieces if fields is None else pieces + {_columns(cells): fields.cpu().numpy()}


def project(
    field: Field, parts: Sequence[Patterns], device: str, courses: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """``B = X W Phi'`` for the patterns of all ``parts``, and the fields ``courses' X``.

    B is ``(source steps, members, K)``, ``courses`` is ``(source steps, members, any)`` and their
    fields are ``(any, cells)``.
    """
    source = field.source
    prepare = field.preprocessor()
    count = sum(p.count for p in parts)
    if all(isinstance(part, HeldPatterns) for part in parts):
        phis = [part.take(slice(None)).T for part in parts]
        operands = [
            Resident(a.astype(phis[0].dtype, copy=False)) for a in (field.grid.weights, *phis)
        ]
        each = functools.partial(_project_blocks, device, source.dtype, prepare, operands, courses)
        pieces = Pass("projecting", each).run(source, [_runs(source)])[0]
    else:
        cell_bytes = 12 * count
        width = max((parts[0].read_bytes or 0) // cell_bytes, FEWEST_CELLS)
        term = _OnWholeSeries(parts, field.grid.weights, courses, device)
        pieces = sum_over_cells(field, term, width, width * cell_bytes)
    products = np.zeros((*source.array.shape[:2], count))
    fields = np.zeros((0 if courses is None else courses.shape[2], field.size))
    for (kind, *place), part in pieces.items():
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

    def part(cells: slice) -> np.ndarray:
        phi = patterns.take(cells).T
        with on_device(device) as here:
            scaled = send(phi, here) * send(np.sqrt(weights[cells, None], dtype=phi.dtype), here)
            return (scaled.T @ scaled).double().cpu().numpy()

    return np.sum(side_by_side(part, strips(len(weights), patterns.count, 4096)), 0)
