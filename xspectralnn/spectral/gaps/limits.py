"""What no filling of gaps can recover."""

from __future__ import annotations

import numpy as np

from ..windows import longest_lag, thin_lags


def unknowable_periods(measured: np.ndarray) -> tuple[float, float] | None:
    """The shortest and the longest, in steps, of the periods that these steps cannot tell apart.

    They are those whose evidence lies at the first run of lags that hardly any pair of steps has.
    """
    thin, first = thin_lags(measured), longest_lag(measured) + 1
    if first >= len(thin) / 4 or thin[first:].all():
        return None
    return max(first, 2), 2.0 * (2 * first + int(thin[first:].argmin()) - 1)
