import numpy as np
import pytest

from xspectralnn import Network, Training
from xspectralnn.methods import neural

from .truth import sst

FIELD = sst(40, 8, 8)


@pytest.fixture(autouse=True)
def no_training(monkeypatch):
    monkeypatch.setattr(neural, "fit_neural", lambda *_: pytest.fail("training began"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dim": "depth"}, "dim='depth'"),
        ({"variables": ["rain"]}, "'rain'"),
        ({"variables": []}, "no field"),
        ({"method": "welch"}, "method='welch'"),
        ({"max_lag": 40}, "max_lag=40.*at most 39"),
        ({"max_lag": 0}, "max_lag"),
        ({"max_lag": 2.5}, "max_lag"),
        ({"max_lag": "long"}, "max_lag"),
        ({"window": "hann"}, "window='hann'.*parzen"),
        ({"network": "deep"}, "Network"),
        ({"network": Network("deep"), "training": Training("projection")}, "one trunk"),
        ({"training": Training(checkpoint="/no/such/folder/state")}, "folder"),
        ({"weights": "area"}, "weights"),
        ({"weights": np.ones((8, 8))}, "weights"),
        ({"weights": FIELD.lat}, "not negative"),
        ({"weights": FIELD.lat * 0}, "zero"),
        ({"weights": FIELD}, "not 'time'"),
        ({"weights": abs(FIELD.lat[:4])}, "another grid"),
        ({"weights": FIELD.lat.where(FIELD.lat > 0)}, "missing"),
        ({"detrend": True}, "detrend"),
        ({"detrend": 39}, "detrend"),
        ({"anomalies": "week"}, "anomalies"),
        ({"standardize": "yes"}, "standardize"),
        ({"ensemble_dim": "member"}, "ensemble_dim"),
        ({"step": -1}, "step"),
        ({"device": "abacus"}, "device"),
        ({"device": "cuda:99"}, "device"),
        ({"device": "meta"}, "device"),
        ({"seed": -1}, "seed"),
        ({"progress": "loud"}, "progress"),
        ({"memory_limit": "plenty"}, "memory_limit"),
        ({"memory_limit": 2}, "memory_limit"),
        ({"scratch": "/no/such/folder"}, "scratch"),
        ({"maxlag": 3}, "maxlag"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        FIELD.spectralnn.fit(**options)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (FIELD[:5], {}, "too short"),
        (FIELD[:0], {}, "empty"),
        (FIELD.where(FIELD.time < FIELD.time[4]), {}, "too short"),
        (FIELD.sel(lat=slice(20, -20)), {}, "empty along 'lat'"),
        (FIELD * np.nan, {}, "all NaN"),
        (FIELD * 0, {}, "constant"),
        (FIELD * 1j, {}, "complex"),
        (FIELD.astype(str), {}, "not numeric"),
        (FIELD[0], {}, "dim="),
        (FIELD[:14], {"anomalies": "month"}, "two full cycles"),
        (FIELD.drop_vars("time"), {"anomalies": "month"}, "needs dates"),
        (FIELD.rename(lat="mode"), {}, "rename"),
    ],
)
def test_bad_data(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        data.spectralnn.fit(**options)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (Network, "architecture", "wide"),
        (Network, "activation", "step"),
        (Network, "components", 0),
        (Network, "lags", -1),
        (Network, "depth", 1),
        (Network, "width", 2.5),
        (Training, "solver", "sgd"),
        (Training, "steps", 0),
        (Training, "batch_size", 1),
        (Training, "learning_rate", np.nan),
        (Training, "checkpoint", 3),
    ],
)
def test_bad_networks_and_training(kind, name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        kind(**{name: value})
