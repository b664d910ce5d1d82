"""One measurement for scale.py, in a process of its own. Imports are not timed."""

import importlib
import json
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr


def ours(field, memory_limit="auto", method="nn"):
    start = time.perf_counter()
    estimate = field.spectralnn.fit(
        max_lag=32, method=method, memory_limit=memory_limit, progress=False
    )
    fitted = time.perf_counter() - start
    estimate.eigenvalues()
    assert estimate.modes(3).compute().sizes["frequency"] == 33
    return {"fit": fitted, "estimate": estimate}


def fit_only(field, memory_limit="auto", method="nn"):
    field.spectralnn.fit(method=method, memory_limit=memory_limit, progress=False).eigenvalues()
    return {}


def floor(field):
    """A Dask mean, then one projection on 128 patterns."""
    values = field.data.reshape(len(field), -1)
    patterns = np.random.default_rng(0).random((values.shape[1], 128), np.float32)
    mean = values.mean(0).compute()
    values.map_blocks(
        lambda block: (block - mean) @ patterns, chunks=(values.chunks[0], 128), dtype="f4"
    ).compute()
    return {}


def pyspod(field):
    from pyspod.spod.standard import Standard

    with tempfile.TemporaryDirectory() as folder:
        shape = {"time_step": 1, "n_space_dims": 2, "n_variables": 1, "n_dft": 64, "overlap": 50}
        Standard(
            params={**shape, "mean_type": "longtime", "n_modes_save": 3, "savedir": folder}
        ).fit(data_list=field.values)
    return {}


def xeofs(field):
    from xeofs.single import EOF

    EOF(n_modes=10).fit(field, dim="time").components().compute()
    return {}


def main(case, store, *arguments):
    warnings.simplefilter("ignore")
    modules = {"pyspod": "pyspod.spod.standard", "xeofs": "xeofs", "floor": "dask.array"}
    importlib.import_module(modules.get(case, "xspectralnn"))
    field = xr.open_zarr(store)["field"]
    start = time.perf_counter()
    result = globals()[case](field, *arguments)
    result["seconds"] = time.perf_counter() - start
    status = Path("/proc/self/status").read_text()
    result["peak"] = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    if estimate := result.pop("estimate", None):
        with tempfile.TemporaryDirectory() as folder:
            estimate.save(Path(folder, "estimate.zarr"))
            result["saved"] = sum(f.stat().st_size for f in Path(folder).rglob("*")) / field.nbytes
    print(json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
