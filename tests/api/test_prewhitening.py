import numpy as np

from xspectralnn import load

from ..truth import assert_close, dense_density, exact, sst


def test_prewhitening_is_filtering_smoothing_and_restoring_the_gain(tmp_path):
    field = sst(80).drop_vars("time")
    estimate = exact(field, prewhiten=True, max_lag=5, weights=None)
    rho, at = estimate._view.window.prewhitening, estimate.frequency.values
    x = (field - field.mean("time")).values.reshape(80, -1)
    assert abs(rho - np.vdot(x[1:], x[:-1]) / np.vdot(x, x)) < 0.03
    white = np.pad(x, ((0, 1), (0, 0))) - rho * np.pad(x, ((1, 0), (0, 0)))
    length = 80 + 2 * rho**2 / (1 - rho**2)  # in steps' worth of innovations
    gain = abs(1 - rho * np.exp(-2j * np.pi * at[:, None, None])) ** 2
    dense = dense_density(white, at, 5) * 81 / length / gain
    estimate.save(tmp_path / "white.nc")
    for one in (estimate, load(tmp_path / "white.nc"), estimate.with_window(9).with_window(5)):
        assert one.prewhiten
        assert_close(one.eigenvalues(2), np.linalg.eigvalsh(dense)[:, :-3:-1] / 48)
        assert_close(one.magnitude(), np.linalg.norm(dense, axis=(1, 2)) / 48)
        assert_close(one.power().values.reshape(33, -1), np.einsum("fuu->fu", dense).real)
        cross = one.cross_spectrum({"lat": -50, "lon": 0})
        assert_close(cross.values.reshape(33, -1), dense[..., 0])
    plain = exact(field, max_lag=5, weights=None)
    assert_close(estimate.with_window(prewhiten=False).power(), plain.power())


def test_prewhitened_maps_do_not_depend_on_the_method():
    field = sst(80, 10, 10, noise=1)
    neural = field.spectralnn.fit(max_lag=8, prewhiten=True)
    assert_close(neural.power(), exact(field, prewhiten=True).power(), 1e-5)
