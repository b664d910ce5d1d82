import numpy as np
import pytest
from scipy import integrate, signal

from xspectralnn import simulate

from .truth import assert_close, exact


@pytest.mark.parametrize("shape", [6, (4, 3), (3, 2, 2)])
@pytest.mark.parametrize("covariance", ["brownian", "integrated_brownian", "matern"])
def test_fields_have_their_stated_spectrum(shape, covariance):
    truth = simulate.autoregressive(40_000, shape, covariance, gamma=0.4, nu=0.3)
    u, v = (
        {d: truth.field[d].values[i] for d in truth.field.dims[1:]}
        for i in ([0, -1, -1], [-1, -1, 0])
    )
    assert_close(
        exact(truth.field, max_lag=20).kernel(u, v, [0.05, 0.3]),
        truth.spectrum(u, v, [0.05, 0.3]),
        0.07,
    )


def test_covariances_have_their_closed_forms():
    def covariance(name, u, v, **options):
        return (
            simulate.autoregressive(8, 4, name, gamma=0, **options)
            .spectrum({"x": u}, {"x": v}, 0.1)
            .real.item()
            / 2
        )

    assert covariance("brownian", 0.3, 0.7) == pytest.approx(0.3)
    assert covariance("integrated_brownian", 0.3, 0.7) == pytest.approx(
        integrate.dblquad(min, 0, 0.3, 0, 0.7)[0], rel=1e-4
    )
    assert covariance("matern", 0.3, 0.7, nu=0.5) == pytest.approx(np.exp(-0.4))
    assert covariance("matern", 0.3, 0.3, nu=0.001) == pytest.approx(0.0755, abs=1e-4)


def test_lazy_fields_are_the_eager_ones_and_join_up(monkeypatch):
    monkeypatch.setattr(simulate.simulation, "BLOCK", 5 * 400)
    lazy, eager = (
        simulate.autoregressive(103, 400, "matern", gamma=0.8, nu=0.01, lazy=z).field
        for z in (True, False)
    )
    assert lazy.chunks[0][0] == 5 and lazy.equals(eager)
    steps = eager.diff("x").values
    innovations = (steps[1:] - 0.8 * steps[:-1]).var(1)
    assert innovations[4::5].mean() == pytest.approx(innovations.mean(), rel=0.1)
    assert simulate.travelling_waves(10_000, (1000, 1000)).field.chunks


def test_waves_have_their_stated_quadspectrum():
    truth = simulate.travelling_waves(
        4000, (12, 6), [simulate.Wave(10, (2, 1), envelope=0.3), simulate.Wave(4, -1)], noise=0
    )
    u, v = ({d: truth.field[d].values[i] for d in "xy"} for i in ([2, 4], [3, 3]))
    expected = truth.spectrum(u, v, [0.1, 0.25], max_lag=20)
    assert abs(expected.imag).min() > 0.2
    assert_close(exact(truth.field, max_lag=20).kernel(u, v, [0.1, 0.25]), expected, 0.01)


def test_relative_error_of_a_doubled_spectrum_is_one():
    truth = simulate.autoregressive(30_000, 30, gamma=0.2)
    assert simulate.relative_error(
        exact(truth.field * np.sqrt(2), max_lag=12), truth, 20, 500
    ) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(
    "make",
    [
        lambda: simulate.eddies(20_000, 8, seed=1),
        lambda: simulate.eddies(20_000, 7, slowness=0.5),
        lambda: simulate.mixed_memory(20_000, 6),
        lambda: simulate.mixed_memory(20_000, 6, orthogonal=False),
        lambda: simulate.monthly_means(20_000, 6),
        lambda: simulate.oscillation(20_000, 6, radius=0.9),
        lambda: simulate.autoregressive(20_000, (4, 5)),
    ],
)
def test_true_spectra_agree_with_scipy_and_with_their_eigenvalues(make):
    truth = make()
    field = truth.field
    at, found = signal.csd(field[:, 1, 2], field[:, 2, 2], nperseg=1024, detrend=False)
    u, v = ({"x": field.x[i].item(), "y": field.y[2].item()} for i in (2, 1))
    expected = truth.spectrum(u, v, at)[:, 0].values
    powers = (truth.spectrum(p, p, at)[:, 0].values.real for p in (u, v))
    errors = abs(found - expected) ** 2 / np.multiply(*powers)
    assert errors[1:-1].mean() < 1.5 / 38  # Welch averages 38 segments
    cells = field[0].stack(cell=("x", "y"))
    pairs = np.indices((cells.size, cells.size)).reshape(2, -1)
    u, v = ({d: cells[d].values[side] for d in "xy"} for side in pairs)
    dense = truth.spectrum(u, v, 0.1).values.reshape(cells.size, -1) / cells.size
    np.testing.assert_allclose(truth.eigenvalues(4, 0.1), np.linalg.eigvalsh(dense)[:-5:-1])


def test_the_coast_is_a_cycle_on_top_of_eddies():
    truth = simulate.coast(2400, 16)
    cycle = truth.field - simulate.eddies(2400, 16).field
    np.testing.assert_allclose(cycle[24], truth.pattern)
    assert truth.pattern.min() == 0.05 and 0.3 < (truth.pattern > 1).mean() < 0.7
    top = truth.field.isel(truth.pattern.argmax(...))
    point = {d: top[d].item() for d in "xy"}
    found = top.spectralnn.fit(method="lag_window", max_lag=48).power(1 / 24)
    assert truth.spectrum(point, point, 1 / 24, 48).real == pytest.approx(found.item(), rel=0.1)
