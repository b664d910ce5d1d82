"""What a map is set against, and what is read off their cross-spectrum."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...model import Variable
from ...spectral.windows import LagWindow, longest_lag


@dataclass(frozen=True, eq=False)
class Region:
    """A weighted mean of cells; a point is a region of one."""

    variable: Variable
    cells: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class SameCell:
    """Each cell against the same cell of this variable."""

    variable: Variable


@dataclass(frozen=True, eq=False)
class Index:
    values: np.ndarray  # (members, slots, 1): anomalies, with a draw in gaps, and 0 beyond its ends
    present: np.ndarray  # the fitted steps between its ends
    units: str
    measured: np.ndarray  # those of them at which it was measured

    def shared(self, window: LagWindow) -> LagWindow:
        """The window on the steps that the index shares with the field."""
        if longest_lag(self.present) < window.reach:
            raise ValueError(
                f"The index has too many gaps for max_lag={window.max_lag}. Resample it to the "
                "field's step, or shorten the lag with with_window."
            )
        return replace(window, present=self.present)


Reference = Region | SameCell | Index


@dataclass(frozen=True, eq=False)
class Quantity:
    """What is read off a cross-spectrum; ``kind`` names one of the estimate's methods."""

    kind: str
    step: float

    @property
    def dtype(self) -> type:
        return complex if self.kind == "cross_spectrum" else float

    @property
    def needs_power(self) -> bool:
        return self.kind in ("power", "coherence")

    @property
    def needs_reference_power(self) -> bool:
        return self.kind in ("coherence", "regression")

    def of(
        self, cross: np.ndarray, theta: np.ndarray, factor: float, own: Any, theirs: Any
    ) -> np.ndarray:
        """``own`` and ``theirs`` are the two powers, where they are needed."""
        if self.needs_reference_power:
            divisor = own * theirs if self.needs_power else np.sqrt(theirs)
            dividend = abs(cross) ** 2 if self.needs_power else factor * cross
            ratio = np.divide(dividend, divisor, np.full(cross.shape, np.nan), where=divisor > 0)
            return np.minimum(ratio, 1) if self.needs_power else ratio
        if self.kind == "time_lag":
            rate = np.where(theta == 0, np.nan, theta / self.step)
            return np.where(cross == 0, np.nan, -np.angle(cross) / rate[:, None])
        if self.kind == "phase":
            return np.angle(cross)
        if self.kind == "quadspectrum":
            return -factor * cross.imag
        return factor * (cross.real if self.kind == "cospectrum" else cross)
