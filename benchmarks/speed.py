"""The time of a fit: against the authors' code and on a busy machine; and of its summary.

    python benchmarks/speed.py [--quick]

The authors' times are rescaled by a matrix product that is timed in the same run.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from common import ROOT, machine_factor, quick, table, timed

from xspectralnn import Network, Training, simulate

# Seconds for 1000 epochs of sohamsarkar1991/spectral-NN, where the product took 0.13 s.
AUTHORS = {(250, 50): 806, (1600, 50): 10_700, (250, 160): 8_000}
FIELDS = {
    "Brownian": {"covariance": "brownian"},
    "integrated": {"covariance": "integrated_brownian"},
    "Matern 0.01": {"covariance": "matern", "nu": 0.01},
    "Matern 1": {"covariance": "matern", "nu": 1},
}
BUSY_PROCESSES = 6
FIT = """
import pickle, sys, time, warnings, xspectralnn
warnings.simplefilter("ignore")
data = pickle.load(sys.stdin.buffer)
xspectralnn.simulate.autoregressive(20, (8, 8)).field.spectralnn.fit()  # imports are not timed
start = time.perf_counter()
estimate = data.spectralnn.fit()
estimate.eigenvalues(3), estimate.modes(3, 0.1).values
print(time.perf_counter() - start)
"""


def against_the_authors():
    factor = machine_factor()
    print(f"The matrix product takes {0.13 * factor:.3f} s.")
    row = table("N", "Grid", "Authors' code", *FIELDS)
    for (steps, size), seconds in list(AUTHORS.items())[: 1 if quick() else None]:
        cells = []
        for options in FIELDS.values():
            field = simulate.autoregressive(steps, (size, size), **options).field
            ours = timed(lambda field=field: field.spectralnn.fit(progress=False), 3)[0]
            cells.append(f"{ours:.2f} s ({seconds * factor / ours:.0f}x)")
        row(steps, f"{size} x {size}", f"{seconds * factor:.0f} s", *cells)

    field = simulate.autoregressive(250, (50, 50)).field

    def adam(steps):
        options = {"network": Network.paper(), "training": Training("adam", steps)}
        return timed(lambda: field.spectralnn.fit(max_lag=20, progress=False, **options), 3)[0]

    if not quick():
        step, theirs = (adam(25) - adam(5)) / 20, AUTHORS[250, 50] * factor / 1000
        print(
            f"\nA full-batch Adam step: {step:.3f} s against {theirs:.3f} s ({theirs / step:.1f}x)"
        )


def fit_time(data, **environment):
    """In a process of its own."""
    command = [sys.executable, "-c", FIT]
    return float(
        subprocess.check_output(
            command, input=pickle.dumps(data), cwd=ROOT, env=os.environ | environment
        )
    )


def beside_other_work(data):
    with contextlib.ExitStack() as stack:
        for _ in range(BUSY_PROCESSES):
            process = stack.enter_context(
                subprocess.Popen([sys.executable, "-c", "while True: pass"])
            )
            stack.callback(process.kill)
        alone = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        pairs = [(fit_time(data), fit_time(data, **alone)) for _ in range(1 if quick() else 4)]
    default, one = np.transpose(pairs)
    print(f"\nBeside {BUSY_PROCESSES} busy processes, one thread takes {np.median(one):.1f} s.")
    print(f"Each run with the default threads, over that: {(default / np.median(one)).round(2)}")


def summaries():
    """The summary is drawn as well as made, on a fresh estimate each time."""
    steps = 3653 if quick() else 14_610
    field = simulate.eddies(steps, 48).field
    field = field.assign_coords(time=xr.date_range("1981-01-01", periods=steps))
    cycle = np.cos(2 * np.pi * field.time.dt.dayofyear / 365.25) * (1 + field.x) * field.std()
    simulate.eddies(100, 16).field.spectralnn.fit().plot.summary()  # imports are not timed
    row = table(f"{steps} x 48 x 48 eddies", "Fit", "`plot.summary()`", "Ratio", "`peaks()` again")
    for name, data, anomalies in (
        ('`anomalies="dayofyear"`', field, "dayofyear"),
        ("An annual cycle left in", field + cycle, None),
    ):
        runs = []
        for _ in range(1 if quick() else 3):
            fit, estimate = timed(partial(data.spectralnn.fit, anomalies=anomalies, progress=False))
            summary = timed(lambda e=estimate: (e.plot.summary(), plt.gcf().canvas.draw()))[0]
            runs.append((fit, summary, timed(estimate.peaks)[0]))
            plt.close("all")
        fit, summary, again = np.median(runs, 0)
        row(name, f"{fit:.1f} s", f"{summary:.1f} s", f"{summary / fit:.1f}", f"{again:.3f} s")


def imports():
    ours, theirs = (
        timed(
            lambda names=names: subprocess.run(
                [sys.executable, "-c", f"import {names}"], check=True
            ),
            5,
        )[0]
        for names in ("xspectralnn", "xarray, dask.array")
    )
    print(f"\nImport: {ours:.2f} s, {ours / theirs:.2f} times that of xarray and dask.array")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    against_the_authors()
    beside_other_work(simulate.eddies(200, 28).field)
    summaries()
    imports()
