"""``ds.spectralnn`` on Datasets and DataArrays."""

from __future__ import annotations

import inspect
from typing import Any

import xarray as xr

from . import fitting
from .estimate import SpectralEstimate


@xr.register_dataset_accessor("spectralnn")
@xr.register_dataarray_accessor("spectralnn")
class SpectralAccessor:
    """Available as ``data.spectralnn`` once ``xspectralnn`` is imported."""

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data

    def fit(self, dim: str | None = None, **options: Any) -> SpectralEstimate:
        return fitting.fit(self._data, dim, **options)

    fit.__doc__ = fitting.fit.__doc__
    fit.__signature__ = inspect.signature(fitting.fit)  # type: ignore[attr-defined]
