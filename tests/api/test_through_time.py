"""Wavelets against a direct convolution, and both views on planted and real changes."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from xspectralnn.spectral.wavelets import Morlet

from ..masks import MASKS, monthly, red_noise
from ..truth import assert_close, exact
from .test_data_maps import QUICK

pytestmark = pytest.mark.filterwarnings("ignore:.*(gaps|networks carry|uneven|index covers|cannot)")
STEPS, BAND = np.arange(360), ("3 months", "12 months")
BURST = np.sin(2 * np.pi * STEPS / 12) * (abs(STEPS - 200) < 48)


def noise(seed, *space):
    return monthly(red_noise((360, *space), 0.6, np.random.default_rng(seed)))


@given(st.integers(20, 300), st.floats(0, 1))
def test_power_is_that_of_a_direct_convolution(steps, place):
    series = np.random.default_rng(steps).standard_normal((steps, 3))
    period = 2 * (steps / 10) ** place
    scale, lags = period * (6 + 38**0.5) / (4 * np.pi), np.arange(1 - steps, steps)
    wavelet = np.exp(6j * lags / scale - (lags / scale) ** 2 / 2) / (np.pi * scale**2) ** 0.25
    expected = np.square(abs(signal.fftconvolve(series, wavelet[:, None], "same", 0))).sum(1)
    assert_close(Morlet(steps, np.array([period])).power(series[None])[0][0, 0], expected, 2e-3)


def test_mean_power_is_the_spectrum_in_its_unit(method):
    estimate = (3 * noise(0, 8, 8)).assign_attrs(units="K").spectralnn.fit(method=method, **QUICK)
    found = estimate.wavelet(period=["3 months", "8 months", "2 years"])
    true = 9 * 2 / 12 * 0.64 / abs(1 - 0.6 * np.exp(-2j * np.pi * found.frequency / 12)) ** 2
    assert found.power.where(found.reliable).mean("time").values == pytest.approx(true, rel=0.12)
    assert found.power.units == estimate.power().units and not found.significant.any()
    assert found.power.dims == ("time", "frequency")
    assert list(found.reliable.argmax("time")) == [5, 11, 33]  # 1.37 periods


@pytest.mark.parametrize("mask", [None, "a fifth of the steps", "clouds"])
def test_a_burst_is_marked_in_its_place(mask):
    field = noise(1, 3, 3) + 2 * monthly(BURST)
    field = field.where(MASKS[mask](field.shape, 0)) if mask else field
    marked = exact(field).wavelet().significant
    steps, rows = np.nonzero(marked.values)
    assert marked.sel(frequency=1, method="nearest")[170:230].mean() > 0.7
    near = (abs(steps - 200) < 48 + 2 * 12) & (abs(np.log2(marked.period[rows])) < 1)
    assert near.mean() > 0.9  # a patch takes in the noise that touches it


def test_coherence_is_a_share_and_a_lag_is_negative():
    index = monthly(np.random.default_rng(2).standard_normal(360))
    cells = [index.roll(time=1), -0.5 * index.roll(time=1)]
    cells += [1.25**0.5 * index.copy(data=np.random.default_rng(3).standard_normal(360))]
    found = exact(xr.concat(cells, "x")).wavelet(index, period=1)
    assert 0.6 < found.coherence.mean() < 0.8  # half, and 0.4 of the rest by chance
    alone = exact(xr.concat(cells[:2], "x").assign_coords(x=[0, 1]))
    found = alone.wavelet(index, period=1).where(lambda ds: ds.reliable, drop=True)
    assert found.coherence.min() > 0.9 and found.significant.all()
    assert found.phase.mean() == pytest.approx(-np.pi / 6, abs=0.05)
    opposed = alone.wavelet({"x": 1}, period=1)
    assert_close(abs(opposed.phase), np.full(360, np.pi), 1e-3)
    assert not alone.wavelet(noise(4)).significant.any()


def test_long_gaps_and_sparse_stamps_are_not_reliable():
    kept = (abs(STEPS - 100) > 20) & ((STEPS < 200) | (STEPS % 3 == 0))
    for series in (noise(5).where(kept), noise(5)[kept]):
        found = exact(series, resample="1 month").wavelet(period=["4 months", "2 years"])
        at = found.reliable.sel(time=noise(5).time[[40, 79, 270]])
        assert at.values.tolist() == [[True, True], [False, False], [False, True]]
        assert (found.power.isnull().any("frequency") == series.isnull()).all()


def test_each_variable_and_member_has_its_own(method):
    grows = noise(6, 30) * (1 + (STEPS >= 200))[:, None]
    data = xr.Dataset({"a": grows, "b": 5 * noise(7, 30)})
    data = xr.concat([data, -data.roll(y=1)], "run")
    estimate = data.spectralnn.fit(method=method, ensemble_dim="run", **QUICK)
    power = estimate.wavelet(period=1, variable="b").power
    assert power.dims == ("run", "time")
    assert_close(power[0], exact(data.b[0]).wavelet(period=1).power, 1e-4)
    a, b = (estimate.change(BAND, variable=name) for name in "ab")
    assert a.p_value < 0.01 and a.ratio == pytest.approx(4, rel=0.1) and b.ratio < 1.3
    assert abs(a.when - data.time[200]) < np.timedelta64(100, "D")
    filtered = estimate.power(band=BAND, variable="b").mean()
    assert b.variance.mean() == pytest.approx(filtered.item(), rel=0.02)
    with pytest.raises(ValueError, match="Pass variable="):
        estimate.change(BAND)


def test_a_change_follows_time_and_not_the_order_of_ages():
    values = noise(8).values * (1 + 2 * (STEPS >= 240))
    ages = xr.DataArray(values[::-1], {"age": ("age", STEPS, {"units": "kyr BP"})})
    found = exact(ages, dim="age").change((0.1, 0.4))
    assert found.ratio > 6 and abs(found.when - 119) < 10 and found.p_value < 0.01


def test_a_variance_that_follows_the_seasons_has_not_changed():
    winters = 2 + np.cos(STEPS * np.pi / 6)[:, None]
    p_values = [exact(noise(seed, 9) * winters).change(BAND).p_value for seed in range(8)]
    assert np.median(p_values) > 0.2 and min(p_values) > 0.01
    assert exact(noise(0, 9) * winters * (1 + STEPS / 900)[:, None]).change(BAND).p_value < 0.01


def test_what_cannot_be_answered():
    estimate = exact(noise(9))
    with pytest.raises(ValueError, match="cycles of this band"):
        estimate.change(("10 years", None))
    with pytest.raises(ValueError, match="at least two steps"):
        estimate.wavelet(period="1 month")
    with pytest.raises(ValueError, match="finite"):
        estimate.wavelet(period=np.inf)
    with pytest.raises(ValueError, match="level"):
        estimate.wavelet(level=95)
    assert not exact(noise(9)[:12], max_lag=3).wavelet().significant.any()


def test_the_ice_ages_began_their_long_cycle(real_data):
    stack = xr.load_dataset(real_data / "observed" / "lr04.nc").d18o
    found = exact(stack, detrend=2).change(("80 kyr", "130 kyr"))
    assert found.p_value < 0.01 and found.ratio > 5 and 600 < found.when < 1200
