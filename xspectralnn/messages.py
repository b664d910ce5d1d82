"""Warnings, the wording of messages, and progress bars."""

from __future__ import annotations

import contextlib
import inspect
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Self

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "IProgress not found")  # a text bar serves as well
    from tqdm.auto import tqdm
    from tqdm.dask import TqdmCallback

__all__ = [
    "PATIENCE",
    "Advice",
    "TqdmCallback",
    "counted",
    "progress_bar",
    "tick",
    "wants_progress",
    "warn",
    "working",
]

PATIENCE = 1.0  # seconds that a question may take before it shows a progress bar


class Advice(str):
    """The message of an error or a warning whose fix differs on the command line.

    It reads as ``problem`` and ``python``, and carries the other wording as ``for_command``. A fix
    that only names options needs none of this: the command shows ``max_lag=9`` as ``--max-lag 9``.
    """

    for_command: str

    def __new__(cls, problem: str, python: str = "", command: str = "") -> Self:
        advice = super().__new__(cls, f"{problem} {python}".strip())
        advice.for_command = f"{problem} {command}".strip()
        return advice


def counted(number: int, noun: str) -> str:
    """As in "1 cell" and "2 cells"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def warn(message: str) -> None:
    """Warn at the line of the user's code that called into the package."""
    package, frame, level = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def wants_progress(progress: bool | str) -> bool:
    if isinstance(progress, bool):
        return progress
    if progress != "auto":
        raise ValueError(f"progress must be True, False or 'auto', not {progress!r}.")
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def progress_bar(label: str, shown: bool, total: int | None = None, delay: float = 0) -> Any:
    return tqdm(desc=label, total=total, delay=delay, disable=not shown, leave=False)


_bar: ContextVar[Any] = ContextVar("bar", default=None)


@contextlib.contextmanager
def working(label: str, shown: bool) -> Iterator[None]:
    """If the work within takes long, show a bar that each :func:`tick` moves on."""
    with progress_bar(label, shown and _bar.get() is None, delay=PATIENCE) as bar:
        token = _bar.set(_bar.get() if bar.disable else bar)
        try:
            yield
        finally:
            _bar.reset(token)


def tick() -> None:
    if (bar := _bar.get()) is not None:
        bar.update()
