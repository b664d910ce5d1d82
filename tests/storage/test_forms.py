"""Estimates that are zipped, private, behind a query, or that declare what they cannot hold."""

import contextlib
import functools
import http.server
import json
import shutil
import subprocess
import sys
import threading
import zipfile
import zlib

import numpy as np
import pytest
import xarray as xr
import zarr

from xspectralnn import Training, load
from xspectralnn.cli import main
from xspectralnn.storage.places import without_query

from ..truth import assert_close, exact, sst

FIELD = sst(48, 8, 8)
ESTIMATE = exact(FIELD)


def assert_loads(path):
    assert_close(load(path).power(), ESTIMATE.power(), 1e-6)


@pytest.mark.parametrize("name", ["e.nc", "e.zarr", "e.zip"])
@pytest.mark.parametrize(("files", "folders"), [(0o600, 0o700), (0o660, 0o2770)])
def test_overwriting_keeps_the_permissions(name, files, folders, tmp_path):
    def parts():
        return [tmp_path / name, *(tmp_path / name).rglob("*")]

    ESTIMATE.save(tmp_path / name)
    for path in parts():
        path.chmod(folders if path.is_dir() else files)
    ESTIMATE.save(tmp_path / name, overwrite=True)
    assert all(p.stat().st_mode & 0o7777 == (folders if p.is_dir() else files) for p in parts())


def test_zipped_stores(tmp_path):
    ESTIMATE.save(tmp_path / "e.zarr")
    assert_loads(shutil.make_archive(tmp_path / "inside", "zip", tmp_path / "e.zarr"))
    assert_loads(with_folder := shutil.make_archive(tmp_path / "around", "zip", tmp_path, "e.zarr"))
    for target in (with_folder, f"memory://{tmp_path}/e.zarr.zip"):
        ESTIMATE.save(target, overwrite=True)
        assert_loads(target)
    with zipfile.ZipFile(with_folder, "a") as archive:
        archive.writestr("notes.txt", "mine")
    with pytest.raises(FileExistsError, match="notes"):
        ESTIMATE.save(with_folder, overwrite=True)


def test_a_query_is_sent_with_every_request():
    sent = {"params": [("sig", "a/b="), ("dl", "")]}
    assert without_query("https://h/e.zarr?sig=a%2Fb%3D&dl", None) == ("https://h/e.zarr", sent)
    chained = "simplecache::https://h/e.nc"
    assert without_query(f"{chained}?sig=a/b=&dl=", {}) == (chained, {"https": sent})
    assert without_query("memory://what?.nc", None) == ("memory://what?.nc", {})


class Guarded(http.server.SimpleHTTPRequestHandler):
    def send_head(self):
        return super().send_head() if self.path.endswith("?token=x") else self.send_error(403)

    def log_message(self, *_):
        pass


@pytest.mark.parametrize("name", ["e.nc", "e.zarr", "e.zarr.zip"])
def test_a_web_address_with_a_query(name, tmp_path):
    pytest.importorskip("aiohttp", reason="fsspec reads web addresses with aiohttp")
    ESTIMATE.save(tmp_path / name)
    FIELD.to_zarr(tmp_path / "in.zarr", zarr_format=2)
    handler = functools.partial(Guarded, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        site = f"http://127.0.0.1:{server.server_port}"
        try:
            assert_loads(f"{site}/{name}?token=x")
            flags = f"-o {tmp_path}/out.nc --method lag_window --max-lag 8"
            assert main(f"fit {site}/in.zarr?token=x {flags}".split()) == 0
        finally:
            server.shutdown()
    assert_loads(tmp_path / "out.nc")


def declare(store, name, **metadata):
    path = store / name / ".zarray"
    path.write_text(json.dumps(json.loads(path.read_text()) | metadata))


@contextlib.contextmanager
def description(store):
    """To edit, with a checksum that agrees."""
    group = zarr.open_group(store, mode="r+", use_consolidated=False)
    about = json.loads(group["description"][:].tobytes())
    yield about
    text = json.dumps(about).encode()
    group.create_array("description", data=np.frombuffer(text, np.uint8), overwrite=True)
    group.attrs["description_crc32"] = zlib.crc32(text)


@pytest.mark.parametrize(
    "sizes",
    [{"shape": [10**13]}, {"chunks": [10**13]}, {"shape": [10**8], "chunks": [1]}],
)
def test_an_absurd_description_is_refused_by_a_stated_limit(sizes, tmp_path):
    ESTIMATE.save(store := tmp_path / "e.zarr")
    declare(store, "description", **sizes)
    with pytest.raises(ValueError, match="above the limit"):
        load(store)
    with pytest.raises(FileExistsError, match="damaged"):
        ESTIMATE.save(store, overwrite=True)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({}, "one checksum for each chunk"),
        ({"chunks": [10**12]}, "above the limit"),
        ({"chunks": [10**6], "chunk_crc32": [1] * 10**6}, "too many pieces"),
        ({"chunk_crc32": None}, "chunks of slots are missing"),
    ],
)
def test_an_absurd_array_is_refused_before_it_is_read(entry, message, tmp_path):
    ESTIMATE.save(store := tmp_path / "e.zarr")
    with description(store) as about:
        changed = about["arrays"]["slots"] | entry | {"shape": [10**12]}
        about["arrays"]["slots"] = {k: v for k, v in changed.items() if v is not None}
    declare(store, "slots", shape=[10**12])
    with pytest.raises(ValueError, match=message):
        load(store)


def test_an_absurd_window_is_refused(tmp_path):
    ESTIMATE.save(store := tmp_path / "e.zarr")
    with description(store) as about:
        about["max_lag"] = 10**12
    with pytest.raises(ValueError, match="max_lag"):
        load(store)


@pytest.mark.parametrize("harm", ["changed", "emptied"])
def test_saving_after_the_source_is_lost_advises_what_works(harm, method, tmp_path):
    source, target = tmp_path / "source.zarr", tmp_path / "e.nc"
    FIELD.chunk(time=12).to_zarr(source, zarr_format=2)
    options = {"training": Training(steps=1)} if method == "nn" else {}
    estimate = exact(xr.open_zarr(source), method=method, memory_limit="10kB", **options)
    chunk = source / "sst" / "1.0.0"
    chunk.unlink() if harm == "emptied" else shutil.copy(source / "sst" / "0.0.0", chunk)
    fix = r"pass data=False\.$" if method == "nn" else r"restore them, or fit again\.$"
    with pytest.raises(ValueError, match=f"changed since the fit.*{fix}") as refusal:
        estimate.save(target)
    assert "source='model'" not in str(refusal.value)
    if method == "nn":
        estimate.save(target, data=False)
        assert_close(load(target).eigenvalues(), estimate.eigenvalues(), 1e-5)


def test_importing_needs_no_private_name_of_xarray():
    code = """
import sys, cf_xarray, xarray.backends.netCDF4_ as backend, xarray.core, xarray.indexes
del backend.NETCDF4_PYTHON_LOCK, xarray.core.indexing, xarray.indexes.PandasMultiIndex
sys.modules["xarray.core.indexing"] = None
import xspectralnn.cli
"""
    subprocess.run([sys.executable, "-c", code], check=True)
