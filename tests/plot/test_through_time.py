import numpy as np
import pytest
import xarray as xr
from matplotlib.contour import ContourSet
from matplotlib.quiver import Quiver

from ..masks import monthly
from ..truth import assert_close, exact

STEPS = np.arange(240)
NOISE = np.random.default_rng(0).standard_normal((2, 240))
WAVE = monthly(3 * np.sin(2 * np.pi * STEPS / 8) * (STEPS >= 120) + NOISE[0])


def test_a_burst_is_outlined_on_its_power():
    estimate = exact(xr.DataArray(WAVE.values, {"time": STEPS}), dim="time")
    ax = estimate.plot.wavelet(vmax=500)
    mesh, (_, outline) = ax.collections[0], [c for c in ax.collections if isinstance(c, ContourSet)]
    assert_close(mesh.get_array(), estimate.wavelet().power.T)
    (path,) = outline.get_paths()
    assert 100 < path.vertices[:, 0].min() < 125 and path.vertices[:, 0].max() > 220
    assert path.contains_point((180, 8)) and not path.contains_point((180, 20))
    assert mesh.norm.vmax == 500 and ax.yaxis_inverted()


def test_arrows_point_down_where_the_field_lags():
    index = monthly(3 * np.sin(2 * np.pi * (STEPS + 2) / 8) + NOISE[1]).rename("pump")
    ax = exact(WAVE).plot.wavelet(index)
    (arrows,) = (c for c in ax.collections if isinstance(c, Quiver))
    near = (abs(12 * arrows.Y - 8) < 1.2) & (np.median(arrows.X) < arrows.X) & ~arrows.Umask
    assert arrows.V[near].mean() < -0.9 and "with the pump index" in ax.get_title()


@pytest.mark.filterwarnings("ignore:.*gaps")
def test_a_change_is_a_step_and_a_gap_is_blank():
    estimate = exact(WAVE.where(abs(STEPS - 50) > 10))
    ax = estimate.plot.change(("6 months", "12 months"))
    variance, levels = (line.get_ydata() for line in ax.lines)
    assert list(np.flatnonzero(variance.mask)) == list(range(40, 61))
    assert levels[-1] == pytest.approx(4.7, rel=0.2) and levels[0] < 0.4
    assert ax.get_title().count("a significant change") == 1 and "1810" in ax.get_title()
    steady = exact(monthly(3 * np.sin(STEPS * np.pi / 4.1))).plot.change(("6 months", "12 months"))
    assert steady.lines[1].get_linestyle() == "--" and "no significant" in steady.get_title()
