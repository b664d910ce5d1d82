import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib import dates
from PIL import Image

from ..truth import assert_close, exact, red_noise, sst
from .reading import drawn, line, overlap, titled


def test_an_animation_moves_with_the_wave(estimate, tmp_path):
    ax = plt.subplots(figsize=(4, 2), dpi=50)[1]
    film = estimate.plot.animate(period="8 months", frames=4, ax=ax, path=tmp_path / "mode.gif")
    with Image.open(tmp_path / "mode.gif") as saved:
        assert saved.n_frames == 4
    assert film._repr_html_().count("data:image/png") == 4
    start, last = estimate.modes(1, 1.5)[0, 4].real, drawn(ax)[4]
    assert np.corrcoef(np.roll(start, 9), last)[0, 1] > 0.95  # three quarters of a turn east
    assert "after 6 months" in ax.get_title()


@pytest.mark.filterwarnings("ignore:2 of 160 steps")
def test_the_stages_of_a_wave_are_in_the_fields_unit_and_move_east():
    field = sst(160, 4, 16)
    x, t = np.deg2rad(field.lon), field.time.copy(data=np.arange(160))
    wave = 0.01 * field + 3 * np.cos(x - np.pi * t / 4)
    estimate = exact(wave.assign_attrs(units="K").drop_isel(time=[70, 71]))
    figure = estimate.plot.oscillation(("6 months", "1 year"), ref={"lat": 0, "lon": 0})
    stages = titled(figure, "Stage")
    for stage, ax in enumerate(stages):
        assert_close(drawn(ax)[0], 3 * np.cos(x - stage * np.pi / 4), 0.05)
    assert not overlap(stages[-1].xaxis)
    assert len(stages) == 8 and stages[4].get_title() == "Stage 5, after 4 months"
    assert len({ax.collections[0].get_clim() for ax in stages}) == 1
    assert sum(ax.get_ylabel() == "anomaly [K]" for ax in figure.axes) == 1
    (index,) = (ax for ax in figure.axes if ax.get_ylabel() == "index")
    days, values = line(index, "real part").get_data()
    assert_close(days[:70], dates.date2num(field.time[:70]))
    assert np.isnan(values[70:72]).all()
    assert_close(values[20:60], np.cos(np.pi * t[20:60] / 4), 0.1)


def test_an_animation_of_a_band_is_in_the_fields_unit(estimate):
    ax, band = plt.subplots(figsize=(4, 2), dpi=50)[1], ("6 months", "1 year")
    estimate.plot.animate(band=band, frames=2, ax=ax).to_jshtml()
    assert_close(drawn(ax), -estimate.oscillation(band).pattern.real)
    assert ax.collections[0].colorbar.ax.get_ylabel() == "anomaly [K]"


@pytest.mark.parametrize(
    ("time", "name", "first"),
    [
        (xr.date_range("1850", periods=60, freq="MS", calendar="360_day"), "year", 1850),
        (xr.date_range("1850", periods=60, freq="h", calendar="noleap"), "time [days]", 0),
        (np.arange(1959, 1899, -1), "time", 1900),
        (np.arange(60) * np.timedelta64(1, "s"), "time [seconds]", 0),
    ],
)
def test_the_index_has_a_time_axis_on_any_clock(time, name, first):
    members = xr.DataArray(red_noise((60, 2, 3)), {"time": time}, ("time", "member", "part"), "x")
    estimate = exact(members, ensemble_dim="member", dim="time")
    band = 0.1 / estimate.step, 0.2 / estimate.step
    ax = estimate.plot.oscillation(band).axes[-1]
    assert ax.get_xlabel() == name and ax.get_xlim()[0] == pytest.approx(first, abs=0.01)
    expected = estimate.oscillation(band)["index"].isel(member=0).sortby("time").real
    assert_close(line(ax, "real part").get_ydata(), expected)
