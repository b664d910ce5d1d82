"""What each rule of the significance tests and of the automatic window earns.

    python benchmarks/significance_rules.py [--quick] [--draws 30] [OUTPUT or RULE ...]

Each rule is switched off in turn, on the same draws, with ``method="lag_window"``. A figure is the
change in a rate of errors, in percentage points, or that in a width or an error, in percent.
"""

import argparse
import functools
import warnings
from unittest import mock

import numpy as np
import xarray as xr
from common import table
from scipy import signal
from significance import CROWDED, FIRST_SEED, GRID, RED_FIELDS, as_anomalies, red, thinned

from xspectralnn import simulate
from xspectralnn.compute.significance import preprocessing_of
from xspectralnn.spectral import bandwidth, components, pilot
from xspectralnn.spectral.inference import coherence, freedom, intervals, peaks, periodogram
from xspectralnn.spectral.inference import preprocessing as removal
from xspectralnn.spectral.inference.search import (
    humps,
    line_search,
    residual,
    resonance_search,
    widening,
)

NOTHING_REMOVED = removal.Preprocessing, {"kept": lambda _, __, theta: np.ones(len(theta))}
OFF = {
    "peaks": {
        "single components": (periodogram, {"COMPONENTS": 0}),
        "only distinct components": (components, {"DISTINCT": 0}),
        "only visible lines": (line_search, {"VISIBLE": 0}),
        "only visible resonances": (resonance_search, {"VISIBLE": 0}),
        "other families": (resonance_search, {"FAMILY_GAIN": np.inf}),
        "the passband": (residual, {"passband": lambda *_: True}),
        "lines as one resonance": (widening, {"COHERENT": np.inf}),
        "least rise": (humps, {"LEAST_RISE": 0}),
        "shoulders": (humps, {"_is_shoulder": lambda *_: False}),
        "bursts": (periodogram, {"_burstiness": lambda *_: 1.0}),
        "scatter by band": (periodogram, {"MOST_BANDS": 1}),
    },
    "confidence": {
        "repulsion": (intervals, {"_repulsion": lambda values, *_: 0 * values}),
        "held-out power": (intervals, {"_in_a_crowd": lambda _, __, high, ___: (high, 1)}),
        "crowd beside a peak": (intervals, {"UNRESOLVED": np.inf}),
        "blur": (intervals, {"_blur_near": lambda *_: (1, 1)}),
        "blur of neighbours": (intervals, {"SHORT_WINDOW": np.inf}),
        "freedom at a peak": (intervals, {"FEWEST_AT_A_PEAK": np.inf}),
        "noise of gaps": (intervals, {"_gap_noise": lambda *_: (0, 1)}),
        "what was removed": NOTHING_REMOVED,
        "error of the AR(1)": (intervals, {"power_freedom": freedom.smoothing_freedom}),
    },
    "significant": {
        "shapes of the spectra": (coherence, {"_shape": lambda _, size: np.ones(size)}),
        "shared jolts": (coherence, {"JOLT": 0}),
        "what was removed": NOTHING_REMOVED,
    },
    "max_lag": {
        "leading patterns": (pilot, {"_leading_series": lambda series, _: series[..., :0]}),
        "patterns at peaks": (pilot, {"VISIBLE": np.inf}),
        "only visible patterns": (pilot, {"VISIBLE": 0}),
        "only different patterns": (pilot, {"SAME_PATTERN": np.inf}),
        "only prominent peaks": (pilot, {"PROMINENCE": 1}),
        "halves in a crowd": (pilot, {"halves": lambda _: None}),
        "bridged gaps": (pilot, {"BRIDGED_GAP": 0}),
        "height of a peak": (bandwidth, {"PEAK_HEIGHT": 0}),
    },
}


def plain(values):
    steps = np.arange(len(values))
    return xr.DataArray(values, {"time": steps}, ("time", "x")), {}


def cycle(steps, period, cells=4):
    return np.cos(2 * np.pi * np.arange(steps)[:, None] / period + np.arange(cells))


def filtered(coefficients, values):
    return plain(signal.lfilter(*coefficients, values, axis=0)[100:])


TRUTHS = {
    "Brownian": lambda seed: simulate.autoregressive(250, (6, 6), seed=seed),
    "long memory": lambda seed: simulate.autoregressive(250, (6, 6), gamma=0.95, seed=seed),
    "54 months": lambda seed: simulate.autoregressive(54, (6, 6), seed=seed),
    "mixed memory": lambda seed: simulate.mixed_memory(600, 6, seed=seed),
    "oscillation": lambda seed: simulate.oscillation(600, 6, seed=seed),
    "weak oscillation": lambda seed: simulate.oscillation(600, 6, share=0.05, seed=seed),
    "slow oscillation": lambda seed: simulate.oscillation(600, 6, period=30, seed=seed),
    "eddies": lambda seed: simulate.eddies(300, 16, seed=seed),
    "many eddies": lambda seed: simulate.eddies(400, 32, seed=seed),
    "slow eddies": lambda seed: simulate.eddies(365, 12, slowness=10, seed=seed),
}
FIELDS = {
    **{name: lambda seed, make=make: (make(seed).field, {}) for name, make in TRUTHS.items()},
    "54 months": lambda seed: as_anomalies(TRUTHS["54 months"](seed).field),
    "mixed anomalies": RED_FIELDS["54 months, anomalies, detrended"],
    "long memory, gaps": lambda seed: thinned(TRUTHS["long memory"](seed).field, seed),
    "oscillation, gaps": lambda seed: thinned(TRUTHS["oscillation"](seed).field, seed),
    "one series": lambda seed: plain(red((300, 1), 0.6, seed)),
    "crowd": lambda seed: plain(red((60, 200), 0.9, seed)),
    "low-passed": lambda seed: filtered(signal.butter(4, 0.2), red((500, 2), 0.5, seed)),
    "broad band": lambda seed: filtered(
        ([1], np.real(np.poly(0.5 * np.exp([1.5j, -1.5j])))), red((900, 8), 0, seed)
    ),
    "differenced": lambda seed: plain(np.diff(red((301, 8), 0.3, seed), axis=0)),
    "bursts": lambda seed: plain(
        red((400, 30), 0.3, seed) * (0.01 + (np.arange(400) // 20 == 9))[:, None]
    ),
    "slow pattern in noise": lambda seed: plain(
        red((600, 60), 0, seed) + 0.3 * red((600, 1), 0.9, seed + 1)
    ),
    "long and nearly white": lambda seed: filtered(([1, 0, -0.04], [1]), red((4100, 60), 0, seed)),
    "line under mode 1": lambda seed: plain(
        red((300, 2), 0.5, seed) * [10, 1] + cycle(300, 7, 2) * [0, 1]
    ),
    "weak line": lambda seed: plain(red((300, 4), 0.7, seed) + 0.45 * cycle(300, 7)),
    "slow line": lambda seed: plain(red((300, 4), 0.7, seed) + 1.2 * cycle(300, 60)),
    "two cycles": lambda seed: plain(
        red((54, 4), 0.5, seed) + 1.8 * cycle(54, 12) + 1.3 * cycle(54, 6)
    ),
    "strong and weak line": lambda seed: plain(
        red((300, 4), 0.8, seed) + 30 * cycle(300, 17.3) + 0.5 * cycle(300, 5)
    ),
}
PERIODS = {
    "oscillation": [12],
    "weak oscillation": [12],
    "slow oscillation": [30],
    "weak line": [7],
    "slow line": [60],
    "two cycles": [12, 6],
    "strong and weak line": [17.3, 5],
}
NOT_RED = ["low-passed", "differenced", "bursts", "long and nearly white"]


@functools.cache
def fitted(name, seed):
    field, options = FIELDS[name](seed)
    return field.spectralnn.fit(method="lag_window", progress=False, **options)


@functools.cache
def truth_of(name, seed):
    return TRUTHS[name.removesuffix(", gaps")](seed)


def peak_frequencies(name, seed):
    """Those of ``peaks()``, without the intervals that take most of its time."""
    model = fitted(name, seed)._view.model
    found = peaks.find_peaks(model.observed_whitened, preprocessing_of(model), 0.95)[0]
    return np.array([peak.theta / (2 * np.pi) for peak in found])


def peak_errors(seed):
    for name in ["mixed memory", "one series", "crowd", "slow pattern in noise", *NOT_RED]:
        yield f"false peaks, {name}", len(peak_frequencies(name, seed)) > 0
    yield "false peaks, broad band", len(peak_frequencies("broad band", seed)) > 1
    hidden = peak_frequencies("line under mode 1", seed)
    yield "peaks that mode 1 does not show", len(hidden) > 0
    for name, periods in PERIODS.items():
        near = abs(peak_frequencies(name, seed)[:, None] * periods - 1) <= 0.1
        yield f"misses, {name}", 1 - near.any(0).mean()
        yield f"false peaks, {name}", not near.any(1).all()


def interval_errors(seed):
    slow = [0, 0.01, 0.02]
    cases = {
        "Brownian": (GRID, {}),
        "long memory": (slow, {"max_lag": 20}),
        "long memory, gaps": (GRID[25:], {}),
        "54 months": (GRID, {}),
        "mixed memory": (GRID, {}),
        "oscillation": ([1 / 12], {"max_lag": 30}),
        "slow oscillation": ([1 / 30], {}),
        "eddies": (CROWDED, {}),
        "slow eddies": (GRID[:6], {}),
    }
    views = [(name, name, *case) for name, case in cases.items()]
    views.append(("prewhitened", "Brownian", slow, {"max_lag": 2, "prewhiten": True}))
    for label, name, at, window in views:
        estimate = fitted(name, seed).with_window(**window)
        true = truth_of(name, seed).eigenvalues(1, at).values[:, 0] * estimate.step
        lower, upper = estimate.confidence(0.95, 1, np.divide(at, estimate.step)).values[:, 0].T
        yield f"not covered, {label}", ((true < lower) | (upper < true)).mean()
        yield f"width, {label}", np.log(upper - lower).mean()


def map_errors(seed):
    for name in ("mixed memory", "mixed anomalies", "long memory", "long memory, gaps"):
        estimate, time = fitted(name, seed), FIELDS[name](seed)[0].time
        index = time.copy(data=red(time.shape, 0.9, seed + 1))
        for label, window in (("", {}), (", max_lag 8", {"max_lag": 8})):
            marks = estimate.with_window(**window).significant(
                index, frequency=GRID / estimate.step
            )
            marked = marks.any(["x", "y"]).values
            yield f"false maps, {name}{label}", marked.mean()
            yield f"false maps when slow, {name}{label}", marked[:4].mean()


def window_errors(seed):
    """The error of the log of the leading eigenvalue: at all frequencies, and at a peak."""
    tops = PERIODS | {"many eddies": [32]}  # the longest wave drifts once round the domain
    whole = [name for name in TRUTHS if name != "54 months"]
    for name in [*whole, "long memory, gaps", "oscillation, gaps"]:
        estimate, truth = fitted(name, seed).with_window("auto"), truth_of(name, seed)
        at = np.append(GRID, [1 / period for period in tops.get(name.split(",")[0], [])])
        ratio = estimate.eigenvalues(1, at).values / truth.eigenvalues(1, at).values
        error = np.log(ratio.clip(1e-3))[:, 0]
        yield f"error, {name}", np.log(np.mean(error[: len(GRID)] ** 2)) / 2
        if len(at) > len(GRID):
            yield f"error at the peak, {name}", abs(error[-1])


ERRORS = {
    "peaks": peak_errors,
    "confidence": interval_errors,
    "significant": map_errors,
    "max_lag": window_errors,
}


def mean_errors(output, seeds):
    names, values = np.array([list(ERRORS[output](seed)) for seed in seeds], object).T
    return names[:, 0], 100 * values.astype(float).mean(1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", metavar="OUTPUT or RULE")
    parser.add_argument("--quick", action="store_true", help="two draws, and one rule of each")
    parser.add_argument("--draws", type=int, default=30)
    arguments = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + (2 if arguments.quick else arguments.draws))
    warnings.simplefilter("ignore")
    row = table("Output", "Switched off", "Largest loss", "Largest gain")
    for output, rules in OFF.items():
        wanted = [r for r in rules if not arguments.only or {r, output} & set(arguments.only)]
        if not wanted:
            continue
        names, usual = mean_errors(output, seeds)
        for rule in wanted[: 1 if arguments.quick else None]:
            with mock.patch.multiple(rules[rule][0], **rules[rule][1]):
                change = mean_errors(output, seeds)[1] - usual
            ends = (
                f"{size:.1f} ({names[at]})" if (size := sign * change[at]) >= 0.05 else "none"
                for sign, at in ((1, change.argmax()), (-1, change.argmin()))
            )
            row(f"`{output}`", rule, *ends)


if __name__ == "__main__":
    main()
