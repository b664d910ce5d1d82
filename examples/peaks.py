"""Is this peak real? One page with the spectrum, the peaks that pass the test, and their maps."""

import iris_sample_data
import xarray as xr

import xspectralnn  # noqa: F401

data = xr.open_dataset(f"{iris_sample_data.path}/ostia_monthly.nc")
sst = data.surface_temperature.sel(longitude=slice(180, 280)).rename("SST")

estimate = sst.spectralnn.fit()
print(estimate.peaks().to_dataframe()[["kind", "period", "amplitude", "p_value"]])
estimate.plot.summary().savefig("peaks.png")
