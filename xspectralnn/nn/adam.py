"""The paper's Algorithm 1: minimise the integrated loss over scores and networks together."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from ..arrays import beside, tensor
from ..options import Network, Training
from ..spectral.windows import LagWindow
from . import networks
from .descent import Context, Descent
from .devices import side_by_side
from .fitted import GPU_PASS, Networks
from .lagged import lag_matrix
from .loss import SpectralLoss, Terms, gram_terms
from .networks import Parameters, generator, normal

KEPT_ACTIVATIONS = 2**26  # beyond this many, the backward pass recomputes them chunk by chunk
CHECK_EVERY = 10
SHARES = 16  # fixed, so that sums are taken in one order on any number of threads


class Slabs(Protocol):
    """One variable's cells in random order, in pieces that fit in memory."""

    @property
    def cells(self) -> int: ...

    @property
    def nyquist(self) -> np.ndarray: ...

    def __len__(self) -> int: ...

    def read(self, index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Values ``(rows, cells)``, weights ``(cells,)`` and points ``(cells, inputs)``."""


class Batch(NamedTuple):
    variable: int
    values: Tensor
    weights: Tensor
    points: Tensor

    def take(self, cells: Tensor | slice, factor: float = 1.0) -> Batch:
        weights = self.weights[cells] * factor
        return Batch(self.variable, self.values[:, cells], weights, self.points[cells])


@dataclass(frozen=True, eq=False)
class Solution:
    xi: np.ndarray  # (members, steps + 2L, M)
    networks: list[Networks]  # one set per variable
    losses: list[float]


def initial_state(data: list[Slabs], network: Network, window: LagWindow, seed: int) -> Parameters:
    assert network.components and network.lags is not None
    stream = generator(seed)
    members, steps = window.present.shape
    length, outputs = steps + 2 * network.lags, network.components * (2 * network.lags + 1)
    spread = (2 / (length + network.components)) ** 0.5
    state = {"xi": spread * normal(stream, members, length, network.components)}
    for variable, slabs in enumerate(data):
        nyquist = torch.as_tensor(slabs.nyquist, dtype=torch.float32)
        if network.architecture == "fourier":
            own = networks.new_trunk(network, nyquist, stream)
            size = networks.trunk(own, str(network.activation), nyquist[None]).shape[1]
            own["head"] = (2 / (size + outputs)) ** 0.5 * normal(stream, size, outputs)
        else:
            own = networks.new_stack(network, len(nyquist), stream)
        state.update({f"{variable}/{name}": value for name, value in own.items()})
    return state


def _added(total: Terms | None, part: Terms) -> Terms:
    return part if total is None else Terms(total[0] + part[0], total[1] + part[1])


def _of_variable(state: Parameters, variable: int) -> Parameters:
    prefix = f"{variable}/"
    return {name.removeprefix(prefix): p for name, p in state.items() if name.startswith(prefix)}


class Objective:
    """The loss of a state, on the full grid or on mini-batches."""

    def __init__(self, data: list[Slabs], network: Network, window: LagWindow, context: Context):
        self.data, self.network, self.context = data, network, context
        self.loss = SpectralLoss(window, context.device)
        self.present = torch.as_tensor(window.present.ravel(), device=context.device)[:, None]
        self._held: dict[int, tuple[int, Batch]] = {}

    def _slab(self, variable: int, index: int) -> Batch:
        if self._held.get(variable, (None,))[0] != index:
            self._held.pop(variable, None)
            arrays = self.data[variable].read(index)
            tensors = (tensor(a, self.context.device, np.float32) for a in arrays)
            self._held[variable] = index, Batch(variable, *tensors)
        return self._held[variable][1]

    def _slabs(self) -> Iterator[Batch]:
        for variable, slabs in enumerate(self.data):
            for index in range(len(slabs)):
                yield self._slab(variable, index)

    def _shares(self, state: Parameters, slab: Batch) -> list[list[Batch]]:
        """The slab's chunks, dealt out to tasks that can run side by side."""
        size = networks.points_per_pass(_of_variable(state, slab.variable))
        size *= 1 if str(self.context.device) == "cpu" else GPU_PASS
        chunks = [
            slab.take(slice(start, start + size)) for start in range(0, len(slab.weights), size)
        ]
        return [chunks[first::SHARES] for first in range(min(SHARES, len(chunks)))]

    def _terms(self, state: Parameters, batches: list[Batch]) -> Terms:
        total = None
        kind, activation = self.network.architecture, str(self.network.activation)
        for batch in batches:
            own = _of_variable(state, batch.variable)
            patterns = networks.forward(own, kind, activation, batch.points)
            part = gram_terms(batch.values, batch.weights, patterns)
            total = _added(total, part)
        assert total is not None
        return total

    def _scores(self, state: Parameters) -> Tensor:
        lagged = lag_matrix(state["xi"].double(), self.network.lags or 0)
        return lagged.flatten(0, 1) * self.present

    def draw(self, size: int, step: int) -> tuple[list[Batch], list[Batch]]:
        """Two disjoint halves of a mini-batch, so that no cell is paired with itself."""
        halves: tuple[list[Batch], list[Batch]] = [], []
        stream = generator(self.context.seed, 1, step)
        for variable, slabs in enumerate(self.data):
            # A slab serves as many steps as it holds batches, then the next one is read.
            stay = max(1, slabs.cells // (len(slabs) * size))
            slab = self._slab(variable, step // stay % len(slabs))
            order = torch.randperm(len(slab.weights), generator=stream)[:size]
            parts = order.tensor_split(2) if len(order) > 1 else (order, order)
            for half, cells in zip(halves, parts, strict=True):
                half.append(slab.take(beside(slab.values, cells.numpy()), slabs.cells / len(cells)))
        return halves

    def _constant(self, *halves: list[Batch]) -> Tensor:
        scaled = (torch.cat([b.values * b.weights.sqrt() for b in half], 1) for half in halves)
        return self.loss.constant(*scaled)

    def on_batch(self, state: Parameters, first: list[Batch], second: list[Batch]) -> Tensor:
        constant = self._constant(first, second)
        one, two = self._terms(state, first), self._terms(state, second)
        squared = self.loss.squared_distance(self._scores(state), one, two, constant)
        return self.loss.integral(squared, 1e-7 * constant + 1e-30)

    def grid_constant(self) -> tuple[Tensor, Tensor]:
        """The data's own term, and the level below which it cannot be trusted."""
        if self.loss.short:
            gram = sum(((b.values * b.weights) @ b.values.T).double() for b in self._slabs())
            assert isinstance(gram, Tensor)
            constant, error = self.loss.gram_product(gram, gram), 1e-7
        elif sum(slabs.cells for slabs in self.data) <= 2048:
            everything = list(self._slabs())
            constant, error = self._constant(everything, everything), 1e-7
        else:
            constant, error = self._constant(*self.draw(2048, 0)), 1e-2
        return constant, error * constant + 1e-30

    def on_grid(self, state: Parameters, constant: Tensor, floor: Tensor) -> Tensor:
        """The loss on every cell, with its gradient left on ``state``."""
        cells = sum(slabs.cells for slabs in self.data)
        units = sum(p.numel() for name, p in state.items() if name.startswith("0/bias"))
        whole = cells * max(units, 1024) <= KEPT_ACTIVATIONS
        free = [p for p in state.values() if p.requires_grad]

        def forward(chunks: list[Batch]) -> Terms:
            with torch.set_grad_enabled(whole):
                return self._terms(state, chunks)

        kept, terms = [], None
        for slab in self._slabs():
            for part in side_by_side(forward, self._shares(state, slab)):
                kept += [part] * whole
                terms = _added(terms, Terms(*(term.detach() for term in part)))
        assert terms is not None
        terms = Terms(*(term.requires_grad_() for term in terms))
        squared = self.loss.squared_distance(self._scores(state), terms, terms, constant)
        loss = self.loss.integral(squared, floor)
        loss.backward()

        # B and S are sums over cells, so each chunk takes the same upstream gradient.
        def backward(part: Terms) -> tuple[Tensor, ...]:
            upstream: Any = [term.grad for term in terms]
            return torch.autograd.grad(part, free, upstream, materialize_grads=True)

        def again(chunks: list[Batch]) -> tuple[Tensor, ...]:
            each = (backward(self._terms(state, [chunk])) for chunk in chunks)
            return functools.reduce(lambda a, b: tuple(map(torch.add, a, b)), each)

        recomputed = (side_by_side(again, self._shares(state, slab)) for slab in self._slabs())
        for gradients in (
            side_by_side(backward, kept) if whole else itertools.chain.from_iterable(recomputed)
        ):
            for p, gradient in zip(free, gradients, strict=True):
                p.grad = gradient if p.grad is None else p.grad + gradient
        return loss.detach()


def fit_jointly(
    data: list[Slabs], network: Network, training: Training, window: LagWindow, context: Context
) -> Solution:
    objective = Objective(data, network, window, context)
    start = initial_state(data, network, window, context.seed)
    descent = Descent(start, training.learning_rate, context)
    state, size, steps = descent.parameters, training.batch_size, training.steps or 1000
    if size is not None and size >= sum(slabs.cells for slabs in data):
        size = None
    if size is None:
        constant, floor = objective.grid_constant()
    else:
        fixed = objective.draw(max(size, 1024), 0)  # states are compared on the same cells

    while descent.steps < steps:
        if size is None:
            loss = objective.on_grid(state, constant, floor)
            descent.offer(loss.item())
        else:
            loss = objective.on_batch(state, *objective.draw(size, descent.steps))
            loss.backward()
        descent.record(loss)
        descent.update()
        if descent.steps % CHECK_EVERY == 0 or descent.steps == steps:
            if size is not None:
                with torch.no_grad():
                    descent.offer(objective.on_batch(state, *fixed).item())
            descent.save()
    fitted = [
        Networks.from_tensors(network, _of_variable(descent.best, v)) for v in range(len(data))
    ]
    return Solution(descent.best["xi"].cpu().numpy(), fitted, descent.losses)
