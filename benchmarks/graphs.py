"""The time per block from the start of a pass to its first read, for more and more blocks.

That covers building the graph, and Dask's optimising and ordering it.

    python benchmarks/graphs.py [--quick]
"""

import sys
import time

import dask.array as da
import numpy as np
import xarray as xr
from common import quick

from xspectralnn.execution.runner import Runner
from xspectralnn.passes import projecting
from xspectralnn.passes.first import survey
from xspectralnn.passes.first.describe import describe
from xspectralnn.passes.first.fields import surveyed_field
from xspectralnn.patterns import HeldPatterns

CELLS, FEWEST = 16, 2000  # a smaller graph fits in the processor's cache, and is quicker for it
RUNNER = Runner(limit=1000)  # so low that no blocks are joined
MOST_GROWTH = 2  # of the time per block; if the whole were quadratic, it would grow as the blocks
OPTIONS = dict.fromkeys(
    ["variables", "ensemble_dim", "weights", "step", "time_unit", "detrend", "anomalies"]
)


class FirstReadError(Exception):
    pass


def stop(block):
    raise FirstReadError


def described(values):
    data = xr.DataArray(values, dims=("time", "x"), name="field")
    record, (item,) = describe(data, RUNNER, dim="time", **OPTIONS)
    return item, record


def small_field():
    item, record = described(np.random.default_rng(0).normal(size=(8, CELLS)))
    found = survey.survey(
        item.source, record.regressors, [survey.Request(np.arange(8), np.arange(4))]
    )
    return surveyed_field(item, found, record, False)


def until_first_read(function):
    start = time.process_time()
    try:
        function()
    except FirstReadError:
        return time.process_time() - start
    raise AssertionError("No block was read.")


def measure(blocks):
    values = da.zeros((blocks, CELLS), chunks=(1, CELLS)).map_blocks(stop, meta=np.empty((0, 0)))
    item, record = described(values)
    assert item.source.array.npartitions == blocks
    requests = [survey.Request(np.arange(blocks), np.arange(4))]
    field, patterns = small_field().with_source(item.source), HeldPatterns(np.ones((2, CELLS)))
    return {
        "Dask mean": until_first_read(lambda: values.mean(0).compute()),
        "first pass": until_first_read(
            lambda: survey.survey(item.source, record.regressors, requests)
        ),
        "projection": until_first_read(lambda: projecting.project(field, [patterns], "cpu")),
    }


def main(most):
    measure(100)  # imports and caches
    rows = {blocks: measure(blocks) for blocks in (FEWEST, round((FEWEST * most) ** 0.5), most)}
    for blocks, seconds in rows.items():
        costs = (
            f"{name} {s:.2f} s ({1e6 * s / blocks:.0f} us each)" for name, s in seconds.items()
        )
        print(f"{blocks:>7} blocks: {', '.join(costs)}")
    growth = max(
        (rows[most][name] / most) / (rows[min(rows)][name] / min(rows))
        for name in ("first pass", "projection")
    )
    print(f"The time per block grows {growth:.2f} times; the target is at most {MOST_GROWTH}.")
    return int(growth > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main(8000 if quick() else 100_000))
