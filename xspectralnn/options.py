"""The options that travel through a fit, checked when they are made."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

ARCHITECTURES = ("fourier", "shallow", "deep", "shared", "shared_per_component", "shared_per_lag")
ONE_TRUNK = ("fourier", "shared")
ACTIVATIONS = ("silu", "sigmoid", "tanh", "relu", "leaky_relu", "elu", "gelu", "softplus")
SOLVERS = ("projection", "adam")


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"Unknown {name}={value!r}; choose from {', '.join(map(repr, choices))}.")


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_integer(name: str, value: Any, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}.")
    return int(value)


def check_positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a positive number, not {value!r}.")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}.")
    return float(value)


def _check_counts(options: Any, **minima: int) -> None:
    for name, minimum in minima.items():
        if (value := getattr(options, name)) is not None:
            object.__setattr__(options, name, check_integer(name, value, minimum))


@dataclass(frozen=True)
class Network:
    """The model ``X[t](u) = sum over m, h of xi[m, t + h] g[m, h](u)``.

    Parameters
    ----------
    architecture
        ``"fourier"``: one trunk on sines and cosines of the coordinates. The others are the
        paper's: ``"shallow"`` and ``"deep"`` give each g[m, h] a network of its own;
        ``"shared"``, ``"shared_per_component"`` and ``"shared_per_lag"`` share the hidden layers
        among all of them, among those with one m, or among those with one h.
    components
        The paper's M. Unset, the projection solver keeps as many as the data support, up to 128
        per variable, and the Adam solver uses 10.
    lags
        The paper's L. Unset, it is 0 where the solver chooses the components, else 10.
    depth
        Number of layers, the output layer included. Unset: 3 for ``"fourier"``, 2 for
        ``"shallow"``, else 4.
    width
        Units per hidden layer. Unset: 96 for one trunk, else 20.
    activation
        ``"silu"``, ``"sigmoid"``, ``"tanh"``, ``"relu"``, ``"leaky_relu"``, ``"elu"``, ``"gelu"``
        or ``"softplus"``. Unset: ``"silu"`` for ``"fourier"``, else ``"sigmoid"``.
    """

    architecture: str = "fourier"
    components: int | None = None
    lags: int | None = None
    depth: int | None = None
    width: int | None = None
    activation: str | None = None

    def __post_init__(self) -> None:
        check_choice("architecture", self.architecture, ARCHITECTURES)
        if self.activation is not None:
            check_choice("activation", self.activation, ACTIVATIONS)
        _check_counts(self, components=1, lags=0, width=1)
        _check_counts(self, depth=1 if self.architecture == "shallow" else 2)

    @classmethod
    def paper(cls) -> Network:
        """The networks of the paper's tables; use with :meth:`Training.paper`."""
        return cls("deep", components=10, lags=10, depth=4, width=20, activation="sigmoid")


@dataclass(frozen=True)
class Training:
    """How the model is fitted.

    Parameters
    ----------
    solver
        ``"projection"`` trains one trunk and solves the rest in closed form. ``"adam"`` is the
        paper's Algorithm 1. Unset: ``"projection"`` for ``"fourier"`` and ``"shared"``, else
        ``"adam"``.
    steps
        Gradient steps. Unset, the projection solver stops when held-out cells no longer improve,
        and the Adam solver takes 1000.
    batch_size
        Cells per step. Unset: 1024 for the projection solver, the full grid for the Adam solver.
    learning_rate
        Adam's step size.
    checkpoint
        A file that holds the training state. A fit that finds it resumes from it.
    """

    solver: str | None = None
    steps: int | None = None
    batch_size: int | None = None
    learning_rate: float = 0.01
    checkpoint: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        if self.solver is not None:
            check_choice("solver", self.solver, SOLVERS)
        _check_counts(self, steps=1, batch_size=2)
        rate = check_positive("learning_rate", self.learning_rate)
        object.__setattr__(self, "learning_rate", rate)
        if not isinstance(self.checkpoint, str | os.PathLike | None):
            raise TypeError(f"checkpoint must be a file path, not {self.checkpoint!r}.")

    @classmethod
    def paper(cls) -> Training:
        """The training of the paper's tables; use with :meth:`Network.paper`."""
        return cls("adam", steps=1000, batch_size=None, learning_rate=0.01)


def resolve(network: Network | None, training: Training | None) -> tuple[Network, Training]:
    """Fill in what was left unset and does not depend on the data."""
    network = Network() if network is None else network
    training = Training() if training is None else training
    for name, value, kind in (("network", network, Network), ("training", training, Training)):
        if not isinstance(value, kind):
            raise TypeError(f"{name} must be an xspectralnn.{kind.__name__}, not {value!r}.")
    kind_name = network.architecture
    solver = training.solver or ("projection" if kind_name in ONE_TRUNK else "adam")
    if solver == "projection" and kind_name not in ONE_TRUNK:
        raise ValueError(
            f"solver='projection' needs one trunk, and architecture={kind_name!r} has many. "
            "Pass solver='adam', or architecture='fourier' or 'shared'."
        )
    components = network.components or (10 if solver == "adam" or network.lags else None)
    network = replace(
        network,
        components=components,
        lags=network.lags if network.lags is not None else 10 if components else 0,
        depth=2
        if kind_name == "shallow"
        else network.depth or (3 if kind_name == "fourier" else 4),
        width=network.width or (96 if kind_name in ONE_TRUNK else 20),
        activation=network.activation or ("silu" if kind_name == "fourier" else "sigmoid"),
    )
    return network, replace(training, solver=solver)


def check_level(level: Any) -> float:
    if not check_positive("level", level) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level}.")
    return float(level)
