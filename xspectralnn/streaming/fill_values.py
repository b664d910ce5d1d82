"""Values that cannot be data: infinities and undeclared fill values."""

from __future__ import annotations

import math

import numpy as np

FILL_VALUES = (1e20, 9.969209968386869e36, 1e30, 1e35, 1e36, 9.99e33, 3.4028235e38)
SENTINELS = (999, 999.9, 9999, 9999.9, 99999, 999999, 32767, 32768, 65535, 2147483647)


def check_values(name: str, low: float, high: float, sample: np.ndarray) -> None:
    if low > high:
        raise ValueError(f"{name!r} is all NaN. Check the selection, or choose other variables=.")
    if math.isinf(low) or math.isinf(high):
        raise ValueError(
            f"{name!r} holds infinite values (inf). Mask them with data.where(np.isfinite(data))."
        )
    for extreme in (low, high):
        huge = abs(extreme) >= 1e19
        listed = np.isclose(abs(extreme), FILL_VALUES if huge else SENTINELS, rtol=1e-6).any()
        listed |= np.isclose(extreme, (-99, -99.9, -99.99), rtol=1e-6).any()
        if not (huge or listed):
            continue
        # A true value has neighbours; a fill value stands alone.
        others = sample[np.isfinite(sample) & (sample != extreme)].astype(float)
        if huge:
            sizes = abs(others[others != 0])
            alone = listed or not sizes.size or abs(extreme) > 1e8 * np.median(sizes)
        else:
            alone = bool(others.size) and abs(others - extreme).min() > 2 * np.ptp(others) > 0
        if alone:
            side, margin = (">", 1e-4) if extreme == low < 0 else ("<", -1e-4)
            raise ValueError(
                f"{name!r} holds {extreme:.{3 if huge else 7}g}, an undecoded fill value. Mask "
                f"it with data.where(data {side} {extreme + margin * abs(extreme):.6g}), or set "
                "_FillValue in the file."
            )
