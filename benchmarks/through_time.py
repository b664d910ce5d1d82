"""False alarms and sensitivity of wavelet(), change() and seasonal tests; real records; speed.

python benchmarks/through_time.py [alarms] [changes] [seasons] [found] [real] [speed] [--quick]
"""

import sys
import time
import warnings

import numpy as np
import xarray as xr
from common import ROOT, SHARED, quick, table
from scipy import signal

from xspectralnn import simulate

sys.path.append(str(ROOT))
from tests.masks import MASKS, monthly, red_noise

DRAWS = range(25) if quick() else range(1000, 1100)
SLOW, FAST, ENSO = ("24 months", "84 months"), ("3 months", "12 months"), ("2 years", "7 years")


def fit(field):
    return field.spectralnn.fit(method="lag_window", max_lag=24)


def autoregression(steps, factors, rng):
    return signal.lfilter([1], [1, *-np.array(factors)], rng.standard_normal(steps + 300))[300:]


def seasonal(shape, rho, rng):
    """Three times as large in January as in July."""
    return (red_noise(shape, rho, rng).T * (2 + np.cos(np.arange(shape[0]) * np.pi / 6))).T


FIELDS = {
    "red series": lambda rng: red_noise((600,), 0.7, rng),
    "mixed memory": lambda rng: (
        simulate.mixed_memory(size=6, seed=rng.integers(2**30)).field.values
    ),
    "AR(2) of period 45": lambda rng: autoregression(
        600, [1.9 * np.cos(2 * np.pi / 45), -0.9025], rng
    ),
    "seasonal series": lambda rng: seasonal((600,), 0.5, rng),
    "seasonal field": lambda rng: seasonal((600, 6, 6), 0.5, rng),
    "skewed series": lambda rng: np.exp(red_noise((600,), 0.3, rng)),
}
STATIONARY = [
    ("red series", None),
    ("red series", "a fifth of the steps"),
    ("red series", "winters"),
    ("mixed memory", None),
    ("mixed memory", "a fifth of the steps"),
    ("mixed memory", "clouds"),
    ("mixed memory", "late starters"),
]


def draws(name, mask):
    """Each a fit, and an index that is unrelated to it."""
    for seed in DRAWS:
        rng = np.random.default_rng(seed)
        field = monthly(FIELDS[name](rng))
        field = field.where(MASKS[mask](field.shape, seed)) if mask else field
        yield fit(field), monthly(red_noise((600,), 0.8, rng))


def shares(outcomes):
    return [f"{share:.0%}" for share in np.mean(list(outcomes), 0)]


def changed(est):
    return [est.change(band).p_value <= 0.05 for band in (SLOW, FAST)]


def alarms():
    row = table("Field", "Gaps", "Any patch", "Coherent patch", "Change, 24-84", "Change, 3-12")
    for name, mask in STATIONARY:
        found = (
            [*(est.wavelet(ref).significant.any() for ref in (None, index)), *changed(est)]
            for est, index in draws(name, mask)
        )
        row(name, mask or "none", *shares(found))


def changes():
    row = table("Field", "Change, 24-84", "Change, 3-12")
    for name in list(FIELDS)[2:]:
        row(name, *shares(changed(est) for est, _ in draws(name, None)))


def seasons():
    row = table("Field", "Band", "Coherence, DJF", "Coherence, July", "Regression at 3 lags, DJF")
    asked = [{"season": "DJF"}, {"season": [7]}, {"season": "DJF", "lags": [0, 3, 6]}]
    for name in ("red series", "seasonal field"):
        for band in (SLOW, FAST):
            found = (
                [est.significant(index, band=band, **more).any() for more in asked]
                for est, index in draws(name, None)
            )
            row(name, " to ".join(band), *shares(found))


def found():
    steps, outcomes = np.arange(1200), []
    for seed in DRAWS:
        rng = np.random.default_rng(seed)
        burst = 2 * np.sin(2 * np.pi * steps / 16) * ((steps >= 208) & (steps < 304))
        marks = fit(monthly(autoregression(512, [0.7], rng) + burst[:512])).wavelet().significant
        doubled = monthly(autoregression(1200, [0.7], rng) * (1 + (steps >= 700)))
        change = fit(doubled).change(SLOW)
        near = abs(change.when - doubled.time[700]) < np.timedelta64(3653, "D")
        middle = marks[232:280].sel(frequency=12 / 16, method="nearest")
        outcomes.append([middle.any(), change.p_value <= 0.05, near])
    table("Burst marked", "Doubling found", "Dated within 120 steps")(*shares(outcomes))


def real():
    sst = xr.load_dataset(SHARED / "data/classics/kaplan_sst.nc").sst
    est = sst.spectralnn.fit(anomalies="month")
    change, weights = est.change(ENSO), est.weights()
    for years in (("1875", "1919"), ("1920", "1959"), ("1960", "2000")):
        print(f"Kaplan {years}: {change.variance.sel(time=slice(*years)).mean():.3f} K2")
    print(f"p = {change.p_value:.2f}, ratio {change.ratio:.2f} from {change.when.values}")

    anomalies = (sst.groupby("time.month") - sst.groupby("time.month").mean()).fillna(0).values
    frequency = np.fft.rfftfreq(len(sst), 1 / 12)[:, None, None]
    bins = np.fft.rfft(anomalies, axis=0) * ((frequency >= 1 / 7) & (frequency < 1 / 2))
    plain = sst.copy(data=np.fft.irfft(bins, len(sst), 0)).groupby("time.month").var()
    ours, plain = (
        (x * weights).sum(weights.dims) for x in (est.power(band=ENSO, season="month"), plain)
    )
    print(f"Variance by month, against NumPy: at most {abs(ours / plain - 1).max():.1%} off")

    picture = est.wavelet().sel(frequency=slice(1 / 16, 4))
    mean = picture.power.where(picture.reliable).mean("time")
    total = (est.with_window(600).power(mean.frequency.values) * weights).sum(weights.dims)
    ratios = mean.coarsen(frequency=8).mean().values / total.coarsen(frequency=8).mean().values
    print(f"Wavelet power over the spectrum, by octave from 16 years: {ratios.round(2)}")

    early = sst.sel(time=slice("1990")).spectralnn.fit(anomalies="month")
    index, whole = (
        early.oscillation(ENSO, data=sst)["index"].real,
        est.oscillation(ENSO)["index"].real,
    )
    print(f"Index through data=: r = {xr.corr(index, whole):.3f}, peak {index.idxmax().values}")

    india = xr.load_dataset(SHARED / "data/observed/nino3_india.nc")
    picture = india.rain.spectralnn.fit().wavelet(india.nino3).sel(frequency=slice(1 / 7, 1 / 2))
    turn = np.degrees(np.angle(np.exp(1j * picture.phase.values[picture.significant]).mean()))
    print(f"Nino 3 and rain: {picture.significant.mean():.0%} marked, at {turn:.0f} degrees")


def speed():
    from scale import store

    def seconds(work):
        start = time.process_time()
        return work(), time.process_time() - start

    field = xr.open_dataarray(store("waves", 1000, (500, 500)), engine="zarr", chunks={})
    est, fitting = seconds(field.spectralnn.fit)
    row = table("Call", "CPU time over the fit's")
    row("wavelet(), with its background", f"{seconds(est.wavelet)[1] / fitting:.2f}")
    row("change()", f"{seconds(lambda: est.change((0.05, 0.2)))[1] / fitting:.2f}")
    index = field[:, 0, 0].compute()
    row("wavelet(index)", f"{seconds(lambda: est.wavelet(index))[1] / fitting:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    parts = alarms, changes, seasons, found, real, speed
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part()
