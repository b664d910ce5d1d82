"""Fitted networks. They import torch only when they are evaluated."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..options import Network
from .devices import isolated, side_by_side

GPU_PASS = 32  # times the points that a CPU's cache takes at once


@dataclass(frozen=True, eq=False)
class Networks:
    """Held as NumPy arrays, so that they travel and save without a device."""

    architecture: str
    activation: str
    parameters: dict[str, np.ndarray]

    @classmethod
    def from_tensors(cls, network: Network, parameters: dict[str, Any]) -> Networks:
        assert network.activation
        arrays = {name: value.detach().cpu().numpy() for name, value in parameters.items()}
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
        import torch

        from .networks import forward, points_per_pass

        result = np.empty((len(points), self.count), np.float32)
        with isolated():
            tensors = {name: torch.tensor(a, device=device) for name, a in self.parameters.items()}
            size = points_per_pass(tensors) * (1 if str(device) == "cpu" else GPU_PASS)

            def evaluate(start: int) -> None:
                at = torch.tensor(points[start : start + size], dtype=torch.float32, device=device)
                values = forward(tensors, self.architecture, self.activation, at)
                torch.from_numpy(result[start : start + size]).copy_(values)

            side_by_side(evaluate, range(0, len(points), size))
        return result
