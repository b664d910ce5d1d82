"""Held-out modes: fit three on the first half of a record, and see what they carry of the second.

    python benchmarks/held_out.py [--quick]

Each figure is the second half's power in the default fit's modes over that in lag_window's, at one
of five frequencies. Above 1, the networks' modes generalise better than the exact ones.
"""

import warnings

import numpy as np
from common import geometric_mean, quick, table
from fields import halves, real_fields

from xspectralnn import simulate
from xspectralnn.spectral.windows import taper

FREQUENCIES = np.array([0.02, 0.05, 0.1, 0.2, 0.3])  # cycles per step


class Halves:
    """One record, with all that does not depend on the fit under test."""

    def __init__(self, data, options):
        self.first, self.options, exact, later = halves(data, options)
        self.weights = np.nan_to_num(exact.weights().values.ravel())
        self.later = np.nan_to_num(later.reconstruct().values.reshape(self.first.sizes["time"], -1))
        self.exact = self.power_in_modes(exact)

    def power_in_modes(self, estimate):
        modes = np.nan_to_num(estimate.modes(3, FREQUENCIES / estimate.step).values)
        series = (modes.reshape(5, 3, -1).conj() * self.weights) @ self.later.T
        lag = np.subtract.outer(*[np.arange(len(self.later))] * 2)
        window = np.append(taper("parzen", estimate.max_lag), np.zeros(len(lag)))[abs(lag)]
        shifted = series * np.exp(-2j * np.pi * FREQUENCIES[:, None, None] * np.arange(len(lag)))
        return ((shifted @ window) * shifted.conj()).real.sum((1, 2))

    def ratios(self, estimate):
        return self.power_in_modes(estimate) / self.exact


def cases():
    yield from real_fields()
    yield "eddies, 600 x 48 x 48", simulate.eddies(600, 48, seed=11).field, {"max_lag": 32}
    if not quick():
        yield "eddies, 1000 x 96 x 96", simulate.eddies(1000, 96, seed=12).field, {"max_lag": 48}
        yield "coast, 480 x 128 x 128", simulate.coast(480, 128, seed=13).field, {"max_lag": 48}


def main():
    warnings.simplefilter("ignore")
    row, every = table("Field", *FREQUENCIES, "Geometric mean"), []
    for name, data, options in cases():
        record = Halves(data, options)
        every.append(ratios := record.ratios(record.first.spectralnn.fit(**record.options)))
        row(name, *(f"{r:.3f}" for r in (*ratios, geometric_mean(ratios))))
    row("All", *(f"{r:.3f}" for r in (*geometric_mean(every, 0), geometric_mean(every))))


if __name__ == "__main__":
    main()
