"""How often the intervals cover the truth, and how often red noise looks significant."""

import warnings

import numpy as np
from scipy import signal

from xspectralnn import simulate

DRAWS, SIZE = 40, 12


def coverage(method, max_lag):
    axis, covered = np.arange(1, SIZE + 1) / (SIZE + 1), []
    leading = (np.linalg.eigvalsh(np.minimum.outer(axis, axis))[-1] / SIZE) ** 2
    for seed in range(DRAWS):
        field = simulate.autoregressive(400, (SIZE, SIZE), seed=seed).field
        limits = field.spectralnn.fit(method=method, max_lag=max_lag).confidence(0.95, 1)[:, 0]
        truth = 2 * leading / (1.25 - np.cos(2 * np.pi * limits.frequency))
        covered.append(((limits[:, 0] <= truth) & (truth <= limits[:, 1])).mean())
    return np.mean(covered)


def false_alarms(method, max_lag, independent):
    exceeded = []
    for seed in range(DRAWS):
        field = simulate.autoregressive(400, (SIZE, SIZE), gamma=0.7, seed=seed).field
        if independent:
            noise = np.random.default_rng(seed).standard_normal((500, SIZE, SIZE))
            field = field.copy(data=signal.lfilter([1], [1, -0.7], noise, axis=0)[100:])
        estimate = field.spectralnn.fit(method=method, max_lag=max_lag)
        exceeded.append((estimate.eigenvalues(1) > estimate.red_noise(0.95, 1)).mean())
    return np.mean(exceeded)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(
        "| Method | `max_lag` | Covered | False alarms, Brownian | False alarms, independent "
        "cells |"
    )
    print("|---|---|---|---|---|")
    for method in ("nn", "lag_window"):
        for lag in (20, "auto"):
            rates = coverage(method, lag), *(false_alarms(method, lag, i) for i in (False, True))
            print(
                f"| {method} | {lag} | " + " | ".join(f"{r:.1%}" for r in rates) + " |", flush=True
            )
