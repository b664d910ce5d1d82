import datetime
import inspect

import numpy as np
import pytest
import xarray as xr

from xspectralnn import SpectralEstimate, fitting
from xspectralnn.accessor import SpectralAccessor
from xspectralnn.api.arguments.periods import period_text

from ..truth import exact, sst

MONTHLY, HOURLY, FAST = exact(sst()), exact(sst(freq="h")), exact(sst(freq="125us"))
IN_MS, IN_KYR = (exact(sst().drop_vars("time"), step=0.125, time_unit=u) for u in ("ms", "kyr"))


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
        (FAST, ["2 ms", "500 µs", "500us", "1 millisecond"], [500, 2000, 2000, 1000]),
        (FAST, np.timedelta64(312500, "ns"), 3200),
        (IN_MS, "0.002 s", 0.5),
        (IN_KYR, ["500 years", "2 ka", "0.004 Myr"], [2, 0.5, 0.25]),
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
        (FAST, 1.5, "1.5 seconds"),
        (FAST, 1 / 440, "2.27 milliseconds"),
        (FAST, 1 / 8000, "125 microseconds"),
        (IN_MS, 1500, "1.5 seconds"),
        (IN_KYR, 41, "41 kyr"),
        (IN_KYR, 0.2, "200 years"),
        (MONTHLY, 1500, "1500 years"),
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
