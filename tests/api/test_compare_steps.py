"""Records with unlike steps or stamps, against the same records on one axis."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from ..truth import assert_close, exact, red_noise, sst

pytestmark = pytest.mark.filterwarnings("ignore:.*(gaps|is uneven|missing|filled|steps differ)")


@pytest.mark.parametrize(
    ("fine", "coarse", "coarsened", "how"),
    [
        ("h", "3h", lambda data: data[::3], "sampled"),
        ("6h", "D", lambda data: data.resample(time="D").mean(), "averaged"),
        ("MS", "QS", lambda data: data.resample(time="QS").mean(), "averaged"),
    ],
)
def test_the_finer_record_is_read_as_the_coarser_was(fine, coarse, coarsened, how):
    data, other = sst(1200, 2, 3, freq=fine), exact(sst(300, 2, 3, 5, freq=coarse))
    for order in (1, -1):
        first, second = (exact(data), other)[::order]
        with pytest.warns(UserWarning, match=f"steps differ.*finer is {how}"):
            found = first.compare(second)
        first, second = (exact(coarsened(data)), other)[::order]
        for name, expected in first.compare(second).items():
            assert_close(found[name] * 1.0, expected * 1.0, 0.02)


def test_days_against_months_with_their_climatologies():
    time = xr.date_range("1971", "2000-12-31")
    days = xr.DataArray(red_noise((len(time), 4), 0.9), {"time": time}, ("time", "x"))
    months = exact(days.resample(time="MS").mean(), anomalies="month")
    with pytest.warns(UserWarning, match="preprocessing"):
        found = exact(days, anomalies="dayofyear").compare(months)
    assert found.high[-1] == pytest.approx(6 / 365.25)
    np.testing.assert_allclose(found.power_ratio, 1, atol=0.03)


def waves(times, seed):
    """One process at any times: many sinusoids of fixed sizes, with random phases."""
    rates = np.linspace(0.004, 0.2, 150)
    phases = np.random.default_rng(seed).random((150, 3))
    turns = times[:, None, None] * rates[:, None] + phases
    values = (np.cos(2 * np.pi * turns) / np.hypot(rates, 0.05)[:, None]).sum(1)
    return xr.DataArray(values, {"time": times}, ("time", "x"))


@pytest.mark.parametrize("spacing", [0.3, 1, 1.4])
def test_uneven_stamps_against_even_ones(spacing):
    times = np.random.default_rng(0).gamma(4, spacing / 4, int(1500 / spacing)).cumsum()
    even, core = exact(waves(np.arange(1500), 1)), waves(times, 2)
    same, louder = (even.compare(exact(size * core)) for size in (1, 2))
    assert not same.differs.any() and louder.differs.all()
    assert same.high[-1] <= 1 / (8 * min(exact(core).step, 1))
    assert (same.power_ratio[-3:] - 1).max() < 0.15 and same.power_ratio[-3:].min() > 0.85


def test_bands_that_the_sampling_does_not_support_are_named():
    even = exact(waves(np.arange(600.0), 1))
    with pytest.raises(ValueError, match="coarser record does not resolve"):
        even.compare(exact(waves(3 * np.arange(200.0), 2)), bands=(0.2, 0.3))
    times = np.random.default_rng(0).gamma(4, 1 / 4, 600).cumsum()
    with pytest.warns(UserWarning, match="unlike sampling"):
        even.compare(exact(waves(times, 2)), bands=(0.1, 0.3))


def test_the_figure_has_both_spectra_in_one_unit():
    data = waves(np.arange(1500.0), 1)
    data.time.attrs["units"] = "hours"
    first, second = exact(data, max_lag=40), exact(data[::2], max_lag=20, time_unit="days")
    figure = first.plot.compare(second, (0.02, 0.1), bands=(0.02, 0.1))
    ours, theirs = (line.get_ydata() for line in figure.axes[0].lines[:2])
    np.testing.assert_allclose(theirs, ours, rtol=0.02)
    ours, theirs = (line.get_ydata() for line in figure.axes[2].lines[:2])
    assert_close(theirs, ours, 0.05)
    plt.close(figure)
