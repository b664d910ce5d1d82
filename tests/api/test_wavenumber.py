import numpy as np
import pytest

from ..inputs.test_space import curvilinear
from ..truth import assert_close, exact, sst


def waves():
    field = sst(96, 8, 16, noise=0.2) * 0.1
    x, t = np.deg2rad(field.lon), field.time.copy(data=np.arange(96))
    eastward = np.cos(3 * x - 2 * np.pi * t / 6)
    westward = np.sign(field.lat) * np.cos(-2 * x - 2 * np.pi * t / 12)
    return field + eastward + 0.7 * westward


def peak(power):
    found = power.isel(power.argmax(...))
    return found.wavenumber.item(), pytest.approx(found.frequency.item(), abs=0.1)


def test_waves_land_at_their_own_wavenumber_and_symmetry(method):
    estimate = waves().spectralnn.fit(method=method, max_lag=24)
    whole, even, odd = (
        estimate.wavenumber_frequency("lon", symmetry=s)
        for s in (None, "symmetric", "antisymmetric")
    )
    assert peak(whole) == peak(even)[:1] + (2,) and peak(even)[0] == 3
    assert peak(odd) == (-2, 1)
    assert_close(even + odd, whole, 1e-6)
    assert_close(
        whole.sum("wavenumber"), (estimate.power() * estimate.weights()).sum(("lat", "lon")), 1e-6
    )


def test_direction_follows_the_coordinate_not_the_storage_order():
    field = waves()
    expected = exact(field).wavenumber_frequency()
    for other in (
        field[..., ::-1],
        field.assign_coords(lon=(field.lon + 180) % 360 - 180).sortby("lon"),
    ):
        assert_close(exact(other).wavenumber_frequency(), expected)


def test_a_region_across_the_seam_counts_cycles_per_360_degrees():
    field = sst(64, 4, 32, noise=0) * 0
    field = field + np.cos(
        4 * np.deg2rad(field.lon) - np.pi * field.time.copy(data=np.arange(64)) / 3
    )
    assert peak(exact(field.isel(lon=[*range(8), *range(24, 32)])).wavenumber_frequency())[0] == 4


def test_uneven_or_one_sided_grids_are_refused():
    with pytest.raises(ValueError, match="evenly spaced"):
        exact(sst().isel(lon=[0, 1, 3, 4])).wavenumber_frequency()
    with pytest.raises(ValueError, match="mirror about the equator"):
        exact(sst()[:, 1:]).wavenumber_frequency(symmetry="symmetric")


@pytest.mark.parametrize("symmetry", [None, "antisymmetric"])
def test_a_band_of_latitudes_equals_a_fit_of_that_band(symmetry):
    field = waves()[:, :0:-1]  # descending, and mirrored only within the band
    found = exact(field.chunk(time=40, lat=3)).wavenumber_frequency(
        symmetry=symmetry, latitudes=(-25, 25)
    )
    band = exact(field.sel(lat=slice(25, -25)))
    assert_close(found, band.wavenumber_frequency(symmetry=symmetry))
    with pytest.raises(ValueError, match="holds none"):
        band.wavenumber_frequency(latitudes=(60, 70))


def test_a_taper_stops_leakage_and_keeps_the_variance(method):
    field = sst(48, 4, 72, noise=0)[..., :24]
    phase = 7.5 * np.deg2rad(field.lon) - np.pi * field.time.copy(data=np.arange(48)) / 3
    estimate = (0 * field + np.cos(phase)).spectralnn.fit(method=method, max_lag=8)
    plain, tapered = (
        estimate.wavenumber_frequency(taper=t).integrate("frequency") for t in (False, 1)
    )
    far = plain.wavenumber > 17  # the short lag window itself leaks to the opposite direction
    assert tapered[far].sum() < 0.02 * plain[far].sum()
    assert tapered.sum() == pytest.approx(0.5, rel=0.01)
    modelled = estimate.wavenumber_frequency(taper=1, source="model")
    assert_close(modelled.integrate("frequency"), tapered, 0.01)


def test_a_filter_tapers_a_region_but_not_the_whole_circle():
    whole, region = exact(waves()), exact(waves()[..., :7])
    assert_close(*(whole.filter(wavenumbers=(1, 4), taper=t) for t in (True, False)))
    hann = np.sin(np.pi * np.arange(1, 8) / 8) ** 2
    assert_close(region.filter(wavenumbers=(-9, 9), taper=1), region.filter() * hann)
    with pytest.raises(ValueError, match="from 0 to 1"):
        region.wavenumber_frequency(taper=2)


def test_halo_columns_count_once():
    plain, halo = (curvilinear(waves().isel(lon=at)) for at in (range(16), [15, *range(16), 0]))
    found, expected = (
        exact(field, weights=None).wavenumber_frequency("i") for field in (halo, plain)
    )
    assert_close(found, expected)
