import signal
import subprocess
import sys
from pathlib import Path

import pytest

from xspectralnn import Network, Training, simulate
from xspectralnn.nn.descent import Descent

from ..truth import sst

pytestmark = pytest.mark.filterwarnings("ignore:The networks carry")
WAVE = simulate.travelling_waves(40, (12, 12), simulate.Wave(10, 3), noise=0.01).field
CASES = {
    "projection": (Network(), {"steps": 50}),
    "stopping early": (Network(), {}),
    "adam": (Network("deep", 2, 1, 3, 6), {"steps": 50}),
    "mini-batches": (Network("deep", 2, 1, 3, 6), {"steps": 50, "batch_size": 16}),
}


def fit(case, path, field=None, **options):
    network, training = CASES[case]
    if field is None:  # on a clean wave the held-out cells go on gaining for longer
        field = WAVE if case == "stopping early" else sst(40, 8, 8)
    return field.spectralnn.fit(
        network=network, training=Training(checkpoint=path, **training), **options
    )


@pytest.mark.parametrize("case", CASES)
def test_an_interrupted_fit_resumes_to_the_same_result(case, tmp_path, monkeypatch):
    expected, update, taken = fit(case, None), Descent.update, []

    def counted(self):
        taken.append(self.steps)
        if len(taken) == 27:
            raise KeyboardInterrupt
        update(self)

    monkeypatch.setattr(Descent, "update", counted)
    with pytest.raises(KeyboardInterrupt):
        fit(case, tmp_path / "state")
    resumed = fit(case, tmp_path / "state")
    assert taken[27] == 21
    assert resumed.history.equals(expected.history)
    assert resumed.eigenvalues().equals(expected.eigenvalues())
    assert fit(case, tmp_path / "state").eigenvalues().equals(expected.eigenvalues())


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_process_resumes(tmp_path):
    script = f"""
import os
from tests.nn.test_checkpoint import Descent, fit
update = Descent.update
Descent.update = lambda self: os.kill(os.getpid(), 9) if self.steps == 33 else update(self)
fit("adam", {str(tmp_path / "state")!r})
"""
    assert (
        subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2]).returncode
        == -signal.SIGKILL
    )
    assert fit("adam", tmp_path / "state").eigenvalues().equals(fit("adam", None).eigenvalues())


def test_other_data_options_and_files_are_refused_and_kept(tmp_path):
    path, field = tmp_path / "state", sst(40, 8, 8)
    fit("projection", path)
    content = path.read_bytes()
    fit("projection", path, field.chunk(time=7))
    for other in (sst(40, 8, 8, seed=5), field * 2, field.copy(data=field.values[::-1])):
        with pytest.raises(ValueError, match="other data"):
            fit("projection", path, other)
    with pytest.raises(ValueError, match="other options"):
        fit("projection", path, seed=1)
    assert path.read_bytes() == content
    for junk in (content[:100], b"notes"):
        path.write_bytes(junk)
        with pytest.raises(ValueError, match="not a checkpoint"):
            fit("projection", path)
        assert path.read_bytes() == junk
