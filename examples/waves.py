"""How do I filter a wave? Find equatorial waves in a simulated field, and take two of them out."""

import matplotlib.pyplot as plt
import xarray as xr

from xspectralnn import simulate

tropics = simulate.tropical_waves(days=730, longitudes=48)
estimate = tropics.field.spectralnn.fit(method="lag_window")

figure = plt.figure(figsize=(10, 8.4), layout="constrained")
above, below = figure.subfigures(2, height_ratios=(5, 3.4))
estimate.plot.wheeler_kiladis(ax=above.subplots(1, 2))

fields = {"all anomalies": estimate.filter()}
for wave in ("kelvin", "mjo"):
    fields[wave] = estimate.filter(wave=wave).compute()
    print(f"Correlation with the true {wave}: {xr.corr(fields[wave], tropics.signals[wave]):.3f}")

panels = xr.Dataset(fields).to_dataarray("part").sel(lat=0, time=slice("2001-06", "2001-08"))
axes = below.subplots(1, 3, sharey=True)
for ax, panel in zip(axes, panels, strict=True):
    mesh = panel.plot(ax=ax, vmax=3, center=0, add_colorbar=False, add_labels=False)
    ax.set(title=panel.part.item(), xlabel="longitude [degrees east]")
below.colorbar(mesh, ax=axes, label="anomaly on the equator", extend="both", pad=0.02)
figure.savefig("waves.png")
