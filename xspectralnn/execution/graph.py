"""Dask graphs that take the same time per task to build, however many tasks there are.

``dask.delayed`` copies and prunes the graph behind its arguments at every call. A node here only
points to its arguments, and the graph is collected once, when it is asked for.
"""

from __future__ import annotations

import functools
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.task_spec import DataNode, Task, TaskRef
from dask.utils import funcname

# Parts are combined in order as they arrive, so that few wait in memory. Longer runs would leave a
# cluster waiting for one worker.
LONGEST_RUN = 64


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """A task's result. It holds only its own part of the graph, which others may share."""

    key: Any
    own: Mapping[Any, Any]
    parents: tuple[Node, ...] = ()

    def delayed(self) -> Delayed:
        return Delayed(self.key, graph_of([self]))


def graph_of(results: Iterable[Node]) -> dict[Any, Any]:
    """The tasks behind these results, with all the blocks of any array that they read."""
    pending, visited = list(results), set()
    parts: dict[int, Mapping[Any, Any]] = {}
    while pending:
        if (node := pending.pop()) not in visited:
            visited.add(node)
            pending += node.parents
            parts[id(node.own)] = node.own
    return {key: value for part in parts.values() for key, value in part.items()}


def needed_for(graph: Mapping[Any, Any], keys: Iterable[Any]) -> dict[Any, Any]:
    """The part of a graph behind these keys. Dask's ``cull`` stumbles over futures."""
    pending, part = list(keys), {}
    while pending:
        if (key := pending.pop()) in graph and key not in part:
            part[key] = graph[key]
            pending += dask.core.get_dependencies(graph, key)
    return part


def call(function: Callable[..., Any], *arguments: Node | TaskRef) -> Node:
    """``function`` of other results: nodes, or futures on a cluster."""
    key = f"{funcname(function).strip('_')}-{uuid.uuid4().hex}"
    references = [TaskRef(value.key) if isinstance(value, Node) else value for value in arguments]
    parents = tuple(value for value in arguments if isinstance(value, Node))
    return Node(key, {key: Task(key, function, *references)}, parents)


def constant(value: Any) -> Node:
    """``value`` as one node of a graph, however many tasks use it.

    It is data, not a task: while tasks waited for its turn, they would keep their blocks in memory.
    """
    key = f"constant-{uuid.uuid4().hex}"
    return Node(key, {key: DataNode(key, value)})


def gathered(results: Iterable[Node]) -> Node:
    """The list of these results."""
    return call(_list, *results)


def _list(*values: Any) -> list[Any]:
    return list(values)


def combined(combine: Callable[[Any, Any], Any], parts: Sequence[Node]) -> Node:
    """All parts as one, in their order."""
    while len(parts) > 1:
        runs = (parts[start : start + LONGEST_RUN] for start in range(0, len(parts), LONGEST_RUN))
        parts = [functools.reduce(functools.partial(call, combine), run) for run in runs]
    return parts[0]


def blocks_of(array: da.Array) -> Callable[[tuple[int, ...]], Node]:
    """A function from the index of a block to the block."""
    graph = dict(array.__dask_optimize__(array.__dask_graph__(), array.__dask_keys__()))
    name = array.name
    return lambda index: Node((name, *index), graph)


def node_of(array: da.Array) -> Node:
    """The whole array."""
    whole = array.rechunk(-1, method="tasks")
    return Node((whole.name, *[0] * whole.ndim), dict(whole.__dask_graph__()))


def array_of(blocks: Sequence[Node], chunks: Sequence[Sequence[int]], dtype: Any) -> da.Array:
    """The inverse of :func:`blocks_of`, for blocks in C order."""
    name, indices = f"spectralnn-{uuid.uuid4().hex}", np.ndindex(*map(len, chunks))
    layer = {(name, *index): block.key for index, block in zip(indices, blocks, strict=True)}
    return da.Array(graph_of(blocks) | layer, name, tuple(map(tuple, chunks)), dtype=dtype)
