import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xspectralnn.spectral import equatorial

K = np.arange(-20.0, 21)


def in_si(frequency, depth):
    """Angular frequency, angular wavenumber, the speed of gravity waves, and beta."""
    return 2 * np.pi * frequency / 86400, K / 6.371e6, np.sqrt(9.81 * depth), 2.28912e-11


@given(st.floats(1, 1000))
def test_the_curves_satisfy_matsunos_relation(depth):
    curves = [(-1, equatorial.kelvin(K, depth)), (0, equatorial.mixed_rossby_gravity(K, depth))]
    for n in (1, 2, 3):
        curves += [(n, equatorial.equatorial_rossby(K, depth, n))]
        curves += [(n, equatorial.inertia_gravity(K, depth, n))]
    for n, frequency in curves:
        omega, k, c, beta = in_si(frequency, depth)
        exists = omega > 1e-12
        assert exists.sum() >= 20
        omega, k = omega[exists], k[exists]
        found = c / beta * (omega**2 / c**2 - k**2 - beta * k / omega)
        np.testing.assert_allclose(found, 2 * n + 1, atol=0.01)


def test_each_curve_is_the_right_branch():
    rossby, mixed, gravity = (
        f(K, 25)
        for f in (
            equatorial.equatorial_rossby,
            equatorial.mixed_rossby_gravity,
            equatorial.inertia_gravity,
        )
    )
    assert (rossby < mixed)[K < 0].all() and (mixed < gravity).all() and (mixed > 0).all()
    assert np.isnan(rossby[K > 0]).all() and np.isnan(equatorial.kelvin(K, 25)[K < 0]).all()
    # At 15.7 m/s, a Kelvin wave circles the Earth in 29.6 days; long Rossby waves take thrice that.
    assert 1 / equatorial.kelvin(1, 25) == pytest.approx(29.6, abs=0.05)
    assert equatorial.equatorial_rossby(-0.01, 25) == pytest.approx(0.01 / 3 / 29.6, rel=1e-3)
    assert 1 / equatorial.mixed_rossby_gravity(0, 25) == pytest.approx(3.84, abs=0.01)


def test_no_two_filter_regions_overlap():
    frequency = np.linspace(0, 0.5, 961)[:, None]
    assert sum(region.holds(frequency, K) for region in equatorial.WAVES.values()).max() == 1
