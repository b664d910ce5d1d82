import re
from pathlib import Path

import pytest

from ..truth import assert_close

PAGE = Path(__file__).parents[2] / "docs" / "bands.md"


def test_the_page_on_oscillations_finds_its_current():
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.S)), names)
    assert names["size"].values == pytest.approx(0.4, abs=0.03)
    assert_close(names["lag"][5:25], 10 * (names["x"] - 0.5)[5:25], 0.05)
    turning = [names[way].integrate("frequency").mean() for way in ("anticlockwise", "clockwise")]
    assert turning == pytest.approx([0.4**2 + 0.2**2, 0.2**2], rel=0.05)
