"""Fitted networks. They import torch only when they are evaluated."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import beside, fetch, tensor
from ..options import Network
from .batches import shrinking
from .devices import isolated, side_by_side

GPU_PASS = 2  # times the points that a CPU's cache takes at once
FETCHED = 2**22  # values that come back from a GPU at once
REACH = 4.5  # radii, beyond which a bump is under 2e-9 of its height


def reaching(centres: np.ndarray, reach: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The numbers of the bumps that reach the box around these points."""
    apart = np.linalg.norm(centres - centres.clip(points.min(0), points.max(0)), axis=1)
    return np.flatnonzero(~(apart > reach))


@dataclass(frozen=True, eq=False)
class Networks:
    """Held as NumPy arrays, so that they travel and save without a device."""

    architecture: str
    activation: str
    parameters: dict[str, np.ndarray]

    @classmethod
    def from_tensors(cls, network: Network, parameters: dict[str, Any]) -> Networks:
        assert network.activation
        arrays = {name: fetch(value) for name, value in parameters.items()}
        return cls(network.architecture, network.activation, arrays)

    @property
    def count(self) -> int:
        if "head" in self.parameters:
            return self.parameters["head"].shape[1]
        return self.parameters[f"bias{len(self.parameters) // 2 - 1}"].size

    def mixed(self, matrix: np.ndarray) -> Networks:
        """The networks ``g @ matrix``; for one trunk with a linear head."""
        head = (self.parameters["head"].astype(float) @ matrix).astype(np.float32)
        return Networks(self.architecture, self.activation, {**self.parameters, "head": head})

    def __call__(self, points: np.ndarray, device: Any = "cpu") -> np.ndarray:
        """Values at ``(points, inputs)``, as ``(points, count)``."""
        with isolated():
            return shrinking(lambda share: self._evaluate(points, device, share))

    def _evaluate(self, points: np.ndarray, device: Any, share: float) -> np.ndarray:
        import torch

        from .networks import forward, points_per_pass

        tensors = {name: tensor(a, device) for name, a in self.parameters.items()}
        size, together = points_per_pass(tensors), 1
        if str(device) != "cpu":
            size = max(int(share * GPU_PASS * size), 1)
            together = max(int(share * FETCHED) // (size * self.count), 1)
        result = np.empty((len(points), self.count), np.float32)

        def values(at: np.ndarray) -> Any:
            own, inputs = self._near(at, tensors), tensor(at, device, np.float32)
            return forward(own, self.architecture, self.activation, inputs)

        def fill(start: int) -> None:
            some = points[start : start + together * size]
            found = [values(some[at : at + size]) for at in range(0, len(some), size)]
            result[start : start + len(some)] = fetch(torch.cat(found) if found[1:] else found[0])

        side_by_side(fill, range(0, len(points), together * size), device)
        return result

    def _near(self, points: np.ndarray, tensors: dict[str, Any]) -> dict[str, Any]:
        """Without the bumps that do not reach these points."""
        if (centres := self.parameters.get("centres")) is None:
            return tensors
        near, head = reaching(centres, REACH * self.parameters["radii"], points), tensors["head"]
        others = len(head) - len(centres)
        kept = {"head": np.append(np.arange(others), others + near), "centres": near, "radii": near}
        return tensors | {name: tensors[name][beside(head, rows)] for name, rows in kept.items()}
