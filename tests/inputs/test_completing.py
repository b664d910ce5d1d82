"""Stamps that are made up for absent slots are the ones that were left out."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xspectralnn.execution.runner import Runner
from xspectralnn.passes.first.describe import describe


def composite(days):
    years = [pd.Timestamp(year, 1, 1) for year in range(2003, 2007)]
    return pd.DatetimeIndex([year + pd.Timedelta(days=day) for year in years for day in days])


def mid_months(**calendar):
    edges = xr.date_range("1999-01-01", periods=61, freq="MS", **calendar)
    return edges[:-1] + (edges[1:] - edges[:-1]) / 2


COMMON_DAYS = pd.date_range("2003", "2005-12-31")
COMMON_DAYS = COMMON_DAYS[(COMMON_DAYS.month != 2) | (COMMON_DAYS.day != 29)]
AXES = {
    "hours": pd.date_range("2001", periods=60, freq="h"),
    "centuries of days": pd.date_range("1700", periods=60, freq="3000D", unit="ns"),
    "milliseconds": pd.date_range("2001", periods=60, freq="250ms"),
    "month starts": pd.date_range("1999", periods=60, freq="MS"),
    "month ends": pd.date_range("1999", periods=60, freq="ME"),
    "mid-months": mid_months(),
    "noleap mid-months": mid_months(calendar="noleap"),
    "quarters": pd.date_range("1999", periods=60, freq="QE"),
    "years": xr.date_range("0001-07-01", periods=60, freq="YS-JUL", calendar="360_day"),
    "model days": xr.date_range("0001-01-01 12:00", periods=60, calendar="noleap"),
    "pentads": COMMON_DAYS[2::5],
    "8 days": composite(range(0, 365, 8)),
    "dekads": COMMON_DAYS[COMMON_DAYS.day.isin([1, 11, 21])],
    "durations": pd.to_timedelta(np.arange(60) * 90, "min"),
    "local days": pd.date_range("2001-03-01", periods=60, tz="Europe/Paris"),
    "local hours": pd.date_range("2001-10-27", periods=60, freq="h", tz="Europe/Paris"),
    "integers": np.arange(1900, 2020, 2),
    "ages": xr.Variable("time", np.arange(60)[::-1] * 2.5, {"units": "ka"}),
}


def record_of(data):
    options = dict.fromkeys(["dim", "variables", "ensemble_dim", "weights", "step", "time_unit"])
    return describe(data, Runner(2**30, False), **options, detrend=1, anomalies=None)[0]


def check_completion(data):
    size = data.sizes["time"]
    kept = np.setdiff1d(np.arange(size), [1, 11, 12, 13, 14, 25, 26, 37, 49, size - 2])
    whole, gappy = record_of(data), record_of(data.isel(time=kept[::-1]))
    completed = gappy.completed(1, None)
    assert completed.present.all()
    xr.testing.assert_identical(completed.timeline.stamps[kept], gappy.timeline.stamps[::-1])
    places = gappy.timeline.positions(completed.timeline.stamps, size)
    np.testing.assert_array_equal(places, np.arange(size))
    xr.testing.assert_equal(completed.labels.time.variable, whole.labels.time.variable)
    assert completed.labels.time.attrs == gappy.labels.time.attrs
    np.testing.assert_allclose(completed.regressors.polynomials, whole.regressors.polynomials)
    return completed, kept


@pytest.mark.parametrize("name", AXES)
def test_absent_stamps_come_back(name):
    size = len(AXES[name])
    coords = {"time": AXES[name], "orbit": ("time", np.arange(size))}
    completed, kept = check_completion(xr.Dataset({"v": ("time", np.zeros(size))}, coords))
    np.testing.assert_array_equal(completed.labels.orbit.dropna("time"), kept)


@pytest.mark.parametrize("freq", ["MS", "QS", "YS", "D"])
def test_labels_stay_at_the_ends_of_their_intervals(freq):
    edges = xr.date_range("0001-01-01", periods=61, freq=freq, calendar="noleap").values
    bounds = ("time", "edge"), np.stack([edges[:-1], edges[1:]], 1)
    time = "time", edges[1:], {"bounds": "time_bnds"}
    check_completion(xr.Dataset({"v": ("time", np.zeros(60)), "time_bnds": bounds}, {"time": time}))
