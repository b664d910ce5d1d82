import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from xspectralnn.plot.parts.drawing import unit_text

from ..truth import assert_close, exact, red_noise, sst
from .reading import line, overlap, ticks


def test_spectrum_shows_smooth_eigenvalues_over_round_periods(estimate):
    ax = plt.subplots()[1]
    assert estimate.plot.spectrum(2, ax=ax) is ax
    periods, values = ax.lines[1].get_data()
    assert_close(values, estimate.eigenvalues(2, period=periods)[:, 1])
    assert abs(np.diff(np.log(ax.lines[0].get_ydata()))).max() < 0.5
    assert ax.get_xscale() == "log" and ax.get_xlim() == pytest.approx((8, 1 / 6))
    assert {"5 years", "1 year", "6 months"} <= set(ticks(ax.xaxis)) and "K²" in ax.get_ylabel()
    assert "cycles per year" in ax.child_axes[0].get_xlabel()
    assert_close(line(ax, "significant peak").get_xdata(), estimate.peaks().period)
    assert_close(
        line(ax, "95% red").get_ydata(), estimate.red_noise(0.95, 1, 1 / periods)[:, 0], 0.02
    )
    start, end = 1 / line(ax, "bandwidth").get_xdata()[:2]
    assert f"{end - start:.3g} cycles per year" in repr(estimate)


def test_the_other_forms_of_a_spectrum(estimate):
    periods, values = (
        estimate.plot.spectrum(1, None, form="variance_preserving").lines[0].get_data()
    )
    at = np.linspace(1 / 8, 6, 400)
    variance = estimate.eigenvalues(1, at).integrate("frequency").item()
    assert np.trapezoid(values, -np.log(periods)) == pytest.approx(variance, rel=0.01)
    assert estimate.plot.spectrum(level=None, form="linear").get_xlim() == (0, 6)
    ax = estimate.plot.spectrum(level=None, band=("4 months", "2 years"))
    assert ax.get_xlim() == pytest.approx((2, 1 / 3))
    narrow = estimate.plot.spectrum(level=None, band=(1, 1.2))
    assert ticks(narrow.xaxis) == ["10 months", "11 months", "1 year"]


def test_short_steps_get_ticks_in_minutes_and_hours():
    ax = exact(sst(400, 3, 3, freq="5min"), max_lag=60).plot.spectrum(level=None)
    assert {"1 day", "6 hours", "1 hour", "10 min"} <= set(ticks(ax.xaxis))


def test_wavenumbers_diagnostics_and_curves():
    estimate = sst(40, 8, 8).spectralnn.fit()
    assert "360 degrees" in estimate.plot.wavenumber_frequency().get_xlabel()
    loss, misfit = estimate.plot.diagnostics()
    assert_close(loss.lines[0].get_ydata(), estimate.history)
    assert_close(misfit.lines[0].get_ydata(), estimate.misfit())
    curve = exact(sst()[:, 0])
    assert_close(curve.plot.power(1).lines[0].get_ydata(), curve.power(1))
    assert curve.plot.diagnostics()[0].texts


@pytest.mark.parametrize(
    ("units", "text"),
    [("degC^2", "°C²"), ("kg m-2 s-1", "kg m⁻² s⁻¹"), ("1e-3", "1e-3"), ("m**2", "m²"), ("1", "")],
)
def test_units_are_typeset(units, text):
    assert unit_text(xr.DataArray(0, attrs={"units": units})) == text


@pytest.mark.parametrize(("unit", "second"), [("s", 1), ("ms", 1000)])
def test_a_record_at_8_khz_has_hertz_and_milliseconds(unit, second):
    time = np.arange(2000) / 8000
    tone = np.sin(2 * np.pi * 440 * time) + red_noise((2000,))
    series = xr.DataArray(tone, {"time": ("time", time * second, {"units": unit})}, name="p")
    ax = exact(series, max_lag=200).plot.spectrum()
    (top,) = ax.child_axes
    assert {"1 ms", "10 ms"} <= set(ticks(ax.xaxis)) and {"100", "1000"} <= set(ticks(top.xaxis))
    assert top.get_xlabel() == "frequency [Hz]" and max(top.get_xlim()) == pytest.approx(4000)
    assert not overlap(ax.xaxis) and not overlap(top.xaxis)
    assert ax.texts[0].get_text().startswith("2.27") and ax.texts[0].get_text().endswith(" ms")


@pytest.mark.parametrize("form", ["log_period", "linear"])
def test_fits_share_an_axis(estimate, form):
    other = exact(100 * sst(200, seed=2), max_lag=50)
    ax = other.plot.spectrum(label="model", color="red", form=form)
    wide, high = ax.get_xlim(), ax.get_ylim()[1]
    estimate.plot.spectrum(ax=ax, label="observed", form=form)
    x, values = line(ax, "observed").get_data()
    assert_close(values, estimate.eigenvalues(1, x if form == "linear" else 1 / x)[:, 0])
    assert ax.get_xlim() == pytest.approx(wide) and len(ax.child_axes) == 1
    assert ax.get_ylim()[0] < values.min() and ax.get_ylim()[1] == high
    assert line(ax, "model").get_color() == "red" != line(ax, "observed").get_color()
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert {"model", "observed"} < set(names) and len(set(names)) == len(names)
    with pytest.raises(ValueError, match="same time_unit="):
        exact(sst(freq="D")).plot.spectrum(level=None, ax=ax, label="daily")


def test_the_band_of_a_spectrum_may_be_open_or_a_row_of_peaks(estimate):
    assert estimate.plot.spectrum(level=None, band=("6 months", None)).get_xlim()[1] == 0.5
    row = estimate.peaks().isel(peak=0)
    ax = estimate.plot.spectrum(level=None, band=row)
    assert ax.get_xlim() == pytest.approx((1 / row.low.item(), 1 / row.high.item()))
    assert len(set(ticks(ax.xaxis))) == len(ticks(ax.xaxis)) > 1
