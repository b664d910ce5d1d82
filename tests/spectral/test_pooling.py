"""Modes that borrow from neighbouring frequencies, against known patterns."""

import numpy as np
import pytest

from xspectralnn import Network, load, simulate
from xspectralnn.spectral import pooling
from xspectralnn.spectral.eigen import eigenpairs
from xspectralnn.spectral.lagwindow import Spectrum
from xspectralnn.spectral.windows import LagWindow

from ..truth import assert_close, red_noise


def spectrum_of(series, max_lag):
    return Spectrum(series[None], LagWindow("parzen", max_lag, np.ones((1, len(series)), bool)))


def red(steps, seed):
    """Its true modes are the axes, in their order, at every frequency."""
    return red_noise((steps, 30), 0.7, seed) * np.arange(1, 31) ** -0.7


def test_the_second_smoothing_equals_its_definition():
    spectrum, angles = spectrum_of(red(60, 0), 12), np.arange(48) * np.pi / 24
    matrices, lags = spectrum.matrices(angles), np.arange(-6, 7)
    levelled = matrices / np.trace(matrices, 0, 1, 2)[:, None, None]
    kernel = np.cos(np.outer(0.7 - angles, lags)) @ LagWindow("parzen", 6, None).taper[abs(lags)]
    wanted = np.tensordot(kernel, levelled, 1)
    phasors = pooling._phasors(spectrum.window, pooling._power(spectrum), 0.5, np.array([0.7]))
    found = spectrum.summed(phasors)[0]
    assert_close(found / found.trace(), wanted / wanted.trace())


def test_patterns_that_all_frequencies_share_come_nearer_the_truth():
    theta, missed = np.linspace(0.2, 3, 6), []
    for seed in range(4):
        spectrum = spectrum_of(red(100, seed), 20)
        both = pooling.Pooling(spectrum).modes(theta, 3), eigenpairs(spectrum, theta, 3)[1]
        assert_close(both[0] @ both[0].conj().mT, np.tile(np.eye(3), (6, 1, 1)))
        missed.append([(abs(modes[..., 3:]) ** 2).sum() for modes in both])
    pooled, plain = np.sum(missed, 0)
    assert pooled < plain / 2


def test_close_lines_keep_their_own_patterns():
    theta, overlaps = 2 * np.pi * np.array([0.2, 0.25]), []
    for seed in range(4):
        patterns = np.linalg.qr(np.random.default_rng(seed).standard_normal((30, 2)))[0].T
        lines = np.cos(np.outer(np.arange(400), theta)) * [1, 0.5] @ patterns
        spectrum = spectrum_of(red(400, 10 + seed) * 1.4 + lines, 40)
        pooled = pooling.Pooling(spectrum)
        assert any(pooled.choice)
        both = pooled.modes(theta, 1), eigenpairs(spectrum, theta, 1)[1]
        overlaps.append([abs(np.vecdot(patterns, modes[:, 0])) for modes in both])
    pooled, plain = np.mean(overlaps, 0)
    assert (pooled > plain - 0.03).all()


def test_waves_that_each_have_a_frequency_are_not_pooled():
    field = simulate.eddies(300, 12, seed=3).field
    assert pooling.Pooling(spectrum_of(field.values.reshape(300, -1), 24)).choice == (0, 0)


@pytest.mark.parametrize("window", [{}, {"window": "truncated", "prewhiten": True}])
def test_a_fit_pools_alike_for_any_count_and_after_saving(window, tmp_path):
    field = simulate.autoregressive(80, (8, 8)).field
    estimate = field.spectralnn.fit(max_lag=20, **window)
    estimate.save(tmp_path / "estimate.nc")
    assert estimate._view.pooling is not None
    assert_close(load(tmp_path / "estimate.nc").modes(1, 0.2), estimate.modes(5, 0.2)[:1], 1e-5)
    assert field.spectralnn.fit(max_lag=20, network=Network(components=5))._view.pooling is None
