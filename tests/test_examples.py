"""The examples, and every block of Python in the README and the quick start."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def run(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


@pytest.mark.parametrize("page", ["README.md", "docs/quickstart.md"])
def test_documented_code_finds_el_nino(page):
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S)), names)
    assert 170 < abs(names["est"].modes(1, 1 / 3)[0]).mean("latitude").idxmax() < 270


def test_waves(monkeypatch, capsys):
    run("waves.py", monkeypatch)
    assert float(capsys.readouterr().out.split()[-1]) > 0.95


def test_simulated_fmri_shows_its_rhythm(monkeypatch):
    run("fmri.py", monkeypatch, "--shape", 16, 16, 12)
    hertz, magnitude = plt.gca().lines[0].get_data()
    assert hertz[-1] == 0.25
    assert hertz[hertz > 0.08][magnitude[hertz > 0.08].argmax()] == pytest.approx(1 / 8, abs=0.01)


@pytest.mark.filterwarnings("ignore:The networks carry")
def test_real_fmri(real_data, monkeypatch, capsys):
    run("fmri.py", monkeypatch, real_data / "haxby_run001_bold_25mm.nii.gz", "--crop", 0, 1, 1)
    assert "116 steps of 2.5 seconds" in capsys.readouterr().out


def test_notebook(monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbclient.execute(nbformat.read(ROOT / "examples" / "el_nino.ipynb", 4))
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())
    ]
    assert sum("image/png" in data for data in shown) == 4
