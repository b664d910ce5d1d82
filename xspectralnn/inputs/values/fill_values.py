"""Values that cannot be data: infinities and undeclared fill values."""

from __future__ import annotations

import math
import re

import numpy as np

from ...messages import Advice

FILL_VALUES = (1e20, 9.969209968386869e36, 1e30, 1e35, 1e36, 9.99e33, 3.4028235e38)
SENTINELS = (32767, 32768, 65535, 2147483647)
NEGATIVE_SENTINELS = (888, 8888, 32766, *(10**n for n in range(2, 19)))
NINES = re.compile(r"-99+|999+")  # the digits of -9.9, -99.99 and 999.9
MOST_CODES = 4  # at one end of the values, such as -1000 for ice and -999 for land
# How far a code stands from the other values, in their range. The last two need a varied field.
FAR, FAR_IF_REPEATED, FAR_IF_UNLISTED = 2, 0.5, 10
GLANCE = 2**17  # values that suffice to find a code that is on no list
FEWEST_VALUES = 20  # distinct ones, for a field to be more than a few classes


class NothingToFit(ValueError):
    """A variable has no variation in time. ``reason`` completes a sentence about it."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


@np.errstate(invalid="ignore")  # signalling NaNs
def check_values(name: str, low: float, high: float, sample: np.ndarray) -> None:
    """``sample`` is ``(steps, members, cells)``; ``low`` and ``high`` are the whole field's."""
    if low > high:
        raise NothingToFit(
            f"{name!r} is all NaN. Check the selection, or choose other variables=.", "is all NaN"
        )
    if math.isinf(low) or math.isinf(high):
        raise ValueError(
            Advice(
                f"{name!r} holds infinite values (inf).",
                "Mask them with data.where(np.isfinite(data)).",
                "Mask them with --missing-value=inf --missing-value=-inf",
            )
        )
    for extreme, side in ((low, -1), (high, 1)):
        if not (codes := _codes(extreme, side, sample)):
            continue
        huge, innermost = abs(extreme) >= 1e19, codes[-1]
        limit = innermost - side * (1e-4 * abs(innermost) or 1e-4)
        listed = " and ".join(f"{code:.{3 if huge else 7}g}" for code in codes)
        message = Advice(
            f"{name!r} holds {listed}, an undecoded fill value.",
            f"Mask it with data.where(data {'>' if side < 0 else '<'} {limit:.6g}) on that "
            f"variable, or set its attribute missing_value to [{', '.join(map(repr, codes))}].",
            f"Mask it with {' '.join(f'--missing-value={code!r}' for code in codes)}",
        )
        static = np.array_equal(sample, np.broadcast_to(sample[:1], sample.shape), equal_nan=True)
        if low == high or (static and np.unique(sample[0]).size > MOST_CODES):
            raise NothingToFit(message, "is constant in time")
        raise ValueError(message)


def _is_listed(value: float) -> bool:
    listed = (*SENTINELS, *FILL_VALUES, *(NEGATIVE_SENTINELS if value < 0 else ()))
    nines = abs(value) > 9 and NINES.fullmatch(f"{value:.7g}".replace(".", ""))
    return bool(nines or np.isclose(abs(value), listed, rtol=1e-6).any())


def _codes(extreme: float, side: int, sample: np.ndarray) -> list[float]:
    """The fill values at one end, outermost first. Unlike true values, they stand alone."""
    if abs(extreme) < 1e19 and not _is_listed(extreme):  # true of most fields, so kept cheap
        sample = sample[..., :: sample.size // GLANCE + 1]
    others = sample[np.isfinite(sample) & (sample != extreme)].astype(float)
    if abs(extreme) >= 1e19:
        sizes = abs(others[others != 0])
        alone = _is_listed(extreme) or not sizes.size or abs(extreme) > 1e8 * np.median(sizes)
        return [extreme] if alone else []
    codes = [extreme]
    while others.size and len(codes) <= MOST_CODES:
        listed = _is_listed(codes[-1])
        if not (listed or _comes_and_goes(codes[-1], sample)):
            break
        nearest = float(others.min() if side < 0 else others.max())
        apart = abs(nearest - codes[-1]) / (np.ptp(others) or math.inf)
        if listed and apart > FAR:
            return codes
        repeated = listed and (sample == codes[-1]).sum() > 1
        if apart > (FAR_IF_REPEATED if repeated else FAR_IF_UNLISTED):
            return codes if len(np.unique(others)) >= FEWEST_VALUES else []
        codes.append(nearest)
        others = others[others != nearest]
    return []


def _comes_and_goes(value: float, sample: np.ndarray) -> bool:
    """Cells that never leave a value are constant, and harm no spectrum."""
    found = sample == value
    return bool(found.sum() > 2 and (found.any(0) & (np.isfinite(sample) & ~found).any(0)).any())
