"""Ages run backward, and every output is that of the same record in forward time."""

import numpy as np
import pytest

from xspectralnn.inputs.time.stamps import counts

from ..truth import assert_close
from .forms import POINT, STRICT, assert_in_phase, at_point, cases, field, fit, reloaded

pytestmark = STRICT
AGES = 100.0 * np.arange(48)[::-1] + 500  # the first step is the oldest
FIELD = field()


def dated(values, name="time", **attrs):
    return FIELD.assign_coords(time=("time", values, attrs)).rename(time=name)


CLEAN = dated(-AGES, units="years")


def in_years(estimate):
    lag = estimate.time_lag(POINT, period="800 years")
    return lag * {"years": 1, "kyr": 1e3, "ka": 1e3, "Ma": 1e6}[estimate.time_unit]


@pytest.mark.parametrize(
    "data",
    [
        *(
            dated(AGES, units=units)
            for units in ("years BP", "cal. yr B.P.", "a b2k", "years before 1950", "years BCE")
        ),
        *(dated(AGES / 1e3, units=units) for units in ("ka", "kyrBP", "thousand years ago")),
        dated(AGES / 1e6, units="Ma"),
        dated(AGES.astype("u2"), units="years_before_present")[::-1],
        dated(AGES, units="years", long_name="Time (years BP)"),
        dated(AGES, "age_calBP"),
        dated(AGES / 1e3, "age", units="kyr"),
        dated(AGES / 1e3, "age_ka"),
        FIELD.drop_vars("time")
        .rename(time="sample")
        .assign_coords(age=("sample", AGES, {"units": "yr BP"})),
        dated(-AGES / 1e3, units="ka BP"),  # as TraCE-21k counts
        dated(1950 - AGES, units="years CE"),
        dated(-AGES / 1e3, units="kyr"),
    ],
)
def test_lags_have_their_sign(data):
    assert_close(in_years(fit(data)), in_years(fit(CLEAN)), 1e-6)


@cases("order", [1, -1])
def test_every_output_runs_forward(order, method, tmp_path):
    data = dated(AGES, units="years BP")[::-order]
    estimate, clean = (
        reloaded(fit(data, method, detrend=1), tmp_path),
        fit(CLEAN, method, detrend=1),
    )
    for output in (
        lambda e: e.cross_spectrum(POINT),
        lambda e: e.autocovariance(POINT, [1]),
        lambda e: e.modes(1, 1 / 800),
        lambda e: e.wavenumber_frequency(),
        lambda e: e.regression(POINT, lags=[-1, 2]),
        lambda e: e.oscillation(("500 years", "2 kyr")).pattern,
    ):
        assert_close(output(estimate), output(clean), 1e-2 if method == "nn" else 1e-6)
    eastward = estimate.filter(("500 years", "2 kyr"), (1, 2), "lon")
    assert eastward.time.equals(data.time)
    assert_close(eastward[::-order], clean.filter((1 / 2000, 1 / 500), (1, 2), "lon"), 1e-5)
    assert_close(estimate.transform(data, 1), estimate.scores(1), 1e-3)


@pytest.mark.parametrize(
    "index",
    [
        dated(AGES, units="years BP")[::-1],
        dated(AGES / 1e3, "age", units="ka"),
        dated(AGES + 50, units="years b2k"),
        dated(1950 - AGES, units="years CE"),
        dated(1950 - AGES, "year"),
        dated(AGES)[::-1],
    ],
)
def test_an_index_may_count_otherwise(index):
    assert_in_phase(fit(dated(AGES, units="years BP")), at_point(index))


def test_unclear_ages_are_reported():
    with pytest.warns(UserWarning, match="'age' is read as an age.*years BP"):
        assert_close(in_years(fit(dated(AGES, "age", units="years"))), in_years(fit(CLEAN)))
    assert fit(dated(AGES, "age", units="days"), dim="age")._view.timeline.slots[0] == 47
    with pytest.raises(ValueError, match="only one of them is an age"):
        fit(dated(AGES, units="years BP")).phase(at_point(CLEAN))


def test_uneven_ages_that_are_declared_even():
    uneven = dated(AGES + 40 * np.sin(AGES), units="years BP")
    assert_close(in_years(fit(uneven, step=100)), in_years(fit(CLEAN)))


def test_an_estimate_that_was_fitted_with_ages_running_forward_opens(tmp_path, monkeypatch):
    data = dated(AGES, units="years BP")
    with monkeypatch.context() as earlier:
        earlier.setattr(counts, "ERAS", {})
        estimate = fit(data)
    with pytest.warns(UserWarning, match="wrong sign. Fit it again"):
        back = reloaded(estimate, tmp_path)
    assert_close(back.power(), fit(data).power())
    assert_close(back.transform(data, 1), back.scores(1), 1e-3)


@pytest.mark.parametrize(
    "data",
    [
        dated(-AGES, units="years", long_name="time at Chicago"),
        dated(-AGES, units="years", long_name="time before quality control"),
        CLEAN.drop_vars("time").to_dataset().assign(price=("time", AGES, {"units": "GBP"})),
        CLEAN.drop_vars("time").to_dataset().assign(age=("time", AGES, {"units": "years"})),
    ],
)
def test_what_only_looks_like_an_age_runs_forward(data):
    assert_close(in_years(fit(data, step=100, time_unit="years")), in_years(fit(CLEAN)))
