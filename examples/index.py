"""What moves with my index? Indian and Pacific sea temperatures against Nino 3.4."""

import iris_sample_data
import matplotlib.pyplot as plt
import xarray as xr

import xspectralnn  # noqa: F401

data = xr.open_dataset(f"{iris_sample_data.path}/ostia_monthly.nc")
sst = data.surface_temperature.sel(longitude=slice(40, 280)).rename("SST")
nino = sst.sel(longitude=slice(190, 240)).mean(("latitude", "longitude")).rename("Niño 3.4")

# 54 months cannot resolve El Nino's period, so a short window pools all the slow variation.
estimate = sst.spectralnn.fit(anomalies="month", method="lag_window", max_lag=10)
estimate.plot.coherence(nino, period="2 years", show="real")
plt.savefig("index.png")
