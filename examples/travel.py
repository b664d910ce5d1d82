"""Which way does it travel? The lag of the annual cycle along the equatorial Pacific."""

import iris_sample_data
import matplotlib.pyplot as plt
import xarray as xr

import xspectralnn  # noqa: F401

data = xr.open_dataset(f"{iris_sample_data.path}/ostia_monthly.nc")
sst = data.surface_temperature.sel(longitude=slice(180, 280)).rename("SST")

estimate = sst.spectralnn.fit().with_window(max_lag=36)
point = {"lat": 0, "lon": 260}
estimate.plot.coherence(point, period="1 year", show="lag", lag_limit="2 months")
plt.savefig("travel.png")

lag = estimate.time_lag(point, period="1 year").sel(latitude=0, longitude=230, method="nearest")
speed = 30 * 111e3 / (lag.item() * 365.25 * 86400)  # 30 degrees in that many years
print(f"Westward speed in m/s: {speed:.2f}")
estimate.plot.animate(period="1 year", frames=12, path="travel.gif")
