import matplotlib.pyplot as plt
import pytest
from PIL import Image

from xspectralnn import Training
from xspectralnn.cli import main

from .truth import exact, sst

SAVED = "memory://plots/saved.zarr"


@pytest.fixture(scope="module", autouse=True)
def saved():
    exact(sst(48, 8, 8)).save(SAVED, overwrite=True)


@pytest.fixture
def drawn(monkeypatch):
    """Runs the command, and returns the axes that it would have saved."""
    figures = []
    monkeypatch.setattr(plt, "savefig", lambda *_, **__: figures.append(plt.gcf()))

    def run(flags):
        assert main(["plot", SAVED, "-o", "unused.png", *flags.split()]) == 0
        assert not plt.get_fignums()
        return figures[-1].axes

    return run


@pytest.mark.parametrize("period", ["8months", "0.6667"])
def test_a_period_is_text_or_a_number(drawn, period):
    axes = drawn(f"--kind mode --period {period} --show lag --storage-options global_store=true")
    assert "period of 8 months" in axes[0].get_title() and "Lag behind" in axes[1].get_title()


def test_flags_reach_the_figure(drawn):
    (ax,) = drawn("--form variance-preserving --band 2years 3months --n-modes 1 --level 0.9")
    assert ax.get_xlim() == pytest.approx((2, 0.25)) and ax.get_yscale() == "linear"
    assert "90% red noise" in ax.get_legend_handles_labels()[1]
    bar = drawn("--kind wavenumber-frequency --normalize --latitudes -25 25 --taper")[-1]
    assert bar.get_ylabel() == "power over the background"
    assert any(ax.tables for ax in drawn("--kind summary --n-peaks 1 --max-lag 20"))


def test_bands_reach_the_maps_and_the_oscillation(drawn):
    assert "at periods over 1 year" in drawn("--kind power --band 1year none")[0].get_title()
    first = drawn("--kind oscillation --band 6months 1year --ref lat=0 lon=90")[0]
    assert first.get_title() == "Stage 1" and first.collections[0].get_array()[4].argmax() == 2
    assert "coherence" in drawn("--kind wavelet --ref lat=0 lon=90")[0].get_title()
    assert "2 to 6 months" in drawn("--kind change --band 2months 6months")[0].get_title()
    (curve, *_) = drawn("--label model --color red")[0].lines
    assert (curve.get_label(), curve.get_color()) == ("model", "red")


def test_two_saved_estimates_are_compared(drawn):
    other = "memory://plots/other.zarr"
    exact((3 * sst(48, 8, 8, seed=4)).assign_attrs(units="K")).save(other, overwrite=True)
    ratio = drawn(f"--kind compare --other {other} --labels small large")[1]
    assert ratio.get_ylabel() == "small over large"
    assert all(segment[0, 1] < 0.5 for segment in ratio.collections[0].get_segments())


def test_data_reconnect_an_estimate_that_was_saved_without_them(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (field := sst(40, 8, 8)).to_netcdf("sst.nc")
    field[:36].spectralnn.fit(training=Training(steps=2)).save("bare.nc", data=False)
    command = "plot bare.nc -o power.png --kind power --period 1 --source data"
    assert main(command.split()) == 1 and "without its data" in capsys.readouterr().err
    assert main(f"{command} --data sst.nc --sel time=2001:2003".split()) == 0
    assert main(f"{command} --data sst.nc --mode 2".split()) == 1
    assert "--data last" in capsys.readouterr().err


def test_an_animation_is_written_as_a_gif(tmp_path):
    path = tmp_path / "mode.gif"
    assert main(["plot", SAVED, "-o", str(path), "--kind", "animate", "--frames", "3"]) == 0
    with Image.open(path) as film:
        assert film.n_frames == 3


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--kind power --n-modes 2", "--n-modes does not apply"),
        ("--kind power --period 1month", "two steps, 2 months"),
        ("--kind power --period 1 --frequency 1", "not both"),
        ("--kind compare", "needs --other"),
        ("--band 1 2years", "band must be"),
    ],
)
def test_mistakes_give_one_line(flags, message, capsys):
    assert main(["plot", SAVED, "-o", "unused.png", *flags.split()]) == 1
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
