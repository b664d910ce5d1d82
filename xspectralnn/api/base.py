"""What was fitted, and the checks on arguments that all outputs share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import xarray as xr

from ..compute.tiles import ModelMap, onto_grid
from ..compute.view import View
from ..compute.window import choose_window
from ..model import Model, Variable
from ..options import Network, Training, check_integer
from ..passes.field import Field
from ..spectral.windows import LagWindow
from . import labels
from .frequencies import Frequencies
from .periods import as_frequencies
from .references import Index
from .units import density_unit, field_unit, frequency_unit

DEFAULT_MODES = 5


class Fitted:
    def __init__(self, model: Model, window: LagWindow, fields: Sequence[Field] = ()) -> None:
        self._model, self._view = model, View(model, window)
        # Kept apart from the model, which lazy outputs send to workers.
        self._fields = tuple(fields)

    @property
    def method(self) -> str:
        """``"nn"`` or ``"lag_window"``."""
        return self._model.settings.method

    @property
    def max_lag(self) -> int:
        """The paper's q, in steps."""
        return self._view.window.max_lag

    @property
    def window(self) -> str:
        """The lag window's name."""
        return self._view.window.name

    @property
    def prewhiten(self) -> bool:
        """Whether the field's common AR(1) memory is removed before smoothing."""
        return self._view.window.prewhitening is not None

    @property
    def step(self) -> float:
        """The sampling step, in :attr:`time_unit`."""
        return self._model.record.timeline.step

    @property
    def time_unit(self) -> str:
        """The unit of steps and periods."""
        return self._model.record.timeline.unit

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the fitted variables."""
        return tuple(variable.grid.name for variable in self._model.variables)

    @property
    def network(self) -> Network | None:
        """The network options as they were used; None for ``"lag_window"``."""
        return self._model.settings.network

    @property
    def training(self) -> Training | None:
        """The training options as they were used; None for ``"lag_window"``."""
        return self._model.settings.training

    @property
    def memory_limit(self) -> int:
        """The memory limit, in bytes."""
        return self._model.settings.memory_limit

    @property
    def device(self) -> str:
        """The torch device that the networks were trained on."""
        return self._model.settings.device

    @property
    def frequency(self) -> xr.DataArray:
        """Even frequencies from 0 to Nyquist, with a ``period`` coordinate."""
        return xr.Dataset(coords=self._frequencies().coords)["frequency"]

    @property
    def history(self) -> xr.DataArray:
        """The training loss at each step; empty for ``"lag_window"``."""
        losses = self._model.history.copy()
        return labels.labelled(losses, "loss", "training loss", "1", step=np.arange(len(losses)))

    def weights(self, variable: str | None = None) -> xr.DataArray:
        """The cell weights, which sum to 1."""
        grid = self._model.variable(variable).grid
        values = np.full(grid.mask.shape, np.nan)
        values.flat[grid.cells] = grid.weights
        return labels.labelled(values, "weights", "cell weight", "1", grid)

    def with_window(
        self,
        max_lag: int | str | None = None,
        window: str | None = None,
        prewhiten: bool | None = None,
    ) -> Self:
        """The same fit at another frequency resolution, without training or reading again.

        What is left out stays as it is.
        """
        chosen = choose_window(
            self._model,
            self.max_lag if max_lag is None else max_lag,
            self.window if window is None else window,
            self.prewhiten if prewhiten is None else prewhiten,
        )
        return type(self)(self._model, chosen, self._fields)

    def _frequencies(self, frequency: Any = None, period: Any = None) -> Frequencies:
        if frequency is None and period is None:
            frequency = np.linspace(0, 0.5 / self.step, max(self.max_lag, 32) + 1)
        return Frequencies.read(self._model.record.timeline, frequency, period)

    def _band(self, band: Any) -> tuple[float, float]:
        edges = np.asarray(as_frequencies(self._model.record.timeline, band))
        nyquist = 0.5 / self.step
        if (
            edges.shape != (2,)
            or edges.dtype.kind not in "iuf"
            or not 0 <= edges[0] < min(edges[1], nyquist)
        ):
            unit = frequency_unit(self._model.record.timeline)
            raise ValueError(
                f"band must be (low, high) in {unit}, with 0 <= low < high and low below "
                f"{nyquist:g}; not {band!r}."
            )
        return edges[0] * np.pi / nyquist, edges[1] * np.pi / nyquist

    def _count(self, n_modes: int | None) -> int:
        most = sum(len(variable.grid.weights) for variable in self._model.variables)
        if n_modes is None:
            return min(DEFAULT_MODES, self._view.orthonormal.rank)
        if (count := check_integer("n_modes", n_modes, 1)) > most:
            raise ValueError(f"n_modes={count} is more than the {most} cells; pass at most that.")
        self._view.check_size(
            "The modes", 16 * count * (self.max_lag + len(self._model.gram)), "Lower n_modes."
        )
        return count

    def _map(self, output: ModelMap, variable: Variable) -> Any:
        return onto_grid(output, variable.grid, variable.patterns)

    def _density_unit(self, *sources: Variable | Index | None) -> str:
        first, second = (
            s.units if isinstance(s, Index) else field_unit(self._model, s) for s in sources
        )
        return density_unit(first, second, self._model.record.timeline)

    def _density(
        self, at: Frequencies, values: np.ndarray, name: str, long_name: str, **axes: Any
    ) -> xr.DataArray:
        scaled = values * 2 * self.step * self._model.scale**2
        return at.label(scaled, name, long_name, self._density_unit(None, None), **axes)
