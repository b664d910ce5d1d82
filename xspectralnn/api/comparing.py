"""One estimate against another: do they differ in power, pattern or period, and in which bands?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from ..compute import comparing
from ..compute.common_step import CommonStep
from ..compute.comparing import Shared
from ..compute.view import View
from ..messages import tick, warn, working
from ..model import Model
from ..options import check_choice, check_level
from ..passes.field import Field
from ..spectral.inference import comparison
from ..spectral.inference.band_operators import Anomalies, Band, Pair
from ..spectral.inference.comparison import Difference
from ..spectral.inference.segments import FEWEST_SEGMENTS, Lengths
from . import comments
from .arguments.alike import common_step, paired_variables, warn_of_preprocessing
from .arguments.bands import read_bands
from .arguments.periods import period_text
from .arguments.sources import observed
from .labels import without_pointers
from .units import density_unit, described, field_unit, frequency_unit

SIDES = (0, 1)


class Comparing:
    _view: View
    _fields: tuple[Field, ...]

    def compare(
        self,
        other: Comparing,
        *,
        bands: Any = None,
        level: float = 0.95,
        variable: str | None = None,
        source: str = "auto",
    ) -> xr.Dataset:
        """Test, band by band, whether this record and another differ in power, pattern or period.

        The records must be independent, and have the same unit. They may differ in length, dates,
        step, calendar, gaps, mask and method. Only the cells that both cover count, and the finer
        of two steps, or of two rectilinear grids, is brought onto the coarser. Each is read once,
        and neither :attr:`max_lag` nor the networks enter.

        Parameters
        ----------
        other
            Another estimate.
        bands
            One band or a list of them, or rows of :meth:`peaks`. Default: the octaves that both
            records resolve. A band that is too slow for a record is left out, with a warning.
        level
            Of the intervals, and of ``differs``.
        variable
            Compare only this one of several jointly fitted variables. Default: all together.

        Returns
        -------
        Dataset
            Along ``band``: its ends ``low`` and ``high``; the ``power_ratio`` of this field's
            variance over the other's, between ``lower`` and ``upper``; the ``similarity`` of their
            spectral operators, 1 for the same patterns and travel and 0 for unrelated ones; the
            ``period_ratio`` of this field's typical period over the other's; the p-values
            ``p_power``, ``p_pattern`` and ``p_period`` within that band; and ``differs``, which
            allows for all the tests, so that the chance of any false True is 1 - level.
        """
        level = check_level(level)
        with working("Bands", self._view.progress):
            return Comparison.of(self, other, variable, source).table(bands, level)


@dataclass(frozen=True, eq=False)
class Comparison:
    """Two estimates that can be compared. Their data are read once, when first needed."""

    views: Sequence[View]
    fields: Sequence[Sequence[Field]]
    shared: Sequence[Shared]
    source: str
    step: CommonStep

    @classmethod
    def of(
        cls, first: Comparing, second: Any, variable: str | None = None, source: str = "auto"
    ) -> Comparison:
        if not isinstance(second, Comparing):
            raise TypeError(
                f"other must be a SpectralEstimate, not {type(second).__name__}. Make one with "
                "data.spectralnn.fit() or xspectralnn.load(path)."
            )
        check_choice("source", source, ("auto", "data", "model"))
        models = first._view.model, second._view.model
        step = common_step(models)
        pairs = paired_variables(models, variable)
        most = comparing.cells_that_fit(models, len(pairs))
        standardized = all(model.settings.standardize for model in models)
        shared = [Shared.of(pair, standardized, most) for pair in pairs]
        warn_of_preprocessing(models)
        views, fields = (first._view, second._view), (first._fields, second._fields)
        return cls(views, fields, shared, source, step)

    @property
    def _models(self) -> list[Model]:
        return [view.model for view in self.views]

    def _observed(self, side: int, shared: Sequence[Shared], read: Any) -> tuple[Any, bool]:
        """What ``read`` makes of a record's fields, and whether those were only its model's."""
        model, variables = self._models[side], [own.variables[side] for own in shared]
        values, origin = observed(model, self.fields[side], self.source, variables, read)
        return values, origin["computed_from"] == "model" and not model.exact

    @cached_property
    def _read(self) -> list[tuple[Anomalies, bool]]:
        return [
            self._observed(
                side, self.shared, partial(comparing.read_anomalies, model, self.shared, side)
            )
            for side, model in enumerate(self._models)
        ]

    @cached_property
    def _pair(self) -> Pair:
        # Variables with one unit keep their sizes. Otherwise each counts alike.
        units = np.array([own.unit for own in self.shared])
        sizes = units / units.max() if self._models[0].has_one_unit else np.ones(len(units))
        weights = [own.weights * size**2 for own, size in zip(self.shared, sizes, strict=True)]
        records = [self.step.anomalies(side, self._read[side][0]) for side in SIDES]
        return Pair(records, np.concatenate(weights), self.shared[0].standardized)

    def table(self, bands: Any, level: float) -> xr.Dataset:
        """The result of ``compare``."""
        kept, rows, quiet = [], [], []
        lengths = comparing.segment_lengths(self.step)
        drawn = np.mean([1 / model.completeness for model in self._models])  # they are no evidence
        for band, length in self._plan(bands, lengths):
            tick()
            carried = [
                comparing.carried_share(self._models[side], self.step.own_band(side, band))
                if from_model
                else 1.0
                for side, (_, from_model) in enumerate(self._read)
            ]
            if row := comparison.difference(self._pair, (band, length), lengths, level, carried):
                kept.append(band)
                rows.append(row if drawn == 1 else row.widened(drawn**0.5))
            else:
                quiet.append(band)
        if quiet:
            problem = f"One record's anomalies vanish in the common cells at {self._periods(quiet)}"
            if not rows:
                raise ValueError(f"{problem}. Choose another region, or other bands=.")
            warn(f"{problem}, which is left out.")
        return self._labelled(kept, rows, level)

    def _in_common_steps(self, bands: Any) -> list[Band]:
        ratio = self.step.ratios[0]
        asked = [(low * ratio, high * ratio) for low, high in read_bands(self.views[0], bands)]
        if fast := [band for band in asked if band[0] >= 0.5]:
            raise ValueError(
                f"The coarser record does not resolve {self._periods(fast)}. Pass slower bands=."
            )
        return [(low, min(high, 0.5)) for low, high in asked]

    def _asked(self, bands: Any, lengths: Lengths) -> list[Band]:
        asked = comparison.octaves(lengths) if bands is None else self._in_common_steps(bands)
        fast = [band for band in asked if band[1] > self.step.highest]
        if bands is None and len(fast) < len(asked):
            return [band for band in asked if band not in fast]
        if fast:
            warn(f"At {self._periods(fast)}, the unlike sampling alone can make records differ.")
        return asked

    def _plan(self, bands: Any, lengths: Lengths) -> list[tuple[Band, int]]:
        """The bands that both records resolve, each with the length of its segments."""
        asked = self._asked(bands, lengths)
        found = {band: comparison.resolved(band, lengths) for band in asked}
        if slow := [band for band, plan in found.items() if plan is None]:
            problem = (
                f"A record, or each of its seasons, is too short for {self._periods(slow)}: the "
                f"tests need {FEWEST_SEGMENTS} stretches of about that length without a long gap"
            )
            if len(slow) == len(found):
                raise ValueError(f"{problem}. Use longer records, or other bands=.")
            warn(f"{problem}. That is left out.")
        if narrow := [band for band, plan in found.items() if plan and plan[0] != band]:
            warn(
                f"The records are too short to test a band as narrow as {self._periods(narrow)}. "
                "It is widened; low and high give the result."
            )
        return [plan for band in asked if (plan := found[band])]

    def _periods(self, bands: Sequence[Band]) -> str:
        timeline = self.step.timeline
        ends = [
            [period_text(timeline.step / end, timeline) if end else "longer" for end in band[::-1]]
            for band in bands
        ]
        return "periods of " + ", and ".join(" to ".join(pair) for pair in ends)

    def _labelled(
        self, bands: Sequence[Band], rows: Sequence[Difference], level: float
    ) -> xr.Dataset:
        timeline, percent = self.step.timeline, f"{100 * level:g}%"
        found = dict(zip(Difference._fields, np.array(rows, float).T, strict=True))
        one_series = len(self._pair.weights) == 1
        p_pattern = np.where(one_series, np.nan, found["p_pattern"])
        found["differs"] = comparison.differing(
            found["p_power"], p_pattern, found["p_period"], level
        )
        if one_series:  # it has no pattern that could differ
            found["similarity"][:] = found["p_pattern"][:] = 1
        names = {
            "power_ratio": "variance over that of the other record",
            "lower": f"lower {percent} limit of the ratio",
            "upper": f"upper {percent} limit of the ratio",
            "similarity": "cosine between the spectral operators",
            "p_power": "p-value of the difference in power",
            "p_pattern": "p-value of the difference in pattern",
            "period_ratio": "typical period over that of the other record",
            "p_period": "p-value of the difference in period",
            "differs": f"differs at the {percent} level, allowing for all bands",
        }
        ends, unit = np.array(bands).T / timeline.step, frequency_unit(timeline)
        columns = {
            "low": ("band", ends[0], described("lowest frequency", unit)),
            "high": ("band", ends[1], described("highest frequency", unit)),
            **{key: ("band", found[key], described(name, "1")) for key, name in names.items()},
        }
        attrs = {
            "level": level,
            "comment": comments.COMPARE,
            "common_cells": sum(own.count for own in self.shared),
            "cells_read": len(self._pair.weights),
            "computed_from": "model" if any(model for _, model in self._read) else "data",
        }
        numbers = "band", np.arange(1, len(rows) + 1), described("band", "1")
        return xr.Dataset(columns, {"band": numbers}, attrs)

    def _number(self, variable: str | None) -> int:
        names = [own.variables[0].grid.name for own in self.shared]
        if len(names) > 1 and variable not in names:
            raise ValueError(f"Pass variable= one of the compared {names}, not {variable!r}.")
        return names.index(str(variable)) if len(names) > 1 else 0

    def _unit(self, shared: Shared) -> str:
        """A fit that alone is standardized has no unit, but here that is undone."""
        both = zip(self._models, shared.variables, strict=True)
        return next((unit for own in both if (unit := field_unit(*own))), "")

    def spectra(self, frequency: np.ndarray) -> list[xr.DataArray]:
        """Each record's power, averaged over the common cells, through its own lag window."""
        timeline, pair = self.step.timeline, self._pair
        theta = 2 * np.pi * timeline.step * np.asarray(frequency)
        one_unit = len(self.shared) == 1 or self._models[0].has_one_unit
        scale = max(own.unit for own in self.shared) if one_unit else 1.0
        unit = self._unit(self.shared[0]) if one_unit else ""
        attrs = described("mean power of the common cells", density_unit(unit, unit, timeline))
        spectra = []
        for view, (record, _), ratio in zip(self.views, self._read, self.step.ratios, strict=True):
            power = comparing.mean_power(pair, record, view.window, theta / ratio)
            power = 2 * timeline.step / ratio * scale**2 * view.not_negative(power)
            spectra.append(
                xr.DataArray(power, {"frequency": frequency}, "frequency", "power", attrs)
            )
        return spectra

    def patterns(self, band: Any, variable: str | None = None) -> list[xr.DataArray]:
        """Each record's leading pattern in a band, as ``oscillation`` has it, on the common grid.

        The first is real where it is strongest, and the second is turned to match the first.
        """
        number = self._number(variable)
        (cycles,) = self._in_common_steps([band])
        shared, weights = self.shared[number], self.shared[number].grid.weights()
        first, second = (self._pattern(side, number, cycles) for side in SIDES)
        first = first * np.exp(-0.5j * np.angle(weights @ first**2))
        first = first * np.copysign(1, weights @ first.real)
        second = second * np.exp(1j * np.angle(weights @ (first * second.conj())))
        attrs = described("leading pattern", self._unit(shared))
        return [
            without_pointers(shared.grid.labelled(np.where(weights > 0, values, np.nan)))
            .rename("pattern")
            .assign_attrs(attrs)
            for values in (first, second)
        ]

    def _pattern(self, side: int, number: int, band: Band) -> np.ndarray:
        """Over all of the common grid. If only a sample is held, that takes another read."""
        model, shared, record = self._models[side], self.shared[number], self._read[side][0]
        passed = comparing.band_filter(model, self.step.own_band(side, band))
        index = comparing.leading_index(record, self._pair.weights, passed)
        if len(shared.cells) == shared.count:
            return comparing.held_pattern(
                record, comparing.columns(self.shared)[number], shared, index
            )
        regress = partial(comparing.read_pattern, model, shared, side, passed, index)
        return self._observed(side, [shared], regress)[0]
