"""``xspectralnn fit``."""

from __future__ import annotations

import argparse
import contextlib
import glob
import logging
import os
from collections.abc import Iterator
from typing import Any

import dask
import xarray as xr

from ..estimate import SpectralEstimate
from ..fitting import fit
from ..inputs.time.regressors import CYCLES
from ..options import ACTIVATIONS, ARCHITECTURES, SOLVERS, Network, Training
from ..spectral.windows import WINDOWS
from ..storage import Place, check_target, check_writable
from ..summary import with_peaks
from . import inputs

LOCAL_SCHEDULERS = ("threads", "processes", "synchronous", "single-threaded", "sync")
SAVE_DATA: dict[str, bool | str] = {"auto": "auto", "yes": True, "no": False}
FIT: dict[str, dict[str, Any]] = {
    "dim": {"help": "time dimension"},
    "variables": {"nargs": "+", "action": "extend", "metavar": "NAME"},
    "method": {"choices": ("nn", "lag_window")},
    "max_lag": {
        "type": lambda text: int(text) if text.lstrip("-").isdigit() else text,
        "help": "steps, or auto",
    },
    "window": {"choices": tuple(WINDOWS)},
    "weights": {"help": "auto, none, or a variable in the input"},
    "detrend": {"type": int, "metavar": "DEGREE"},
    "anomalies": {"choices": CYCLES},
    "standardize": {"action": "store_true"},
    "equalize": {"action": argparse.BooleanOptionalAction},
    "prewhiten": {"action": "store_true"},
    "ensemble_dim": {},
    "step": {"help": "treat the stamps as evenly spaced: a number, or text such as 6h"},
    "time_unit": {},
    "resample": {"metavar": "STEP", "help": "the step that uneven stamps are averaged onto"},
    "device": {},
    "seed": {"type": int},
    "progress": {"action": argparse.BooleanOptionalAction},
    "memory_limit": {"help": "such as 4GB"},
    "scratch": {"metavar": "FOLDER"},
}
NETWORK: dict[str, dict[str, Any]] = {
    "architecture": {"choices": ARCHITECTURES},
    **{name: {"type": int} for name in ("components", "lags", "depth", "width")},
    "activation": {"choices": ACTIVATIONS},
}
TRAINING: dict[str, dict[str, Any]] = {
    "solver": {"choices": SOLVERS},
    **{name: {"type": int} for name in ("steps", "batch_size")},
    "learning_rate": {"type": float},
    "checkpoint": {"metavar": "FILE"},
}


@contextlib.contextmanager
def scheduler(name: str | None) -> Iterator[None]:
    if name is None or name in LOCAL_SCHEDULERS:
        with dask.config.set({"scheduler": name} if name else {}):
            yield
        return
    if name != "distributed" and ":" not in name and not os.path.isfile(name):
        raise ValueError(
            f"Unknown --scheduler {name!r}; pass threads, processes, synchronous, distributed, an "
            "address or a scheduler file."
        )
    from distributed import Client

    options: dict[str, Any] = (
        {"scheduler_file": name} if os.path.isfile(name) else {"address": name}
    )
    if name == "distributed":
        options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with Client(**options):
        yield


def _places(pattern: str, storage: dict[str, Any]) -> list[Place]:
    """What an input names. The last link of a chained URL is where its files are."""
    if "://" not in pattern:
        return [Place.of(path) for path in (pattern, *glob.glob(pattern))]
    if (url := pattern.rpartition("::")[2]) != pattern:
        storage = storage.get(url.partition("://")[0], {})
    if url.startswith(("http://", "https://")):  # never written to, and may be OPeNDAP
        return []
    place = Place.of(url, storage)
    matches = place.fs.glob(place.path) if "*" in url else []
    return [place, *(Place.of(place.fs.unstrip_protocol(path), storage) for path in matches)]


def check_output(arguments: argparse.Namespace, overwrite: bool) -> None:
    """Refuse, before the fit, an output that cannot be written or that overlaps an input."""
    storage = inputs.storage_options(arguments)
    target = Place.of(arguments.output, storage)
    for pattern in arguments.inputs:
        for source in _places(pattern, storage):
            if target.contains(source) or source.contains(target):
                raise ValueError(
                    f"The output is, holds or lies inside one of the inputs ({source}); pass "
                    "another path to -o."
                )
    if (checkpoint := vars(arguments).get("checkpoint")) and target.contains(Place.of(checkpoint)):
        raise ValueError("--checkpoint is the output or lies inside it; pass another path.")
    check_target(target, overwrite, "--overwrite")
    check_writable(target)


def fitted(arguments: argparse.Namespace, data: xr.Dataset) -> SpectralEstimate:
    options, network, training = (
        {name: value for name, value in vars(arguments).items() if name in group}
        for group in (FIT, NETWORK, TRAINING)
    )
    if (weights := options.get("weights", "auto")) != "auto":
        if weights.lower() != "none" and weights not in data.variables:
            raise ValueError(f"--weights {weights} is not auto, none or a variable in the input.")
        options["weights"] = data.get(weights)
    return fit(data, network=Network(**network), training=Training(**training), **options)


def _fit(arguments: argparse.Namespace) -> None:
    check_output(arguments, arguments.overwrite)
    with inputs.open_inputs(arguments) as data, scheduler(arguments.scheduler):
        estimate = fitted(arguments, data)
        storage = inputs.storage_options(arguments)
        estimate.save(
            arguments.output,
            arguments.overwrite,
            SAVE_DATA[arguments.save_data],
            storage_options=storage,
        )
    print(with_peaks(estimate))


def register(commands: Any) -> None:
    command = commands.add_parser("fit", help="fit a field and save the estimate")
    command.set_defaults(run=_fit)
    register_options(command)
    command.add_argument("--overwrite", action="store_true", help="replace a saved estimate")
    command.add_argument(
        "--save-data",
        choices=SAVE_DATA,
        default="auto",
        help="whether the anomalies go along (auto: up to 100 MB)",
    )


def register_options(command: argparse.ArgumentParser) -> None:
    """The inputs, the output and the options of a fit."""
    inputs.register(command)
    command.add_argument(
        "-o", "--output", required=True, help="a path or URL: NetCDF if it ends in .nc, else Zarr"
    )
    command.add_argument(
        "--scheduler",
        help="threads (default), processes, synchronous, distributed, or a cluster's address or "
        "scheduler file",
    )
    for title, options in (("fit", FIT), ("Network", NETWORK), ("Training", TRAINING)):
        group = command.add_argument_group(f"options of {title}")
        for name, settings in options.items():
            group.add_argument(f"--{name.replace('_', '-')}", default=argparse.SUPPRESS, **settings)
