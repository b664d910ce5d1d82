import cartopy.crs
import cartopy.io
import matplotlib.pyplot as plt
import numpy as np
import pytest

from ..truth import exact, sst


@pytest.fixture(autouse=True)
def shapes(tmp_path, monkeypatch):
    """Cartopy's folder of coastlines, empty. Asking cartopy for a file fails the test."""
    for key in ("data_dir", "pre_existing_data_dir"):
        monkeypatch.setitem(cartopy.config, key, tmp_path)
    monkeypatch.setattr(cartopy.io.Downloader, "path", lambda *_: pytest.fail("it may download"))
    folder = tmp_path / "shapefiles/natural_earth/physical"
    folder.mkdir(parents=True)
    yield folder
    plt.close("all")


@pytest.fixture(scope="module")
def estimate():
    """A wave of 8 months that travels east, with some land."""
    field = sst(96, 8, 12)
    field[:, :2, 3:5] = np.nan
    return exact(field, max_lag=24)
