"""Records whose answer every scientist in the field knows, with the default options."""

import re

import numpy as np
import pytest
import xarray as xr

from xspectralnn import summary

# Hours and metres, by least squares at the astronomical frequencies.
HALIFAX = {
    "M2": (12.4206, 0.59),
    "N2": (12.6583, 0.13),
    "S2": (12.0, 0.125),
    "K1": (23.9345, 0.105),
    "O1": (25.8193, 0.05),
}
PARTS = {"whole": slice(None), "first half": slice(953), "second half": slice(953, None)}


@pytest.fixture
def fit(real_data, method):
    def fitted(name, variable, time=slice(None), **options):
        field = xr.load_dataset(real_data / "classics" / f"{name}.nc")[variable]
        return field.isel(time=time).spectralnn.fit(method=method, **options)

    return fitted


@pytest.mark.parametrize("anomalies", [None, "month"])
@pytest.mark.parametrize("part", PARTS)
def test_el_nino_has_the_most_variance(fit, part, anomalies):
    estimate = fit("kaplan_sst", "sst", PARTS[part], anomalies=anomalies)
    first = estimate.peaks().isel(peak=0)
    assert 2.5 < first.period < 7 and first.kind == "band" and 0.15 < first.variance_ratio < 0.4
    assert estimate.max_lag > 2 * 12 * first.period
    if part == "whole":
        at = first.frequency.item()
        assert estimate.eigenvalues(1, at) > estimate.red_noise(0.95, 1, at)


def test_nino_34_marks_the_equatorial_pacific(fit, real_data):
    sst = xr.load_dataset(real_data / "classics" / "kaplan_sst.nc").sst
    box = (abs(sst.lat) < 5) & (abs(sst.lon % 360 - 215) < 25)
    marked = fit("kaplan_sst", "sst").significant(
        sst.where(box).mean(box.dims), lags=range(-12, 13)
    )
    assert (marked.sel(lag=0) | ~box).all() and marked.sel(lag=12).mean() < 0.7


def test_the_qbo_is_one_peak_of_28_months(fit):
    peaks = fit("qbo_winds", "u").peaks()
    first = peaks.isel(peak=0)
    assert 26 < 12 * first.period < 31 and first.kind == "peak"
    assert 12 < first.amplitude < 25 and peaks.amplitude.units == "m s-1"
    assert (peaks.variance_ratio[1:] < 0.05).all()


def test_the_mjo_is_one_peak_near_45_days(fit):
    peaks = fit("rmm_index", "rmm").peaks()
    assert 35 < peaks.period[0] < 60 and (peaks.variance_ratio[1:] < 0.05).all()


@pytest.mark.filterwarnings("ignore:.*missing")
def test_the_tides_at_halifax(fit):
    estimate = fit("halifax_sea_level", "sea_level")
    peaks = estimate.peaks().isel(peak=slice(5))
    periods, amplitudes = np.transpose(list(HALIFAX.values()))
    assert (peaks.kind == "line").all()
    np.testing.assert_allclose(24 * peaks.period, periods, rtol=0.001)
    np.testing.assert_allclose(peaks.amplitude, amplitudes, atol=0.01)
    assert peaks.variance_ratio[0] == pytest.approx(0.83, abs=0.02)
    assert peaks.upper[0] < 1.1 * peaks.lower[0]
    assert re.search(r"line +12.42 hours .* 0.59\d? m +82%", summary.with_peaks(estimate))


@pytest.fixture
def observed(real_data):
    return lambda name: xr.load_dataset(real_data / "observed" / f"{name}.nc")


@pytest.mark.parametrize("variables", [["x"], ["x", "y"]])
def test_the_chandler_wobble_and_the_year_are_apart(observed, variables):
    peaks = (
        observed("earth_rotation")[variables].isel(time=slice(0, None, 5)).spectralnn.fit().peaks()
    )
    np.testing.assert_allclose(peaks.period[:2], [433, 365.25], rtol=0.01)
    np.testing.assert_allclose(peaks.variance_ratio[:2], [0.62, 0.28], atol=0.06)
    assert (peaks.variance_ratio[2:] < 0.01).all()


def test_mauna_loa_has_the_year_first_and_a_word_on_its_trend(observed):
    estimate = observed("mauna_loa").co2.spectralnn.fit()
    peaks = estimate.peaks()
    np.testing.assert_allclose(peaks.period[:2], [1, 0.5], rtol=0.002)
    assert peaks.amplitude[0] == pytest.approx(2.8, abs=0.1) and (peaks.kind == "line").all()
    assert "detrend=1" in repr(estimate) and "detrend=1" in peaks.note


def test_the_sunspot_cycle(observed):
    assert 10.3 < observed("sunspots").spectralnn.fit().peaks().period[0] < 11.3


def test_the_ice_ages_of_the_last_800_kyr(observed):
    stack = observed("lr04").d18o
    periods = stack.interp({stack.dims[0]: np.arange(801.0)}).spectralnn.fit().peaks().period
    assert 85 < periods[0] < 115 and 39 < periods[1] < 43
