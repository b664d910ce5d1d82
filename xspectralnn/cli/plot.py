"""``xspectralnn plot`` and ``xspectralnn demo``."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from ..estimate import load
from ..fitting import fit

PLOTS = ("spectrum", "mode", "power", "coherence", "wavenumber_frequency", "diagnostics")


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
    from ..plot import drawing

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


def register(commands: Any) -> None:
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
