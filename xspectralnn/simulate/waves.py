"""Travelling waves in white noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..options import check_positive
from .simulation import Simulation, field_from_blocks, grid_axes, line_spectrum


@dataclass(frozen=True)
class Wave:
    """``amplitude * cos(2 pi (wavenumber . u - t / period))``, under an envelope.

    ``wavenumber`` is in cycles across the unit cube, along x or one value per axis. ``envelope``
    is the standard deviation of a Gaussian about the centre, or None.
    """

    period: float = 10.0
    wavenumber: float | tuple[float, ...] = 6.0
    amplitude: float = 1.0
    envelope: float | None = None

    def pattern(self, points: np.ndarray) -> np.ndarray:
        """The complex amplitude at ``(axes, ...)``."""
        numbers = np.atleast_1d(self.wavenumber)
        if len(numbers) > len(points):
            raise ValueError(f"wavenumber={self.wavenumber} has more axes than shape.")
        height = (
            np.exp(-((points - 0.5) ** 2).sum(0) / (2 * self.envelope**2)) if self.envelope else 1
        )
        return (
            self.amplitude
            * height
            * np.exp(-2j * np.pi * np.tensordot(numbers, points[: len(numbers)], 1))
        )


def travelling_waves(
    steps: int = 300,
    shape: int | tuple[int, ...] = (48, 48),
    waves: Wave | list[Wave] | None = None,
    *,
    noise: float = 1.0,
    seed: int = 0,
    lazy: bool | None = None,
    dtype: Any = np.float64,
) -> Simulation:
    """Waves of distinct periods in white noise of standard deviation ``noise``."""
    chosen = [Wave()] if waves is None else [waves] if isinstance(waves, Wave) else list(waves)
    axes = grid_axes(shape)
    rates = np.array([2 * np.pi / check_positive("period", w.period) for w in chosen])

    def block(index: int, start: int, stop: int) -> np.ndarray:
        patterns = np.stack(
            [w.pattern(np.stack(np.meshgrid(*axes, indexing="ij"))) for w in chosen]
        )
        values = np.tensordot(
            np.exp(1j * np.outer(np.arange(start, stop), rates)), patterns, 1
        ).real
        return values + noise * np.random.default_rng([seed, index]).standard_normal(values.shape)

    def kernel(
        u: np.ndarray, v: np.ndarray, theta: np.ndarray, max_lag: int | None, window: str
    ) -> np.ndarray:
        pairs = np.stack([w.pattern(u) * w.pattern(v).conj() for w in chosen])
        return line_spectrum(pairs, rates, theta, max_lag, window)

    return Simulation(field_from_blocks(block, steps, axes, lazy, dtype), kernel)
