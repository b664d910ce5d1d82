import matplotlib.pyplot as plt
import numpy as np
import pytest

from ..truth import assert_close, exact, red_noise, sst
from .reading import drawn, line, titled


def record(amplitude, delay, seed):
    """A wave of 6 months that travels east, in white noise."""
    field = sst(360, 4, 12)
    angle = np.deg2rad(field.lon.values) - 2 * np.pi * np.arange(360)[:, None, None] / 6 + delay
    return field.copy(data=amplitude * np.cos(angle) + 0.3 * red_noise(field.shape, 0, seed))


def test_a_wave_of_twice_the_size_shows_in_its_band_and_in_its_pattern():
    strong, weak = exact(record(2, 0, seed=1), max_lag=24), exact(record(1, 2, seed=2), max_lag=24)
    figure, table = strong.plot.compare(weak, labels=("model", "observed")), strong.compare(weak)
    spectra, ratios = figure.axes[:2]
    periods, power = line(spectra, "observed").get_data()
    assert_close(power, weak.power(1 / periods).weighted(weak.weights()).mean(("lat", "lon")), 1e-4)
    assert_close([ends[0, 1] for ends in ratios.collections[0].get_segments()], table.power_ratio)
    (shaded,) = ratios.patches
    ends = sorted((shaded.get_x(), shaded.get_x() + shaded.get_width()))
    assert ends[0] < 0.5 < ends[1]
    for moment in ("at its strongest", "a quarter of a cycle later"):
        ours, theirs = titled(figure, moment)
        assert_close(drawn(ours), 2 * drawn(theirs), 0.1)
        assert ours.collections[0].get_clim() == theirs.collections[0].get_clim()
    first, later = (drawn(ax)[0] for ax in titled(figure, "model, a"))
    assert_close(later, np.roll(first, 3), 0.1)  # a quarter of the way east


def test_curves_share_their_panels_and_a_single_series_has_none():
    first, second = record(2, 0, seed=1), record(1, 2, seed=2)
    figure = exact(first[:, 0]).plot.compare(exact(second[:, 0]), ("5 months", "7 months"))
    (ax,) = titled(figure, "At its strongest")
    assert_close(line(ax, "this").get_ydata(), 2 * line(ax, "the other").get_ydata(), 0.1)
    assert len(exact(first[:, 0, 0]).plot.compare(exact(second[:, 0, 0])).axes) == 2
    plt.close("all")
    with pytest.raises(ValueError, match="two names"):
        exact(first).plot.compare(exact(second), labels="model")
    assert not plt.get_fignums()
