"""The figure of a regression shows its values, and dots where it is significant."""

import numpy as np
import pytest
from matplotlib.collections import PathCollection

from ..truth import assert_close, exact, sst


def dots(ax):
    return sum(len(c.get_offsets()) for c in ax.collections if isinstance(c, PathCollection))


def test_each_lag_has_a_stippled_map_on_one_scale():
    field = sst(120, 6, 8, noise=1)
    estimate, index, lags = exact(field), field[:, 3, 4].reset_coords(drop=True), [-3, 0, 3]
    values, marked = estimate.regression(index, lags), estimate.significant(index, lags=lags)
    axes = estimate.plot.regression(index, lags)
    assert [ax.get_title() for ax in axes] == ["3 months earlier", "lag 0", "3 months later"]
    assert marked.any() and len({ax.collections[0].get_clim() for ax in axes}) == 1
    for ax, one, marks in zip(axes, values, marked, strict=True):
        drawn = ax.collections[0].get_array().compressed()
        assert_close(np.sort(drawn), np.sort(one.values[one.notnull().values]))
        assert dots(ax) == marks.sum()
    assert not dots(estimate.plot.regression(index, level=None))
    with pytest.raises(ValueError, match="one axes for each"):
        estimate.plot.regression(index, [0, 1], ax=axes)


def test_a_single_series_is_drawn_against_the_lag():
    series = sst(120, 6, 8, noise=1)[:, 3, 4].reset_coords(drop=True)
    estimate, lags = exact(series), np.arange(-6, 7)
    ax = estimate.plot.regression(series, lags)
    assert_close(ax.lines[0].get_ydata(), estimate.regression(series, lags))
    assert dots(ax) == estimate.significant(series, lags=lags).sum() > 0
