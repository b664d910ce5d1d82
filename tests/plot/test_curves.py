import numpy as np
import pytest
import xarray as xr

from ..truth import assert_close, exact, red_noise
from .reading import drawn, ticks

LEVELS = np.array([70.0, 50, 30, 20, 10])


def descending(name, attrs):
    """A wave of 20 steps, which takes 1.5 radians from each level to the one below."""
    angle = 2 * np.pi * np.arange(200)[:, None] / 20 + 1.5 * np.arange(5)
    values = np.arange(5, 10) * np.cos(angle) + 0.01 * red_noise((200, 5))
    return xr.DataArray(values, {name: (name, LEVELS, attrs)}, ("time", name), "u", {"units": "m"})


@pytest.mark.parametrize(
    ("name", "attrs", "scale", "downward"),
    [
        ("p", {"units": "hPa"}, "log", True),
        ("plev", {}, "log", True),
        ("depth", {"units": "m"}, "linear", True),
        ("pres", {"units": "dbar"}, "linear", True),
        ("z", {"units": "m", "positive": "up"}, "linear", False),
    ],
)
def test_a_profile_stands_upright(name, attrs, scale, downward):
    size, phase = exact(descending(name, attrs), dim="time").plot.mode(band=(0.03, 0.07))
    for ax in (size, phase):
        assert ax.get_yscale() == scale and ax.yaxis_inverted() == downward
        assert_close(ax.lines[0].get_ydata(), LEVELS[::-1])
    assert_close(size.lines[0].get_xdata(), [9, 8, 7, 6, 5], 0.03)
    assert_close(np.diff(phase.lines[0].get_xdata()), [-1.5] * 4, 0.03)  # with no jump
    assert size.get_xlabel() == "amplitude [m]" and {"20", "50"} <= set(ticks(size.yaxis))


def test_pressure_runs_up_a_section_whichever_dimension_it_is():
    field = descending("p", {"units": "hPa"}) * xr.DataArray([1, 2, 3], {"lat": [-10.0, 0, 10]})
    for order in (("p", "lat"), ("lat", "p")):
        estimate = exact(field.transpose("time", *order), dim="time")
        ax = estimate.plot.power(0.05)
        assert ax.get_yscale() == "log" and ax.get_ylim()[0] > 70 > 10 > ax.get_ylim()[1] > 5
        assert_close(drawn(ax), estimate.power(0.05).sortby("p"))
        assert "10°S" in ticks(ax.xaxis)


@pytest.mark.parametrize("names", [[1, 2], ["u", "v"]])
def test_a_few_series_are_bars_under_their_names(names):
    series = xr.DataArray(red_noise((60, 2)), {"part": names}, ("time", "part"), "x")
    estimate = exact(series, dim="time")
    ax = estimate.plot.power(0.1)
    assert_close([bar.get_height() for bar in ax.patches], estimate.power(0.1))
    assert ticks(ax.xaxis) == [str(name) for name in names]
