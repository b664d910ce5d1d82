"""The intervals hold the true eigenvalue of eddies, and a long record's shortcuts are accurate."""

import numpy as np
import pytest
from scipy import signal

from xspectralnn import Network, simulate
from xspectralnn.spectral import eigen
from xspectralnn.spectral.lagwindow import Spectrum
from xspectralnn.spectral.near_bins import NearBins
from xspectralnn.spectral.windows import LagWindow

from ..truth import exact

AT = [0.04, 0.1, 0.2, 0.3, 0.45]


def covered(estimate, truth):
    lower, upper = estimate.confidence(0.95, 1, AT).values[:, 0].T
    true = truth.eigenvalues(1, AT).values[:, 0]
    return (lower < true) & (true < upper)


def test_resonances_narrower_than_the_window_are_covered():
    draws = (simulate.eddies(500, 20, drift=(0.9, 0.3), seed=seed) for seed in range(12))
    rates = np.mean([covered(exact(truth.field, max_lag=40), truth) for truth in draws], 0)
    assert (rates >= 0.8).all() and rates.mean() >= 0.9


@pytest.mark.filterwarnings("ignore:The networks carry")
def test_a_mode_that_the_networks_miss_is_covered():
    truth = simulate.eddies(400, 24, drift=(0.8, 0.5))
    estimate = truth.field.spectralnn.fit(max_lag=40, network=Network(components=8, lags=0))
    assert estimate.eigenvalues(1, 0.3) < truth.eigenvalues(1, 0.3) / 3
    assert covered(estimate, truth)[2:].all()
    lower, upper = estimate.confidence(0.95, 3).transpose(..., "frequency", "mode")
    assert (lower <= estimate.eigenvalues(3)).all() and (estimate.eigenvalues(3) <= upper).all()


@pytest.mark.parametrize("kind", ["plain", "line", "gaps", "members", "prewhitened"])
def test_the_nearest_bins_give_a_long_records_eigenvalues(kind):
    noise = np.random.default_rng(0)
    members, steps = (2, 1100) if kind == "members" else (1, 2200)
    series = signal.lfilter([1], [1, -0.8], noise.standard_normal((members, steps, 56)), axis=1)
    series[..., 0] += (kind == "line") * 300 * np.cos(0.5 * np.arange(steps))
    present = noise.random((members, steps)) >= (kind == "gaps") * 0.05
    window = LagWindow("parzen", 150, present, 0.8 if kind == "prewhitened" else None)
    spectrum = Spectrum(series * present[..., None], window)
    theta = np.r_[0, np.linspace(0.4, 0.7, 15), 3]
    true = np.linalg.eigvalsh(spectrum.matrices(theta))[:, :-4:-1]
    assert NearBins.suits(spectrum)
    np.testing.assert_allclose(eigen.single_precision_eigenvalues(spectrum, theta, 3), true, 1e-4)
    np.testing.assert_allclose(eigen.eigenvalues(spectrum, theta, 3, 0.02), true, 0.04)
