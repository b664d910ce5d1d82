"""An overwrite replaces a saved estimate, and nothing else."""

import os
from pathlib import Path

import netCDF4
import pytest
import xarray as xr

from xspectralnn import load
from xspectralnn.cli import main

from ..truth import exact, sst

FIELD = sst(24, 4, 4)


@pytest.fixture(scope="module")
def estimate():
    return exact(FIELD)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def everything():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def add_variable(path):
    with netCDF4.Dataset(path, "a") as file:
        file.createVariable("mine", "f4")


def data_with_the_same_attributes(estimate):
    estimate.save("other.zarr")
    FIELD.to_dataset().assign_attrs(xr.open_zarr("other.zarr").attrs).to_netcdf("out")


OTHER_THINGS = {
    "text": lambda _: Path("out").write_text("thesis"),
    "netcdf": lambda _: FIELD.to_netcdf("out"),
    "zarr": lambda _: FIELD.to_zarr("out", zarr_format=2),
    "zarr 3": lambda _: FIELD.to_zarr("out", zarr_format=3, consolidated=False),
    "link to data": lambda _: (FIELD.to_netcdf("in.nc"), os.symlink("in.nc", "out")),
    "folder of estimates": lambda e: (os.mkdir("out"), e.save("out/a.zarr")),
    "attributes alone": data_with_the_same_attributes,
    "note inside": lambda e: (e.save("out"), Path("out/notes.txt").write_text("mine")),
    "note in an array": lambda e: (e.save("out"), Path("out/gram/notes").write_text("mine")),
    "link inside": lambda e: (e.save("out"), os.mkdir("far"), os.symlink("../far", "out/link")),
    "group inside": lambda e: (e.save("out"), FIELD.to_zarr("out", group="raw", zarr_format=2)),
    "array inside": lambda e: (e.save("out"), FIELD.to_zarr("out", mode="a", zarr_format=2)),
    "estimate inside": lambda e: (e.save("out"), e.save("out/inner.zarr")),
    "variable inside": lambda e: (e.save("a.nc"), add_variable("a.nc"), os.rename("a.nc", "out")),
}


@pytest.mark.parametrize("thing", OTHER_THINGS)
def test_nothing_else_is_replaced(thing, estimate):
    OTHER_THINGS[thing](estimate)
    before = everything()
    for path in ("out", "out/", f"file://{Path.cwd()}/out"):
        with pytest.raises(FileExistsError, match="not replaced"):
            estimate.save(path, overwrite=True)
    assert everything() == before


@pytest.mark.parametrize("name", ["a[1].zarr", "a*.nc"])
def test_an_estimate_is_replaced_through_a_link_or_a_url(name, estimate):
    estimate.save(name)
    os.symlink(name, link := f"link{Path(name).suffix}")
    for max_lag, path in enumerate([link, f"file://{Path.cwd()}/{name}"], 2):
        estimate.with_window(max_lag).save(path, overwrite=True)
        assert load(name).max_lag == load(path).max_lag == max_lag
    assert sorted(os.listdir()) == [name, link] and os.path.islink(link)


def test_an_empty_file_or_folder_is_replaced_when_asked(estimate):
    os.mkdir("out.zarr")
    Path("out.nc").touch()
    for name in ("out.zarr", "out.nc"):
        with pytest.raises(FileExistsError, match="overwrite=True"):
            estimate.save(name)
        estimate.save(name, overwrite=True)
        assert load(name).max_lag == estimate.max_lag


def test_a_failed_rename_brings_the_old_estimate_back(estimate, monkeypatch):
    def interrupt(source, target):
        if Path(target).name == "out.zarr":
            raise KeyboardInterrupt
        os.replace(source, target)

    estimate.save("out.zarr")
    before = everything()
    monkeypatch.setattr(Path, "replace", interrupt)
    with pytest.raises(KeyboardInterrupt):
        estimate.with_window(3).save("out.zarr", overwrite=True)
    assert everything() == before


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"path": ""}, ValueError, "empty"),
        ({"path": None}, TypeError, "path or a URL"),
        ({"path": "a.nc", "overwrite": "no"}, TypeError, "overwrite"),
        ({"path": "memory://a.nc", "storage_options": "anon"}, TypeError, "storage_options"),
        ({"path": "simplecache::memory://a.zarr"}, ValueError, "chained"),
        ({"path": "s4://bucket/a.zarr"}, ValueError, "s4"),
    ],
)
def test_mistakes_are_named(arguments, error, message, estimate):
    with pytest.raises(error, match=message):
        estimate.save(**arguments)
    assert not everything()


def test_the_command_keeps_its_inputs(capsys):
    FIELD.to_zarr("in.zarr", zarr_format=2)
    FIELD.to_zarr("big.zarr", group="a", zarr_format=2)
    FIELD.to_netcdf("part.nc")
    os.symlink("in.zarr", "link.zarr")
    os.link("part.nc", "hard.nc")
    before, url = everything(), f"file://{Path.cwd()}"
    for source, output in [
        (f"{url}/in.zarr", "in.zarr"),
        ("in.zarr", f"{url}/in.zarr/"),
        (f"simplecache::{url}/in.zarr", "in.zarr"),
        (f"{url}/p*.nc", "part.nc"),
        ("p*.nc", "hard.nc"),
        ("in.zarr", "link.zarr"),
        ("link.zarr", "in.zarr/spectrum"),
        ("big.zarr/a", "big.zarr"),
        ("big.zarr/a", "big.zarr/a/.."),
        ("part.nc", "."),
    ]:
        assert main(["fit", source, "-o", output, "--overwrite"]) == 1
        assert "one of the inputs" in capsys.readouterr().err
    assert main(["fit", "part.nc", "-o", "in.zarr", "--overwrite"]) == 1
    assert "not replaced, even with --overwrite" in capsys.readouterr().err
    assert everything() == before
