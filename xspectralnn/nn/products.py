"""Products of blocks of data with patterns, on the device of whichever process has the block."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from .devices import isolated, nearest_device

_streams = threading.local()


@contextlib.contextmanager
def on_device(device: str) -> Iterator[str]:
    """Yields the device that this process uses for ``device``.

    On a GPU each thread has a stream of its own, so that one block's transfer and products overlap
    with the reading and the products of the others.
    """
    import torch

    name = nearest_device(device)
    with isolated(), contextlib.ExitStack() as stack:
        if name.startswith("cuda"):
            if name not in vars(_streams):
                vars(_streams)[name] = torch.cuda.Stream(name)
            stack.enter_context(torch.cuda.stream(vars(_streams)[name]))
        yield name


def send(array: np.ndarray, device: str) -> Any:
    """A tensor of the array. On the CPU nothing is copied, and a GPU's copy is not waited for."""
    import torch

    tensor = torch.from_numpy(np.require(array, None, "W"))  # a worker may get it read-only
    if device.startswith("cuda"):
        tensor = tensor.pin_memory()
    return tensor.to(device, non_blocking=True)


class Resident:
    """A matrix that goes to each process's device once, however many blocks it is used with."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = array
        self._copies = dict[str, Any]()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Resident, (self.array,)

    def on(self, device: str) -> Any:
        import torch

        with self._lock:
            if device not in self._copies:
                # A blocking copy, because every thread's stream will read it.
                self._copies[device] = torch.as_tensor(
                    np.require(self.array, None, "W"), device=device
                )
            return self._copies[device]


def block_products(
    values: Any, weights: Any, patterns: list[Any], courses: Any | None
) -> tuple[Any, Any | None]:
    """``X W Phi'`` in float64 and ``courses' X``, for tensors on one device.

    ``values`` is ``(rows, cells)`` and is overwritten. Each of ``patterns`` is ``(cells, any)``.
    """
    import torch

    fields = None if courses is None else courses.T @ values
    values *= weights
    return torch.cat([values @ part for part in patterns], 1).double(), fields
