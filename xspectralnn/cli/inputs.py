"""Opening the files that the command is given."""

from __future__ import annotations

import glob
import os
import warnings
from collections.abc import Sequence
from typing import Any

import dask
import xarray as xr

from ..nifti import open_nifti


def open_inputs(patterns: Sequence[str]) -> xr.Dataset:
    paths = []
    for pattern in patterns:
        exists = "://" in pattern or os.path.exists(pattern)
        if not (found := [pattern] if exists else sorted(glob.glob(pattern))):
            raise FileNotFoundError(f"There is no file {pattern}.")
        paths += found
    if any(path.lower().endswith((".nii", ".nii.gz")) for path in paths):
        if len(paths) > 1:
            raise ValueError("Pass one NIfTI scan at a time.")
        return open_nifti(paths[0]).to_dataset()
    zarr = os.path.isdir(paths[0]) or paths[0].rstrip("/").endswith(".zarr")
    # Many files have one step per chunk on disk; reading them one by one is all overhead.
    options: dict[str, Any] = (
        {"engine": "zarr", "chunks": {}} if zarr else {"engine": "netcdf4", "chunks": "auto"}
    )
    with dask.config.set({"array.chunk-size": "32MB"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*[Cc]onsolidated metadata")
        if len(paths) == 1:
            return xr.open_dataset(paths[0], **options)
        return xr.open_mfdataset(
            paths,
            data_vars="minimal",
            coords="minimal",
            compat="equals",
            join="exact",
            combine_attrs="drop_conflicts",
            **options,
        )
