"""When was it strong, and has it changed?"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..compute.maps.from_data import region_mean
from ..compute.maps.references import Index, Region
from ..compute.through_time import background_of, own_series, well_measured
from ..compute.view import View
from ..inputs.record import Record
from ..messages import working
from ..model import Variable
from ..options import check_level
from ..passes.field import Field
from ..spectral.inference import change, patches
from ..spectral.wavelets import Morlet, bridged, local_mean
from . import comments, labels
from .arguments.bands import Band
from .arguments.frequencies import Frequencies
from .arguments.references import read_reference
from .arguments.seasons import months_of
from .arguments.sources import observed
from .units import spectrum_unit

SMOOTHING = 0.55  # cycles: the standard deviation of a Hann window of three
FEWEST_CYCLES = 4  # of a band, for a change to be looked for


class ThroughTime:
    _view: View
    _fields: tuple[Field, ...]

    def wavelet(
        self,
        ref: Any = None,
        *,
        level: float = 0.95,
        period: Any = None,
        variable: str | None = None,
    ) -> xr.Dataset:
        """The field's power by time and period, from Morlet wavelets.

        The default periods are eight to the octave. Those in ``period`` take their test from the
        nearest of these.

        Returns
        -------
        Dataset
            ``power`` is the local spectral density, averaged over the field. ``reliable`` is False
            in the cone of influence, and where gaps leave too little. ``significant`` marks patches
            above the background of :meth:`peaks`; the chance of any false patch is 1 - level.
            With ``ref`` it marks patches of ``coherence``, the share of the field's local power
            that goes with ``ref``. ``phase`` is negative where the field's mean lags ``ref``.
        """
        return self._wavelet(self._view.model.record, ref, level, period, variable)

    def _wavelet(
        self, record: Record, ref: Any, level: float, period: Any, variable: str | None
    ) -> xr.Dataset:
        view, model, step = self._view, self._view.model, self._view.timeline.step
        own, level = model.variable(variable), check_level(level)
        tested = Morlet.of(view.timeline.length)
        at = Frequencies.read(
            view.timeline, None, step * tested.periods if period is None else period
        )
        if not at.values.all():
            raise ValueError("A wavelet needs a finite period.")
        shown = replace(tested, periods=2 * np.pi / at.theta)
        reference = None if ref is None else read_reference(model, own, ref)
        series, measured = self._series(own), [well_measured(model, own)]
        if isinstance(reference, Index):
            measured.append(reference.measured)
        elif reference is not None:
            measured.append(well_measured(model, reference.variable))

        def reliable(wavelets: Morlet) -> np.ndarray:
            return np.all([wavelets.reliable(steps) for steps in measured], 0)

        with working("Wavelets", view.progress):
            power = view.density(own) * shown.power(series)[0].astype(float)
            found: dict[str, tuple[Any, str, str]] = {
                "power": (power, "wavelet power", spectrum_unit(model, own, own))
            }
            if reference is None:
                noise = background_of(view, series)
                marked = patches.power_patches(tested, series, noise, reliable(tested), level)
            else:
                pair = series, self._mean(reference)
                share = tested.coherence(*pair)
                marked = patches.coherence_patches(tested, share, pair, reliable(tested), level)
                mean = self._mean(Region(own, np.arange(len(own.grid.cells)), own.grid.weights))
                share = share if period is None else shown.coherence(*pair)
                found["coherence"] = share, "wavelet coherence", "1"
                found["phase"] = shown.coherence(mean, pair[1], angle=True), "phase", "radians"
        nearest = abs(np.log(shown.periods[:, None] / tested.periods)).argmin(1)
        found["reliable"] = (clear := reliable(shown)), "clear of the ends and of gaps", "1"
        found["significant"] = marked[:, nearest] & clear, f"significant at {100 * level:g}%", "1"
        arrays = [
            _along_time(record, values.mT, name, *text, frequency=None).assign_coords(at.coords)
            for name, (values, *text) in found.items()
        ]
        arrays[-1].attrs["comment"] = comments.PATCHES if ref is None else comments.COHERENT_PATCHES
        return labels.together(arrays).isel(frequency=slice(None) if at.values.ndim else 0)

    def change(self, band: Any, *, variable: str | None = None) -> xr.Dataset:
        """A band's variance through time, and whether it has changed.

        Returns
        -------
        Dataset
            ``variance`` is the field's mean variance in the band, smoothed over a few cycles.
            ``when`` is the first step after the likeliest change, within the middle 70% of the
            record, and ``ratio`` the variance from then on over that before. ``p_value`` is for a
            record whose spectrum does not change, but for the seasons. It allows for the search.
        """
        return self._change(self._view.model.record, band, variable)[0]

    def _change(
        self, record: Record, band: Any, variable: str | None
    ) -> tuple[xr.Dataset, int, np.ndarray]:
        """Also the slot of the change, and the steps ``(members, slots)`` that count."""
        view, model = self._view, self._view.model
        own, within = model.variable(variable), Band.read(view, band)
        series, months = self._series(own), months_of(view.timeline)
        cycle = 2 * np.pi / within.theta.centre(series)
        weights = bridged(well_measured(model, own), cycle).astype(float)
        if (cycles := weights.any(0).sum() / cycle) < FEWEST_CYCLES:
            raise ValueError(
                f"The record holds {cycles:.1f} cycles of this band, and a change needs "
                f"{FEWEST_CYCLES}. Choose shorter periods."
            )
        # A season's level is known once it has come round twice.
        repeats = months is not None and np.count_nonzero(np.diff(months)) >= 23
        seasons = months if months is not None and repeats else np.zeros(series.shape[1], int)
        with working("Change", view.progress):
            squares = change.band_power(series, within.theta)
            start, factor = change.likeliest(squares, weights)
            p_value = change.p_value(series, within.theta, weights, seasons)
        smooth = view.variance(own) * local_mean(squares, SMOOTHING * cycle).clip(0)
        variance = _along_time(record, smooth, "variance", "variance", within.unit(model, own, own))
        given = record.as_given.timeline
        times = (
            variance[given.dim]
            if given.dim in variance.coords or given.stamps is None
            else given.stamps
        )
        first = np.where(given.slots >= start, given.slots, np.inf).argmin()
        when = xr.DataArray(
            times.variable[first].data, name="when", attrs={"long_name": "time of change"}
        )
        tested = labels.labelled(p_value, "p_value", "p-value of a change", "1").assign_attrs(
            comment=comments.CHANGE
        )
        ratio = labels.labelled(factor, "ratio", "variance after over variance before", "1")
        return labels.together([variance, tested, when, ratio]), start, weights > 0

    def _series(self, own: Variable) -> np.ndarray:
        model = self._view.model
        if len(model.variables) == 1:
            return model.whole_field()
        return observed(model, self._fields, "auto", [own], partial(own_series, model))[0]

    def _mean(self, of: Region | Index) -> np.ndarray:
        """``(members, slots, 1)``, of any size."""

        def read(field: Field) -> np.ndarray:
            assert isinstance(of, Region)
            return region_mean(field, self._view.timeline.slots, of).read()[..., None]

        model = self._view.model
        values = (
            of.values
            if isinstance(of, Index)
            else observed(model, self._fields, "auto", [of.variable], read)[0]
        )
        return values / (values.std() or 1)


def _along_time(record: Record, series: np.ndarray, *names: Any, **axes: Any) -> xr.DataArray:
    """Of ``(members, slots, ...)``. A mark is False where nothing was measured."""
    values = record.collect(series) if record.ensemble_dim else record.collect(series)[:, 0]
    array = labels.along_time(record, values, *names, **axes)
    return array.copy(data=array.data == 1) if series.dtype == bool else array
