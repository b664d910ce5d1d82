import dask.array as da
import numpy as np
import pytest
import xarray as xr

from xspectralnn import simulate
from xspectralnn.spectral.equatorial import WAVES

from ..truth import assert_close, exact, red_noise, sst


@pytest.fixture(scope="module")
def tropics():
    simulation = simulate.tropical_waves(1095, 36, seed=5)
    return simulation, exact(simulation.field, max_lag=96)


@pytest.mark.parametrize("wave", WAVES)
def test_each_filter_returns_its_own_signal(tropics, wave):
    simulation, estimate = tropics
    filtered = estimate.filter(wave=wave)
    assert isinstance(filtered.data, da.Array)
    filtered = filtered.compute()
    for name, signal in simulation.signals.items():
        correlation = xr.corr(filtered, signal)
        assert correlation >= 0.9 if name == wave else abs(correlation) < 0.1


@pytest.mark.parametrize(
    ("wave", "symmetry", "wavenumbers"),
    [
        ("kelvin", "symmetric", range(3, 9)),
        ("equatorial_rossby", "symmetric", range(-7, -2)),
        ("mixed_rossby_gravity", "antisymmetric", range(-6, 0)),
        ("mjo", "symmetric", [1]),
    ],
)
def test_normalized_power_peaks_along_the_curves(tropics, wave, symmetry, wavenumbers):
    ratio = tropics[1].wavenumber_frequency(symmetry=symmetry, normalize=True)
    ratio, curve = ratio.sel(wavenumber=wavenumbers), WAVES[wave].dispersion
    if wave == "kelvin":  # the MJO shares its lowest wavenumbers
        ratio = ratio.sel(frequency=slice(0.05, None))
    expected = [1 / 48] if curve is None else curve(np.array(wavenumbers), 25)
    np.testing.assert_allclose(ratio.idxmax("frequency"), expected, rtol=0.05, atol=0.006)
    assert ratio.max("frequency").min() > 3 and ratio.attrs["units"] == "1"


@pytest.mark.parametrize("memory", [0, 0.9])
def test_normalized_noise_is_level_even_at_low_frequencies(memory):
    field = sst(600, 6, 24, freq="D")
    noise = red_noise(field.shape, memory)
    estimate = exact(field.copy(data=noise + 0.5 * np.roll(noise, 1, 2)), max_lag=40)
    ratio = estimate.wavenumber_frequency(normalize=True)
    for dim in ratio.dims:
        assert abs(ratio.mean(dim) - 1).max() < 0.1
    some = estimate.wavenumber_frequency(frequency=ratio.frequency.values[3:6], normalize=True)
    assert_close(some, ratio[3:6])


def test_the_time_unit_and_the_longitudes_labels_do_not_matter():
    field = simulate.tropical_waves(120, 18).field
    expected = exact(field).filter(wave="kelvin").compute()
    hours = field.assign_coords(time=("time", 24 * np.arange(120), {"units": "hours"}))
    radians = field.assign_coords(lon=np.deg2rad(field.lon).assign_attrs(units="radians"))
    for other in (exact(hours), exact(field, time_unit="years"), exact(radians)):
        assert_close(other.filter(None, None, None, "kelvin"), expected)
    assert_close(exact(field[..., ::-1].chunk(time=50)).filter(wave="kelvin")[..., ::-1], expected)


def test_the_mjo_filter_is_a_box_of_periods_and_wavenumbers():
    estimate = exact(simulate.tropical_waves(200, 18).field)
    assert_close(estimate.filter(wave="mjo"), estimate.filter(("30 days", "96 days"), (1, 5)))


def test_waves_that_the_fit_cannot_place_are_refused():
    field = sst(60, 4, 16, freq="D")
    for data, options, message in [
        (field, {"wave": "tsunami"}, "kelvin"),
        (field, {"wave": "mjo", "band": (0, 0.1)}, "its own band"),
        (field, {"wave": "mjo", "dim": "lat"}, "travel along 'lon'"),
        (field.drop_vars("time"), {"wave": "mjo"}, "time_unit="),
        (field.rename(lon="x").drop_attrs(), {"wave": "mjo"}, "longitude dimension"),
        (sst(60, 4, 16), {"wave": "kelvin"}, "None is resolved"),
    ]:
        with pytest.raises(ValueError, match=message):
            exact(data).filter(**options)
    with pytest.warns(UserWarning, match="only those above 10 days"):
        exact(sst(60, 4, 16, freq="5D")).filter(wave="kelvin")
