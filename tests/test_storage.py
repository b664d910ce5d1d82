import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

from xspectralnn import Network, Training, load, simulate
from xspectralnn.storage import containers

from .truth import assert_close, exact, sst

DATA, POINT = Path(__file__).parent / "data", {"lat": 7, "lon": 90}
pytestmark = pytest.mark.filterwarnings("ignore:.*gaps")


def awkward():
    members = xr.concat([sst(36, 8, 8, seed) for seed in range(2)], "run").assign_coords(
        run=["é", "b"], height=2.0
    )
    members = (
        members.convert_calendar("noleap").drop_isel(time=4).where(lambda f: f.lat + f.lon > 0)
    )
    return xr.Dataset(
        {
            "sea/surface": members,
            "rain": (members**2)
            .astype("f4")
            .stack(cell=("lat", "lon"))
            .rename(lat="clat", lon="clon"),
        }
    )


CASES = {
    "nn": lambda: (sst(40, 8, 8), {}),
    "adam": lambda: (
        sst(40, 8, 8),
        {"network": Network("shared_per_lag", 2, 1), "training": Training(steps=60)},
    ),
    "few steps": lambda: (sst(20), {"method": "lag_window"}),
    "few cells": lambda: (
        sst(90).drop_vars("time"),
        {"method": "lag_window", "window": "bartlett"},
    ),
    "streamed": lambda: (
        sst(20, 20, 40).chunk(time=5),
        {"method": "lag_window", "memory_limit": "100kB"},
    ),
    "awkward": lambda: (
        awkward(),
        {"ensemble_dim": "run", "anomalies": "month", "detrend": 1, "standardize": True},
    ),
}


def outputs(estimate, data):
    name = estimate.variables[0]
    maps = [estimate.power(variable=v) for v in estimate.variables]
    maps += [
        estimate.modes(2, variable=name),
        estimate.coherence(POINT, variable=name),
        estimate.kernel(POINT, POINT, variable=name),
    ]
    return [
        *maps,
        estimate.eigenvalues(),
        estimate.misfit(),
        estimate.history,
        estimate.scores(1),
        estimate.transform(data, 1),
        estimate.with_window(3).magnitude(),
    ]


@pytest.mark.filterwarnings("ignore:The networks carry")
@pytest.mark.parametrize("case", CASES)
def test_saved_and_pickled_estimates_give_the_same_outputs(case, tmp_path):
    data, options = CASES[case]()
    estimate = data.spectralnn.fit(**options)
    expected, copies = outputs(estimate, data), [pickle.loads(pickle.dumps(estimate))]
    for name in ("estimate.zarr", "estimate.nc"):
        estimate.save(tmp_path / name)
        copies.append(load(tmp_path / name))
    for copy in copies:
        assert repr(copy) == repr(estimate)
        for found, wanted in zip(outputs(copy, data), expected, strict=True):
            xr.testing.assert_identical(found.copy(data=wanted.values), wanted)
            if wanted.size:
                assert_close(found, wanted, 1e-5)


@pytest.mark.parametrize("name", ["large.zarr", "large.nc"])
def test_a_large_exact_estimate_streams_to_and_from_its_file(name, tmp_path):
    field = simulate.travelling_waves(24, (300, 300)).field
    exact(field.chunk(time=6), memory_limit="20MB").save(tmp_path / name)
    loaded = load(tmp_path / name)
    assert loaded._view.model.variables[0].patterns.read_bytes
    assert_close(loaded.power().integrate("frequency"), field.var("time"))
    exact(sst()).save(tmp_path / name, overwrite=True)
    for output in (loaded.power, loaded.modes):
        with pytest.raises(ValueError, match="replaced"):
            output(frequency=0.2).compute()


def test_a_new_process_needs_no_source(tmp_path):
    estimate = sst(40, 8, 8).spectralnn.fit()
    estimate.save(tmp_path / "estimate.zarr")
    script = (
        "import sys, xspectralnn; print(xspectralnn.load(sys.argv[1]).power(1.5).values.tolist())"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "estimate.zarr"])
    assert_close(json.loads(printed), estimate.power(1.5), 1e-5)


@pytest.mark.parametrize(
    "name",
    [
        "version1_nn.nc",
        "version1_adam.nc",
        "version1_lag_window.nc",
        "version1_lag_window.zarr.zip",
    ],
)
@pytest.mark.filterwarnings("ignore:This estimate was saved without its data")
def test_version_1_files_still_open(name, tmp_path):
    """These files and their values are never regenerated: a new format adds its own."""
    path = DATA / name
    if name.endswith(".zip"):
        shutil.unpack_archive(path, path := tmp_path / "estimate.zarr")
    estimate, expected = (
        load(path),
        json.loads((DATA / "version1_values.json").read_text())[name.split(".")[0]],
    )
    assert_close(estimate.eigenvalues(2, [0, 1.5]), expected["eigenvalues"], 1e-5)
    assert_close(estimate.power(1.5)[3], expected["power"], 1e-5)
    assert_close(estimate.transform(sst(48, 6, 8)[24:], 1)[:4, 0], expected["transform"], 1e-4)


@pytest.mark.parametrize("name", ["estimate.zarr", "estimate.nc"])
def test_saving_is_atomic_and_overwrites_only_when_asked(name, tmp_path, monkeypatch):
    path, estimate = tmp_path / name, exact(sst())
    estimate.save(path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        estimate.with_window(3).save(path)
    for container in (containers.Zarr, containers.NetCDF):
        monkeypatch.setattr(container, "finish", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        estimate.with_window(3).save(path, overwrite=True)
    monkeypatch.undo()
    assert load(path).max_lag == 8 and list(tmp_path.iterdir()) == [path]
    estimate.with_window(3).save(path, overwrite=True)
    assert load(path).max_lag == 3 and list(tmp_path.iterdir()) == [path]


def test_an_ordinary_folder_is_never_replaced(tmp_path):
    (tmp_path / "thesis.txt").touch()
    with pytest.raises(FileExistsError, match="not a Zarr store"):
        exact(sst()).save(tmp_path, overwrite=True)


def test_damaged_foreign_and_newer_files_are_named(tmp_path):
    estimate = exact(sst())
    estimate.save(path := tmp_path / "cut.nc")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ValueError, match="truncated"):
        load(path)
    for number, damage in enumerate(
        [
            lambda p: (p / "gram" / "0.0").unlink(),
            lambda p: (p / "gram" / "0.0").write_bytes(b"x"),
            lambda p: shutil.rmtree(p / "series"),
        ]
    ):
        estimate.save(path := tmp_path / f"{number}.zarr")
        damage(path)
        with pytest.raises(ValueError, match="damaged"):
            load(path)
    estimate.save(path := tmp_path / "edited.zarr")
    zarr.open_array(path / "v0_weights")[0] = np.pi
    with pytest.raises(ValueError, match="checksum"):
        load(path)
    zarr.open_group(path).attrs["format_version"] = 99
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        load(path)
    sst().to_netcdf(tmp_path / "sst.nc")
    with pytest.raises(ValueError, match="not a saved xspectralnn estimate"):
        load(tmp_path / "sst.nc")
    with pytest.raises(FileNotFoundError):
        load(tmp_path / "nothing.zarr")
