"""A weak wave in strong noise, the background of tropical waves, and agreement with PySPOD.

python benchmarks/waves.py [--quick | PYTHON_WITH_PYSPOD]
"""

import subprocess
import sys
import tempfile
import warnings

import numpy as np
import xarray as xr
from common import SHARED, quick, table
from scipy import signal

from xspectralnn import simulate
from xspectralnn.spectral.equatorial import WAVES
from xspectralnn.spectral.inference.wave_background import smooth_background

PYSPOD = """
import sys, numpy as np
from pyspod.spod.standard import Standard
folder, w = sys.argv[1], np.hamming(64)
params = dict(time_step=1, n_space_dims=2, n_variables=1, n_dft=64, overlap=50,
              mean_type="longtime", n_modes_save=1, savedir=folder)
spod = Standard(params=params).fit(data_list=np.load(folder + "/field.npy"))
modes = [spod.get_modes_at_freq(i)[..., 0, 0] for i in range(33)]
values = spod.eigs[:, 0].real * w.sum() ** 2 / (w**2).sum()
np.savez(folder + "/spod.npz", values=values, modes=modes)
"""


def weak_wave():
    print(
        "| Envelope | `nn`, `max_lag=20` | `nn`, default | `lag_window`, `max_lag=20` "
        "|\n|---|---|---|---|"
    )
    for envelope in (0.15, 0.2, 0.25, 0.33):
        errors = []
        for seed in range(1 if quick() else 5):
            truth = simulate.travelling_waves(
                300, (48, 48), simulate.Wave(envelope=envelope), noise=3, seed=seed
            )
            default, exact = (truth.field.spectralnn.fit(method=m) for m in ("nn", "lag_window"))
            estimates = default.with_window(20), default, exact.with_window(20)
            errors.append([simulate.relative_error(e, truth) for e in estimates])
        print(f"| {envelope} | " + " | ".join(f"{e:.0%}" for e in np.mean(errors, 0)) + " |")


def wave_background():
    """The symmetric power over its background, within the regions of the filters."""
    waves = "mjo", "kelvin", "equatorial_rossby"
    row = table("Field", *(f"`{wave}`: mean, highest" for wave in waves))

    def report(name, ratios):
        at = [axis.values for axis in xr.broadcast(ratios[0].frequency, ratios[0].wavenumber)]
        inside = (np.array(ratios)[:, WAVES[wave].holds(*at)] for wave in waves)
        row(name, *(f"{values.mean():.2f}, {values.max(1).mean():.2f}" for values in inside))

    def ratio(field, method):
        estimate = field.spectralnn.fit(method=method, max_lag=96)
        return estimate.wavenumber_frequency(symmetry="symmetric", normalize=True)

    seeds = range(100, 101 if quick() else 110)
    waveless = [simulate.waveless_tropics(seed=seed) for seed in seeds]
    for method in ("nn", "lag_window"):
        report(f"Waveless, `{method}`", [ratio(field, method) for field in waveless])
    fields = (simulate.tropical_waves(seed=seed).field for seed in seeds)
    report("Simulated waves", [ratio(field, "lag_window") for field in fields])
    if (path := SHARED / "data" / "classics" / "tropical_wave_spectra.nc").exists():
        power = xr.load_dataset(path).power.sel(symmetry="symmetric").astype(float)
        power = power.roll(wavenumber=-120, roll_coords=True)  # to FFT order
        power[0] = power[1]  # the file has none at frequency 0
        report("Observed", [power / smooth_background(power.values)])


def against_pyspod(python):
    """Red noise and a wave whose amplitude wanders, so that its peak is wider than both windows."""
    field = simulate.autoregressive(20_000, (24, 24)).field
    shocks = np.random.default_rng(1).standard_normal((20_000, 2)) @ [1, 1j]
    amplitude = signal.lfilter([0.2], [1, -0.8 * np.exp(2j * np.pi / 8)], shocks)
    field += np.outer(amplitude, np.exp(-4j * np.pi * field.x.values)).real[..., None]
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/field.npy", field.values)
        subprocess.run([python, "-c", PYSPOD, folder], check=True, stdout=subprocess.DEVNULL)
        theirs = dict(np.load(f"{folder}/spod.npz"))
    inner = slice(1, 32)  # PySPOD does not double its two end points
    values, modes = theirs["values"][inner] / 576, theirs["modes"][inner].reshape(31, -1)
    for method in ("nn", "lag_window"):
        # A Parzen window of 87 lags has the bandwidth of a Hamming taper of 64 steps.
        estimate, at = field.spectralnn.fit(method=method, max_lag=87), np.arange(33)[inner] / 64
        ratio = estimate.eigenvalues(1, at).values[:, 0] / values
        ours = estimate.modes(1, at).values.reshape(31, -1)
        overlap = (
            abs((ours.conj() * modes).sum(1))
            / np.linalg.norm(ours, axis=1)
            / np.linalg.norm(modes, axis=1)
        )
        print(
            f"{method}: eigenvalue ratio {ratio.min():.3f} to {ratio.max():.3f}, median "
            f"{np.median(ratio):.3f};"
        )
        print(
            f"  mode overlap at least {overlap.min():.3f}, median {np.median(overlap):.3f}; "
            f"sampling error of one estimate {np.sqrt(0.539 * 87 / 20_000):.1%}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    weak_wave()
    wave_background()
    if sys.argv[1:] and not quick():
        against_pyspod(sys.argv[1])
