"""Further forms of real files, each against its clean equivalent."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from xspectralnn import load
from xspectralnn.cli import subset

from ..truth import assert_close
from .forms import STRICT, assert_in_phase, assert_same_fit, at_point, field, fit

pytestmark = STRICT
CLEAN = field()
SEASONAL = CLEAN + 5 * np.cos(2 * np.pi * CLEAN.time.dt.month / 12)


@pytest.mark.parametrize("zone", ["Europe/London", "Europe/Berlin", "America/New_York"])
def test_local_month_starts_that_were_stored_in_utc(zone):
    utc = SEASONAL.time.to_index().tz_localize(zone).tz_convert(None)
    estimate = fit(SEASONAL.assign_coords(time=utc), anomalies="month")
    assert_same_fit(estimate, fit(SEASONAL, anomalies="month"))
    assert_in_phase(estimate, at_point(SEASONAL))


def test_a_version_1_file_goes_on_reading_zones_in_utc():
    zoned = SEASONAL.assign_coords(time=SEASONAL.time.to_index().tz_localize("Europe/Berlin"))
    path = Path(__file__).parents[1] / "data" / "zoned_version1.nc"
    assert_in_phase(load(path), at_point(zoned))
    assert_close(load(path, zoned).transform(zoned, 1), load(path).scores(1), 1e-6)


def test_decimal_years_with_two_decimals():
    years = np.round(2001 + (np.arange(48) + 0.5) / 12, 2)
    assert_close(fit(CLEAN.assign_coords(time=years)).magnitude(), fit(CLEAN).magnitude(), 2e-3)


def end_stamped(edges):
    starts, ends = CLEAN.time.values, CLEAN.time.to_index().shift(1, "MS").values
    data = CLEAN.assign_coords(time=ends).to_dataset()
    if edges == "gfdl":
        return data.assign(average_T1=("time", starts), average_T2=("time", ends))
    data.time.attrs[edges] = "edges"
    return data.assign(edges=(("time", "nv"), np.stack([starts, ends], 1)))


@pytest.mark.parametrize("edges", ["gfdl", "climatology", "bounds"])
def test_intervals_are_found_and_outputs_remember_them(edges):
    index = at_point(CLEAN).assign_coords(time=CLEAN.time + np.timedelta64(14, "D"))
    estimate = fit(end_stamped(edges))
    assert_in_phase(estimate, index)
    anomalies = estimate.filter().compute()
    assert_in_phase(fit(anomalies), index)
    assert_in_phase(fit(CLEAN), at_point(anomalies))


@pytest.mark.parametrize("fill", [1e20, -999.0])
@pytest.mark.parametrize("units", [False, True])
def test_positions_with_a_fill_value_over_land(method, fill, units):
    sea = field().where((CLEAN.lat < 30) | (CLEAN.lon > 100))
    north, east = (c.drop_vars(["lat", "lon"]) for c in xr.broadcast(sea.lat, sea.lon))
    land = sea[0].isnull().values

    def curvilinear(missing):
        named = {"nav_lat": north, "nav_lon": east}
        coords = {
            n: (c.dims, np.where(land, missing, c), c.attrs if units else {})
            for n, c in named.items()
        }
        return sea.drop_vars(["lat", "lon"]).assign_coords(coords).rename(lat="y", lon="x")

    estimate, point = fit(curvilinear(fill), method), {"lat": 7, "lon": 90}
    assert_same_fit(estimate, clean := fit(curvilinear(np.nan), method))
    assert_close(estimate.coherence(point), clean.coherence(point))
    assert_close(estimate.transform(curvilinear(fill), 1), estimate.scores(1), 1e-3)


def test_a_halo_of_longitudes_without_units():
    wide = CLEAN.isel(lon=[-1, *range(8), 0]).assign_coords(lon=np.arange(-1, 9) * 45.0)
    assert_close(fit(wide).wavenumber_frequency(), fit(CLEAN).wavenumber_frequency())


def test_a_missing_value_given_as_text():
    sea = CLEAN.where(CLEAN.lat < 30)
    assert_same_fit(fit(sea.fillna(-50).assign_attrs(missing_value="-50")), fit(sea))


def test_a_quantity_that_was_chunked_afterwards():
    pytest.importorskip("pint_xarray")
    chunked = CLEAN.pint.quantify({"lat": None, "lon": None}).chunk(time=17)
    estimate = fit(chunked, memory_limit="10kB")
    assert_same_fit(estimate, fit(CLEAN))
    assert estimate.filter().units == "kelvin"


def test_waves_on_a_stacked_grid_are_refused_with_a_fix_that_works():
    stacked = CLEAN.stack(cell=("lat", "lon"))
    for ask in (lambda e: e.wavenumber_frequency("lon"), lambda e: e.filter(wavenumbers=(1, 3))):
        with pytest.raises(ValueError, match=r"data\.unstack\('cell'\)"):
            ask(fit(stacked))
        assert_close(ask(fit(stacked.unstack("cell"))), ask(fit(CLEAN)))


def test_a_whole_turn_selects_every_longitude():
    assert subset.select(CLEAN.to_dataset(), [("lon", "-180:180")]).sizes["lon"] == 8


def test_named_waves_refuse_longitudes_that_count_westward():
    daily = field(96, freq="D")
    daily.lon.attrs["units"] = "degrees_west"
    with pytest.raises(ValueError, match="counts westward"):
        fit(daily).filter(wave="kelvin")
