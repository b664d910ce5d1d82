"""What each heuristic of the projection solver earns: switch it off, and see what gets worse.

    python benchmarks/heuristics.py [--quick] [NAME ...]

A figure is the error without the heuristic over the error with it; for held-out modes and the
height of a peak, the inverse of that ratio of their power. The fields are a cross-section of the
other accuracy benchmarks.
"""

import functools
import sys
import warnings
from unittest import mock

import held_out
import numpy as np
import real_fields
from common import covariance_options, geometric_mean, quick, table
from fields import real_fields as records

from xspectralnn import simulate
from xspectralnn.nn.projection import (
    bumps,
    calibration,
    detail,
    regression,
    sample,
    solver,
    trunk_training,
)
from xspectralnn.spectral import pooling

OFF = {
    "prewhitening": (sample, {"FEWEST_PAIRS": np.inf}),
    "emphasis above noise": (regression, {"_above_noise": lambda variances: 1}),
    "several folds": (regression, {"ENOUGH_HELD": 1}),
    "wave search": (solver, {"strong_wavevectors": lambda *_: None}),
    "training": (trunk_training, {"MOST_STEPS": 0}),
    "bumps": (bumps, {"FEWEST": np.inf}),
    "third round of bumps": (bumps, {"COMPLETE_TOTALS": (*bumps.TOTALS, bumps.TOTALS[-1])}),
    "certain components": (solver, {"CERTAIN": np.inf}),
    "pairs across lines": (calibration, {"SAME_LINE_WEIGHT": 1}),
    "bound from the ridge": (calibration, {"_bounded_by_ridge": lambda signal, *_: signal}),
    "shrinkage": (calibration, {"SHRINKAGE": 0}),
    "no shrinkage when clean": (calibration, {"NOISY": (-2, -1)}),
    "prominence": (calibration, {"BANDS": 1}),
    "whole peaks": (calibration, {"PEAK_HEIGHT": np.inf}),
    "short waves": (detail, {"MOST_WAVES": 0}),
    "detail": (detail, {"FEWEST_STEPS": np.inf}),
    "pooled modes": (pooling, {"ENOUGH": 0}),
}
COVARIANCES = ("brownian", "matern_0.001", "matern_0.01", "matern_0.1", "matern_1")
SLOW = ("ERSST", "CO2 column")  # the anomalies of the first stand for it


def against_truth(truth):
    estimate = truth.field.spectralnn.fit(max_lag=20)
    return [simulate.relative_error(estimate, truth, 20, 3000)]


def at_cells(truth):
    """The same error at the cells themselves, which a long record measures well."""
    estimate, at = truth.field.spectralnn.fit(max_lag=60), np.linspace(0.01, 0.49, 20)
    noise, field = np.random.default_rng(0), truth.field
    u, v = ({dim: noise.choice(field[dim], 3000) for dim in field.dims[1:]} for _ in "uv")
    true = truth.spectrum(u, v, at).values
    missed = np.linalg.norm(estimate.kernel(u, v, at).values - true, axis=1)
    return [(missed / np.linalg.norm(true, axis=1)).mean()]


def lost_height(data, frequency):
    """The exact eigenvalue at a peak, over the model's."""
    fits = (data.spectralnn.fit(max_lag=20, method=method) for method in ("lag_window", "nn"))
    exact, ours = (fit.eigenvalues(1, frequency).item() for fit in fits)
    return [exact / ours]


def misfit(data, options):
    """On a clean field, the distance to the exact estimate is structure that the model lacks."""
    return [data.spectralnn.fit(max_lag=20, **options).misfit().mean().item()]


def on_halves(modes, spectra):
    estimate = modes.first.spectralnn.fit(**modes.options)
    errors = [1 / geometric_mean(modes.ratios(estimate))]
    return errors + ([spectra.error(estimate)] if spectra else [])


def cases():
    """Names of errors, and the function that measures them."""
    for shape in ((200,), (10, 10), (30, 30), (10, 10, 10))[: 2 if quick() else None]:
        for name in COVARIANCES:
            truth = simulate.autoregressive(250, shape, seed=21, **covariance_options(name))
            yield [f"{name} {shape}"], functools.partial(against_truth, truth)
    waves = {
        "weak wave": (simulate.Wave(envelope=0.2), 3),
        "short wave": (simulate.Wave(7, (11, -5), envelope=0.2), 1),
    }
    for name, (wave, noise) in waves.items():
        truth = simulate.travelling_waves(300, (48, 48), wave, noise=noise, seed=22)
        yield [name], functools.partial(against_truth, truth)
    plain = simulate.travelling_waves(400, (6, 10), simulate.Wave(10, 1, amplitude=2), seed=28)
    yield ["wave on few cells"], functools.partial(against_truth, plain)
    yield ["height of a wave on few cells"], functools.partial(lost_height, plain.field, 0.1)
    yield ["eddies"], functools.partial(against_truth, simulate.eddies(300, 32, seed=23))
    yield ["oscillation"], functools.partial(against_truth, simulate.oscillation(seed=24))
    yield (
        ["mixed memory (8, 8)"],
        functools.partial(at_cells, simulate.mixed_memory(6000, 8, seed=27)),
    )
    coast = "coast", simulate.coast(480, 40, seed=25).field, {"max_lag": 48}
    coarse = "coarse eddies", simulate.eddies(600, 24, seed=26).field, {"max_lag": 24}
    for name, data, options in [] if quick() else [*records(), coast, coarse]:
        if "SST" in name and name not in SLOW:
            yield [f"{name} misfit"], functools.partial(misfit, data, options)
        if name not in SLOW:
            short = data.sizes["time"] <= real_fields.LONGEST // 2
            both = held_out.Halves(data, options), short and real_fields.Halves(data, options)
            yield (
                [f"{name} modes", f"{name} spectrum"][: 1 + short],
                functools.partial(on_halves, *both),
            )


def main():
    warnings.simplefilter("ignore")
    labels, measures = zip(*cases(), strict=True)
    names, usual = np.concatenate(labels), np.concatenate([measure() for measure in measures])
    row = table("Switched off", "Geometric mean", "Largest loss", "Largest gain")
    for name in [word for word in sys.argv[1:] if word in OFF] or list(OFF)[
        : 3 if quick() else None
    ]:
        with mock.patch.multiple(OFF[name][0], **OFF[name][1]):
            ratios = np.concatenate([measure() for measure in measures]) / usual
        ends = (f"{ratios[at]:.3f} ({names[at]})" for at in (ratios.argmax(), ratios.argmin()))
        row(name, f"{geometric_mean(ratios):.3f}", *ends)


if __name__ == "__main__":
    main()
