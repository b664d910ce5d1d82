"""References: a point, a region or an outside index, and what is read off a cross-spectrum."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..model import Variable
from ..spectral.windows import LagWindow, longest_lag


@dataclass(frozen=True, eq=False)
class Region:
    """A weighted mean of cells; a point is a region of one."""

    variable: Variable
    cells: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Index:
    values: np.ndarray  # (members, slots, 1): anomalies, 0 where missing
    present: np.ndarray  # where both it and the field were observed
    units: str

    def shared(self, window: LagWindow) -> LagWindow:
        """The window on the steps that the index shares with the field."""
        if longest_lag(self.present) < window.reach:
            raise ValueError(
                f"The index has too many gaps for max_lag={window.max_lag}. Resample it to the "
                "field's step, or shorten the lag with with_window."
            )
        return replace(window, present=self.present)


@dataclass(frozen=True, eq=False)
class Quantity:
    """What is read off a cross-spectrum; ``kind`` names one of the estimate's methods."""

    kind: str
    step: float

    @property
    def dtype(self) -> type:
        return complex if self.kind == "cross_spectrum" else float

    def of(self, cross: np.ndarray, theta: np.ndarray, powers: np.ndarray | None) -> np.ndarray:
        """``powers`` is the product of the two series' own spectra, which coherence needs."""
        if powers is not None:
            undefined = np.full(powers.shape, np.nan)
            return np.minimum(np.divide(abs(cross) ** 2, powers, undefined, where=powers > 0), 1)
        if self.kind == "time_lag":
            rate = np.where(theta == 0, np.nan, theta / self.step)
            return np.where(cross == 0, np.nan, -np.angle(cross) / rate[:, None])
        if self.kind == "quadspectrum":
            return -cross.imag
        if self.kind == "phase":
            return np.angle(cross)
        return cross.real if self.kind == "cospectrum" else cross
