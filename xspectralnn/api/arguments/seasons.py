"""The argument ``season``."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...inputs.time.calendars import is_dates
from ...inputs.time.timeline import Timeline
from ...model import Model

INITIALS, MONTHS = "JFMAMJJASOND", np.arange(1, 13)
FEWEST = 3  # measured steps in a season; two are always perfectly correlated


def months_of(timeline: Timeline) -> np.ndarray | None:
    """The month of each slot, or 0; None unless the steps are dates in several months."""
    if timeline.stamps is None or not is_dates(timeline.stamps):
        return None
    spans = np.ptp(timeline.stamps.dt.year.values) + 1
    return timeline.months if timeline.length > 1.5 * spans else None


def read_seasons(model: Model, season: Any) -> np.ndarray:
    """The steps ``(seasons, members, slots)`` of one season, or of each month."""
    by_month = isinstance(season, str) and season == "month"
    wanted = MONTHS[:, None] if by_month else [_months(season)]
    if (months := months_of(model.record.timeline)) is None:
        raise ValueError("season= needs dates along the time axis, and steps shorter than a year.")
    seasons = np.array([np.isin(months, own) & model.present for own in wanted])
    seasons[(seasons & model.measured).sum((1, 2)) < FEWEST] = False
    if not seasons.any():
        raise ValueError(f"season={season!r} holds under {FEWEST} measured steps. Widen it.")
    return seasons


def _months(season: Any) -> np.ndarray:
    if isinstance(season, str):
        starts = [n for n in range(12) if (2 * INITIALS).startswith(season.upper(), n)]
        if len(starts) == 1 and len(season) <= 12:
            return (starts[0] + np.arange(len(season))) % 12 + 1
    elif (months := np.ravel(season)).dtype.kind in "iu" and np.isin(months, MONTHS).all():
        return months
    raise ValueError(
        "season must be initials that name one run of months, such as 'DJF'; month numbers from 1 "
        f"to 12, such as [6, 7]; or 'month' for each of the twelve; not {season!r}."
    )
