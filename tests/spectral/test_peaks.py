"""The table of oscillations, and the notice of cycles that were left in."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

from xspectralnn import simulate, summary
from xspectralnn.spectral.inference.peaks import find_peaks
from xspectralnn.spectral.inference.preprocessing import Preprocessing

from ..truth import assert_close, exact, red_noise


def periods(values, present=None):
    """Of the peaks in ``(steps, cells)``."""
    series = np.reshape(values, (1, len(values), -1))
    removal = Preprocessing.of_mean(np.ones(series.shape[:2], bool) if present is None else present)
    return [2 * np.pi / peak.theta for peak in find_peaks(series, removal, 0.95)[0]]


def dated(values, freq):
    time = pd.date_range("2001-01-01", periods=len(values), freq=freq)
    return xr.DataArray(values, {"time": time}, ("time", "x"), "t", {"units": "K"})


def cycle(steps, period):
    return np.cos(2 * np.pi * np.arange(steps)[:, None] / period + np.arange(4))


def test_the_table_describes_the_oscillation(method):
    truth = simulate.oscillation(400, 8, seed=1)
    estimate = truth.field.spectralnn.fit(method=method, max_lag=10)
    peak = estimate.peaks().isel(peak=0)
    assert abs(peak.period / 12 - 1) < 0.1 and peak.p_value < 0.01
    assert peak.lower < truth.eigenvalues(1, 1 / 12).item() < peak.upper
    view = estimate.with_window(peak.max_lag.item())
    assert_close(peak.eigenvalue, view.eigenvalues(1, peak.frequency.item())[0])
    assert peak.eigenvalue > view.red_noise(0.95, 1, peak.frequency.item())
    assert peak.eigenvalue.units == estimate.eigenvalues(1, 0.1).units


def test_a_weak_line_is_found_beside_a_strong_one_and_through_gaps():
    present = np.random.default_rng(0).random((1, 500)) > 0.05
    values = red_noise((500, 4), 0.8) + 30 * cycle(500, 17.3) + 0.5 * cycle(500, 5)
    np.testing.assert_allclose(periods(values, present), [17.3, 5], rtol=0.01)


def test_a_cycle_of_two_steps_is_found():
    assert periods(red_noise((200, 4)) + cycle(200, 2)) == pytest.approx([2], rel=0.01)


BACKGROUNDS = {
    "mixed": lambda seed: simulate.mixed_memory(150, 6, seed=seed).field.values,
    "crowded": lambda seed: red_noise((60, 200), 0.9, seed),  # its components look like sinusoids
    "low-passed": lambda seed: signal.lfilter(
        *signal.butter(4, 0.2), red_noise((400, 2), 0.5, seed), axis=0
    )[50:],
    "differenced": lambda seed: np.diff(red_noise((301, 8), 0.3, seed), axis=0),
    "bursts": lambda seed: (
        red_noise((400, 30), 0.3, seed) * (0.01 + (np.arange(400) // 20 == 9))[:, None]
    ),
}


@pytest.mark.parametrize("kind", BACKGROUNDS)
def test_backgrounds_have_no_peaks(kind):
    assert sum(bool(periods(BACKGROUNDS[kind](seed))) for seed in range(12)) <= 1


@pytest.mark.parametrize("steps", [8, 13, 14, 30])
def test_a_short_record_gives_an_empty_table(steps):
    estimate = exact(dated(red_noise((steps, 4)), "D"), max_lag="auto")
    peaks = estimate.peaks()
    assert peaks.sizes == {"peak": 0} and peaks.max_lag.dtype.kind == "i"
    assert summary.with_peaks(estimate).endswith("95% level: none")
    assert np.isfinite(estimate.confidence()).all() and np.isfinite(estimate.red_noise()).all()


def test_ostia_has_an_annual_and_a_semi_annual_cycle():
    samples = pytest.importorskip("iris_sample_data")
    with xr.open_dataset(f"{samples.path}/ostia_monthly.nc") as data:
        estimate = exact(data.surface_temperature[..., ::4], max_lag="auto")
    np.testing.assert_allclose(np.sort(estimate.peaks().frequency), [1, 2], rtol=0.02)
    text = summary.with_peaks(estimate)
    assert 'anomalies="month" removes it' in text and "months" in text.splitlines()[-1]


@pytest.mark.parametrize(
    ("freq", "added", "option"),
    [
        ("MS", cycle(120, 12), {"anomalies": "month"}),
        ("D", cycle(1100, 365.25), {"anomalies": "dayofyear"}),
        ("3h", cycle(120, 8), {"anomalies": "hour"}),
        ("YS", np.linspace(-1.2, 1.2, 120)[:, None], {"detrend": 1}),
    ],
)
def test_the_repr_names_the_option_that_removes_a_cycle_or_a_trend(freq, added, option):
    noise = red_noise((len(added), 4), 0.3)
    field, advice = dated(noise + 2 * added, freq), "{}={!r}".format(*next(iter(option.items())))
    note = repr(exact(field)).splitlines()[-1]
    assert advice.replace("'", '"') in note
    share = float(note.split("carries ")[1].split("%")[0]) / 100
    assert abs(share - (1 - noise.var(0).sum() / field.var("time").sum())) < 0.03
    assert "note" not in repr(exact(field, **option)) + repr(exact(dated(noise, freq)))
