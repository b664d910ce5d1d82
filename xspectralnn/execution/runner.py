"""Running Dask graphs within a memory limit, on this machine or on a cluster."""

from __future__ import annotations

import contextlib
import functools
import numbers
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from typing import Any

import dask
import dask.array as da
import dask.system
import dask.utils
import numpy as np
from threadpoolctl import ThreadpoolController

from ..messages import PATIENCE, TqdmCallback, progress_bar, wants_progress
from ..nn.batches import Batches, naming_the_fix
from .clusters import active_client, one_job_at_least, without_a_thread
from .graph import Node, call, constant, gathered

DEFAULT_LIMIT = 10**9
ATTEMPTS = 4
SMALLEST_ROOM = 2**24  # bytes; under a lower memory_limit the overhead of tasks would be all
Share = Callable[[Any], Any]


def parse_memory_limit(limit: Any) -> int:
    if isinstance(limit, str) and limit == "auto":
        return DEFAULT_LIMIT
    if isinstance(limit, bool) or not isinstance(limit, str | numbers.Real):
        raise TypeError(f"memory_limit must be a size such as '2GB', not {limit!r}.")
    try:
        size = dask.utils.parse_bytes(limit if isinstance(limit, str) else float(limit))
    except (ValueError, OverflowError):
        size = 0
    if size < 1000:
        raise ValueError(f"memory_limit={limit!r} is not a usable size; pass one such as '2GB'.")
    return size


def format_size(size: float) -> str:
    return f"{size / 1e9:.3g} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


_thread_pools = functools.cache(ThreadpoolController)  # finding the libraries is slow


class _SerialBlas:
    """One BLAS thread per task. The limit is process-wide, and lasts while any needs it."""

    def __init__(self) -> None:
        self.lock, self.users, self.limit = threading.Lock(), 0, contextlib.ExitStack()

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self.lock:
            if not self.users:
                self.limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
            self.users += 1
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                if not self.users:
                    self.limit.close()


serial_blas = _SerialBlas()


class _Task:
    def __init__(self, function: Callable[..., Any], bound: tuple[Any, ...], name: str) -> None:
        self.function, self.bound, self.origin = function, bound, os.getpid()
        self.__name__ = name

    def __call__(self, *arguments: Any) -> Any:
        # Worker processes run side by side, so none may start a team of threads.
        with serial_blas() if os.getpid() != self.origin else contextlib.nullcontext():
            return self.function(*self.bound, *arguments)


def task(function: Callable[..., Any], *bound: Any, name: str = "") -> Callable[..., Node]:
    """``function`` with its first arguments bound, out of sight of Dask's graph traversal."""
    return functools.partial(call, _Task(function, bound, name or function.__name__))


@dataclass(frozen=True)
class Runner:
    """``local`` keeps the work on this process's threads, whatever scheduler is active."""

    limit: int
    progress: bool = False
    scratch: str | os.PathLike[str] | None = None
    local: bool = False
    delay: float = 0  # seconds before a progress bar appears
    device: str = "cpu"  # for the work on each block; each process resolves it for itself

    @classmethod
    def for_questions(
        cls, limit: int, device: str, progress: bool | str = "auto", local: bool = False
    ) -> Runner:
        return cls(limit, wants_progress(progress), local=local, delay=PATIENCE, device=device)

    @property
    def client(self) -> Any:
        return None if self.local else active_client()

    @property
    def block_bytes(self) -> int:
        return min(32 * 10**6, self.limit // 16)

    @property
    def batches(self) -> Batches:
        """A GPU works on a few arrays of a batch's size, which stay within half of the limit."""
        return Batches(self.device, min(max(self.limit // 64, 2**16), 2**24))

    @property
    def roomy(self) -> Runner:
        """The same for a map: with room for its tiles, and with no bar if it is quick."""
        return replace(self, limit=max(self.limit, SMALLEST_ROOM), delay=PATIENCE)

    def holds(self, size: float) -> bool:
        """Whether this much can stay in memory, with room beside it to work on it."""
        return size <= self.limit / 2

    def lanes(self, footprint: float) -> int:
        """How many tasks of this size run at once on this machine."""
        cores = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
        return int(max(1, min(cores, self.limit / 2 // max(footprint, 1))))

    @contextlib.contextmanager
    def _locally(self, label: str, footprint: float, tasks: int) -> Iterator[dict[str, Any]]:
        lanes = min(self.lanes(footprint), tasks)
        with contextlib.ExitStack() as stack:
            if self.progress:
                stack.enter_context(TqdmCallback(desc=label, leave=False, delay=self.delay))
            if lanes > 1:
                stack.enter_context(serial_blas())
            yield {"num_workers": lanes, **({"scheduler": "threads"} if self.local else {})}

    def persist(self, array: da.Array, label: str) -> da.Array:
        if self.client is not None:
            return array.persist()
        with self._locally(label, array.nbytes / array.npartitions, array.npartitions) as options:
            return array.persist(**options)

    def run(
        self, build: Callable[[Share], list[Node]], label: str, footprint: float, tasks: int
    ) -> list[Any]:
        """Compute what ``build`` returns. It passes large constants through its argument."""
        if (client := self.client) is None:
            with self._locally(label, footprint, tasks) as options, naming_the_fix():
                return gathered(build(constant)).delayed().compute(**options)
        # Scattered data have no recipe, so a worker that dies can take them along: send again.
        with one_job_at_least(client), without_a_thread():
            for _ in range(ATTEMPTS - 1):
                with contextlib.suppress(CancelledError, _ScatterError):
                    return self._on_cluster(client, build, label)
            return self._on_cluster(client, build, label)

    def _on_cluster(
        self, client: Any, build: Callable[[Share], list[Node]], label: str
    ) -> list[Any]:
        # Scattering needs a worker. An adaptive cluster starts one only for a task, and keeps it
        # while it holds that task's result.
        summons = client.submit(int, pure=False)

        def share(value: Any) -> Any:
            summons.result()
            try:
                return client.scatter([value], broadcast=True, hash=False)[0]
            except (OSError, KeyError) as error:
                raise _ScatterError("Data could not be sent to the workers.") from error

        future = client.compute(gathered(build(share)).delayed())
        try:
            with progress_bar(label, self.progress, delay=self.delay) as bar, serial_blas():
                while self.progress and future.status == "pending":
                    asked = time.monotonic()
                    left = client.run_on_scheduler(_unfinished, future.key)
                    bar.total = max(bar.total or 0, left)
                    bar.update(bar.total - left - bar.n)
                    # Counting a large graph holds up the scheduler, so leave it most of its time.
                    time.sleep(np.clip(10 * (time.monotonic() - asked), 0.2, 5))
                return future.result()
        finally:
            future.cancel()


class _ScatterError(OSError):
    pass


def _unfinished(key: Any, dask_scheduler: Any) -> int:
    pending, seen = [dask_scheduler.tasks.get(key)], set()
    while pending:
        node = pending.pop()
        if node is not None and node not in seen and node.state not in ("memory", "released"):
            seen.add(node)
            pending += node.dependencies
    return len(seen)
