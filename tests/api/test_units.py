import itertools
import pickle

import numpy as np
import pytest
from cf_units import Unit

from xspectralnn.api.units import product_unit, same_unit

from ..truth import exact, sst

FIELD = sst(24, 3, 4)
DAY = 86400


def one(output, target):
    """What 1 in the output's units is in the target's."""
    return Unit(output.attrs["units"]).convert(1.0, Unit(target))


@pytest.mark.parametrize(
    ("field", "options", "seconds"),
    [
        (FIELD, {}, 365.25 * DAY),
        (FIELD.convert_calendar("360_day", align_on="date"), {}, 360 * DAY),
        (FIELD.convert_calendar("noleap"), {"time_unit": "months"}, 365 * DAY / 12),
        (sst(24, 3, 4, freq="6h"), {}, DAY),
        (sst(24, 3, 4, freq="s"), {}, 1),
        (FIELD.assign_coords(time=("time", np.arange(24), {"units": "ka"})), {}, 365250 * DAY),
    ],
)
def test_a_cycle_is_a_count_and_a_year_is_the_calendars(field, options, seconds):
    power = exact(field, **options).power()
    assert one(power.frequency, "Hz") == pytest.approx(1 / seconds, rel=3e-5)
    assert one(power.period, "s") == pytest.approx(seconds, rel=3e-5)
    assert one(power, "K2 Hz-1") == pytest.approx(seconds, rel=3e-5)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("m2", "m2"),
        ("m s**-1", "m/s"),
        ("mm/day", "mm/day"),
        ("kg m{-2}", "kg/m2"),
        ("meter ** 2", "m2"),
        ("degC", "K"),
        ("degrees C", "K"),
        *((written, "K") for written in ("℃", "degsC", "degs_C", "ºC", "oC", "Kelvin")),
        *((written, "K/1.8") for written in ("℉", "degsF", "degrees_Fahrenheit")),
        ("m°C", "mK"),
        ("µSv", "1e-6 sievert"),
        ("\N{GREEK SMALL LETTER MU}Sv/h", "1e-6 sievert/h"),
        ("deg_C/day", "K/day"),
        ("degF", "K/1.8"),
        ("mb", "hPa"),
        ("Sv", "1e6 m3/s"),
        ("gpm", "m"),
        ("PSU", "0.001"),
        ("%", "0.01"),
        ("(0 - 1)", "1"),
        ("dBZ", "1"),
        ("", "1"),
    ],
)
def test_field_units_convert_as_they_were_meant(written, meant):
    estimate = exact(FIELD.assign_attrs(units=written))
    assert one(estimate.scores(1), meant) == pytest.approx(1)
    assert one(estimate.power(), f"({meant})^2 year") == pytest.approx(1)
    assert estimate.scores(1).attrs["readable_units"] == (written or "1")


def test_counts_and_wavenumbers():
    estimate = exact(FIELD.drop_vars("time"))
    assert one(estimate.frequency, "1") == one(estimate.power(), "K2") == 1
    assert one(estimate.autocovariance({"lat": 0, "lon": 0}).lag, "1") == 1
    wavenumber = estimate.wavenumber_frequency().wavenumber
    assert one(wavenumber, "degree-1") == pytest.approx(1 / 360)
    assert wavenumber.attrs["readable_units"] == "cycles per 360 degrees"
    line = FIELD.rename(lon="x").assign_coords(x=("x", np.arange(4.0), {"units": "km"}))
    assert one(exact(line).wavenumber_frequency("x").wavenumber, "m-1") == pytest.approx(1e-3)


def test_a_unit_keeps_both_forms_through_pickling():
    unit = pickle.loads(pickle.dumps(product_unit("degC", "degC")))
    assert (unit, unit.udunits) == ("degC^2", "K^2")


def test_units_are_the_same_where_udunits_says_so():
    units = ["kg/m2/s", "kg m-2 s-1", "kg m**-2 s**-1", "kg/(m2 s)", "kg.m^-2.s^-1", "kg/m2 s"]
    units += ["mm/day", "mm d-1", "mm/s", "m2/s2", "m2 s-2", "meters", "m", "1/s", "s-1", "ms"]
    units += ["K", "kelvin", "degC", "℃", "degC/day", "K d-1", "1", "%", "1e-3", "hPa", "Pa"]
    units += ["days since 2000-01-01", "days since 2001-01-01"]
    for first, second in itertools.combinations(units, 2):
        assert same_unit(first, second) == (Unit(first) == Unit(second)), (first, second)
