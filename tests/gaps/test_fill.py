"""fill(), on values that are hidden from it."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from xspectralnn import load, simulate
from xspectralnn.cli import main
from xspectralnn.compute.maps import tiles

from ..execution.test_streaming import counted
from ..masks import from_neighbours, interpolated
from ..truth import assert_close, exact, sst
from .test_outputs import followers, masked, shared

pytestmark = pytest.mark.filterwarnings("ignore:.*(gaps|networks carry|is masked there)")
__all__ = ["followers"]


def scored(truth, gappy, **options):
    """The RMS error, after checking that two errors either side cover 90 to 98%."""
    result = exact(gappy, **options).fill().compute()
    misses = (result.filled - truth).where(gappy.isnull())
    assert 0.9 < (abs(misses) < 2 * result.error).sum() / misses.count() < 0.98
    return float((misses**2).mean() ** 0.5)


def error_of_interpolation(truth, gappy):
    misses = (truth - interpolated(gappy)).where(gappy.isnull())
    return float((misses**2).mean() ** 0.5)


def test_kaplan_is_filled_better_than_by_interpolation():
    gappy = masked(truth := shared("classics/kaplan_sst.nc").sst[-360:], "clouds")
    assert scored(truth, gappy) < 0.8 * error_of_interpolation(truth, gappy)


def test_so_are_eddies_with_more_cells_than_anchors(followers):
    gappy = masked(truth := simulate.eddies(300, 12, seed=7).field, "clouds")
    assert scored(truth, gappy) < 0.85 * error_of_interpolation(truth, gappy)


def test_monterey_is_filled_better_than_by_dineof():
    truth = shared("observed/monterey_hf_radar.nc").u
    assert scored(truth, truth.where(np.roll(truth.notnull(), len(truth) // 2, 0))) < 0.125


def test_colorado_is_filled_better_than_by_the_nearest_stations():
    truth = shared("observed/colorado_stations.nc").tmax.transpose("time", ...)[-480:, ::2]
    gappy = truth.where(np.random.default_rng(7).random(truth.shape) > 0.1)
    misses = (truth - from_neighbours(gappy)).where(gappy.isnull())
    assert scored(truth, gappy, anomalies="month") < 0.9 * (misses**2).mean() ** 0.5


def test_data_are_unchanged_and_absent_steps_are_added(followers):
    truth = (
        sst(96, 6, 8) + (0.2 * np.arange(96) + 5 * np.sin(np.arange(96) * np.pi / 6))[:, None, None]
    )
    gappy = masked(truth, "clouds").assign_attrs(units="K")
    gappy[:, 0, 0], gappy[5:, 3, 3] = np.nan, np.nan
    given = gappy.drop_isel(time=[20, 21])[::-1].transpose("lon", "time", "lat")
    result = exact(given, anomalies="month", detrend=1, standardize=True).fill(draws=8)
    assert result.draws.dims == ("draw", "time", "lon", "lat") and result.filled.units == "K"
    assert result.time.equals(truth.time) and result.filled.isel(lat=0, lon=0).isnull().all()
    known = given.reindex(time=truth.time)
    for part in (result.filled, result.draws):
        assert ((part == known) | known.isnull()).all()
    assert ((result.error == 0) == known.notnull()).all()
    assert (
        result.filled.count() == truth.size - 96
        and abs(result.filled - truth).where(known.isnull()).median() < 0.4
    )
    assert (abs(result.filled - truth) <= 3 * result.error).isel(lat=3, lon=3).mean() > 0.9
    scatter = result.draws.std("draw").where(known.isnull()).mean()
    assert 0.5 < scatter / result.error.where(known.isnull()).mean() < 1.5


def test_a_complete_record_is_returned_as_it_is(method):
    result = (field := sst(40, 8, 8)).spectralnn.fit(method=method).fill(draws=1)
    assert (
        (result.filled == field).all() and (result.draws == field).all() and not result.error.any()
    )


def test_members_and_variables_help_each_other():
    truth = xr.concat([sst(80, 3, 4, seed) for seed in (1, 2)], "run")
    gappy = truth.where((truth.time.dt.year != 2003) | (truth.run == 0))
    data = xr.Dataset({"a": gappy, "b": 3 * truth + 1})
    result = exact(data, ensemble_dim="run").fill(variable="a")
    assert result.filled.dims == truth.dims
    assert (result.filled - truth).where(gappy.isnull()).std() < 0.25 * truth.std()


def test_a_large_field_is_filled_lazily_and_alike(followers, monkeypatch, tmp_path):
    gappy = masked(sst(60, 10, 12), "clouds")
    expected = exact(gappy).fill()
    monkeypatch.setattr(tiles, "LAZY_FROM", 1)
    field, reads = counted(gappy.chunk(time=10))
    result = exact(field, memory_limit="10kB").fill()
    reads.clear()
    result.to_zarr(tmp_path / "filled.zarr", consolidated=False)
    assert set(reads.values()) == {1}
    for name, values in xr.open_zarr(tmp_path / "filled.zarr", consolidated=False).items():
        assert_close(values, expected[name])


def test_what_cannot_be_filled_is_named(tmp_path):
    estimate = masked(sst(96, 8, 8), "winters").spectralnn.fit(anomalies="month")
    with pytest.warns(UserWarning, match="No value was measured in month 3, 4"):
        estimate.fill()
    with pytest.raises(ValueError, match="draws"):
        estimate.fill(draws=-1)
    estimate.save(tmp_path / "bare.nc", data=False)
    with pytest.raises(ValueError, match=r"load\(path, data=ds\)"):
        load(tmp_path / "bare.nc").fill()


def test_the_command_fills_a_file_or_a_saved_estimate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (gappy := masked(sst(48, 3, 4), "clouds")).to_netcdf("in.nc")
    (estimate := gappy.spectralnn.fit()).save("saved.nc")
    for source, target in (("in.nc", "out.nc"), ("saved.nc", "out.zarr")):
        assert main(["fill", source, "-o", target, "--draws", "2"]) == 0
        assert_close(xr.load_dataset(target).draws, estimate.fill(draws=2).draws)
    assert main(["fill", "in.nc", "-o", "saved.nc"]) == 1
    assert "exists" in capsys.readouterr().err


def test_diagnostics_show_what_is_missing():
    gappy = masked(sst(48, 4, 6), "late starters")
    when, where = exact(gappy).plot.diagnostics()[0].figure.axes[1:4:2]
    assert when.collections[0].get_paths()[0].vertices[:, 1].max() == 50
    assert sorted(set(where.collections[0].get_array().ravel())) == [0, 50]
    plt.close("all")
