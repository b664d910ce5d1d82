"""Gradient descent that keeps its best state and can be stopped and resumed."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from ..arrays import fetch, tensor
from ..messages import Advice
from .checkpoint import Checkpoint
from .networks import FIXED, Parameters


@dataclass(frozen=True)
class Context:
    """Where and how a solver runs. ``tick`` is called with the loss after each step."""

    device: torch.device | str
    seed: int
    checkpoint: Checkpoint | None = None
    name: str = "model"
    tick: Callable[[float], None] = field(default=lambda loss: None)


class Descent:
    """Adam (Kingma and Ba 2015).

    ``torch.optim`` imports the compiler stack on first use, which takes longer than most fits.
    """

    def __init__(self, parameters: Parameters, learning_rate: float, context: Context) -> None:
        self.learning_rate, self.context = learning_rate, context
        self.parameters = {
            name: (tensor(p.numpy(), context.device) if p.is_cpu else p).clone()
            for name, p in parameters.items()
        }
        self.best = {name: p.clone() for name, p in self.parameters.items()}
        self.free = {
            name: p.requires_grad_()
            for name, p in self.parameters.items()
            if name.split("/")[-1] not in FIXED
        }
        self.mean = {name: torch.zeros_like(p) for name, p in self.free.items()}
        self.square = {name: torch.zeros_like(p) for name, p in self.free.items()}
        self.losses: list[float] = []
        self.scores: list[float] = []
        self._unsettled: list[Tensor] = []  # losses that the host has not waited for
        self._resume()

    @property
    def steps(self) -> int:
        return len(self.losses) + len(self._unsettled)

    def _tensors(self) -> dict[str, Tensor]:
        groups = {"now": self.parameters, "best": self.best, "mean": self.mean, "sq": self.square}
        return {
            f"{self.context.name}/{group}/{name}": values
            for group, tensors in groups.items()
            for name, values in tensors.items()
        }

    def _resume(self) -> None:
        checkpoint, name = self.context.checkpoint, self.context.name
        if checkpoint is None or f"{name}/losses" not in checkpoint.arrays:
            return
        with torch.no_grad():
            for key, values in self._tensors().items():
                values.copy_(torch.from_numpy(checkpoint.arrays[key]))
        self.losses = checkpoint.arrays[f"{name}/losses"].tolist()
        self.scores = checkpoint.arrays[f"{name}/scores"].tolist()

    def save(self) -> None:
        self.settle()
        if (checkpoint := self.context.checkpoint) is not None:
            arrays = {key: fetch(t).copy() for key, t in self._tensors().items()}
            arrays[f"{self.context.name}/losses"] = np.array(self.losses)
            arrays[f"{self.context.name}/scores"] = np.array(self.scores)
            checkpoint.write(arrays)

    def _require_finite(self, value: float) -> None:
        if not math.isfinite(value):
            raise FloatingPointError(
                Advice(
                    f"The training loss is not finite at step {self.steps}.",
                    f"Lower Training(learning_rate={self.learning_rate:g}).",
                    "Lower --learning-rate.",
                )
            )

    def offer(self, score: float) -> None:
        """Keep the present parameters if ``score`` is the lowest so far."""
        self.settle()
        self._require_finite(score)
        if score < min(self.scores, default=math.inf):
            self.best = {name: p.detach().clone() for name, p in self.parameters.items()}
        self.scores.append(score)

    def record(self, loss: Tensor) -> None:
        self._unsettled.append(loss.detach())
        if loss.is_cpu:
            self.settle()

    def settle(self) -> None:
        """Fetch the recorded losses, in one wait for the device."""
        waiting, self._unsettled = self._unsettled, []
        for loss in torch.stack(waiting).tolist() if waiting else ():
            self._require_finite(loss)
            self.losses.append(loss)
            self.context.tick(loss)

    @torch.no_grad()
    def update(self) -> None:
        """Take one step along the accumulated gradients, and clear them."""
        step = max(self.steps, 1)
        for name, p in self.free.items():
            assert p.grad is not None
            mean = self.mean[name].lerp_(p.grad, 0.1)
            square = self.square[name].lerp_(p.grad**2, 0.001)
            spread = (square / (1 - 0.999**step)).sqrt_().add_(1e-8)
            p.sub_(mean / spread * (self.learning_rate / (1 - 0.9**step)))
            p.grad = None
