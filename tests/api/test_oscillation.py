"""An oscillation's pattern and index, on pure waves and on records whose answer is known."""

import numpy as np
import pytest
import xarray as xr

from xspectralnn import load

from ..truth import assert_close, exact
from .test_data_maps import QUICK

pytestmark = pytest.mark.filterwarnings("ignore:.*(gaps|networks carry|too few)")
BAND = (0.03, 0.08)
TIME, X = xr.DataArray(np.arange(600), dims="time"), xr.DataArray(np.arange(40) / 40, dims="x")
ANGLE = 2 * np.pi * TIME / 20 + 1
WAVE = (
    ((1 + X) * np.cos(ANGLE - 2 * np.pi * X)).assign_coords(time=TIME, x=X).transpose("time", ...)
)
INNER = slice(60, -60)  # a sharp filter rings at the record's ends


def test_a_travelling_wave_has_its_amplitude_and_its_phase(method):
    estimate = WAVE.assign_attrs(units="K").spectralnn.fit(method=method, **QUICK)
    for ref in ({"x": 0.25}, WAVE[:, 10], X == 0.25):
        found = estimate.oscillation(BAND, ref=ref)
        assert_close(found.pattern, (1 + X) * np.exp(-2j * np.pi * (X - 0.25)), 0.01)
        assert_close(found.index[INNER], np.exp(1j * (ANGLE - np.pi / 2))[INNER], 0.04)
    assert (found.amplitude**2).mean() == pytest.approx(1) and found.pattern.units == "K"
    assert found.variance_ratio == pytest.approx(1, abs=0.01)
    assert_close(found.amplitude * np.exp(1j * found.phase), found.index)
    composite = WAVE[:, 10].groupby(found.stage).mean()
    assert list(composite.stage) == list(range(1, 9))
    assert_close(composite, 1.25 * np.cos(np.arange(8) * np.pi / 4), 0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_without_a_reference_the_angle_is_0_at_the_strongest_positive_state(sign):
    field = sign * ((0.2 + X) * np.cos(ANGLE) + 0.3 * np.cos(6 * np.pi * X) * np.sin(ANGLE))
    found = exact(field).oscillation(BAND)
    assert_close(found.pattern.real, 0.2 + X, 0.02)
    assert_close(found.index.real[INNER], sign * np.cos(ANGLE)[INNER], 0.05)


def test_gaps_members_and_variables(method, tmp_path):
    members = xr.concat([WAVE, -WAVE.roll(time=3)], "run")
    members = members.where(
        xr.DataArray(np.random.default_rng(0).random((2, 600)) > 0.15, dims=("run", "time"))
    )
    data = xr.Dataset({"a": members, "b": 5 * members.isel(x=slice(20)).rename(x="y")})
    fitted = data.chunk(time=50).spectralnn.fit(
        method=method, ensemble_dim="run", memory_limit="100kB", **QUICK
    )
    fitted.save(tmp_path / "waves.nc")
    a, b = (load(tmp_path / "waves.nc").oscillation(BAND, variable=name) for name in "ab")
    assert_close(abs(a.pattern), 1 + X, 0.03)
    assert_close(b.pattern, 5 * a.pattern[:20], 1e-6)
    assert a.index.equals(b.index)
    assert a.stage.isnull().equals(members[..., 0].isnull().drop_vars("x"))


def test_a_second_mode_and_one_that_is_not_there():
    other = 0.5 * np.cos(2 * np.pi * TIME / 15 + 6 * np.pi * X)
    estimate = exact(np.cos(ANGLE - 2 * np.pi * X) + other)
    second = estimate.oscillation(BAND, mode=2)
    assert_close(abs(second.pattern), np.full(40, 0.5), 0.02)
    assert second.variance_ratio == pytest.approx(0.2, abs=0.01)
    with pytest.raises(ValueError, match=r"mode=9.*at most"):
        estimate.oscillation(BAND, mode=9)


def test_el_nino(real_data, method):
    data = xr.open_dataset(real_data / "classics" / "kaplan_sst.nc")
    estimate, band = data.spectralnn.fit(method=method), ("2 years", "7 years")
    enso, weights = estimate.oscillation(band), estimate.weights()
    share = (estimate.power(band=band) * weights).sum() / (data.sst.var("time") * weights).sum()
    found = share, enso.variance_ratio, abs(enso.pattern).max()
    np.testing.assert_allclose(found, (0.40, 0.75, 1.1), 0.1)
    box = (abs(data.lat) < 5) & (data.lon > -170) & (data.lon < -120)
    nino34 = estimate.filter(band).where(box).mean(("lat", "lon"))
    assert xr.corr(enso.index.real, nino34) > 0.95
    assert enso.index.real.idxmax().dt.year in (1997, 1998)
    assert_close(estimate.regression(enso.index.real), enso.pattern.real / 2**0.5, 0.02)


def test_the_quasi_biennial_oscillation(real_data, method):
    data = xr.open_dataset(real_data / "classics" / "qbo_winds.nc")
    estimate, band = data.spectralnn.fit(method=method), ("20 months", "40 months")
    amplitude = abs(estimate.oscillation(band).pattern)
    descent = 12 * estimate.time_lag({"pressure": 10}, band=band).sel(pressure=50)
    found = *amplitude.sel(pressure=[15, 20, 70]), descent
    np.testing.assert_allclose(found, (25, 25, 7, 11.7), 0.1)


def test_the_madden_julian_oscillation(real_data, method):
    data = xr.open_dataset(real_data / "classics" / "rmm_index.nc")
    found = data.rmm.spectralnn.fit(method=method).oscillation(("30 days", "96 days"))
    assert np.angle(found.pattern[0] / found.pattern[1]) == pytest.approx(np.pi / 2, rel=0.1)
    turn = found.index * np.exp(-1j * np.arctan2(data.rmm[:, 1], data.rmm[:, 0]))
    turn = turn[data.published_amplitude > 1].values
    close = abs(np.angle(turn / (turn / abs(turn)).mean())) < np.pi / 4
    assert close.mean() == pytest.approx(0.8, rel=0.1)


def test_other_data_keep_the_scale_and_the_origin(method):
    noise = 0.1 * np.random.default_rng(0).standard_normal(WAVE.shape)
    estimate = (WAVE + noise)[:400].spectralnn.fit(method=method, **QUICK)
    own = estimate.oscillation(BAND, ref={"x": 0.25})
    same = estimate.oscillation(BAND, ref={"x": 0.25}, data=(WAVE + noise)[:400])
    assert_close(same.index, own.index, 1e-3)
    expected = 2 * np.exp(1j * (ANGLE - np.pi / 2))
    for steps, inner in ((slice(150, 600), INNER), (slice(570, 600), slice(None))):
        other = estimate.oscillation(BAND, ref={"x": 0.25}, data=2 * WAVE[steps])
        assert other.time.equals(WAVE.time[steps]) and other.pattern.equals(own.pattern)
        assert_close(other.index[inner], expected[steps][inner], 0.06)
    gappy = estimate.oscillation(BAND, data=WAVE.where(TIME % 50 != 7))
    assert (gappy.stage.isnull() == (TIME % 50 == 7)).all()
    with pytest.warns(UserWarning, match="less than one cycle"):
        estimate.oscillation(BAND, data=WAVE[-6:])
    with pytest.raises(ValueError, match="another grid"):
        estimate.oscillation(BAND, data=WAVE[:, :5])
