import pytest
import xarray as xr

from xspectralnn import open_nifti

from .truth import assert_close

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
        assert_close(variance, data[name].astype(float).var("time").where(variance.notnull()), 1e-3)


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
