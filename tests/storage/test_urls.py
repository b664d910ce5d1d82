"""Estimates in fsspec's memory, and in S3 on a moto server of our own (``make s3-check``)."""

import itertools
import json
import pickle
import uuid

import fsspec
import numpy as np
import pytest

from xspectralnn import load
from xspectralnn.cli import main
from xspectralnn.storage import Place, files

from ..truth import assert_same_spectrum, exact, sst

FIELD = sst(24, 4, 4)
OLD = {"x": np.arange(4.0), "gone": np.ones(2)}
NEW = {"x": -np.arange(4.0), "added": np.ones(3)}


@pytest.fixture(scope="module")
def s3_options():
    pytest.importorskip("s3fs", reason="make s3-check runs these")
    server = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
            patch.setenv(name, "/dev/null")
        patch.setenv("no_proxy", "127.0.0.1")
        server.start()
        yield {
            "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
            "key": "testing",
            "secret": "testing",
            "client_kwargs": {"region_name": "eu-west-1"},
        }
        server.stop()


@pytest.fixture(params=["memory", "s3"])
def bucket(request):
    """The URL of an empty bucket, and its storage options."""
    options = request.getfixturevalue("s3_options") if request.param == "s3" else {}
    fs, name = fsspec.filesystem(request.param, **options), uuid.uuid4().hex
    fs.mkdir(name)
    yield f"{request.param}://{name}", options
    fs.rm(name, recursive=True)


@pytest.fixture(scope="module")
def estimate():
    return exact(FIELD)


def contents(place):
    with files.reading(place) as (about, read):
        return {name: read(name).tolist() for name in about["arrays"]}


def plain(arrays):
    return {name: values.tolist() for name, values in arrays.items()}


@pytest.mark.parametrize("name", ["a[1].zarr", "a.nc"])
def test_save_and_load(bucket, name, estimate):
    root, options = bucket
    url = f"{root}/runs/{name}"
    with pytest.raises(FileNotFoundError):
        load(url, storage_options=options)
    estimate.with_window(3).save(url, storage_options=options)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        estimate.save(url, storage_options=options)
    assert load(url, storage_options=options).max_lag == 3
    estimate.save(url, overwrite=True, storage_options=options)
    assert_same_spectrum(load(url, storage_options=options), estimate)
    assert {file.split("/")[1] for file in Place.of(root, options).files()} == {name}


@pytest.mark.parametrize("name", ["a.zarr", "a.nc"])
def test_lazy_arrays_pickle_and_never_change(bucket, name):
    files.write({}, OLD, place := Place.of(*bucket) / name, False)
    with files.reading(place) as (_, read):
        lazy = pickle.loads(pickle.dumps(read("x", lazy=True)))
    files.write({}, {"x": lazy}, place, True)
    np.testing.assert_array_equal(lazy, OLD["x"])
    files.write({}, NEW, place, True)
    if name == "a.nc":  # it reads its own download
        np.testing.assert_array_equal(lazy, OLD["x"])
    else:
        with pytest.raises(ValueError, match="replaced"):
            lazy.compute()


def test_other_objects_are_kept(bucket):
    root = Place.of(*bucket)
    files.write({}, OLD, root / "a.zarr", False)
    for name in ("a.zarr/notes.txt", "b.nc", "c/data"):
        root.fs.pipe_file((root / name).path, b"mine")
    before = root.files()
    for place in (root / "a.zarr", root / "b.nc", root / "c", root):
        with pytest.raises(FileExistsError, match="not replaced"):
            files.write({}, NEW, place, True)
    assert root.files() == before


@pytest.mark.parametrize("name", ["a.zarr", "a.nc"])
def test_a_save_that_stops_anywhere_leaves_one_estimate_or_says_so(bucket, name):
    place, outcomes = Place.of(*bucket) / name, set()

    def until(allowed, requests, method):
        def request(*arguments, **options):
            if next(requests) >= allowed:  # for good, so that nothing can be tidied up either
                raise ConnectionError("cut")
            return method(*arguments, **options)

        return request

    for allowed in range(0, 200, 1 if name == "a.nc" else 3):
        files.write({}, OLD, place, True)  # over whatever the last round left
        with pytest.MonkeyPatch.context() as patch:
            requests = itertools.count()
            for method in ("pipe_file", "put_file", "cp_file", "rm_file"):
                patch.setattr(place.fs, method, until(allowed, requests, getattr(place.fs, method)))
            try:
                files.write({}, NEW, place, True)
                break
            except OSError:
                pass
        try:
            outcomes.add([plain(OLD), plain(NEW)].index(contents(place)))
        except ValueError as error:
            copy = str(error).partition("load the whole copy at ")[2].rstrip(".")
            assert "interrupted" in str(error)
            assert contents(Place.of(copy, bucket[1])) == plain(NEW)
            outcomes.add("error")
    assert contents(place) == plain(NEW)
    assert outcomes == ({0} if name == "a.nc" else {0, 1, "error"})


def test_the_command_reads_and_writes_urls(bucket, estimate, tmp_path, capsys):
    root, options = bucket
    FIELD.to_netcdf(tmp_path / "in.nc")
    source = Place.of(f"{root}/in.nc", options)
    source.fs.put_file(str(tmp_path / "in.nc"), source.path)
    flags = [f"--storage-options={key}={json.dumps(value)}" for key, value in options.items()]
    fit = ["fit", f"{root}/i*.nc", "--method=lag_window", "--max-lag=8", "--overwrite", *flags]
    assert main([*fit, "-o", f"{root}/out.zarr"]) == 0
    assert_same_spectrum(load(f"{root}/out.zarr", storage_options=options), estimate)
    for output in (f"{root}/in.nc", root):
        assert main([*fit, "-o", output]) == 1
        assert "one of the inputs" in capsys.readouterr().err


def test_a_missing_bucket_is_named_and_not_made(s3_options, estimate):
    with pytest.raises(OSError, match="bucket exists"):
        estimate.save("s3://missing/a.zarr", storage_options=s3_options)
    assert not fsspec.filesystem("s3", **s3_options).exists("missing")
