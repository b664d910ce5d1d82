"""What a fit produces, in the one form that both methods share.

The fitted anomalies are ``series @ patterns``: A Phi in the paper's terms. For ``"nn"`` the
patterns are networks. For ``"lag_window"`` one factor is the data and the other the identity,
whichever way round is smaller. Nothing here depends on the lag window.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from .inputs.record import Record
from .inputs.space.grid import Grid
from .options import Network, Training
from .passes.baseline import Baseline
from .patterns import Patterns
from .spectral.eigen import orthonormal_basis


def least_squares(inner_products: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """Coefficients on networks, from B and S. Weaker directions are float32 rounding error."""
    return inner_products @ np.linalg.pinv(gram, rtol=1e-9, hermitian=True)


def lagged_scores(xi: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The series A of the scores xi: ``xi[m, t + h]``, with h running fastest."""
    taps = xi.shape[1] - present.shape[1] + 1
    windows = np.lib.stride_tricks.sliding_window_view(xi, taps, 1)
    return windows.reshape(*present.shape, -1) * present[..., None].astype(float)


@dataclass(frozen=True)
class Settings:
    """The options that made a fit. ``network`` and ``training`` are None for ``"lag_window"``."""

    method: str
    detrend: int | None
    anomalies: str | None
    standardize: bool
    seed: int
    memory_limit: int
    device: str
    network: Network | None
    training: Training | None


def held_pattern_bytes(settings: Settings, variables: int) -> float:
    """Room for one variable's networks on the grid; by default, for 128 on a million cells."""
    return 0.55 * settings.memory_limit / variables


@dataclass(frozen=True, eq=False)
class Variable:
    grid: Grid
    baseline: Baseline
    patterns: Patterns
    # Lag sums of what the networks leave out, scaled to unit variance; None if nothing is.
    leftover: np.ndarray | None = None

    def as_anomalies(self, phi: np.ndarray, cells: slice | np.ndarray) -> np.ndarray:
        """The patterns at these cells, as they enter a reconstruction."""
        if self.leftover is None:  # exact patterns hold the allowance for gaps
            return phi * self.baseline.coverage[cells]
        return phi * (self.baseline.variance[cells] > 0)


@dataclass(frozen=True, eq=False)
class Model:
    settings: Settings
    record: Record
    variables: list[Variable]
    series: np.ndarray  # A: (members, slots, K)
    gram: np.ndarray  # S: (K, K), summed over the variables
    # The rest belongs to "nn".
    projection: np.ndarray | None = None  # the data's least-squares coefficients, like series
    residual: np.ndarray | None = None  # (members, slots, any): a weighted sample of the rest
    residual_excess: float = 0.0  # what that sample overstates by pairing cells with themselves
    xi: np.ndarray | None = None  # (members, slots + 2L, M)
    history: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def __getstate__(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)}

    @property
    def present(self) -> np.ndarray:
        return self.record.present

    @cached_property
    def basis(self) -> tuple[np.ndarray, np.ndarray]:
        return orthonormal_basis(self.gram)

    @cached_property
    def whitened(self) -> np.ndarray:
        """The fitted series in an orthonormal basis."""
        return self.series @ self.basis[0]

    @property
    def observed(self) -> np.ndarray:
        """Coefficients that follow the data in time, which the Adam solver's scores need not."""
        return self.series if self.projection is None else self.projection

    @cached_property
    def observed_whitened(self) -> np.ndarray:
        return self.whitened if self.projection is None else self.projection @ self.basis[0]

    def whole_field(self) -> np.ndarray:
        """A series with the data's own inner products between steps, noise included."""
        if self.residual is None:
            return self.observed_whitened
        return np.concatenate([self.observed_whitened, self.residual], 2)

    @cached_property
    def covariance(self) -> np.ndarray:
        rows = self.series.reshape(-1, self.series.shape[2])
        return rows.T @ rows / self.record.steps

    @property
    def scale(self) -> float:
        """The unit of whole-field outputs: the variable's own, or none for a joint fit."""
        return self.variables[0].baseline.scale if len(self.variables) == 1 else 1.0

    def variable(self, name: str | None) -> Variable:
        names = [v.grid.name for v in self.variables]
        if name is None and len(names) == 1:
            return self.variables[0]
        if name not in names:
            raise ValueError(f"Pass variable= one of the fitted {names}, not {name!r}.")
        return self.variables[names.index(name)]

    def whiten(self, inner_products: np.ndarray) -> np.ndarray:
        """The series in the orthonormal basis of data whose inner products with Phi are given."""
        if self.projection is None:
            return inner_products @ self.basis[1]
        return least_squares(inner_products, self.gram) @ self.basis[0]

    def cell_terms(
        self, variable: Variable, phi: np.ndarray, cells: slice | np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A gain on the model and a leftover variance that together give each cell's variance.

        A smooth model leaves out a cell's own noise, and overshoots in a quiet cell.
        """
        if variable.leftover is None:  # only the allowance for gaps overshoots
            coverage = variable.baseline.coverage[cells]
            return np.sqrt(coverage), np.zeros_like(coverage)
        observed = variable.baseline.variance[cells]
        modelled = np.einsum("kc,kc->c", phi, self.covariance @ phi).clip(1e-300)
        return np.sqrt(np.minimum(observed, modelled) / modelled), (observed - modelled).clip(0)
