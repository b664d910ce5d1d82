"""The relative error on the demo data of the paper's authors, who report 25.08% at q = 20."""

from pathlib import Path

import numpy as np
import xarray as xr

import xspectralnn  # noqa: F401


def errors(folder):
    """In percent, at max_lag=20 and with the defaults."""
    values, places, thetas, pairs, truth = (
        np.loadtxt(folder / f"{name}.dat")
        for name in ("Example", "locations", "True_thetas", "True_locations", "True_spectrum")
    )
    axis = np.unique(places[:, 0])
    field = xr.DataArray(values.reshape(-1, 25, 25), {"x": axis, "y": axis}, ("time", "x", "y"))
    pairs, truth = pairs.reshape(25, -1, 4), (truth[:, 0] - 1j * truth[:, 1]).reshape(25, -1)

    def error(estimate):
        found = [
            estimate.kernel(
                {"x": p[:, 0], "y": p[:, 1]}, {"x": p[:, 2], "y": p[:, 3]}, theta / (2 * np.pi)
            )
            for theta, p in zip(thetas, pairs, strict=True)
        ]
        missed = np.array(found) / (4 * np.pi) - truth
        return 100 * np.linalg.norm(missed, axis=1).sum() / np.linalg.norm(truth, axis=1).sum()

    return error(field.spectralnn.fit(max_lag=20)), error(field.spectralnn.fit())


if __name__ == "__main__":
    found = errors(Path(__file__).resolve().parents[2] / "shared" / "data" / "authors_demo")
    print("max_lag=20: {:.2f}%, defaults: {:.2f}%".format(*found))
