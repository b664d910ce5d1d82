"""Every output against the dense definition and SciPy."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal

from xspectralnn import simulate
from xspectralnn.spectral.windows import WINDOWS

from ..truth import assert_close, autocovariance, dense_density, exact, red_noise, sst

CHUNKS = [
    None,
    {"time": 7},
    {"lat": 2, "lon": 3},
    {"time": (5, 1, 20, -1), "lat": (1, 5), "lon": 5},
]


def masked_case(steps, chunks):
    field = sst(steps)
    mask = np.random.default_rng(3).random(field.shape[1:]) > 0.2
    mask[2, 3] = True
    weights = (
        field[0].drop_vars("time").copy(data=np.random.default_rng(4).uniform(0.1, 3, mask.shape))
    )
    x = field.values[:, mask] - field.values[:, mask].mean(0)
    field = field.where(mask)
    if chunks and isinstance(chunks.get("time"), tuple):
        chunks = {**chunks, "time": (5, 1, 20, steps - 26)}
    return (
        field.chunk(chunks) if chunks else field,
        weights,
        mask,
        x,
        weights.values[mask] / weights.values[mask].sum(),
    )


@pytest.mark.parametrize("chunks", CHUNKS)
@pytest.mark.parametrize("memory_limit", ["auto", "8kB"])
@pytest.mark.parametrize("steps", [30, 90], ids=["more cells", "more steps"])
def test_lag_window_is_the_dense_estimator(steps, chunks, memory_limit):
    field, weights, mask, x, w = masked_case(steps, chunks)
    estimate = exact(field, weights=weights, memory_limit=memory_limit)
    dense = dense_density(x, estimate.frequency.values, 8, step=1 / 12)
    operator = dense * np.sqrt(np.outer(w, w))
    lat, lon = (c.values[mask] for c in xr.broadcast(field.lat, field.lon))
    ref = int(mask.ravel()[: 2 * 8 + 3].sum())
    u, v = np.random.default_rng(0).integers(len(w), size=(2, 25))

    assert_close(estimate.eigenvalues(4), np.linalg.eigvalsh(operator)[:, ::-1][:, :4])
    assert_close(estimate.magnitude(), np.linalg.norm(operator, axis=(1, 2)))
    assert_close(estimate.power().values[:, mask], np.einsum("fuu->fu", dense).real)
    assert np.isnan(estimate.power().values[:, ~mask]).all()
    assert_close(
        estimate.cross_spectrum({"lat": lat[ref], "lon": lon[ref]}).values[:, mask], dense[..., ref]
    )
    assert_close(
        estimate.kernel({"lat": lat[u], "lon": lon[u]}, {"lat": lat[v], "lon": lon[v]}),
        dense[:, u, v],
    )


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize("steps", [30, 90])
def test_derived_outputs(window, steps):
    field, weights, mask, x, w = masked_case(steps, None)
    estimate = exact(field, weights=weights).with_window(11, window)
    dense = dense_density(x, estimate.frequency.values, 11, window, 1 / 12)
    point, ref = (
        {"lat": field.lat[2].item(), "lon": field.lon[3].item()},
        int(mask.ravel()[:19].sum()),
    )
    power, cross = np.einsum("fuu->fu", dense).real, dense[..., ref]

    assert_close(estimate.power().values[:, mask], power)
    assert_close(estimate.cospectrum(point).values[:, mask], cross.real)
    assert_close(estimate.quadspectrum(point).values[:, mask], -cross.imag)
    assert_close(np.exp(1j * estimate.phase(point).values[:, mask]), cross / abs(cross), 1e-7)
    lags = [-3, 0, 2, 14]
    assert_close(
        estimate.autocovariance(point, lags).values[:, mask],
        [autocovariance(x, h)[:, ref] for h in lags],
    )
    modes, values = estimate.modes(2).values[..., mask], estimate.eigenvalues(2).values
    assert_close(np.einsum("fuv,v,fmv->fmu", dense, w, modes), values[..., None] * modes)
    assert_close(
        np.einsum("fmu,u,fnu->fmn", modes, w, modes.conj()), np.tile(np.eye(2), (len(modes), 1, 1))
    )
    if window == "parzen":
        assert_close(
            estimate.coherence(point).values[:, mask], abs(cross) ** 2 / power / power[:, [ref]]
        )


def test_nn_outputs_are_the_lag_window_of_xi_and_g():
    field = sst(50, 8, 12)
    estimate = field.spectralnn.fit(max_lag=8)
    lat, lon = (c.values.ravel() for c in xr.broadcast(field.lat, field.lon))
    fitted = estimate.xi.values @ estimate.g({"lat": lat, "lon": lon}).values[:, 0]
    x, w = (field - field.mean("time")).values.reshape(50, -1), estimate.weights().values.ravel()
    model, data = (dense_density(s, estimate.frequency.values, 8, step=1 / 12) for s in (fitted, x))
    root = np.sqrt(np.outer(w, w))

    assert_close(estimate.eigenvalues(3), np.linalg.eigvalsh(model * root)[:, ::-1][:, :3], 1e-5)
    assert_close(
        estimate.kernel({"lat": lat, "lon": lon}, {"lat": lat[::-1], "lon": lon[::-1]}),
        model[:, range(96), range(95, -1, -1)],
        1e-5,
    )
    distance, norm = (np.linalg.norm(f * root, axis=(1, 2)) for f in (model - data, data))
    assert_close(estimate.misfit(), distance / norm, 1e-4)
    modes = estimate.modes(3, 1.5).values.reshape(3, -1)
    assert_close(modes * w @ modes.conj().T, np.eye(3), 1e-5)


def test_misfit_from_a_sample_of_cells_is_near_the_dense_one():
    field = simulate.autoregressive(4000, (24, 24), "matern", nu=0.1).field
    estimate = field.spectralnn.fit(max_lag=4)
    x, y = (c.values.ravel() for c in xr.broadcast(field.x, field.y))
    fitted = estimate.xi.values @ estimate.g({"x": x, "y": y}).values[:, 0]
    model, data = (
        dense_density(s, 0.1, 4)
        for s in (fitted, (field - field.mean("time")).values.reshape(4000, -1))
    )
    assert estimate.misfit(0.1) == pytest.approx(
        np.linalg.norm(model - data) / np.linalg.norm(data), rel=0.1
    )


def test_scaling_and_phase_agree_with_scipy():
    source = red_noise((40_003, 2), seed=1)
    pair = np.stack([source[3:, 0], source[:-3, 0] + 0.5 * source[3:, 1]], 1)
    estimate = exact(
        xr.DataArray(pair, dims=("time", "x")), max_lag=60, step=0.25, time_unit="hours"
    )
    frequency, expected = signal.csd(pair[:, 0], pair[:, 1], fs=4, nperseg=128, detrend=False)
    found = estimate.cross_spectrum({"x": 0}, frequency[1:-1]).values[:, 1]
    assert abs(found / expected[1:-1] - 1).max() < 0.1
    assert estimate.phase({"x": 0}, 0.2)[1] == pytest.approx(-2 * np.pi * 0.2 * 0.75, abs=0.05)


@pytest.mark.parametrize("wavenumber", [3, -3])
def test_a_wave_has_its_frequency_wavelength_and_direction(method, wavenumber):
    wave = simulate.Wave(period=8, wavenumber=wavenumber)
    estimate = simulate.travelling_waves(160, (24, 8), wave).field.spectralnn.fit(method=method)
    assert estimate.eigenvalues(1)[:, 0].idxmax() == pytest.approx(1 / 8, abs=0.01)
    for array in (
        estimate.modes(1, 1 / 8)[0],
        estimate.cross_spectrum({"x": 0.5, "y": 0.5}, 1 / 8),
    ):
        slope = np.polyfit(array.x, np.unwrap(np.angle(array.mean("y"))), 1)[0]
        assert -slope / (2 * np.pi) == pytest.approx(wavenumber, abs=0.05)


def test_power_and_coherence_describe_the_observed_field(method):
    noise = np.random.default_rng(0).standard_normal((900, 12, 12))
    field = xr.DataArray(
        noise + np.random.default_rng(1).standard_normal((900, 1, 1)), dims=("time", "y", "x")
    )
    field[:, 3, 3] *= 0.1
    estimate = field.spectralnn.fit(method=method, max_lag=6)
    assert_close(estimate.power().integrate("frequency"), field.var("time"), 1e-5)
    coherence = estimate.coherence({"y": 0, "x": 0})
    assert coherence[:, 6:, 6:].mean() == pytest.approx(0.25, abs=0.04)
    assert_close(coherence[:, 0, 0], np.ones(33), 1e-6)


def test_outputs_are_labelled_and_go_into_netcdf(method, tmp_path):
    field = sst(40, 8, 8).assign_coords(height=2.0)
    estimate, point = field.spectralnn.fit(method=method, max_lag=40 - 1), {"lat": 5, "lon": 90}
    assert estimate.frequency[-1] == 6 and estimate.frequency.size >= 40
    estimate = estimate.with_window(6)
    outputs = [
        getattr(estimate, name)()
        for name in (
            "magnitude",
            "eigenvalues",
            "modes",
            "power",
            "misfit",
            "scores",
            "reconstruct",
            "confidence",
            "wavenumber_frequency",
        )
    ]
    outputs += [
        getattr(estimate, name)(point)
        for name in ("cross_spectrum", "coherence", "phase", "autocovariance")
    ]
    for number, output in enumerate([*outputs, estimate.kernel(point, point)]):
        assert output.attrs["units"] and output.attrs["long_name"]
        output.to_netcdf(tmp_path / f"{number}.nc", auto_complex=True)
        with xr.open_dataarray(
            tmp_path / f"{number}.nc", auto_complex=True, decode_timedelta=False
        ) as back:
            np.testing.assert_array_equal(back, output)
    power = estimate.power(0.25)
    assert power.dims == ("lat", "lon") and power.period == 4 and power.height == 2
    assert power.attrs["readable_units"] == "K^2 / (cycles per year)"
    assert list(estimate.modes(2).mode) == [1, 2]


def test_modes_beyond_the_rank_carry_nothing():
    field = simulate.travelling_waves(40, 50, simulate.Wave(wavenumber=2), noise=0).field
    estimate = exact(field)
    assert (estimate.eigenvalues(4)[:, 2:] == 0).all()
    assert estimate.modes(3, 0.1)[2].isnull().all()


def test_large_outputs_are_lazy_per_frequency(method, monkeypatch, tmp_path):
    from xspectralnn.compute import view

    field = simulate.travelling_waves(30, (96, 96), simulate.Wave(wavenumber=1), noise=0.5).field
    estimate = field.where(field.x > 0.1).spectralnn.fit(method=method, max_lag=5)
    solved, solve = [], view.eigenpairs
    monkeypatch.setattr(
        view, "eigenpairs", lambda s, theta, n: solved.extend(theta) or solve(s, theta, n)
    )
    modes = estimate.modes(2)
    assert modes.chunks and not solved
    one = modes.isel(frequency=6).compute()
    assert len(solved) == 1
    assert_close(one, estimate.modes(2, one.frequency.item()))
    for lazy, eager in [
        (estimate.power(), estimate.power(0.125)),
        (estimate.coherence({"x": 0.5, "y": 0.5}), estimate.coherence({"x": 0.5, "y": 0.5}, 0.125)),
    ]:
        assert lazy.chunks and not eager.chunks
        lazy.to_zarr(tmp_path / "out.zarr", mode="w", zarr_format=2)
        assert_close(xr.open_zarr(tmp_path / "out.zarr")[lazy.name].sel(frequency=0.125), eager)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e: e.power(7), "Nyquist"),
        (lambda e: e.power(np.nan), "Nyquist"),
        (lambda e: e.power("annual"), "frequency must"),
        (lambda e: e.power(variable="rain"), "variable="),
        (lambda e: e.modes(0), "n_modes"),
        (lambda e: e.modes(49), "48 cells"),
        (lambda e: e.with_window(60), "at most 59"),
        (lambda e: e.confidence(95), "between 0 and 1"),
        (lambda e: e.reconstruct(band=(2, 1)), "band"),
        (lambda e: e.coherence({"lat": 0}), "also give 'lon'"),
        (lambda e: e.coherence({"depth": 0}), "names 'depth'"),
        (lambda e: e.coherence((0, 0)), "dict of coordinates"),
        (lambda e: e.autocovariance({"lat": 0, "lon": 0}, [60]), "beyond the record"),
        (
            lambda e: e.kernel({"lat": [0, 1], "lon": 0}, {"lat": [0, 1, 2], "lon": 0}),
            "equal length",
        ),
        (
            lambda e: e.kernel(*[{"lat": np.zeros(10**5), "lon": 0}] * 2, np.linspace(0, 1, 10**4)),
            "16 GB",
        ),
    ],
)
def test_bad_requests_name_their_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(exact(sst()))
