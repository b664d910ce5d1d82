"""How far the outputs can be trusted, and what stands out from the noise."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ..compute import findings
from ..compute.unremoved import unremoved
from ..compute.view import View
from ..options import check_level
from . import comments
from .arguments.frequencies import Frequencies
from .arguments.shared import mode_count, read_frequencies
from .labels import mode_numbers
from .units import described, field_unit, frequency_unit, lag_unit, spectrum_unit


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
        limits = findings.intervals(self._view, at.theta, count, level)
        name = f"{100 * level:g}% interval of the eigenvalue"
        return at.label_density(
            self._view,
            limits,
            "confidence",
            name,
            mode=mode_numbers(count),
            bound=["lower", "upper"],
        ).assign_attrs(comment=comments.CONFIDENCE)

    def red_noise(
        self,
        level: float = 0.95,
        n_modes: int | None = None,
        frequency: Any = None,
        *,
        period: Any = None,
    ) -> xr.DataArray:
        """The level that each eigenvalue of red noise exceeds with probability 1 - level.

        Each pattern has a background of its own, fitted to all but the findings of :meth:`peaks`.
        The level holds at one frequency chosen in advance; to search for oscillations, use
        :meth:`peaks`.
        """
        at = read_frequencies(self._view, frequency, period)
        count = mode_count(self._view, n_modes)
        level = check_level(level)
        values = findings.red_noise_level(self._view, at.theta, count, level)
        return at.label_density(
            self._view,
            values,
            "red_noise",
            f"{100 * level:g}% red-noise level",
            mode=mode_numbers(count),
        ).assign_attrs(comment=comments.RED_NOISE)

    def peaks(self, level: float = 0.95) -> xr.Dataset:
        """What stands above red noise, with the most variance first.

        The search covers all frequencies and widths, whatever :attr:`max_lag` is, and red noise
        shows any row at all with a probability of at most 1 - level.

        Returns
        -------
        Dataset
            Along ``peak``:

            ``frequency``, ``period``, ``low``, ``high``
                The centre, and the frequencies between which it lies.
            ``kind``
                A ``"line"`` is narrower than the record resolves. A ``"peak"`` has a width, and
                rises above slower frequencies. A ``"band"`` has more power than red noise, but
                not clearly more than longer periods, so it need not be an oscillation.
            ``amplitude``, ``variance_ratio``
                The root of twice its variance above the background, in the field's unit, and
                that variance over the field's.
            ``p_value``
                After the search.
            ``max_lag``, ``eigenvalue``, ``lower``, ``upper``
                A window that shows it, and the leading eigenvalue there with its interval.
        """
        level, view = check_level(level), self._view
        rows, model = findings.rows(view, level), view.model
        found = [row.finding for row in rows]
        theta, low, high, variance, p_value, *heights = np.reshape(
            [
                (
                    f.theta,
                    f.low,
                    f.high,
                    f.variance,
                    f.p_value,
                    row.eigenvalue,
                    row.lower,
                    row.upper,
                )
                for f, row in zip(found, rows, strict=True)
            ],
            (-1, 8),
        ).T
        centre, low, high = (x / np.pi * (0.5 / view.timeline.step) for x in (theta, low, high))
        eigenvalue, lower, upper = np.multiply(heights, view.density())
        per_time, density = frequency_unit(view.timeline), spectrum_unit(model, None, None)
        percent = f"{100 * level:g}%"
        columns = {
            **{name: x[1:] for name, x in Frequencies(view.timeline, centre).coords.items()},
            "kind": (np.array([f.kind for f in found], "U4"), described("kind of finding", "1")),
            "low": (low, described("lowest frequency", per_time)),
            "high": (high, described("highest frequency", per_time)),
            "amplitude": (
                np.sqrt(2 * variance) * view.scale(),
                described("amplitude above the background", field_unit(model)),
            ),
            "variance_ratio": (
                variance / findings.measured_variance(model),
                described("share of the variance", "1"),
            ),
            "eigenvalue": (eigenvalue, described("leading eigenvalue", density)),
            "lower": (lower, described(f"lower {percent} limit", density)),
            "upper": (upper, described(f"upper {percent} limit", density)),
            "p_value": (p_value, described("p-value after the search", "1")),
            "max_lag": (
                np.array([f.max_lag for f in found], int),
                described("max_lag that shows the peak", lag_unit()),
            ),
        }
        numbers = "peak", np.arange(1, len(found) + 1), described("peak", "1")
        notes = "\n".join(left.advice for left in unremoved(model))
        return xr.Dataset(
            {name: ("peak", *column) for name, column in columns.items()},
            {"peak": numbers},
            {"level": level, "comment": comments.PEAKS} | ({"note": notes} if notes else {}),
        )
