"""How far the outputs can be trusted, and what stands out from the noise."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ..compute import significance
from ..compute.view import View
from ..options import check_level
from ..spectral.inference.peaks import find_peaks
from ..spectral.inference.red_noise import red_noise_level
from .arguments import mode_count, read_frequencies
from .frequencies import Frequencies
from .labels import mode_numbers
from .units import described, lag_unit, spectrum_unit


class Findings:
    _view: View

    def confidence(
        self,
        level: float = 0.95,
        n_modes: int | None = None,
        frequency: Any = None,
        *,
        period: Any = None,
    ) -> xr.DataArray:
        """Intervals for the eigenvalues, along ``bound`` = ``"lower"``, ``"upper"``."""
        at = read_frequencies(self._view, frequency, period)
        count = mode_count(self._view, n_modes)
        level = check_level(level)
        limits = significance.eigenvalue_limits(self._view, at.theta, count, level)
        name = f"{100 * level:g}% interval of the eigenvalue"
        return at.label_density(
            self._view,
            limits,
            "confidence",
            name,
            mode=mode_numbers(count),
            bound=["lower", "upper"],
        )

    def red_noise(
        self,
        level: float = 0.95,
        n_modes: int | None = None,
        frequency: Any = None,
        *,
        period: Any = None,
    ) -> xr.DataArray:
        """The level that each eigenvalue of red noise exceeds with probability 1 - level.

        Each pattern of the red noise has an AR(1) memory of its own. The level holds at one
        frequency chosen in advance; to search for oscillations, use :meth:`peaks`.
        """
        at = read_frequencies(self._view, frequency, period)
        count = mode_count(self._view, n_modes)
        level = check_level(level)
        preprocessing = significance.preprocessing_of(self._view.model)
        values = red_noise_level(self._view.orthonormal, preprocessing, at.theta, count, level)
        return at.label_density(
            self._view,
            values,
            "red_noise",
            f"{100 * level:g}% red-noise level",
            mode=mode_numbers(count),
        )

    def peaks(self, level: float = 0.95) -> xr.Dataset:
        """Oscillations that stand above red noise, the most significant first.

        The search covers all frequencies and window lengths, whatever :attr:`max_lag` is, and
        red noise shows any peak at all with a probability of at most 1 - level.

        Returns
        -------
        Dataset
            Along ``peak``: ``frequency``, ``period``, the ``p_value`` after the search, the
            ``max_lag`` that shows the peak best, and at that ``max_lag`` the leading
            ``eigenvalue`` with its interval from ``lower`` to ``upper``.
        """
        level, model = check_level(level), self._view.model
        found = find_peaks(model.observed_whitened, significance.preprocessing_of(model), level)
        found.sort(key=lambda peak: peak.p_value)
        theta = np.array([peak.theta for peak in found])
        at = Frequencies(model.record.timeline, theta / (2 * np.pi * self._view.timeline.step))
        heights, prewhitened = np.empty((len(found), 3)), self._view.window.prewhitening is not None
        for row, peak in zip(heights, found, strict=True):
            view = self._view.with_window(peak.max_lag, "parzen", prewhitened)
            angle = np.array([peak.theta])
            row[0] = view.eigenvalues(angle, 1).item()
            row[1:] = significance.eigenvalue_limits(view, angle, 1, level)[0, 0]
        heights *= self._view.density()
        unit, percent = spectrum_unit(self._view.model, None, None), f"{100 * level:g}%"
        columns = {
            **{name: column[1:] for name, column in at.coords.items()},
            "eigenvalue": (heights[:, 0], described("leading eigenvalue", unit)),
            "lower": (heights[:, 1], described(f"lower {percent} limit", unit)),
            "upper": (heights[:, 2], described(f"upper {percent} limit", unit)),
            "p_value": (
                np.array([peak.p_value for peak in found]),
                described("p-value after the search", "1"),
            ),
            "max_lag": (
                np.array([peak.max_lag for peak in found], int),
                described("max_lag that shows the peak best", lag_unit()),
            ),
        }
        numbers = "peak", np.arange(1, len(found) + 1), described("peak", "1")
        return xr.Dataset(
            {name: ("peak", *column) for name, column in columns.items()},
            {"peak": numbers},
            {"level": level},
        )
