"""The regular axis that uneven stamps are put on. Times here are increasing numbers."""

from __future__ import annotations

import numpy as np
import scipy

MOST_SLOTS = 20  # for each stamp
NEIGHBOURS = 17  # spacings from which the rate of sampling around a stamp is judged
SUPPORT = 0.25  # the share of the record's duration that must be sampled as finely as the step
MOST = 0.8  # the share that must resolve a period, for the record to count as resolving it
NEAR = 0.02  # of a step: an offset that makes no difference
EXACT = 1e-3  # relative: steps that differ by less are one
ROUND = np.outer(10.0 ** np.arange(-12, 13), [1, 1.5, 2, 2.5, 3, 4, 5, 6, 8]).ravel()


def _running(apart: np.ndarray, percent: float) -> np.ndarray:
    return scipy.ndimage.percentile_filter(apart, percent, min(NEIGHBOURS, len(apart)))


def _without_gaps(times: np.ndarray) -> np.ndarray:
    """The spacings, apart from those that are far longer than nearly all around them."""
    apart = np.diff(times)
    return apart[apart <= 3 * _running(apart, 85)]


def _over_time(values: np.ndarray, apart: np.ndarray, share: float) -> float:
    return float(np.quantile(values, share, weights=apart, method="inverted_cdf"))


def mean_spacing(times: np.ndarray, share: float = SUPPORT) -> float:
    """The local mean spacing that this share of the record has or betters."""
    apart = _without_gaps(times)
    return _over_time(scipy.ndimage.uniform_filter1d(apart, NEIGHBOURS), apart, share)


def close_spacing(times: np.ndarray, share: float = SUPPORT) -> float:
    """The spacing that is still common in this share of the record. Scattered gaps leave it."""
    apart = _without_gaps(times)
    return _over_time(_running(apart, 25), apart, share)


def choose_step(times: np.ndarray, round_steps: np.ndarray) -> float:
    """A step near the mean spacing: one that the stamps follow, or else a round one."""
    target, apart = mean_spacing(times), np.diff(times)
    same = apart[abs(apart / target - 1) < EXACT]
    if same.sum() > SUPPORT / 2 * _without_gaps(times).sum():  # a stretch has just this step
        return _simplest(float(same.mean()), round_steps, EXACT)
    rhythm = _rhythm(times, target)
    strength = abs(_phasor(times, rhythm))
    if strength < _chance(times):
        return _simplest(target, round_steps, np.inf)
    rounded = _simplest(rhythm, round_steps, np.inf)
    return rounded if abs(_phasor(times, rounded)) > 0.9 * strength else rhythm


def _simplest(step: float, round_steps: np.ndarray, tolerance: float) -> float:
    distance = abs(np.log(round_steps / step))
    return float(round_steps[distance.argmin()]) if distance.min() < tolerance else step


def _chance(times: np.ndarray) -> float:
    """A strength that neither chance nor a passing stretch of the record gives a rhythm."""
    return max(min(3.5 / np.sqrt(len(times)), 0.7), 0.2)


def _phasor(times: np.ndarray, step: float) -> complex:
    """The spectral window: its modulus is 1 if all stamps lie a whole number of steps apart."""
    return complex(np.exp(2j * np.pi * (times / step % 1)).mean())


def _rhythm(times: np.ndarray, target: float) -> float:
    """The step near ``target`` at which the spectral window is highest."""
    fine, span = target / 8, times[-1] - times[0]
    counts = np.bincount(np.rint((times - times[0]) / fine).astype(int)).astype(np.float32)
    size = scipy.fft.next_fast_len(2 * len(counts), real=True)
    rates = np.fft.rfftfreq(size, fine)
    near = (rates * target > 2 / 3) & (rates * target < 1.9)  # short of the first harmonic
    best = rates[near][abs(scipy.fft.rfft(counts, size))[near].argmax()]
    steps = 1 / (best + np.linspace(-0.4, 0.4, 41) / span)
    return float(max(steps, key=lambda step: abs(_phasor(times, step))))


def choose_origin(times: np.ndarray, step: float, usual: float) -> float:
    """The middle of some slot: where the samples gather, or else at ``usual``."""
    origin, phasor = usual, _phasor(times - usual, step)
    if abs(phasor) > _chance(times):
        turn = np.angle(phasor) / (2 * np.pi)
        half = round(2 * turn) / 2
        origin += step * (half if abs(turn - half) < 2 * NEAR else turn)
    slots, offsets = nearest_slots((times - origin) / step)
    _, rows, counts = np.unique(slots, return_inverse=True, return_counts=True)
    means = np.bincount(rows, offsets) / counts
    common = np.quantile(means, 0.5, method="lower")
    return origin + step * common * (np.mean(abs(means - common) < NEAR / 2) > 0.5)


def nearest_slots(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whole slots, and the offsets from them. Midway counts as the later, despite rounding."""
    slots = np.floor(places + 0.5 + 1e-6)
    return slots.astype(np.int64), places - slots


def merged(times: np.ndarray, within: float) -> np.ndarray:
    """The mean time of each run of stamps that lie so close together."""
    runs = np.append(0, np.diff(times) > within).cumsum()
    return np.bincount(runs, times) / np.bincount(runs)
