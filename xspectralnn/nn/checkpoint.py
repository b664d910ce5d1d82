"""The file that lets training resume."""

from __future__ import annotations

import os
import zipfile
from pathlib import Path

import numpy as np


class Checkpoint:
    """One file of named arrays, tied to the options and the data that it was made from."""

    def __init__(self, path: str | os.PathLike[str], options: str) -> None:
        self.path = Path(path)
        self.arrays: dict[str, np.ndarray] = {"options": np.array(options)}
        if not self.path.parent.is_dir():
            raise ValueError(f"The checkpoint's folder {self.path.parent} does not exist; make it.")
        if self.path.exists():
            try:
                with self.path.open("rb") as file:
                    self.arrays = dict(np.load(file, allow_pickle=False))
                saved = str(self.arrays["options"])
            except (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile):
                raise self._refusal("is not a checkpoint, or is damaged") from None
            if saved != options:
                raise self._refusal(f"was made with other options: {saved}")

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"{self.path} {reason}. Delete it, or pass another checkpoint path.")

    def bind(self, signature: np.ndarray) -> None:
        """Refuse other data. The tolerance allows for sums taken in another order."""
        saved = self.arrays.setdefault("signature", signature)
        if saved.shape != signature.shape or not np.allclose(saved, signature, rtol=1e-9, atol=0):
            raise self._refusal("was made from other data")

    def write(self, arrays: dict[str, np.ndarray]) -> None:
        self.arrays.update(arrays)
        partial = self.path.with_name(self.path.name + ".partial")
        with partial.open("wb") as file:
            np.savez(file, **self.arrays)  # type: ignore[arg-type]
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self.path)
