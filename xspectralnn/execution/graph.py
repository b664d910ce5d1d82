"""Dask graphs that take the same time per task to build, however many tasks there are.

``dask.delayed`` copies and prunes the graph behind its arguments at every call. A node here only
points to its arguments, and the graph is collected once, when it is asked for.
"""

from __future__ import annotations

import functools
import operator
import uuid
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import dask
import dask.array as da
from dask.delayed import Delayed
from dask.task_spec import Task, TaskRef
from dask.utils import funcname


class Node(Delayed):
    """A ``Delayed`` that holds only its own part of the graph, which others may share."""

    __slots__ = ("_parents",)

    def __init__(self, key: Any, own: Mapping[Any, Any], parents: Iterable[Node] = ()) -> None:
        self._key, self._dask, self._length, self._layer = key, own, None, key
        self._parents = tuple(parents)

    @property
    def dask(self) -> dict[Any, Any]:
        return graph_of([self])

    def __reduce__(self) -> tuple[Any, ...]:
        return Node, (self._key, self.dask)


def _as_node(value: Any) -> Node:
    if isinstance(value, Node):
        return value
    plain = dask.delayed(value)
    return Node(plain.key, plain.dask)


def graph_of(results: Iterable[Delayed]) -> dict[Any, Any]:
    """The tasks behind these results, with all the blocks of any array that they read."""
    pending, graph = [_as_node(result) for result in results], {}
    visited: dict[int, Node] = {}
    merged: set[int] = set()
    while pending:
        if id(node := pending.pop()) not in visited:
            visited[id(node)] = node
            pending += node._parents
            if id(node._dask) not in merged:
                merged.add(id(node._dask))
                graph.update(node._dask)
    return graph


def needed_for(graph: Mapping[Any, Any], keys: Iterable[Any]) -> dict[Any, Any]:
    """The part of a graph behind these keys. Dask's ``cull`` stumbles over futures."""
    pending, part = list(keys), {}
    while pending:
        if (key := pending.pop()) in graph and key not in part:
            part[key] = graph[key]
            pending += dask.core.get_dependencies(graph, key)
    return part


def call(function: Callable[..., Any], *arguments: Any) -> Delayed:
    """``dask.delayed(function)(*arguments)``."""
    key = f"{funcname(function).strip('_')}-{uuid.uuid4().hex}"
    # A future on a cluster is a TaskRef already.
    inputs = [value if isinstance(value, TaskRef) else _as_node(value) for value in arguments]
    references = [TaskRef(value.key) if isinstance(value, Node) else value for value in inputs]
    parents = (value for value in inputs if isinstance(value, Node))
    return Node(key, {key: Task(key, function, *references)}, parents)


def constant(value: Any) -> Delayed:
    """``value`` as one node of a graph, however many tasks use it."""
    key = f"constant-{uuid.uuid4().hex}"
    return Node(key, {key: Task(key, functools.partial(_identity, value))})


def _identity(value: Any) -> Any:
    return value


def gathered(results: Iterable[Delayed]) -> Delayed:
    """The list of these results."""
    return call(_list, *results)


def _list(*values: Any) -> list[Any]:
    return list(values)


def add_parts(*parts: Any) -> Any:
    return functools.reduce(operator.add, parts)


def tree_reduce(combine: Callable[..., Any], parts: list[Delayed]) -> Delayed:
    while len(parts) > 1:
        parts = [call(combine, *parts[i : i + 3]) for i in range(0, len(parts), 3)]
    return parts[0]


def blocks_of(array: da.Array) -> Callable[[tuple[int, ...]], Delayed]:
    """A function from the index of a block to the block."""
    graph = dict(array.__dask_optimize__(array.__dask_graph__(), array.__dask_keys__()))
    name = array.name
    return lambda index: Node((name, *index), graph)
