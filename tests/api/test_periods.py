import datetime
import inspect

import numpy as np
import pytest
import xarray as xr

from xspectralnn import SpectralEstimate, fitting
from xspectralnn.accessor import SpectralAccessor
from xspectralnn.api.periods import period_text

from ..truth import exact, sst

MONTHLY, HOURLY = exact(sst()), exact(sst(freq="h"))


@pytest.mark.parametrize(
    ("estimate", "period", "frequency"),
    [
        (MONTHLY, 4, 0.25),
        (MONTHLY, "4 years", 0.25),
        (MONTHLY, "4", 0.25),
        (MONTHLY, "4-yr", 0.25),
        (MONTHLY, ["year", "6 Months", 2], [1, 2, 0.5]),
        (MONTHLY, np.inf, 0),
        (HOURLY, "24h", 1),
        (HOURLY, "2 steps", 12),
        (HOURLY, datetime.timedelta(hours=6), 4),
        (HOURLY, np.array([12, 48], "m8[h]"), [2, 0.5]),
    ],
)
def test_a_period_stands_for_its_frequency(estimate, period, frequency):
    xr.testing.assert_allclose(estimate.power(period=period), estimate.power(frequency))


def test_whatever_takes_a_frequency_takes_a_period():
    methods = inspect.getmembers(SpectralEstimate, inspect.isfunction)
    spectral = {n: f for n, f in methods if n[0] != "_" and "frequency" in f.__annotations__}
    point = {"lat": 0, "lon": 0}
    assert len(spectral) > 12
    for name, function in spectral.items():
        places = {key: point for key in ("ref", "u", "v") if key in function.__annotations__}
        assert getattr(MONTHLY, name)(period="6 months", **places).frequency == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": "1 month"}, "two steps, 2 months"),
        ({"period": -4}, "two steps"),
        ({"period": "4 moons"}, "unknown unit"),
        ({"period": "3 m"}, "unknown unit"),
        ({"period": "1/2"}, "a number and a unit"),
        ({"period": 4, "frequency": 1}, "not both"),
        ({"period": True}, "must be a number"),
    ],
)
def test_bad_periods(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MONTHLY.power(**options)


@pytest.mark.parametrize(
    ("estimate", "period", "text"),
    [
        (HOURLY, 1, "1 day"),
        (HOURLY, 1 / 36, "40 minutes"),
        (HOURLY, 0.5, "12 hours"),
        (HOURLY, 90, "90 days"),
        (HOURLY, 365.25, "1 year"),
        (MONTHLY, 0.5, "6 months"),
        (MONTHLY, 3.333, "3.33 years"),
    ],
)
def test_periods_read_naturally(estimate, period, text):
    assert period_text(period, estimate._view.model.record.timeline) == text


def test_the_accessor_spells_out_every_option_of_fit():
    own, inner = (inspect.signature(f).parameters for f in (SpectralAccessor.fit, fitting.fit))
    assert list(own.values())[1:] == list(inner.values())[1:]
