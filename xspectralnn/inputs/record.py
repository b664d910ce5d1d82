"""All that the variables of a fit share: their time axis, its gaps, and the ensemble."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from .time.completing import labels_for
from .time.regressors import Regressors
from .time.stamps.intervals import MIDDLE, MOVED
from .time.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Record:
    timeline: Timeline
    ensemble_dim: str | None
    labels: xr.Dataset  # the user's coordinates along these two dimensions
    regressors: Regressors
    present: np.ndarray  # (members, slots): where there are data, as far as is known
    given: Record | None = None  # of a completed record: the user's own steps, with their gaps

    @classmethod
    def unread(
        cls,
        timeline: Timeline,
        ensemble_dim: str | None,
        labels: xr.Dataset,
        regressors: Regressors,
        members: int,
    ) -> Record:
        """Before any value is read, every step of the source counts as present."""
        present = np.zeros((members, timeline.length), bool)
        present[:, timeline.slots] = True
        return cls(timeline, ensemble_dim, labels, regressors, present)

    def observed(self, seen: Sequence[np.ndarray]) -> Record:
        """The same, once each variable has told which ``(source steps, members)`` hold a value."""
        return replace(self, present=self.spread(np.any(seen, 0)))

    def completed(self, detrend: int | None, anomalies: str | None) -> Record:
        """The same with a step in every slot, in order, and all of them present."""
        old, new = self.timeline, self.timeline.completed()
        labels = labels_for(self.labels, old.stamps, new.stamps, old.dim, old.slots)
        regressors = Regressors.of(new, detrend, anomalies)
        return Record(new, self.ensemble_dim, labels, regressors, np.ones_like(self.present), self)

    @property
    def as_given(self) -> Record:
        return self.given or self

    @property
    def steps(self) -> int:
        """Those that are present, in all members together."""
        return int(self.present.sum())

    def members(self) -> xr.DataArray:
        """An array along the ensemble, to align others with."""
        labels = self.labels.drop_dims(self.timeline.dim, errors="ignore").coords
        return xr.DataArray(np.zeros(len(self.present)), labels, str(self.ensemble_dim))

    def spread(self, rows: np.ndarray) -> np.ndarray:
        """``(source steps, members, ...)`` as a series ``(members, slots, ...)``, 0 in gaps."""
        series = np.zeros((rows.shape[1], self.timeline.length, *rows.shape[2:]), rows.dtype)
        series[:, self.timeline.slots] = rows.swapaxes(0, 1)
        return series

    def collect(self, series: np.ndarray) -> np.ndarray:
        """The inverse of :meth:`spread`."""
        return series[:, self.timeline.slots].swapaxes(0, 1)


def labels_along(field: xr.DataArray, dims: list[str], stamps: xr.DataArray | None) -> xr.Dataset:
    others = [n for n, c in field.coords.items() if not c.dims or not set(c.dims) <= set(dims)]
    labels = field.coords.to_dataset().drop_vars(others).compute()
    if stamps is not None and stamps.name not in labels.coords:
        labels = labels.assign_coords({stamps.name: (stamps.dims, stamps.values)})
    if stamps is not None and (seconds := stamps.attrs.get(MOVED)) and stamps.name in field.coords:
        labels = labels.assign_coords(
            {stamps.name: labels[stamps.name].assign_attrs({MIDDLE: seconds})}
        )
    return labels
