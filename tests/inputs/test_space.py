import contextlib

import numpy as np
import pytest
import xarray as xr

from xspectralnn import Network

from ..truth import assert_close, assert_same_spectrum, exact, sst

NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}
POINT = {"lat": 7, "lon": -88}


def curvilinear(field, dims=("j", "i")):
    lat, lon = (c.values for c in xr.broadcast(field.lat, field.lon))
    coords = {"time": field.time, "nav_lat": (dims, lat, NORTH), "nav_lon": (dims, lon, EAST)}
    return xr.DataArray(field.values, coords, ("time", *dims), "sst")


def mesh(field, units="degrees"):
    cells = field.stack(cell=("lat", "lon")).reset_index("cell").rename(lat="clat", lon="clon")
    if units == "radian":
        cells = cells.assign_coords(
            {n: np.deg2rad(cells[n]).assign_attrs(units=units) for n in ("clat", "clon")}
        )
    return cells.isel(cell=np.random.default_rng(0).permutation(cells.sizes["cell"]))


FORMS = {
    "descending": lambda f: f[:, ::-1],
    "signed longitude": lambda f: f.assign_coords(lon=(f.lon + 180) % 360 - 180),
    "sorted signed longitude": lambda f: f.assign_coords(lon=(f.lon + 180) % 360 - 180).sortby(
        "lon"
    ),
    "long names": lambda f: f.rename(lat="latitude", lon="longitude"),
    "by units": lambda f: f.rename(lat="Y", lon="X"),
    "no attributes": lambda f: f.drop_attrs(),
    "curvilinear": curvilinear,
    "rotated": lambda f: curvilinear(f, ("rlat", "rlon")).assign_coords(
        rlat=np.arange(8.0), rlon=np.arange(12.0)
    ),
    "projected": lambda f: curvilinear(f, ("y", "x")).assign_coords(
        y=1e5 * np.arange(8), x=1e5 * np.arange(12)
    ),
    "positions as variables": lambda f: curvilinear(f).reset_coords(),
    "stacked": lambda f: f.stack(cell=("lat", "lon")),
    "mesh": mesh,
    "stations": lambda f: mesh(f).assign_coords(cell=[f"s{i}" for i in range(96)]),
    "one level": lambda f: f.expand_dims(depth=[5.0], axis=1),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_grid_gives_the_clean_result_and_takes_a_point(name, method):
    field = sst(50, 8, 12, noise=0.05)
    clean, tolerance = exact(field, weights=None), 1e-9 if method == "lag_window" else 0.03
    estimate = FORMS[name](field).spectralnn.fit(method=method, max_lag=8, weights=None)
    assert estimate.method == method
    assert_same_spectrum(estimate, clean, tolerance)
    found, expected = (np.sort(e.cospectrum(POINT, 1.5).values.ravel()) for e in (estimate, clean))
    assert_close(found, expected, tolerance)


def test_a_mesh_in_radians_takes_points_in_its_own_unit():
    field = sst(50, 8, 12)
    found = exact(mesh(field, "radian"), weights=None).coherence(
        {k: np.deg2rad(v) for k, v in POINT.items()}, 1.5
    )
    assert_close(np.sort(found), np.sort(exact(field).coherence(POINT, 1.5).values.ravel()))


def test_nn_interpolates_in_a_rotated_grids_own_coordinates():
    field = sst(50, 8, 12, noise=0.05)
    estimate = FORMS["rotated"](field).spectralnn.fit(max_lag=8)
    own, true = {"rlat": 3.5, "rlon": 2.0}, {"lat": 0, "lon": 60}
    assert_close(estimate.kernel(own, own), estimate.kernel(true, true), 0.02)


@pytest.mark.parametrize("coords", [False, True])
def test_voxels_and_point_clouds(coords):
    x, y, z = np.meshgrid(*[np.linspace(0, 1, 6)] * 3, indexing="ij")
    values = np.cos(np.arange(40)[:, None, None, None] - 2 * x - y + z)
    field = xr.DataArray(values, dims=("time", "i", "j", "k"))
    if coords:
        order = np.random.default_rng(0).permutation(216)
        places = {n: ("p", c.ravel()[order]) for n, c in zip("xyz", (x, y, z), strict=True)}
        field = xr.DataArray(values.reshape(40, -1)[:, order], places, ("time", "p"))
    assert_same_spectrum(field.spectralnn.fit(max_lag=8), exact(field), 0.02)


def weights_of(data):
    return exact(data).weights().values


def test_latitude_weights_are_band_areas():
    assert_close(weights_of(sst())[:, 0], (c := np.cos(np.deg2rad(sst().lat))) / c.sum() / 8)
    poles = weights_of(sst(rows=7).assign_coords(lat=np.linspace(90, -90, 7))).sum(1)
    assert poles[0] == pytest.approx((1 - np.sin(np.deg2rad(75))) / 2)
    nodes, gauss = np.polynomial.legendre.leggauss(32)
    assert_close(
        weights_of(sst(rows=32).assign_coords(lat=np.rad2deg(np.arcsin(nodes)))).sum(1),
        gauss / 2,
        0.01,
    )


def test_a_region_across_the_seam_has_even_weights_and_edges():
    region = sst(columns=24).isel(lon=[0, 1, 2, 22, 23])
    assert_close(weights_of(region).sum(0), np.full(5, 0.2))
    assert exact(region).coherence({"lat": 10, "lon": 356}, 1).sel(lat=10, lon=0) == pytest.approx(
        1
    )
    with pytest.raises(ValueError, match=r"outside the domain.*'lon': 30"):
        exact(region).coherence({"lat": 10, "lon": 60})


def test_measures_come_before_bounds_and_bounds_before_spacing():
    data = sst().to_dataset()
    edges = np.array([-90, -40, -20, 0, 20, 40, 60])
    data["lat_bnds"] = ("lat", "nv"), np.stack([edges[:-1], edges[1:]], 1)
    data.lat.attrs["bounds"] = "lat_bnds"
    bands = np.diff(np.sin(np.deg2rad(edges)))
    assert_close(weights_of(data).sum(1), bands / bands.sum())
    with pytest.warns(UserWarning, match="do not enclose"):
        assert_close(weights_of(data.assign(lat_bnds=data.lat_bnds * 0)), weights_of(sst()))
    data["cellarea"] = ("lon", "lat"), np.arange(1.0, 49).reshape(8, 6)
    data.sst.attrs["cell_measures"] = "area: cellarea"
    assert_close(weights_of(data), data.cellarea.T / data.cellarea.sum())


def test_curvilinear_and_mesh_areas():
    field = sst(20, 40, 72)
    assert_close(weights_of(curvilinear(field))[1:-1, 1:-1], weights_of(field)[1:-1, 1:-1], 0.01)
    data = mesh(field).to_dataset()
    for name, offsets in (
        ("clat", 50 / 39 * np.array([-1, -1, 1, 1])),
        ("clon", 2.5 * np.array([-1, 1, 1, -1])),
    ):
        data[f"{name}_vertices"] = data[name] + xr.DataArray(offsets, dims="corner")
        data[name].attrs["bounds"] = f"{name}_vertices"
    assert_close(np.sort(weights_of(data)), np.sort(weights_of(field).ravel()), 0.002)


def test_uneven_levels_count_by_thickness_and_identifiers_do_not():
    column = sst()[:, :4, 0].drop_vars(["lat", "lon"])
    assert_close(
        weights_of(column.rename(lat="plev").assign_coords(plev=[1000, 900, 500, 100])),
        np.array([100, 250, 400, 400]) / 1150,
    )
    assert_close(
        weights_of(column.rename(lat="site").assign_coords(site=[1000, 900, 500, 100])),
        np.full(4, 0.25),
    )


def test_cell_numbers_under_geographic_names_do_not_wrap():
    field = sst().drop_attrs().assign_coords(lon=100 * np.arange(8))
    assert_close(weights_of(field), np.full((6, 8), 1 / 48))


def test_given_weights_are_matched_by_label():
    field = sst()
    weights = (field.lat + 60)[::-1].assign_coords(lat=field.lat[::-1].astype("f4"))
    assert_close(exact(field, weights=weights).weights().sum("lon"), (field.lat + 60) / 360)


@pytest.mark.parametrize("form", ["descending", "curvilinear", "mesh"])
def test_bad_points_name_the_nearest_valid_cell(form):
    field = sst(30, 11, 36).isel(lon=slice(0, 12))
    estimate = exact(FORMS[form](field.where((field.lon > 15) | (field.lat != 0))))
    with pytest.raises(ValueError, match=r"masked.*lat': 0.0, '.*lon': 20.0"):
        estimate.coherence({"lat": 0, "lon": 14.9})
    with pytest.raises(ValueError, match=r"outside the domain.*lat': 50.0, '.*lon': 40.0"):
        estimate.coherence({"lat": 85, "lon": 40})


def test_labels_and_positions_select_cells():
    stations = sst()[:, 0, :3].drop_vars(["lat", "lon"]).rename(lon="site")
    assert exact(stations).coherence({"site": 2}, 1)[2] == pytest.approx(1)
    estimate = exact(stations.assign_coords(site=["Oslo", "Lima", "Pune"]))
    assert estimate.coherence({"site": "Lima"}, 1)[1] == pytest.approx(1)
    with pytest.raises(ValueError, match="no label 'Rome'"):
        estimate.coherence({"site": "Rome"})


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("field", "options", "warning"),
    [
        (sst()[:, 0, 0], {}, None),
        (sst()[:, :3, :3], {}, None),
        (sst()[:, :4, :4], {}, "has 16 cells, too few.*lag_window"),
        (sst()[:, 0, 0], {"network": Network(width=8)}, "has 1 cell, too few"),
    ],
)
def test_too_few_cells_fall_back_and_say_so_if_networks_were_expected(field, options, warning):
    with pytest.warns(UserWarning, match=warning) if warning else contextlib.nullcontext():
        estimate = field.spectralnn.fit(max_lag=8, **options)
    assert estimate.method == "lag_window"
    assert_close(estimate.power().integrate("frequency"), field.var("time"))


def test_a_field_of_noise_warns_how_little_is_carried():
    field = sst(80, 16, 16).copy(data=np.random.default_rng(0).standard_normal((80, 16, 16)))
    with pytest.warns(UserWarning, match=r"carry only \d\.\d% of the variance.*lag_window"):
        estimate = field.spectralnn.fit()
    assert_close(estimate.power().integrate("frequency"), field.var("time"), 1e-5)
