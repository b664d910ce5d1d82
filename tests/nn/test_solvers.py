import dataclasses
import random

import dask
import numpy as np
import pytest
import threadpoolctl
import torch
import xarray as xr

from xspectralnn import Network, Training, simulate
from xspectralnn.nn import adam, networks
from xspectralnn.nn.descent import Context, Descent
from xspectralnn.nn.projection import regression
from xspectralnn.options import ACTIVATIONS, ARCHITECTURES, resolve
from xspectralnn.spectral.windows import LagWindow

from ..truth import assert_close, assert_same_spectrum, dense_density, exact, red_noise, sst

SMALL = Network("deep", components=2, lags=1, depth=3, width=6)


@pytest.fixture(scope="module")
def smooth():
    return simulate.autoregressive(60, (8, 8), "integrated_brownian").field


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_adam_trains_every_architecture(smooth, architecture):
    network = Network(architecture, components=3, lags=1, width=10)
    estimate = smooth.spectralnn.fit(
        max_lag=5, network=network, training=Training("adam", 300, learning_rate=0.03)
    )
    assert estimate.misfit().mean() < 0.3
    assert estimate.history.size == 300
    assert estimate.g({"x": [0.3, 0.71], "y": 0.5}).shape == (3, 3, 2)
    # The state that is kept is the best one, and its loss is the paper's.
    distance = (estimate.misfit() * exact(smooth, max_lag=5).magnitude())[::2].integrate(
        "frequency"
    )
    assert distance / smooth.var("time").mean() == pytest.approx(
        estimate.history.min().item(), rel=0.02
    )


@pytest.mark.parametrize("activation", ACTIVATIONS)
@pytest.mark.parametrize("architecture", ["fourier", "shared"])
def test_projection_takes_every_activation(smooth, architecture, activation):
    network = Network(architecture, activation=activation)
    assert (
        smooth.spectralnn.fit(network=network, training=Training(steps=10)).misfit().mean() < 0.05
    )


@pytest.mark.parametrize(
    ("architecture", "changed"),
    [
        ("deep", [0]),
        ("shallow", [0]),
        ("shared", range(6)),
        ("shared_per_component", [0, 1, 2]),
        ("shared_per_lag", [0, 3]),
    ],
)
def test_hidden_layers_are_shared_as_named(architecture, changed):
    network = resolve(dataclasses.replace(SMALL, architecture=architecture), Training("adam"))[0]
    parameters, points = networks.new_stack(network, 2, networks.generator(0)), torch.ones(1, 2)
    before = networks.forward(parameters, architecture, "sigmoid", points)
    parameters["bias0"][0] += 1
    after = networks.forward(parameters, architecture, "sigmoid", points)
    assert (before != after)[0].nonzero().ravel().tolist() == list(changed)


def test_descent_is_adam():
    ours = Descent({"x": torch.tensor([1.0, -2.0])}, 0.05, Context(torch.device("cpu"), 0))
    x = torch.tensor([1.0, -2.0], requires_grad=True)
    theirs = torch.optim.Adam([x], 0.05)
    for _ in range(30):
        for value in (ours.parameters["x"], x):
            (value**4).sum().backward()
        ours.record(torch.zeros(()))
        ours.update()
        theirs.step()
        theirs.zero_grad()
    assert_close(ours.parameters["x"].detach(), x.detach(), 1e-5)


@pytest.mark.filterwarnings("ignore:The networks carry")
def test_chunkwise_gradients_equal_whole_ones(monkeypatch):
    field, options = (
        sst(40, 16, 16),
        {"max_lag": 5, "network": SMALL, "training": Training(steps=15)},
    )
    whole = field.spectralnn.fit(**options)
    monkeypatch.setattr(adam, "KEPT_ACTIVATIONS", 0)
    assert_close(
        field.chunk(time=9).spectralnn.fit(memory_limit="100kB", **options).history,
        whole.history,
        1e-4,
    )


@pytest.mark.parametrize("steps", [60, 1100], ids=["short", "long"])
def test_mini_batches_stream_and_converge(steps):
    field = simulate.autoregressive(steps, (16, 16), "integrated_brownian").field.chunk(time=50)
    training = Training(steps=150, batch_size=48, learning_rate=0.03)
    estimate = field.spectralnn.fit(
        max_lag=4, network=SMALL, training=training, memory_limit=4 * field.nbytes
    )
    assert estimate.misfit().mean() < 0.35
    # Scores come from the projection, so they follow the data even though xi need not.
    assert abs(np.corrcoef(estimate.scores(1)[:, 0], exact(field).scores(1)[:, 0])[0, 1]) > 0.95


def test_a_diverging_fit_is_an_error(smooth):
    with pytest.raises(FloatingPointError, match="learning_rate"):
        smooth.spectralnn.fit(
            network=Network("shallow", 2, 1, activation="relu"),
            training=Training(steps=50, learning_rate=1e30),
        )
    with pytest.raises(FloatingPointError, match="learning_rate"):
        smooth.spectralnn.fit(training=Training(learning_rate=1e30))


def test_one_lagged_component_holds_a_travelling_wave():
    field = simulate.travelling_waves(120, (16, 8), simulate.Wave(8, 2), noise=0.2).field
    lagged, static = (
        field.spectralnn.fit(max_lag=12, network=Network(components=1, lags=L)) for L in (3, 0)
    )
    assert lagged.misfit(1 / 8) < 0.05 and static.misfit(1 / 8) > 0.6
    point = {"x": [0.2, 0.4], "y": 0.5}
    g, xi = lagged.g(point), lagged.xi
    series = sum(xi.sel(t=np.arange(120) + h).values @ g.sel(lag=h).values for h in range(-3, 4))
    assert_close(
        lagged.kernel(point, point, 0.1), dense_density(series, 0.1, 12)[0].diagonal(), 1e-5
    )


@pytest.mark.filterwarnings("ignore:The networks carry")
def test_a_weak_wave_is_found_in_strong_noise():
    truth = simulate.travelling_waves(300, (48, 48), simulate.Wave(envelope=0.25), noise=3)
    assert simulate.relative_error(truth.field.spectralnn.fit(max_lag=20), truth, 40, 2000) < 0.5


@pytest.mark.filterwarnings("ignore:The networks carry")
def test_noise_along_grid_lines_is_left_out():
    truth = simulate.autoregressive(250, (12, 12, 12), "matern", nu=0.01)
    assert simulate.relative_error(truth.field.spectralnn.fit(max_lag=20), truth, 20, 2000) < 1.2


def test_levels_that_share_nothing_are_all_kept():

    field = xr.concat(
        [
            sst(120, 8, 8, seed=seed, noise=0.05).shift(time=seed, fill_value=10)
            for seed in range(9)
        ],
        "level",
    )
    assert field.spectralnn.fit(max_lag=5).misfit().mean() < 0.1


def test_the_projection_solver_does_not_depend_on_the_window():
    field = sst(60, 8, 8)
    assert_same_spectrum(
        field.spectralnn.fit().with_window(20), field.spectralnn.fit(max_lag=20), 1e-12
    )


def test_seed_decides_and_global_state_is_untouched():
    def state():
        threads = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        randoms = (
            torch.get_rng_state().tolist(),
            np.random.get_state()[1].tolist(),
            random.getstate(),
        )
        return (
            randoms,
            threads,
            torch.get_num_threads(),
            repr(dask.config.config),
            torch.is_grad_enabled(),
        )

    field = sst(40, 8, 8).chunk(time=10)
    field.compute()
    before = state()
    first, again, other = (
        field.spectralnn.fit(seed=s, memory_limit="20kB").eigenvalues() for s in (1, 1, 2)
    )
    assert state() == before
    assert (first == again).all() and (first != other).any()


def test_the_callers_torch_settings_do_not_matter():
    field = sst(40, 8, 8)
    expected = field.spectralnn.fit().eigenvalues()
    torch.set_default_dtype(torch.float64)
    try:
        with torch.no_grad():
            found = field.spectralnn.fit().eigenvalues()
    finally:
        torch.set_default_dtype(torch.float32)
    assert_close(found, expected, 1e-3)


class Cells:
    cells, nyquist = 40, np.array([5.0, 5.0])

    def __len__(self):
        return 1

    def read(self, index):
        return np.ones((20, 40)), np.ones(40), np.ones((40, 2))


@pytest.mark.parametrize("architecture", ["fourier", "deep"])
def test_an_adam_step_makes_no_stray_cpu_tensor(architecture):
    network = resolve(dataclasses.replace(SMALL, architecture=architecture), Training("adam"))[0]
    window, context = (
        LagWindow("parzen", 4, np.ones((1, 20), bool)),
        Context(torch.device("meta"), 0),
    )
    objective = adam.Objective([Cells()], network, window, context)
    descent = Descent(adam.initial_state([Cells()], network, window, 0), 0.01, context)
    assert objective.on_grid(descent.parameters, *objective.grid_constant()).is_meta
    objective.on_batch(descent.parameters, *objective.draw(8, 0)).backward()
    assert all(p.grad.is_meta for p in descent.free.values())
    descent.update()


def test_a_projection_step_makes_no_stray_cpu_tensor():
    trunk = networks.new_trunk(resolve(None, None)[0], torch.ones(2), networks.generator(0))
    descent = Descent(trunk, 0.01, Context(torch.device("meta"), 0))
    arrays = (torch.empty(shape, device="meta") for shape in ((50, 2), (50, 4), (4,), (50,)))
    regression.Regression(*arrays, "silu").loss(
        descent.parameters, torch.arange(30, device="meta"), 1e-4
    ).backward()
    assert all(p.grad.is_meta for p in descent.free.values())
    descent.update()


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")
@pytest.mark.parametrize("options", [{}, {"network": SMALL, "training": Training(steps=20)}])
def test_cuda_agrees_with_the_cpu(options):
    first, second = (
        sst(60, 16, 16).spectralnn.fit(max_lag=8, device=d, **options) for d in ("cuda", "cpu")
    )
    assert_same_spectrum(first, second, 0.02)


def clean_field(seed=0):
    orders, x = np.arange(1, 41), (np.arange(400) + 0.5) / 400
    patterns = np.cos(np.pi * np.outer(orders, x)) * orders[:, None] ** -1.5
    return xr.DataArray(red_noise((200, 40), seed=seed) @ patterns, {"x": x}, ("time", "x"))


@pytest.mark.parametrize("seed", [10, 11, 12])
def test_a_field_without_noise_keeps_its_eigenvalues(seed):
    networks, truth = (
        clean_field(seed).spectralnn.fit(max_lag=24, method=method).eigenvalues(3)
        for method in ("nn", "lag_window")
    )
    np.testing.assert_allclose(networks, truth, 0.002)


def test_a_large_grid_drops_only_patterns_that_the_leading_modes_do_not_need(monkeypatch):
    field = clean_field()
    whole = field.spectralnn.fit(max_lag=24)
    monkeypatch.setattr("xspectralnn.nn.projection.solver.LARGE_GRID", 400)
    pruned = field.spectralnn.fit(max_lag=24)
    assert pruned.xi.shape[1] < whole.xi.shape[1]
    np.testing.assert_allclose(pruned.eigenvalues(3), whole.eigenvalues(3), 0.02)
