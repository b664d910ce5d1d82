import numpy as np
import pytest
import xarray as xr

from xspectralnn import simulate
from xspectralnn.spectral import dynamic

from ..truth import assert_close, exact, red_noise, sst

FAST, SLOW = simulate.Wave(5, 3, 0.7), simulate.Wave(20, -1, 1.2)


def test_bands_separate_two_waves(method):
    field = simulate.travelling_waves(300, (20, 8), [FAST, SLOW], noise=0.5).field
    estimate = field.spectralnn.fit(method=method, max_lag=30)
    for wave, band in ((FAST, (0.18, 0.22)), (SLOW, (0.03, 0.07))):
        truth = simulate.travelling_waves(300, (20, 8), wave, noise=0).field
        for found in (estimate.reconstruct(band=band), estimate.reconstruct(1, band)):
            assert xr.corr(found, truth) > 0.95
            assert found.std() / truth.std() == pytest.approx(1, abs=0.05)


def test_one_dynamic_mode_carries_a_wave_that_needs_two_eofs(method):
    field, truth = (simulate.travelling_waves(200, (20, 8), FAST, noise=s).field for s in (0.2, 0))
    estimate = field.spectralnn.fit(method=method, max_lag=20)
    variances = np.linalg.svd(truth.values.reshape(200, -1), compute_uv=False) ** 2
    assert variances[0] / variances.sum() < 0.55
    assert (estimate.reconstruct(1) - truth).var() / truth.var() < 0.05
    assert_close(estimate.scores(1).var(), estimate.eigenvalues(1).integrate("frequency")[0], 0.05)


def test_all_modes_and_bands_give_back_the_anomalies():
    field = sst(30)[::-1]
    estimate, anomalies = exact(field), field - field.mean("time")
    assert_close(estimate.reconstruct(), anomalies)
    assert_close(estimate.reconstruct(29), anomalies)
    assert_close(
        estimate.reconstruct(band=(0, 1.5)) + estimate.reconstruct(band=(1.5, 6)), anomalies
    )
    assert (estimate.reconstruct().time == field.time).all()


def test_filters_decay_and_a_standing_pattern_scores_its_own_series():
    course = red_noise((400, 1))[:, 0]
    delayed = xr.DataArray(np.stack([course[2:], course[1:-1], course[:-2]], 1), dims=("time", "x"))
    filters = dynamic.score_filters(exact(delayed, max_lag=30)._view.orthonormal, 1)
    energy, middle = (filters**2).sum((1, 2)), len(filters) // 2
    assert energy[middle - 3 : middle + 4].sum() > 0.99
    standing = xr.DataArray(np.outer(course, [1.0, -1, 1, 1]), dims=("time", "x"))
    assert_close(abs(exact(standing).scores(1)[:, 0]), abs(course - course.mean()))


@pytest.mark.filterwarnings("ignore:.*gaps")
@pytest.mark.parametrize("steps", [48, 120])
def test_transform_of_the_training_data_is_scores(method, steps):
    field = sst(steps, 8, 10).where(lambda f: f.lon + f.lat > 0)
    field[5], field[7, 4, 4] = np.nan, np.nan
    estimate = field.spectralnn.fit(
        method=method, max_lag=6, anomalies="month", detrend=2, standardize=True
    )
    turned = field.isel(lat=slice(None, None, -1)).transpose("lon", "time", "lat").chunk(time=11)
    for data in (field, turned.to_dataset()):
        assert_close(estimate.transform(data, 2), estimate.scores(2), 1e-4)
    assert estimate.scores(2)[5].isnull().all()


def test_transform_continues_the_fitted_trend_and_climatology():
    field = sst(240)
    added = 0.05 * xr.DataArray(np.arange(240), dims="time") + np.cos(field.time.dt.month)
    plain, trending = (
        exact(f[:120], detrend=1, anomalies="month").transform(f[127:], 1)
        for f in (field, field + added)
    )
    assert_close(trending, plain, 1e-7)
    assert (plain.time == field.time[127:]).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f[:, :4], "another grid"),
        (lambda f: f.assign_coords(lon=f.lon + 3), "another grid"),
        (lambda f: f[::2], "sampled like the fit"),
        (lambda f: f.assign_attrs(units="degC"), "'degC'"),
        (lambda f: f.where(f < 11, np.inf), "infinite"),
    ],
)
def test_transform_refuses_other_data(change, message):
    with pytest.raises(ValueError, match=message):
        exact(sst()).transform(change(sst()))
