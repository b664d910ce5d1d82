import numpy as np
import pytest
import xarray as xr

from ..execution.test_streaming import counted
from ..truth import assert_close, exact, red_noise, sst
from .reading import drawn, line, table_of, ticks, titled


def tones(*periods_and_amplitudes, steps=1500):
    """An hourly series in metres."""
    hours = np.arange(steps)
    values = sum(
        size * np.cos(2 * np.pi * hours / period) for period, size in periods_and_amplitudes
    )
    time = xr.date_range("2003", periods=steps, freq="h")
    noise = 0.02 * red_noise((steps,))
    return xr.DataArray(values + noise, {"time": time}, name="level", attrs={"units": "m"})


def test_a_summary_has_the_peaks_and_their_patterns(estimate):
    figure = estimate.plot.summary()
    first = table_of(figure)[0]
    assert first["period"] == "8 months"
    (size,) = titled(figure, "Mode 1 of sst at a period of 8 months")
    assert_close(drawn(size), abs(estimate.oscillation(estimate.peaks().isel(peak=0)).pattern))
    assert size.collections[0].colorbar.ax.get_ylabel() == "amplitude [K]"


def test_without_a_peak_the_octave_with_most_variance_is_shown_as_such():
    """Red noise has most variance per octave near a period of 2 pi decay times, here 18 months."""
    noise = sst(600).copy(data=red_noise((600, 6, 8), 0.7))
    figure = exact(
        xr.Dataset({"u": noise, "v": noise[:, ::-1].values + noise}), max_lag=30
    ).plot.summary()
    texts = " ".join(text.get_text() for ax in figure.axes for text in ax.texts)
    assert "No peak" in texts and "octave with most variance" in texts
    (shaded,) = figure.axes[0].patches
    shortest, longest = sorted((shaded.get_x(), shaded.get_x() + shaded.get_width()))
    assert shortest < 1.5 < longest and longest / shortest == pytest.approx(2, rel=0.2)
    assert len(titled(figure, "Mode 1")) == 2


def test_a_joint_summary_reads_each_variable_once_for_a_peak():
    (u, of_u), (v, of_v) = (counted(sst(96, 8, 8, seed).chunk(time=24)) for seed in (1, 2))
    estimate = xr.Dataset({"u": u, "v": v}).spectralnn.fit(memory_limit="20kB")
    of_u.clear(), of_v.clear()
    figure = estimate.plot.summary(1)
    assert set(of_u.values()) == set(of_v.values()) == {1}
    wave = estimate.oscillation(estimate.peaks().isel(peak=0), variable="v")
    assert_close(drawn(titled(figure, "Mode 1")[1]), abs(wave.pattern))


def test_a_single_series_shows_its_cycles_by_size_and_its_close_lines_apart():
    figure = exact(tones((24, 0.2), (12.42, 0.6), (12, 0.1))).plot.summary()
    periods = [row["period"] for row in table_of(figure)]
    assert [periods[0][:4], *periods[1:3]] == ["12.4", "1 day", "12 hours"]
    for ax, size in zip(titled(figure, "level at a period"), (0.6, 0.2, 0.1), strict=True):
        assert line(ax, "oscillation").get_ydata().max() == pytest.approx(size, rel=0.1)
        assert ax.get_ylabel() == "anomaly [m]"
    composite = line(titled(figure, "level at a period")[0], "mean").get_data()
    assert_close(composite[1], 0.6 * np.cos(2 * np.pi * composite[0] / 12.42), 0.1)
    (zoom,) = titled(figure, "close lines")
    days, power = zoom.lines[0].get_data()
    at = np.interp([12, 12.18, 12.42], 24 * days[::-1], power[::-1])
    assert at[1] < at[0] < at[2] and not titled(figure, "Phase")


@pytest.mark.filterwarnings("ignore:.*(missing|too few)")
def test_the_qbo_has_its_winds_in_metres_per_second_up_the_page(real_data):
    winds = xr.load_dataset(real_data / "classics" / "qbo_winds.nc")
    estimate = winds.spectralnn.fit()
    size = titled(estimate.plot.summary(1), "Amplitude")[0]
    speed, pressure = size.lines[0].get_data()
    row, series = estimate.peaks().isel(peak=0), winds.u.sel(pressure=20).values
    frequency, bins = np.fft.rfftfreq(len(series), 1 / 12), np.fft.rfft(series, norm="forward")
    inside = (frequency >= row.low.item()) & (frequency < row.high.item())
    assert speed[pressure == 20] == pytest.approx(2 * np.linalg.norm(bins[inside]), rel=0.05)
    assert 20 < speed.max() < 27 and pressure[speed.argmax()] in (15, 20)
    assert size.get_xlabel() == "amplitude [m s⁻¹]" and size.yaxis_inverted()


def test_a_few_stations_are_named_series_and_not_a_map():
    places = {"lat": ("site", [49.0, 68]), "lon": ("site", [-123.0, -115])}
    sizes = xr.DataArray([1, 3], {"site": ["coast", "north"], **places}, "site")
    figure = exact((tones((24, 1), steps=240) * sizes).rename("level")).plot.summary(1)
    (bars,) = titled(figure, "Amplitude")
    assert ticks(bars.xaxis) == ["coast", "north"]
    (cycle,) = (ax for ax in figure.axes if ax.get_xlabel() == "time in the cycle [hours]")
    assert line(cycle, "north").get_ydata().max() == pytest.approx(3, rel=0.1)


def test_a_fast_record_lists_its_frequencies_in_hertz():
    time = np.arange(2000) / 8
    tone = 2 * np.sin(2 * np.pi * 0.44 * time) + 0.1 * red_noise((2000,))
    series = xr.DataArray(tone, {"time": ("time", time, {"units": "ms"})}, name="p")
    first = table_of(exact(series).plot.summary(1))[0]
    assert first["frequency"] == "440" and first["period"].endswith(" ms")
    assert float(first["amplitude"]) == pytest.approx(2, rel=0.02) and "spans" not in first


def test_a_line_at_the_nyquist_frequency_keeps_its_amplitude():
    (ax,) = titled(exact(tones((2, 0.5), steps=200)).plot.summary(1), "level at a period")
    assert line(ax, "oscillation").get_ydata().max() == pytest.approx(0.5, rel=0.02)
