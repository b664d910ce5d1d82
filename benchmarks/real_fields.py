"""Accuracy on real fields: fit the first half of a record, and predict the second half's spectrum.

The score is the integrated Hilbert-Schmidt distance to the second half's lag-window estimate,
over that estimate's norm, on the whole grid. It is computed here from the definition.
"""

import warnings

import iris_sample_data
import numpy as np
import xarray as xr
from common import SHARED

import xspectralnn
from xspectralnn.spectral.windows import taper

DATA, SAMPLES = SHARED / "data", iris_sample_data.path
OZONE = "o3_Amon_GFDL-ESM4_historical_r1i1p1f1_gr1_185001-194912.nc"
CASES = [
    ("ERSST", DATA / "sst.mnmean.nc", {}),
    ("ERSST anomalies", DATA / "sst.mnmean.nc", {"anomalies": "month"}),
    ("FOSI SST", DATA / "FOSI.SST.eastern_pacific.nc", {}),
    ("CO2 column", DATA / "SMALL_total_column_co2.nc", {}),
    ("ozone", DATA / OZONE, {}),
    ("ozone anomalies", DATA / OZONE, {"anomalies": "month"}),
    ("OSTIA SST", f"{SAMPLES}/ostia_monthly.nc", {}),
    ("A1B temperature", f"{SAMPLES}/A1B_north_america.nc", {"detrend": 1}),
    ("fMRI", DATA / "haxby_run001_bold_25mm.nii.gz", {"detrend": 3, "standardize": True}),
]


def fitted_series(estimate, cells):
    if estimate.method == "lag_window":
        return estimate.reconstruct().values.reshape(-1, cells.size)[:, cells.ravel()]
    index = np.nonzero(cells)
    weights = estimate.weights()
    points = {dim: weights[dim].values[i] for dim, i in zip(weights.dims, index, strict=True)}
    return estimate.xi.values @ estimate.g(points).values[:, 0]


def distance(series, truth, weights, max_lag):
    both = np.concatenate([series, truth]) * np.sqrt(weights)
    both = both @ np.linalg.svd(both, full_matrices=False)[2].T
    lag = np.subtract.outer(*[np.arange(len(series))] * 2)
    window = np.append(taper("parzen", max_lag), np.zeros(len(series)))[abs(lag)]
    missed = total = 0
    for theta in (np.arange(2 * max_lag) + 0.5) * np.pi / (2 * max_lag):
        ours, true = (x.T @ (window * np.exp(-1j * theta * lag)) @ x for x in np.split(both, 2))
        missed, total = missed + np.linalg.norm(ours - true), total + np.linalg.norm(true)
    return 100 * missed / total


def el_nino():
    data = xr.open_dataset(DATA / "sst.mnmean.nc")
    neural, exact = (data.spectralnn.fit(anomalies="month", method=m) for m in ("nn", "lag_window"))
    first, second = (e.modes(1, 1 / 4)[0] for e in (neural, exact))
    overlap = abs((first * second.conj() * exact.weights()).sum())
    misfit, norm = neural.with_window(20).misfit(), exact.with_window(20).magnitude()
    integrated = (misfit * norm).integrate("frequency") / norm.integrate("frequency")
    print(f"ERSST anomalies: overlap of the 4-year modes {overlap:.3f}")
    print(f"  misfit {integrated:.1%} overall, {misfit[0]:.0%} at 0, {misfit[-1]:.0%} at Nyquist")


def main():
    warnings.simplefilter("ignore")
    print("| Field | Method used | `max_lag` | Default, % | `lag_window`, % | Ratio |")
    print("|---|---|---|---|---|---|")
    for name, path, options in CASES:
        scan = str(path).endswith(".gz")
        data = xspectralnn.open_nifti(path) if scan else xr.open_dataset(path)
        half = data.sizes["time"] // 2
        first, second = (data.isel(time=slice(s, s + half)) for s in (0, half))
        options = {"max_lag": min(20, half // 3), **options}
        default = first.spectralnn.fit(**options)
        exact, later = (
            part.spectralnn.fit(method="lag_window", **options) for part in (first, second)
        )
        cells = (exact.weights().notnull() & later.weights().notnull()).values
        truth, weights = fitted_series(later, cells), exact.weights().values[cells]
        ours, theirs = (
            distance(fitted_series(e, cells), truth, weights, exact.max_lag)
            for e in (default, exact)
        )
        print(
            f"| {name} | {default.method} | {exact.max_lag} | {ours:.1f} | {theirs:.1f} | "
            f"{ours / theirs:.3f} |"
        )


if __name__ == "__main__":
    main()
    el_nino()
