"""Values that cannot be data: infinities and undeclared fill values."""

from __future__ import annotations

import math
import re

import numpy as np

from ...messages import Advice, warn

FILL_VALUES = (1e20, 9.969209968386869e36, 1e30, 1e35, 1e36, 9.99e33, 3.4028235e38)
SENTINELS = (32767, 32768, 65535, 2147483647)
NEGATIVE_SENTINELS = (888, 8888, 32766, *(10**n for n in range(2, 19)))
NINES = re.compile(r"-?99+")  # the digits of 99, -9.9 and 999.9
MOST_CODES = 4  # at one end of the values, such as -1000 for ice and -999 for land
# How far a code stands from the other values, in their spread. The last two need a varied field.
FAR, FAR_IF_REPEATED, FAR_IF_UNLISTED = 2, 0.5, 10
GLANCE = 2**17  # values that suffice to find a code that is on no list
FEWEST_VALUES = 12  # distinct ones, for a field to be more than a few classes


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
        codes, certain = _codes(extreme, side, sample)
        if not codes:
            continue
        huge, innermost = abs(extreme) >= 1e19, codes[-1]
        limit = innermost - side * (1e-4 * abs(innermost) or 1e-4)
        listed = " and ".join(f"{code:.{3 if huge else 7}g}" for code in codes)
        doubt = "which recurs far from all other values. It is taken as data, but may be "
        message = Advice(
            f"{name!r} holds {listed}, {'' if certain else doubt}an undecoded fill value.",
            f"Mask it with data.where(data {'>' if side < 0 else '<'} {limit:.6g}) on that "
            f"variable, or set its attribute missing_value to [{', '.join(map(repr, codes))}].",
            f"Mask it with {' '.join(f'--missing-value={code!r}' for code in codes)}",
        )
        if not certain:
            warn(message)
            continue
        static = np.array_equal(sample, np.broadcast_to(sample[:1], sample.shape), equal_nan=True)
        if low == high or (static and np.unique(sample[0]).size > MOST_CODES):
            raise NothingToFit(message, "is constant in time")
        raise ValueError(message)


def _is_listed(value: float) -> bool:
    listed = (*SENTINELS, *FILL_VALUES, *(NEGATIVE_SENTINELS if value < 0 else ()))
    nines = abs(value) > 9 and NINES.fullmatch(f"{value:.7g}".replace(".", ""))
    return bool(nines or np.isclose(abs(value), listed, rtol=1e-6).any())


def _codes(extreme: float, side: int, sample: np.ndarray) -> tuple[list[float], bool]:
    """The fill values at one end, outermost first, and whether they are beyond doubt.

    Unlike true values, they stand alone.
    """
    if abs(extreme) < 1e19 and not _is_listed(extreme):  # true of most fields, so kept cheap
        sample = sample[..., :: sample.size // GLANCE + 1]
    others = sample[np.isfinite(sample) & (sample != extreme)].astype(float)
    if abs(extreme) >= 1e19:
        sizes = abs(others[others != 0])
        alone = _is_listed(extreme) or not sizes.size or abs(extreme) > 1e8 * np.median(sizes)
        return [extreme] if alone else [], True
    codes, doubtful = [extreme], []
    while others.size and len(codes) <= MOST_CODES:
        listed = _is_listed(codes[-1])
        if not (listed or _comes_and_goes(codes[-1], sample)):
            break
        apart, varied = _standing(codes[-1], others, sample.dtype.itemsize < 8 and not listed)
        repeated = listed and (sample == codes[-1]).sum() > 1
        if (listed and apart > FAR) or (
            varied and apart > (FAR_IF_REPEATED if repeated else FAR_IF_UNLISTED)
        ):
            return codes, True
        if varied and not listed and apart > (FAR if 0 in codes else FAR_IF_REPEATED):
            doubtful = codes.copy()  # 0 is more often true: no rain, no flow, no ice
        codes.append(float(others.min() if side < 0 else others.max()))
        others = others[others != codes[-1]]
    return doubtful, False


def _standing(code: float, others: np.ndarray, single: bool) -> tuple[float, bool]:
    """How far a value is from the others, in their spread; and whether those are varied.

    The spread is that on its own side: -1 is far from rain, however wet the wettest day.
    """
    gap, distances = abs(others - code).min(), abs(others[:: others.size // GLANCE + 1] - code)
    # What differs by rounding alone, as the values of a sampled sine do, is one value.
    size = min(abs(code), abs(others).max())
    rounding = max(1e-11 * abs(code), 5e-4 * size * single, 1e-11 * gap)
    beyond = np.unique((distances - gap) // rounding) * rounding
    near = max(np.median(distances) - gap, beyond[: MOST_CODES + 1][-1])
    return gap / (min(2 * near, beyond[-1]) or math.inf), len(beyond) >= FEWEST_VALUES


def _comes_and_goes(value: float, sample: np.ndarray) -> bool:
    """Cells that never leave a value are constant, and harm no spectrum."""
    found = sample == value
    return bool(found.sum() > 2 and (found.any(0) & (np.isfinite(sample) & ~found).any(0)).any())
