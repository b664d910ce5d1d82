import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy import signal

from xspectralnn import simulate
from xspectralnn.spectral.equatorial import WAVES
from xspectralnn.spectral.inference.wave_background import smooth_background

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
    for name, truth in simulation.signals.items():
        correlation = xr.corr(filtered, truth)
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


@pytest.mark.parametrize("rho", [0, 0.9])
def test_normalized_noise_is_level_even_at_low_frequencies(rho):
    field = sst(600, 6, 24, freq="D")
    noise = red_noise(field.shape, rho)
    estimate = exact(field.copy(data=noise + 0.5 * np.roll(noise, 1, 2)), max_lag=40)
    ratio = estimate.wavenumber_frequency(normalize=True)
    for dim in ratio.dims:
        assert abs(ratio.mean(dim) - 1).max() < 0.1
    some = estimate.wavenumber_frequency(frequency=ratio.frequency.values[3:6], normalize=True)
    assert_close(some, ratio[3:6])


def within(ratio, wave):
    frequency, wavenumber = xr.broadcast(ratio.frequency, ratio.wavenumber)
    return ratio.values[WAVES[wave].holds(frequency.values, wavenumber.values)]


@pytest.mark.parametrize(("smoothing", "max_lag"), [(0, 96), (0, 12), (0.7, 96)])
def test_long_lived_large_scales_are_not_taken_for_waves(smoothing, max_lag):
    """Smoothing in time makes the spectra steeper than those of any AR(1)."""
    field = simulate.waveless_tropics(1825, 36, seed=11)
    field = field.copy(data=signal.lfilter([1], [1, -smoothing], field, axis=0))
    ratio = exact(field, max_lag=max_lag).wavenumber_frequency(normalize=True)
    for wave in WAVES:
        assert within(ratio, wave).mean() == pytest.approx(1, abs=0.1)
    assert ratio.max() < 1.5


@pytest.mark.filterwarnings("ignore:The networks carry")
def test_the_default_fit_finds_no_mjo_in_waveless_tropics():
    estimate = simulate.waveless_tropics(730, 16, seed=12).spectralnn.fit()
    ratio = estimate.wavenumber_frequency(symmetry="symmetric", normalize=True)
    assert within(ratio, "mjo").mean() < 1.25


def test_waveless_tropics_have_the_stated_persistence():
    bins = np.fft.rfft(simulate.waveless_tropics(2000, 18).values)
    found = (bins[1:] * bins[:-1].conj()).mean((0, 1)) / (abs(bins) ** 2).mean((0, 1))
    assert_close(found, np.exp(-1 / (1 + 12 / (1 + (np.arange(10) / 2.5) ** 2))), 0.03)


def test_a_real_spectrum_keeps_its_waves(real_data):
    with xr.open_dataset(real_data / "classics" / "tropical_wave_spectra.nc") as data:
        power = data.power.astype(float).roll(wavenumber=-120, roll_coords=True)
    power[:, 0] = power[:, 1]  # the file has none at frequency 0
    symmetric, antisymmetric = (part / smooth_background(part.values) for part in power)
    for wave in ("mjo", "kelvin"):
        assert 1.35 < within(symmetric, wave).max() < 2
        assert within(antisymmetric, wave).max() < 1.35
    assert within(antisymmetric, "mixed_rossby_gravity").max() > 1.35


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
