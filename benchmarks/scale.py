"""Time and peak memory on large Zarr stores, beside PySPOD and xeofs. Linux only.

    python benchmarks/scale.py [peers] [maps] [large] [long] [--quick] [--peer-python PYTHON]

The stores take 23 GB. The peers' Python needs pyspod==2.0.0, xeofs==3.0.6 and zarr.
"""

import argparse
import json
import subprocess
import sys
import warnings
from pathlib import Path

from common import WORK, quick, table

from xspectralnn import simulate

WAVES = [simulate.Wave(10, (6, 2), envelope=0.3), simulate.Wave(32, (-2, 1))]


def store(kind, steps, shape, chunk=20):
    path = WORK / f"{kind}_{steps}_{'x'.join(map(str, shape))}.zarr"
    if not path.exists():
        WORK.mkdir(exist_ok=True)
        options = {"lazy": True, "dtype": "f4"}
        if kind == "waves":
            truth = simulate.travelling_waves(steps, shape, WAVES, **options)
        elif kind == "coast":
            truth = simulate.coast(steps, shape[0], dtype="f4")
        else:
            truth = simulate.autoregressive(steps, shape, **options)
        truth.field.chunk(time=chunk).to_zarr(partial := path.with_suffix(".partial"), mode="w")
        partial.rename(path)
    return path


def run(case, path, *arguments, python=sys.executable):
    command = [python, Path(__file__).with_name("scale_case.py"), case, path, *arguments]
    return json.loads(subprocess.check_output(command).splitlines()[-1])


def measure(label, case, path, *arguments, python=sys.executable, repeats=1):
    return report(label, [run(case, path, *arguments, python=python) for _ in range(repeats)])


def report(label, runs):
    result = sorted(runs, key=lambda one: one["seconds"])[len(runs) // 2]
    extra = (
        f"  (fit {result['fit']:.1f} s; saved: {result['saved']:.2%} of the field)"
        if "fit" in result
        else ""
    )
    print(f"{label:<42}{result['seconds']:7.1f} s {result['peak']:6.2f} GB{extra}", flush=True)
    return result["seconds"]


def peers(python):
    for kind in ("waves", "brownian"):
        path = store(kind, 1000, (500, 500))
        # In turn, since the machine's speed drifts.
        pairs = [(run("floor", path), run("ours", path)) for _ in range(3 if quick() else 5)]
        floor = report(f"1 GB {kind}: floor", [first for first, _ in pairs])
        ours = report(f"1 GB {kind}: xspectralnn", [second for _, second in pairs])
        print(f"  {ours / floor:.2f} times the floor")
        if python:
            theirs = measure(f"1 GB {kind}: PySPOD", "pyspod", path, python=python)
            print(f"  {theirs / ours:.1f} times faster than PySPOD")
    if python:
        measure(f"1 GB {kind}: xeofs, 10 EOFs", "xeofs", path, python=python)
    measure(f"1 GB {kind}: lag_window, fit only", "fit_only", path, "auto", "lag_window")


def maps(_):
    """Memory is what the map adds to that of the fitted estimate, its result included."""
    path = store("waves", 1000, (500, 500))
    row = table("Question", "Time", "In reads", "Memory", "Loads of each chunk")

    def ask(size, path, *arguments):
        for name, (seconds, read, peak, loads) in run("questions", path, *arguments)[
            "questions"
        ].items():
            cells = f"{seconds:.1f} s", f"{seconds / read:.1f}", f"{peak:.2f} GB", f"{loads:g}"
            row(f"{size}, `{name}`", *cells)

    ask("1 GB", path, "1" if quick() else "3")
    if not quick():
        ask("10 GB", store("waves", 10_000, (500, 500)), "1", "power()")
    measure("1 GB: a rechunk and Welch's method", "welch", path)
    measure("1 GB coast: xspectralnn", "ours", store("coast", 1000, (500, 500)))


def large(_):
    small = measure(
        "1 GB waves, limit 2GB", "fit_only", store("waves", 1000, (500, 500)), "2GB", repeats=3
    )
    for steps, shape in ((10_000, (500, 500)), (2500, (1000, 1000))):
        seconds = measure(
            f"10 GB waves, {steps} x {shape}", "fit_only", store("waves", steps, shape), "2GB"
        )
        print(f"  {seconds / small:.1f} times the 1 GB time")


def long(_):
    for method in ("nn", "lag_window"):
        short, full = (
            measure(
                f"{steps} steps x 400 cells, {method}",
                "fit_only",
                store("brownian", steps, (20, 20), 1000),
                "auto",
                method,
                repeats=3,
            )
            for steps in (10_000, 100_000)
        )
        print(f"  {full / short:.1f} times the shorter record's time")


if __name__ == "__main__":
    parts = {"peers": peers, "maps": maps, "large": large, "long": long}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["peers"] if quick() else list(parts))
    parser.add_argument("--quick", action="store_true", help="leave out the 10 GB stores")
    parser.add_argument("--peer-python")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in arguments.parts:
        parts[part](arguments.peer_python)
