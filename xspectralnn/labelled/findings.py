"""How far the outputs can be trusted, and what stands out from the noise."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ..options import check_level
from ..outputs.labels import mode_numbers
from ..spectral import significance
from ..spectral.lagwindow import Spectrum
from .base import Fitted


class Findings(Fitted):
    def confidence(
        self,
        level: float = 0.95,
        n_modes: int | None = None,
        frequency: Any = None,
        *,
        period: Any = None,
    ) -> xr.DataArray:
        """Intervals for the eigenvalues, along ``bound`` = ``"lower"``, ``"upper"``."""
        at, count, level = (
            self._frequencies(frequency, period),
            self._count(n_modes),
            check_level(level),
        )
        observed = Spectrum(self._model.observed_whitened, self._analysis.window)
        limits = significance.eigenvalue_intervals(observed, at.theta, count, level)
        own = self._analysis.eigenvalues(at.theta, count)
        limits = np.stack([np.minimum(limits[..., 0], own), np.maximum(limits[..., 1], own)], -1)
        name = f"{100 * level:g}% interval of the eigenvalue"
        return self._density(
            at, limits, "confidence", name, mode=mode_numbers(count), bound=["lower", "upper"]
        )

    def red_noise(
        self,
        level: float = 0.95,
        n_modes: int | None = None,
        frequency: Any = None,
        *,
        period: Any = None,
    ) -> xr.DataArray:
        """The level that each eigenvalue of an AR(1) field exceeds with probability 1 - level."""
        at, count, level = (
            self._frequencies(frequency, period),
            self._count(n_modes),
            check_level(level),
        )
        values = significance.red_noise_level(self._analysis.orthonormal, at.theta, count, level)
        return self._density(
            at, values, "red_noise", f"{100 * level:g}% red-noise level", mode=mode_numbers(count)
        )

    def coherence_threshold(
        self, level: float = 0.95, frequency: Any = None, *, period: Any = None
    ) -> xr.DataArray:
        """The coherence that two unrelated series exceed with probability 1 - level."""
        at, level = self._frequencies(frequency, period), check_level(level)
        values = significance.coherence_level(self._analysis.window, at.theta, level)
        return at.label(values, "coherence_threshold", f"{100 * level:g}% level of coherence", "1")
