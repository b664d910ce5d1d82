"""Where torch computes, and on how many threads. Importing this module does not import torch."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np

from ..messages import warn

T = TypeVar("T")


def _may_have_gpu() -> bool:
    """A look for a GPU's driver, which is far quicker than importing torch to ask."""
    if "torch" in sys.modules or os.path.exists("/dev/kfd"):  # the second is AMD's
        return True
    try:
        ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
    except OSError:
        return False
    return True


def _problem(device: Any) -> str | None:
    """Why the device cannot be used here, if it cannot."""
    import torch

    try:
        # A GPU that this build of torch has no kernels for fails only when one is run.
        (torch.zeros(1, dtype=torch.float64, device=torch.device(device)) + 1).cpu()
    except Exception as error:  # each backend has its own
        return (str(error).splitlines() or [type(error).__name__])[0][:120]
    return None


def _named(device: Any) -> str:
    """With its index, since ``"cuda"`` alone stands for each thread's own current GPU."""
    import torch

    found = torch.device(device)
    if found.type == "cuda" and found.index is None:
        found = torch.device("cuda", torch.cuda.current_device())
    return str(found)


def choose_device(device: Any) -> str:
    """The name of the device that the option stands for in this thread."""
    if str(device) == "cpu" or (str(device) == "auto" and not _may_have_gpu()):
        return "cpu"
    import torch

    if str(device) != "auto":
        if problem := _problem(device):
            raise ValueError(
                f"device={device!r} cannot be used here ({problem}). Pass device='cpu'."
            )
        return _named(device)
    if not torch.cuda.is_available():
        return "cpu"
    if problem := _problem("cuda"):
        warn(f"CUDA is visible but cannot be used ({problem}), so the CPU is. Pass device='cpu'.")
        return "cpu"
    return _named("cuda")


def for_workers(option: Any, chosen: str) -> str:
    """What each process resolves for itself. Workers may have a GPU where the client has none."""
    return "auto" if str(option) == "auto" and chosen == "cpu" else chosen


@functools.cache
def nearest_device(device: str) -> str:
    """For a worker or a loaded estimate: that device, else this machine's GPU, else its CPU."""
    if device == "cpu" or not _may_have_gpu():
        return "cpu"
    import torch

    candidates = [device] * (device != "auto") + ["cuda"] * torch.cuda.is_available()
    return next((_named(name) for name in candidates if _problem(name) is None), "cpu")


class _Settings:
    """The caller's process-wide settings, for as long as any thread has replaced them."""

    lock, users, threads = threading.Lock(), 0, 1
    restore = contextlib.ExitStack()
    inside = threading.local()


def _use_full_precision(restore: contextlib.ExitStack) -> None:
    """Keep TF32 and bfloat16 out of float32 products, until ``restore`` is closed."""
    import torch

    switches: list[Any] = [
        getattr(torch.backends.mkldnn, "matmul", None),
        torch.backends.cuda.matmul,
    ]
    before = []
    if hasattr(switches[0], "fp32_precision"):  # from torch 2.9
        before = [(switch, _own_precision(switch)) for switch in switches]
    for switch, precision in before:
        restore.callback(setattr, switch, "fp32_precision", precision)
    # The older switch sets the newer ones too. It can be read only while they agree with it.
    for switch, _ in before:
        switch.fp32_precision = "ieee"
    restore.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
    torch.set_float32_matmul_precision("highest")


def _own_precision(switch: Any) -> str:
    """``"none"`` if the switch follows a more general one, as it then should again afterwards."""
    shown, switch.fp32_precision = switch.fp32_precision, "none"
    return "none" if switch.fp32_precision == shown else shown


@contextlib.contextmanager
def _serial() -> Iterator[None]:
    import torch

    with _Settings.lock:
        threads = torch.get_num_threads()  # also makes torch set this thread up now, not later
        if not _Settings.users:
            _Settings.threads = threads
            _use_full_precision(_Settings.restore)
        _Settings.users += 1
        if _Settings.threads > 1:
            torch.set_num_threads(1)
    try:
        yield
    finally:
        with _Settings.lock:
            _Settings.users -= 1
            if _Settings.threads > 1:
                torch.set_num_threads(_Settings.threads)
            if not _Settings.users:
                _Settings.restore.close()


@contextlib.contextmanager
def isolated() -> Iterator[None]:
    """Run torch on this thread alone, untouched by the caller's modes and defaults.

    A team of threads spins at the end of each of the many small operations, and on a busy machine
    waits there for members that have no core. Parallel work goes through :func:`side_by_side`.
    """
    import torch

    if getattr(_Settings.inside, "active", False):
        yield
        return
    with contextlib.ExitStack() as stack:
        stack.enter_context(_serial())
        stack.enter_context(torch.inference_mode(False))
        stack.enter_context(torch.enable_grad())
        for kind in ("cpu", "cuda"):
            if torch.is_autocast_enabled(kind):
                stack.enter_context(torch.autocast(kind, enabled=False))
        if torch._C._len_torch_function_stack():  # such as a default device; modes slow every call
            stack.enter_context(torch.device("cpu"))
        _Settings.inside.active = True
        stack.callback(setattr, _Settings.inside, "active", False)
        yield


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Threads that last, and keep their BLAS buffers. A forked ``process`` needs its own."""
    return ThreadPoolExecutor(threads, "xspectralnn")


def side_by_side(
    function: Callable[[Any], T], items: Iterable[Any], device: Any = "cpu"
) -> list[T]:
    """``function`` of each item, on as many threads as the caller allows torch.

    Work on another ``device`` stays in turn: threads would only multiply the memory that it needs.
    """

    def run(item: Any) -> T:
        with isolated():
            _Settings.inside.nested = True
            return function(item)

    items = list(items)
    with isolated():
        alone = str(device) != "cpu" or getattr(_Settings.inside, "nested", False)
        if alone or min(_Settings.threads, len(items)) < 2:
            return [function(item) for item in items]
        futures = [_pool(_Settings.threads, os.getpid()).submit(run, item) for item in items]
        try:
            return [future.result() for future in futures]
        finally:  # after an error or an interrupt, nothing goes on behind the caller's back
            wait([future for future in futures if not future.cancel()])


def large_empty(like: Any, *shape: int) -> Any:
    """``like.new_empty(shape)``. NumPy asks for huge pages, which are far quicker to fill."""
    import torch

    if like.device.type != "cpu":
        return like.new_empty(shape)
    return torch.from_numpy(np.empty(shape, like.new_empty(0).numpy().dtype))
