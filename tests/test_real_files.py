import numpy as np
import pytest
import xarray as xr

from xspectralnn import open_nifti

from .truth import assert_close, dense_density

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning", "ignore::xarray.SerializationWarning"
)


@pytest.mark.parametrize(
    ("pattern", "variables", "step", "unit"),
    [
        ("FOSI*", ("SST",), 1, "years"),
        ("cordex*/*.nc", ("tas",), 1, "days"),
        ("rx1day*", ("rx1day",), 1 / 12, "years"),
        ("SMALL*", ("tcco2",), 0.25, "days"),
        ("tas.sresb1*", ("tas",), 1, "days"),
        ("o3*", ("o3",), 1 / 12, "years"),
        ("ahccd*", ("tasmax", "pr"), 1, "days"),
        ("haxby*", ("signal",), 2.5, "seconds"),
    ],
)
def test_real_files_fit_as_they_come(real_data, pattern, variables, step, unit):
    paths = sorted(real_data.glob(pattern))
    if pattern == "haxby*":
        data = open_nifti(paths[0]).to_dataset()
    else:
        data = xr.open_mfdataset(paths, data_vars="all", chunks={"time": -1})
    estimate = data.spectralnn.fit()
    assert (estimate.variables, estimate.step, estimate.time_unit) == (variables, step, unit)
    for name in variables:
        variance = estimate.power(variable=name).integrate("frequency")
        assert_close(
            variance,
            data[name].load().astype(float).var("time").where(variance.notnull()),
            1e-3 if estimate._view.model.record.given is None else 0.01,
        )


@pytest.mark.parametrize(
    ("name", "chunks"),
    [
        ("sst.mnmean.nc", {"time": 20}),
        ("openmrg_rad_8d.nc", {"time": 500, "x": 20}),
        ("SMALL_total_column_co2.nc", {}),
    ],
)
def test_maps_of_real_files_equal_the_definition_at_every_frequency(real_data, name, chunks):
    data = xr.open_dataset(real_data / name, chunks=chunks)
    data = data.fillna(0) if "rad" in name else data  # the definition needs a complete record
    estimate = data.spectralnn.fit(method="lag_window", max_lag=10, memory_limit="200MB")
    field, at = data[estimate.variables[0]].load(), estimate.frequency.values[::8]
    x = field.values.reshape(len(field), -1).astype(float)
    cells = np.flatnonzero(x[np.isfinite(x).any(1)].std(0) > 0.05)[:: x.shape[1] // 40]
    dense = dense_density(x[:, cells] - np.nanmean(x[:, cells], 0), at, 10, step=estimate.step)
    power, index = np.einsum("fuu->fu", dense).real, field.time.copy(data=x[:, cells[0]])
    found = [
        m.values.reshape(len(at), -1)[:, cells]
        for m in (estimate.power(at), estimate.coherence(index, at))
    ]
    np.testing.assert_allclose(found[0], power, 1e-5)
    assert_close(found[1], abs(dense[..., 0]) ** 2 / power / power[:, :1], 1e-5)


def test_curvilinear_weights_match_the_models_own_areas(real_data):
    data = xr.open_dataset(real_data / "FOSI.SST.eastern_pacific.nc")
    areas = data.TAREA.where(data.SST[0].notnull())
    assert_close(data.spectralnn.fit(method="lag_window").weights(), areas / areas.sum(), 0.02)


def test_el_nino_is_the_leading_mode_at_four_years(real_data):
    data = xr.open_dataset(real_data / "sst.mnmean.nc")
    neural, exact = (data.spectralnn.fit(anomalies="month", method=m) for m in ("nn", "lag_window"))
    first, second = (e.modes(1, 1 / 4)[0] for e in (neural, exact))
    assert abs((first * second.conj() * exact.weights()).sum()) >= 0.95
    box = {"lat": slice(5, -5), "lon": slice(190, 240)}
    assert (abs(first.sel(box)) ** 2).mean() > 5
    norm = exact.with_window(20).magnitude()
    assert (neural.with_window(20).misfit() * norm).integrate("frequency") / norm.integrate(
        "frequency"
    ) <= 0.2


def test_the_authors_demo(real_data):
    from benchmarks.authors_demo import errors

    at_20, default = errors(real_data / "authors_demo")
    assert at_20 <= 25.5 and default <= 17
