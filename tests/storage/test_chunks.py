"""Arrays of any chunking go in once, and come out as they were or not at all."""

import collections
import math
import pickle
import shutil
import tracemalloc
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from xspectralnn.storage import Place, chunks, files

OLD_STORE = Path(__file__).parents[1] / "data" / "version1_lag_window.zarr.zip"
NAMES = ["saved.zarr", "saved.nc"]
VALUES = np.random.default_rng(0).normal(size=(30, 2, 50))


def lazily(place, name="x"):
    with files.reading(place) as (_, read):
        return read(name, lazy=True)


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 4000)


@given(
    st.lists(st.lists(st.integers(0, 5), min_size=1, max_size=3), max_size=3),
    st.sampled_from(["f2", "f4", ">f8", "i8", "?"]),
    st.sampled_from(NAMES),
    st.sampled_from([0, 10**6]),
)
def test_ragged_blocks_are_computed_once_and_come_back(tmp_path_factory, sizes, dtype, name, held):
    shape = tuple(map(sum, sizes))
    values = np.random.default_rng(0).integers(0, 3, shape).astype(dtype)
    computed = collections.Counter()

    def count(block, block_id=None):
        computed[block_id] += 1
        return block

    blocks = da.from_array(values, tuple(map(tuple, sizes))).map_blocks(count, meta=values)
    place = Place.of(tmp_path_factory.mktemp("ragged") / name)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "CHUNK_BYTES", 128)
        patch.setattr(chunks, "HELD_BYTES", held)
        files.write({}, {"x": blocks}, place, False)
    assert sum(computed.values()) == len(computed) == (blocks.npartitions if values.size else 0)
    with files.reading(place) as (_, read):
        whole, lazy = read("x"), read("x", lazy=True)
    for found in (whole, pickle.loads(pickle.dumps(lazy)).compute()):
        np.testing.assert_array_equal(found, values.astype(values.dtype.name), strict=True)


@pytest.mark.parametrize(
    ("shape", "block"),
    [
        ((1095, 120_000), (1095, 57_077)),  # a prime width
        ((1095, 120_000), (1095, 1)),
        ((87_660, 1, 10**6), (1, 1, 10**6)),
        ((10**7, 3), (10**7, 3)),
        ((10**7, 2, 1), (7, 1, 1)),
    ],
)
def test_stored_chunks_are_neither_tiny_nor_huge(shape, block):
    size = 4 * math.prod(chunks.chunk_shape(shape, block, 4))
    assert chunks.CHUNK_BYTES / 3 < size < 2 * chunks.CHUNK_BYTES


def test_blocks_of_a_prime_width_make_few_files(tmp_path, small_chunks):
    array = da.ones((10, 2003), chunks=(10, 1009))
    files.write({}, {"x": array}, place := Place.of(tmp_path / "saved.zarr"), False)
    assert len((place / "x").files()) < 1.2 * array.nbytes / chunks.CHUNK_BYTES


def test_writing_holds_a_few_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 2**20)
    array = da.ones((1500, 1, 4000), chunks=((29, 31) * 25, 1, 4000)).map_blocks(np.copy)
    files.write({}, {"x": VALUES}, Place.of(tmp_path / "imports.zarr"), False)
    tracemalloc.start()
    try:
        files.write({}, {"x": array}, Place.of(tmp_path / "saved.zarr"), False)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < array.nbytes / 3


@pytest.mark.parametrize("name", NAMES)
def test_xarray_opens_what_is_saved(name, tmp_path, small_chunks):
    values = np.where(VALUES > 0, VALUES, 0) * (np.arange(50) > 30)  # with chunks of only zeros
    files.write({}, {"x": values, "scalar": np.float64(2)}, Place.of(tmp_path / name), False)
    with xr.open_dataset(tmp_path / name) as opened:
        np.testing.assert_array_equal(opened.x, values)
        assert opened.scalar == 2


@pytest.mark.parametrize("name", NAMES)
def test_a_replaced_or_deleted_store_never_gives_other_values(name, tmp_path, small_chunks):
    files.write({}, {"x": VALUES}, place := Place.of(tmp_path / name), False)
    lazy = lazily(place)
    files.write({}, {"x": lazy.rechunk(7)}, place, True)  # over the store that it reads
    np.testing.assert_array_equal(lazy, VALUES)
    for other in ({"x": VALUES + 1}, {"x": VALUES[:3]}, {"y": VALUES}):
        files.write({}, other, place, True)
        with pytest.raises(ValueError, match="replaced, damaged or deleted"):
            lazy[0, 0, -1].compute()
    shutil.rmtree(tmp_path)
    with pytest.raises(ValueError, match="replaced, damaged or deleted"):
        lazy.compute()


def test_a_lost_chunk_is_not_read_as_zeros(tmp_path, small_chunks):
    files.write({}, {"x": VALUES}, place := Place.of(tmp_path / "saved.zarr"), False)
    (tmp_path / "saved.zarr/x/0.0.1").unlink()
    with pytest.raises(ValueError, match="checksum"):
        lazily(place).compute()


def test_version_1_arrays_are_guarded_too(tmp_path):
    shutil.unpack_archive(OLD_STORE, path := tmp_path / "old.zarr")
    lazy, stored = lazily(Place.of(path), "v0_patterns"), xr.open_zarr(path).v0_patterns.values
    np.testing.assert_array_equal(lazy, stored)
    files.write({}, {"v0_patterns": 2 * stored}, Place.of(path), True)
    with pytest.raises(ValueError, match="replaced"):
        lazy.compute()
