"""The model's denoised spectra of every cell against a reference."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...model import Variable
from ...spectral.lagwindow import Spectrum, batches, cross_spectra, real_matmul, two_sided_products
from ...spectral.windows import lag_scale
from ..view import PowerTile, View
from .references import Index, Quantity, Region
from .tiles import ModelMap


@dataclass(frozen=True, eq=False)
class ModelCrossSpectra:
    """One variable against one reference."""

    view: View
    variable: Variable
    spectrum: Spectrum  # of the coefficients that stand for the field
    reference: np.ndarray  # (members, slots, 1)
    unit: float  # of the reference
    region: Region | None = None
    leftover: np.ndarray | None = None  # of the region's cells, each times its weight

    @classmethod
    def of(
        cls, view: View, variable: Variable, ref: Region | Index, observed: bool = True
    ) -> ModelCrossSpectra:
        """With ``observed``, a region has its cells' own variance, not the model's."""
        model = view.model
        if isinstance(ref, Index):
            window = ref.shared(view.window)
            return cls(
                view,
                variable,
                Spectrum(model.observed * ref.present[..., None], window),
                ref.values,
                1.0,
            )
        patterns = ref.variable.patterns
        mix, leftover = np.zeros(patterns.count), np.zeros(len(ref.cells))
        width = (patterns.read_bytes or 2**25) // (8 * patterns.count) + 1
        for start in range(0, len(ref.cells), width):
            part = slice(start, start + width)
            phi = patterns.take(ref.cells[part]).astype(float)
            gain, leftover[part] = model.cell_terms(ref.variable, phi, ref.cells[part])
            mix += phi @ (ref.weights[part] * (gain if observed else 1))
        series, unit = model.series @ mix[:, None], ref.variable.baseline.scale
        return cls(view, variable, view.on_patterns, series, unit, ref, leftover * ref.weights)

    def _own_noise(self, cells: slice) -> np.ndarray:
        """The covariance of these cells' leftover with the reference."""
        shared = np.zeros(cells.stop - cells.start)
        if (
            self.region is not None
            and self.leftover is not None
            and self.region.variable is self.variable
        ):
            within = slice(*self.region.cells.searchsorted([cells.start, cells.stop]))
            shared[self.region.cells[within] - cells.start] = self.leftover[within]
        return shared

    def _reference_power(self, theta: np.ndarray) -> np.ndarray:
        power = Spectrum(self.reference, self.spectrum.window).trace(theta)
        if self.region is not None and self.leftover is not None:
            shape = self.view.leftover_spectrum(self.region.variable, theta)
            power = power + shape * (self.leftover @ self.region.weights)
        return power

    def spectra(self, theta: np.ndarray, quantity: Quantity) -> ModelMap:
        view, variable, spectrum = self.view, self.variable, self.spectrum
        mixes = cross_spectra(spectrum.series, self.reference, spectrum.window, theta)[..., 0]
        reference_power, factor = self._reference_power(theta), view.density(variable, self.unit)

        def per_tile(
            phi: np.ndarray, cells: slice
        ) -> tuple[np.ndarray, np.ndarray, PowerTile | None]:
            if quantity.kind != "coherence":
                gain = view.model.cell_terms(variable, phi, cells)[0]
                return phi * gain, self._own_noise(cells), None
            tile = view.power_tile(variable, spectrum, len(theta), phi, cells)
            return phi * tile.gain, self._own_noise(cells), tile

        def combine(
            items: slice, state: tuple[np.ndarray, np.ndarray, PowerTile | None]
        ) -> np.ndarray:
            phi, own_noise, tile = state
            cross = real_matmul(mixes[items], phi)
            cross += np.outer(view.leftover_spectrum(variable, theta[items]), own_noise)
            if tile is None:
                return quantity.of(cross, theta[items], factor, None, None)
            own = view.tile_power(variable, theta[items], tile)
            return quantity.of(cross, theta[items], factor, own, reference_power[items, None])

        return ModelMap(
            (len(theta),),
            quantity.dtype,
            lambda items: items,
            combine,
            per_tile,
        )

    def autocovariance(self, lags: np.ndarray) -> ModelMap:
        longest = int(abs(lags).max())
        series, scale = self.spectrum.series, lag_scale(self.spectrum.window.present)[np.abs(lags)]
        mixes = np.empty((len(lags), series.shape[2]))
        for part in batches(series.shape[2], longest):
            mixes[:, part] = two_sided_products(series[..., part], self.reference, longest)[
                lags + longest, :, 0
            ]
        mixes *= scale[:, None] * self.unit * self.variable.baseline.scale
        return ModelMap((len(lags),), float, mixes.__getitem__, np.matmul)
