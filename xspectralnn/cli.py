"""The ``xspectralnn`` command."""

from __future__ import annotations

import argparse
import contextlib
import glob
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

import dask
import xarray as xr

from .estimate import load
from .fitting import fit
from .nifti import open_nifti
from .options import ACTIVATIONS, ARCHITECTURES, SOLVERS, Network, Training
from .spectral.windows import WINDOWS
from .storage.files import check_target
from .streaming.baseline import CYCLES
from .version import __version__

PLOTS = ("spectrum", "mode", "power", "coherence", "wavenumber_frequency", "diagnostics")
LOCAL_SCHEDULERS = ("threads", "processes", "synchronous", "single-threaded", "sync")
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
    "ensemble_dim": {},
    "step": {"type": float},
    "time_unit": {},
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


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="xspectralnn", description="What varies at which frequency, and where.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="{fit,info,plot,demo}")

    command = commands.add_parser("fit", help="fit a field and save the estimate")
    command.set_defaults(run=_fit)
    command.add_argument("inputs", nargs="+", metavar="INPUT", help="Zarr, NetCDF or NIfTI")
    command.add_argument(
        "-o", "--output", required=True, help="NetCDF if it ends in .nc, else Zarr"
    )
    command.add_argument("--overwrite", action="store_true")
    command.add_argument(
        "--scheduler",
        help="threads (default), processes, synchronous, distributed, or a cluster's address or "
        "scheduler file",
    )
    for title, options in (("fit", FIT), ("Network", NETWORK), ("Training", TRAINING)):
        group = command.add_argument_group(f"options of {title}")
        for name, settings in options.items():
            group.add_argument(f"--{name.replace('_', '-')}", default=argparse.SUPPRESS, **settings)

    command = commands.add_parser("info", help="describe a saved estimate")
    command.set_defaults(run=lambda arguments: print(load(arguments.estimate)))
    command.add_argument("estimate")

    command = commands.add_parser("plot", help="draw a saved estimate")
    command.set_defaults(run=_plot)
    command.add_argument("estimate")
    command.add_argument("-o", "--output", required=True, help="image file")
    command.add_argument(
        "--kind", choices=PLOTS, default="spectrum", type=lambda text: text.replace("-", "_")
    )
    command.add_argument("--frequency", type=float, help="of a map, in cycles per time unit")
    command.add_argument("--mode", type=int)
    command.add_argument("--variable")
    command.add_argument("--ref", nargs="+", metavar="NAME=VALUE", help="the point for coherence")
    command.add_argument("--sel", nargs="+", metavar="NAME=VALUE", help="the plane of a map")
    command.add_argument("--dim", help="the direction of wavenumbers")
    command.add_argument("--symmetry", choices=("symmetric", "antisymmetric"))

    command = commands.add_parser("demo", help="fit and draw real tropical sea temperatures")
    command.set_defaults(run=_demo)
    command.add_argument("-o", "--output", default="xspectralnn-demo.png", help="image file")
    return parser


def _open(patterns: Sequence[str]) -> xr.Dataset:
    paths = []
    for pattern in patterns:
        exists = "://" in pattern or os.path.exists(pattern)
        if not (found := [pattern] if exists else sorted(glob.glob(pattern))):
            raise FileNotFoundError(f"There is no file {pattern}.")
        paths += found
    if any(path.lower().endswith((".nii", ".nii.gz")) for path in paths):
        if len(paths) > 1:
            raise ValueError("Pass one NIfTI scan at a time.")
        return open_nifti(paths[0]).to_dataset()
    zarr = os.path.isdir(paths[0]) or paths[0].rstrip("/").endswith(".zarr")
    # Many files have one step per chunk on disk; reading them one by one is all overhead.
    options: dict[str, Any] = (
        {"engine": "zarr", "chunks": {}} if zarr else {"engine": "netcdf4", "chunks": "auto"}
    )
    with dask.config.set({"array.chunk-size": "32MB"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*[Cc]onsolidated metadata")
        if len(paths) == 1:
            return xr.open_dataset(paths[0], **options)
        return xr.open_mfdataset(
            paths,
            data_vars="minimal",
            coords="minimal",
            compat="equals",
            join="exact",
            combine_attrs="drop_conflicts",
            **options,
        )


@contextlib.contextmanager
def _scheduler(name: str | None) -> Iterator[None]:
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


def _fit(arguments: argparse.Namespace) -> None:
    options, network, training = (
        {name: value for name, value in vars(arguments).items() if name in group}
        for group in (FIT, NETWORK, TRAINING)
    )
    if os.path.exists(arguments.output) and not arguments.overwrite:
        raise FileExistsError(f"{arguments.output} exists. Pass --overwrite to replace it.")
    target = check_target(arguments.output, arguments.overwrite).resolve()
    if any(
        Path(p).resolve() == target
        for pattern in arguments.inputs
        for p in [pattern, *glob.glob(pattern)]
    ):
        raise ValueError("The output is one of the inputs; pass another path to -o.")
    with _open(arguments.inputs) as data, _scheduler(arguments.scheduler):
        if (weights := options.get("weights", "auto")) != "auto":
            if weights.lower() != "none" and weights not in data.variables:
                raise ValueError(
                    f"--weights {weights} is not auto, none or a variable in the input."
                )
            options["weights"] = data.get(weights)
        estimate = fit(data, network=Network(**network), training=Training(**training), **options)
        estimate.save(arguments.output, overwrite=arguments.overwrite)
    print(estimate)


def _point(pairs: Sequence[str]) -> dict[str, Any]:
    point: dict[str, Any] = {}
    for pair in (piece for item in pairs for piece in item.split(",")):
        name, equals, value = pair.partition("=")
        if not equals:
            raise ValueError(f"Write {pair!r} as NAME=VALUE, such as lat=0 lon=210.")
        try:
            point[name] = float(value)
        except ValueError:
            point[name] = value
    return point


def _pyplot() -> Any:
    from .plot import drawing

    drawing.plt.switch_backend("agg")
    return drawing.plt


def _plot(arguments: argparse.Namespace) -> None:
    pyplot, kind = _pyplot(), arguments.kind
    draw = getattr(load(arguments.estimate).plot, kind)
    names = ("frequency", "mode", "variable", "ref", "sel", "dim", "symmetry")
    options = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    if unused := set(options) - set(draw.__annotations__):
        raise ValueError(f"--{unused.pop()} does not apply to --kind {kind}.")
    if kind == "coherence" and "ref" not in options:
        raise ValueError("--kind coherence needs a point, such as --ref lat=0 lon=210.")
    draw(**{name: _point(v) if name in ("ref", "sel") else v for name, v in options.items()})
    pyplot.savefig(arguments.output, dpi=150)
    pyplot.close()


def _demo(arguments: argparse.Namespace) -> None:
    try:
        import iris_sample_data
    except ImportError:
        raise ImportError("The demo needs its data: pip install iris-sample-data") from None
    pyplot = _pyplot()
    with xr.open_dataset(Path(iris_sample_data.path, "ostia_monthly.nc")) as data:
        estimate = fit(data, anomalies="month", max_lag=16)
    print(estimate)
    frequency = 1 / 3
    shares = (
        estimate.eigenvalues(1, frequency).item()
        / (estimate.power(frequency) * estimate.weights()).sum().item()
    )
    print(f"At a period of 3 years the leading mode carries {shares:.0%} of the power.")
    figure, axes = pyplot.subplot_mosaic(
        "ab;ac", figsize=(12, 4.2), width_ratios=(2, 3), layout="constrained"
    )
    estimate.plot.spectrum(ax=axes["a"])
    estimate.plot.mode(frequency=frequency, ax=[axes["b"], axes["c"]])
    for key in "bc":
        axes[key].set_ylabel("latitude")
    axes["b"].set_xlabel("")
    figure.suptitle("Equatorial sea surface temperature anomalies, 2006 to 2010 (Met Office OSTIA)")
    figure.savefig(arguments.output, dpi=100)
    pyplot.close(figure)
    print(f"Wrote {arguments.output}")


def _say(kind: str, message: Any) -> None:
    print(f"xspectralnn: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            arguments.run(arguments)
        except KeyboardInterrupt:
            _say("error", "interrupted")
            return 130
        except Exception as error:
            expected = isinstance(error, ValueError | TypeError | OSError | ImportError)
            _say("error", error if expected else f"{type(error).__name__}: {error}")
            return 1
    return 0
