"""Grids as models and archives write them."""

import nibabel
import numpy as np
import pytest
import xarray as xr

from xspectralnn import open_nifti
from xspectralnn.inputs.space import repeats

from ..truth import assert_close, assert_same_spectrum, exact, sst
from .forms import STRICT, assert_same_fit, cases, field, fit, reloaded
from .test_space import curvilinear, mesh

pytestmark = STRICT
FIELD = field()
FINE = sst(12, 40, 72)


def weights(data, **options):
    return exact(data, max_lag=2, **options).weights()


@pytest.mark.parametrize("form", [lambda f: f, curvilinear], ids=["axes", "2-D"])
@pytest.mark.parametrize(
    "kept",
    [{"lat": abs(FINE.lat) > 36}, {"lon": FINE.lon % 180 < 40}, {"lat": FINE.lat != FINE.lat[9]}],
)
def test_skipped_stretches_belong_to_no_cell(form, kept):
    whole = weights(FINE).isel(kept)
    assert_close(weights(form(FINE.isel(kept))), whole / whole.sum(), 0.03)


def test_both_hemispheres_without_the_tropics(method):
    data = FIELD.assign_coords(lat=[-77, -67, -57, -47, 36, 46, 56, 66])
    assert_same_fit(fit(data, method), fit(data, method, weights=np.cos(np.deg2rad(data.lat))))


@cases("placeholder", [0, -1])
def test_positions_zeroed_over_land(placeholder, method):
    clean = curvilinear(sst(24, 11, 24, noise=0.1))
    sea = ~((abs(clean.j - 6) < 3) & (abs(clean.i - 12) < 4))
    clean = clean.where(sea)
    data = clean.assign_coords(
        {n: clean[n].where(sea, placeholder) for n in ("nav_lat", "nav_lon")}
    )
    estimate, expected = fit(data, method), fit(clean, method)
    assert_close(estimate.weights(), expected.weights(), 0.05)
    assert_same_spectrum(estimate, expected, 0.01)
    assert estimate.coherence({"lat": -1, "lon": -1}, 1)[5, 0] == pytest.approx(1, abs=1e-3)


@cases(
    "change",
    [
        lambda f: f.stack(cell=("lat", "lon")),
        lambda f: f.stack(cell=("lon", "lat")).dropna("cell").reset_index("cell"),
        lambda f: f.expand_dims(depth=[5.0]).stack(cell=("depth", "lat", "lon")),
    ],
)
def test_stacked_cells_keep_their_areas(change, method, tmp_path):
    clean = sst(24, 9, 9, noise=0.1).where(lambda f: (f.lon > 0) | (f.lat > 0))
    estimate, expected = reloaded(fit(change(clean), method), tmp_path), fit(clean, method)
    assert_same_spectrum(estimate, expected, 1e-9 if method == "lag_window" else 0.02)


def test_stacked_bounds_and_curvilinear_grids():
    data = FIELD.to_dataset()
    data["lat_bnds"] = data.lat + xr.DataArray([-1, 3], dims="nv") * (60 + data.lat) / 50
    data.lat.attrs["bounds"] = "lat_bnds"
    assert_close(weights(data.stack(cell=("lat", "lon"))), weights(data).values.ravel())
    bent = curvilinear(FIELD)
    assert_close(weights(bent.stack(cell=("j", "i"))), weights(bent).values.ravel())


def on_cells(lat, lon, names=("lat", "lon")):
    values = np.random.default_rng(0).standard_normal((12, len(lat)))
    coords = {name: ("cell", c) for name, c in zip(names, (lat, lon), strict=True)}
    return xr.DataArray(values, coords, ("time", "cell"), "x")


def test_stations_count_equally_even_at_one_place():
    stations = on_cells([10.0, 10, 60, 60, 35], [5.0, 5, 5, 80, 20])
    assert_close(weights(stations), np.full(5, 0.2))


def test_a_cubed_sphere_is_no_stacked_grid():
    a, b = (c.ravel() for c in np.meshgrid(*[np.tan(np.deg2rad(np.arange(-33.75, 45, 22.5)))] * 2))
    faces = [np.roll([sign + 0 * a, a, b], turn, 0) for turn in range(3) for sign in (1, -1)]
    x, y, z = np.concatenate(faces, 1)
    lat, lon = np.rad2deg([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]).round(6)
    assert_close(weights(on_cells(lat, lon)), np.full(96, 1 / 96))


def test_a_reduced_gaussian_grid_and_the_areas_of_mpas():
    counts = [4, 8, 12, 12, 8, 4]
    lat = np.repeat(np.arange(-75.0, 90, 30), counts)
    lon = np.concatenate([np.arange(n) * 360 / n for n in counts])
    areas = np.repeat(np.diff(np.sin(np.deg2rad(np.arange(-90, 91, 30)))) / counts, counts) / 2
    assert_close(weights(on_cells(lat, lon)), areas)
    mpas = on_cells(*np.deg2rad([lat, lon]), ("latCell", "lonCell")).reset_coords()
    estimate = exact(mpas.assign(areaCell=("cell", np.arange(1.0, 49))))
    assert_close(estimate.weights(), np.arange(1, 49) / 1176)
    assert estimate.coherence({"lat": -75, "lon": 90}, 0.1)[1] == pytest.approx(1)


def cyclic(data, end=360.0):
    return xr.concat([data, data[..., :1].assign_coords(lon=[end])], "lon")


def with_bounds(data):
    data = data.assign_coords(lon=data.lon.assign_attrs(bounds="lon_bnds")).to_dataset()
    return data.assign(lon_bnds=data.lon + xr.DataArray([-22.5, 22.5], dims="nv"))


@pytest.mark.parametrize("options", [{}, {"weights": None}])
@cases("form", [cyclic, lambda f: with_bounds(cyclic(f, 359.99999))])
def test_longitudes_0_and_360_count_once(form, options, method):
    estimate, clean = fit(form(FIELD), method, **options), fit(FIELD, method, **options)
    assert_same_spectrum(estimate, clean, 1e-6 if method == "lag_window" else 0.02)
    assert_close(estimate.wavenumber_frequency(), clean.wavenumber_frequency(), 1e-5)


def test_equal_weights_stay_equal_where_the_values_differ():
    data = FIELD.assign_coords(lon=np.linspace(0, 360, 8))
    assert_close(weights(data, weights=None), np.full((8, 8), 1 / 64))


@pytest.mark.parametrize("masked", [False, True])
def test_halo_columns_count_once(masked):
    halo = curvilinear(FIELD).isel(i=[7, *range(8), 0])
    halo = halo.where((halo.i % 9 > 0) | (not masked))
    estimate = exact(halo, weights=None)
    assert_same_spectrum(estimate, exact(FIELD, weights=None))
    originals = repeats.originals_along(estimate._view.model.variables[0].grid, "i")
    assert list(originals) == ([8, *range(1, 9), 1] if masked else [*range(8), 0, 1])


def test_degrees_on_a_mesh_in_radians(method):
    estimate = fit(mesh(FIELD, "radian"), method)
    coherence = estimate.coherence({"lat": 36, "lon": 135}, 1.5)
    found = coherence[int(coherence.argmax("cell"))]
    assert np.rad2deg([found.clat, found.clon]) == pytest.approx([250 / 7, 135])
    with pytest.warns(UserWarning, match="read in radians.*deg2rad"):
        estimate.coherence({"lat": 0, "lon": 3})
    with pytest.raises(ValueError, match="swapped"):
        exact(mesh(FIELD)).coherence({"lat": 135, "lon": 36})


@cases("decode_coords", [True, "all"])
def test_outputs_keep_the_projection_and_point_to_nothing_absent(decode_coords, method, tmp_path):
    data = with_bounds(FIELD.assign_attrs(grid_mapping="crs"))
    data["crs"] = "time", np.zeros(48), {"grid_mapping_name": "latitude_longitude"}
    data = xr.decode_cf(data, decode_coords=decode_coords)
    estimate = fit(data, method)
    for output in (estimate.power(1), reloaded(estimate, tmp_path).reconstruct()):
        output.to_netcdf(tmp_path / "map.nc")
        with xr.open_dataset(
            tmp_path / "map.nc", decode_coords="all"
        ) as back:  # warns if one dangles
            assert back.cf.grid_mapping_names == {"latitude_longitude": ["crs"]}
    assert "bounds" in data.lon.attrs | data.lon.encoding


ALIGNED = np.array([[-2.0, 0, 0, 90], [0, 0, 3, -126], [0, 2, 0, -72], [0, 0, 0, 1]])
OBLIQUE = np.array([[1.2, -1.6, 0, 9], [1.6, 1.2, 0, -4], [0, 0, 3, 7], [0, 0, 0, 1]])


@cases(
    "kind,name,affine",
    [
        (nibabel.Nifti1Image, "scan.nii", ALIGNED),
        (nibabel.Nifti2Image, "scan.nii", OBLIQUE),
        (nibabel.MGHImage, "scan.mgz", OBLIQUE),
        (nibabel.AnalyzeImage, "scan.img", ALIGNED),
    ],
)
def test_scans_take_references_in_world_coordinates(kind, name, affine, method, tmp_path):
    values = np.moveaxis(sst(24, 16, 16, noise=0.1).values.reshape(24, 4, 8, 8), 0, -1).astype("f4")
    kind(values, affine).to_filename(tmp_path / name)
    scan, image = open_nifti(tmp_path / name), nibabel.load(tmp_path / name)
    assert_close(scan.x, 2.0 * np.arange(4), 1e-6)
    world = nibabel.affines.apply_affine(image.affine, [1, 2, 3]) + 0.3
    estimate = reloaded(fit(scan, method), tmp_path)
    found = estimate.coherence(
        dict(zip(("world_x", "world_y", "world_z"), world, strict=True)), 0.1
    )
    assert_close(found, estimate.coherence({d: scan[d][i + 1] for i, d in enumerate("xyz")}, 0.1))
    assert_same_fit(estimate, fit(scan.reset_coords(drop=True), method))
