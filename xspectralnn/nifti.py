"""Functional MRI scans as labelled fields."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import xarray as xr

SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}


def open_nifti(path: str | os.PathLike[str]) -> xr.DataArray:
    """Read a 4-D NIfTI scan as ``(time, x, y, z)``, with the header's voxel sizes and step.

    Needs the ``nifti`` extra. If the header gives no step or no time unit, time has no
    coordinate: pass ``step=`` and ``time_unit=`` to ``fit``.
    """
    try:
        import nibabel
    except ImportError:
        raise ImportError("Reading NIfTI needs nibabel: pip install nibabel") from None
    try:
        image: Any = nibabel.load(path)
    except nibabel.filebasedimages.ImageFileError as error:
        raise ValueError(f"{path} is not a NIfTI file ({error}).") from None
    if len(image.shape) != 4:
        raise ValueError(f"{path} has shape {image.shape}; a time series of volumes has 4 axes.")
    *voxel, step = (float(str(zoom)) for zoom in image.header.get_zooms())  # 0.72, not 0.72000003
    length_unit, time_unit = image.header.get_xyzt_units()
    attrs = {} if length_unit == "unknown" else {"units": length_unit}
    coords = {
        name: (name, np.arange(size) * (spacing or 1.0), attrs)
        for name, size, spacing in zip("xyz", image.shape, voxel, strict=False)
    }
    if step > 0 and time_unit in SECONDS:
        coords["time"] = (
            "time",
            np.arange(image.shape[3]) * step * SECONDS[time_unit],
            {"units": "s"},
        )
    values = np.asanyarray(image.dataobj)
    return xr.DataArray(values, coords, ("x", "y", "z", "time"), "signal").transpose("time", ...)
