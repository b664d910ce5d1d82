"""Warnings and progress bars."""

from __future__ import annotations

import inspect
import sys
import warnings
from pathlib import Path
from typing import Any

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "IProgress not found")  # a text bar serves as well
    from tqdm.auto import tqdm
    from tqdm.dask import TqdmCallback

__all__ = ["TqdmCallback", "progress_bar", "wants_progress", "warn"]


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


def progress_bar(label: str, shown: bool, total: int | None = None) -> Any:
    return tqdm(desc=label, total=total, disable=not shown, leave=False)
