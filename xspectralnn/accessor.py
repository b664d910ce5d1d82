"""``ds.spectralnn`` on Datasets and DataArrays."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from . import fitting
from .api import provenance
from .estimate import SpectralEstimate
from .options import Network, Training


@xr.register_dataset_accessor("spectralnn")
@xr.register_dataarray_accessor("spectralnn")
class SpectralAccessor:
    """Available as ``data.spectralnn`` once ``xspectralnn`` is imported."""

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data

    def fit(
        self,
        dim: str | None = None,
        *,
        variables: str | Sequence[str] | None = None,
        method: str = "nn",
        max_lag: int | str = "auto",
        window: str = "parzen",
        network: Network | None = None,
        training: Training | None = None,
        weights: str | xr.DataArray | Mapping[str, xr.DataArray | str | None] | None = "auto",
        detrend: int | None = None,
        anomalies: str | None = None,
        standardize: bool = False,
        equalize: bool = True,
        prewhiten: bool = False,
        ensemble_dim: str | None = None,
        step: Any = None,
        time_unit: str | None = None,
        resample: Any = "auto",
        device: Any = "auto",
        seed: int = 0,
        progress: bool | str = "auto",
        memory_limit: int | str = "auto",
        scratch: str | os.PathLike[str] | None = None,
    ) -> SpectralEstimate:
        options = {name: value for name, value in locals().items() if name != "self"}
        return fitting.fit(self._data, **options)

    fit.__doc__ = fitting.fit.__doc__

    def portable(self) -> xr.Dataset:
        """Any output as a Dataset that ``to_netcdf`` and ``to_zarr`` write, and any tool reads.

        A complex variable becomes two, such as ``pattern_real`` and ``pattern_imag``. Stacked
        dimensions keep their levels as coordinates, dates with a time zone become UTC, and pandas'
        periods their starts. What was lazy stays so.
        """
        return provenance.portable(self._data)
