"""Sinusoids, fitted to the series itself and taken out of it.

A strong line leaks through the record's gaps and ends into every frequency, always with the same
phase. No model of the power allows for that, but subtracting the sinusoid removes all of it.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...lagwindow import batches
from ..periodogram import Bins

# Distances in Fourier frequencies.
FEWEST_CYCLES = 1.9  # a slower line cannot be told from a trend
CLOSEST = 0.8  # nearer lines could cancel each other, and so take any amplitudes
NEIGHBOURHOOD = 8  # within which two lines disturb each other's fit
LONGEST_STEP, SETTLED = 0.3, 1e-4
NEAR_NYQUIST = 0.1
STEPS = 8  # of Gauss-Newton, and of fitting neighbours in turn


@dataclass(frozen=True, eq=False)
class Line:
    theta: float
    coefficients: np.ndarray  # (members, 2, columns): of the cosine and the sine
    # The same on orthonormal curves, and scaled so that their squares sum to the variance.
    pattern: np.ndarray

    def variance(self, axis: np.ndarray | None = None) -> float:
        """In all columns, or along one axis."""
        return float(np.square(self.pattern if axis is None else self.pattern @ axis).sum())


@dataclass(eq=False)
class Lines:
    """The lines that were taken out, and the ``residual``, which is tapered."""

    bins: Bins
    residual: np.ndarray
    taken: list[Line] = field(default_factory=list)

    @classmethod
    def none(cls, bins: Bins, series: np.ndarray) -> Lines:
        residual = np.empty(series.shape, np.float32)  # whose rounding is far under any floor
        for part in batches(series.shape[2], 4 * bins.present.size):
            residual[..., part] = bins.preprocessing.apply(series[..., part]) * bins.fade[..., None]
        return cls(bins, residual)

    @classmethod
    def at(cls, bins: Bins, series: np.ndarray, frequencies: list[float]) -> Lines:
        """With lines of known frequencies taken out. Close ones need a second turn each."""
        lines = cls.none(bins, series)
        for theta in frequencies * (2 if len(frequencies) > 1 else 1):
            lines.take(lines.fit(theta, tune=False))
        return lines

    @property
    def theta(self) -> list[float]:
        return [line.theta for line in self.taken]

    def has_room(self, theta: np.ndarray) -> np.ndarray:
        """Whether a new line could start from each frequency."""
        distances = abs(theta[:, None] - self.theta).min(1, initial=np.inf)
        spacing = self.bins.spacing
        return (distances >= CLOSEST * spacing) & (theta >= FEWEST_CYCLES * spacing)

    def fit(self, theta: float, tune: bool = True) -> Line:
        """The least-squares sinusoid in the residual, at ``theta`` or at the best place near it."""
        if tune:
            theta = self._tuned(theta)
        curves = self._curves(theta)
        strengths, axes = np.linalg.eigh(curves.mT @ curves)
        # At Nyquist, and where a climatology was removed, a curve can vanish.
        lost = strengths <= 1e-9 * self.bins.steps
        to_orthonormal = axes / np.sqrt(np.where(lost, np.inf, strengths))[:, None]
        pattern = self._products(curves @ to_orthonormal)
        return Line(theta, to_orthonormal @ pattern, pattern / np.linalg.norm(self.bins.fade))

    def series(self, line: Line, axis: np.ndarray) -> np.ndarray:
        """A line's tapered values along one axis, ``(members, steps, 1)``."""
        return self._curves(line.theta) @ (line.coefficients @ axis[:, None])

    def take(self, line: Line) -> None:
        self.residual -= self._values(line)
        self.taken.append(line)

    def put_back(self, line: Line) -> None:
        self.residual += self._values(line)
        self.taken.remove(line)

    def refit_near(self, theta: float) -> None:
        """Fit close lines in turn, each without the others, until they settle."""
        reach = NEIGHBOURHOOD * self.bins.spacing
        close = [line for line in self.taken if abs(line.theta - theta) < reach]
        for _ in range(STEPS if len(close) > 1 else 0):
            before, close = close, [self._refit(line) for line in close]
            moved = max(abs(old.theta - new.theta) for old, new in zip(before, close, strict=True))
            if moved < 10 * SETTLED * self.bins.spacing:
                break

    def refit_all(self) -> None:
        for line in self.taken[:] if len(self.taken) > 1 else []:
            self._refit(line)

    def _refit(self, line: Line) -> Line:
        self.put_back(line)
        self.take(better := self.fit(line.theta))
        return better

    def _values(self, line: Line) -> np.ndarray:
        return self._curves(line.theta).astype(np.float32) @ line.coefficients.astype(np.float32)

    def _products(self, curves: np.ndarray) -> np.ndarray:
        return (curves.mT.astype(np.float32) @ self.residual).astype(float)

    def _curves(self, theta: float, slopes: bool = False) -> np.ndarray:
        """``(members, steps, 2)``: a cosine and a sine, and with ``slopes`` their derivatives."""
        time = np.arange(self.bins.steps) - self.bins.steps // 2
        cosine, sine = np.cos(theta * time), np.sin(theta * time)
        curves = np.stack([cosine, sine, -time * sine, time * cosine][: 4 if slopes else 2], 1)
        return self.bins.preprocessing.apply(curves[None]) * self.bins.fade[..., None]

    def _tuned(self, theta: float) -> float:
        """The frequency near ``theta`` that takes out the most, by Gauss-Newton steps."""
        spacing, others = self.bins.spacing, np.array(self.theta)
        low = (others[others < theta] + CLOSEST * spacing).max(initial=FEWEST_CYCLES * spacing)
        high = (others[others > theta] - CLOSEST * spacing).min(initial=np.pi)
        theta = min(theta, np.pi - LONGEST_STEP * spacing)  # at Nyquist the slope vanishes
        for _ in range(STEPS):
            curves = self._curves(theta, slopes=True)
            gram, products = curves.mT @ curves, self._products(curves)
            inverse = np.linalg.pinv(gram[:, :2, :2], hermitian=True, rtol=1e-9)
            fitted, cross = inverse @ products[:, :2], gram[:, 2:, :2]
            slope = np.vdot(fitted, products[:, 2:] - cross @ fitted)
            curvature = np.vdot(fitted, (gram[:, 2:, 2:] - cross @ inverse @ cross.mT) @ fitted)
            step = np.clip(slope / max(curvature, 1e-300) / spacing, -LONGEST_STEP, LONGEST_STEP)
            before, theta = theta, float(np.clip(theta + step * spacing, low, high))
            if theta > np.pi - NEAR_NYQUIST * spacing:
                return np.pi
            if abs(theta - before) < SETTLED * spacing:
                break
        return theta
