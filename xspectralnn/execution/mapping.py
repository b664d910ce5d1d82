"""The one form of a pass over a source: a function of some blocks, and a rule to combine."""

from __future__ import annotations

import contextlib
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .graph import Node, combined, constant
from .runner import Share, serial_blas, task
from .source import Block, Extent, Source

EFFICIENT_ROWS = 60  # with fewer, the work waits for patterns or sums to come from memory


class Part(NamedTuple):
    """What one task gets."""

    blocks: Sequence[Block]
    extras: tuple[Node, ...] = ()  # other tasks' results
    options: tuple[Any, ...] = ()  # small values


class Group(NamedTuple):
    """Parts whose results are combined into one."""

    parts: Sequence[Part]
    own: Any = None  # a value that only these parts need


def by_column(
    source: Source, own: Callable[[Extent], Any] = lambda _: None, run: int = 1
) -> list[Group]:
    """A part for each ``run`` of blocks, and a group for each box of members and space.

    ``own`` gets the extent of a group's first block.
    """
    starts = range(0, source.array.numblocks[0], run)
    return [
        Group([Part(column[at : at + run]) for at in starts], own(column[0].extent))
        for column in source.columns
    ]


def efficient_run(source: Source) -> int:
    """How many blocks to take together, so that what is held for each cell is seldom fetched."""
    wanted = math.ceil(EFFICIENT_ROWS / math.prod(source.array.chunksize[:2]))
    return max(1, min(wanted, source.runner.limit // (16 * source.block_bytes)))


def as_one(groups: Sequence[Group]) -> list[Group]:
    return [Group([part for group in groups for part in group.parts])]


@dataclass(frozen=True, eq=False)
class Pass:
    """``function(blocks, own, *options, *extras)`` for each part, combined in order by group.

    ``function`` reaches each worker once, so it may hold large arrays. ``combine`` takes two
    results, and must change neither. ``finish`` gets a group's total.
    """

    label: str
    function: Callable[..., Any]
    combine: Callable[[Any, Any], Any] = operator.add
    finish: Callable[[Any], Any] | None = None
    large_products: bool = False  # then a task that runs alone may use all of BLAS's threads

    def nodes(self, groups: Sequence[Group], share: Share = constant) -> list[Node]:
        """Each group's result, not yet computed."""
        shared, results = share((self, [group.own for group in groups])), []
        for number, group in enumerate(groups):
            total = combined(self.combine, [self._node(p, number, shared) for p in group.parts])
            results.append(total if self.finish is None else task(self.finish)(total))
        return results

    def _node(self, part: Part, group: int, shared: Any) -> Node:
        extents, values = zip(*part.blocks, strict=True)
        each = task(_on_blocks, extents, group, part.options, name=self.label)
        return each(shared, *values, *part.extras)

    def run(self, source: Source, groups: Sequence[Group], work: float = 0) -> list[Any]:
        """Each group's result. ``work`` is the memory that a task needs beside its blocks."""
        sizes = [len(part.blocks) for group in groups for part in group.parts]
        held = 1 if source.is_resident else max(sizes, default=0) + 1  # one more while it is read
        return source.runner.run(
            lambda share: self.nodes(groups, share),
            f"{self.label} {source.name}",
            held * source.block_bytes + work,
            len(sizes),
        )


def _on_blocks(
    extents: Sequence[Extent], group: int, options: tuple[Any, ...], shared: Any, *values: Any
) -> Any:
    each, owns = shared
    blocks = [Block(extent, np.asarray(own)) for extent, own in zip(extents, values, strict=False)]
    with contextlib.nullcontext() if each.large_products else serial_blas():
        return each.function(blocks, owns[group], *options, *values[len(extents) :])
