"""Back in time: scores and reconstructions."""

from __future__ import annotations

import numpy as np
import xarray as xr

from ..compute import components
from ..compute.maps.tiles import onto_grid
from ..compute.new_data import project_new
from ..compute.view import View
from ..inputs.record import Record
from ..messages import warn, working
from . import labels
from .arguments.bands import read_band
from .arguments.shared import mode_count
from .labels import mode_numbers
from .units import field_unit

MUCH = 0.2  # of the variance, for a reconstruction to lack


class SeriesOutputs:
    _view: View

    def scores(self, n_modes: int | None = None) -> xr.DataArray:
        """Dynamic principal component scores; NaN at missing steps."""
        model = self._view.model
        return self._scores(model.record, model.observed_whitened, mode_count(self._view, n_modes))

    def transform(
        self, data: xr.Dataset | xr.DataArray, n_modes: int | None = None
    ) -> xr.DataArray:
        """The scores of other dates on the same grid, under the fitted preprocessing."""
        count = mode_count(self._view, n_modes)
        return self._scores(*project_new(self._view.model, data, self._view.progress), count)

    def reconstruct(
        self,
        n_modes: int | None = None,
        band: tuple[float, float] | None = None,
        variable: str | None = None,
    ) -> xr.DataArray:
        """The anomalies carried by the leading modes (default: all) within ``band=(low, high)``."""
        own = self._view.model.variable(variable)
        count = None if n_modes is None else mode_count(self._view, n_modes)
        angles = None if band is None else read_band(self._view, band)
        if count is None and (share := components.missed_share(self._view, angles)) > MUCH:
            where = "" if band is None else " in this band"
            warn(
                f"The networks lack {share:.0%} of the variance{where}, "
                "and so does the reconstruction. filter(band=...) has all of it."
            )
        with working("Modes", self._view.progress):
            output = components.reconstruction(self._view, own, count, angles)
        units = field_unit(self._view.model, own)
        return labels.along_time(
            self._view.model.record,
            onto_grid(output, own),
            own.grid.name,
            "reconstructed anomaly",
            units,
            own.grid,
        )

    def _scores(self, record: Record, series: np.ndarray, count: int) -> xr.DataArray:
        with working("Scores", self._view.progress):
            values = record.collect(components.scores(self._view, series, record.present, count))
        values = values if record.ensemble_dim else values[:, 0]
        name = "dynamic principal component"
        return labels.along_time(
            record, values, "scores", name, field_unit(self._view.model), mode=mode_numbers(count)
        )
