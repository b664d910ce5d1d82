"""Values and variables as models and archives write them."""

import re
import warnings

import numpy as np
import pandas as pd
import pint_xarray  # noqa: F401
import pytest
import xarray as xr

from xspectralnn.inputs.values import declared_values

from ..truth import assert_close
from .forms import (
    POINT,
    STRICT,
    assert_same_fit,
    assert_same_scores,
    at_point,
    cases,
    field,
    fit,
    reloaded,
)

pytestmark = [STRICT, pytest.mark.filterwarnings("ignore:.*treated as gaps")]
FIELD = field()
ICE = (FIELD.lat > 40) & (FIELD.time.dt.month < 4)
CLEAN = FIELD.where(~ICE)


def stored(data, folder, **encoding):
    data.to_netcdf(folder / "stored.nc", encoding={"sst": encoding})
    return xr.open_dataset(folder / "stored.nc")


@cases("codes", [[-1000], [-1e10], [-726.85], [-1000, -999], [251, 254], [-100]])
def test_undeclared_codes_are_refused_with_fixes_that_work(codes, method):
    data = FIELD.where(~ICE, np.resize(codes, 8) + 0 * FIELD.lon)
    with pytest.raises(ValueError, match="fill value") as refusal:
        fit(data, method)
    where, attribute = re.search(r"(data.where\(.*?\)).*(\[.*\])", str(refusal.value)).groups()
    assert eval(where).equals(CLEAN)
    marked = data.assign_attrs(missing_value=eval(attribute))
    assert_same_fit(fit(marked, method), fit(CLEAN, method))


@pytest.mark.parametrize(
    "data",
    [
        (FIELD - 11).clip(0) ** 4,  # rain
        (FIELD > 10) * 9999,  # two classes
        (FIELD * 10).clip(max=100),  # saturated
        -(FIELD * 100).clip(max=1000),
        (FIELD + 280).where(FIELD.lon > 0, 0),  # land that is always 0
    ],
)
def test_values_that_only_look_like_codes_are_fitted(data):
    assert_close(fit(data).power().integrate("frequency"), data.var("time"))


@cases(
    "attrs,code",
    [
        ({"valid_range": [0, 20]}, -5),
        ({"valid_min": 0.0}, -1000),
        ({"valid_max": 20}, 50 + FIELD),
        ({"valid_range": "0, 20"}, 21),
        ({"flag_values": [25, 26], "flag_meanings": "ice coast"}, 25),
    ],
)
def test_declared_codes_are_masked(attrs, code, method, tmp_path):
    data = FIELD.where(~ICE, code).assign_attrs(attrs).to_dataset()
    data["status"] = (FIELD > 10).astype("i1").drop_attrs().assign_attrs(flag_values=[0, 1])
    data = data.chunk(time=20) if "valid_min" in attrs else data
    estimate, clean = fit(data, method), fit(CLEAN, method)
    assert_same_fit(estimate, clean)
    assert_close(estimate.transform(data, 1), clean.transform(CLEAN, 1), 1e-3)
    with pytest.warns(UserWarning, match="index covers 36 of the 48"):
        assert_close(*(clean.cospectrum(one[:, -1, 0]) for one in (data.sst, CLEAN)))


def test_a_large_field_is_judged_by_a_sample(monkeypatch):
    monkeypatch.setattr(declared_values, "SAMPLE_VALUES", 500)
    data = FIELD.where(~ICE, -5).assign_attrs(valid_min=0)
    for form in (data, data.chunk(time=7, lon=3).transpose("lon", "lat", "time")):
        assert_same_fit(fit(form, memory_limit="8kB"), fit(CLEAN))


def test_packed_ranges_and_flags_are_in_packed_units(tmp_path):
    concentration = (FIELD / 10 - 0.5).clip(0, 1).round(2).drop_attrs(deep=False)
    for attrs in ({"valid_range": np.uint8([0, 100])}, {"flag_values": np.uint8([0, 251, 254])}):
        data = concentration.where(~ICE, 2.51).assign_attrs(attrs)
        with stored(data, tmp_path, dtype="u1", scale_factor=0.01, _FillValue=255) as opened:
            assert_same_fit(fit(opened), fit(concentration.where(~ICE)))


@pytest.mark.parametrize("limits", [[-1.8, 45], [270, 310]])
def test_a_range_that_outlived_arithmetic_masks_nothing(limits):
    anomalies = FIELD - 10
    with pytest.warns(UserWarning, match="valid_range.*is ignored"):
        assert_same_fit(fit(anomalies.assign_attrs(valid_range=limits)), fit(anomalies))


def test_a_files_own_range_holds(tmp_path):
    warned = pytest.warns(UserWarning, match="outside the valid_max.*masked")
    with stored(FIELD.assign_attrs(valid_max=12.0), tmp_path) as opened, warned:
        assert_same_fit(fit(opened), fit(FIELD.where(FIELD <= 12)))


@pytest.mark.filterwarnings("ignore:saving variable")
@pytest.mark.parametrize("span", [3000, 32767], ids=["narrow", "full range"])
@cases("decoded", [True, False])
def test_an_unwritten_packed_step_is_a_gap(span, decoded, method, tmp_path):
    counts = np.rint(span * (2 * (FIELD - FIELD.min()) / np.ptp(FIELD.values) - 1))
    clean = (counts * 1e-3 + 10).where(FIELD.time != FIELD.time[9])
    counts[9] = -32767
    data = counts.astype("i2").assign_attrs(scale_factor=1e-3, add_offset=10.0)
    with stored(data, tmp_path) as opened:
        assert_same_fit(fit(opened if decoded else data, method), fit(clean, method))


def test_dry_cells_packed_to_the_default_fill_are_data():
    rain = (FIELD - 10).clip(0)
    counts = np.rint(rain / rain.max() * 65534 - 32767)
    assert_same_fit(fit(counts.astype("i2").assign_attrs(scale_factor=1.0)), fit(counts))


def test_columns_and_flags_are_not_fields(method):
    data = FIELD.to_dataset()
    year, month = FIELD.time.dt.year, FIELD.time.dt.month
    data["time_vectors"] = ("time", "part"), np.stack([year, month, 0 * year + 1], 1)
    data["status_flag"] = (FIELD > 10).astype("i1").drop_attrs()
    data["count"] = FIELD.round().assign_attrs(standard_name="sst number_of_observations")
    data["date"], data["yyyymm"] = 10000 * year + 100 * month + 1, 100 * year + month
    assert_same_fit(fit(data, method), fit(FIELD, method))
    assert fit(data.drop_dims("part").isel(lat=0, lon=0)).variables == ("sst",)


def test_fields_that_only_look_like_columns_or_flags_are_fitted():
    data = xr.Dataset({"sst": FIELD, "date": FIELD + 100, "qc": FIELD, "qc_tendency": FIELD})
    assert fit(data).variables == tuple(data)


@cases(
    "useless",
    [
        FIELD * np.nan,
        FIELD * 0 + 3,
        FIELD * 0 + 9.96921e36,
        FIELD[0].where(FIELD.lat < 40, -999).drop_vars("time").broadcast_like(FIELD),
        FIELD.where(FIELD.time.dt.month == 1),
    ],
)
def test_a_variable_with_nothing_to_fit_is_left_out_unless_named(useless, method):
    data = xr.Dataset({"other": useless, "sst": FIELD})
    with pytest.warns(UserWarning, match="'other'.*left out"):
        estimate = fit(data, method)
    assert_same_fit(estimate, fit(FIELD, method))
    with pytest.raises(ValueError, match="'other'"):
        fit(data, method, variables=["other", "sst"])


@cases(
    "labels",
    [
        pd.Index(list("abc"), dtype="string"),
        pd.Index(list("abc")),
        pd.CategoricalIndex(list("abc")),
        np.array(list("abc"), np.dtypes.StringDType()),
    ],
)
def test_text_labels(labels, method, tmp_path):
    members = xr.concat([field(24, seed=seed) for seed in range(3)], "member_id")
    data, clean = (members.assign_coords(member_id=names) for names in (labels, list("abc")))
    pooled = reloaded(fit(data, method, ensemble_dim="member_id"), tmp_path)
    assert_same_fit(pooled, fit(clean, method, ensemble_dim="member_id"))
    assert_same_scores(pooled, data[::-1])
    assert_close(pooled.phase(at_point(data)[::-1]), pooled.phase(at_point(clean)))
    with pytest.warns(UserWarning, match="ensemble_dim='member_id'"):
        spatial = reloaded(fit(data, method), tmp_path)
    point = spatial.coherence(POINT | {"member_id": "b"}, 1.5)
    assert at_point(point).sel(member_id="b") == pytest.approx(1, abs=1e-3)
    region = (data.member_id == "b") & (data.lat == data.lat[4]) & (data.lon == 90)
    assert_close(spatial.coherence(region, 1.5), point, 1e-6)


def test_a_dimension_named_period(method, tmp_path):
    data = FIELD.drop_vars("lon").rename(lon="period").assign_coords(period=np.arange(2, 10))
    power = reloaded(fit(data, method), tmp_path).power(period=2, source="model")
    assert_close(power, fit(data.rename(period="p"), method).power(period=2, source="model"), 1e-4)
    assert power.period.equals(data.period.assign_coords(power.period.coords))
    assert power.frequency_period == 2


def test_pint_quantities_keep_their_unit(method):
    data = FIELD.assign_attrs(units="m/s").pint.quantify(lat="degree", lon="degree")
    estimate = fit(data, method)
    assert_same_fit(estimate, fit(FIELD, method))
    assert estimate.power().attrs["units"] == "(meter/second)^2 year"
    assert_same_scores(estimate, data)
    assert estimate.cospectrum(data[:, 0, 0]).attrs["units"] == "(meter/second)^2 year"


def with_signalling_nans(data, kind="f8"):
    """R's NA in place of each NaN."""
    data = data.astype(kind)
    bits = data.values.view(f"u{data.dtype.itemsize}")
    bits[data.isnull().values] = {"f8": 0x7FF00000000007A2, "f4": 0x7F8007A2}[kind]
    return data


@cases("kind,attrs", [("f8", {}), ("f4", {}), ("f4", {"valid_range": [0, 20]})])
def test_signalling_nans_are_missing_values(kind, attrs, method, tmp_path):
    clean = (
        CLEAN.where((CLEAN.lon < 300) & (FIELD.time != FIELD.time[5]))
        .astype(kind)
        .assign_attrs(attrs)
    )
    data, weights = with_signalling_nans(clean, kind), clean.mean("time") * 0 + 1
    estimate = fit(data, method, weights=with_signalling_nans(weights, kind), detrend=1)
    expected = fit(clean, method, weights=weights, detrend=1)
    assert_same_fit(estimate, expected)
    for ref in (clean[:, 0, 0], weights.where(weights.lat > 0)):
        odd = with_signalling_nans(ref, kind)
        assert_close(reloaded(estimate, tmp_path).cospectrum(odd), expected.cospectrum(ref), 1e-5)
    assert_close(estimate.filter((1, 2)), expected.filter((1, 2)))
    assert_close(estimate.transform(data, 1), expected.transform(clean, 1), 1e-3)


def test_a_tide_gauge_from_r(real_data):
    level = next(iter(xr.load_dataset(real_data / "classics/halifax_sea_level.nc").values()))
    clean = level.astype(float).where(np.random.default_rng(0).random(level.size) > 0.05)
    clean[-1] = np.nan  # where it comes last, it spoils a maximum
    assert_close(fit(with_signalling_nans(clean)).power(), fit(clean).power())


RAIN = (FIELD - 11).clip(0) / 60


@pytest.mark.parametrize(
    "rain",
    [
        *((RAIN / step).round() * step for step in (0.005, 0.001, 0.02)),
        (RAIN / 0.002).round() * 0.0001,
        RAIN.where(RAIN > 0.002, 0),
        RAIN,
    ],
)
def test_a_range_that_outlived_a_change_of_unit_masks_no_rain(rain):
    stale = (1000 * rain).assign_attrs(valid_range=[0, 1])
    with pytest.warns(UserWarning, match="valid_range.*is ignored"):
        assert_same_fit(fit(stale), fit(1000 * rain))


def packed(values, path, scale, offset=0.0, kind="i2", **attrs):
    """Write the counts as they are, with attributes in their own type."""
    counts = (values - offset) / scale
    counts = (counts if kind == "f4" else counts.round()).astype(kind)
    attrs = {name: np.array(value, kind) for name, value in attrs.items()}
    counts.assign_attrs(attrs, scale_factor=scale, add_offset=offset).to_netcdf(path)
    return counts * float(scale) + offset


@pytest.mark.parametrize("scale", [0.0037, 0.002], ids=["other steps", "twice the step"])
@pytest.mark.parametrize("seen", [True, False])
def test_the_first_files_packing_does_not_mask_the_others(scale, seen, tmp_path, monkeypatch):
    stretch = FIELD[8:16].where(FIELD[8:16] < 11.5, FIELD[8:16] + 3)
    parts = [(FIELD[:8], 0.001), (stretch, scale), (FIELD[16:], 0.001)]
    clean = [
        packed(values, tmp_path / f"{n}.nc", step, 10.0, valid_range=[-5000, 5000])
        for n, (values, step) in enumerate(parts)
    ]
    assert clean[1].max() > 15
    if not seen and scale == 0.0037:
        monkeypatch.setattr(declared_values, "SAMPLE_VALUES", 500)  # which skips the second file
    with xr.open_mfdataset(sorted(tmp_path.glob("?.nc"))) as joined, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*valid_range.*is ignored")
        assert_same_fit(fit(joined), fit(xr.concat(clean, "time")))


@pytest.mark.parametrize(
    ("scale", "kind", "attrs"),
    [
        (0.01, "f4", {"valid_range": [0, 2000]}),
        (100.0, "f4", {"valid_max": 0.2}),
        (-0.01, "i2", {"valid_range": [-2000, 0]}),
        (-0.01, "i2", {"valid_min": -2000}),
        (-0.01, "f4", {"valid_min": -2000, "valid_max": 0}),
    ],
)
@pytest.mark.parametrize("decoded", [True, False])
def test_limits_are_packed_like_the_values(scale, kind, attrs, decoded, tmp_path):
    values = packed(FIELD.where(~ICE, 25), tmp_path / "in.nc", scale, kind=kind, **attrs)
    with xr.open_dataset(tmp_path / "in.nc", mask_and_scale=decoded) as opened:
        assert_same_fit(fit(opened), fit(values.where(~ICE)), 1e-5)
