"""The paper's loss from Gram terms, in time linear in the number of cells.

The fitted series is ``A Phi``. Over a set of cells with weights W, the data X enter through
``B = X W Phi'`` and the networks through ``S = Phi W Phi'``. The squared distance between the two
spectra, over pairs of cells with one from each of two sets, is::

    |F(X1, X2)|^2 - 2 Re <F(B1, B2), F(A, A)> + <F(A, A), S1 F(A, A) S2>
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..spectral.windows import LagWindow

SHORT_RECORD = 1024  # padded steps up to which the periodogram form is the cheaper one


class Terms(NamedTuple):
    projection: Tensor  # B, (rows, K)
    gram: Tensor  # S, (K, K)


def gram_terms(values: Tensor, weights: Tensor, patterns: Tensor) -> Terms:
    """B and S of ``values`` (rows, cells) and ``patterns`` (cells, K)."""
    weighted = patterns * weights[:, None]
    return Terms((values @ weighted).double(), (patterns.T @ weighted).double())


class SpectralLoss:
    """Hilbert-Schmidt distances on an even grid of frequencies from 0 to pi."""

    def __init__(self, window: LagWindow, device: torch.device | str) -> None:
        self.members, self.steps = window.present.shape
        self.size, self.max_lag = window.padded, window.max_lag
        self.short = self.members * self.size <= SHORT_RECORD
        self.theta = np.linspace(0, np.pi, max(window.max_lag, 16) + 1)
        rule = np.ones(len(self.theta))
        rule[[0, -1]] = 0.5
        self.rule = torch.as_tensor(rule / rule.sum(), device=device)
        smoothing = window.transfer(-self.theta) / self.size if self.short else None
        self.smoothing = torch.as_tensor(
            window.phasors(self.theta) if smoothing is None else smoothing, device=device
        )

    def _periodogram(self, gram: Tensor) -> Tensor:
        """Inner products between DFT bins, from those between steps."""
        blocks = gram.reshape(self.members, self.steps, self.members, self.steps)
        return torch.fft.ifft(torch.fft.fft(blocks, self.size, 1), self.size, 3, "forward")

    def gram_product(self, first: Tensor, second: Tensor) -> Tensor:
        """One term of the distance, from a ``(rows, rows)`` Gram matrix for each set of cells."""
        one = torch.view_as_real(self._periodogram(first))
        two = one if second is first else torch.view_as_real(self._periodogram(second))
        return ((self.smoothing @ (one * two).sum((0, 2, 4))) * self.smoothing).sum(1)

    def _matrices(self, a: Tensor, b: Tensor) -> Tensor:
        """The spectra of all columns of ``a`` against all of ``b``, ``(frequency, a, b)``."""

        def spaced(x: Tensor) -> Tensor:  # zeros between members, so that no lag spans two
            blocks = x.reshape(self.members, self.steps, -1)
            return torch.nn.functional.pad(blocks, (0, 0, 0, self.max_lag)).flatten(0, 1)

        def ahead(x: Tensor, y: Tensor) -> Tensor:
            return torch.stack([x[h:].T @ y[: len(y) - h] for h in range(self.max_lag + 1)])

        x, y = spaced(a), spaced(b)
        forward = ahead(x, y)
        backward = forward if a is b else ahead(y, x)
        products = torch.cat([backward[1:].flip(0).mT, forward]).double()
        parts = (
            torch.tensordot(p, products, 1) for p in (self.smoothing.real, self.smoothing.imag)
        )
        return torch.complex(*parts)

    @torch.no_grad()
    def constant(self, first: Tensor, second: Tensor) -> Tensor:
        """``|F(X1, X2)|^2``, from data already scaled by the roots of their weights."""
        if self.short:
            return self.gram_product((first @ first.T).double(), (second @ second.T).double())
        width = max(1, 2**22 // (len(self.theta) * second.shape[1]))
        parts = (self._matrices(part, second) for part in first.split(width, 1))
        return torch.stack([part.abs().square().sum((1, 2)) for part in parts]).sum(0)

    def squared_distance(self, scores: Tensor, one: Terms, two: Terms, constant: Tensor) -> Tensor:
        """The squared distance at each frequency; ``scores`` is A, ``(rows, K)``."""
        if self.short:
            cross, own = one.projection @ scores.T, scores @ one.gram @ scores.T
            if two is one:
                return constant - 2 * self.gram_product(cross, cross) + self.gram_product(own, own)
            shared = self.gram_product(cross, two.projection @ scores.T)
            return constant - 2 * shared + self.gram_product(own, scores @ two.gram @ scores.T)
        fitted = self._matrices(scores, scores)
        mixed = torch.complex(*(one.gram @ part @ two.gram for part in (fitted.real, fitted.imag)))
        other = mixed - 2 * self._matrices(one.projection, two.projection)
        return constant + (other * fitted.conj()).real.sum((1, 2))

    def integral(self, squared: Tensor, floor: Tensor) -> Tensor:
        """The mean of the distance over frequency.

        Below ``floor``, where the squared distance is lost in the error of its constant, the
        root continues as a straight line and so keeps a useful gradient.
        """
        root = torch.maximum(squared, floor).sqrt()
        return self.rule @ (root + (squared - floor).clamp(max=0) / (2 * floor.sqrt()))
