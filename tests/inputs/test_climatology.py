"""A climatology whose seasons are longer than the step."""

import numpy as np
import pytest
import xarray as xr

from xspectralnn import load
from xspectralnn.inputs.time import regressors

from ..truth import assert_close, exact, red_noise

pytestmark = pytest.mark.filterwarnings("ignore:.*missing")


def noise(steps, freq, calendar="standard"):
    time = xr.date_range("2001-01-01", periods=steps, freq=freq, calendar=calendar)
    return xr.DataArray(red_noise((steps, 3)), {"time": time}, ("time", "x"), "tas")


def cycle(data, days):
    angle = 2 * np.pi * (data.time - data.time[0]) / np.timedelta64(1, "D") / days
    return 12 * np.cos(angle - 0.3 * data.x) + 3 * np.sin(2 * angle)


@pytest.mark.parametrize(
    ("data", "anomalies", "days"),
    [
        (noise(2922, "D"), "month", 365.25),
        (noise(2880, "D", "360_day"), "month", 360),
        (noise(520, "7D"), "month", 365.25),
        (noise(4400, "6h"), "dayofyear", 365.25),
        (noise(2880, "10min"), "hour", 1),
    ],
)
@pytest.mark.parametrize("detrend", [None, 1])
def test_a_smooth_cycle_leaves_no_sawtooth(data, anomalies, days, detrend):
    data = data.where(np.random.default_rng(0).random(data.shape) > [0, 0.1, 0.1])
    seasonal = (data + cycle(data, days)).chunk(time=700)
    options = {"anomalies": anomalies, "detrend": detrend, "memory_limit": "40kB"}
    found, clean = (exact(one, **options).reconstruct() for one in (seasonal, data))
    assert_close(found.where(data.notnull()), clean.where(data.notnull()), 1e-3)
    assert abs(found[:, 0].groupby(f"time.{anomalies}").mean()).max() < 1e-9


def test_daily_data_keep_their_intraseasonal_variance_and_gain_no_peak(tmp_path):
    data, band = noise(3652, "D"), ("20 days", "90 days")
    seasonal = data + cycle(data, 365.25)
    exact(seasonal, anomalies="month").save(tmp_path / "saved.nc")
    estimate = load(tmp_path / "saved.nc")
    assert_close(estimate.power(band=band), exact(data).power(band=band), 0.05)
    assert estimate.peaks().sizes["peak"] == 0
    later = estimate.transform(seasonal[1000:], 1)
    assert_close(later[50:], estimate.scores(1)[1050:], 1e-6)


def test_a_daily_cycle_is_not_taken_for_the_annual_one():
    data = noise(4400, "6h")
    daily = cycle(data, 1) * cycle(data, 365.25) / 30
    found, clean = (exact(one, anomalies="dayofyear").reconstruct() for one in (data + daily, data))
    assert_close(found - clean, daily.transpose(*found.dims), 0.01)


def test_winters_alone_in_single_precision():
    data = noise(2922, "D")
    winter = data.time.dt.season == "DJF"
    warm = data + 280 + cycle(data, 365.25)
    forms = warm.astype("f4"), warm, data
    found, clean, plain = (exact(one[winter], anomalies="month").reconstruct() for one in forms)
    assert (found - plain).std() < 0.1 * plain.std()  # their summers are drawn differently
    assert_close(found, clean, 0.01)


def test_a_file_that_has_no_harmonics_keeps_its_own_baseline(tmp_path, monkeypatch):
    data = noise(1100, "D")
    data = data + cycle(data, 365.25)
    with monkeypatch.context() as earlier:
        earlier.setattr(regressors, "HARMONICS", 0)
        exact(data, anomalies="month", detrend=0).save(tmp_path / "old.nc")
    steps = data.groupby("time.month") - data.groupby("time.month").mean()
    assert_close(load(tmp_path / "old.nc", data).filter(), steps)
