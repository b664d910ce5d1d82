"""Real worker processes on this machine."""

import os
import warnings

import dask
import numpy as np
import pytest
import threadpoolctl
import xarray as xr
from distributed import Client, LocalCluster, get_worker

from xspectralnn import load, simulate
from xspectralnn.compute.maps import tiles
from xspectralnn.execution import runner
from xspectralnn.storage import Place, chunks, files

from ..truth import assert_close, assert_same_spectrum, sst

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture(scope="module")
def field():
    return sst(40, 16, 16).where(lambda f: f.lon + f.lat > 0)


@pytest.fixture(scope="module")
def expected(field):
    return {method: field.spectralnn.fit(method=method) for method in ("nn", "lag_window")}


def only_on_workers(block):
    get_worker()
    return block


@pytest.mark.parametrize(
    "chunks",
    [{"time": 6}, {"lat": 4}, {"time": (1, 30, 9), "lon": 7}],
    ids=["time", "space", "ragged"],
)
@pytest.mark.parametrize("memory_limit", ["auto", "100kB"])
def test_the_passes_run_on_the_workers(client, field, expected, method, chunks, memory_limit):
    lazy = field.chunk(chunks)
    lazy = lazy.copy(data=lazy.data.map_blocks(only_on_workers, meta=lazy.data._meta))
    estimate = lazy.spectralnn.fit(
        method=method, memory_limit=memory_limit, progress=memory_limit == "auto"
    )
    assert_same_spectrum(estimate, expected[method], 1e-9 if method == "lag_window" else 1e-3)


def test_tasks_in_workers_use_one_blas_thread(client):
    def threads():
        return {
            p["num_threads"] for p in threadpoolctl.threadpool_info() if p["user_api"] == "blas"
        }

    def allow_two():
        import xspectralnn  # noqa: F401  (loads the BLAS libraries)

        threadpoolctl.threadpool_limits(2, "blas")

    for worker in client.nthreads():
        client.submit(allow_two, workers=worker, pure=False).result()
    assert runner.task(threads)().delayed().compute() == {1}
    assert 2 in client.submit(threads).result()


def test_lazy_outputs_and_saving_work_on_persisted_data(client, method, tmp_path):
    field = simulate.travelling_waves(20, (100, 100), simulate.Wave(5, 1), noise=0.2).field
    estimate = (
        field.chunk(time=5).persist().spectralnn.fit(method=method, max_lag=4, memory_limit="2MB")
    )
    power = estimate.power()
    assert power.chunks
    assert_close(power.integrate("frequency"), field.var("time"), 1e-5)
    estimate.save(tmp_path / "estimate.nc")
    assert_close(
        client.submit(lambda e: e.power(0.2), load(tmp_path / "estimate.nc")).result(),
        estimate.power(0.2),
        1e-6,
    )


@pytest.mark.parametrize("name", ["saved.zarr", "saved.nc"])
def test_an_array_on_the_workers_is_saved_in_batches(client, field, name, tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "HELD_BYTES", 50_000)
    held = field.chunk(time=(1, 12, 9, 18), lon=7).data.persist()
    doubled = (2 * held).map_blocks(only_on_workers, meta=held._meta)
    files.write({}, {"held": held, "doubled": doubled}, place := Place.of(tmp_path / name), False)
    with files.reading(place) as (_, read):
        np.testing.assert_array_equal(read("held"), field)
        np.testing.assert_array_equal(read("doubled", lazy=True).compute(), 2 * field)


def test_graphs_carry_no_large_constants(client, method, tmp_path):
    field = simulate.travelling_waves(
        16, (400, 400), simulate.Wave(5, 1), noise=0.2, dtype="f4"
    ).field
    field.to_zarr(
        tmp_path / "field.zarr", zarr_format=2, encoding={"field": {"chunks": (4, 400, 400)}}
    )
    with (
        dask.config.set({"distributed.admin.large-graph-warning-threshold": "500kB"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("error", "Sending large graph")
        estimate = xr.open_zarr(tmp_path / "field.zarr").spectralnn.fit(method=method, max_lag=4)
    assert_same_spectrum(estimate, field.spectralnn.fit(method=method, max_lag=4), 1e-3)


@pytest.mark.parametrize(("method", "fatal_read"), [("nn", 4), ("nn", 14), ("lag_window", 14)])
def test_a_worker_that_dies_changes_nothing(client, field, expected, method, fatal_read, tmp_path):
    def read(block):
        for number in range(1, 1000):
            try:
                (tmp_path / str(number)).touch(exist_ok=False)
            except FileExistsError:
                continue
            if number == fatal_read:
                os._exit(1)
            return block

    lazy, before = field.chunk(time=4), set(client.nthreads())
    lazy = lazy.copy(data=lazy.data.map_blocks(read, meta=lazy.data._meta))
    estimate = lazy.spectralnn.fit(method=method, memory_limit="100kB")
    assert before - set(client.nthreads())
    assert_same_spectrum(estimate, expected[method], 1e-9 if method == "lag_window" else 1e-3)


def test_the_process_scheduler_agrees(field, expected, method):
    import concurrent.futures
    import multiprocessing

    pool = concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool, dask.config.set(scheduler="processes", pool=pool):
        estimate = field.chunk(time=14).spectralnn.fit(method=method, memory_limit="100kB")
    assert_same_spectrum(estimate, expected[method], 1e-9 if method == "lag_window" else 1e-3)


@pytest.mark.parametrize(
    "chunks", [{"time": 6}, {"time": (1, 30, 9), "lon": 7}], ids=["time", "ragged"]
)
def test_maps_are_read_on_the_workers(client, field, expected, chunks, monkeypatch):
    monkeypatch.setattr(tiles, "LAZY_FROM", 100)
    lazy = field.chunk(chunks)
    lazy = lazy.copy(data=lazy.data.map_blocks(only_on_workers, meta=lazy.data._meta))
    reference = expected["lag_window"]
    estimate = lazy.spectralnn.fit(
        method="lag_window", memory_limit="50kB", max_lag=reference.max_lag
    )
    for ask in (
        lambda e: e.power(),
        lambda e: e.coherence({"lat": 20, "lon": 90}),
        lambda e: e.wavenumber_frequency(),
        lambda e: e.filter((1, 2), (0, 3)),
    ):
        assert_close(ask(estimate), ask(reference))
