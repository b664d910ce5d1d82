"""The test of a regression, and members that are not independent."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from xspectralnn.spectral.inference.correlation import LaggedSums

from ..truth import exact, red_noise

LAGS = np.arange(-12, 13)


def field_of(values):
    dims = ("time", "member", "x") if values.ndim == 3 else ("time", "x")[: values.ndim]
    return xr.DataArray(values, {"time": np.arange(len(values))}, dims)


def p_values(cells, index, lags):
    cells, index = cells - cells.mean(0), index - index.mean()
    weight = LaggedSums(np.array(lags), np.ones((1, len(index)), bool), None, index[None])
    return weight.p_values(weight.power(cells[:, None], slice(0, len(index)), slice(None)), 1)


@given(st.integers(0, 1000), st.integers(-20, 20))
def test_white_series_have_pearsons_p_value(seed, lag):
    index, cell = np.random.default_rng(seed).standard_normal((2, 4000))
    later, earlier = cell[20 + lag : 3980 + lag], index[20:3980]
    expected = stats.norm.isf(stats.pearsonr(later, earlier).pvalue / 2)
    found = stats.norm.isf(p_values(cell[:, None], index, [lag]).item() / 2)
    assert found == pytest.approx(expected, abs=0.4)


@pytest.mark.parametrize("rho", [0, 0.7, 0.95])
def test_p_values_are_uniform_however_red_a_cell_is(rho):
    cells = red_noise((400, 300), rho, seed=99)
    found = np.array([p_values(cells, red_noise((400,), 0.9, seed), [3]) for seed in range(20)])
    assert 0.03 < np.mean(found < 0.05) < 0.065 and 0.003 < np.mean(found < 0.01) < 0.015


@pytest.mark.parametrize("band", [None, (0.02, 0.2)])
def test_the_cells_that_follow_are_marked_at_their_lag(method, band):
    index, noise = red_noise((400,), 0.3, seed=1), red_noise((400, 40))
    noise[5:, :10] += 2 * index[:-5, None]
    noise[:, -1] = np.nan
    estimate = field_of(noise).spectralnn.fit(method=method, max_lag=8)
    marked = estimate.significant(field_of(index), lags=LAGS, band=band)
    assert marked.dims == estimate.regression(field_of(index), LAGS, band).dims
    assert marked.sel(lag=5)[:10].all() and marked.sel(lag=-8).sum() <= 1
    assert marked[:, 10:].mean() < 0.02 and not marked[:, -1].any() and "t test" in marked.comment


@pytest.mark.parametrize("band", [None, (0.02, 0.06)])
def test_an_unrelated_index_rarely_marks_any_lag(band):
    estimate = exact(field_of(red_noise((300, 30), 0.9)), max_lag=8)
    indices = (field_of(red_noise((300,), 0.9, seed)) for seed in range(1, 41))
    assert sum(estimate.significant(one, lags=LAGS, band=band).any() for one in indices) <= 3


def test_points_variables_and_chunks_give_the_same_marks(monkeypatch):
    index, noise = red_noise((200, 1), seed=1), red_noise((200, 12))
    both = xr.Dataset({"u": field_of(noise + index * (np.arange(12) < 6))})
    both["v"] = field_of(np.tile(index, 12))
    expected = exact(both).significant(field_of(index[:, 0]), lags=[0, 9], variable="u")
    assert expected[0, :6].all() and not expected[1].any()
    monkeypatch.setattr("xspectralnn.compute.maps.from_data.is_large", lambda *_: True)
    estimate = exact(both.chunk(time=50))
    for ref in ({"variable": "v"}, {"variable": "v", "x": 3}):
        found = estimate.significant(ref, lags=[0, 9], variable="u")
        assert found.chunks and (found == expected).all()
    with pytest.raises(ValueError, match="no frequency"):
        estimate.significant(ref, lags=0, period=4, variable="u")


@pytest.mark.parametrize("asked", [{"lags": 0}, {"frequency": 0.05}, {"band": (0.02, 0.1)}])
def test_members_that_share_a_signal_count_for_less_and_get_a_warning(asked):
    values = red_noise((200, 10, 20), 0.7) + 2 * red_noise((200, 1, 20), 0.7, seed=99)
    estimate = exact(field_of(values), ensemble_dim="member", max_lag=20)
    indices = [field_of(red_noise((200,), 0.7, seed)) for seed in range(1, 21)]
    with pytest.warns(UserWarning, match=r"share a signal \((7|8)\d%.*mean over 'member'"):
        assert sum(estimate.significant(index, **asked).any() for index in indices) <= 3


@pytest.mark.filterwarnings("error")
def test_independent_members_get_no_warning_and_keep_their_power():
    index = red_noise((200,), 0.7, seed=1)
    values = red_noise((200, 10, 20), 0.7) + 0.25 * index[:, None, None] * (np.arange(20) < 2)
    estimate = exact(field_of(values), ensemble_dim="member", max_lag=20)
    assert estimate.significant(field_of(index), lags=0)[:2].all()
