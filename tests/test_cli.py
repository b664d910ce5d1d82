import shutil
import subprocess
import sys

import matplotlib.pyplot as plt
import nibabel
import numpy as np
import pytest

from xspectralnn import load
from xspectralnn.cli import PLOTS, main

from .truth import assert_same_spectrum, exact, sst

FIELD = sst(48, 8, 8).convert_calendar("noleap")


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    FIELD.to_netcdf(folder / "sst.nc")
    FIELD.to_zarr(folder / "sst.zarr", zarr_format=2)
    FIELD[20:].to_netcdf(folder / "part_a.nc")
    FIELD[:20].to_netcdf(folder / "part_b.nc")
    exact(FIELD).save(folder / "saved.zarr")
    return folder


@pytest.fixture(autouse=True)
def files(originals, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(originals, tmp_path, dirs_exist_ok=True))


def run(command):
    try:
        return main(command.split())
    except SystemExit as stop:
        return stop.code


@pytest.mark.parametrize(
    "source",
    ["sst.nc", "sst.zarr", "part_a.nc part_b.nc", "part_*.nc", "sst.zarr --scheduler synchronous"],
)
def test_fit_equals_the_library(source, capsys):
    assert (
        run(
            f"fit {source} -o out.nc --method lag_window --max-lag 8 --anomalies month --detrend 1 "
            "--standardize --weights none"
        )
        == 0
    )
    assert_same_spectrum(
        load("out.nc"), exact(FIELD, anomalies="month", detrend=1, standardize=True, weights=None)
    )
    printed = capsys.readouterr().out
    assert run("info out.nc") == 0 and capsys.readouterr().out == printed


def test_a_batch_job_on_a_local_cluster():
    command = "fit sst.zarr -o out.zarr --scheduler distributed --components 3 --lags 1 --steps 5"
    subprocess.run([sys.executable, "-m", "xspectralnn", *command.split()], check=True)
    assert load("out.zarr").xi.shape == (50, 3) and load("out.zarr").history.size == 5


def test_nifti_brings_its_step():
    image = nibabel.Nifti1Image(
        np.random.default_rng(0).integers(0, 99, (3, 4, 2, 30), "i2"), np.eye(4)
    )
    image.header.set_zooms((2, 2, 2, 720))
    image.header.set_xyzt_units("mm", "msec")
    image.to_filename("scan.nii.gz")
    assert run("fit scan.nii.gz -o out.zarr") == 0
    assert (load("out.zarr").step, load("out.zarr").time_unit) == (pytest.approx(0.72), "seconds")


@pytest.mark.parametrize("kind", PLOTS)
def test_plot_writes_an_image(kind):
    ref = "--ref lat=7 lon=90 --frequency 1.5" if kind == "coherence" else ""
    ref = "--ref lat=7 lon=90" if kind == "regression" else ref
    other = "--other saved.zarr" * (kind == "compare")
    assert run(f"plot saved.zarr -o figure.png --kind {kind} {ref} {other}") == 0
    assert plt.imread("figure.png").std() > 0.05


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "required"),
        ("fit sst.nc", "--output"),
        ("fit none.nc -o out.nc", "no file none.nc"),
        ("fit sst.nc -o saved.zarr", "--overwrite"),
        ("fit sst.nc -o sst.nc --overwrite", "one of the inputs"),
        ("fit sst.nc -o no/out.nc", "folder"),
        ("fit sst.nc -o out.nc --checkpoint out.nc", "--checkpoint is the output"),
        ("fit sst.nc -o out.nc --max-lag 99", "--max-lag 99"),
        ("fit sst.nc -o out.nc --window hann", "hann"),
        ("fit sst.nc -o out.nc --weights area", "--weights area"),
        ("fit sst.nc -o out.nc --scheduler quick", "--scheduler"),
        ("info sst.nc", "not a saved"),
        ("plot saved.zarr -o f.png --kind coherence", "--ref"),
        ("plot saved.zarr -o f.png --frequency 1", "does not apply"),
        ("plot saved.zarr -o f.png --kind power --frequency 9", "Nyquist"),
    ],
)
def test_mistakes_give_one_line(command, message, capsys):
    assert run(command) in (1, 2)
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
