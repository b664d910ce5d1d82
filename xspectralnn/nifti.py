"""Functional MRI scans as labelled fields."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import xarray as xr

SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}


def open_nifti(path: str | os.PathLike[str]) -> xr.DataArray:
    """Read a 4-D NIfTI scan as ``(time, x, y, z)``, with the header's voxel sizes and step.

    ``x``, ``y`` and ``z`` run along the voxel axes from 0. If the header has an affine,
    ``world_x``, ``world_y`` and ``world_z`` give each voxel's place in the scanner's or the
    template's space (right, anterior, superior), and references may use them.

    Analyze and MGH files are read too. Needs the ``nifti`` extra. If the header gives no step or
    no time unit, time has no coordinate: pass ``step=`` and ``time_unit=`` to ``fit``.
    """
    try:
        import nibabel
    except ImportError:
        raise ImportError("Reading NIfTI needs nibabel: pip install nibabel") from None
    try:
        image: Any = nibabel.load(path)
    except nibabel.filebasedimages.ImageFileError as error:
        raise ValueError(f"{path} is not a NIfTI file ({error}).") from None
    if not isinstance(image, nibabel.spatialimages.SpatialImage):
        raise ValueError(f"{path} holds a surface, not volumes. Read it with nibabel.")
    if len(image.shape) != 4:
        raise ValueError(f"{path} has shape {image.shape}; a time series of volumes has 4 axes.")
    *voxel, step = (float(str(zoom)) for zoom in image.header.get_zooms())  # 0.72, not 0.72000003
    length_unit, time_unit = _units(image.header)
    attrs = {} if length_unit == "unknown" else {"units": length_unit}
    coords: dict[str, Any] = {
        name: (name, np.arange(size) * (spacing or 1.0), attrs)
        for name, size, spacing in zip("xyz", image.shape, voxel, strict=False)
    }
    if _is_oriented(image.header):
        coords |= _world(image.affine, image.shape[:3], attrs)
    if step > 0 and time_unit in SECONDS:
        coords["time"] = (
            "time",
            np.arange(image.shape[3]) * step * SECONDS[time_unit],
            {"units": "s"},
        )
    values = np.asanyarray(image.dataobj)
    return xr.DataArray(values, coords, ("x", "y", "z", "time"), "signal").transpose("time", ...)


def _units(header: Any) -> tuple[str, str]:
    """Of length and time. MGH fixes both; writers of Analyze disagree on time."""
    if hasattr(header, "get_xyzt_units"):
        return header.get_xyzt_units()
    return "mm", "msec" if hasattr(header, "get_vox2ras") else "unknown"


def _is_oriented(header: Any) -> bool:
    """With neither code set, a NIfTI header says that its orientation is unknown."""
    return not hasattr(header, "get_sform") or bool(header["sform_code"] or header["qform_code"])


def _world(affine: np.ndarray, shape: tuple[int, ...], attrs: dict[str, str]) -> dict[str, Any]:
    """Along one axis each if the world's axes are the voxels', else over all three."""
    aligned = (np.count_nonzero(affine[:3, :3], axis=1) == 1).all()
    indices = [xr.Variable(dim, np.arange(size)) for dim, size in zip("xyz", shape, strict=True)]
    coords = {}
    for name, (*slopes, origin) in zip("xyz", affine[:3], strict=True):
        terms = [index * s for index, s in zip(indices, slopes, strict=True) if s or not aligned]
        place = sum(terms[1:], terms[0]) + origin
        coords[f"world_{name}"] = (place.dims, place.values, attrs)
    return coords
