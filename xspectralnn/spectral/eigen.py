"""Leading eigenpairs of a spectral matrix, at many frequencies at once."""

from __future__ import annotations

import numpy as np

from .lagwindow import Spectrum, batches, real_matmul

SMALL_RANK, MEDIUM_RANK = 48, 160
FEW_FREQUENCIES = 2


def eigenpairs(
    spectrum: Spectrum, theta: np.ndarray, count: int, tolerance: float = 1e-10
) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues ``(frequency, count)``, descending, and vectors ``(frequency, count, rank)``.

    Both are zero beyond the rank.
    """
    rank, rows = spectrum.rank, len(spectrum.rows)
    found = min(count, rank)
    dense = _prefers_matrices(spectrum, len(theta), found, tolerance)
    values = np.zeros((len(theta), count))
    vectors = np.zeros((len(theta), count, rank), complex)
    iterative_batches = batches(len(theta), 4 * rows + 100 * rank)
    for part in spectrum.frequency_batches(len(theta)) if dense else iterative_batches:
        if dense:
            every, basis = np.linalg.eigh(spectrum.matrices(theta[part]))
            pair = every[:, ::-1][:, :found], basis.swapaxes(1, 2)[:, ::-1][:, :found]
        else:
            pair = _lanczos(spectrum, theta[part], found, tolerance)
        values[part, :found], vectors[part, :found] = pair
    return values, vectors


def eigenvalues(
    spectrum: Spectrum, theta: np.ndarray, count: int, tolerance: float = 1e-10
) -> np.ndarray:
    """The first half of :func:`eigenpairs`, which takes less time and memory."""
    values, found = np.zeros((len(theta), count)), min(count, spectrum.rank)
    if _prefers_matrices(spectrum, len(theta), found, tolerance):
        for part in spectrum.frequency_batches(len(theta)):
            every = np.linalg.eigvalsh(spectrum.matrices(theta[part]))
            values[part, :found] = every[:, ::-1][:, :found]
    else:
        for part in batches(len(theta), count * spectrum.rank):
            values[part] = eigenpairs(spectrum, theta[part], count, tolerance)[0]
    return values


def _prefers_matrices(spectrum: Spectrum, frequencies: int, count: int, tolerance: float) -> bool:
    """Whether forming the matrices is cheaper than iterating; the limits were timed."""
    rank = spectrum.rank
    if rank <= SMALL_RANK or 8 * count > rank:
        return True
    if frequencies <= FEW_FREQUENCIES:  # too few to pay for the lagged products
        return False
    long_record = len(spectrum.rows) > 8 * rank and spectrum.has_small_products
    return long_record or (rank <= MEDIUM_RANK and tolerance < 1e-6)


def _lanczos(
    spectrum: Spectrum, theta: np.ndarray, count: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Lanczos iteration in step across frequencies.

    ARPACK takes one frequency at a time, which is bound by memory traffic; here each iteration
    is two matrix products for all of them.
    """
    rank, transfer = spectrum.rank, spectrum.window.transfer(theta)
    noise = np.random.default_rng(0)
    basis = np.zeros((len(theta), 0, rank), complex)
    diagonal, beside = np.zeros((2, len(theta), rank))

    def orthogonal(vectors: np.ndarray, known: np.ndarray) -> np.ndarray:
        for _ in range(2):
            vectors = vectors - ((known @ vectors.conj()[..., None]).conj().mT @ known)[:, 0]
        return vectors

    vector = np.tile(noise.standard_normal(rank), (len(theta), 1)).astype(complex)
    check = 2 * count + 8
    for size in range(1, rank + 1):
        if size > basis.shape[1]:
            basis = np.pad(basis, ((0, 0), (0, 32), (0, 0)))
        basis[:, size - 1] = vector = vector / np.linalg.norm(vector, axis=1, keepdims=True)
        image = spectrum.apply(vector, transfer)
        diagonal[:, size - 1] = (vector.conj() * image).sum(1).real
        vector = orthogonal(image, basis[:, :size])
        beside[:, size - 1] = np.linalg.norm(vector, axis=1)
        if size in (check, rank):
            tridiagonal = np.zeros((len(theta), size, size))
            at = np.arange(size)
            tridiagonal[:, at, at] = diagonal[:, :size]
            tridiagonal[:, at[1:], at[:-1]] = beside[:, : size - 1]
            values, ritz = np.linalg.eigh(tridiagonal)
            values, ritz = values[:, ::-1][:, :count], ritz[..., ::-1][..., :count]
            error = beside[:, size - 1, None] * abs(ritz[:, -1])
            if size == rank or (error <= tolerance * abs(values) + 1e-14 * values[:, :1]).all():
                break
            check += max(6, size // 4)
        # An exhausted subspace continues in a fresh direction.
        spent = beside[:, size - 1] <= 1e-14 * abs(diagonal).max(1)
        if spent.any():
            fresh = noise.standard_normal((int(spent.sum()), rank))
            vector[spent], beside[spent, size - 1] = orthogonal(fresh, basis[spent, :size]), 0
    return values, ritz.mT @ basis[:, :size]


def fix_phase(vectors: np.ndarray, spectrum: Spectrum) -> np.ndarray:
    """Rotate each vector so that its real part is the pattern at the step where it is strongest.

    The rule does not depend on the basis, so it survives any reordering of the cells.
    """
    flat = vectors.reshape(-1, spectrum.rank).copy()
    for part in batches(len(flat), 2 * len(spectrum.rows)):
        scores = real_matmul(flat[part].conj(), spectrum.rows.T)
        size = abs(scores)
        # The first near-maximum, so that rounding cannot decide between equal peaks.
        peak = (size >= (1 - 1e-5) * size.max(1, keepdims=True)).argmax(1)
        flat[part] *= np.exp(1j * np.angle(scores[np.arange(len(peak)), peak]))[:, None]
    return flat.reshape(vectors.shape)


def orthonormal_basis(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factors of the Gram matrix S of K patterns, each ``(K, rank)``.

    Coefficients on the patterns times the first are coefficients on an orthonormal basis. The
    columns of the second express that basis in the patterns.
    """
    values, vectors = np.linalg.eigh(gram)
    keep = np.flatnonzero(values > 1e-13 * values[-1])[::-1]
    root = np.sqrt(values[keep])
    return vectors[:, keep] * root, vectors[:, keep] / root
