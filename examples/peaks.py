"""Is this peak real? One page with the spectrum, the peaks that pass the test, and their modes."""

import iris_sample_data
import xarray as xr

import xspectralnn  # noqa: F401

data = xr.open_dataset(f"{iris_sample_data.path}/ostia_monthly.nc")
sst = data.surface_temperature.sel(longitude=slice(180, 280)).rename("SST")

estimate = sst.spectralnn.fit()
print(estimate.peaks().to_dataframe()[["period", "p_value"]])
estimate.with_window(max_lag=36).plot.summary().savefig("peaks.png")
