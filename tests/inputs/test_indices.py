"""An index is matched to the field by the intervals that both stand for, and is checked like it."""

import contextlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ..truth import assert_close, exact, sst
from .forms import STRICT, reloaded

pytestmark = [STRICT, pytest.mark.filterwarnings("ignore:.*treated as gaps")]
MONTHS, DAYS, HOURS = (sst(n, 2, 2, freq=f) for n, f in ((240, "MS"), (730, "D"), (480, "h")))


def cell(field):
    return field.isel(lat=1, lon=1, drop=True)


def assert_is_its_cell(estimate, index, warning=None):
    """``index`` should come to the values that the field has in ``cell``."""
    with pytest.warns(UserWarning, match=warning) if warning else contextlib.nullcontext():
        found = estimate.cross_spectrum(index)
    assert_close(found, estimate.cross_spectrum({"lat": 50, "lon": 180}))


def later(data, **offset):
    return data.assign_coords(time=data.indexes["time"] + pd.Timedelta(**offset))


@pytest.mark.parametrize(
    ("fine", "rule", "warning"),
    [
        *((MONTHS, rule, None) for rule in ("QS-DEC", "QE-NOV", "QS", "2MS", "6ME", "YS", "YE")),
        (MONTHS.convert_calendar("360_day", align_on="date"), "QS-DEC", None),
        (later(MONTHS, days=14), "QS-DEC", None),
        (MONTHS, "YS-OCT", "starts of their years"),
        (MONTHS, "YE-MAR", "ends of their years"),
        (DAYS, "MS", None),
        (DAYS, "ME", None),
        (DAYS, "5D", "starts of their intervals"),
        (DAYS, "W", "last days of their weeks"),
        (HOURS, "D", None),
    ],
)
def test_an_index_with_a_shorter_step_is_averaged_like_the_field(fine, rule, warning):
    assert_is_its_cell(exact(fine.resample(time=rule).mean()), cell(fine), warning)


def test_means_stamped_in_their_middle():
    seasons, years = MONTHS.resample(time="QS-DEC").mean(), MONTHS.resample(time="YS").mean()
    assert_is_its_cell(exact(later(seasons, days=45)), cell(MONTHS))
    assert_is_its_cell(exact(later(seasons, days=45)), cell(seasons))
    assert_is_its_cell(exact(seasons), cell(MONTHS.resample(time="QE-NOV").mean()))
    assert_is_its_cell(exact(later(years, days=183)), cell(MONTHS))
    first_of_july = years.assign_coords(time=years.indexes["time"].shift(6, "MS"))
    assert_is_its_cell(exact(first_of_july), cell(MONTHS), "calendar years")


@pytest.mark.parametrize("months", [2, 3, 6, 12])
def test_coarsened_months(months):
    warning = "first days of their months" if months < 12 else None
    assert_is_its_cell(exact(MONTHS.coarsen(time=months).mean()), cell(MONTHS), warning)
    centred = later(MONTHS, days=14.5)
    assert_is_its_cell(exact(centred.coarsen(time=months).mean()), cell(MONTHS))


def bounded(means, width, stamp):
    starts = means.indexes["time"]
    edges = np.stack([starts, starts + width], 1)
    data = means.assign_coords(time=("time", edges[:, stamp], {"bounds": "edges"})).to_dataset()
    return data.assign(edges=(("time", "nv"), edges))


@pytest.mark.parametrize("stamp", [0, 1], ids=["start", "end"])
def test_bounds_settle_the_intervals(stamp, tmp_path):
    winters = MONTHS[11:-1].resample(time="QS-DEC").mean()[::4]
    for fine, means, width in [
        (HOURS, HOURS.resample(time="6h").mean(), pd.Timedelta(hours=6)),
        (MONTHS, MONTHS.resample(time="YS-JUL").mean(), pd.DateOffset(months=12)),
        (MONTHS, winters, pd.DateOffset(months=3)),
    ]:
        assert_is_its_cell(reloaded(exact(bounded(means, width, stamp)), tmp_path), cell(fine))


def test_instants_take_the_value_at_their_time():
    assert_is_its_cell(exact(HOURS[2::6]), cell(HOURS), "read as instants")
    for snapshots in (HOURS[2::6], HOURS[12::24]):
        assert_is_its_cell(exact(snapshots.assign_attrs(cell_methods="time: point")), cell(HOURS))


def test_composites_take_the_days_that_they_hold():
    dekad = DAYS.time.dt.strftime("%Y-%m-") + ((DAYS.time.dt.day - 1) // 10).clip(max=2).astype(str)
    means = DAYS.groupby(dekad.rename("dekad")).mean().rename(dekad="time")
    means["time"] = pd.to_datetime([f"{label}1" for label in means.time.values])
    assert_is_its_cell(exact(means), cell(DAYS))


@pytest.mark.parametrize("start", ["2001-01-16", "2001-01-01"])
def test_months_and_years_of_their_mean_length(start):
    even = MONTHS.assign_coords(time=pd.date_range(start, periods=240, freq="43830min"))
    for calendar in (MONTHS, later(MONTHS, days=14), MONTHS.convert_calendar("noleap")):
        assert_is_its_cell(exact(even), cell(calendar))
        assert_is_its_cell(exact(calendar), cell(even))
    assert_is_its_cell(exact(MONTHS.resample(time="QS-DEC").mean()), cell(even))


def test_years_as_numbers():
    years = MONTHS.groupby("time.year").mean()
    for offset in (0, 0.5):
        decimal = cell(MONTHS).assign_coords(time=2001 + (np.arange(240) + offset) / 12)
        assert_is_its_cell(exact(years), decimal)
    assert_is_its_cell(exact(years), cell(years).assign_coords(year=years.year + 0.5))


def test_numbers_in_another_unit_are_converted():
    def counted(field, step, units):
        return field.assign_coords(time=("time", step * np.arange(240), {"units": units}))

    assert_is_its_cell(exact(counted(MONTHS, 0.5, "days")), cell(counted(MONTHS, 12, "hours")))


def test_years_that_could_be_paired_in_two_ways_are_reported():
    from_december = MONTHS.resample(time="YS-DEC").mean()
    index = cell(later(from_december, days=31))
    assert_is_its_cell(exact(from_december), index, "2001-01-01 is set against.*2000-12-01")


def test_seasons_that_do_not_line_up_are_refused():
    with pytest.raises(ValueError, match="same time labels"):
        exact(MONTHS.resample(time="QS-DEC").mean()).phase(cell(MONTHS.resample(time="QS").mean()))


ESTIMATE, SHORTER = exact(MONTHS), exact(MONTHS[:-5])


@pytest.mark.parametrize("code", [-99.99, -99.9, -9.99, 99.99, -999, 1e36, np.inf])
@pytest.mark.parametrize("kind", ["f4", "f8"])
def test_an_index_with_a_fill_value_is_refused_like_a_field(code, kind):
    index = (cell(MONTHS) - 10).astype(kind)
    index[-5:] = code
    with pytest.raises(ValueError, match=r"fill value|infinite") as refusal:
        ESTIMATE.coherence(index)
    fix = str(refusal.value).partition(" with ")[2].partition(" on that")[0].rstrip(".")
    assert np.isnan(eval(fix, {"data": index, "np": np})).sum() == 5
    if np.isfinite(code):
        marked = index.assign_attrs(missing_value=code)
        with pytest.warns(UserWarning, match="covers 235 of the 240"):
            assert_close(*map(ESTIMATE.coherence, (marked, index[:-5])))
    assert_close(SHORTER.coherence(index)[:, 1, 1], np.ones(33), 1e-6)  # not used there


FIELD = MONTHS[:48]
DATES = FIELD.time.dt.strftime("%Y-%m-%d_%H:%M:%S").values.astype("S19")
SIX_HOURLY = {
    "date": ("time", 20010101 + np.arange(48) // 4),
    "datesec": ("time", np.arange(48) % 4 * 21600),
}
RECORDS = {
    "dates": FIELD,
    "descending": FIELD[::-1],
    "moved": bounded(FIELD, pd.DateOffset(months=1), 1),
    "moved days": bounded(DAYS[:48], pd.Timedelta(days=1), 1),
    "numbers": FIELD.assign_coords(time=np.arange(48) / 10),
    "ages": FIELD.assign_coords(time=("time", 10 * np.arange(48), {"units": "yr BP"})),
    "none": FIELD.drop_vars("time"),
    "text": FIELD.drop_vars("time").to_dataset().assign(Times=("time", DATES)),
    "two columns": FIELD.drop_vars("time")
    .assign_coords(date=SIX_HOURLY["date"])
    .to_dataset()
    .assign(SIX_HOURLY)
    .set_coords("date"),
    "members": xr.concat([FIELD, MONTHS[48:96].assign_coords(time=FIELD.time)], "run"),
    "gaps": FIELD.where(FIELD.time != FIELD.time[5]).drop_isel(time=20),
}


@pytest.mark.parametrize("name", RECORDS)
def test_the_estimates_own_series_are_references(name, tmp_path):
    estimate = exact(RECORDS[name], ensemble_dim="run" if name == "members" else None)
    own = estimate.reconstruct().isel(lat=1, lon=1).assign_coords(frequency=1.0, period=1.0)
    for one in (estimate, reloaded(estimate, tmp_path)):
        if name == "gaps":  # the two are drawn anew, together
            assert (cell(one.coherence(own)) > 0.9).all()
        else:
            assert_is_its_cell(one, own)
        scores = estimate.scores(1)
        assert_close(one.cross_spectrum(scores), one.cross_spectrum(scores.sel(mode=1, drop=True)))
    index = estimate.oscillation(("4 steps", "12 steps"))["index"]
    with pytest.raises(TypeError, match=r"\.real"):
        estimate.phase(index)
    first, second = (series - series.mean("time") for series in (own, index.real))
    assert_close(
        cell(estimate.regression(index.real)),
        (first * second).mean() / second.std(),
        0.1 if name == "gaps" else 1e-6,
    )
