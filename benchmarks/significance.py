"""Error rates of the red-noise level, the intervals, the peaks and the significance maps.

    python benchmarks/significance.py [--quick] [--draws 100] [--only FIELD ...] [--method nn]

`--only` takes the beginnings of names; `--only classics` gives the findings
in the classic records of ../shared.
Everything is at the 95% level and, unless a row says otherwise, with the default window.
"""

import argparse
import warnings
from collections import defaultdict
from functools import partial

import numpy as np
import xarray as xr
from common import SHARED, table
from scipy import signal

from xspectralnn import simulate

FIRST_SEED = 10_000  # the rules were tuned on seeds below 200
GRID = np.linspace(0, 0.5, 51)
CROWDED = [0.05, 0.1, 0.2, 0.3, 0.4]


def red(shape, rho, seed):
    noise = np.random.default_rng([seed, 7]).standard_normal((shape[0] + 200, *shape[1:]))
    return signal.lfilter([1], [1, -rho], noise, axis=0)[200:]


def thinned(field, seed):
    return field.isel(time=np.random.default_rng(seed).random(len(field)) >= 0.05), {}


def ensemble(seed):
    members = [simulate.mixed_memory(200, seed=4 * seed + k).field for k in range(4)]
    return xr.concat(members, "member"), {"ensemble_dim": "member"}


def as_anomalies(field):
    time = xr.date_range("2001", periods=len(field), freq="MS")
    return field.assign_coords(time=time), {"anomalies": "month", "detrend": 1}


RED_FIELDS = {
    "mixed memory": lambda seed: (simulate.mixed_memory(seed=seed).field, {}),
    "monthly means": lambda seed: (simulate.monthly_means(seed=seed).field, {}),
    "not orthogonal": lambda seed: (simulate.mixed_memory(orthogonal=False, seed=seed).field, {}),
    "5% gaps": lambda seed: thinned(simulate.mixed_memory(seed=seed).field, seed),
    "4 members of 200": ensemble,
    "54 months, anomalies, detrended": lambda seed: as_anomalies(
        simulate.mixed_memory(54, seed=seed).field
    ),
}


def alarms(estimate):
    at = GRID / estimate.step
    return (estimate.eigenvalues(1, at) > estimate.red_noise(0.95, 1, at)).values[:, 0]


def brownian(method, seed):
    field = simulate.autoregressive(400, (12, 12), gamma=0.7, seed=seed).field
    estimate = field.spectralnn.fit(method=method, progress=False)
    white = estimate.with_window("auto", prewhiten=True)
    return {"false alarms": alarms(estimate), "false alarms, prewhitened": alarms(white)}


def independent_cells(method, seed):
    field = simulate.autoregressive(400, (12, 12)).field.copy(data=red((400, 12, 12), 0.7, seed))
    return {"false alarms": alarms(field.spectralnn.fit(method=method, progress=False))}


def red_field(make):
    def measure(method, seed):
        field, options = make(seed)
        estimate = field.spectralnn.fit(method=method, progress=False, **options)
        time, cells = field.time.values, ["x", "y"]
        index = xr.DataArray(red(time.shape, 0.9, seed + 1), {"time": time})
        whole, half = (
            estimate.significant(part, frequency=GRID[::5] / estimate.step).any(cells).values
            for part in (index, index[: len(index) // 2])
        )
        return {
            "false alarms": alarms(estimate),
            "any cell": whole,
            "any cell, half an index": half,
        }

    return measure


def plain(values):
    return xr.DataArray(values, {"time": np.arange(len(values))}, ("time", "x"), "field")


def power_law(exponent, patterns, seed, steps=600):
    """Cut from a record eight times as long, so that it has power beyond its own length."""
    white = np.fft.rfft(red((8 * steps, patterns), 0, seed), axis=0)
    gains = np.arange(1, len(white) + 1)[:, None] ** (-exponent / 2)
    return plain(np.fft.irfft(white * gains, axis=0)[:steps] * np.arange(1, patterns + 1) ** -0.7)


def heavy_tails(seed):
    """The series of mixed memory, driven by Student's t with three degrees of freedom."""
    shocks = np.random.default_rng(seed).standard_t(3, (20, 800))
    both = zip(np.linspace(0.92, 0.3, 20), shocks, strict=True)
    series = [signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], own)[200:] for rho, own in both]
    return plain(np.transpose(series) * np.arange(1, 21) ** -0.7)


def smoothed(seed):
    return plain(signal.lfilter(np.ones(3), 3, red((603, 1), 0.7, seed), axis=0)[3:])


def interpolated(seed):
    return plain(np.interp(np.arange(600) / 3, np.arange(201), red((201,), 0.7, seed))[:, None])


def only_at(measured):
    def make(seed):
        kept = measured(np.arange(1200), np.random.default_rng(seed))
        return plain(np.where(kept[:, None], red((1200, 3), 0.8, seed) * [1, 0.6, 0.3], np.nan))

    return make


NO_OSCILLATION = {
    "mixed memory": lambda seed: simulate.mixed_memory(size=6, seed=seed).field,
    "monthly means": lambda seed: simulate.monthly_means(size=6, seed=seed).field,
    **{
        f"f^-{exponent}, {name}": partial(power_law, exponent, patterns)
        for exponent in (1, 2, 3)
        for name, patterns in (("one series", 1), ("12 patterns", 12))
    },
    "heavy tails": heavy_tails,
    "running mean": smoothed,
    "interpolated": interpolated,
    "winters": only_at(lambda steps, _: steps % 12 < 3),
    "a fifth missing": only_at(lambda steps, rng: rng.random(len(steps)) > 0.2),
    "three blocks": only_at(lambda steps, _: steps // 240 % 2 == 0),
}


def rows(make):
    def measure(method, seed):
        peaks = make(seed).spectralnn.fit(method=method, max_lag=4, progress=False).peaks(0.8)
        return {f"any p under {p}": (peaks.p_value <= p).any().item() for p in (0.2, 0.05)}

    return measure


def regression(method, seed):
    """An unrelated index with a coefficient of 0.9, over 25 lags."""
    field = simulate.mixed_memory(seed=seed).field
    estimate = field.spectralnn.fit(method=method, max_lag=4, progress=False)
    index, lags = field.time.copy(data=red((600,), 0.9, seed + 1)), np.arange(-12, 13)
    bands = {"anything marked": None, "in periods of 24 to 84": (1 / 84, 1 / 24)}
    return {
        name: estimate.significant(index, lags=lags, band=band).any().item()
        for name, band in bands.items()
    }


def forced_members(method, seed):
    """Ten members, which share half of their variance."""
    own = [simulate.mixed_memory(300, 6, seed=11 * seed + k).field for k in range(11)]
    field = xr.concat(own[1:], "member") + own[0]
    estimate = field.spectralnn.fit(method=method, ensemble_dim="member", progress=False)
    index = field.time.copy(data=red((300,), 0.9, seed))
    asked = {"coherence": {"band": (1 / 84, 1 / 24)}, "regression": {"lags": 0}}
    return {name: estimate.significant(index, **one).any().item() for name, one in asked.items()}


def covered(estimate, truth, at):
    lower, upper = estimate.confidence(0.95, 1, at).values[:, 0].T
    true = truth.eigenvalues(1, at).values[:, 0]
    return (lower <= true) & (true <= upper)


def finds(estimate, period, within=0.1):
    return bool((abs(estimate.peaks().frequency * period - 1) <= within).any())


def autoregression(roots, steps, seed):
    values = signal.lfilter([1], np.poly(roots).real, red((steps + 500,), 0, seed))[500:]
    return xr.DataArray(values, dims="time", name="series")


def steep(method, seed):
    """An AR(2) with real roots, which has no oscillation."""
    series = autoregression([0.9, 0.7], 600, seed)
    kinds = series.spectralnn.fit(method=method, progress=False).peaks().kind.values
    return {"any line or peak": (kinds != "band").any(), "any band": (kinds == "band").any()}


def slow_oscillation(method, seed):
    """Period 45 and radius 0.95, alone and as one of 20 patterns."""
    fields = {
        "alone": autoregression(0.95 * np.exp([2j * np.pi / 45, -2j * np.pi / 45]), 1800, seed),
        "in a field": simulate.oscillation(1800, period=45, radius=0.95, seed=seed).field,
    }
    found = {}
    for name, field in fields.items():
        estimate = field.spectralnn.fit(method=method, progress=False)
        for within in (0.1, 0.2):
            found[f"{name}, found within {within:.0%}"] = finds(estimate, 45, within)
    return found


def red_and_white(method, seed):
    """A slow pattern under white noise."""
    values = red((600, 20), 0, seed) + 0.3 * red((600, 1), 0.9, seed + 1)
    field = xr.DataArray(values, dims=("time", "x"), name="field")
    estimate = field.spectralnn.fit(method=method, progress=False)
    return {"false alarms": alarms(estimate), "any peak": estimate.peaks().sizes["peak"] > 0}


def oscillation(method, seed):
    truth, at = simulate.oscillation(seed=seed), [1 / 12]
    estimate = truth.field.spectralnn.fit(method=method, progress=False)
    first, true = estimate.peaks().head(1), truth.eigenvalues(1, at).item()
    found = {
        "found": finds(estimate, 12),
        "covered by its row": bool(((first.lower <= true) & (true <= first.upper)).any()),
    }
    for name, one in (
        ("", estimate),
        (", prewhitened", estimate.with_window("auto", prewhiten=True)),
    ):
        found[f"height{name}"] = (one.eigenvalues(1, at) / truth.eigenvalues(1, at)).item()
        found[f"covered{name}"] = covered(one, truth, at)
    return found


def line(method, seed):
    """Amplitude 0.25 and period 5 in the eighth of 20 series, whose coefficients are all 0.8."""
    numbers = np.array(sorted(np.ndindex(6, 6), key=lambda k: np.hypot(*k))[:20])[..., None]
    along = np.where(numbers, 2**0.5, 1) * np.cos(np.pi * numbers * (np.arange(16) + 0.5) / 16)
    series = 0.6 * red((600, 20), 0.8, seed) * np.arange(1, 21) ** -0.7
    series[:, 7] += 0.25 * np.cos(2 * np.pi * np.arange(600) / 5 + seed)
    values = np.einsum("tm,mx,my->txy", series, along[:, 0], along[:, 1])
    field = simulate.mixed_memory().field.copy(data=values)
    estimate = field.spectralnn.fit(method=method, progress=False)
    return {"found": finds(estimate, 5)}


def eddies(method, seed):
    truth = simulate.eddies(seed=seed)
    estimate = truth.field.spectralnn.fit(method=method, progress=False)
    return {
        "covered": covered(estimate, truth, CROWDED),
        "covered, max_lag 48": covered(estimate.with_window(48), truth, CROWDED),
    }


def slow_eddies(method, seed):
    field = simulate.eddies(365, 16, slowness=10, seed=seed).field
    estimate = field.spectralnn.fit(method=method, progress=False)
    ours, long = (
        one.power(period=[10, 100]).mean(["x", "y"]).values
        for one in (estimate, estimate.with_window(100))
    )
    return {"within 1.5 of max_lag 100": abs(np.log(ours / long)) < np.log(1.5)}


def smooth(method, seed):
    truth = simulate.autoregressive(250, (12, 12), seed=seed)
    estimate = truth.field.spectralnn.fit(method=method, progress=False)
    fixed = estimate.with_window(20)
    width = (
        fixed.confidence(0.95, 1, GRID).diff("bound").squeeze() / truth.eigenvalues(1, GRID)[:, 0]
    )
    return {
        "covered": covered(estimate, truth, GRID),
        "covered, prewhitened": covered(estimate.with_window("auto", prewhiten=True), truth, GRID),
        "covered, max_lag 20": covered(fixed, truth, GRID),
        "width over the truth, max_lag 20": width.values.mean(),
    }


def mixed_coverage(method, seed):
    truth = simulate.mixed_memory(seed=seed)
    estimate = truth.field.spectralnn.fit(method=method, progress=False)
    return {"covered": covered(estimate, truth, GRID[::5])}


CASES = {f"peaks, {name}": rows(make) for name, make in NO_OSCILLATION.items()}
CASES |= {name: red_field(make) for name, make in RED_FIELDS.items()} | {
    "regression": regression,
    "forced members": forced_members,
    "mixed memory, intervals": mixed_coverage,
    "Brownian": brownian,
    "independent cells": independent_cells,
    "oscillation": oscillation,
    "slow oscillation": slow_oscillation,
    "steep": steep,
    "red and white": red_and_white,
    "line": line,
    "eddies": eddies,
    "slow eddies": slow_eddies,
    "smooth": smooth,
}


def classics(methods):
    """The rows with the most variance in the records whose answer is known."""
    folder = SHARED / "data" / "classics"
    sst = xr.load_dataset(folder / "kaplan_sst.nc").sst
    parts = {"": sst, ", first half": sst[:953], ", second half": sst[953:]}
    records = {
        f"Kaplan SST{part}{label}": (field, options, 1)
        for part, field in parts.items()
        for label, options in (("", {}), (", anomalies", {"anomalies": "month"}))
    }
    records["QBO"] = xr.load_dataset(folder / "qbo_winds.nc").u, {}, 1
    records["MJO index"] = xr.load_dataset(folder / "rmm_index.nc").rmm, {}, 1
    records["Halifax"] = xr.load_dataset(folder / "halifax_sea_level.nc").sea_level, {}, 5
    observed = SHARED / "data" / "observed"
    stack = xr.load_dataset(observed / "lr04.nc").d18o
    records["Pole, x"] = xr.load_dataset(observed / "earth_rotation.nc").x, {}, 2
    records["Mauna Loa"] = xr.load_dataset(observed / "mauna_loa.nc").co2, {}, 2
    records["Sunspots"] = xr.load_dataset(observed / "sunspots.nc"), {}, 1
    records["LR04, 800 kyr"] = stack.interp({stack.dims[0]: np.arange(801.0)}), {}, 2
    row = table("Record", "Method", "Kind", "Period", "Amplitude", "Variance")
    for name, (field, options, count) in records.items():
        for method in methods:
            estimate = field.spectralnn.fit(method=method, progress=False, **options)
            for peak in estimate.peaks().head(count).to_dataframe().itertuples():
                period, share = f"{peak.period:.5g} {estimate.time_unit}", peak.variance_ratio
                row(name, method, peak.kind, period, f"{peak.amplitude:.3g}", f"{share:.1%}")


def described(values):
    """The mean over the draws, and its range over frequencies."""
    means = np.mean(values, 0)
    spread = f" ({means.min():.0%} to {means.max():.0%})" if means.size > 1 else ""
    return f"{means.mean():.1%}{spread}"


def main():
    every = [*CASES, "classics"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two draws of each field")
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--only", nargs="+", default=every, metavar="FIELD")
    parser.add_argument("--method", choices=["nn", "lag_window"])
    arguments = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + (2 if arguments.quick else arguments.draws))
    methods = [arguments.method] if arguments.method else ["nn", "lag_window"]
    warnings.simplefilter("ignore")
    row = table("Field", "Measure", *methods)
    for name in (name for name in CASES if name.startswith(tuple(arguments.only))):
        results = defaultdict(lambda: defaultdict(list))
        for method in methods:
            for seed in seeds:
                for measure, value in CASES[name](method, seed).items():
                    results[measure][method].append(value)
        for measure, by_method in results.items():
            row(name, measure, *map(described, by_method.values()))
    if "classics" in arguments.only and (SHARED / "data" / "classics").is_dir():
        classics(methods)


if __name__ == "__main__":
    main()
