import numpy as np
import pytest
import xarray as xr

from xspectralnn import simulate

from ..truth import exact
from .reading import colour_at


def test_wheeler_kiladis_has_the_waves_on_their_curves():
    field = simulate.tropical_waves(400, 36).field
    wider = xr.concat([field, 9 * field.isel(lat=[0]).assign_coords(lat=[20.0])], "lat")
    symmetric, antisymmetric = exact(wider, time_unit="hours").plot.wheeler_kiladis(depths=[25])
    assert symmetric.get_xlim() == (-15, 15) and symmetric.get_ylim() == pytest.approx((0, 0.5))
    assert (symmetric.get_xticks() % 1 == 0).all() and "15°S to 15°N" in symmetric.get_title()
    for ax, own, other, number in ((symmetric, 1, 0.2, 6), (antisymmetric, 1, 0.05, -4)):
        on_curve = np.interp(number, *ax.lines[own].get_data())
        assert on_curve == pytest.approx(0.2, abs=0.01)
        assert colour_at(ax, number + 0.3, on_curve - 0.01)[2] < 120  # deep red
        assert colour_at(ax, -number, other) == (255, 255, 255)
