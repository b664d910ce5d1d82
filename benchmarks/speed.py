"""The time of a fit: against the authors' code, against the first release, and on a busy machine.

    python benchmarks/speed.py [--quick]

The authors' times are rescaled by a matrix product that is timed in the same run.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import xarray as xr
from common import ROOT, machine_factor, quick, table, timed
from fields import DATA

from xspectralnn import Network, Training, simulate

# Seconds for 1000 epochs of sohamsarkar1991/spectral-NN, where the product took 0.13 s.
AUTHORS = {(250, 50): 806, (1600, 50): 10_700, (250, 160): 8_000}
FIELDS = {
    "Brownian": {"covariance": "brownian"},
    "integrated": {"covariance": "integrated_brownian"},
    "Matern 0.01": {"covariance": "matern", "nu": 0.01},
    "Matern 1": {"covariance": "matern", "nu": 1},
}
RELEASE = "d2944de"
BUSY_PROCESSES = 6
FIT = """
import pickle, sys, time, warnings, xspectralnn
warnings.simplefilter("ignore")
data, times = pickle.load(sys.stdin.buffer), []
xspectralnn.simulate.autoregressive(20, (8, 8)).field.spectralnn.fit()  # imports are not timed
for _ in range(int(sys.argv[1])):
    start = time.perf_counter()
    data.spectralnn.fit()
    times.append(time.perf_counter() - start)
print(sorted(times)[len(times) // 2])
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


def fit_time(data, source=ROOT, **environment):
    """In a process of its own, with the package that lies in ``source``."""
    command = [sys.executable, "-c", FIT, "1" if quick() else "3"]
    return float(
        subprocess.check_output(
            command, input=pickle.dumps(data), cwd=source, env=os.environ | environment
        )
    )


def against_the_release(fields):
    archive = subprocess.run(
        ["git", "archive", RELEASE, "xspectralnn"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        print(f"\nCommit {RELEASE} is not in this checkout.")
        return
    row = table("Field", RELEASE, "Now", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder, check=True)
        for name, data in fields.items():
            before, now = fit_time(data, Path(folder)), fit_time(data)
            row(name, f"{before:.2f} s", f"{now:.2f} s", f"{before / now:.1f}")


def beside_other_work(data):
    with contextlib.ExitStack() as stack:
        for _ in range(BUSY_PROCESSES):
            process = stack.enter_context(
                subprocess.Popen([sys.executable, "-c", "while True: pass"])
            )
            stack.callback(process.kill)
        default, one = fit_time(data), fit_time(data, OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    print(f"\nBeside {BUSY_PROCESSES} busy processes: {default:.1f} s,", end=" ")
    print(f"{default / one:.2f} times the {one:.1f} s on one thread")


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
    fields = {"Eddies, 300 x 48 x 48": simulate.eddies(300, 48).field}
    if DATA.is_dir() and not quick():
        fields["ERSST"] = xr.load_dataset(DATA / "sst.mnmean.nc")
    against_the_release(fields)
    beside_other_work(next(iter(fields.values())))
    imports()
