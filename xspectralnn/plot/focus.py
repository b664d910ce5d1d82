"""The frequency or the band that a figure shows, and the one to show if none is named."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..api.arguments.periods import digits_for, periods_between, short_period
from ..api.arguments.shared import read_frequencies
from . import subject

if TYPE_CHECKING:
    from ..estimate import SpectralEstimate

POINTS_IN_BAND = 33  # at which a band's power is sampled
OCTAVES_TRIED = 6  # per octave
FEWEST_CYCLES = 2  # that the record must hold of the middle of a band that is chosen for it


@dataclass(frozen=True)
class Focus:
    frequency: float  # for a band, the one that stands for it, as in a lag
    band: tuple[float, float] | None
    text: str  # for titles, such as "at periods of 2 to 7 years"
    is_line: bool = False

    @property
    def asked(self) -> dict[str, Any]:
        """As an argument of the estimate's outputs."""
        return {"frequency": self.frequency} if self.band is None else {"band": self.band}


def read(estimate: SpectralEstimate, frequency: Any, period: Any, band: Any) -> Focus:
    if band is not None:
        if frequency is not None or period is not None:
            raise ValueError("Pass band=, frequency= or period=, not two of them.")
        return of_band(estimate, band)
    if frequency is None and period is None:
        return at_frequency(estimate, subject.rounded(estimate, strongest(estimate).frequency))
    values = read_frequencies(estimate._view, frequency, period).values
    if values.ndim:
        raise ValueError(
            "A map shows one frequency; pass a single number, a single period, or band=."
        )
    return at_frequency(estimate, float(values))


def at_frequency(estimate: SpectralEstimate, frequency: float) -> Focus:
    if frequency == 0:
        return Focus(0.0, None, "at frequency 0")
    period = short_period(1 / frequency, subject.timeline_of(estimate))
    return Focus(frequency, None, f"at a period of {period}")


def of_band(estimate: SpectralEstimate, band: Any) -> Focus:
    """Two ends, or a row of ``peaks()``."""
    low, high = edges = subject.band_edges(estimate, band)
    periods = periods_between(low, high, subject.timeline_of(estimate))
    text = f"at periods {'of ' * (low > 0)}{periods}"
    if not isinstance(band, xr.Dataset) or "frequency" not in band:
        at = np.linspace(low, high, POINTS_IN_BAND)
        power = subject.total_power(estimate, at).clip(np.finfo(float).tiny)
        return Focus(float(np.average(at, weights=power)), edges, text)
    if is_line := band["kind"].item() == "line":
        text = f"at a period of {period_of(estimate, band)}"
    return Focus(band["frequency"].item(), edges, text, is_line)


def period_of(estimate: SpectralEstimate, row: xr.Dataset) -> str:
    """The period of a row of ``peaks()``, in as many digits as its width allows."""
    frequency, timeline = (
        subject.rounded(estimate, row["frequency"].item()),
        subject.timeline_of(estimate),
    )
    resolution = 1 / (timeline.length * timeline.step)
    width = resolution if row["kind"] == "line" else (row["high"] - row["low"]).item()
    return short_period(1 / frequency, timeline, digits_for(frequency, width))


def strongest(estimate: SpectralEstimate) -> Focus:
    """The row of ``peaks()`` with most variance, or without one, the octave with most."""
    peaks = estimate.peaks()
    return of_band(estimate, peaks.isel(peak=0)) if peaks.sizes["peak"] else fullest(estimate)


def fullest(estimate: SpectralEstimate) -> Focus:
    """The octave that holds most of the variance."""
    nyquist, length = 0.5 / estimate.step, subject.timeline_of(estimate).length
    slowest = min(FEWEST_CYCLES / (length * estimate.step) / np.sqrt(2), nyquist / 2)
    steps = int(OCTAVES_TRIED * np.log2(nyquist / slowest))
    at = nyquist * 2.0 ** (np.arange(-steps, 1) / OCTAVES_TRIED)
    per_octave = at * subject.total_power(estimate, at)
    between = (per_octave[1:] + per_octave[:-1]) / 2
    low = at[np.convolve(between, np.ones(OCTAVES_TRIED), "valid").argmax()]
    # Ends that are round periods, where those are near.
    ends = [subject.rounded(estimate, end, end / (2 * OCTAVES_TRIED)) for end in (low, 2 * low)]
    found = of_band(estimate, tuple(ends))
    return Focus(subject.rounded(estimate, found.frequency, low / 8), found.band, found.text)
