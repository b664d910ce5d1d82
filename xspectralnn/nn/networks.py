"""The networks g[m, h], as named arrays and one forward function."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..options import Network

Parameters = dict[str, Tensor]
CONSTANT = 3.0  # the constant feature is large, so that the ridge hardly touches it
BUMP_HEIGHT = 0.15
FIXED = ("damping", "centres", "radii")


def generator(*keys: int) -> torch.Generator:
    """A private random stream for these keys, so that no global state is read or changed."""
    return torch.Generator().manual_seed(int(np.random.SeedSequence(keys).generate_state(1)[0]))


def normal(stream: torch.Generator, *shape: int) -> Tensor:
    return torch.randn(shape, generator=stream, dtype=torch.float32, device="cpu")


def _activation(name: str) -> Callable[[Tensor], Tensor]:
    return getattr(functional, name)


def _depth(parameters: Parameters) -> int:
    return sum(name.startswith("weight") for name in parameters)


def wavevectors(
    count: int, lowest: float, nyquist: Tensor, stream: torch.Generator
) -> tuple[Tensor, Tensor]:
    """Random directions at log-spaced wavenumbers that each input resolves, and their lengths."""
    directions = functional.normalize(normal(stream, len(nyquist), count), dim=0)
    share = (torch.arange(count, dtype=torch.float32) + 0.5) / count
    lengths = lowest * max(float(nyquist.max()) / lowest, 1.0) ** share
    return directions * torch.minimum(lengths, nyquist[:, None]), lengths


def new_trunk(
    network: Network, nyquist: Tensor, stream: torch.Generator, found: Tensor | None = None
) -> Parameters:
    """One trunk, without its head. ``found`` are wavevectors picked from the data."""
    assert network.depth and network.width
    parameters: Parameters = {}
    size = len(nyquist)
    if network.architecture == "fourier":
        vectors, lengths = wavevectors(64, 0.5, nyquist, stream)
        damping = lengths.clamp(min=1) ** -1.25
        if found is not None:
            vectors = torch.cat([vectors, found], 1)
            damping = torch.cat([damping, found.norm(dim=0).clamp(min=1) ** -0.75])
        parameters.update(wavevectors=vectors, damping=2 * damping / damping.norm())
        size += 2 * len(damping)
    for layer in range(network.depth - 1):
        if network.architecture == "fourier":
            spread, offset = (size**-0.5, 0.0) if layer else (0.5, 0.1)
        else:
            # Without sines and cosines, only steep units give the head distinct features.
            gain = 4.0 if network.activation == "sigmoid" else 1.5
            spread, offset = (gain * size**-0.5, 0.1) if layer else (2 * gain, gain)
        parameters[f"weight{layer}"] = spread * normal(stream, size, network.width)
        parameters[f"bias{layer}"] = offset * normal(stream, network.width)
        size = network.width
    return parameters


def trunk(parameters: Parameters, activation: str, points: Tensor) -> Tensor:
    """The features that the linear head combines, ``(points, features)``."""
    return torch.cat(_feature_groups(parameters, activation, points), 1)


def _feature_groups(parameters: Parameters, activation: str, points: Tensor) -> list[Tensor]:
    direct = [points]
    if "wavevectors" in parameters:
        angle, damping = points @ parameters["wavevectors"], parameters["damping"]
        direct += [angle.sin() * damping, angle.cos() * damping]
    hidden = inputs = torch.cat(direct, 1)
    for layer in range(_depth(parameters)):
        weight, bias = parameters[f"weight{layer}"], parameters[f"bias{layer}"]
        hidden = _activation(activation)(torch.addmm(bias, hidden, weight))
    features = [torch.full_like(points[:, :1], CONSTANT), inputs, hidden]
    if "centres" in parameters:
        features.append(bumps(parameters["centres"], parameters["radii"], points))
    return features


def bumps(centres: Tensor, radii: Tensor, points: Tensor) -> Tensor:
    """Gaussians, ``(points, centres)``."""
    # In float64: the squared distance is a small difference of large terms.
    at, centres, sharpness = points.double(), centres.double(), radii.double() ** -2
    left = torch.cat([at, (at**2).sum(1, keepdim=True), torch.ones_like(at[:, :1])], 1)
    constant = math.log(BUMP_HEIGHT) / sharpness - (centres**2).sum(1)
    right = torch.cat([2 * centres.T, -torch.ones_like(constant)[None], constant[None]])
    # The floor keeps denormal numbers, which are slow, out of the products that follow.
    return (left @ (right * sharpness)).float().clamp_(min=-30).exp_()


def new_stack(network: Network, inputs: int, stream: torch.Generator) -> Parameters:
    """The paper's networks, stacked along a leading axis of those that share no layer.

    Weights are Xavier-normal with the fans counted over the whole stack, as behind the paper's
    tables, so every network starts nearly constant. Biases are zero.
    """
    assert network.depth and network.width and network.components and network.lags is not None
    components, taps, width = network.components, 2 * network.lags + 1, network.width
    stacks = {"shared": 1, "shared_per_component": components, "shared_per_lag": taps}
    stack = stacks.get(network.architecture, components * taps)
    sizes = [inputs, *[width] * (network.depth - 1), components * taps // stack]
    parameters: Parameters = {}
    for layer, (before, after) in enumerate(zip(sizes, sizes[1:], strict=False)):
        fans = before + after if stack == 1 else (components + taps) * before * after
        parameters[f"weight{layer}"] = (2 / fans) ** 0.5 * normal(stream, stack, after, before)
        parameters[f"bias{layer}"] = torch.zeros(stack, after, 1, dtype=torch.float32)
    return parameters


def forward(parameters: Parameters, architecture: str, activation: str, points: Tensor) -> Tensor:
    """Every g[m, h] at ``points``, as ``(points, M (2L + 1))`` with h running fastest."""
    if "head" in parameters:
        constant, *groups = _feature_groups(parameters, activation, points)
        level, *heads = parameters["head"].split([1, *(group.shape[1] for group in groups)])
        values = constant * level
        for group, head in zip(groups, heads, strict=True):
            values.addmm_(group, head)
        return values
    depth = _depth(parameters)
    # The paper's domain is the unit cube.
    hidden = ((points.T + 1) / 2).expand(len(parameters["weight0"]), -1, -1)
    for layer in range(depth):
        hidden = torch.baddbmm(parameters[f"bias{layer}"], parameters[f"weight{layer}"], hidden)
        if layer < depth - 1 or architecture != "shallow":
            hidden = (
                hidden.sigmoid_() if activation == "sigmoid" else _activation(activation)(hidden)
            )
    if architecture == "shared_per_lag":
        hidden = hidden.transpose(0, 1)
    return hidden.reshape(-1, len(points)).T


def points_per_pass(parameters: Parameters) -> int:
    """How many points keep one layer's activations within the processor's cache."""
    if "head" in parameters:
        return max(256, 2**20 // len(parameters["head"]))
    return max(64, 2**18 // parameters["bias0"].numel())
