"""What the benchmark scripts share."""

import os
import time
from pathlib import Path

import torch

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
WORK = Path(os.environ.get("XSPECTRALNN_BENCHMARK_DIR", ROOT / "benchmarks" / "work"))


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
    matrix = torch.rand(2000, 2000)
    return timed(lambda: matrix @ matrix, 9)[0] / 0.13


def covariance_options(name):
    """Arguments of simulate.autoregressive for a name in the paper's tables."""
    if name.startswith("matern"):
        return {"covariance": "matern", "nu": float(name.split("_")[1])}
    return {"covariance": name}
