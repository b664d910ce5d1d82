"""A fit and the maps on the tests' stand-in for a GPU: what is computed there, and what crosses.

    python benchmarks/device.py [--quick]

Times are CPU time on one thread. The host's is that of the whole fit, less two reads of the store
and less the time inside the stand-in. They say nothing of a real GPU's speed.
"""

import sys
import time
import warnings

import dask
import torch
import xarray as xr
from common import ROOT, quick, table
from scale import store

from xspectralnn import simulate

sys.path.append(str(ROOT))
from tests import second_device


def cpu_time(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def shares():
    row = table(
        "1 GB", "On the device", "Waits", "Sent back", "Patterns", "Products in float64", "Memory"
    )
    for kind in ("waves",) if quick() else ("waves", "brownian", "coast"):
        field, fits = xr.open_zarr(store(kind, 1000, (500, 500))).field, []
        glance = field.data.map_blocks(lambda block: block[:1, :1, :1].copy(), chunks=(1, 1, 1))
        reads = sorted(cpu_time(glance.compute) for _ in range(3))[1] * 2
        with second_device.counting() as seen:
            whole = cpu_time(lambda f=field, to=fits: to.append(f.spectralnn.fit(**OPTIONS)))
        device, host = seen.seconds.total(), whole - reads - seen.inside
        row(
            kind,
            f"{device / (device + host):.0%} of {device + host:.1f} s",
            seen.syncs.total(),
            f"{seen.down.total() / 1e6:.0f} MB",
            f"{fits[0].xi.shape[1] * field[0].size * 4 / 1e6:.0f} MB",
            f"{seen.flops['float64'] / seen.flops.total():.0%}",
            f"{seen.peak / 1e6:.0f} MB",
        )


def memory():
    row = table('`memory_limit="10MB"`', "Fit", "`power()`", "`filter`")
    for name, field in (
        ("400 x 128 x 128 coast", simulate.coast(400, 128).field),
        ("1600 x 64 x 64 eddies", simulate.eddies(1600, 64).field),
    ):
        with second_device.counting() as seen:
            estimate = (
                field.astype("f4").chunk(time=10).spectralnn.fit(memory_limit="10MB", **OPTIONS)
            )
        peaks = [seen.peak]
        for output in (estimate.power(), estimate.filter((0.05, 0.2))):
            with second_device.counting() as seen:
                output.compute()
            peaks.append(seen.peak)
        row(name, *(f"{peak / 1e6:.0f} MB" for peak in peaks))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    dask.config.set(scheduler="synchronous")
    OPTIONS = {"max_lag": 32, "device": second_device.install(), "progress": False}
    simulate.eddies(100, 16).field.spectralnn.fit(**OPTIONS)  # imports are not timed
    shares()
    memory()
