"""Uneven stamps: real cores, lines and false alarms under known truths, and the cost of a field.

    python benchmarks/uneven.py [--quick] [--draws 100] [--only PART ...] [--method nn] [--cells 1]

The parts are cores, lines, noise, cases and field. All fits use the defaults. The networks need
more than 15 cells, so for fewer both methods are the same. `cores`, and EPICA's stamps in `noise`,
need ../shared.
"""

import argparse
import multiprocessing
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import dask.array as da
import numpy as np
import xarray as xr
from common import SHARED, WORK, table

import xspectralnn  # noqa: F401

OBSERVED = SHARED / "data" / "observed"
FIRST_SEED = 10_000
SAMPLES, PERIOD, MEMORY, NOISE = 1000, 17.3, 3.0, 0.7  # times are in mean spacings
SPACINGS = {
    "jittered": lambda rng, n: np.diff(np.arange(n + 1) + rng.uniform(-0.4, 0.4, n + 1)),
    "gamma": lambda rng, n: rng.gamma(2, 0.5, n),
    "growing tenfold": lambda rng, n: np.geomspace(1, 10, n),
    "three blocks": lambda rng, n: np.array([1, 2.5, 5])[3 * np.arange(n) // n],
}


def stamps(kind, rng, samples=SAMPLES):
    if kind == "EPICA":
        apart = np.diff(xr.load_dataset(OBSERVED / "epica.nc").age.values)
    else:
        apart = SPACINGS[kind](rng, samples)
    return apart.cumsum() / apart.mean()


def red_noise(times, rng, cells=1, memory=MEMORY):
    """An Ornstein-Uhlenbeck process of unit variance, exactly at these times."""
    values, kept = rng.standard_normal((len(times), cells)), np.exp(-np.diff(times) / memory)
    for step, share in enumerate(kept, 1):
        values[step] = share * values[step - 1] + np.sqrt(1 - share**2) * values[step]
    return values


def labelled(values, times, units="days"):
    time = "time", times, {"units": units}
    return xr.DataArray(values, {"time": time}, ("time", "x"), "field")


def periods(estimate):
    return ", ".join(f"{period:.4g}" for period in estimate.peaks().period.values) or "none"


def cores(asked):
    row = table("Record", "Step", "Periods found", "Coherence with CO2 at 100 and 41 kyr")
    lr04 = xr.load_dataset(OBSERVED / "lr04.nc").spectralnn.fit(detrend=1, method=asked.method)
    row("LR04", f"{lr04.step:g} kyr", periods(lr04), "")
    epica = xr.load_dataset(OBSERVED / "epica.nc")
    fit = epica.dD.spectralnn.fit(method=asked.method)
    found = fit.coherence(epica.co2, period=[100, 41]).values
    row("EPICA", f"{fit.step:g} kyr", periods(fit), f"{found[0]:.2f}, {found[1]:.2f}")


def lines(asked):
    errors = "Period", "Amplitude", "Band's power"
    row = table("Spacings", *(f"{name}: mean, worst" for name in errors), "No other row")
    band = 0.85 / PERIOD, 1.15 / PERIOD
    # The noise's variance within the band, from its Lorentzian spectrum.
    noise = NOISE**2 * 2 / np.pi * np.diff(np.arctan(2 * np.pi * MEMORY * np.array(band))).item()
    for kind in SPACINGS:
        found, alone = [], []
        for seed in range(FIRST_SEED, FIRST_SEED + asked.draws // 2):
            times = stamps(kind, rng := np.random.default_rng(seed))
            phases = rng.uniform(0, 2 * np.pi) + np.linspace(0, 3, asked.cells)
            values = np.cos(2 * np.pi * times[:, None] / PERIOD - phases)
            values += NOISE * red_noise(times, rng, asked.cells)
            estimate = labelled(values, times).spectralnn.fit(method=asked.method)
            peaks, power = estimate.peaks(), estimate.power(band=band).mean().item()
            alone.append(peaks.sizes["peak"] == 1)
            line = peaks.reindex(peak=peaks.peak[:1] if peaks.peak.size else [0]).squeeze()
            found.append([line.period / PERIOD, line.amplitude, power / (0.5 + noise)])
        off = np.array(found, float).T - 1
        row(kind, *(f"{e.mean():+.2%}, {abs(e).max():.2%}" for e in off), f"{np.mean(alone):.0%}")


def noise(asked):
    row = table("Stamps", "Draws of red noise with any row")
    for kind in (*SPACINGS, *["EPICA"] * OBSERVED.exists()):
        rows = 0
        for seed in range(FIRST_SEED, FIRST_SEED + asked.draws):
            times = stamps(kind, rng := np.random.default_rng(seed))
            values = red_noise(times, rng, asked.cells, MEMORY * 10 ** (seed % 2))
            peaks = labelled(values, times).spectralnn.fit(method=asked.method).peaks()
            rows += peaks.sizes["peak"] > 0
        row(kind, f"{rows} of {asked.draws}")


def gauges(hours, lags=(0,), seed=FIRST_SEED):
    """A tide of 12.42 hours and unit amplitude, with a little noise."""
    values = np.cos(2 * np.pi * (hours[:, None] - np.array(lags)) / 12.42)
    values += 0.1 * red_noise(hours, np.random.default_rng(seed), len(lags))
    dates = np.datetime64("2020-01-01") + np.rint(3600 * hours).astype("timedelta64[s]")
    return xr.DataArray(values, {"time": dates}, ("time", "x"), "level")


def pole(years):
    values = 0.15 * np.cos(2 * np.pi * years / 1.185) + 0.09 * np.cos(2 * np.pi * years + 1)
    noise = 0.02 * red_noise(years, np.random.default_rng(FIRST_SEED), memory=0.2)
    return labelled(values[:, None] + noise, years, "years")


def cases(asked):
    def fit(data, **options):
        return data.spectralnn.fit(method=asked.method, **options)

    def tide(data):
        estimate = fit(data, time_unit="hours")
        variances = estimate.power(band=("11 hours", "14 hours")).values[:4]
        return f"rows at {periods(estimate)} hours; variance {np.round(variances, 3).tolist()}"

    row, hours = table("Record", "As it is", "Its even equivalent"), np.arange(1680.0)
    for days in (10, 30):
        changing = np.append(hours[:1440], 1440 + np.arange(144 * days) / 6)
        even = np.arange(1440.0 + 24 * days)
        row(f"Hourly, then 10 minutes for {days} days", tide(gauges(changing)), tide(gauges(even)))
    whole = gauges(hours / 2, np.arange(max(asked.cells, 4)) / 2)
    mixed = whole.where((whole.time.dt.minute == 0) | (whole.x % 4 < 2))
    row("Half-hourly and hourly gauges", tide(mixed), tide(whole))
    for change in (1890, 1960):
        years = np.append(np.arange(18460, 10 * change) / 10, np.arange(20 * change, 40000) / 20)
        both = (fit(pole(own)) for own in (years, np.arange(36920, 40000) / 20))
        row(f"The pole, twice as often from {change}", *(f"{periods(e)} years" for e in both))
    wandering = hours + np.random.default_rng(FIRST_SEED).normal(0, 5 / 60, len(hours))
    row("Stamps that wander by 5 minutes", tide(gauges(wandering)), tide(gauges(hours)))
    estimate = fit(gauges(hours[:720], [2]), time_unit="hours")
    indices = (gauges(hours[:720] + offset, seed=1)[:, 0] for offset in (0.5, 0))
    lags = (estimate.time_lag(index, period=12.42).item() for index in indices)
    row("An index at half past", *(f"lag {lag:.3f} hours" for lag in lags))


def waves(times, side):
    """Three waves and noise, for one chunk of times."""
    y, x = np.ogrid[: 1 : side * 1j, : 1 : side * 1j]
    values = np.random.default_rng(int(times[0])).standard_normal((len(times), side, side), "f4")
    for number, period in enumerate((9.1, 23.0, 61.0), 1):
        turn = np.exp(2j * np.pi * times / period).astype("c8")[:, None, None]
        values += (turn * np.exp(2j * np.pi * (number * x + y)).astype("c8")).real
    return values


def cost(path, times, method):
    """Processor time and peak memory of one fit, in a process of its own."""
    warnings.simplefilter("ignore")
    labelled(np.eye(32), np.arange(32)).spectralnn.fit(method=method)  # loads the libraries
    data, start = xr.open_zarr(path).assign_coords(time=times), time.process_time()
    data.spectralnn.fit(method=method)
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def field(asked):
    side, times = 64 if asked.quick else 256, stamps("gamma", np.random.default_rng(0), 2000)
    if not (path := WORK / f"uneven_{side}.zarr").exists():
        shape = {"new_axis": (1, 2), "chunks": (50, side, side), "dtype": "f4"}
        values = da.from_array(times, 50).map_blocks(waves, side, **shape)
        xr.Dataset({"field": (("time", "y", "x"), values)}).to_zarr(path)
    found = []
    for own in (times, np.arange(2000)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found.append(pool.submit(cost, path, own, asked.method).result())
    ratios = (f"{ratio:.2f}" for ratio in np.divide(*found))
    row = table("Field", "Even fit", "Uneven over even: processor time", "Peak memory")
    row(f"2000 x {side} x {side}", f"{found[1][0]:.1f} s", *ratios)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cores, lines, noise, cases, field)}
    parser = argparse.ArgumentParser()
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--draws", type=int)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--method", default="nn")
    parser.add_argument("--cells", type=int, default=1)
    asked = parser.parse_args()
    asked.draws = asked.draws or (6 if asked.quick else 100)
    warnings.simplefilter("ignore")
    for name in asked.only:
        if name != "cores" or OBSERVED.exists():
            parts[name](asked)
