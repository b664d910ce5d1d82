"""The demo, the examples, and every block of Python in the README and the first pages."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from dask.base import tokenize
from PIL import Image

from xspectralnn.accessor import SpectralAccessor
from xspectralnn.cli import main

ROOT = Path(__file__).parents[1]
FITS = {}

pytestmark = pytest.mark.xdist_group("examples")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One for all, as a reader has: what a page writes must not be in the way of the next."""
    return tmp_path_factory.mktemp("manual")


@pytest.fixture(autouse=True)
def elsewhere(folder, monkeypatch):
    """Most of these fit the same data in the same way, which is then done only once."""
    fit = SpectralAccessor.fit

    def fit_once(self, *arguments, **options):
        data = self._data.compute()
        if (key := tokenize(data, arguments, options)) not in FITS:
            FITS[key] = fit(data.spectralnn, *arguments, **options)
        return FITS[key]

    monkeypatch.setattr(SpectralAccessor, "fit", fit_once)
    monkeypatch.chdir(folder)
    yield
    plt.close("all")


def run(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    return runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


def run_page(page, until=None, **names):
    code = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S))
    exec(code if until is None else code[: code.index(until)], names)
    return names


def assert_travels_west(lag):
    months = 12 * lag.sel(latitude=0, longitude=[260, 245, 230], method="nearest")
    assert (np.diff(months) > 0.2).all() and np.ptp(months.values) < 3


def test_the_first_pages_find_the_annual_cycle_one_after_another():
    for page in ("README.md", "docs/quickstart.md", "README.md"):
        names = run_page(page)
        assert names["est"].peaks().period[0] == pytest.approx(1, abs=0.03)
        assert 250 < abs(names["est"].modes(1, 1)[0]).mean("latitude").idxmax() <= 280
        assert_travels_west(names["lag"])
    for _ in range(2):
        names = run_page("docs/saving.md", until='est.save("s3:', **names)
    np.testing.assert_array_equal(names["pattern"], names["cycle"].pattern)
    assert names["est"].power(period=1).attrs["computed_from"] == "data"


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_page_of_input_forms_leaves_out_its_spikes():
    fast = run_page("docs/inputs.md")["fast"]
    assert fast < 0.02 and "level masked by level_qc\n" in fast.attrs["history"]


def test_demo(capsys):
    assert main(["demo"]) == 0
    printed = capsys.readouterr().out
    assert "2146 cells" in printed and "A peak at 12 months" in printed
    assert 20 < int(re.search(r"130W (\d+) days after 100W", printed)[1]) < 45
    assert plt.imread("xspectralnn-demo.png").std() > 0.05 and not plt.get_fignums()


def test_peaks(monkeypatch):
    run("peaks.py", monkeypatch)
    (table,) = (table for ax in plt.gcf().axes for table in ax.tables)
    assert table[1, 0].get_text().get_text() == "1 year" and Path("peaks.png").exists()


def test_index(monkeypatch):
    names = run("index.py", monkeypatch)
    asked = {"ref": names["nino"], "period": 2}
    found, marked = names["estimate"].cospectrum(**asked), names["estimate"].significant(**asked)
    assert (
        found.sel(longitude=slice(190, 240)).min() > 0 > found.sel(longitude=slice(130, 145)).mean()
    )
    assert marked.sel(longitude=slice(190, 240)).mean() > 0.95 and marked.mean() < 0.6


def test_travel(monkeypatch):
    assert 0.8 < run("travel.py", monkeypatch)["speed"] < 1.4
    with Image.open("travel.gif") as film:
        assert film.n_frames == 12


def test_waves(monkeypatch, capsys):
    run("waves.py", monkeypatch)
    kelvin, mjo = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines())
    assert kelvin > 0.9 and mjo > 0.95


def test_simulated_fmri_shows_its_rhythm(monkeypatch):
    run("fmri.py", monkeypatch, "--shape", 16, 16, 12)
    hertz, magnitude = plt.gca().lines[0].get_data()
    assert hertz[-1] == 0.25
    assert hertz[hertz > 0.08][magnitude[hertz > 0.08].argmax()] == pytest.approx(1 / 8, abs=0.01)


@pytest.mark.filterwarnings("ignore:The networks carry")
def test_real_fmri(real_data, monkeypatch, capsys):
    run("fmri.py", monkeypatch, real_data / "haxby_run001_bold_25mm.nii.gz", "--crop", 0, 1, 1)
    assert "116 steps of 2.5 seconds" in capsys.readouterr().out


def test_the_tutorial_finds_el_nino(real_data):
    data = xr.load_dataset(real_data / "classics" / "kaplan_sst.nc")
    data.to_netcdf("sst.mean.anom.nc")
    names = run_page("docs/tutorial.md")
    assert 2.5 < names["peaks"].period[0] < 7
    enso, nino34 = names["enso"], {"lat": slice(-5, 5), "lon": slice(190, 240)}
    assert abs(enso.pattern).max() == pytest.approx(1.1, rel=0.1)
    assert enso["index"].real.idxmax().dt.year in (1997, 1998)
    stages = names["composite"].sel(nino34).mean(("lat", "lon"))
    assert stages.idxmax() == 1 and stages.idxmin() == 5
    lagged = names["lagged"].sel(nino34).mean(("lat", "lon"))
    assert lagged.idxmax() == 0 and lagged[0] < 0 and lagged[-1] < 0
    variance, by_month = names["change"].variance, names["by_month"]
    spans = ("1875", "1919"), ("1920", "1959"), ("1960", "2000")
    means = [variance.sel(time=slice(*span)).mean() for span in spans]
    # By a box on NumPy's transform, under the same weights.
    assert means == pytest.approx([0.166, 0.124, 0.197], rel=0.06) and names["change"].p_value > 0.1
    assert by_month.idxmax() == 12 and by_month.max() > 2 * by_month.min()
    assert names["followed"].idxmax().dt.year == 1997
    assert xr.corr(names["followed"], enso["index"].real) > 0.95


def test_the_page_on_wavelets_finds_the_monsoon_opposed(real_data):
    Path("nino3_india.nc").symlink_to(real_data.resolve() / "observed/nino3_india.nc")
    names = run_page("docs/through_time.md")
    assert names["spells"].significant.mean() > 0.1 and names["opposed"] < -0.7


def test_the_tutorial_cuts_the_same_region_from_a_global_file(real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = xr.load_dataset(real_data / "classics" / "kaplan_sst.nc")
    data = data.assign_coords(lon=data.lon % 360)
    globe = {"lat": np.arange(-87.5, 90, 5), "lon": np.arange(2.5, 360, 5)}
    data.reindex(globe, fill_value=9).to_netcdf("sst.mean.anom.nc")
    xr.testing.assert_equal(run_page("docs/tutorial.md", until="est =")["sst"], data.sst)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_page_on_cores_finds_the_milankovitch_cycles(real_data):
    for name in ("lr04.nc", "epica.nc"):
        Path(name).symlink_to(real_data.resolve() / "observed" / name)
    names = run_page("docs/uneven.md")
    assert sorted(names["est"].peaks().period.values) == pytest.approx([22, 41, 94], rel=0.03)
    assert names["est"].step == names["late"].step == 2
    assert abs(names["ice"].peaks().period / 41 - 1).min() < 0.05
    coherence = names["ice"].coherence(names["epica"].co2, period=["100 kyr", "41 kyr"])
    assert (coherence > [0.8, 0.6]).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_page_on_gaps_fills_colorados_stations(real_data):
    Path("colorado_stations.nc").symlink_to(real_data.resolve() / "observed/colorado_stations.nc")
    names = run_page("docs/gaps.md")
    assert names["slow"].count() == 375 and (names["low"] <= names["high"]).all()
    assert names["doubt"][:120].mean() > 1.5 * names["doubt"][-120:].mean()
