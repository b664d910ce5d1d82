"""Strong modes keep their fine structure, and noise does not come back with it."""

import numpy as np
import pytest
import xarray as xr

from xspectralnn import load, simulate
from xspectralnn.spectral.windows import taper

from ..truth import assert_close, exact, red_noise

pytestmark = pytest.mark.filterwarnings("ignore:.*(gaps|networks carry|networks lack)")
DAILY = 1 / 24


def overlap(estimate, pattern, **options):
    mode = estimate.modes(1, DAILY, **options)[0]
    return float(
        abs((mode * pattern).mean()) / np.sqrt((abs(mode) ** 2).mean() * (pattern**2).mean())
    )


def details(estimate):
    own = [variable.patterns.detail for variable in estimate._view.model.variables]
    return [0 if detail is None else len(detail.values) for detail in own]


@pytest.fixture(scope="module")
def coast():
    truth = simulate.coast(240, 32, seed=4)
    return truth, truth.field.spectralnn.fit(max_lag=48)


def speckled(steps, size, seed=0):
    """A cycle with an amplitude of its own in every cell, which no smooth pattern resembles."""
    field = simulate.autoregressive(steps, (size, size), seed=seed).field
    pattern = field[0].copy(data=np.random.default_rng(seed).standard_normal((size, size)))
    noise = np.random.default_rng(seed + 1).standard_normal(field.shape)
    return field + 0.5 * noise + np.cos(2 * np.pi * DAILY * field.time) * pattern, pattern


def test_a_coast_stays_sharp_in_every_output_without_the_data(coast, tmp_path):
    (truth, live), reference = coast, exact(coast[0].field, max_lag=48)
    live.save(tmp_path / "coast.nc", data=False)
    cells = truth.pattern.stack(cell=("x", "y"))
    at = {d: cells[d].values for d in "xy"}
    other = {d: np.random.default_rng(0).permutation(at[d]) for d in "xy"}
    for estimate in (live, load(tmp_path / "coast.nc")):
        assert overlap(estimate, truth.pattern) > 0.98
        assert_close(estimate.eigenvalues(1, DAILY), reference.eigenvalues(1, DAILY), 0.1)
        for output, true in (
            (lambda e: e.kernel(at, other, DAILY), truth.spectrum(at, other, DAILY, 48)),
            (
                lambda e: e.reconstruct(1, (0.035, 0.05)),
                np.cos(2 * np.pi * DAILY * truth.field.time) * truth.pattern,
            ),
        ):
            ours, exact_one = (np.linalg.norm(output(e) - true) for e in (estimate, reference))
            assert ours < 1.05 * exact_one
        assert_close(estimate.transform(truth.field, 1), estimate.scores(1), 1e-4)
        series = estimate.xi.values @ estimate.g(at).values[:, 0]
        assert_close(
            exact(xr.DataArray(series, dims=("time", "cell")), max_lag=48).eigenvalues(2),
            estimate.eigenvalues(2),
            1e-4,
        )


@pytest.mark.parametrize(
    "options",
    [{}, {"memory_limit": "1MB"}, {"memory_limit": "120kB"}],
    ids=["held", "streamed", "by cells"],
)
def test_a_mode_that_no_network_sees_is_kept(options, monkeypatch):
    monkeypatch.setattr("xspectralnn.passes.first.sampling.MOST_CELLS", 600)  # of 1024
    monkeypatch.setattr("xspectralnn.passes.first.sampling.MOST_ROWS", 96)  # of 150
    field, pattern = speckled(150, 32)
    estimate = field.chunk(time=40, x=20).spectralnn.fit(max_lag=36, **options)
    assert overlap(estimate, pattern) > 0.98
    assert_close(
        estimate.eigenvalues(1, DAILY), exact(field, max_lag=36).eigenvalues(1, DAILY), 0.1
    )
    assert_close(estimate.transform(field, 1), estimate.scores(1), 1e-4)


def test_each_variable_of_a_joint_fit_has_its_own_detail(tmp_path):
    (a, first), (c, second) = speckled(120, 16), speckled(120, 16, 2)
    smooth = simulate.autoregressive(120, (16, 16), "integrated_brownian", seed=9).field
    data = xr.Dataset({"a": a, "b": smooth, "c": c}).drop_isel(time=[30, 31])
    data.spectralnn.fit(max_lag=36).save(tmp_path / "joint.nc", data=False)
    estimate = load(tmp_path / "joint.nc", data)
    assert details(estimate) == [1, 0, 1]
    for name, pattern in (("a", first), ("c", second)):
        best = overlap(exact(data, max_lag=36), pattern, variable=name)
        assert overlap(estimate, pattern, variable=name) >= best > 0.95
    assert_close(estimate.transform(data, 1), estimate.scores(1), 1e-4)


def test_a_strong_mode_keeps_a_feature_of_one_cell():
    field = simulate.autoregressive(200, (48, 48)).field
    pattern = xr.ones_like(field[0])
    pattern[20, 30] = 20
    estimate = (field + np.cos(2 * np.pi * DAILY * field.time) * pattern).spectralnn.fit(max_lag=48)
    assert abs(estimate.modes(1, DAILY)[0, 20, 30]) > 0.8 * 20 / np.sqrt((pattern**2).mean())


@pytest.mark.parametrize("flaw", ["noise", "gaps", "one season"])
def test_a_coast_stays_sharp_in_a_poor_record(flaw):
    truth, noise = simulate.coast(360, 32, seed=6), np.random.default_rng(0)
    cycle, field = np.cos(2 * np.pi * DAILY * truth.field.time) * truth.pattern, truth.field
    field = {
        "noise": field + 2 * noise.standard_normal(field.shape),
        "gaps": field.where(noise.random(field.shape) > 0.2),
        "one season": field + cycle * xr.where(field.time < 150, 1, -1),
    }[flaw]
    best = overlap(exact(field, max_lag=48), truth.pattern)
    assert overlap(field.spectralnn.fit(max_lag=48), truth.pattern) > best - 0.01


@pytest.mark.parametrize("kind", ["white", "red", "cells", "lines", "event"])
def test_noise_is_no_detail(kind):
    field = simulate.autoregressive(160, (24, 24), "integrated_brownian").field
    white = np.random.default_rng(1).standard_normal(field.shape)
    noise = {
        "white": white,
        "red": red_noise(field.shape, 0.9),
        "cells": white * np.where(white[0] > 2.2, 10, 0.3),
        "lines": white[..., :1] * np.where(white[0, :, :1] > 1, 3, 0) + 0.3 * white,
        "event": white * np.where(np.arange(160) == 50, 10, 0.3)[:, None, None],
    }[kind]
    assert details((field / field.std() + noise).spectralnn.fit()) == [0]


def test_a_long_record_of_few_cells_keeps_its_detail():
    field, pattern = speckled(2400, 20)
    estimate = field.spectralnn.fit(max_lag=48)
    assert details(estimate)[0] and overlap(estimate, pattern) > 0.995


def held_out_power(estimate, later, frequencies):
    """The power of the record ``later`` in three modes, from the definition."""
    modes = estimate.modes(3, frequencies).values.reshape(len(frequencies), 3, -1)
    rows = (later - later.mean("time")).values.reshape(len(later), -1)
    lags = np.subtract.outer(*[np.arange(len(rows))] * 2)
    window = np.append(taper("parzen", estimate.max_lag), np.zeros(len(rows)))[abs(lags)]
    turns = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(len(rows))))
    series = modes.conj() @ rows.T * turns[:, None]
    return (series @ window * series.conj()).real.sum((1, 2))


@pytest.mark.parametrize(("size", "least"), [(16, 0.97), (32, 0.97), (64, 1.15)])
def test_the_modes_of_eddies_generalise_as_well_as_the_exact_ones(size, least):
    field, at = simulate.eddies(600, size, seed=40).field, np.array([0.04, 0.1, 0.2, 0.3, 0.45])
    ours, theirs = (
        held_out_power(field[:300].spectralnn.fit(method=m, max_lag=24), field[300:], at)
        for m in ("nn", "lag_window")
    )
    assert np.exp(np.log(ours / theirs).mean()) > least


def test_short_waves_survive_gaps_members_and_saving(tmp_path):
    members = xr.concat([simulate.eddies(150, 12, seed=s).field for s in (1, 2)], "member")
    field, options = members.drop_isel(time=[20, 70, 71]), {"max_lag": 16, "ensemble_dim": "member"}
    field.spectralnn.fit(**options).save(tmp_path / "waves.nc", data=False)
    estimate = load(tmp_path / "waves.nc")
    ratios = estimate.eigenvalues(1, [0.1, 0.4]) / exact(field, **options).eigenvalues(
        1, [0.1, 0.4]
    )
    assert abs(ratios - 1).max() < 0.05
    assert_close(estimate.transform(field, 1), estimate.scores(1), 1e-4)


@pytest.mark.parametrize("wavenumbers", [(0, 1), (1, 3)])
def test_a_wave_in_white_noise_keeps_its_height(wavenumbers):
    wave = simulate.Wave(10, wavenumbers, amplitude=2)
    field = simulate.travelling_waves(400, (6, 10), wave, noise=1).field
    ours = field.spectralnn.fit(max_lag=20).eigenvalues(1, 0.1)
    assert_close(ours, exact(field, max_lag=20).eigenvalues(1, 0.1), 0.02)
