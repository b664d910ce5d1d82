"""Whether what the networks miss is noise, or waves that are too short for them.

On a coarse grid the two look alike in space: neighbouring cells share little of either. They differ
in time. Noise has the same patterns at every frequency, and a wave has its own frequency. So the
leading modes of the residual are fitted in each band, and their power is measured on held-out
blocks of the record, in that band and in the others.
"""

from __future__ import annotations

import numpy as np

BLOCK = 32  # steps, which is also how many are sampled in a row from a long record
SHORTEST_BLOCK, FEWEST_BLOCKS = 8, 6
MOST_BLOCKS = 64  # bounds the cost
TAPERS = 2  # sine tapers on each block
BANDS_PER_STEP = 0.4  # of a block; neighbouring bands then overlap at about half their height
MODES = 3
HELD_OUT = 256  # the folds times the Fourier coefficients of a band: long records need few folds
BY_CHANCE = 1.5  # noise may have this many times its usual power in the band that it was fitted to
ROUNDING = 1e-7  # of float32 inner products, as a share of the sample's sum of squares
# The waves' share of the held-out power, and the amplitude that the model then gives the residual.
# Below the first share, the networks' modes generalise better alone. Above it, a blend is better
# than either the networks or the data.
SHARES, AMPLITUDES = (0.05, 0.1, 0.3), (0.5, 0.8, 1.0)


def blocks_of(steps: int) -> np.ndarray | None:
    """Steps as ``(blocks, length)``, spread over the record; None if it is too short."""
    length = min(BLOCK, steps // FEWEST_BLOCKS)
    if length < SHORTEST_BLOCK:
        return None
    count = steps // length
    chosen = np.linspace(0, count - 1, min(count, MOST_BLOCKS)).astype(int)
    return chosen[:, None] * length + np.arange(length)


def residual_amplitude(residual_gram: np.ndarray, scores: np.ndarray) -> float:
    """The factor, from 0 to 1, with which the residual belongs in the model.

    Parameters
    ----------
    residual_gram : (blocks, length, blocks, length)
        The residual's inner products between steps.
    scores : (blocks, length, patterns)
        The model's series on the networks.
    """
    share = _share_of_waves(residual_gram, scores)
    return float(np.interp(share, SHARES, AMPLITUDES, left=0))


def _share_of_waves(residual_gram: np.ndarray, scores: np.ndarray) -> float:
    """The residual's power that is peculiar to a band, over that of the networks and itself."""
    blocks, length, _ = scores.shape
    tapers = _band_tapers(length)
    bands, size = len(tapers), blocks * TAPERS
    products = _band_products(residual_gram, tapers)
    within = products[np.diag_indices(bands)].astype(complex)
    missed = _held_out_power(within, products)

    total = np.einsum("bii->b", within).real.clip(ROUNDING)
    own, usual = missed.diagonal(), np.median(missed / total[:, None], 0) * total
    peculiar = (own - BY_CHANCE * usual).clip(0)

    coefficients = (tapers[:, None] @ scores).reshape(bands, size, -1)
    smooth = coefficients @ coefficients.conj().mT
    carried = _held_out_power(smooth, smooth)
    return float(np.mean(peculiar / (own + carried + size * ROUNDING)))


def _band_tapers(length: int) -> np.ndarray:
    """``(bands, tapers, length)``: weights that give a block's Fourier coefficients."""
    steps, orders = np.arange(1, length + 1), np.arange(1, TAPERS + 1)
    sines = np.sin(np.pi * np.outer(orders, steps) / (length + 1)) * np.sqrt(2 / (length + 1))
    theta = np.linspace(0, np.pi, round(BANDS_PER_STEP * length))
    return sines * np.exp(-1j * theta[:, None, None] * steps)


def _band_products(gram: np.ndarray, tapers: np.ndarray) -> np.ndarray:
    """The inner products of the blocks' Fourier coefficients, ``(bands, bands, size, size)``."""
    (bands, _, length), blocks = tapers.shape, len(gram)
    weights = tapers.reshape(-1, length).astype(np.complex64)  # as precise as the Gram matrix
    products = np.empty((bands, bands, blocks, TAPERS, blocks, TAPERS), weights.dtype)
    for block, rows in enumerate(gram):
        left = weights @ rows.reshape(length, -1).astype(weights.dtype)
        both = (left.reshape(-1, length) @ weights.conj().T).reshape(
            bands, TAPERS, blocks, bands, -1
        )
        products[:, :, block] = both.transpose(0, 3, 1, 2, 4)
    return products.reshape(bands, bands, blocks * TAPERS, -1)


def _held_out_power(within: np.ndarray, products: np.ndarray) -> np.ndarray:
    """The power of held-out blocks in the leading modes of the other blocks, ``(..., bands)``.

    ``within`` is ``(bands, size, size)``, the inner products of each band's Fourier coefficients.
    ``products`` is ``(..., bands, size, size)``, those of any other coefficients with them.
    """
    size = within.shape[-1]
    count = min(size // TAPERS, HELD_OUT // size)
    fold, power = np.arange(size) // TAPERS % count, np.zeros(products.shape[:-2])
    for held in fold == np.arange(count)[:, None]:
        values, vectors = np.linalg.eigh(within[:, ~held][..., ~held])
        modes = np.zeros((len(within), size, MODES), products.dtype)
        modes[:, ~held] = vectors[..., -MODES:] / np.sqrt(values[:, None, -MODES:].clip(ROUNDING))
        power += (abs((products @ modes)[..., held, :]) ** 2).sum((-2, -1))
    return power
