"""How far the outputs can be trusted, and what stands out from the noise."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..compute import significance
from ..execution.integrity import is_gone
from ..options import check_level
from ..spectral.inference.peaks import find_peaks
from ..spectral.inference.red_noise import red_noise_level
from .frequencies import Frequencies
from .labels import mode_numbers
from .maps import ObservedMaps
from .operator import OperatorOutputs
from .references import read_reference
from .units import described, lag_unit


class Findings(OperatorOutputs, ObservedMaps):
    def confidence(
        self,
        level: float = 0.95,
        n_modes: int | None = None,
        frequency: Any = None,
        *,
        period: Any = None,
    ) -> xr.DataArray:
        """Intervals for the eigenvalues, along ``bound`` = ``"lower"``, ``"upper"``."""
        at = self._frequencies(frequency, period)
        count = self._count(n_modes)
        level = check_level(level)
        limits = significance.eigenvalue_limits(self._view, at.theta, count, level)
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
        """The level that each eigenvalue of red noise exceeds with probability 1 - level.

        Each pattern of the red noise has an AR(1) memory of its own. The level holds at one
        frequency chosen in advance; to search for oscillations, use :meth:`peaks`.
        """
        at = self._frequencies(frequency, period)
        count = self._count(n_modes)
        level = check_level(level)
        preprocessing = significance.preprocessing_of(self._model)
        values = red_noise_level(self._view.orthonormal, preprocessing, at.theta, count, level)
        return self._density(
            at, values, "red_noise", f"{100 * level:g}% red-noise level", mode=mode_numbers(count)
        )

    def explained_variance_ratio(
        self, n_modes: int | None = None, frequency: Any = None, *, period: Any = None
    ) -> xr.DataArray:
        """Each mode's share of the observed field's power at that frequency."""
        at, count = self._frequencies(frequency, period), self._count(n_modes)
        values = self._view.eigenvalues(at.theta, count)
        total = significance.observed_power(self._view, at.theta)[:, None]
        shares = np.divide(values, total, out=np.full(values.shape, np.nan), where=total > 0)
        return at.label(
            shares, "explained_variance_ratio", "share of the power", "1", mode=mode_numbers(count)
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
        level, model = check_level(level), self._model
        found = find_peaks(model.observed_whitened, significance.preprocessing_of(model), level)
        found.sort(key=lambda peak: peak.p_value)
        theta = np.array([peak.theta for peak in found])
        at = Frequencies(model.record.timeline, theta / (2 * np.pi * self.step))
        heights = np.empty((len(found), 3))
        for row, peak, frequency in zip(heights, found, at.values, strict=True):
            view = self.with_window(peak.max_lag, "parzen")
            row[0] = view.eigenvalues(1, frequency).item()
            row[1:] = view.confidence(level, 1, frequency).values[0]
        unit, percent = self._density_unit(None, None), f"{100 * level:g}%"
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

    def coherence_threshold(
        self,
        level: float = 0.95,
        frequency: Any = None,
        *,
        period: Any = None,
        ref: Any = None,
        variable: str | None = None,
    ) -> xr.DataArray:
        """The coherence that two unrelated series exceed with probability 1 - level.

        It holds for one cell chosen in advance; for a map, see :meth:`significant`. With ``ref``
        it allows for that reference's spectrum, and counts only the steps that an index shares.
        """
        at, level = self._frequencies(frequency, period), check_level(level)
        reference = (
            None
            if ref is None
            else read_reference(self._model, self._model.variable(variable), ref)
        )
        fields = [] if any(is_gone(field.source) for field in self._fields) else self._fields
        values = significance.chance_coherence(self._view, at.theta, reference, fields).level(level)
        return at.label(values, "coherence_threshold", f"{100 * level:g}% level of coherence", "1")

    def significant(
        self,
        ref: Any,
        level: float = 0.95,
        frequency: Any = None,
        variable: str | None = None,
        *,
        period: Any = None,
        source: str = "auto",
    ) -> xr.DataArray:
        """True where the coherence with ``ref`` is significant; False at masked cells.

        In the map at each frequency, the false discovery rate is held at 1 - level.
        """
        at, level = self._frequencies(frequency, period), check_level(level)
        own = self._model.variable(variable)
        # The allowance for gaps can take a weak power to zero, and with it a coherence to 1.
        window = replace(self._view.window, allows_for_gaps=False)
        plain = type(self)(self._model, window, self._fields)
        coherence = plain.coherence(ref, frequency, variable, period=period, source=source)
        fields = self._fields if coherence.attrs["computed_from"] == "data" else ()
        with warnings.catch_warnings(action="ignore"):  # coherence has just said it all
            reference = read_reference(self._model, own, ref)
            chance = significance.chance_coherence(plain._view, at.theta, reference, fields)
        maps = coherence.data if at.values.ndim else coherence.data[None]
        marked = significance.significant_cells(maps, chance, level).reshape(coherence.shape)
        name = f"coherence significant at a false discovery rate of {100 * (1 - level):.3g}%"
        result = coherence.copy(data=marked).rename("significant")
        return result.assign_attrs(described(name, "1"))
