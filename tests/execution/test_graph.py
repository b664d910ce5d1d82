"""The graphs of the passes, and clusters that start without a worker."""

import cProfile
import operator
import pickle
import pstats
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

from xspectralnn.execution.clusters import one_job_at_least
from xspectralnn.execution.runner import Runner, constant, task, tree_reduce
from xspectralnn.execution.source import Source

from ..truth import assert_same_spectrum, sst


def total(*parts):
    return sum(np.sum(part) for part in parts)


def calls_in_a_pass(chunks):
    field = xr.DataArray(da.ones((16 * chunks[0], chunks[1]), chunks=(16, 1)), dims=("time", "x"))
    source = Source.of(field, "time", None, Runner(1000))
    assert source.array.npartitions == np.prod(chunks)

    def build(share):
        zero = share(0)
        columns = ([task(total)(b, zero) for _, b in column] for column in source.columns())
        return [tree_reduce(total, column) for column in columns]

    with dask.config.set(scheduler="synchronous"), cProfile.Profile() as profile:
        assert sum(source.run(build, "adding")) == field.size
    return pstats.Stats(profile).total_calls


@pytest.mark.parametrize("axis", [(1, 0), (0, 1)], ids=["time", "space"])
def test_the_work_per_block_does_not_grow_with_the_blocks(axis):
    few, many = (calls_in_a_pass([count**power for power in axis]) for count in (40, 320))
    assert many / few < 8 * 1.1


def test_tasks_mix_with_delayed_values_and_survive_pickling():
    chain = constant(1)
    for _ in range(1100):  # deeper than Python recurses
        chain = task(operator.add, 1)(chain)
    mixed = task(total)(chain, dask.delayed(abs)(-2), [constant(3), 4], 5)
    assert pickle.loads(pickle.dumps(mixed)).compute(scheduler="synchronous") == 1115
    assert (task(operator.neg)(constant(2)) + 1).compute() == -1
    assert da.from_delayed(task(np.ones, 3)(), (3,), float).sum().compute() == 3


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
