import collections
import pickle
import threading

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

from xspectralnn import Network, Training, load, messages, simulate
from xspectralnn.execution import scratch
from xspectralnn.passes import gram

from ..truth import assert_close, assert_same_spectrum, exact, sst

ADAM = {"network": Network("shared", 2, 1, width=8), "training": Training("adam", 12, 32)}
CHUNKS = {
    "time": {"time": 6},
    "space": {"lat": 4, "lon": 5},
    "ragged": {"time": (1, 30, 9), "lat": (5, 11), "lon": 7},
}


def counted(field, fail_at=None):
    reads, lock = collections.Counter(), threading.Lock()

    def read(block, block_id=None):
        with lock:
            reads[block_id] += 1
            if reads.total() == fail_at:
                raise OSError("disk gone")
        return block

    return field.copy(data=field.data.map_blocks(read, meta=field.data._meta)), reads


@pytest.mark.parametrize("chunks", CHUNKS)
@pytest.mark.parametrize(
    "options",
    [{}, {"training": Training(steps=90)}, {"method": "lag_window"}, ADAM],
    ids=["default", "longer", "lag_window", "adam"],
)
@pytest.mark.parametrize(("memory_limit", "passes"), [("auto", 1), ("100kB", 2), ("10kB", 2)])
@pytest.mark.filterwarnings("ignore:The networks carry")
def test_each_chunk_is_read_once_per_pass(chunks, options, memory_limit, passes, tmp_path):
    field, reads = counted(sst(40, 16, 16).chunk(CHUNKS[chunks]))
    estimate = field.spectralnn.fit(memory_limit=memory_limit, scratch=tmp_path, **options)
    estimate.with_window(5).eigenvalues()
    assert len(reads) == field.data.npartitions and set(reads.values()) == {passes}
    assert not list(tmp_path.iterdir())


def test_a_sparse_mask_costs_one_more_pass():
    field = simulate.travelling_waves(
        12, (400, 400), simulate.Wave(4, 5), noise=0.1, dtype="f4"
    ).field
    field = field.where((field.x < 0.1) & (field.y < 0.1))
    lazy, reads = counted(field.chunk(time=4))
    assert_same_spectrum(
        lazy.spectralnn.fit(max_lag=4, memory_limit="10MB"), exact(field, max_lag=4), 0.01
    )
    assert set(reads.values()) == {3}


@pytest.mark.parametrize("chunks", CHUNKS)
@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_chunks_and_memory_limit_change_nothing(method, chunks, scheduler):
    field = sst(40, 16, 16).where(lambda f: (f.lat > -25) | (f.lon > 100))
    with dask.config.set(scheduler=scheduler):
        streamed = field.chunk(CHUNKS[chunks]).spectralnn.fit(method=method, memory_limit="10kB")
    whole = field.spectralnn.fit(method=method)
    assert_same_spectrum(streamed, whole, 1e-9 if method == "lag_window" else 1e-3)
    assert_close(
        streamed.modes(1, 1.5), whole.modes(1, 1.5), 1e-8 if method == "lag_window" else 1e-2
    )


@pytest.mark.parametrize("where", ["reading", "multiplying"])
def test_scratch_is_removed_on_failure(where, tmp_path, monkeypatch):
    field, _ = counted(sst(40, 16, 16).chunk(time=4), fail_at=16 if where == "reading" else None)
    if where == "multiplying":
        monkeypatch.setattr(gram, "_step_gram", lambda *_: open(tmp_path / "disk gone"))  # noqa: SIM115
    with pytest.raises(OSError, match="disk gone"):
        exact(field, memory_limit="10kB", scratch=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_full_scratch_folder_is_refused(monkeypatch):
    monkeypatch.setattr(
        scratch.shutil, "disk_usage", lambda _: collections.namedtuple("Usage", "free")(10)
    )
    with pytest.raises(ValueError, match="scratch="):
        exact(sst(40, 16, 16).chunk(time=4), memory_limit="10kB")


def test_what_cannot_fit_is_refused_before_reading():
    field, reads = counted(
        xr.DataArray(da.zeros((100_000, 1000, 1000), chunks=(100, -1, -1)), dims=("time", "y", "x"))
    )
    with pytest.raises(ValueError, match=r"320 GB.*method='nn'"):
        exact(field)
    daily = field[:4000].assign_coords(time=xr.date_range("2000-01-01", periods=4000))
    with pytest.raises(ValueError, match=r"climatology.*GB.*memory_limit"):
        daily.spectralnn.fit(anomalies="dayofyear")
    assert not reads


def test_a_long_record_needs_no_square_of_its_length(method):
    import tracemalloc

    field = simulate.autoregressive(30_000, 20).field
    tracemalloc.start()
    estimate = field.spectralnn.fit(method=method, max_lag=40)
    values = (
        estimate.eigenvalues(1, 0.1),
        estimate.magnitude(),
        estimate.misfit(),
        estimate.power(),
        estimate.scores(1),
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    axis = field.x.values
    truth = (
        2 * np.linalg.eigvalsh(np.minimum.outer(axis, axis))[-1] / 20 / (1.25 - np.cos(0.2 * np.pi))
    )
    assert values[0] == pytest.approx(truth, rel=0.08)
    assert peak < 30_000**2 / 3


def test_open_files_and_estimates_that_read_them_pickle(tmp_path):
    field = sst(40, 16, 16)
    field.to_netcdf(tmp_path / "sst.nc")
    with xr.open_dataset(tmp_path / "sst.nc") as data:
        estimate = pickle.loads(pickle.dumps(exact(data, memory_limit="20kB")))
        assert_close(estimate.power(), exact(field).power())


def test_progress_is_shown_only_when_asked(capsys):
    field = sst(40, 8, 8).chunk(time=10)
    field.spectralnn.fit()
    assert capsys.readouterr().err == ""
    field.spectralnn.fit(progress=True)
    shown = capsys.readouterr().err
    assert all(label in shown for label in ("scanning", "training", "projecting"))


@pytest.mark.parametrize("chunks", CHUNKS)
@pytest.mark.filterwarnings("ignore:The networks carry")
def test_reconnecting_and_projecting_over_several_blocks(method, chunks, tmp_path):
    field = xr.concat([sst(40, 16, 16, seed) for seed in (1, 2)], "run").where(lambda f: f.lat < 40)
    options = {"ensemble_dim": "run", "memory_limit": "200kB", "training": Training(steps=1)}
    estimate = field.spectralnn.fit(method=method, **options)
    estimate.save(tmp_path / "estimate.nc", data="auto" if method == "lag_window" else False)
    lazy, reads = counted(field.chunk(CHUNKS[chunks] | {"run": 1}))
    again = load(tmp_path / "estimate.nc", lazy)
    assert len(reads) == lazy.data.npartitions and set(reads.values()) == {1}
    assert_close(again.power().integrate("frequency"), field.var("time").mean("run"))
    assert_close(estimate.transform(lazy, 2), estimate.scores(2), 1e-4)
    swapped = lazy.isel(time=[39, *range(1, 39), 0]).assign_coords(time=field.time)
    with pytest.raises(ValueError, match="2 of 40 steps"):
        load(tmp_path / "estimate.nc", swapped)


@pytest.mark.parametrize("progress", [True, False])
def test_questions_that_take_long_show_progress(progress, capsys, monkeypatch):
    estimate = exact(sst(40, 8, 8), progress=progress)
    capsys.readouterr()
    monkeypatch.setattr(messages, "PATIENCE", 1000)
    estimate.eigenvalues()
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(messages, "PATIENCE", 0)
    for label, ask in (
        ("Eigenvalues", estimate.eigenvalues),
        ("Peaks", estimate.peaks),
        ("Red noise", estimate.red_noise),
        ("Intervals", estimate.confidence),
        ("Oscillation", lambda: estimate.oscillation(("3 months", "12 months"))),
    ):
        ask()
        assert (label in capsys.readouterr().err) == progress
    estimate.peaks(), estimate.red_noise(), estimate.confidence()
    assert capsys.readouterr().err == ""  # nothing is worked out twice
