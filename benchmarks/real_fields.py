"""Accuracy on real fields: fit the first half of a record, and predict the second half's spectrum.

The score is the integrated Hilbert-Schmidt distance to the second half's lag-window estimate,
over that estimate's norm, on the whole grid. It is computed here from the definition.
"""

import warnings

import numpy as np
import xarray as xr
from common import table
from fields import DATA, halves, real_fields

from xspectralnn.spectral.windows import taper

LONGEST = 500  # steps; the definition is cubic in them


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


class Halves:
    """One record, with all that does not depend on the fit under test."""

    def __init__(self, data, options):
        self.first, self.options, exact, later = halves(data, options)
        self.cells = (exact.weights().notnull() & later.weights().notnull()).values
        self.truth, self.weights = (
            fitted_series(later, self.cells),
            exact.weights().values[self.cells],
        )
        self.exact = self.error(exact)

    def error(self, estimate):
        series = fitted_series(estimate, self.cells)
        return distance(series, self.truth, self.weights, estimate.max_lag)


def main():
    warnings.simplefilter("ignore")
    row = table("Field", "`max_lag`", "Default, %", "`lag_window`, %", "Ratio")
    for name, data, options in real_fields():
        if data.sizes["time"] <= LONGEST:
            record = Halves(data, options)
            ours = record.error(record.first.spectralnn.fit(**record.options))
            scores = f"{ours:.1f}", f"{record.exact:.1f}", f"{ours / record.exact:.3f}"
            row(name, record.options["max_lag"], *scores)


if __name__ == "__main__":
    main()
    if DATA.is_dir():
        el_nino()
