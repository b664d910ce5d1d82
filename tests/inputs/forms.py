"""Comparing a field in some awkward form with its clean equivalent."""

import numpy as np
import pytest

from xspectralnn import Training, load

from ..truth import assert_close, assert_same_spectrum, sst

POINT = {"lat": 7, "lon": 90}


STRICT = pytest.mark.filterwarnings("error::UserWarning")


def cases(names, values):
    """Every case for the exact method, and the first for the networks: both read alike."""
    rows = [value if "," in names else (value,) for value in values]
    both = [(*rows[0], "nn"), *((*row, "lag_window") for row in rows)]
    return pytest.mark.parametrize(f"{names},method", both)


def field(steps=48, **options):
    """Just large enough for the networks."""
    return sst(steps, 8, 8, noise=0.1, **options)


def fit(data, method="lag_window", **options):
    """Equal inputs train equal networks, so a few steps show whether they were read alike."""
    training = {"training": Training(steps=2)} if method == "nn" else {}
    estimate = data.spectralnn.fit(method=method, max_lag=6, **training, **options)
    assert estimate.method == method
    return estimate


def assert_same_fit(found, clean, tolerance=1e-6):
    assert found.time_unit == clean.time_unit
    assert_same_spectrum(found, clean, tolerance if found.method == "lag_window" else 1e-3)


def assert_in_phase(estimate, index):
    """``index`` is the series at POINT, so it neither leads nor lags that cell."""
    phase = estimate.phase(index, 0.125 / estimate.step).sel(POINT, method="nearest")
    assert abs(phase) < (1e-6 if estimate.method == "lag_window" else 0.1)


def at_point(array):
    return array.sel(POINT, method="nearest", drop=True)


def reloaded(estimate, folder):
    estimate.save(folder / "saved.nc", overwrite=True)
    back = load(folder / "saved.nc")
    assert_close(back.magnitude(), estimate.magnitude(), 1e-5)
    return back


def assert_same_scores(estimate, data):
    assert_close(np.asarray(estimate.transform(data, 1)), estimate.scores(1), 1e-3)
