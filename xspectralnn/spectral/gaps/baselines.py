"""Each series' mean, climatology, trend and lines, where gaps may hide part of them.

The coefficients of a variable's series share a Gaussian distribution, which EM estimates (Laird and
Ware 1982). So a station that closes each winter borrows its winters from the others.
"""

from __future__ import annotations

import numpy as np

ROUNDS = 8
FEW_VALUES = 4  # spare ones, with which a series' own spread counts as much as the usual one
ROUNDING = 1e-6  # of a series' size: all that lines without noise leave


def baselines(values: np.ndarray, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fit of orthonormal ``curves`` to ``(series, members, steps)``, and the spreads left."""
    (count, members, steps), size = values.shape, curves.shape[1]
    seen = ~np.isnan(rows := values.reshape(-1, steps))
    counts = seen.sum(1, keepdims=True)
    means = np.nansum(rows, 1, keepdims=True) / counts.clip(1)
    unit = np.nanmax(abs(rows - means)) or 1.0
    x = np.nan_to_num(rows - means) / unit
    grams, products = np.array([curves[own].T @ curves[own] for own in seen]), x @ curves
    shares, level = (counts[:, 0] / counts.max()) ** 2, curves.sum(0)
    shares /= shares.sum()  # the fuller series show the distribution sooner

    def by_series(terms: np.ndarray) -> np.ndarray:
        return terms.reshape(count, -1).sum(1)

    variances = by_series(x**2) / by_series(counts).clip(1)
    least = ROUNDING**2 * (variances + ROUNDING**2)
    centre, scatter = np.zeros(size), steps * variances.mean() * np.eye(size)
    for _ in range(ROUNDS):
        noise = np.repeat(variances + least, members)[:, None, None]
        # Each series has lost its own mean, so its level is free.
        prior = np.linalg.inv(scatter + np.outer(level, level) + 1e-9 * np.eye(size))
        inverse = np.linalg.inv(grams + noise * prior + 1e-12 * np.eye(size))
        found = centre + (inverse @ (products - grams @ centre)[..., None])[..., 0]
        spare = (by_series(counts) - by_series(inverse * grams)).clip(1e-6)
        logs = np.log(by_series(np.square((x - found @ curves.T) * seen)) / spare + least)
        usual = np.average(logs, weights=spare)
        variances = np.exp((spare * logs + FEW_VALUES * usual) / (spare + FEW_VALUES))
        centre = shares @ found
        scatter = (found - centre).T * shares @ (found - centre)
        scatter += np.tensordot(shares, noise * inverse, 1)
    fitted = means + unit * found @ curves.T
    return fitted.reshape(values.shape), unit * np.sqrt(variances)[:, None, None]
