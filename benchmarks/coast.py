"""A daily cycle over a ragged coast: how sharp the leading mode is.

python benchmarks/coast.py [--quick]
"""

import warnings

import numpy as np
from common import quick, table

from xspectralnn import simulate

PERIOD, MAX_LAG = 24, 48


def main():
    row = table("Record", "Method", "Overlap", "Eigenvalue")
    truth, noise = simulate.coast(480, 64 if quick() else 256, seed=31), np.random.default_rng(32)
    field, pattern = truth.field, truth.pattern.values
    records = {
        "As it is": field,
        "In white noise of standard deviation 2": field + 2 * noise.standard_normal(field.shape),
        "With 20% of the values missing": field.where(noise.random(field.shape) > 0.2),
    }
    for name, data in records.items():
        for method in ("nn", "lag_window"):
            estimate = data.spectralnn.fit(method=method, max_lag=MAX_LAG, progress=False)
            mode = estimate.modes(1, period=PERIOD).values[0]
            overlap = abs(np.vdot(mode, pattern)) / np.linalg.norm(mode) / np.linalg.norm(pattern)
            value = estimate.eigenvalues(1, period=PERIOD).item()
            row(name, f"`{method}`", f"{overlap:.3f}", f"{value:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
