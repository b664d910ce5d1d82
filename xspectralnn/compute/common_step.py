"""The step on which two records are compared, and how the finer is brought onto it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..inputs.time.calendars import unit_seconds
from ..inputs.time.slotting import centred, means_of
from ..inputs.time.stamps.spans import span_of
from ..inputs.time.step import NO_UNITS
from ..inputs.time.timeline import Timeline
from ..inputs.time.uneven import nearest_slots
from ..model import Model
from ..spectral.inference.band_operators import WORKING_VALUES, Anomalies, Band
from ..spectral.inference.segments import SHORTEST

SAME_STEP = 2e-3  # relative; a pentad's mean length depends that much on the calendar
# In cycles per step. Putting samples into slots changes the power of red noise by up to a quarter
# in the highest octave, and a tenth in the next.
FAITHFUL = 1 / 8


def _samples_per_step(model: Model) -> float:
    """0 for a record that was even as it came."""
    return model.record.timeline.resampled / model.measured.any(0).sum()


@dataclass(frozen=True, eq=False)
class CommonStep:
    """The longer of two fits' steps. ``side`` is 0 for the first fit and 1 for the other."""

    models: Sequence[Model]
    ratios: Sequence[float]  # each record's own steps in a common one

    @classmethod
    def of(cls, models: Sequence[Model]) -> CommonStep:
        ours, theirs = (model.record.timeline for model in models)
        # One calendar converts both, so that a month is a month in any of them.
        seconds = [unit_seconds(timeline.unit, ours.stamps) or 0 for timeline in (ours, theirs)]
        same_unit = ours.unit == theirs.unit or {ours.unit, theirs.unit} == set(NO_UNITS)
        if not (same_unit or all(seconds)):
            raise ValueError(
                f"One record's time is in {ours.unit} and the other's in {theirs.unit}. Fit both "
                f"with the same {(theirs if seconds[0] else ours).unit_options}."
            )
        ratio = theirs.step / ours.step * (1 if same_unit else seconds[1] / seconds[0])
        ratio = 1 if math.isclose(ratio, 1, rel_tol=SAME_STEP) else ratio
        return cls(models, (max(ratio, 1), max(1 / ratio, 1)))

    @property
    def timeline(self) -> Timeline:
        """The first fit's calendar and unit, with the common step."""
        own = self.models[0].record.timeline
        return replace(own, step=own.step * self.ratios[0])

    @property
    def averages(self) -> bool:
        """Whether the coarser record holds means over its steps, rather than instants."""
        model = self.models[int(np.argmin(self.ratios))]
        own = model.record.timeline
        if own.resampled or own.stamps is None:
            return _samples_per_step(model) >= 2
        return span_of(own.stamps, own.clock, abs(own.stride)).width > 0

    @property
    def highest(self) -> float:
        """The frequency, in cycles per common step, up to which both samplings are faithful."""
        limits = [0.5]
        for model, ratio in zip(self.models, self.ratios, strict=True):
            if 0 < _samples_per_step(model) < 2:
                limits.append(ratio * min(FAITHFUL, 0.5 / model.record.timeline.spacing))
            if abs(ratio - round(ratio)) > SAME_STEP * ratio:
                limits.append(ratio * FAITHFUL)
        return min(limits)

    def own_band(self, side: int, band: Band) -> Band:
        """From cycles per common step to those per step of one record."""
        return band[0] / self.ratios[side], band[1] / self.ratios[side]

    @cached_property
    def season(self) -> np.ndarray | None:
        """The months of a monthly record whose season is too short to set against whole years."""
        months = [model.record.timeline.months[model.measured.any(0)] for model in self.models]
        fewer, more = sorted(map(np.unique, months), key=len)
        monthly = self.timeline.clock == "months" and abs(self.timeline.step * 12 - 1) < SAME_STEP
        return fewer if monthly and len(fewer) <= SHORTEST and len(more) == 12 else None

    def _in_season(self, side: int) -> np.ndarray:
        months = self.models[side].record.timeline.months
        return np.isin(months, months if self.season is None else self.season)

    def present(self, side: int) -> np.ndarray:
        """``(members, common steps)``: where a record has data."""
        marks = np.where(self.models[side].measured & self._in_season(side), np.float32(0), np.nan)
        return ~np.isnan(self._coarsened(side, marks[..., None])[..., 0])

    def anomalies(self, side: int, own: Anomalies) -> Anomalies:
        if not (kept := self._in_season(side)).all():
            own = replace(own, values=np.where(kept[:, None], own.values, np.nan))
        if (ratio := self.ratios[side]) == 1:
            return own
        values = self._coarsened(side, own.values)
        steps = np.arange(values.shape[1])
        seasons = own.seasons[(steps * ratio).astype(int)]
        if seasons.any():
            timeline, by_hour = self.timeline, self.models[side].settings.anomalies == "hour"
            cycle = unit_seconds("days" if by_hour else "years", timeline.stamps) or 0
            cycle /= timeline.step * (unit_seconds(timeline.unit, timeline.stamps) or 1)
            if cycle < own.seasons.max() + 1.5:  # each common step has lost its own climatology
                seasons = np.rint(steps % cycle).astype(int) % max(round(cycle), 1)
        return Anomalies(values, seasons)

    def _coarsened(self, side: int, values: np.ndarray) -> np.ndarray:
        """``(members, steps, cells)`` as the other record would have sampled it."""
        if (ratio := self.ratios[side]) == 1:
            return values
        width = ratio if self.averages else 1  # in own steps
        slots, offsets = nearest_slots((np.arange(values.shape[1]) - (width - 1) / 2) / ratio)
        length = int((values.shape[1] - width) / ratio + 1e-6) + 1
        reach = (offsets + 1e-6) * ratio / width
        used = (reach >= -0.5) & (reach < 0.5) & (slots < length)
        result = np.full((len(values), length, values.shape[2]), np.nan, values.dtype)
        strip = max(WORKING_VALUES // values.shape[1], 1)
        for member, start in np.ndindex(len(values), -(-values.shape[2] // strip)):
            cells = slice(start * strip, (start + 1) * strip)
            part = values[member, used, cells]
            means = means_of(part, slots[used], offsets[used])
            counts = np.add.reduceat(part == part, slots[used].searchsorted(means.rows), dtype=int)
            enough = counts >= min(width / 2, int(width))
            result[member, means.rows, cells] = np.where(enough, centred(means, means.rows), np.nan)
        return result
