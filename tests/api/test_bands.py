"""Bands, regressions and pairs of variables, against dense matrices in plain NumPy."""

import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

from xspectralnn import load, simulate
from xspectralnn.spectral import bands

from ..execution.test_streaming import counted
from ..truth import assert_close, continued, dense_density, exact, sst
from .test_data_maps import (
    AT,
    CHUNKS,
    EDDIES,
    LAG,
    POINT,
    QUICK,
    awkward,
    centred,
    flat,
    forecast_from,
    route,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*(gaps|networks carry|index covers)")
__all__ = ["route"]
BAND, LAGS = (0.1, 0.3), [-9, 0, 2, 5]
PAIR = xr.Dataset(
    {"u": EDDIES, "v": (3 * EDDIES.roll(x=2) + EDDIES**2).transpose("y", "time", "x")}
)


def analytic(x, band=BAND, whole=None):
    """Of ``(steps, any)``, by a sum of complex exponentials."""
    size = 2 * fft.next_fast_len(len(x), real=True)
    kept = [k / size for k in range(size // 2) if band[0] <= k / size < band[1]]
    waves = np.exp(2j * np.pi * np.outer(np.arange(size), kept))
    filtered = 2 * waves[: len(x)] @ waves.conj().T @ continued(x, size, whole) / size
    return filtered - filtered.mean(0)


def band_covariance(x, whole=None):
    z = analytic(x, whole=whole)
    return (z.T @ z.real + z.real.T @ z.conj()) / (2 * len(x))


def regression(x, r, lags=LAGS):
    """``r`` is one column, or one for each of ``x``."""
    steps = len(x)
    pairs = ((x[max(h, 0) : steps + h] * r[max(-h, 0) : steps - h]).mean(0) for h in lags)
    return np.array(list(pairs)) / np.sqrt((r**2).mean(0))


def check_bands(estimate):
    x, whole = centred(EDDIES), forecast_from(estimate, centred(EDDIES))
    dense, filtered = band_covariance(x, whole), analytic(x, whole=whole).real
    power = dense.diagonal().real
    assert_close(estimate.power(band=BAND).values.ravel(), power)
    for ref in (POINT, EDDIES[:, 3, 4]):
        assert_close(estimate.cross_spectrum(ref, band=BAND).values.ravel(), dense[:, 34])
        coherence = abs(dense[:, 34]) ** 2 / power / power[34]
        assert_close(estimate.coherence(ref, band=BAND).values.ravel(), coherence)
        assert_close(flat(estimate.regression(ref, LAGS)), regression(x, x[:, 34:35]))
        expected = regression(filtered, filtered[:, 34:35])
        assert_close(flat(estimate.regression(ref, LAGS, BAND)), expected)


def test_bands_of_data_in_memory(method):
    estimate = EDDIES.spectralnn.fit(method=method, max_lag=LAG, **QUICK)
    check_bands(estimate)
    assert estimate.regression(POINT).dims == estimate.power(band=BAND).dims == ("x", "y")


@pytest.mark.parametrize(
    ("chunks", "route"),
    [("time", "stretches"), ("space", "stretches"), ("ragged", "tiles")],
    indirect=["route"],
)
def test_bands_of_streamed_data(chunks, route, tmp_path):
    check_bands(EDDIES.chunk(CHUNKS[chunks]).spectralnn.fit(scratch=tmp_path, **QUICK, **route))
    assert not list(tmp_path.iterdir())


def test_each_new_output_takes_one_read(route):
    field, reads = counted(EDDIES.chunk(time=5))
    estimate = field.spectralnn.fit(max_lag=LAG, **QUICK, **route)
    for ask in (
        lambda: estimate.power(band=BAND),
        lambda: estimate.coherence(POINT, 0.2),
        lambda: estimate.phase(POINT, band=BAND),
        lambda: estimate.significant(POINT, band=BAND),
        lambda: estimate.regression(POINT, LAGS),
        lambda: estimate.regression(field.x > 0.5, LAGS, BAND),
        lambda: estimate.oscillation(BAND, ref=POINT),
    ):
        reads.clear()
        ask().compute()
        assert len(reads) == field.data.npartitions and set(reads.values()) == {1}


@pytest.mark.parametrize("source", ["data", "model"])
@pytest.mark.parametrize("chunks", [{"time": 7, "run": 1}, {"lat": 3, "lon": 5}])
def test_power_is_the_variance_of_the_filter(chunks, source):
    options = {"ensemble_dim": "run", "anomalies": "month", "memory_limit": "10kB", **QUICK}
    estimate = awkward(gaps=False).chunk(chunks).spectralnn.fit(**options)
    asked = {"band": ("5 months", "14 months"), "variable": "sst", "source": source}
    filtered = estimate.filter(**asked).compute()
    filtered -= filtered.mean("time")
    assert_close(estimate.power(**asked), (filtered**2).mean(("time", "run")))
    cell = filtered.isel(lat=1, lon=2)
    point = {"lat": cell.lat.item(), "lon": cell.lon.item()}
    assert_close(estimate.cospectrum(point, **asked), (filtered * cell).mean(("time", "run")))
    expected = (filtered * cell).mean(("time", "run")) / (cell**2).mean() ** 0.5
    assert_close(estimate.regression(point, **asked), expected)


def test_a_regression_uses_the_pairs_that_there_are():
    index = EDDIES[10:60, 2, 2]
    r = (index - index.mean()).reindex_like(EDDIES[:, 2, 2])
    pairs = [np.nanmean(centred(EDDIES) * r.shift(time=h).values[:, None], 0) for h in LAGS]
    assert_close(flat(exact(EDDIES).regression(index, LAGS)), np.array(pairs) / r.std().item())


@pytest.mark.parametrize(
    ("chunks", "route"),
    [(None, "stretches"), ("ragged", "stretches"), ("space", "stretches"), ("ragged", "tiles")],
    indirect=["route"],
)
def test_each_cell_against_its_own_in_another_variable(chunks, route):
    data = PAIR.assign(u=PAIR.u.where(PAIR.x > 0.15), v=PAIR.v.where(PAIR.y < 0.85))
    options = {"max_lag": LAG, **QUICK, **(route if chunks else {})}
    estimate = (data.chunk(CHUNKS[chunks]) if chunks else data).spectralnn.fit(**options)
    u, v = (centred(data[name].transpose("time", "x", "y")) for name in "uv")
    both, other = np.hstack([u, v]), {"variable": "v"}
    whole = forecast_from(estimate, np.hstack([one / np.nansum(one**2) ** 0.5 for one in (u, v)]))
    dense, band = dense_density(np.nan_to_num(both), AT, LAG), band_covariance(both, whole)[None]
    dense[..., np.isnan(both[0]), :] = dense[..., np.isnan(both[0])] = np.nan
    for matrices, where in ((dense, {"frequency": AT}), (band, {"band": BAND})):
        cross, powers = matrices.diagonal(100, 1, 2), matrices.diagonal(0, 1, 2).real
        found = estimate.cross_spectrum(other, variable="u", **where)
        assert_close(found.values.reshape(-1, 100), cross)
        found = estimate.coherence(other, variable="u", **where)
        expected = abs(cross) ** 2 / powers[:, :100] / powers[:, 100:]
        assert_close(found.values.reshape(-1, 100), expected)
    assert_close(flat(estimate.regression(other, LAGS, variable="u")), regression(u, v))
    expected = regression(analytic(u, whole=whole).real, analytic(v, whole=whole).real)
    assert_close(flat(estimate.regression(other, LAGS, BAND, variable="u")), expected)


def test_variables_on_unlike_grids_have_no_cells_in_common():
    estimate = exact(xr.Dataset({"u": EDDIES, "v": EDDIES.rename(x="staggered")}))
    with pytest.raises(ValueError, match="one grid"):
        estimate.coherence({"variable": "v"}, variable="u")


@pytest.mark.parametrize("dense_rank", [256, 8])
def test_the_modes_of_a_band(dense_rank, monkeypatch):
    monkeypatch.setattr(bands, "DENSE_RANK", dense_rank)
    estimate = exact(EDDIES, max_lag=2)
    dense = band_covariance(centred(EDDIES)) / 100
    values, vectors = np.linalg.eigh(dense)
    assert_close(estimate.eigenvalues(3, band=BAND), values[:-4:-1])
    shares = estimate.explained_variance_ratio(3, band=BAND)
    assert_close(shares, values[:-4:-1] / dense.trace().real)
    modes = flat(estimate.modes(3, band=BAND))
    assert_close(abs(modes.conj() @ vectors[:, :-4:-1]) / 10, np.eye(3), 1e-7)


def test_a_waves_lag_in_a_band_is_distance_over_speed(method):
    field = simulate.travelling_waves(400, 40, simulate.Wave(20, 2), noise=0).field
    estimate = field.spectralnn.fit(method=method, **QUICK)
    lag = estimate.time_lag({"x": field.x[20].item()}, band=(0.03, 0.2))[12:29]
    assert_close(lag, (lag.x - field.x[20]) * 40, 0.01)


@given(st.floats(0.03, 0.2), st.floats(0.25, 0.45))
def test_adjoining_bands_add_up_in_a_regression(low, high):
    """The covariance with a filtered index is linear in the filter."""
    estimate = exact(EDDIES)
    ends = [None, low, high, None]
    parts = [estimate.filter(band)[:, 3, 4] for band in zip(ends, ends[1:], strict=False)]
    total = sum(estimate.regression(part) * part.std() for part in map(xr.DataArray.compute, parts))
    assert_close(total, estimate.regression(POINT) * EDDIES[:, 3, 4].std())


def test_the_ways_to_write_a_band():
    estimate = exact(sst(120, 3, 4))

    def band(given):
        return estimate.power(band=given).band

    assert band(("2 years", "6 months")) == band([0.5, 2]) == pytest.approx([0.5, 2])
    assert band(("6 months", None)) == band((None, 2)) == pytest.approx([0, 2])
    assert band((None, "6 months")) == band((2, None)) == pytest.approx([2, 6])
    table = xr.Dataset({"low": ("peak", [0.5, 3]), "high": ("peak", [2, 4])})
    row = table.isel(peak=0)
    for same in (row, table.isel(peak=[0]), table.to_dataframe().iloc[0], (row.low, row.high)):
        assert band(same) == pytest.approx([0.5, 2])
    assert estimate.power(band=row).units == estimate.eigenvalues(band=row).units == "K^2"
    with pytest.warns(UserWarning, match=r"Nyquist.*band=\('2 years', '7 years'\)"):
        band((2, 7))
    with warnings.catch_warnings(action="error"):
        band((2, 6)), band((2, np.inf))
    for wrong, message in (
        (table, "2 rows"),
        ((2, "7 years"), "two periods as text"),
        ((3, 1), "low < high"),
        ("2 years", "low, high"),
        (("1 day", "9 days"), "above 2 months"),
        ((1.01, 1.02), "Widen it"),
        (row.assign(low=row.low.assign_attrs(readable_units="cycles per day")), "periods as text"),
    ):
        with pytest.raises(ValueError, match=message):
            band(wrong)
    with pytest.raises(ValueError, match="in place of"):
        estimate.power(1, band=row)


@pytest.mark.parametrize("band", [(0.01, 0.05), (0.1, 0.12), (0.1, None)])
def test_unrelated_series_exceed_a_bands_threshold_as_often_as_stated(band):
    from scipy import signal

    noise, rates = np.random.default_rng(5), []
    for _ in range(10):
        red = signal.lfilter([1], [1, -0.8], noise.standard_normal((500, 201)), axis=0)[100:]
        field, index = (
            xr.DataArray(red[:, 1:], dims=("time", "x")),
            xr.DataArray(red[:, 0], dims="time"),
        )
        estimate = exact(field, max_lag=4)
        threshold = estimate.coherence_threshold(band=band, ref=index)
        rates.append((estimate.coherence(index, band=band) > threshold).mean())
    assert 0.03 < np.mean(rates) < 0.07
    mixed = field + index * (field.x < 50) * 3
    found = exact(mixed, max_lag=4).significant(index, band=band)
    assert found[:50].all() and found[50:].sum() <= 8


def test_a_current_keeps_its_unit(method, tmp_path):
    """Its rotary spectra are those of u + iv, in the two directions."""
    u, v = sst(70, 10, 10), 3 * sst(70, 10, 10, seed=5).roll(lon=2)
    current = xr.Dataset({"u": u.assign_attrs(units="m s-1"), "v": v.assign_attrs(units="m/s")})
    estimate = current.spectralnn.fit(method=method, equalize=False, max_lag=LAG, weights=None)
    dense, at = dense_density(np.hstack([centred(u), centred(v)]), AT, LAG) / 12, 12 * AT
    leading = estimate.eigenvalues(1, at)
    tolerance = 1e-9 if method == "lag_window" else 0.03
    assert_close(leading[:, 0], np.linalg.eigvalsh(dense / 100)[:, -1], tolerance)
    assert leading.units == estimate.power(variable="u").units and not estimate.equalize
    mean = (estimate.power(at, "u") + estimate.power(at, "v")) / 2
    turning = estimate.quadspectrum({"variable": "u"}, at, "v")
    mix = np.hstack([np.eye(100), 1j * np.eye(100)])
    assert_close(flat(mean + turning), np.einsum("ci,fij,cj->fc", mix, dense, mix.conj()).real / 2)
    estimate.save(tmp_path / "current.nc")
    xr.testing.assert_allclose(load(tmp_path / "current.nc").eigenvalues(1, at), leading)
    current.v.attrs["units"] = "cm s-1"
    with pytest.raises(ValueError, match=r"one unit.*equalize=True"):
        current.spectralnn.fit(equalize=False)
