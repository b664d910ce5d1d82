import sys

import cartopy.crs
import cartopy.io
import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapefile
import xarray as xr
from matplotlib.collections import PathCollection, QuadMesh

from ..inputs.test_space import FORMS, POINT
from ..truth import assert_close, exact, red_noise, sst
from .reading import colour_at, drawn


@pytest.mark.parametrize(
    "form", ["descending", "signed longitude", "curvilinear", "stacked", "stations", "one level"]
)
def test_maps_show_their_values_on_any_grid(form):
    estimate = exact(FORMS[form](sst(40, 8, 12)))
    assert_close(np.sort(drawn(estimate.plot.power(1.5)), None), np.sort(estimate.power(1.5), None))
    size, phase = estimate.plot.mode(1, 1.5)
    assert_close(np.sort(drawn(size), None), np.sort(abs(estimate.modes(1, 1.5)), None))
    assert phase.collections[0].get_clim() == (-np.pi, np.pi)
    ax = plt.subplots()[1]
    assert estimate.plot.coherence(POINT, 1.5, ax=ax) is ax
    assert ax.collections[0].get_cmap() == phase.collections[0].get_cmap()


def test_phase_reads_everywhere_and_fades_with_the_amplitude(estimate):
    size, phase = estimate.plot.mode(period="8 months")
    mode, mesh = estimate.modes(1, 1.5)[0], phase.collections[0]
    assert_close(drawn(phase), np.angle(mode))
    wheel = mesh.get_cmap()(np.linspace(0, 1, 50))[:, :3]
    assert_close(wheel[0], wheel[-1])
    assert np.ptp(wheel, axis=1).min() > 0.3  # no grey, black or white
    opacity = mesh.get_alpha().ravel()[np.argsort(abs(mode.values), None)][:-4]
    assert (np.diff(opacity) >= 0).all() and opacity[0] < 0.9 and opacity[-1] == 1
    share = estimate.explained_variance_ratio(1, 1.5).item()
    assert size.get_title() == f"Mode 1 of sst at a period of 8 months\n{share:.0%} of the power"


def test_masked_cells_have_one_colour(estimate):
    plot = estimate.plot
    axes = [*plot.mode(), *plot.coherence(POINT, show="real"), plot.power()]
    assert {colour_at(ax, 90, -50) for ax in axes} == {(204, 204, 204)}


def test_the_lag_of_a_wave_is_distance_over_speed():
    field = sst(96, 8, 12)
    x, t = np.deg2rad(field.lon), field.time.copy(data=np.arange(96))
    estimate = exact(0 * field + (1 + 0.1 * np.cos(x)) * np.cos(x - np.pi * t / 6), max_lag=48)
    months = np.arange(6)  # 30 degrees a month, from the strongest cells at longitude 0
    for _, ax in (
        estimate.plot.mode(period=1, show="lag"),
        estimate.plot.coherence({"lat": 7, "lon": 0}, period=1, show="lag", lag_limit="3 months"),
    ):
        assert_close(drawn(ax)[4, :6], months, 0.01)
        assert ax.collections[0].colorbar.ax.get_ylabel() == "lag [months]"
    assert ax.collections[0].get_clim() == pytest.approx((-3, 3))


def test_the_real_part_is_on_a_diverging_scale(estimate):
    ax = estimate.plot.mode(period=1, show="real")[1]
    assert_close(drawn(ax), estimate.modes(1, 1)[0].real)
    assert sum(ax.collections[0].get_clim()) == 0


def test_coherence_is_stippled_and_its_phase_masked_where_significant():
    field = sst(96, 8, 12)
    field[..., 6:] = red_noise((96, 8, 6), seed=3)
    estimate, point = exact(field, max_lag=12), {"lat": 7, "lon": 60}
    size, phase = estimate.plot.coherence(point, 1.5)
    marked = estimate.significant(point, frequency=1.5)
    assert 0.3 < marked.mean() < 0.7
    assert_close(drawn(phase), estimate.phase(point, 1.5).where(marked))
    (dots,) = (c for c in size.collections if isinstance(c, PathCollection))
    assert len(dots.get_offsets()) == marked.sum()
    assert all(marked.sel(lon=x, lat=y, method="nearest") for x, y in dots.get_offsets())
    power = estimate.power(1.5) * estimate.weights()
    share = (estimate.coherence(point, 1.5) * power).sum().item() / power.sum().item()
    assert "sst with 7.14°N, 60°E at a period of 8 months" in size.get_title()
    assert f"{share:.0%} of the power" in size.get_title()
    index = field[:, 0, 0].rename("SOI")
    assert "SOI index" in estimate.plot.coherence(index, 1.5, level=None)[0].get_title()


def test_maps_have_a_true_aspect_unless_they_say_otherwise():
    field = sst(20, 5, 36)
    assert exact(field).plot.power(1).get_aspect() == 1
    north = exact(field[..., :4].assign_coords(lat=np.linspace(50, 70, 5)))
    assert north.plot.power(1).get_aspect() == pytest.approx(2)
    strip = exact(field.assign_coords(lat=np.linspace(-4, 4, 5)))
    ax = strip.plot.power(1)
    assert f"{ax.get_aspect():g} times" in ax.get_ylabel()
    assert strip.plot.power(1, aspect=1).get_aspect() == 1


def test_a_region_across_the_seam_is_drawn_in_one_piece():
    region = sst(columns=24).isel(lon=[0, 1, 2, 22, 23])
    for field in (region, FORMS["curvilinear"](region.roll(lon=2, roll_coords=True))):
        ax = exact(field).plot.power(1)
        assert isinstance(ax.collections[0], QuadMesh)
        assert ax.get_xlim() == pytest.approx((-37.5, 37.5))


def test_a_mesh_is_filled_but_for_its_holes():
    cells = FORMS["mesh"](sst(20, 15, 36))
    cells = cells.isel(cell=(abs(cells.clon - 180) > 35) | (abs(cells.clat) > 25))
    estimate = exact(cells)
    ax = estimate.plot.power(1)
    corners, shown = ax.collections[0].get_coordinates(), drawn(ax)

    def at(lon, lat):
        return shown[corners[:, 0, 1].searchsorted(lat), corners[0, :, 0].searchsorted(lon)]

    expected = estimate.power(1).where((cells.clon == 40) & (abs(cells.clat) < 1), drop=True)
    assert at(43, 2) == pytest.approx(expected.item()) and np.isnan(at(180, 0))


def coasts(ax):
    return [s for c in ax.collections if c.get_label() == "_coastlines" for s in c.get_segments()]


def test_coastlines_are_drawn_only_from_shapes_on_disk(estimate, shapes, monkeypatch):
    assert not coasts(estimate.plot.power(1))
    path = shapes / "ne_110m_coastline.shp"
    path.write_bytes(b"cut short")
    with pytest.warns(UserWarning, match="cannot be read"):
        assert not coasts(estimate.plot.power(1))
    path.unlink()
    with shapefile.Writer(path) as writer:
        writer.field("name")
        writer.line([[(-80, 0), (-70, 10)]])
        writer.record("a coast")
    assert_close(coasts(estimate.plot.power(1)), [[(280, 0), (290, 10)]])
    assert not coasts(estimate.plot.power(1, coastlines=False))
    assert coasts(estimate.plot.power(1, ax=plt.figure().gca()))
    monkeypatch.setitem(sys.modules, "cartopy", None)
    assert not coasts(estimate.plot.power(1))


def test_cartopy_axes_get_geographic_coordinates(estimate):
    figure, axes = plt.subplots(2, subplot_kw={"projection": cartopy.crs.Robinson()})
    estimate.plot.coherence(POINT, 1.5, ax=axes)
    figure.canvas.draw()
    assert axes[1].dataLim.width > 1e7  # metres


def test_volumes_show_the_strongest_or_the_chosen_plane():
    field = sst().expand_dims(depth=[5.0, 50, 500], axis=1)
    estimate = exact(field * field.depth.copy(data=[1, 3, 2]))
    assert estimate.plot.power().get_title().endswith("depth = 50")
    assert "8 months\ndepth = 500" in estimate.plot.power(1.5, sel={"depth": 400}).get_title()
    assert "90°W" in estimate.plot.power(1.5, sel={"lon": -88}).get_title()


def test_mistakes_are_named_before_a_figure_is_opened(estimate):
    plot = estimate.plot
    for draw, options, message in [
        (plot.mode, {"period": [1, 2]}, "one frequency"),
        (plot.mode, {"period": 1, "frequency": 1}, "not both"),
        (plot.mode, {"show": "imaginary"}, "'real'"),
        (plot.power, {"period": 1, "band": (1, 2)}, "not two"),
        (plot.oscillation, {"band": (2, 1)}, "band must be"),
        (plot.mode, {"frequency": 0, "show": "lag"}, "no lag"),
        (plot.mode, {"lag_limit": 1}, "show='lag'"),
        (plot.spectrum, {"form": "log"}, "log_period"),
        (plot.animate, {"frequency": 0}, "no cycle"),
        (plot.wheeler_kiladis, {"depths": [-1]}, "depths"),
        (exact(sst()[:, 3:]).plot.wheeler_kiladis, {}, "both sides of the equator"),
    ]:
        with pytest.raises(ValueError, match=message):
            draw(**options)
    assert not plt.get_fignums()


def test_names_from_the_file_are_escaped():
    estimate = exact(sst().rename("<script>\x1b[2J").assign_attrs(units=r"$\bad$"))
    assert "<script>" not in estimate._repr_html_() and "&lt;script&gt;" in estimate._repr_html_()
    assert "\x1b" not in repr(estimate) and "max_lag 8" in repr(estimate)
    estimate.plot.power().figure.canvas.draw()


def test_latitudes_that_are_left_out_stay_blank():
    field = sst(40, 10, 12).isel(lat=[0, 1, 2, 7, 8, 9])
    estimate = exact(field)
    mesh = next(c for c in estimate.plot.power(1.5).collections if isinstance(c, QuadMesh))
    edges, values = mesh.get_coordinates()[:, 0, 1], mesh.get_array()
    assert_close(edges[3:5], np.array([-1, 1]) * 200 / 9)
    assert values[3].mask.all()
    assert_close(np.delete(values, 3, 0), estimate.power(1.5))


def test_maps_of_a_band_are_those_of_the_filtered_field(estimate):
    band = "6 months", "1 year"
    variance = (estimate.filter(band) ** 2).mean("time")
    ax = estimate.plot.power(band=band)
    assert_close(drawn(ax), variance, 0.02)
    assert ax.get_title().startswith("Variance of sst at periods of 6 months to 1 year")
    assert ax.collections[0].colorbar.ax.get_ylabel() == "variance [K²]"
    size = estimate.plot.mode(band=band)[0]
    assert_close(drawn(size), abs(estimate.oscillation(band).pattern))
    assert size.collections[0].colorbar.ax.get_ylabel() == "amplitude [K]"
    size, lag = estimate.plot.coherence(POINT, band=band, show="lag", level=None)
    assert_close(drawn(size), estimate.coherence(POINT, band=band))
    assert_close(drawn(lag), 12 * estimate.time_lag(POINT, band=band), 1e-6)
    assert "at periods over 2 years" in estimate.plot.power(band=("2 years", None)).get_title()


def test_coherence_cell_by_cell_names_the_other_variable():
    estimate = exact(xr.Dataset({"u": sst(), "v": sst(seed=1)}))
    size, _ = estimate.plot.coherence({"variable": "v"}, 1.5, "u")
    assert_close(drawn(size), estimate.coherence({"variable": "v"}, 1.5, "u"))
    assert "u with v at each cell" in size.get_title()
