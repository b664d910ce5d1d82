import numpy as np
import pytest
import xarray as xr

from xspectralnn import Network, Training

from ..truth import assert_close, assert_same_spectrum, dense_density, exact, sst


@pytest.mark.filterwarnings("ignore:.*gaps")
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    ("freq", "anomalies", "detrend"),
    [
        ("MS", None, 3),
        ("MS", "month", None),
        ("MS", "month", 2),
        ("3h", "hour", 1),
        ("D", "dayofyear", None),
    ],
)
def test_preprocessing_is_least_squares_per_cell(freq, anomalies, detrend, gaps):
    steps = 1100 if freq == "D" else 70
    field = sst(steps, 3, 4, freq=freq)
    field = field + 0.1 * np.arange(steps)[:, None, None] + 1e4
    if gaps:
        field = field.where(np.random.default_rng(0).random(field.shape) > 0.1)
        field[:20, 0, 0] = np.nan
    labels = getattr(field.time.dt, anomalies).values if anomalies else np.zeros(steps)
    design = np.column_stack(
        [
            labels[:, None] == np.unique(labels),
            np.vander(np.linspace(-1, 1, steps), (detrend or 0) + 1)[:, :-1],
        ]
    )
    measured = field.values.reshape(steps, -1)
    chunked = field.chunk(time=steps // 8, lon=3)
    for standardize in (False, True):
        estimate = exact(
            chunked,
            anomalies=anomalies,
            detrend=detrend,
            standardize=standardize,
            memory_limit="4kB",
        )
        whole = measured
        if gaps:  # the regression is that of the completed record
            own = estimate._view.model.variables[0].field(
                estimate._fields[0].measured, estimate._view.model.record
            )
            whole = own.source.array.compute().reshape(steps, -1)
            assert_close(np.where(np.isnan(measured), np.nan, whole), measured, 0)
        expected = whole - design @ np.linalg.lstsq(design, whole)[0]
        scaled = expected / (np.nanstd(expected, 0) if standardize else 1)
        assert_close(estimate.reconstruct().values.reshape(steps, -1), np.nan_to_num(scaled), 1e-8)
        assert_close(
            estimate.power().integrate("frequency").values.ravel(), np.nanvar(scaled, 0), 1e-8
        )


@pytest.mark.parametrize("kind", ["scattered", "steps"])
def test_five_percent_of_gaps_hardly_move_the_peak(kind, method):
    field, noise = sst(400, 8, 10), np.random.default_rng(0)
    if kind == "steps":
        gappy, message = (
            field.drop_isel(time=noise.choice(np.arange(1, 399), 20, replace=False)),
            "20 of 400 steps",
        )
    else:
        keep = noise.random(field.shape) > 0.05
        gappy, message = field.where(keep), f"{(~keep).sum()} missing values"
    with pytest.warns(UserWarning, match=message):
        found = gappy.spectralnn.fit(method=method, max_lag=20).eigenvalues(1).max()
    assert found / field.spectralnn.fit(method=method, max_lag=20).eigenvalues(
        1
    ).max() == pytest.approx(1, abs=0.04)


def test_mostly_missing_cells_are_masked():
    field = sst()
    field[8:, 1, 1] = np.nan
    with pytest.warns(UserWarning, match="fewer than 9 values in 1 cell, and is masked"):
        estimate = exact(field)
    field[:, 1, 1] = np.nan
    assert_same_spectrum(estimate, exact(field))


@pytest.mark.parametrize("standardize", [False, True])
def test_constant_cells_have_no_power(method, standardize):
    field = sst(40, 8, 8)
    field[:, 0] = -1.8
    estimate = field.spectralnn.fit(method=method, standardize=standardize)
    assert (estimate.power()[:, 0] == 0).all() and (estimate.power()[:, 1:] > 0).all()
    assert estimate.coherence({"lat": 20, "lon": 0})[:, 0].isnull().all()


def packed(field):
    counts = np.rint((field - 10) * 1000).fillna(-32768).astype("i2")
    return counts.assign_attrs(scale_factor=1e-3, add_offset=10.0, _FillValue=np.int16(-32768))


@pytest.mark.parametrize(
    ("change", "factor"),
    [
        (packed, 1),
        (lambda f: f.fillna(1e20).assign_attrs(missing_value=1e20), 1),
        (lambda f: f.astype(">f4"), 1),
        (lambda f: f.astype(">f8").chunk(time=9), 1),
        (lambda f: f + 1e10, 1),
        (lambda f: (f + 1e4).astype("f4"), 1),
        (lambda f: (f * 1e-12).astype("f4"), 1e-12),
        (lambda f: (f * 1e12).astype("f4"), 1e12),
        (lambda f: (f * 1e22).astype("f4"), 1e22),
    ],
)
def test_storage_forms_and_scales(change, factor, method):
    field = sst(40, 8, 10).where(lambda f: f.lon + f.lat > 0)
    found, clean = (f.spectralnn.fit(method=method, max_lag=8) for f in (change(field), field))
    assert_close(
        found.eigenvalues(2) / factor**2,
        clean.eigenvalues(2),
        1e-3 if method == "lag_window" else 0.01,
    )
    assert_close(found.magnitude() / factor**2, clean.magnitude(), 0.01)


@pytest.mark.parametrize("dtype", ["u1", "i2", "i8", "f2"])
def test_integers_do_not_overflow(dtype):
    counts = np.rint(sst() * 15)
    assert_same_spectrum(exact(counts.astype(dtype)), exact(counts), 1e-6)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.inf, "infinite"),
        (-np.inf, "infinite"),
        (1e20, r"1e\+20.*fill"),
        (9.96921e36, r"9.97e\+36.*fill"),
        (-3e33, "fill"),
        (-999, "-999.*fill"),
    ],
)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("where", [(7, 2, 2), (slice(None), slice(4))], ids=["once", "most cells"])
def test_infinities_and_fill_values_are_named(value, message, dtype, where):
    field = sst().astype(dtype)
    field[where] = value
    with pytest.raises(ValueError, match=message):
        field.chunk(time=20).spectralnn.fit(memory_limit="4kB")


def two_variables():
    rain = 1e-5 * sst(50, 7, 9, seed=3, noise=0.1).rename(lat="y", lon="x").assign_attrs(units="m")
    return xr.Dataset({"sst": sst(50, 6, 10, noise=0.1), "rain": rain.assign_attrs(units="m")})


def test_variables_on_two_grids_are_fitted_jointly(method):
    data = two_variables()
    estimate = data.spectralnn.fit(method=method, max_lag=8, weights=None)
    x = [(v - v.mean("time")).values.reshape(50, -1) for v in data.values()]
    scaled = np.concatenate([v / np.linalg.norm(v) * np.sqrt(50) for v in x], 1)
    tolerance = 1e-9 if method == "lag_window" else 0.05
    expected = np.linalg.eigvalsh(dense_density(scaled, [0, 1.5], 8, step=1 / 12))[:, ::-1][:, :2]
    assert_close(estimate.eigenvalues(2, [0, 1.5]), expected, tolerance)
    norm = 0
    for name in data:
        assert_close(
            estimate.power(variable=name).integrate("frequency"), data[name].var("time"), 1e-5
        )
        norm += (abs(estimate.modes(1, 1.5, name)) ** 2).mean() / data[name].var("time").mean()
    assert norm == pytest.approx(1, abs=1e-4)
    cross = estimate.cross_spectrum({"variable": "sst", "lat": -50, "lon": 0}, 1.5, "rain")
    dense = dense_density(np.column_stack([x[0][:, 0], x[1]]), 1.5, 8, step=1 / 12)[0, 1:, 0]
    assert_close(cross.values.ravel(), dense, 6 * tolerance)
    assert cross.attrs["readable_units"] == "m K / (cycles per year)"
    assert_close(estimate.transform(data, 1), estimate.scores(1), 1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"network": Network(components=3, lags=2)},
        {"network": Network("fourier", 3, 1, width=16), "training": Training("adam", 150)},
    ],
)
def test_variables_share_one_set_of_scores(options):
    estimate = two_variables().spectralnn.fit(max_lag=8, **options)
    assert estimate.xi.sizes["component"] == 3 and estimate.misfit(1.5) < 0.2


def test_only_fields_are_fitted():
    data = sst().to_dataset()
    data["time_bnds"] = ("time", "two"), np.zeros((60, 2))
    data["pole"] = ("time", np.zeros(60), {"grid_mapping_name": "rotated_latitude_longitude"})
    data["quality"] = (data.sst * 0).assign_attrs(flag_values=[0, 1])
    data["nino"], data["note"] = data.sst[:, 0, 0].reset_coords(drop=True), ("time", ["a"] * 60)
    data["orography"] = data.sst[0].drop_vars("time")
    assert exact(data).variables == ("sst",)
    assert exact(data, variables="nino").variables == ("nino",)


@pytest.mark.parametrize("steps", [12, 40])
def test_members_are_pooled_and_no_lag_spans_two(steps, method):
    members = [sst(steps, 8, 8, seed=seed) + 100 * seed for seed in range(3)]
    ensemble = (
        xr.concat(members, "run")
        .assign_coords(run=list("abc"))
        .transpose("lat", "run", "time", "lon")
    )
    estimate = ensemble.chunk(run=2, time=7).spectralnn.fit(
        ensemble_dim="run", method=method, max_lag=5, memory_limit="20kB"
    )
    point = {"lat": 7, "lon": 90}
    expected = sum(exact(member, max_lag=5).cross_spectrum(point) for member in members) / 3
    assert_close(estimate.cross_spectrum(point), expected, 1e-9 if method == "lag_window" else 0.2)
    assert estimate.scores(1).dims == ("run", "time", "mode")
    assert estimate.transform(members[1], 1).dims == ("time", "mode")
    assert estimate.reconstruct().dims == ("run", "time", "lat", "lon")
    assert_close(estimate.transform(ensemble.isel(run=[2, 0, 1]), 1), estimate.scores(1), 1e-4)
