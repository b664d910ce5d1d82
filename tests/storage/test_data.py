"""What an estimate keeps of its data, and what it does when they have gone or changed."""

import shutil
import warnings

import numpy as np
import pytest
import xarray as xr

from xspectralnn import Training, load, simulate
from xspectralnn.cli import main
from xspectralnn.storage import data as saved_data

from ..truth import assert_close, exact, sst

pytestmark = pytest.mark.filterwarnings("ignore:.*(gaps|networks carry)")
QUICK = {"training": Training(steps=1), "max_lag": 8}
FIELD = (280 + sst(48, 8, 10, noise=1).where(lambda f: f.lat + f.lon > 0)).astype("f4")
POINT = {"lat": 7, "lon": 72}


def maps(estimate):
    return [
        estimate.power(),
        estimate.coherence(POINT),
        estimate.wavenumber_frequency(),
        estimate.filter((1, 2)),
    ]


def assert_true_maps(estimate, **options):
    for found, expected in zip(maps(estimate), maps(exact(FIELD, **options)), strict=True):
        assert found.computed_from == "data"
        assert_close(found, expected, 1e-5)


@pytest.fixture(scope="module")
def estimate():
    return FIELD.spectralnn.fit(anomalies="month", **QUICK)


@pytest.fixture(scope="module")
def bare(estimate, tmp_path_factory):
    estimate.save(path := tmp_path_factory.mktemp("bare") / "bare.nc", data=False)
    return path


@pytest.mark.parametrize("name", ["estimate.zarr", "estimate.nc"])
def test_an_ordinary_saved_estimate_gives_the_same_maps(estimate, name, tmp_path):
    estimate.save(tmp_path / name)
    load(tmp_path / name).save(tmp_path / name, overwrite=True)
    assert_true_maps(load(tmp_path / name), anomalies="month")


def test_large_data_go_along_only_when_asked(tmp_path, monkeypatch):
    monkeypatch.setattr(saved_data, "INCLUDED_BYTES", 1000)
    monkeypatch.setattr(saved_data, "held_bytes", lambda limit: 0)
    streamed = FIELD.chunk(time=7).spectralnn.fit(memory_limit="10kB", **QUICK)
    streamed.save(tmp_path / "auto.nc")
    streamed.save(tmp_path / "whole.nc", data=True)
    assert_true_maps(load(tmp_path / "whole.nc"))
    with pytest.warns(UserWarning, match=r"without its data.*load\(path, data=ds\)"):
        assert load(tmp_path / "auto.nc").power().computed_from == "model"


def test_without_its_data_an_estimate_answers_from_the_model(estimate, bare, tmp_path):
    with pytest.warns(UserWarning, match="Reconnect"):
        assert_close(load(bare).coherence(POINT), estimate.coherence(POINT, source="model"), 1e-5)
    with pytest.raises(ValueError, match="Reconnect"):
        load(bare).power(source="data")
    with pytest.raises(ValueError, match="no data to save"):
        load(bare).save(tmp_path / "again.nc", data=True)
    with pytest.raises(ValueError, match="True, False or 'auto'"):
        estimate.save(tmp_path / "again.nc", data=FIELD)


@pytest.mark.parametrize(
    "data",
    [
        FIELD.to_dataset().assign(other=FIELD * 2),
        FIELD.chunk(lat=3).astype(float),
        FIELD.isel(time=slice(None, None, -1), lat=slice(None, None, -1)).transpose("lon", ...),
    ],
    ids=["dataset", "chunks and type", "order"],
)
def test_the_same_data_reconnect(bare, data):
    assert_true_maps(load(bare, data), anomalies="month")


def altered(*index, by):
    field = FIELD.copy()
    field.values[index] += by
    return field


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (FIELD + 0.01, "differs at 75 of 75 cells"),
        (altered(20, 4, 4, by=0.1), "differs at 1 of"),
        (altered(20, 4, 4, by=np.nan), "differs at 1 of"),
        (FIELD.copy(data=FIELD.values[[12, *range(1, 12), 0, *range(13, 48)]]), "2 of 48 steps"),
        (FIELD[1:], "47 steps"),
        (FIELD.assign_coords(time=FIELD.time + np.timedelta64(365, "D")), "not the 48 fitted"),
        (FIELD[:, 1:], "another grid"),
    ],
)
def test_other_data_are_refused(bare, data, message):
    with pytest.raises(ValueError, match=message):
        load(bare, data)


def test_members_gaps_and_several_variables_reconnect(method, tmp_path):
    members = xr.concat([FIELD, FIELD[::-1].assign_coords(time=FIELD.time)], "run").drop_isel(
        time=4
    )
    members[0, 3:6, 4, 4] = np.nan
    data = xr.Dataset({"a": members, "b": (members - 290) ** 2})
    options = {"ensemble_dim": "run", "detrend": 1, "standardize": True, "memory_limit": "20kB"}
    live = data.chunk(time=9).spectralnn.fit(method=method, **options, **QUICK)
    live.save(tmp_path / "estimate.nc")
    again = load(tmp_path / "estimate.nc", data.chunk(run=1, lon=4))
    assert_close(again.power(variable="b"), live.power(variable="b"), 1e-6)


def test_small_data_are_copied(method):
    for field in (FIELD.copy(), FIELD.copy().chunk(time=10)):
        source = field.data if field.chunks is None else next(iter(field.data.dask.values()))
        estimate = field.spectralnn.fit(method=method, **QUICK)
        getattr(source, "value", source)[:5] = 0
        assert_true_maps(estimate)


@pytest.mark.parametrize("name", ["source.zarr", "source.nc"])
def test_a_source_that_has_gone_leaves_the_model(name, tmp_path):
    path, zarr = tmp_path / name, name.endswith("zarr")
    FIELD.to_zarr(path, zarr_format=2) if zarr else FIELD.to_netcdf(path)
    with xr.open_dataset(path, chunks={"time": 48}) as data:
        estimate = data.sst.spectralnn.fit(memory_limit="10kB", **QUICK)
    assert_true_maps(estimate)
    shutil.rmtree(path) if zarr else path.unlink()
    with pytest.warns(UserWarning, match="have gone.*Reconnect"):
        assert estimate.filter((1, 2)).computed_from == "model"
    with pytest.warns(UserWarning, match="saved without them"):
        estimate.save(tmp_path / "estimate.nc")


def test_a_source_that_has_changed_is_refused(method, tmp_path):
    FIELD.chunk(time=12).to_zarr(tmp_path / "source.zarr", zarr_format=2)
    in_memory = FIELD.copy()
    estimates = [
        data.spectralnn.fit(method=method, memory_limit="10kB", **QUICK)
        for data in (xr.open_zarr(tmp_path / "source.zarr"), in_memory)
    ]
    altered(30, 4, 4, by=1).chunk(time=12).to_zarr(tmp_path / "source.zarr", mode="r+")
    in_memory[30, 4, 4] += 1
    for estimate in estimates:
        asks = [estimate.power, lambda e=estimate: e.filter((1, 2)).compute()]
        asks += [lambda e=estimate: e.save(tmp_path / "estimate.nc")]
        for ask in asks + [lambda e=estimate: e.modes(1, 1)] * (method == "lag_window"):
            with pytest.raises(ValueError, match="changed since the fit"):
                ask()


def test_the_command_saves_the_data_unless_told_not_to(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FIELD.to_netcdf("sst.nc")
    fit = ["fit", "sst.nc", "--steps", "1", "--max-lag", "8", "-o"]
    assert main([*fit, "whole.nc"]) == main([*fit, "bare.nc", "--save-data", "no"]) == 0
    assert_true_maps(load("whole.nc"))
    with pytest.raises(ValueError, match="without its data"):
        load("bare.nc").power(source="data")


def test_a_reconstruction_warns_of_what_it_lacks():
    waves = simulate.travelling_waves(80, (12, 12), simulate.Wave(10, 1), noise=0.2)
    estimate = waves.field.spectralnn.fit(**QUICK)
    with pytest.warns(UserWarning, match=r"lack \d\d% of the variance in this band"):
        estimate.reconstruct(band=(0.3, 0.5))
    with warnings.catch_warnings(action="error"):
        estimate.reconstruct(band=(0.05, 0.15))
