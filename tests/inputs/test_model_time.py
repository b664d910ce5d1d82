"""Time as models and archives write it."""

import dateutil.tz
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from xspectralnn.inputs.time.stamps.decoding import decode_stamps

from ..truth import assert_close
from .forms import (
    STRICT,
    assert_in_phase,
    assert_same_fit,
    assert_same_scores,
    at_point,
    cases,
    field,
    fit,
    reloaded,
)

pytestmark = STRICT
N = np.arange(48)
FIELD = field()


def dates(freq, start="2001-01-01", periods=48, **options):
    return xr.date_range(start, periods=periods, freq=freq, **options)


def end_stamped(freq="MS", calendar="noleap", start="2001-01-01", name="time_bnds"):
    """The Dataset as CESM writes it, and the field stamped in the middle."""
    edges = dates(freq, start, 49, calendar=calendar).values
    data = FIELD.assign_coords(time=("time", edges[1:], {"bounds": name})).to_dataset()
    data[name] = ("time", "d2"), np.stack([edges[:-1], edges[1:]], 1)
    return data, FIELD.assign_coords(time=edges[:-1] + np.diff(edges) / 2)


def test_means_stamped_at_their_end_are_in_phase_with_a_mid_month_index(method, tmp_path):
    data, clean = end_stamped()
    estimate = reloaded(fit(data, method, anomalies="month"), tmp_path)
    assert_same_fit(estimate, fit(clean, method, anomalies="month"))
    for index in (clean, data.sst, FIELD):  # stamped in the middle, at the end and at the start
        assert_in_phase(estimate, at_point(index))
    for same in (data, data.sst, clean):
        assert_same_scores(estimate, same)
    assert estimate.scores(1).time.equals(data.time) and "bounds" in data.time.attrs
    assert "bounds" not in estimate.scores(1).time.attrs


@pytest.mark.parametrize(
    ("freq", "calendar"), [("D", "noleap"), ("6h", "standard"), ("YS", "360_day"), ("QS", "julian")]
)
def test_other_intervals_stamped_at_their_end(freq, calendar):
    data, clean = end_stamped(freq, calendar, name="time_bound")
    for index in (clean, data.sst):
        assert_in_phase(fit(data), at_point(index))
    assert_in_phase(fit(clean), at_point(data))


@pytest.mark.parametrize("options", [{"decode_times": False}, {"decode_coords": "all"}])
def test_bounds_are_found_however_the_file_was_opened(options, tmp_path):
    data, clean = end_stamped()
    data.time.encoding["units"] = "days since 2001-01-01"
    data.to_netcdf(tmp_path / "h0.nc")
    with xr.open_dataset(tmp_path / "h0.nc", **options) as opened:
        assert_in_phase(fit(opened), at_point(clean))


def test_starts_and_snapshots_are_not_moved():
    data, clean = end_stamped()
    starts = data.assign_coords(time=("time", data.time_bnds.values[:, 0], data.time.attrs))
    assert_in_phase(fit(starts), at_point(clean))
    data.sst.attrs["cell_methods"] = "time: point"
    assert_in_phase(fit(data), at_point(data.sst).assign_coords(time=dates("ME", "2001-02-01")))


def test_lost_bounds_are_reported():
    data, clean = end_stamped()
    with pytest.warns(UserWarning, match="lacks its time bounds 'time_bnds'.*pass the Dataset"):
        estimate = fit(data.sst, anomalies="month")
    assert_same_scores(estimate, data)
    with pytest.warns(UserWarning, match="index lacks its time bounds"):
        fit(clean[1:]).phase(at_point(data.sst))


def written(form, freq="MS", kind=str, **options):
    return np.array(dates(freq, **options).strftime(form)).astype(str).astype(kind)


def since(values, units, **attrs):
    return "time", values, {"units": units, **attrs}


MID_MONTH = np.cumsum(dates("MS", calendar="noleap").days_in_month) - 15.0
WRITTEN = {
    "yyyymm": (written("%Y%m", kind=int), "MS"),
    "yyyymm as float": (written("%Y%m", kind=float), "MS"),
    "yyyymm as text": (written("%Y%m"), "MS"),
    "yyyymm in months": (since(written("%Y%m", kind=int), "months"), "MS"),
    "yyyy.mm": (written("%Y.%m", kind=float), "MS"),
    "yyyymmdd in year 1": (written("%Y%m%d", "D", int, start="0001-01-01", calendar="noleap"), "D"),
    "quarters": ([f"{2001 + n // 4}-Q{n % 4 + 1}" for n in N], "QS"),
    "yyyymm00": (written("%Y%m00", kind=int), "MS"),
    "yyyymmdd": (written("%Y%m%d", "D", int), "D"),
    "yyyymmdd, monthly": (written("%Y%m15", kind=int), "MS"),
    "yyyymmddhh": (written("%Y%m%d%H", "6h", int), "6h"),
    "yyyyddd": (written("%Y%j", "D", int, start="2001-12-01"), "D"),
    "ICON": (since(written("%Y%m%d", "6h", int) + N % 4 / 4, "day as %Y%m%d.%f"), "6h"),
    "WRF": (written("%Y-%m-%d_%H:%M:%S", "3h", bytes), "3h"),
    "MPAS": (
        written("%Y-%m-%d_%H:%M:%S   ", "D", bytes, start="0001-02-01", calendar="noleap"),
        "D",
    ),
    "no leap day": (written("%Y%m%d", "D", int, start="2004-02-01", calendar="noleap"), "D"),
    "30 February": (written("%Y-%m-%d", "D", start="2004-02-01", calendar="360_day"), "D"),
    "slashes": (written("%Y/%m/%d %H:%M", "h"), "h"),
    "day first": (written("%d.%m.%Y", "D"), "D"),
    "month first": (written("%m/%d/%Y", "D"), "D"),
    "month names": (written("%b %Y"), "MS"),
    "2001M01": (written("%YM%m"), "MS"),
    "year 0": (since(MID_MONTH, "days since 0000-00-00", calendar="365_days"), "MS"),
    "FMS": (since(30.0 * N, "days since 0000-00-00 00:00:00", calendar="THIRTY_DAY_MONTHS"), "MS"),
    "year 0, standard": (since(N, "Days since 0000-01-01"), "D"),
    "weeks": (since(N, "weeks since 2001-01-01"), "7D"),
    "twelfths": (since(N / 12, "years since 2001-01-01"), "MS"),
    "days over 365": (since(MID_MONTH / 365, "years since 2001-01-01"), "MS"),
    "no origin": (since(6 * N, "hours since model start"), "6h"),
    "no origin, months": (since(N, "months since spin-up"), "MS"),
    "no calendar": (since(N, "days since 0001-01-01", calendar="NO_CALENDAR"), "D"),
}


@pytest.mark.parametrize("name", WRITTEN)
def test_written_dates_give_the_clean_fit(name):
    stamps, freq = WRITTEN[name]
    data = FIELD.assign_coords(time=stamps)
    estimate = fit(data)
    assert_same_fit(estimate, fit(FIELD.assign_coords(time=dates(freq))))
    assert_in_phase(estimate, at_point(data)[::-1])


@cases("name", ["yyyymm", "WRF", "year 0", "no origin"])
def test_written_dates_survive_saving(name, method, tmp_path):
    stamps, freq = WRITTEN[name]
    data = FIELD.assign_coords(time=stamps)
    estimate = reloaded(fit(data, method), tmp_path)
    assert_same_fit(estimate, fit(FIELD.assign_coords(time=dates(freq)), method))
    assert_same_scores(estimate, data)


@given(st.integers(0, 10**5), st.sampled_from(["%Y%m%d", "%Y%m%d%H", "%Y-%m-%d_%H:%M:%S"]))
def test_any_written_day_is_read_back(day, form):
    days = pd.date_range(pd.Timestamp("1800-01-01") + pd.Timedelta(days=day), periods=9)
    text = np.array(days.strftime(form)).astype(str)
    values = text.astype(int) if text[0].isdigit() else text
    assert (decode_stamps(xr.DataArray(values, name="time")).values == days.values).all()


SIX_HOURLY = dates("6h")
COLUMNS = {
    "WRF": {
        "Times": ("Time", written("%Y-%m-%d_%H:%M:%S", "6h", bytes)),
        "XTIME": ("Time", 360.0 * N, {"units": "minutes since simulation start"}),
    },
    "characters": {
        "xtime": (
            ("Time", "StrLen"),
            written("%Y-%m-%d_%H:%M:%S", "6h", "S19").view("S1").reshape(48, 19),
        )
    },
    "CESM": {"date": ("Time", written("%Y%m%d", "6h", int)), "datesec": ("Time", N % 4 * 21600)},
    "table": {n: ("Time", getattr(SIX_HOURLY, n)) for n in ("year", "month", "day", "hour")},
}


@pytest.mark.parametrize("name", COLUMNS)
def test_dates_in_data_variables(name):
    clean = FIELD.assign_coords(time=SIX_HOURLY)
    estimate = fit(FIELD.drop_vars("time").rename(time="Time").to_dataset().assign(COLUMNS[name]))
    assert_same_fit(estimate, fit(clean))
    assert_in_phase(estimate, at_point(clean))


@cases(
    "stamps,step,unit",
    [
        (since(N / 10, "years since 2000-01-01"), 0.1, "years"),
        (200101 + N, 1, "samples"),
        (since(101 + N / 100, "s"), 0.01, "seconds"),
        (2001001 + N, 1, "samples"),
        (since(20010101 + N % 48 / 2, "s"), 0.5, "seconds"),
        (1_600_000_000 + 60 * N, 60, "time units"),
    ],
)
def test_numbers_that_only_look_like_dates_keep_their_step(stamps, step, unit, method):
    estimate = fit(FIELD.assign_coords(time=stamps), method)
    assert_same_fit(estimate, fit(FIELD.drop_vars("time"), method, step=step, time_unit=unit))


def test_a_series_of_dates_does_not_date_the_steps():
    onset = 10000 * (1950 + N) + 100 * (3 + N % 5) + 1 + N % 7
    data = FIELD.assign_coords(time=1950 + N).to_dataset().assign(onset_date=("time", onset))
    assert_same_fit(fit(data), fit(data.sst))


def test_ambiguous_dates_are_refused_with_a_fix():
    data = FIELD.assign_coords(time=written("%d/%m/%Y"))
    with pytest.raises(ValueError, match=r"01/02/2001.*dayfirst=True"):
        fit(data)
    assert_same_fit(
        fit(data.assign_coords(time=pd.to_datetime(data.time, dayfirst=True))), fit(FIELD)
    )


@pytest.mark.parametrize("name", ["timestep", "TSTEP", "ocean_time", "time_counter", "period"])
def test_other_names_of_time(name):
    bare = FIELD.drop_vars("time")
    assert_same_fit(fit(bare.rename(time=name)), fit(bare))


@cases(
    "stamps",
    [
        dates("MS", tz="Europe/London"),
        dates("MS", tz="Asia/Tokyo"),
        dates("MS", tz="dateutil/Europe/Berlin"),
        dates("MS", tz=dateutil.tz.tzoffset("IST", 19800)),
        dates("MS", tz="UTC").tz_convert("America/New_York"),
        [stamp.isoformat() for stamp in dates("MS", tz="Europe/London")],
    ],
)
def test_months_in_a_time_zone(stamps, method, tmp_path):
    data = FIELD.assign_coords(time=stamps)
    estimate = reloaded(fit(data, method, anomalies="month"), tmp_path)
    assert_same_fit(estimate, fit(FIELD, method, anomalies="month"))
    assert_in_phase(estimate, at_point(FIELD))
    assert_in_phase(estimate, at_point(data))
    assert [*map(str, estimate.scores(1).indexes["time"])] == [*map(str, data.indexes["time"])]


def forecasts(clean, leads=4):
    """As cfgrib opens them."""
    valid = clean.time.values.reshape(-1, leads)
    step = valid[0] - valid[0, 0] + np.timedelta64(6, "h")
    coords = {"time": valid[:, 0] - step[0], "step": step, "lat": clean.lat, "lon": clean.lon}
    folded = xr.DataArray(clean.values.reshape(-1, leads, 8, 8), coords, tuple(coords), "sst")
    return folded.assign_coords(valid_time=(("time", "step"), valid))


@cases(
    "change,options",
    [
        (lambda f: f, {}),
        (
            lambda f: f.transpose("step", "lat", "time", "lon").chunk(time=5, step=1),
            {"dim": "time"},
        ),
        (lambda f: f.drop_vars("valid_time"), {}),
        (lambda f: f.rename(time="reftime", step="forecast_period"), {"dim": "valid_time"}),
    ],
)
def test_starts_and_leads_form_one_series(change, options, method):
    clean = FIELD.assign_coords(time=SIX_HOURLY)
    data = change(forecasts(clean))
    estimate = fit(data, method, **options)
    assert_same_fit(estimate, fit(clean, method))
    assert_same_scores(estimate, data)
    assert_in_phase(estimate, at_point(data))


def test_one_lead_is_dated_by_its_valid_time_and_overlapping_leads_are_reported():
    clean = FIELD.assign_coords(time=SIX_HOURLY)
    folded = forecasts(clean)
    assert_in_phase(fit(folded.isel(step=3)), at_point(clean)[3::4])
    overlapping = folded.assign_coords(step=2 * folded.step).drop_vars("valid_time")
    with pytest.warns(UserWarning, match="'step' is fitted as space.*Select from 'step'"):
        fit(overlapping)
    assert fit(overlapping.isel(step=[0, 1])).step == 0.5


def test_the_two_versions_of_era5_are_merged():
    versions = xr.concat([FIELD.where(FIELD.time.dt.year != y) for y in (2004, 2001)], "expver")
    assert_same_fit(fit(versions), fit(FIELD))


def each_year(days):
    starts = pd.date_range("2003-01-01", periods=3, freq="YS").values
    return (starts[:, None] + np.asarray(days) * np.timedelta64(1, "D")).ravel()


def each_month(days):
    starts = pd.date_range("2003-01-01", periods=36, freq="MS").values
    return (starts[:, None] + np.asarray(days) * np.timedelta64(1, "D")).ravel()


COMMON_DAYS = pd.date_range("2003-01-01", "2005-12-31").drop(pd.Timestamp("2004-02-29"))
COMPOSITES = {
    "pentads": COMMON_DAYS[::5],
    "pentads, centred": COMMON_DAYS[2::5],
    "pentads, by day of year": each_year(range(0, 365, 5)),
    "six pentads a month": each_month(range(0, 30, 5)),
    "dekads": each_month([0, 10, 20]),
    "dekads, at their end": each_month([0, 10, 20]) - np.timedelta64(1, "D"),
    "half months": each_month([0, 15]),
    "8-day": each_year(range(0, 365, 8)),
    "16-day, offset": each_year(range(8, 365, 16)),
    "52 weeks": each_year(range(0, 364, 7)),
}


@pytest.mark.parametrize("name", COMPOSITES)
def test_composites_are_evenly_spaced(name, tmp_path):
    stamps = COMPOSITES[name]
    per_year, method = len(stamps) // 3, "nn" if name == "dekads" else "lag_window"
    data = field(len(stamps)).assign_coords(time=stamps)
    estimate = reloaded(fit(data, method, anomalies="dayofyear"), tmp_path)
    years = data.values.reshape(3, per_year, 8, 8)
    clean = data.copy(data=(years - years.mean(0)).reshape(data.shape)).drop_vars("time")
    assert_same_fit(estimate, fit(clean, method, step=365.25 / per_year, time_unit="days"))
    assert_in_phase(estimate, at_point(data))
    assert_close(estimate.transform(data[3:], 1)[30:-30], estimate.scores(1)[33:-30], 0.05)
