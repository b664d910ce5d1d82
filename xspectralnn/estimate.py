"""The fitted estimate: its outputs, and ways to show and keep it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import xarray as xr

from . import storage, summary
from .api import Outputs
from .compute.reconnecting import reconnect

if TYPE_CHECKING:
    from .plot import Plots


class SpectralEstimate(Outputs):
    """A fitted spectral density, from ``data.spectralnn.fit()`` or :func:`load`.

    Densities are one-sided, per cycle per time unit, as in ``scipy.signal.welch``. These
    arguments mean the same wherever they appear:

    frequency
        A number or an array, in cycles per :attr:`time_unit`. Default: :attr:`frequency`.
    period
        In place of ``frequency``: in :attr:`time_unit`, or as text
        such as ``"4 years"`` or ``"24h"``.
    variable
        Which of several jointly fitted variables to return.
    source
        For maps of the observed field: ``"data"`` is exact, ``"model"`` is the networks' denoised
        version, and ``"auto"`` is the data wherever the estimate has them. The result's attribute
        ``computed_from`` says which it was.
    n_modes
        How many modes to return, counted from the leading one. Default: 5.
    ref
        A point (a dict of coordinates, with a ``"variable"`` entry to take it from another
        variable), a region (a mask DataArray) or an index (a DataArray along time).
    """

    @property
    def plot(self) -> Plots:
        """Figures of the estimate; see :class:`xspectralnn.plot.Plots`."""
        from .plot import Plots  # matplotlib is optional

        return Plots(self)

    def save(
        self,
        path: str | os.PathLike[str],
        overwrite: bool = False,
        data: bool | str = "auto",
        *,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Write the estimate to NetCDF if ``path`` ends in ``.nc``, else to Zarr.

        Parameters
        ----------
        path
            A path, or an fsspec URL such as ``"s3://bucket/sst.spectrum.zarr"``.
        overwrite
            Replace a saved estimate. Nothing else is ever replaced.
        data
            Whether the anomalies go along, so that the saved estimate gives exact maps. ``"auto"``:
            up to 100 MB. A ``"lag_window"`` estimate always holds them.
        storage_options
            For the URL's file system, such as its keys.
        """
        fitted = self._model, self._view.window, self._fields
        storage.save(*fitted, path, overwrite, data, storage_options)

    def __repr__(self) -> str:
        return summary.as_text(self._view)

    def _repr_html_(self) -> str:
        return summary.as_html(self._view)


def load(
    path: str | os.PathLike[str],
    data: xr.Dataset | xr.DataArray | None = None,
    *,
    storage_options: Mapping[str, Any] | None = None,
) -> SpectralEstimate:
    """Open an estimate written by :meth:`SpectralEstimate.save`.

    Parameters
    ----------
    path
        A path or an fsspec URL.
    data
        The data that were fitted, for an estimate that was saved without them. They are read once
        here, and other data are refused.
    storage_options
        For the URL's file system, such as its keys.
    """
    model, window, fields = storage.load(path, storage_options)
    return SpectralEstimate(model, window, fields if data is None else reconnect(model, data))
