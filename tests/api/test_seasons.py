"""Band outputs by season, against filtering and then grouping."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from ..masks import MASKS, monthly, red_noise
from ..truth import assert_close, exact

pytestmark = pytest.mark.filterwarnings("ignore:.*(gaps|index covers|cannot)")
BAND = ("3 months", "30 months")
NOISE = monthly(red_noise((360, 2, 3), 0.5, np.random.default_rng(0))).rename("a")
CYCLE = np.cos(NOISE.time.dt.month * np.pi / 6)
FIELD = (NOISE * (2 + CYCLE) + CYCLE).rename("a")
POINT = {"y": 0, "x": 1}


@pytest.fixture(scope="module")
def pair():
    data = xr.Dataset({"a": FIELD, "b": FIELD.roll(time=2) + NOISE.roll(time=50)})
    estimate = exact(data.assign_coords(y=[0, 1], x=[0, 1, 2]))
    return estimate, *(estimate.filter(BAND, variable=name).compute() for name in "ab")


@given(st.sets(st.integers(1, 12), min_size=1))
def test_a_season_has_the_moments_of_the_filtered_months(pair, months):
    (estimate, a, b), asked = pair, {"band": BAND, "season": sorted(months), "variable": "a"}
    kept = a.time.dt.month.isin(asked["season"])
    assert_close(estimate.power(**asked), a[kept].var("time"), 1e-6)
    for ref, series in ((POINT, a.isel(POINT)), ({"variable": "b"}, b)):
        standard = (series - series[kept].mean("time"))[kept] / series[kept].std("time")
        lagged = estimate.regression(ref, [-2, 0, 5], **asked)
        for lag in (-2, 0, 5):
            assert_close(
                lagged.sel(lag=lag),
                ((a - a.mean("time")).shift(time=-lag) * standard).mean("time"),
                1e-6,
            )


def test_all_months_are_the_whole_record_and_each_is_a_season(pair):
    estimate, asked = pair[0], {"band": BAND, "variable": "a"}
    for ref in (POINT, {"variable": "b"}, NOISE[24:, 1, 1]):
        whole = estimate.coherence(ref, season="JFMAMJJASOND", **asked)
        assert_close(whole, estimate.coherence(ref, **asked), 1e-6)
        for output, more in [
            (estimate.coherence, {}),
            (estimate.regression, {"lags": [0, 1]}),
            (estimate.significant, {}),
            (estimate.significant, {"lags": [0, 1]}),
        ]:
            each = output(ref, season="month", **asked, **more)
            assert each.dims[0] == "month" and list(each.month) == list(range(1, 13))
            assert_close(1.0 * each.sel(month=2), 1.0 * output(ref, season="F", **asked, **more))
    assert estimate.power(season="DJF", **asked).equals(estimate.power(season=[12, 1, 2], **asked))


@pytest.mark.parametrize("more", [{}, {"lags": 0}])
def test_a_link_in_winter_is_significant_only_then(more):
    index = monthly(np.random.default_rng(1).standard_normal(360))
    estimate = exact(NOISE + 2 * index * index.time.dt.month.isin([12, 1, 2]))
    winter, summer = (
        estimate.significant(index, band=(0, None), season=name, **more) for name in ("DJF", "JJA")
    )
    assert winter.all() and not summer.any()


def test_members_and_chunks(method):
    members = xr.concat([FIELD, 2 * FIELD.roll(time=7)], "run").chunk(time=50, run=1)
    estimate = members.spectralnn.fit(method=method, ensemble_dim="run", memory_limit="60kB")
    expected = estimate.filter(BAND).compute().groupby("time.month").var("time").mean("run")
    assert_close(estimate.power(band=BAND, season="month"), expected, 1e-5)


def test_months_that_were_never_measured_have_no_answer():
    estimate = exact(NOISE.where(MASKS["winters"](NOISE.shape, 0)))
    asked = {"band": ("3 years", None), "season": "month"}
    for found in (estimate.power(**asked), estimate.regression(POINT, **asked)):
        assert list(found.dropna("month").month) == [1, 2, 12]
    assert not estimate.significant(POINT, **asked).sel(month=7).any()
    with pytest.raises(ValueError, match="measured steps"):
        estimate.power(band=("3 years", None), season="JJA")


@pytest.mark.parametrize("season", ["J", "DFJ", "", "winter", [], [0, 1], 13, 1.5, True])
def test_seasons_that_name_no_months(pair, season):
    with pytest.raises(ValueError, match="such as 'DJF'"):
        pair[0].power(band=BAND, season=season, variable="a")


def test_a_season_needs_a_band_and_months(pair):
    with pytest.raises(ValueError, match="goes with band="):
        pair[0].power(season="DJF", variable="a")
    for data in (NOISE.drop_vars("time"), NOISE[::12]):
        with pytest.raises(ValueError, match="needs dates"):
            exact(data).power(band=(0, None), season="DJF")
