"""A model seen through one lag window, and the scaling of all that is read off it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..execution.runner import format_size
from ..inputs.space import locate
from ..inputs.time.timeline import Timeline
from ..messages import tick
from ..model import Model, Variable
from ..patterns import NetworkPatterns
from ..spectral.bands import BandFilter
from ..spectral.eigen import eigenpairs, eigenvalues, fix_phase, single_precision_eigenvalues
from ..spectral.lagwindow import Spectrum, batches, real_matmul, squared_norms
from ..spectral.pooling import Pooling
from ..spectral.windows import NON_NEGATIVE, LagWindow
from .maps.tiles import ModelMap
from .window import choose_window

# On a large grid, fetching the patterns from memory takes longer than a few frequencies' products.
LARGE_GRID, FREQUENCIES_AT_ONCE = 2**17, 8


@dataclass(frozen=True, eq=False)
class PowerTile:
    """What the power of some cells is made from, at any frequency."""

    model: Callable[[np.ndarray], np.ndarray]
    gain: np.ndarray
    leftover: np.ndarray


@dataclass(frozen=True, eq=False)
class View:
    model: Model
    window: LagWindow
    progress: bool = False  # whether long work shows a bar

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "window": self.window, "progress": self.progress}

    @property
    def timeline(self) -> Timeline:
        return self.model.record.timeline

    def scale(self, variable: Variable | None = None) -> float:
        """From scaled anomalies to a variable's unit, or to that of the whole fit."""
        return self.model.scale if variable is None else variable.baseline.scale

    def variance(self, variable: Variable | None = None, other: float | None = None) -> float:
        """The same for a product of two series; ``other`` is the second's scale, if it differs."""
        own = self.scale(variable)
        return own * (own if other is None else other)

    def density(self, variable: Variable | None = None, other: float | None = None) -> float:
        """The same for their spectrum, as a density."""
        return self.density_factor * self.variance(variable, other)

    @property
    def density_factor(self) -> float:
        """From a spectrum over angles to a one-sided density per cycle per time unit."""
        return 2 * self.timeline.step

    def with_window(self, max_lag: Any, window: str, prewhiten: Any) -> View:
        return View(
            self.model, choose_window(self.model, max_lag, window, prewhiten), self.progress
        )

    @cached_property
    def on_patterns(self) -> Spectrum:
        return Spectrum(self.model.series, self.window)

    @cached_property
    def orthonormal(self) -> Spectrum:
        return Spectrum(self.model.whitened, self.window)

    @cached_property
    def pooling(self) -> Pooling | None:
        """None where the modes are the eigenvectors of each frequency's own estimate."""
        if not self.model.pooled:
            return None
        pooling = Pooling(self.orthonormal)
        return pooling if any(pooling.choice) else None

    def check_size(self, what: str, size: int, way_out: str) -> None:
        if size > max(limit := self.model.settings.memory_limit, 2**28):
            raise ValueError(
                f"{what} would take {format_size(size)}, above the memory_limit of "
                f"{format_size(limit)}. {way_out}"
            )

    def not_negative(self, values: np.ndarray) -> np.ndarray:
        """Rounding and the correction for gaps can take a non-negative estimate below zero."""
        return np.maximum(values, 0) if self.window.name in NON_NEGATIVE else values

    def eigenvalues(self, theta: np.ndarray | BandFilter, count: int) -> np.ndarray:
        if isinstance(theta, BandFilter):
            return theta.eigenpairs(self.model.whitened, count)[0][None]
        solve = eigenvalues if self.model.exact else single_precision_eigenvalues
        return self.not_negative(solve(self.orthonormal, theta, count))

    def magnitude(self, theta: np.ndarray) -> np.ndarray:
        return np.sqrt(squared_norms(self.model.whitened, self.model.whitened, self.window, theta))

    def misfit(self, theta: np.ndarray) -> np.ndarray:
        """The data are their projection plus a residual, so the distance is a sum of squares."""
        if self.model.exact:
            return np.zeros(len(theta))
        inside, residual = self.model.observed_whitened, self.model.residual.astype(float)
        outside = squared_norms(residual, residual, self.window, theta)
        variance = max(np.vdot(residual, residual) / self.model.record.steps, 1e-100)
        shape = Spectrum(residual, self.window).trace(theta) / variance
        outside = np.maximum(outside - self.model.residual_excess * shape**2, 0)
        outside += 2 * squared_norms(inside, residual, self.window, theta)
        projected, (distance, norm) = Spectrum(inside, self.window), np.tile(outside, (2, 1))
        for part in projected.frequency_batches(len(theta)):
            tick()
            matrices = projected.matrices(theta[part])
            norm[part] += (abs(matrices) ** 2).sum((1, 2))
            distance[part] += (abs(matrices - self.orthonormal.matrices(theta[part])) ** 2).sum(
                (1, 2)
            )
        return np.sqrt(distance / norm)

    def modes(self, variable: Variable, theta: np.ndarray | BandFilter, count: int) -> ModelMap:
        spectrum, to_patterns = self.orthonormal, self.model.basis[1].T
        unit = self.scale(variable) / self.scale()
        shape = 1 if isinstance(theta, BandFilter) else len(theta), count
        pooling = None if isinstance(theta, BandFilter) else self.pooling

        def coefficients(items: slice) -> np.ndarray:
            if isinstance(theta, BandFilter):
                vectors = theta.eigenpairs(spectrum.series, count)[1][None]
            elif pooling is not None:
                vectors = pooling.modes(theta[items], count)
            else:
                vectors = eigenpairs(spectrum, theta[items], count)[1]
            vectors = fix_phase(vectors, spectrum)
            vectors[:, spectrum.rank :] = np.nan
            return unit * real_matmul(vectors.reshape(-1, spectrum.rank), to_patterns)

        if self.model.exact:
            return ModelMap(shape, complex, coefficients, real_matmul)
        # Networks are float32. Only mixing nearly parallel ones needs more.
        precision = np.float32 if np.linalg.cond(to_patterns) < 30 else float
        together = FREQUENCIES_AT_ONCE if len(variable.grid.weights) >= LARGE_GRID else 1
        return ModelMap(
            shape,
            np.complex64,
            coefficients,
            real_matmul,
            items_per_chunk=together,
            precision=precision,
        )

    def leftover_spectrum(self, variable: Variable, theta: np.ndarray) -> np.ndarray:
        return self.window.even_spectrum(variable.leftover, theta)

    def power_tile(
        self,
        variable: Variable,
        spectrum: Spectrum,
        frequencies: int,
        phi: np.ndarray,
        cells: slice,
    ) -> PowerTile:
        terms = self.model.cell_terms(variable, phi, cells)
        # Time series serve all frequencies at once, but often only a few are ever computed.
        if spectrum.prefers_products(1 + frequencies // 8, len(variable.grid.weights)):
            sums = spectrum.pair_products(phi)[spectrum.window.reach :]
            return PowerTile(lambda theta: spectrum.window.even_spectrum(sums, theta), *terms)
        return PowerTile(lambda theta: spectrum.pairs_by_matrices(theta, phi), *terms)

    def tile_power(self, variable: Variable, theta: np.ndarray, tile: PowerTile) -> np.ndarray:
        leftover = np.outer(self.leftover_spectrum(variable, theta), tile.leftover)
        return self.not_negative(tile.gain**2 * tile.model(theta) + leftover)

    def power(self, variable: Variable, theta: np.ndarray) -> ModelMap:
        factor = self.density(variable)
        return ModelMap(
            (len(theta),),
            float,
            theta.__getitem__,
            lambda some, tile: factor * self.tile_power(variable, some, tile),
            lambda phi, cells: self.power_tile(variable, self.on_patterns, len(theta), phi, cells),
        )

    def kernel(self, variable: Variable, u: Any, v: Any, theta: np.ndarray) -> np.ndarray:
        left, size = _pattern_reader(variable, u, "u")
        right, other = _pattern_reader(variable, v, "v")
        if size != other:
            raise ValueError(f"u and v must have equal lengths, not {size} and {other}.")
        self.check_size(
            "The kernel", 16 * size * len(theta), "Ask for fewer pairs or frequency= values."
        )
        result = np.empty((len(theta), size), complex)
        for part in batches(size, self.on_patterns.rank // 2):
            result[:, part] = self.on_patterns.pairs(theta, left(part), right(part))
        return result * self.density(variable)


def _pattern_reader(
    variable: Variable, points: Any, what: str
) -> tuple[Callable[[slice], np.ndarray], int]:
    """A function from a slice of the points to the patterns there, and the number of points."""
    patterns, at = variable.patterns, locate.read_points(variable.grid, points, what)
    if isinstance(patterns, NetworkPatterns):
        values = patterns.at(at)
        return lambda part: values(part).astype(float), len(next(iter(at.values())))
    cells = locate.cell_numbers(variable.grid, locate.nearest(variable.grid, at)[0])

    def read(part: slice) -> np.ndarray:
        unique, which = np.unique(cells[part].clip(0), return_inverse=True)
        return patterns.take(unique)[:, which] * np.where(cells[part] >= 0, 1.0, np.nan)

    return read, len(cells)
