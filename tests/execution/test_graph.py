"""The graphs of the passes, and clusters that start without a worker."""

import cProfile
import pstats
import weakref
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

from xspectralnn.execution.clusters import one_job_at_least
from xspectralnn.execution.mapping import Pass, as_one, by_column
from xspectralnn.execution.runner import Runner
from xspectralnn.execution.source import Source

from ..truth import assert_close, assert_same_spectrum, sst


def total(blocks, _):
    return sum(block.values.sum() for block in blocks)


def calls_in_a_pass(chunks):
    field = xr.DataArray(da.ones((16 * chunks[0], chunks[1]), chunks=(16, 1)), dims=("time", "x"))
    source = Source.of(field, "time", None, Runner(1000))
    assert source.array.npartitions == np.prod(chunks)

    with dask.config.set(scheduler="synchronous"), cProfile.Profile() as profile:
        assert sum(Pass("adding", total).run(source, by_column(source))) == field.size
    return pstats.Stats(profile).total_calls


@pytest.mark.parametrize("axis", [(1, 0), (0, 1)], ids=["time", "space"])
def test_the_work_per_block_does_not_grow_with_the_blocks(axis):
    few, many = (calls_in_a_pass([count**power for power in axis]) for count in (40, 320))
    assert many / few < 8 * 1.1


@pytest.mark.parametrize("chunks", [(200, 1), (20, 10)])
def test_a_pass_keeps_its_order_and_few_results_wait(chunks):
    field = xr.DataArray(da.ones((160 * chunks[0], chunks[1]), chunks=(160, 1)), dims=("time", "x"))
    source, alive, most = Source.of(field, "time", None, Runner(1000)), weakref.WeakSet(), []

    class Places:
        def __init__(self, places):
            self.places = places
            alive.add(self)
            most.append(len(alive))

    def place(blocks, _):
        return Places([(blocks[0].extent.box[0].start, blocks[0].extent.times.start)])

    each = Pass("listing", place, lambda a, b: Places(a.places + b.places), lambda a: a.places)
    with dask.config.set(scheduler="synchronous"):
        (found,) = each.run(source, as_one(by_column(source)))
    assert found == [(x, 160 * t) for x in range(chunks[1]) for t in range(chunks[0])]
    assert max(most) <= 8


@pytest.mark.xdist_group("cluster")
def test_an_adaptive_cluster_grows_from_no_worker():
    field = sst(40, 8, 8)
    options = {"method": "lag_window", "memory_limit": "20kB"}
    place = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with (
        ThreadPoolExecutor(1) as pool,
        LocalCluster(n_workers=0, processes=False, **place) as cluster,
        Client(cluster) as client,
    ):
        cluster.adapt(minimum=0, maximum=2, interval="50ms")
        assert not client.nthreads()
        estimate = pool.submit(field.chunk(time=10).spectralnn.fit, **options).result(timeout=120)
        assert client.cluster.scheduler.n_tasks > 8
    assert_same_spectrum(estimate, field.spectralnn.fit(method="lag_window"), 1e-9)


@pytest.mark.parametrize(("minimum", "meanwhile"), [(0, 2), (4, 4)])
def test_a_job_of_two_workers_is_asked_for_whole(minimum, meanwhile):
    """``make slurm-check`` does this on a real queue."""
    adaptive = SimpleNamespace(minimum=minimum)
    cluster = SimpleNamespace(_adaptive=adaptive, new_spec={"group": ["-0", "-1"]})
    with pytest.raises(KeyboardInterrupt), one_job_at_least(SimpleNamespace(cluster=cluster)):
        assert adaptive.minimum == meanwhile
        raise KeyboardInterrupt
    assert adaptive.minimum == minimum


@pytest.mark.xdist_group("cluster")
def test_a_fit_inside_a_task_needs_no_other_thread(method):
    field = sst(40, 8, 8)
    options = {"method": method, "detrend": 1, "memory_limit": "20kB"}

    def job(data):
        estimate = data.spectralnn.fit(**options)
        return estimate, estimate.coherence({"lat": 0, "lon": 0}), estimate.modes(1).compute()

    place = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **place) as cluster,
        Client(cluster) as client,
    ):
        estimate, coherence, _ = client.submit(job, field.chunk(time=10)).result(timeout=60)
    local, expected, _ = job(field)
    assert_same_spectrum(estimate, local, 1e-3)
    assert_close(coherence, expected)
