import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import QuadMesh

from .fields.test_space import FORMS, POINT
from .truth import assert_close, exact, sst


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(ax):
    return ax.collections[0].get_array()


def test_spectrum_shows_the_eigenvalues_with_units_and_periods():
    estimate, ax = exact(sst()), plt.subplots()[1]
    assert estimate.plot.spectrum(2, ax=ax) is ax
    assert_close(ax.lines[1].get_ydata(), estimate.eigenvalues(2)[:, 1])
    assert "cycles per year" in ax.get_xlabel() and "K^2" in ax.get_ylabel()
    ax.figure.canvas.draw()
    top = ax.child_axes[0]
    assert top.get_xlabel() == "period [years]" and top.xaxis.get_major_formatter()(4) == "0.25"


@pytest.mark.parametrize(
    "form", ["descending", "signed longitude", "curvilinear", "stacked", "stations", "one level"]
)
def test_maps_show_their_values_on_any_grid(form):
    estimate = exact(FORMS[form](sst(40, 8, 12)))
    assert_close(np.sort(drawn(estimate.plot.power(1.5)), None), np.sort(estimate.power(1.5), None))
    size, phase = estimate.plot.mode(frequency=1.5)
    assert_close(np.sort(drawn(size), None), np.sort(abs(estimate.modes(1, 1.5)), None))
    assert phase.collections[0].get_cmap().name == "twilight"
    assert phase.collections[0].get_clim() == (-np.pi, np.pi)
    ax = plt.subplots()[1]
    assert estimate.plot.coherence(POINT, 1.5, ax=ax) is ax
    assert ax.collections[0].get_cmap().name == "hsv"


def test_a_region_across_the_seam_is_drawn_in_one_piece():
    region = sst(columns=24).isel(lon=[0, 1, 2, 22, 23])
    for field in (region, FORMS["curvilinear"](region.roll(lon=2, roll_coords=True))):
        ax = exact(field).plot.power(1)
        assert isinstance(ax.collections[0], QuadMesh)
        assert ax.get_xlim() == pytest.approx((-37.5, 37.5))


def test_cartopy_axes_get_geographic_coordinates():
    import cartopy.crs

    ax = plt.axes(projection=cartopy.crs.Robinson())
    exact(sst()).plot.power(1, ax=ax)
    assert ax.dataLim.width > 1e7  # metres


def test_volumes_show_the_strongest_or_the_chosen_plane():
    field = sst().expand_dims(depth=[5.0, 50, 500], axis=1)
    estimate = exact(field * field.depth.copy(data=[1, 3, 2]))
    assert "depth = 50.0" in estimate.plot.power().get_title()
    assert (
        "period of 0.667 years, depth = 500"
        in estimate.plot.power(1.5, sel={"depth": 400}).get_title()
    )


def test_wavenumbers_diagnostics_and_curves():
    estimate = sst(40, 8, 8).spectralnn.fit()
    assert "360 degrees" in estimate.plot.wavenumber_frequency().get_xlabel()
    loss, misfit = estimate.plot.diagnostics()
    assert_close(loss.lines[0].get_ydata(), estimate.history)
    assert_close(misfit.lines[0].get_ydata(), estimate.misfit())
    line = exact(sst()[:, 0])
    assert_close(line.plot.power(1).lines[0].get_ydata(), line.power(1))
    assert line.plot.diagnostics()[0].texts


def test_names_from_the_file_are_escaped():
    estimate = exact(sst().rename("<script>\x1b[2J").assign_attrs(units=r"$\bad$"))
    assert "<script>" not in estimate._repr_html_() and "&lt;script&gt;" in estimate._repr_html_()
    assert "\x1b" not in repr(estimate) and "max_lag 8" in repr(estimate)
    estimate.plot.power().figure.canvas.draw()
