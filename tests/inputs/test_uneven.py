"""Uneven stamps: the step that is chosen, the averaging, and other series with their own stamps."""

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xspectralnn
from xspectralnn.execution.runner import Runner
from xspectralnn.execution.source import Source
from xspectralnn.inputs.time.slotting import REACH, Slotting
from xspectralnn.inputs.time.step import read_timeline
from xspectralnn.passes.first.resampling import on_slots

from ..truth import assert_close, exact, sst

pytestmark = pytest.mark.filterwarnings("ignore:.*(gaps|is uneven|missing|filled)")
K = np.arange(600)


def random(seed=0):
    return np.random.default_rng(seed)


def dates(hours):
    return np.datetime64("2001-01-01", "ns") + np.rint(3600 * np.asarray(hours)).astype("m8[s]")


def timeline_of(stamps, **options):
    stamps = xr.DataArray(np.asarray(stamps), dims="time", name="time")
    return read_timeline("time", stamps, stamps.size, **options)


def tide(hours, lag=0.0, period=12.42):
    values = np.cos(2 * np.pi * (np.asarray(hours) - lag) / period)
    return xr.DataArray(values, {"time": dates(hours)}, name="level")


GAUGE = np.append(np.arange(720), 720 + np.arange(720) / 6)
GAMMA = random().gamma(3, 1 / 3, 600).cumsum()
MONTHS = pd.date_range("1950", periods=240, freq="MS")


@pytest.mark.parametrize(
    ("stamps", "step", "least_filled"),
    [
        (dates(GAUGE), 1 / 24, 1),
        (dates(K + random().normal(0, 1 / 12, 600)), 1 / 24, 1),
        (dates(np.union1d(K, random().uniform(0, 599, 90))), 1 / 24, 1),
        (dates((K[:50, None] + np.arange(60) / 3600).ravel()), 1 / 24, 1),
        (dates((24 * K[:, None] + [7, 14, 21]).ravel()), 1 / 3, 1),
        (dates(24 * K + 10 * (K > 200)), 1, 1),
        (dates(730.5 * (K + 0.5 + random().uniform(-0.3, 0.3, 600))), 1 / 12, 1),
        (MONTHS.append(pd.date_range("1970", periods=500)), 1 / 12, 1),
        (1.037 * (K + random().uniform(-0.3, 0.3, 600)), 1.037, 1),
        (np.union1d(K, [5.0001, 77.00001]), 1, 1),
        (np.append(1846 + K / 10, 1906 + K[:200] / 20), 0.1, 1),
        (np.append(1846 + K[:100] / 10, 1856 + K / 20), 0.05, 0.8),
        (K[random().random(600) < 0.35], 1, 0.3),
        (MONTHS[MONTHS.month.isin([12, 1, 2])], 1 / 12, 0.25),
        (GAMMA, 1, 0.7),
    ],
)
def test_the_step_follows_the_stamps(stamps, step, least_filled):
    timeline = timeline_of(stamps)
    assert timeline.step == pytest.approx(step, rel=2e-4)
    assert len(timeline.slots) >= least_filled * timeline.length


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(0.2, 9), st.floats(0, 6), st.floats(-9, 9))
def test_any_increasing_stamps_get_an_axis_of_bounded_size(seed, shape, growth, scale):
    apart = (random(seed).gamma(shape, 1, 200) + 1e-6) * np.exp(growth * K[:200] / 200 + scale)
    times = apart.cumsum()
    timeline = timeline_of(times)
    assert 8 <= timeline.length <= 20 * len(times)
    nearest = abs(times[:, None] - timeline.stamps.values) / timeline.step
    assert max(nearest.min(0).max(), nearest.min(1).max()) < 0.5 + 1e-5


def by_definition(values, places):
    """One cell at a time: its mean in each slot, moved along the slope between its neighbours."""
    slots = np.floor(places + 0.5)
    result = np.full((len(occupied := np.unique(slots)), values.shape[1]), np.nan)
    for cell, series in enumerate(values.T):
        table = pd.DataFrame({"t": places, "x": series, "row": occupied.searchsorted(slots)})
        means = table.dropna().groupby("row").mean()
        for row, (t, x) in means.iterrows():
            earlier, later = means.loc[row - REACH : row][-2:], means.loc[row : row + REACH][:2]
            span, rise = later.iloc[-1] - earlier.iloc[0]
            offset = t - occupied[row]
            result[row, cell] = x - (abs(offset) >= 0.02) * offset * rise / max(span, 1)
    return result


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 60), st.sampled_from([0.1, 1, 2]), st.booleans())
def test_averaging_is_its_definition_in_any_chunks(seed, chunk, spacing, shuffled):
    rng = random(seed)
    places, values = rng.gamma(1, spacing, 60).cumsum(), rng.normal(size=(60, 5))
    values[:, 0], values[:, 1] = 0.1, np.nan
    values[rng.random(60) < 0.6, 2] = values[:25, 3] = np.nan
    order = rng.permutation(60) if shuffled else K[:60]
    field = xr.DataArray(da.from_array(values[order], (chunk, 2)), dims=("time", "x"))
    slotting = Slotting.of(places[order])
    found = on_slots(Source.of(field, "time", None, Runner(64 * 8 * chunk, False)), slotting)
    found = found.array.compute(scheduler="sync")[slotting.occupied.argsort(), 0]
    np.testing.assert_allclose(found, by_definition(values, places), atol=1e-12)
    assert (found[:, 0] == 0.1).all()


@pytest.mark.parametrize("times", [GAMMA, np.repeat([1.0, 1.25, 1.5], 200).cumsum()])
def test_rounding_leaves_a_line_its_amplitude_and_few_echoes(times):
    slotting, omega = Slotting.of(times), 2 * np.pi / 11.3
    found = slotting.applied(np.cos(omega * times)[:, None])[:, 0]
    truth = np.cos(omega * slotting.occupied)
    rounded = pd.Series(np.cos(omega * times)).groupby(slotting.slots).mean()
    assert found @ truth / (truth @ truth) == pytest.approx(1, abs=0.012)
    assert np.var(found - truth) < 0.1 * np.var(rounded - truth)


def test_white_noise_is_not_reddened():
    times = np.arange(20000) + random().uniform(-0.45, 0.45, 20000)
    found = Slotting.of(times).applied(random(1).normal(size=(20000, 4)))
    power = abs(np.fft.rfft(found, axis=0)[1:]) ** 2 / 20000
    np.testing.assert_allclose(power.reshape(5, -1).mean(1), 1, atol=0.06)


@pytest.mark.parametrize(
    ("freq", "resample", "rule"),
    [("6h", "1 day", "D"), ("D", "1 month", "MS"), ("MS", 1, "YS"), ("h", 0.25, "6h")],
)
def test_resample_gives_the_means_of_even_steps(freq, resample, rule):
    field = sst(1461 if freq == "D" else 480, 2, 2, freq=freq)
    found, expected = exact(field, resample=resample), exact(field.resample(time=rule).mean())
    assert found.step == pytest.approx(expected.step)
    assert_close(found.power(), expected.power())


def test_the_chosen_step_is_announced_and_labels_the_outputs():
    with pytest.warns(UserWarning, match="1440 samples.*steps of 1 hour.*resample="):
        estimate = exact(tide(GAUGE))
    band = ("10 hours", "15 hours")
    assert estimate.power(band=band) == pytest.approx(0.5, rel=0.02)
    filtered = estimate.filter(band)[100:-100]
    np.testing.assert_allclose(filtered, tide(np.arange(841)).sel(time=filtered.time), atol=0.03)


@pytest.mark.filterwarnings("error")
def test_stamps_that_wander_keep_their_values_and_labels():
    clean = tide(K)
    wandering = clean.assign_coords(time=dates(K + random().normal(0, 1 / 12, 600)))
    estimate = exact(wandering)
    assert_close(estimate.power(), exact(clean).power())
    for scores in (estimate.scores(1), estimate.transform(wandering, 1)):
        assert (scores.time.values == wandering.time.values).all()


def test_replicates_among_uneven_stamps_are_averaged():
    core = tide(GAMMA)
    twice = xr.concat([core + 0.3, core - 0.3], "time")
    assert_close(exact(twice).power(), exact(core).power(), 1e-6)


@pytest.mark.parametrize(
    "hours",
    [
        K + 0.5,
        K + 0.25,
        GAUGE,
        np.arange(900) / 1.5 + 0.1,
        K + random().normal(0, 0.15, 600),
    ],
    ids=["half past", "quarter past", "two rates", "40 minutes", "wandering"],
)
@pytest.mark.parametrize("own", [K, GAUGE], ids=["even", "uneven"])
@pytest.mark.filterwarnings("ignore:The index covers")
def test_an_index_with_its_own_stamps_has_the_right_lag(own, hours):
    estimate = exact(tide(own, lag=2), max_lag=48, time_unit="hours")
    assert estimate.time_lag(tide(hours), period=12.42) == pytest.approx(2, abs=0.04)


@pytest.mark.filterwarnings("ignore:The index covers")
def test_half_a_step_costs_an_index_no_power():
    for period in (2.53, 4.1, 30.7):
        estimate = exact(tide(K, period=period), max_lag=48)
        at = {"period": f"{period} hours"}
        cross = estimate.cross_spectrum(tide(K + 0.5, period=period), **at)
        assert cross.item() == pytest.approx(estimate.power(**at).item(), rel=0.02)


def waves(hours):
    field = xr.concat([tide(hours, lag) for lag in range(4)], "x").T
    return field + 0.01 * random().normal(size=field.shape)


@pytest.mark.parametrize("hours", [K + 0.5, GAUGE[500:], K + random().uniform(-0.4, 0.4, 600)])
@pytest.mark.parametrize("own", [K, GAUGE], ids=["even", "uneven"])
def test_transform_takes_other_stamps(own, hours):
    estimate = exact(waves(own), max_lag=48, detrend=1)
    fitted, found = estimate.scores(1)[:, 0], estimate.transform(waves(hours), 1)[:, 0]

    def phase(index):
        passed = (index.time - dates(0)) / np.timedelta64(1, "h")
        return np.angle((index * np.exp(-2j * np.pi * passed / 12.42))[50:-50].mean().item())

    assert np.exp(1j * phase(found)) == pytest.approx(np.exp(1j * phase(fitted)), abs=0.02)


def test_an_uneven_fit_is_saved_and_reconnected(tmp_path):
    ages = ("age", GAMMA[:200], {"units": "ka"})
    core = waves(K[:200]).rename(time="age").assign_coords(age=ages)
    estimate = exact(core, resample="1500 years")
    assert (estimate.step, estimate.time_unit) == (1.5, "ka")
    estimate.save(tmp_path / "core.nc")
    back = xspectralnn.load(tmp_path / "core.nc", data=core[::-1].chunk(age=17))
    assert_close(back.power(), estimate.power(), 1e-5)
    assert_close(back.coherence(core[:, 0]), estimate.coherence(core[:, 0]), 0.02)  # drawn anew
    with pytest.raises(ValueError, match="not what this estimate was fitted to"):
        xspectralnn.load(tmp_path / "core.nc", data=core.copy(data=core.values[::-1]))


def test_averaging_hides_no_fill_value():
    level = tide(GAUGE)
    level[1000] = -999
    with pytest.raises(ValueError, match="-999, an undecoded fill value"):
        exact(level)
    with pytest.raises(ValueError, match="-999, an undecoded fill value"):
        exact(tide(GAUGE)).coherence(level)


@pytest.mark.parametrize(
    ("step", "unit", "expected"),
    [
        ("1 hour", None, (1 / 24, "days")),
        ("90min", "hours", (1.5, "hours")),
        ("1 month", None, (1 / 12, "years")),
        ("2 kyr", None, (2, "kyr")),
        ("0.5", "days", (0.5, "days")),
    ],
)
def test_step_takes_text(step, unit, expected):
    timeline = timeline_of(K, step=step, time_unit=unit)
    assert (timeline.step, timeline.unit) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("stamps", "step", "message"),
    [
        (np.geomspace(1, 5, 600).cumsum(), 1, "is uneven, so periods will be wrong"),
        (dates(GAUGE), "1 hour", "is uneven, so periods will be wrong"),
        (dates(K), "1 day", "says 1 days, but the stamps of 'time' are 0.0416667 days apart"),
    ],
)
def test_a_step_that_the_stamps_contradict_is_reported(stamps, step, message):
    with pytest.warns(UserWarning, match=message):
        timeline_of(stamps, step=step)


def test_no_message_offers_a_step_for_uneven_stamps():
    core = xr.DataArray(random().normal(size=600), {"time": GAMMA})
    for ask in (lambda fit: fit.power(period="9 days"), exact(tide(K)).compare):
        with pytest.raises(ValueError, match=r"(with|same) time_unit=\.$"):
            ask(exact(core))
    assert exact(core, time_unit="days").power(period="9 days") == exact(core).power(period=9)


@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "America/Denver", "Australia/Sydney", "Asia/Tehran"]
)
@pytest.mark.parametrize("options", [{}, {"step": "30 min"}, {"resample": "1 day"}])
def test_daylight_saving_is_named(zone, options):
    local = pd.date_range("2020-01", "2021-12", freq="30min", tz=zone).tz_localize(None)
    with pytest.raises(ValueError, match=r"daylight saving.*tz_localize"):
        timeline_of(local, **options)


@pytest.mark.parametrize(
    ("hours", "options", "message"),
    [
        (GAMMA, {"resample": "1 minute"}, "limit is 20 for each.*resample="),
        (GAMMA, {"resample": "10 days"}, "too short.*resample="),
        (GAMMA, {"resample": "1 fortnight"}, "unknown unit"),
        (GAMMA, {"resample": -1}, "resample"),
        (GAMMA, {"resample": 1, "step": 1}, "only one"),
        (np.append(-1e6, GAMMA), {}, "Over 95%.*ends at 2001-01-01"),
    ],
)
def test_what_cannot_be_resampled_is_refused(hours, options, message):
    with pytest.raises(ValueError, match=message):
        exact(tide(hours), **options)


@pytest.mark.parametrize(
    ("data", "shaded"),
    [
        (tide(K), None),
        (tide(K[random().random(600) < 0.7]), None),
        (tide(GAUGE), None),
        (tide(np.append(K, 600 + 3 * K[:200])), (2, 6)),
        (tide(np.repeat([1, 2.5], [600, 200]).cumsum()), (2, 5)),
    ],
)
def test_figures_shade_what_part_of_the_record_cannot_resolve(data, shaded):
    estimate = exact(data + random().normal(size=data.size), time_unit="hours")
    for form, turn in (("log_period", np.array), ("linear", np.reciprocal)):
        ax = estimate.plot.spectrum(form=form, level=None)
        spans = [patch for patch in ax.patches if "unresolved" in patch.get_label()]
        found = [np.sort(turn(span.get_bbox().intervalx)) for span in spans]
        np.testing.assert_allclose(found, [shaded] if shaded else [], rtol=0.01)
        plt.close(ax.figure)
