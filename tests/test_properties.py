import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from .truth import assert_close, assert_same_spectrum, exact, sst

SEEDS = st.integers(0, 1000)


@given(
    SEEDS,
    st.sampled_from([20, 70]),
    st.permutations(["time", "lat", "lon"]),
    st.sets(st.sampled_from(["time", "lat", "lon"])),
    st.tuples(st.integers(3, 30), st.integers(2, 6), st.integers(3, 8)),
    st.floats(-360, 360),
    st.integers(0, 7),
)
def test_lag_window_ignores_how_the_field_is_laid_out(
    seed, steps, order, flipped, chunks, shift, roll
):
    field = sst(steps, seed=seed).where(lambda f: f.lat + f.lon > 0)
    other = field.roll(lon=roll, roll_coords=True).isel(
        {dim: slice(None, None, -1) for dim in flipped}
    )
    original_lon = other.lon
    other = (
        other.assign_coords(lon=other.lon + shift)
        .chunk(dict(zip(field.dims, chunks, strict=True)))
        .transpose(*order)
    )
    first, second = exact(field), exact(other, memory_limit="4kB")
    assert_same_spectrum(second, first)
    modes = second.modes(2, 1.5).assign_coords(lon=original_lon).sortby(["lat", "lon"])
    assert_close(modes.transpose("mode", "lat", "lon"), first.modes(2, 1.5), 1e-7)


@pytest.mark.parametrize("method", ["lag_window", "nn"])
@settings(max_examples=6)
@given(SEEDS, st.floats(-12, 12), st.sampled_from([-1, 1]))
def test_scaling_the_data_scales_the_spectrum_by_the_square(method, seed, exponent, sign):
    field, factor = sst(40, 8, 8, seed), sign * 10**exponent
    first, second = (f.spectralnn.fit(method=method) for f in (field, field * factor))
    assert first.max_lag == second.max_lag
    assert_close(second.eigenvalues() / factor**2, first.eigenvalues(), 1e-4)
    assert_close(second.power() / factor**2, first.power(), 1e-4)


@pytest.mark.parametrize("method", ["lag_window", "nn"])
@settings(max_examples=6)
@given(SEEDS, st.integers(1, 39), st.floats(0, 6))
def test_the_spectrum_is_hermitian_and_not_negative(method, seed, max_lag, frequency):
    estimate = sst(40, 8, 8, seed).spectralnn.fit(method=method, max_lag=max_lag)
    lat, lon = np.random.default_rng(seed).uniform([[-50], [0]], [[50], [360]], (2, 12))
    u, v = ({"lat": lat[i.ravel()], "lon": lon[i.ravel()]} for i in np.indices((12, 12)))
    matrix, mirrored = estimate.kernel(u, v, [frequency, -frequency]).values.reshape(2, 12, 12)
    assert_close(matrix, matrix.conj().T, 1e-6)
    assert_close(matrix, mirrored.conj())
    assert np.linalg.eigvalsh(matrix)[0] > -1e-6 * abs(matrix).max()
