"""The real fields of the accuracy benchmarks. Those of ../shared are used where it exists."""

from pathlib import Path

import iris_sample_data
import xarray as xr
from common import SHARED

import xspectralnn

DATA, SAMPLES = SHARED / "data", Path(iris_sample_data.path)
CASES = [
    ("ERSST", DATA / "sst.mnmean.nc", {}),
    ("ERSST anomalies", DATA / "sst.mnmean.nc", {"anomalies": "month"}),
    ("FOSI SST", DATA / "FOSI.SST.eastern_pacific.nc", {}),
    ("CO2 column", DATA / "SMALL_total_column_co2.nc", {}),
    ("radar", DATA / "openmrg_rad_8d.nc", {}),
    ("OSTIA SST", SAMPLES / "ostia_monthly.nc", {}),
    ("A1B temperature", SAMPLES / "A1B_north_america.nc", {"detrend": 1}),
    ("fMRI", DATA / "haxby_run001_bold_25mm.nii.gz", {"detrend": 3, "standardize": True}),
]
# Most of these have so few cells that the fit is the exact one. The other shared records have
# no more series than the three modes.
OTHERS = [
    ("Kaplan SST", "classics/kaplan_sst.nc", {}),
    ("CORDEX temperature", "cordex_AFR22_multifile/*.nc", {"anomalies": "month"}),
    ("GISS temperature", "tas.sresb1.*.nc", {"anomalies": "month"}),
    ("ozone", "o3_Amon_*.nc", {"anomalies": "month", "standardize": True}),
    ("QBO winds", "classics/qbo_winds.nc", {}),
]


def halves(data, options):
    """The first half of a record, the options for it, and exact fits of both halves."""
    half = data.sizes["time"] // 2
    parts = [data.isel(time=slice(start, start + half)) for start in (0, half)]
    options = {"max_lag": min(20, half // 3), **options}
    return (
        parts[0],
        options,
        *(part.spectralnn.fit(method="lag_window", **options) for part in parts),
    )


def real_fields():
    """Each field's name, its data and the options to fit it with."""
    for name, path, options in CASES:
        if path.exists():
            scan = path.suffix == ".gz"
            yield name, xspectralnn.open_nifti(path) if scan else xr.load_dataset(path), options


def other_fields():
    """The same for the shared fields that only the held-out modes are scored on."""
    for name, pattern, options in OTHERS:
        if paths := sorted(DATA.glob(pattern)):
            yield name, xr.open_mfdataset(paths, data_vars="minimal").load(), options
