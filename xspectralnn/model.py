"""What a fit produces, in the one form that both methods share.

The fitted anomalies are ``series @ patterns``: A Phi in the paper's terms. For ``"nn"`` the
patterns are networks. For ``"lag_window"`` one factor is the data and the other the identity,
whichever way round is smaller. Nothing here depends on the lag window.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .execution.runner import serial_blas
from .execution.source import Source
from .inputs.record import Record
from .inputs.space.grid import Grid
from .options import Network, Training
from .passes.baseline import Baseline
from .passes.field import Field
from .passes.gaps.completing import through
from .passes.gaps.completion import Gaps
from .patterns import Patterns
from .spectral.eigen import orthonormal_basis
from .spectral.gaps.ends import Ends
from .spectral.windows import lag_sums

LARGE_SERIES = 2**22  # values, from which BLAS gains more by its threads than a busy machine costs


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
    equalize: bool = True


def held_pattern_bytes(settings: Settings, variables: int) -> float:
    """Room for one variable's networks on the grid; by default, for 128 on a million cells."""
    return 0.55 * settings.memory_limit / variables


@dataclass(frozen=True, eq=False)
class Variable:
    grid: Grid
    baseline: Baseline
    patterns: Patterns
    leftover: np.ndarray  # lag sums of what the patterns leave out, scaled to unit variance
    gaps: Gaps | None = None  # if the record was completed

    @classmethod
    def of_data(
        cls,
        grid: Grid,
        baseline: Baseline,
        patterns: Patterns,
        slots: int,
        gaps: Gaps | None = None,
    ) -> Variable:
        """With patterns that leave nothing out."""
        return cls(grid, baseline, patterns, np.zeros(slots), gaps)

    def field(self, measured: Source, record: Record) -> Field:
        """The fitted data again, for the maps. Those that were completed are so at each read."""
        own = Field(measured, self.grid, self.baseline.for_maps(), record.regressors)
        return through(own, self.gaps, record) if self.gaps else replace(own, measured=measured)


@dataclass(frozen=True, eq=False)
class Model:
    settings: Settings
    record: Record
    variables: list[Variable]
    series: np.ndarray  # A: (members, slots, K)
    gram: np.ndarray  # S: (K, K), summed over the variables
    # The data's least-squares coefficients. They follow the data in time, as Adam's need not.
    observed: np.ndarray
    residual: np.ndarray  # (members, slots, any): a weighted sample of what those leave out
    residual_excess: float = 0.0  # what that sample overstates by pairing cells with themselves
    xi: np.ndarray = field(default_factory=lambda: np.zeros((0, 0, 0)))  # (members, slots + 2L, M)
    history: np.ndarray = field(default_factory=lambda: np.zeros(0))
    pooled: bool = False  # whether modes may borrow from neighbouring frequencies

    @classmethod
    def of_data(
        cls,
        settings: Settings,
        record: Record,
        variables: list[Variable],
        series: np.ndarray,
        gram: np.ndarray,
    ) -> Model:
        """The exact method's model, which is its own projection."""
        return cls(settings, record, variables, series, gram, series, series[..., :0])

    @property
    def exact(self) -> bool:
        """Whether the model is the data, as for ``method="lag_window"``."""
        return self.settings.method == "lag_window"

    def threads(self) -> contextlib.AbstractContextManager[None]:
        """On small matrices a team of threads would mostly wait for its members, so one works."""
        large = self.exact and self.series.size >= LARGE_SERIES
        return contextlib.nullcontext() if large else serial_blas()

    def __getstate__(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)}

    @property
    def present(self) -> np.ndarray:
        return self.record.present

    @property
    def measured(self) -> np.ndarray:
        """``(members, slots)``: the steps at which any value was measured. Tests use only these."""
        return self.record.as_given.present

    @property
    def completeness(self) -> float:
        """The share of the values at those steps that were measured, under the cells' weights."""
        share = self.measured.mean()
        shares = [
            v.grid.weights @ (v.gaps.coverage / share if v.gaps else v.baseline.coverage)
            for v in self.variables
        ]
        return float(np.mean(shares))

    @cached_property
    def basis(self) -> tuple[np.ndarray, np.ndarray]:
        return orthonormal_basis(self.gram)

    @cached_property
    def whitened(self) -> np.ndarray:
        """The fitted series in an orthonormal basis."""
        return self.series @ self.basis[0]

    @cached_property
    def observed_whitened(self) -> np.ndarray:
        return self.whitened if self.exact else self.observed @ self.basis[0]

    def whole_field(self) -> np.ndarray:
        """A series with the data's own inner products between steps, noise included."""
        if self.exact:
            return self.observed_whitened
        return np.concatenate([self.observed_whitened, self.residual], 2)

    @cached_property
    def ends(self) -> Ends:
        """How filters continue every series. It comes from the data, and not from the networks."""
        return Ends.of(lag_sums(self.whole_field()))

    @cached_property
    def covariance(self) -> np.ndarray:
        rows = self.series.reshape(-1, self.series.shape[2])
        return rows.T @ rows / self.record.steps

    @property
    def has_one_unit(self) -> bool:
        return len(self.variables) == 1 or not self.settings.equalize

    @property
    def scale(self) -> float:
        """The unit of whole-field outputs: the variables' own, or none if they were equalized."""
        return self.variables[0].baseline.scale if self.has_one_unit else 1.0

    def variable(self, name: str | None) -> Variable:
        names = [v.grid.name for v in self.variables]
        if name is None and len(names) == 1:
            return self.variables[0]
        if name not in names:
            raise ValueError(f"Pass variable= one of the fitted {names}, not {name!r}.")
        return self.variables[names.index(name)]

    def whiten(self, inner_products: np.ndarray) -> np.ndarray:
        """The series in the orthonormal basis of data whose inner products with Phi are given."""
        if self.exact:
            return inner_products @ self.basis[1]
        return least_squares(inner_products, self.gram) @ self.basis[0]

    def as_anomalies(
        self, variable: Variable, phi: np.ndarray, cells: slice | np.ndarray
    ) -> np.ndarray:
        """The patterns at these cells, as they enter a reconstruction."""
        if self.exact:  # to format 3, its patterns hold an allowance for gaps
            return phi * variable.baseline.coverage[cells]
        return phi * (variable.baseline.variance[cells] > 0)

    def cell_terms(
        self, variable: Variable, phi: np.ndarray, cells: slice | np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A gain on the model and a leftover variance that together give each cell's variance.

        A smooth model leaves out a cell's own noise, and overshoots in a quiet cell.
        """
        if self.exact:  # only that allowance overshoots
            coverage = variable.baseline.coverage[cells]
            return np.sqrt(coverage), np.zeros_like(coverage)
        observed = variable.baseline.variance[cells]
        modelled = np.einsum("kc,kc->c", phi, self.covariance @ phi).clip(1e-300)
        return np.sqrt(np.minimum(observed, modelled) / modelled), (observed - modelled).clip(0)
