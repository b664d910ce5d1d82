"""Work on the device of whichever process has the block, in batches that fit its memory."""

from __future__ import annotations

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..arrays import Array, beside, fetch, send
from ..messages import Advice
from .devices import isolated, nearest_device

T = TypeVar("T")
IN_CACHE = 2**17  # values that a CPU works on at once
SHARES = (1, 1 / 8, 1 / 64)  # of the usual batch, tried in turn
_turn = threading.RLock()


class Batch(NamedTuple):
    device: str
    values: int  # to work on at once
    roomy: bool = True  # whether anything may stay on the device between batches


ON_CPU = Batch("cpu", IN_CACHE)


def is_out_of_memory(error: BaseException) -> bool:
    return "torch" in sys.modules and isinstance(error, sys.modules["torch"].OutOfMemoryError)


@contextlib.contextmanager
def naming_the_fix() -> Iterator[None]:
    """Replace torch's error for a full device."""
    try:
        yield
    except RuntimeError as error:
        if not is_out_of_memory(error):
            raise
        advice = Advice(
            "The device has run out of memory. Free some of it, or",
            "pass device='cpu', a lower memory_limit, or for Adam a lower Training(batch_size=).",
            "pass --device cpu, a lower --memory-limit, or for Adam a lower --batch-size.",
        )
        raise MemoryError(advice) from None


def shrinking(work: Callable[[float], T], shares: tuple[float, ...] = SHARES) -> T:
    """``work`` of the first share for which the device has room."""
    for share in shares[:-1]:
        try:
            return work(share)
        except RuntimeError as error:
            if not is_out_of_memory(error):
                raise
    with naming_the_fix():
        return work(shares[-1])


class Batches(NamedTuple):
    """The device that was asked for, and how many values it is given at once if it has room."""

    device: str
    values: int

    def run(self, work: Callable[[Batch], T]) -> T:
        """``work`` on this process's nearest device.

        Threads take turns on a GPU, so that its memory does not grow with their number. They share
        one stream, and a copy to it is not waited for, so the others read while it computes.
        """
        if (here := nearest_device(self.device)) == "cpu":
            return work(ON_CPU)
        with isolated(), _turn:
            return shrinking(lambda share: work(Batch(here, int(share * self.values), share == 1)))


class Pieces(dict):
    """Arrays by their place in a result. Adding joins the places, and sums shared ones.

    Those on a device stay there, unless they travel to another process.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return Pieces, ({place: fetch(part) for place, part in self.items()},)

    def __add__(self, other: Any) -> Pieces:
        total = Pieces(self)
        for place, part in (other or {}).items():
            total[place] = total[place] + beside(total[place], part) if place in total else part
        return total

    __radd__ = __add__


class Resident:
    """An array that goes to each process's device once, however many blocks it is used with."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = array
        self._copies = dict[str, Any]()

    def __reduce__(self) -> tuple[Any, ...]:
        return Resident, (self.array,)

    def take(self, rows: slice | np.ndarray, batch: Batch) -> Array:
        if not batch.roomy:
            self._copies.clear()
            return send(self.array[rows], batch.device)
        if batch.device not in self._copies:
            self._copies[batch.device] = send(self.array, batch.device)
        whole = self._copies[batch.device]
        return whole[beside(whole, rows)]
