"""Dynamic principal components (Hoermann, Kidzinski and Hallin 2015; the paper's section 2)."""

from __future__ import annotations

import numpy as np
import scipy
from scipy import fft

from .eigen import eigenpairs, fix_phase
from .gaps.ends import Ends
from .lagwindow import Spectrum, batches


def _eigenvectors_on_grid(spectrum: Spectrum, count: int) -> tuple[np.ndarray, np.ndarray]:
    theta = np.linspace(0, np.pi, max(2 * spectrum.window.max_lag, 32) + 1)
    return theta, eigenpairs(spectrum, theta, count)[1]


def score_filters(spectrum: Spectrum, count: int) -> np.ndarray:
    """Real filters ``(lag, count, rank)``, with lag 0 in the middle.

    An eigenvector's phase is free at each frequency. Carrying it along without twist makes the
    vector as smooth in frequency as it can be, so that the filter decays fastest.
    """
    theta, vectors = _eigenvectors_on_grid(spectrum, count)
    vectors[0] = fix_phase(vectors[0], spectrum)
    twist = np.angle((vectors[:-1].conj() * vectors[1:]).sum(2)).cumsum(0)
    vectors[1:] *= np.exp(-1j * twist)[..., None]
    # A real filter is real at Nyquist too: spread what is left over all frequencies.
    left = np.angle((vectors[-1] ** 2).sum(1)) / 2
    vectors *= np.exp(-1j * np.outer(theta / np.pi, left))[..., None]
    taps = fft.fftshift(fft.irfft(vectors.conj(), axis=0), axes=0)
    taps[0] /= 2  # the outermost lag stands for both signs
    return np.concatenate([taps, taps[:1]])


def apply_filters(series: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """Scores ``(members, steps, count)``. The series counts as zero beyond its ends."""
    members, steps, rank = series.shape
    scores = np.zeros((members, steps, filters.shape[1]))
    for mode in range(filters.shape[1]):
        for part in batches(rank, 4 * members * steps):
            taps = filters[None, :, mode, part]
            scores[..., mode] += scipy.signal.fftconvolve(series[..., part], taps, "same", 1).sum(2)
    return scores


def padded_angles(steps: int) -> np.ndarray:
    """The angles of a real FFT that is padded, so that the record's two ends do not mix."""
    return np.linspace(0, np.pi, fft.next_fast_len(steps, real=True) + 1)


def in_band(theta: np.ndarray, band: tuple[float, float]) -> np.ndarray:
    """``[low, high)``, and Nyquist if ``high`` reaches it, so that adjoining bands add up."""
    return (theta >= band[0]) & ((theta < band[1]) | (band[1] >= np.pi * (1 - 1e-9)))


def filter_series(
    series: np.ndarray,
    ends: Ends,
    spectrum: Spectrum,
    count: int | None,
    band: tuple[float, float] | None,
) -> np.ndarray:
    """Keep the ``count`` leading modes at each frequency, and the angles in ``[low, high)``."""
    steps = series.shape[1]
    theta = padded_angles(steps)
    size = 2 * (len(theta) - 1)
    bins = fft.rfft(ends.padded(series.mT, size)).mT
    if band is not None:
        bins[:, ~in_band(theta, band)] = 0
    if count is not None:
        grid, vectors = _eigenvectors_on_grid(spectrum, count)
        edges = np.searchsorted(theta, (grid[1:] + grid[:-1]) / 2)
        for near, modes in zip(np.split(bins, edges, axis=1), vectors, strict=True):
            near[...] = near @ modes.conj().T @ modes
    return fft.irfft(bins, size, axis=1)[:, :steps]
