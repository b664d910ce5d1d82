"""What the benchmark scripts share."""

import os
import sys
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
WORK = Path(os.environ.get("XSPECTRALNN_BENCHMARK_DIR", ROOT / "benchmarks" / "work"))


def quick():
    """Whether the script was asked for its short form."""
    return "--quick" in sys.argv


def geometric_mean(values, axis=None):
    return np.exp(np.log(values).mean(axis))


def table(*headings):
    """Print the head of a Markdown table, and return the function that prints a row."""

    def row(*cells):
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)

    print()
    row(*headings)
    print("|---" * len(headings) + "|")
    return row


def timed(function, repeats=1):
    """The median time of a call, and its last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return sorted(times)[len(times) // 2], result


def machine_factor():
    """The time of a matrix product here, over its time where the authors' code was timed."""
    import torch

    matrix = torch.rand(2000, 2000)
    return timed(lambda: matrix @ matrix, 9)[0] / 0.13


def covariance_options(name):
    """Arguments of simulate.autoregressive for a name in the paper's tables."""
    if name.startswith("matern"):
        return {"covariance": "matern", "nu": float(name.split("_")[1])}
    return {"covariance": name}
