"""The paper's fMRI application: the size of the spectral density against frequency in Hz.

    python examples/fmri.py [SCAN.nii.gz] [--crop 3 3 2] [--output fmri.png]

Without a scan, one is simulated that has the paper's size after trimming, 220 x 59 x 59 x 29.
"""

import argparse
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import nibabel
import numpy as np

import xspectralnn
from xspectralnn import simulate


def write_simulated_scan(path, shape):
    """Red background activity, a rhythm of 8 s, scanner drift and voxel noise, every 2 s."""
    background = simulate.autoregressive(225, shape, "matern", dtype="f4").field
    rhythm = simulate.Wave(period=4, wavenumber=1, amplitude=1.5, envelope=0.3)
    rest = simulate.travelling_waves(225, shape, rhythm, noise=1, seed=1, dtype="f4").field
    scan = 1000 + background + rest + np.linspace(0, 3, 225, dtype="f4")[:, None, None, None] ** 2
    image = nibabel.Nifti1Image(scan.transpose(..., "time").values, np.diag([3.0, 3, 3, 1]))
    image.header.set_zooms((3, 3, 3, 2))
    image.header.set_xyzt_units("mm", "sec")
    image.to_filename(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scan", nargs="?")
    parser.add_argument("--skip", type=int, default=5, help="volumes to drop at the start")
    parser.add_argument("--crop", type=int, nargs=3, default=(3, 3, 2), help="voxels off each side")
    parser.add_argument("--shape", type=int, nargs=3, default=(65, 65, 33), help="if simulated")
    parser.add_argument("--method", default="nn")
    parser.add_argument("--output", default="fmri.png")
    arguments = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        if arguments.scan is None:
            write_simulated_scan(path := Path(folder, "scan.nii"), arguments.shape)
        scan = xspectralnn.open_nifti(arguments.scan or path)
        inner = {dim: slice(n, -n or None) for dim, n in zip("xyz", arguments.crop, strict=True)}
        scan = scan.isel(time=slice(arguments.skip, None), **inner)
        estimate = scan.spectralnn.fit(
            detrend=3, standardize=True, max_lag=20, method=arguments.method
        )
    print(estimate)

    estimate.magnitude().plot()
    plt.xlabel("frequency [Hz]")
    plt.savefig(arguments.output, bbox_inches="tight")


if __name__ == "__main__":
    main()
