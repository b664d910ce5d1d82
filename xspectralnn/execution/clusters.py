"""Finding the Dask cluster, and getting workers from one that adapts its size."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

import dask.array as da
import dask.base


def active_client() -> Any:
    """The ``distributed.Client`` that Dask would compute on now, if any."""
    if "distributed" not in sys.modules:
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def holding_client(array: da.Array) -> Any:
    """The client on whose workers some of ``array`` is persisted, if any."""
    if "distributed" not in sys.modules:
        return None
    futures = sys.modules["distributed"].futures_of(array)
    return (futures[0].client or active_client()) if futures else None


@contextlib.contextmanager
def without_a_thread() -> Iterator[None]:
    """In a task on a worker, give its thread to the tasks that we are about to wait for."""
    distributed = sys.modules["distributed"]
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ValueError):  # not in a task
            stack.enter_context(distributed.worker_client())
        yield


@contextlib.contextmanager
def one_job_at_least(client: Any = None) -> Iterator[None]:
    """Raise an adaptive cluster's minimum to one whole job, for as long as we wait on it.

    For a few tasks Dask asks for one worker. If a job brings several, it then cancels the job for
    the surplus, and asks again for ever. Dask has no public way to reach these settings, so a
    cluster without them is left alone.
    """
    cluster = getattr(client or active_client(), "cluster", None)
    adaptive: Any = getattr(cluster, "_adaptive", None)
    workers = len((getattr(cluster, "new_spec", None) or {}).get("group", ()))
    if (minimum := getattr(adaptive, "minimum", workers)) >= workers:
        yield
        return
    adaptive.minimum = workers
    try:
        yield
    finally:
        adaptive.minimum = minimum
