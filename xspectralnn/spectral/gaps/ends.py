"""What lies beyond a record's ends is a gap too. A filter sees its conditional mean."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from ...arrays import beside, dtype_of, zeros
from ..windows import soft_ends

# White noise that is assumed beside the series, as a share of their variance. It keeps a forecast
# that was fitted to smooth cells from blowing up the noise of a rough one.
NOISE = 0.01
NEGLIGIBLE = 1e-10  # a factor of a forecast


@dataclass(frozen=True, eq=False)
class Ends:
    """One linear forecast, and its mirror image in time, for series ``(..., steps)``."""

    ahead: np.ndarray  # (last steps, next steps)

    @classmethod
    def of(cls, covariances: np.ndarray) -> Ends:
        """By an autoregression, from the sums of ``x[t + h] conj(x[t])`` at all lags h >= 0."""
        steps = len(covariances)
        order = int(min(10 * np.log10(steps), steps / 4))  # the usual bound
        column = covariances[:order] + np.eye(order)[0] * (NOISE * covariances[0] + 1e-300)
        factors = scipy.linalg.solve_toeplitz(column, covariances[1 : order + 1])
        starts = np.pad(scipy.linalg.hankel(factors)[:, ::-1], ((0, steps // 2 - order), (0, 0)))
        recursion = np.append(1, -factors)[:, None].repeat(steps // 2, 1)
        ahead = scipy.linalg.solve_banded((order, 0), recursion, starts).T
        ahead *= soft_ends(2 * (steps // 2))[steps // 2 :]  # that of a line never dies away
        reach = np.flatnonzero(abs(ahead).max(0) > NEGLIGIBLE).max(initial=0) + 1
        return cls(ahead[:, :reach])

    def _like(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ahead = self.ahead.astype(dtype_of(series))
        return beside(series, ahead), beside(series, ahead[::-1, ::-1].conj().copy())

    def padded(self, series: np.ndarray, size: int) -> np.ndarray:
        """Periodic in ``size`` steps, at least twice as many: the past comes last."""
        steps, (order, reach), (ahead, behind) = (
            series.shape[-1],
            self.ahead.shape,
            self._like(series),
        )
        whole = zeros(series, (*series.shape[:-1], size))
        whole[..., :steps] = series
        rows = whole.reshape(-1, size)
        rows[:, steps : steps + reach] = rows[:, steps - order : steps] @ ahead
        rows[:, -reach:] = rows[:, :order] @ behind
        return whole

    def folded(self, whole: np.ndarray, steps: int) -> np.ndarray:
        """The transpose of :meth:`padded`, in place."""
        (order, reach), (ahead, behind) = self.ahead.shape, self._like(whole)
        whole[..., steps - order : steps] += whole[..., steps : steps + reach] @ ahead.T
        whole[..., :order] += whole[..., -reach:] @ behind.T
        return whole[..., :steps]


UNKNOWN = Ends(np.zeros((1, 1)))
