"""Find two equatorial waves in noise, tell their directions apart, and filter one out."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xspectralnn  # noqa: F401

time = xr.date_range("2020-01-01", periods=730)
grid = xr.Dataset(coords={"time": time, "lat": np.arange(-15, 16, 5), "lon": np.arange(0, 360, 5)})
day, lon = grid.time.copy(data=np.arange(730)), np.deg2rad(grid.lon)
eastward = np.cos(2 * lon - 2 * np.pi * day / 45) * np.exp(-((grid.lat / 12) ** 2))
westward = np.cos(-5 * lon - 2 * np.pi * day / 5) * grid.lat / 15
field = (eastward + westward).transpose("time", "lat", "lon")
field += np.random.default_rng(0).standard_normal(field.shape)

estimate = field.spectralnn.fit(max_lag=96)
slow = estimate.reconstruct(n_modes=1, band=(1 / 90, 1 / 30))
print(f"Correlation with the eastward wave: {xr.corr(slow, eastward).values:.3f}")

figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for ax, symmetry in zip(axes, ("symmetric", "antisymmetric"), strict=True):
    estimate.plot.wavenumber_frequency(symmetry=symmetry, max_wavenumber=12, ax=ax)
figure.savefig("waves.png")
