"""Preprocessing: what is removed from each cell, and how the rest is scaled."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, beside, empty, namespace, send_values, without_nan
from ..execution.source import Block, as_slice, edges, spanned, strips
from ..inputs.time.regressors import Regressors

UFUNC_BUFFER = 1024  # values; NumPy copies rows that are much shorter than its buffer


@dataclass(frozen=True, eq=False)
class Baseline:
    """Turns raw values into anomalies whose weighted mean variance is 1."""

    mean: np.ndarray  # (members, cells)
    cycle: np.ndarray  # (seasons, members, cells); no seasons without a climatology
    trend: np.ndarray  # (curves, members, cells): of the polynomials, and of any harmonics
    variance: np.ndarray  # (cells,): of the scaled anomalies; 0 for a constant cell
    coverage: np.ndarray  # (cells,): 1, but for files to version 3, in which gaps count as zeros
    spread: np.ndarray  # (cells,): the standard deviation if standardised, else 1
    scale: float  # from scaled anomalies to the units of the outputs

    def without_terms(self) -> Baseline:
        """For values that are anomalies already."""
        nothing = np.zeros((0, *self.mean.shape))
        return replace(self, mean=np.zeros_like(self.mean), cycle=nothing, trend=nothing)

    def for_maps(self) -> Baseline:
        """Where gaps count as zeros, this keeps each cell's variance instead of the covariances."""
        return replace(self, coverage=np.sqrt(self.coverage))

    @cached_property
    def _factors(self) -> np.ndarray:
        return (self.variance > 0) / (self.coverage * self.spread * self.scale)

    @np.errstate(invalid="ignore")  # R writes its gaps as signalling NaN
    def anomalies(
        self,
        raw: Sequence[Array],
        regressors: Regressors,
        times: slice | np.ndarray,
        members: slice,
        cells: slice | np.ndarray,
        dtype: DTypeLike = float,
        out: Array | None = None,
    ) -> Array:
        """Scaled anomalies of pieces ``(steps, members, cells)`` that follow each other in time."""
        np.setbufsize(UFUNC_BUFFER)  # until errstate is left
        lengths, mean = (
            [len(piece) for piece in raw],
            beside(raw[0], self.mean[members, cells], dtype),
        )
        x = empty(mean, (sum(lengths), *mean.shape)) if out is None else out
        xp = namespace(x)
        for piece, steps in zip(raw, edges(lengths), strict=True):
            xp.subtract(piece, mean, out=x[steps])
        if len(self.cycle):
            seasons, which = np.unique(regressors.seasons[times], return_inverse=True)
            x -= beside(x, self.cycle[:, members, cells][seasons])[beside(x, which)]
        if len(self.trend):
            precision = np.result_type(dtype, self.trend)
            terms = regressors.curves[times], self.trend[:, members, cells]
            x -= xp.tensordot(*(beside(x, term, precision) for term in terms), 1)
        x *= beside(x, self._factors[cells], dtype)
        without_nan(x)
        return x


@dataclass(frozen=True, eq=False)
class Preprocessor:
    """All that a task needs to turn a raw block into anomalies."""

    baseline: Baseline
    regressors: Regressors
    numbers: np.ndarray  # over the space: each cell's number, -1 where masked

    @classmethod
    def of(cls, baseline: Baseline, regressors: Regressors, mask: np.ndarray) -> Preprocessor:
        numbers = np.where(mask, mask.cumsum(dtype=np.int32).reshape(mask.shape) - 1, -1)
        return cls(baseline, regressors, numbers)

    def cells(self, box: tuple[slice, ...]) -> np.ndarray:
        numbers = np.ravel(self.numbers[box])
        return numbers[numbers >= 0]

    def strips(
        self,
        blocks: Sequence[Block],
        at_least: int = 64,
        dtype: DTypeLike = float,
        device: str = "cpu",
    ) -> Iterator[tuple[slice | np.ndarray, Array]]:
        """Cell numbers and their anomalies ``(steps, members, cells)``, a few cells at a time.

        ``blocks`` follow each other in time.
        """
        extent = spanned(blocks)
        values = [block.values.reshape(*block.values.shape[:2], -1) for block in blocks]
        rows = sum(part.shape[0] * part.shape[1] for part in values)
        numbers = np.ravel(self.numbers[extent.box])
        inside = np.flatnonzero(numbers >= 0)
        for strip in strips(len(inside), rows, at_least):
            columns = as_slice(inside[strip])
            raw = [send_values(part[..., columns], device) for part in values]
            cells = as_slice(numbers[inside[strip]])
            place = extent.times, extent.members, cells
            yield cells, self.baseline.anomalies(raw, self.regressors, *place, dtype)
