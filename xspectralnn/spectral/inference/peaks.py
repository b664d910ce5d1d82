"""The search for oscillations: in the total power, and then in each distinct component.

Peaks are taken one at a time. The best candidate is set aside, red noise is fitted to the rest,
and the candidate is tested against that. A peak that passes stays out of the later fits, so a
strong cycle does not hide a weak one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..components import distinct_axes
from ..lagwindow import Spectrum
from ..windows import LagWindow
from .background import Periodogram
from .preprocessing import Preprocessing
from .scan import Candidate, Scan

COMPONENTS = 10  # that are searched singly
TOTAL_SHARE = 0.5  # of the allowed false alarms, for the total power; the components share the rest
VISIBLE = 0.5  # of the strongest component's power, which a component needs at its peak
# Distances in units of 2 pi / max_lag.
PEAK_REACH = 2.0  # where a line seen through the Parzen window ends
SET_ASIDE = 1.25  # from the fit of the background; the window has fallen to a tenth there


@dataclass(frozen=True)
class Peak:
    theta: float
    max_lag: int
    p_value: float


def find_peaks(series: np.ndarray, preprocessing: Preprocessing, level: float) -> list[Peak]:
    """The peaks whose p-value, after the search, is at most ``1 - level``."""
    scan = Scan(preprocessing)
    if not scan.windows:
        return []
    views = [_View(scan, series, 1.0)]
    components = series @ distinct_axes(series, preprocessing.present, COMPONENTS)
    if series.shape[2] > 1 and (count := components.shape[2]):
        views = [_View(scan, series, TOTAL_SHARE)] + [
            _View(scan, components[..., [k]], (1 - TOTAL_SHARE) / count, components)
            for k in range(count)
        ]
    peaks: list[Peak] = []
    for view in views:
        while (peak := view.test_best(peaks)) is not None and peak.p_value <= 1 - level:
            peaks.append(peak)
    return peaks


@dataclass(frozen=True, eq=False)
class _View:
    """A series whose total power is searched, with a ``share`` of the allowed false alarms."""

    scan: Scan
    series: np.ndarray
    share: float
    rivals: np.ndarray | None = None  # the leading components, if it is one of them

    def test_best(self, known: list[Peak]) -> Peak | None:
        """The best candidate beside the ``known`` peaks, against red noise fitted to the rest."""
        scan = self.scan
        preprocessing, free = scan.preprocessing, np.ones(len(scan.theta), bool)
        for peak in known:
            preprocessing = preprocessing.with_cycle(peak.theta)
            free &= ~scan.near(peak.theta, peak.max_lag, PEAK_REACH)

        whole = Periodogram.of(self.series, preprocessing)
        if (rough := scan.background(whole, free)) is None:
            return None
        if (candidate := scan.best(whole, rough, free)) is None or not self._shows(candidate):
            return None

        aside = free & scan.near(candidate.theta, candidate.max_lag, SET_ASIDE)
        rest = Periodogram.of(self.series, preprocessing.with_cycle(candidate.theta))
        if (fair := scan.background(rest, free & ~aside)) is None:
            return None
        if (tested := scan.best(whole, fair, aside)) is None:
            return None
        return Peak(tested.theta, tested.max_lag, float(-np.expm1(-tested.by_chance / self.share)))

    def _shows(self, candidate: Candidate) -> bool:
        """Whether a component is strong enough at its peak to show in the leading eigenvalue."""
        if self.rivals is None:
            return True
        window = LagWindow("parzen", candidate.max_lag, self.scan.preprocessing.present)
        both = Spectrum(np.concatenate([self.series, self.rivals], 2), window)
        phasors = window.phasors(np.array([candidate.theta])).real[0]
        powers = phasors @ both.pair_products(np.eye(both.rank))
        return bool(powers[0] >= VISIBLE * powers.max())
