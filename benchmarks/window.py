"""The accuracy of the automatic ``max_lag``, on fields with a known spectrum.

    python benchmarks/window.py [--quick] [--draws 20]

The error is that of the logarithm of the leading eigenvalue, with ``method="lag_window"``.
"""

import argparse
import warnings

import numpy as np
from common import table

from xspectralnn import simulate

FIRST_SEED = 10_000
GRID = np.linspace(0, 0.5, 51)
FIELDS = {  # with the period of the highest peak
    "Brownian": (lambda seed: simulate.autoregressive(250, (6, 6), seed=seed), None),
    "long memory": (lambda seed: simulate.autoregressive(250, (6, 6), gamma=0.95, seed=seed), None),
    "mixed memory": (lambda seed: simulate.mixed_memory(600, 6, seed=seed), None),
    "monthly means": (lambda seed: simulate.monthly_means(600, 6, seed=seed), None),
    "oscillation": (lambda seed: simulate.oscillation(600, 6, seed=seed), 12),
    "weak oscillation": (lambda seed: simulate.oscillation(600, 6, share=0.05, seed=seed), 12),
    "slow oscillation": (lambda seed: simulate.oscillation(600, 6, period=30, seed=seed), 30),
    "broad oscillation": (
        lambda seed: simulate.oscillation(1800, 6, period=45, radius=0.9, share=0.5, seed=seed),
        45,
    ),
    "eddies": (lambda seed: simulate.eddies(300, 16, seed=seed), 16),
    "slow eddies": (lambda seed: simulate.eddies(365, 12, slowness=10, seed=seed), None),
}


def errors(truth, period):
    estimate = truth.field.spectralnn.fit(method="lag_window", progress=False)
    at = np.append(GRID, 1 / (period or np.inf))
    ratio = estimate.eigenvalues(1, at).values / truth.eigenvalues(1, at).values
    error = np.log(ratio.clip(1e-3))[:, 0]
    return estimate.max_lag, np.sqrt(np.mean(error[:-1] ** 2)), abs(error[-1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two draws")
    parser.add_argument("--draws", type=int, default=20)
    asked = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + (2 if asked.quick else asked.draws))
    warnings.simplefilter("ignore")
    row = table("Field", "Mean max_lag", "RMS error", "At the peak, or at frequency 0")
    for name, (draw, period) in FIELDS.items():
        lag, whole, top = np.mean([errors(draw(seed), period) for seed in seeds], 0)
        row(name, f"{lag:.0f}", f"{whole:.3f}", f"{top:.3f}")
