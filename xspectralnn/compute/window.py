"""From the options ``max_lag``, ``window`` and ``prewhiten`` to a lag window."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..model import Model
from ..options import check_choice, check_flag, check_integer
from ..spectral.bandwidth import choose_max_lag
from ..spectral.windows import WINDOWS, LagWindow, common_autocorrelation, longest_lag


def check_window(max_lag: Any, window: str, prewhiten: Any, present: np.ndarray) -> int | None:
    """``max_lag`` as a number, or None for ``"auto"``."""
    check_choice("window", window, WINDOWS)
    longest = longest_lag(present) - check_flag("prewhiten", prewhiten)
    if isinstance(max_lag, str):
        if max_lag != "auto":
            raise ValueError(f"max_lag must be 'auto' or a number of steps, not {max_lag!r}.")
        return None
    if (lag := check_integer("max_lag", max_lag, 1)) > longest:
        cause = f"a record of {present.shape[1]} steps" + " with its gaps" * (not present.all())
        raise ValueError(f"max_lag={lag} is too long for {cause}; pass at most {longest}.")
    return lag


def choose_window(model: Model, max_lag: Any, window: str, prewhiten: Any) -> LagWindow:
    present = model.present
    lag = check_window(max_lag, window, prewhiten, present)
    with model.threads():
        series = model.whitened
        # The field's own, not the denoised model's, so that maps are alike for both methods.
        rho = common_autocorrelation(model.whole_field(), present) if prewhiten else None
        return LagWindow(window, lag or choose_max_lag(series, present, window, rho), present, rho)
