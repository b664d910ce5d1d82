"""A source that is read again: rounding is no change, and a change is never missed."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xspectralnn import Training, load
from xspectralnn.execution.integrity import Fingerprint

from ..truth import assert_close, exact, sst

pytestmark = pytest.mark.filterwarnings("ignore:The networks carry")
FIELD = sst(40, 16, 16).astype("f4").where(lambda f: f.lat + f.lon > 0)
STREAMED = {"memory_limit": "20kB", "max_lag": 8, "training": Training(steps=1)}


def altered(change, after):
    """Each block passes through ``change`` once the source has had this many reads."""
    reads, lazy = itertools.count(), FIELD.chunk(time=10)

    def read(block):
        count = next(reads)
        return change(block, count) if count >= after else block

    return lazy.copy(data=lazy.data.map_blocks(read, meta=lazy.data._meta))


def other_last_bit(block, seed):
    return np.nextafter(
        block, np.random.default_rng(seed).choice(np.float32([-1e9, 1e9]), block.shape)
    )


def test_a_computed_source_may_round_otherwise_at_each_read(method, tmp_path):
    field, point = altered(other_last_bit, 0), {"lat": 10, "lon": 90}
    estimate = field.spectralnn.fit(method=method, **STREAMED)
    assert_close(estimate.coherence(point), exact(FIELD).coherence(point), 1e-4)
    estimate.save(tmp_path / "estimate.nc")
    assert_close(load(tmp_path / "estimate.nc", field).power(), exact(FIELD).power(), 1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"method": "lag_window"}, {"training": Training("adam", 2)}], ids=str
)
def test_a_change_between_the_two_passes_is_refused(options):
    with pytest.raises(ValueError, match="changed since the fit first read it"):
        altered(lambda block, _: 3 * block, 4).spectralnn.fit(**STREAMED | options)


@given(
    st.sampled_from([1, 50, 9000]),
    st.sampled_from([(0, 1e-8), (288, 1), (0, 1e12)]),
    st.sampled_from(["f4", "f8"]),
    st.integers(0, 99),
)
def test_one_value_stands_out_from_rounding(cells, units, dtype, seed):
    noise, (mean, spread) = np.random.default_rng(seed), units
    block = (mean + spread * noise.standard_normal((6, 2, cells))).astype(dtype)
    block[0, 0, ::3] = np.nan
    fingerprint = Fingerprint.of(block)
    assert fingerprint.fits(
        np.nextafter(block, noise.choice([-np.inf, np.inf], block.shape).astype(dtype))
    )
    assert not fingerprint.fits(block[[0, 2, 1, 3, 4, 5]])
    for change in (0.1 * spread, np.nan):
        other = block.copy()
        other[3, 1, noise.integers(cells)] += change
        assert not fingerprint.fits(other)
