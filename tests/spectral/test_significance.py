"""Error rates in simulation. ``benchmarks/significance.py`` measures them on more draws."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from xspectralnn import simulate
from xspectralnn.spectral.inference.coherence import discoveries

from ..truth import assert_close, exact, red_noise, sst


@pytest.mark.parametrize("max_lag", [20, "auto"])
def test_intervals_cover_the_leading_eigenvalue(method, max_lag):
    covered, axis = [], np.arange(1, 25) / 25
    leading = np.linalg.eigvalsh(np.minimum.outer(axis, axis))[-1] / 24
    for seed in range(30):
        estimate = simulate.autoregressive(250, 24, seed=seed).field.spectralnn.fit(
            method=method, max_lag=max_lag
        )
        lower, upper = estimate.confidence(0.95, 1).values[:, 0].T
        truth = 2 * leading / (1.25 - np.cos(2 * np.pi * estimate.frequency.values))
        covered.append((lower <= truth) & (truth <= upper))
    assert 0.9 <= np.mean(covered) <= 0.99
    assert np.mean(np.array(covered)[:, [0, -1]]) >= 0.85


def test_intervals_allow_for_the_upward_bias():
    covered = []
    for seed in range(30):
        noise = np.random.default_rng(seed).standard_normal((200, 301))
        field = xr.DataArray(noise[:, :1] + 4 * noise[:, 1:], dims=("time", "x"))
        lower, upper = (
            exact(field, max_lag=20).confidence(0.95, 1, [0.1, 0.2, 0.3, 0.4]).values[:, 0].T
        )
        covered.append((lower <= 2 * (1 + 16 / 300)) & (upper >= 2 * (1 + 16 / 300)))
    assert 0.88 <= np.mean(covered) <= 0.995


@pytest.mark.filterwarnings("ignore:The networks carry")
@pytest.mark.parametrize("shared", [True, False], ids=["smooth", "independent"])
def test_red_noise_is_rarely_significant(method, shared):
    exceeded = []
    for seed in range(14):
        field = simulate.autoregressive(300, 20, gamma=0.6, seed=seed).field
        field = field if shared else field.copy(data=red_noise(field.shape, seed=seed))
        estimate = field.spectralnn.fit(method=method, max_lag=40)
        exceeded.append(estimate.eigenvalues(1) > estimate.red_noise(0.95, 1))
    assert 0.02 <= np.mean(exceeded) <= 0.1


def test_a_wave_stands_above_red_noise():
    field = (
        simulate.autoregressive(300, 20).field
        + 0.5 * simulate.travelling_waves(300, 20, noise=0).field
    )
    estimate = exact(field, max_lag=40)
    assert estimate.eigenvalues(1, 0.1) > 1.5 * estimate.red_noise(0.99, 1, 0.1)


def test_coherence_threshold_holds_at_the_ends_and_with_members():
    noise = np.random.default_rng(0).standard_normal((150, 3, 200))
    estimate = exact(
        xr.DataArray(noise, dims=("time", "member", "x")), ensemble_dim="member", max_lag=15
    )
    above = [
        estimate.coherence({"x": x}).drop_isel(x=x) > estimate.coherence_threshold()
        for x in range(20)
    ]
    rates = np.mean(above, (0, 2))
    assert 0.03 < rates[8:-8].mean() < 0.07
    assert 0.025 < rates[0] < 0.085 and 0.025 < rates[-1] < 0.085
    single = exact(xr.DataArray(noise[:, 0], dims=("time", "x")), max_lag=15)
    assert estimate.coherence_threshold(frequency=0.2) < 0.4 * single.coherence_threshold(
        frequency=0.2
    )


def monthly(values):
    time = xr.date_range("2001-01-01", periods=len(values), freq="MS")
    return xr.DataArray(values, {"time": time}, ("time", "x")[: values.ndim])


def test_slow_patterns_are_not_significant_for_being_slow():
    at, exceeded = [0, 0.005, 0.01], []
    for seed in range(20):
        estimate = exact(simulate.mixed_memory(300, 6, seed=seed).field, max_lag=30)
        exceeded.append(estimate.eigenvalues(1, at) > estimate.red_noise(0.95, 1, at))
    assert np.mean(exceeded) <= 0.07


def test_the_level_allows_for_prewhitening():
    exceeded = []
    for seed in range(20):
        field = xr.DataArray(red_noise((400, 1), 0.7, seed), dims=("time", "x"))
        estimate = exact(field, max_lag=2, prewhiten=True)
        exceeded.append(estimate.eigenvalues(1) > estimate.red_noise(0.95, 1))
    assert np.mean(exceeded) <= 0.05


def test_monthly_means_of_red_noise_are_red_noise():
    at, exceeded = np.linspace(0, 0.5, 11), []
    for seed in range(12):
        estimate = exact(simulate.monthly_means(size=6, seed=seed).field, max_lag="auto")
        exceeded.append(estimate.eigenvalues(1, at) > estimate.red_noise(0.95, 1, at))
    assert np.mean(exceeded) <= 0.07 and np.sum(exceeded, 0).max() <= 3


def test_the_median_level_is_the_true_spectrum_of_red_and_white_beside_a_cycle():
    at = np.array([0.01, 0.05, 0.2, 0.45])
    true = 2 / (1.81 - 1.8 * np.cos(2 * np.pi * at)) + 2 * 4
    values = red_noise((6000, 1), 0.9) + 2 * red_noise((6000, 1), 0, seed=1)
    values[:, 0] += 30 * np.cos(np.arange(6000) * 0.7)
    level = exact(xr.DataArray(values, dims=("time", "x")), max_lag=150).red_noise(0.5, 1, at)
    np.testing.assert_allclose(level[:, 0], true, rtol=0.15)


def test_red_noise_loses_what_the_record_lost():
    noise = monthly(red_noise((48, 3)))
    plain, anomalies = (
        exact(noise, max_lag=40, anomalies=name).red_noise(0.5, 1, [2, 2.5])[:, 0].values
        for name in (None, "month")
    )
    assert anomalies[0] / anomalies[1] < 0.7 * plain[0] / plain[1]


def test_the_default_shows_and_covers_an_oscillation():
    heights, covered = [], []
    for seed in range(12):
        truth = simulate.oscillation(600, 6, seed=seed)
        estimate, true = exact(truth.field, max_lag="auto"), truth.eigenvalues(1, 1 / 12).item()
        lower, upper = estimate.confidence(0.95, 1, 1 / 12).values[0]
        heights.append(estimate.eigenvalues(1, 1 / 12).item() / true)
        covered.append(lower < true < upper)
    assert np.mean(heights) >= 0.55 and sum(covered) >= 10


def test_intervals_hold_among_many_like_modes():
    at, truth = [0.1, 0.2, 0.3, 0.4], simulate.eddies(200, 32)
    lower, upper = exact(truth.field, max_lag=24).confidence(0.95, 1, at).values[:, 0].T
    true = truth.eigenvalues(1, at).values[:, 0]
    assert (lower < true).all() and (true < upper).all() and (lower > true / 10).all()


def test_the_default_resolves_a_steep_spectrum():
    estimate = exact(simulate.eddies(365, 12, slowness=10).field, max_lag="auto")
    ours, long = (
        e.power(period=[10, 100]).mean(["x", "y"]) for e in (estimate, estimate.with_window(100))
    )
    assert (abs(np.log(ours / long)) < np.log(1.5)).all()


def test_prewhitened_intervals_allow_for_the_estimated_coefficient():
    at, covered = np.array([0, 0.01, 0.25]), []
    true = 2 / (1.81 - 1.8 * np.cos(2 * np.pi * at))
    for seed in range(30):
        field = xr.DataArray(red_noise((300, 1), 0.9, seed), dims=("time", "x"))
        estimate = exact(field, max_lag="auto", prewhiten=True)
        lower, upper = estimate.confidence(0.95, 1, at).values[:, 0].T
        covered.append((lower < true) & (true < upper))
    assert (np.mean(covered, 0) >= 0.85).all() and upper[2] < 2 * lower[2]
    assert estimate.max_lag <= 4 and "about an AR(1) of 0." in repr(estimate)


@given(st.integers(0, 1000), st.floats(0.5, 0.99))
def test_discoveries_are_scipys(seed, level):
    coherence = np.random.default_rng(seed).beta(1, 4, 50)
    expected = stats.false_discovery_control(stats.beta.sf(coherence, 1, 12)) <= 1 - level
    found = discoveries(np.append(coherence, np.nan), 1, 12, level)
    assert found.tolist() == [*expected, False]


def test_significant_marks_the_cells_that_follow_the_index():
    index, noise = red_noise((240,), seed=1), red_noise((240, 40))
    noise[:, :10] += 2 * index[:, None]
    noise[:, -1] = np.nan
    estimate = exact(monthly(noise), max_lag=20)
    marked = estimate.significant(monthly(index), period="6 months")
    assert marked.dtype == bool and marked.dims == ("x",) and marked.computed_from == "data"
    assert marked[:10].all() and marked[10:].sum() <= 2 and not marked[-1]


@pytest.mark.filterwarnings("ignore:The index covers")
@pytest.mark.parametrize(("shared", "anomalies"), [(96, None), (36, None), (36, "month")])
def test_an_unrelated_index_rarely_marks_a_map(shared, anomalies):
    estimate = exact(monthly(red_noise((96, 60), 0.9)), max_lag=8, anomalies=anomalies)
    indices = (monthly(red_noise((shared,), 0.9, seed)) for seed in range(1, 21))
    assert np.mean([estimate.significant(index).any("x") for index in indices]) <= 0.08


@pytest.mark.filterwarnings("ignore:The index covers")
def test_the_threshold_counts_the_steps_that_an_index_shares():
    field, index = monthly(red_noise((400, 5), 0)), monthly(red_noise((100,), 0, seed=1))
    partial = exact(field).coherence_threshold(frequency=3, ref=index)
    assert_close(partial, exact(field[:100]).coherence_threshold(frequency=3, ref=index), 0.05)
    assert partial > 3 * exact(field).coherence_threshold(frequency=3)


def test_explained_variance_is_a_share_of_the_datas_power(method):
    field = sst(80, 8, 12, noise=1)
    estimate, whole = field.spectralnn.fit(method=method, max_lag=8), exact(field)
    total = (whole.power() * whole.weights()).sum(["lat", "lon"])
    assert_close(estimate.explained_variance_ratio(3), estimate.eigenvalues(3) / total, 1e-3)


def test_gaps_in_a_steep_spectrum_are_allowed_for():
    at, marked, covered = np.array([4.0, 6.0]), [], []
    true = 2 / 12 / (1.81 - 1.8 * np.cos(2 * np.pi * at / 12))
    for seed in range(20):
        kept = np.random.default_rng(seed).random(300) > 0.1
        field = monthly(red_noise((300, 41), 0.9, seed))[kept]
        with pytest.warns(UserWarning, match="missing"):
            many, one = (exact(part, max_lag=30) for part in (field[:, 1:], field[:, :1]))
        marked.append(many.significant(field[:, 0], frequency=at).any("x"))
        lower, upper = one.confidence(0.95, 1, at).values[:, 0].T
        covered.append((lower < true) & (true < upper))
    assert np.mean(marked) <= 0.08 and np.mean(covered) >= 0.85
