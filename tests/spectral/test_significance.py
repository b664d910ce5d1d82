"""Error rates in simulation. ``benchmarks/significance.py`` measures them on more draws."""

import numpy as np
import pytest
import xarray as xr

from xspectralnn import simulate

from ..truth import exact, red_noise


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
