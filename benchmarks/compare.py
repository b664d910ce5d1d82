"""False alarms and power of compare, and its memory on a large grid and a long record.

python benchmarks/compare.py [--quick] [alike] [unlike] [memory]
"""

import sys
import tracemalloc
import warnings

import dask.array as da
import numpy as np
import xarray as xr
from common import quick, table

from xspectralnn import simulate

SHORT, LONG, PERIOD = 480, 1200, 12
CENTRES = (np.arange(16) + 0.5) / 16
# The pattern that oscillates in simulate.oscillation, and one that it does not have.
OSCILLATING, ANOTHER = (
    xr.DataArray(
        2 * np.outer(np.cos(kx * np.pi * CENTRES), np.cos(ky * np.pi * CENTRES)), dims=("x", "y")
    )
    for kx, ky in ((2, 1), (5, 5))
)


def fit(field, start="1950", **options):
    """The networks and the lag window play no part in a comparison, so the cheapest fit serves."""
    dates = xr.date_range(start, periods=field.sizes["time"], freq="MS")
    return field.assign_coords(time=dates).spectralnn.fit(method="lag_window", max_lag=4, **options)


def mixed(steps, seed, size=16):
    return simulate.mixed_memory(steps, size, seed=seed).field


def monthly_means(steps, seed):
    return simulate.monthly_means(steps, seed=seed).field


def eddies(steps, seed):
    return simulate.eddies(steps, 32, seed=seed).field


def oscillation(steps, seed):
    return simulate.oscillation(steps, seed=seed).field


def seasonal(steps, seed, month=0):
    spread = 1 + 0.7 * np.cos(2 * np.pi * (np.arange(steps) + month) / 12)
    return mixed(steps, seed) * xr.DataArray(spread, dims="time")


def with_gaps(field, seed, dims):
    chance = np.random.default_rng([seed, 2]).random([field.sizes[dim] for dim in dims])
    return field.where(xr.DataArray(chance > 0.2, dims=dims))


def half_years(field, month):
    return field.where(xr.DataArray((np.arange(len(field)) - month) % 12 < 6, dims="time"))


def both(make, steps=(SHORT, LONG), **options):
    return lambda a, b: (fit(make(steps[0], a), **options), fit(make(steps[1], b), **options))


ALIKE = {
    "mixed memory": both(mixed),
    "mixed memory, 600 against 600": both(mixed, (600, 600)),
    "monthly means": both(monthly_means),
    "eddies": both(eddies),
    "oscillation": both(oscillation),
    "a grid twice as fine": lambda a, b: (fit(mixed(SHORT, a, 32)), fit(mixed(LONG, b))),
    "seasonal variance, unlike dates": lambda a, b: (
        fit(seasonal(SHORT, a), anomalies="month"),
        fit(seasonal(LONG, b, 4), "1850-05", anomalies="month"),
    ),
    "a fifth of one record's steps missing": lambda a, b: (
        fit(with_gaps(mixed(SHORT, a), a, ["time"])),
        fit(mixed(LONG, b)),
    ),
    "a fifth of one record's values missing": lambda a, b: (
        fit(with_gaps(mixed(SHORT, a), a, ["time", "x", "y"])),
        fit(mixed(LONG, b)),
    ),
    "winters against summers": lambda a, b: (
        fit(half_years(mixed(SHORT, a), 10)),
        fit(half_years(mixed(LONG, b), 4)),
    ),
    "standardized": both(mixed, standardize=True),
}


def changed(seed, steps, pattern):
    """The oscillation field, with another pattern in place of the one that oscillates."""
    field = oscillation(steps, seed)
    return field + (field * OSCILLATING).mean(("x", "y")) * (pattern - OSCILLATING)


def wave(steps, seed, direction):
    """A wave with the oscillation's period and variance, in mixed memory."""
    field = mixed(steps, seed)
    turns = direction * 2 * field.x - field.time / PERIOD + np.random.default_rng(seed).random()
    return field + np.sqrt(2 * 0.35) * np.cos(2 * np.pi * turns)


def against_the_usual(pattern, steps=(SHORT, LONG)):
    return lambda a, b: (fit(changed(a, steps[0], pattern)), fit(oscillation(steps[1], b)))


UNLIKE = {
    "twice the amplitude": against_the_usual(2 * OSCILLATING),
    "the same, in the longer record": against_the_usual(2 * OSCILLATING, (LONG, SHORT)),
    "the same, 600 against 600": against_the_usual(2 * OSCILLATING, (600, 600)),
    "pattern turned by 45 degrees": against_the_usual((OSCILLATING + ANOTHER) / np.sqrt(2)),
    "period of 10 months for 12": lambda a, b: (
        fit(simulate.oscillation(SHORT, period=10, seed=a).field),
        fit(oscillation(LONG, b)),
    ),
    "a wave travels the other way": lambda a, b: (fit(wave(SHORT, a, 1)), fit(wave(LONG, b, -1))),
}


def results(pair, draws):
    """The table of each draw. No seed serves twice within a case."""
    for seed in range(1000, 1000 + 2 * draws, 2):
        first, second = pair(seed, seed + 1)
        yield first.compare(second).to_dataframe()


def percent(flags):
    return f"{100 * np.mean(flags):.0f}%"


def alike(draws):
    row = table("One process", "Differ anywhere", "Intervals that cover 1", "Mean similarity")
    for name, pair in ALIKE.items():
        found = list(results(pair, draws))
        covered = np.concatenate([(one.lower <= 1) & (one.upper >= 1) for one in found])
        similarity = np.concatenate([one.similarity for one in found]).mean()
        row(
            name,
            percent([one.differs.any() for one in found]),
            percent(covered),
            f"{similarity:.3f}",
        )


def unlike(draws):
    row = table("Difference", "In its octave", "In one beside it", "Further away")
    for name, pair in UNLIKE.items():
        flags = []
        for one in results(pair, draws):
            apart = abs(np.arange(len(one)) - np.searchsorted(one.high, 12 / PERIOD))
            flags.append([one.differs[at].any() for at in (apart == 0, apart == 1, apart > 1)])
        row(name, *map(percent, np.transpose(flags)))


def memory(_):
    row = table("Steps x cells of each record", "memory_limit", "Most allocated", "Cells read")
    shrink = 4 if quick() else 1
    for steps, side in ((64, 1000 // shrink), (100_000 // shrink**2, 12)):
        shape, coords = (steps, side, side), {dim: np.arange(side) / side for dim in "xy"}
        chunks = (max(2**20 // side**2, 1), -1, -1)
        draws = (
            da.random.default_rng(seed).random(shape, "float32", chunks=chunks) for seed in (0, 1)
        )
        first, second = (
            xr.DataArray(values, coords, ("time", "x", "y"), "field").spectralnn.fit(
                method="lag_window", max_lag=4, memory_limit="250MB"
            )
            for values in draws
        )
        tracemalloc.start()
        found = first.compare(second)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row(f"{steps:,} x {side**2:,}", "250 MB", f"{most / 1e6:.0f} MB", f"{found.cells_read:,}")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*missing")
    parts = (alike, unlike, memory)
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part(10 if quick() else 100)
