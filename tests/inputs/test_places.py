"""Points and regions mean what the user meant, or are refused."""

import numpy as np
import pyproj
import pytest
import xarray as xr

from xspectralnn.inputs.space.geography import to_rotated

from ..truth import assert_close, exact
from .forms import STRICT, cases, field, fit, reloaded

pytestmark = STRICT
FIELD = field()


def mapping(north, east, turn=0):
    return {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": north,
        "grid_north_pole_longitude": east,
        "north_pole_grid_longitude": turn,
    }


def rotated():
    data = FIELD.rename(lat="rlat", lon="rlon").assign_attrs(grid_mapping="pole").to_dataset()
    for name, kind in (("rlat", "latitude"), ("rlon", "longitude")):
        data[name] = name, 5.0 * np.arange(-3, 5), {"standard_name": f"grid_{kind}"}
    return data.assign(pole=((), 0, mapping(80, 180)))


@pytest.mark.parametrize("pole", [(39.25, -162), (42.5, 83, 180), (-6.08, 40, 25), (90, 180)])
def test_rotation_agrees_with_proj(pole):
    crs = pyproj.CRS.from_cf(mapping(*pole))
    north, east = np.random.default_rng(0).uniform(-80, 80, (2, 20))
    x, y = pyproj.Transformer.from_crs(crs.source_crs, crs, always_xy=True).transform(east, north)
    found = to_rotated(north, east, (*pole, 0)[:3])
    assert_close(found[0], y, 1e-8)
    assert_close(np.exp(1j * np.deg2rad(found[1])), np.exp(1j * np.deg2rad(x)), 1e-8)


@cases("names", [("lat", "lon"), ("latitude", "longitude")])
def test_true_positions_on_a_rotated_grid(names, method, tmp_path):
    estimate = reloaded(fit(rotated(), method), tmp_path)
    true, own = dict(zip(names, (15, 360), strict=True)), {"rlat": 5, "rlon": 0}
    assert_close(estimate.cross_spectrum(true), estimate.cross_spectrum(own))
    assert_close(estimate.kernel(true, own), estimate.kernel(own, own), 1e-5)


def test_true_positions_need_the_pole_and_each_other():
    for data, point in [(rotated().sst, {"lon": 0}), (rotated(), {"rlon": 0})]:
        with pytest.raises(ValueError, match=r"rotated.*give 'rlat' and 'rlon'"):
            fit(data).coherence({"lat": 15} | point)


def stations(name, ids, **attrs):
    data = FIELD[:, :3, 0].drop_vars(["lat", "lon"]).rename(lat=name)
    return data.assign_coords({name: (name, ids, attrs)})


@pytest.mark.parametrize(
    ("data", "absent"),
    [
        (stations("station", [1010, 1017, 1030]), 1015),
        (stations("station", [1010.0, 1017.0, 1030.0]), 1015),
        (stations("station", [1, 2, 3]), 1.8),
        (stations("piezometer", [1010, 1020, 1030]), 1018),
        (stations("n", [1010.0, 1017.0, 1030.0], cf_role="timeseries_id"), 1015),
        (stations("gauge_id", [94115290, 94115292, 94115296]), 94115293),
    ],
)
def test_identifiers_match_exactly(data, absent):
    estimate, name = exact(data), data.dims[1]
    assert estimate.coherence({name: data[name].values[1]}, 1)[1] == pytest.approx(1)
    assert_close(estimate.weights(), np.full(3, 1 / 3))
    for asked in (estimate, exact(data[:, 1])):
        with pytest.raises(ValueError, match="match exactly"):
            asked.coherence({name: absent})
    mask = data[0].assign_coords({name: [data[name].values[0], absent, data[name].values[2]]}) > 0
    with pytest.raises(ValueError, match="another grid"):
        estimate.coherence(mask)


@pytest.mark.parametrize(
    "data", [stations("level", [10, 17, 30]), stations("s", [10, 17, 30], units="km")]
)
def test_whole_numbers_that_measure_take_the_nearest(data):
    assert exact(data).coherence({data.dims[1]: 15}, 1)[1] == pytest.approx(1)


INSIDE = (FIELD.lat > 0) & (FIELD.lon < 100)
NUMBERED = {"standard_name": "region", "flag_values": [0, 1], "flag_meanings": "north south"}


@pytest.mark.parametrize(
    "mask",
    [
        *(xr.where(INSIDE, number, np.nan) for number in (0, 1, 7)),
        xr.where(INSIDE, 0, np.nan).assign_attrs(NUMBERED),
        INSIDE.expand_dims(region=[3]),
        INSIDE.expand_dims(time=FIELD.time.values[:1]),
    ],
)
def test_masks_in_other_forms(mask):
    assert_close(fit(FIELD).cross_spectrum(mask), fit(FIELD).cross_spectrum(INSIDE))


def test_masks_that_could_mean_several_regions_are_reported():
    estimate, two = fit(FIELD), xr.where(INSIDE, 0, 1).where(FIELD.lon < 200)
    with pytest.warns(UserWarning, match="mask == 0 or mask == 1"):
        assert_close(estimate.cross_spectrum(two), estimate.cross_spectrum(two == 1))
    with pytest.raises(ValueError, match="mask == 1"):
        estimate.cross_spectrum(two.assign_attrs(NUMBERED))
    sea = FIELD.lon < 200
    with pytest.raises(ValueError, match="empty"):  # False at sea, and NaN on land
        fit(FIELD.where(sea)).cross_spectrum((INSIDE & False).where(sea))
