"""``xspectralnn plot``."""

from __future__ import annotations

import argparse
import contextlib
import inspect
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from ..estimate import SpectralEstimate, load
from . import demo, inputs

PLOTS = (
    "spectrum",
    "mode",
    "power",
    "coherence",
    "wavenumber_frequency",
    "diagnostics",
    "summary",
    "wheeler_kiladis",
    "animate",
    "oscillation",
    "compare",
    "regression",
    "wavelet",
    "change",
)
POINT: dict[str, Any] = {"nargs": "+", "metavar": "NAME=VALUE"}


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


# Each is the argument of the same name in the plotting methods that have it.
FLAGS: dict[str, dict[str, Any]] = {
    "frequency": {"type": float, "help": "of a map, in cycles per time unit"},
    "period": {"help": "of a map, in the time unit or as text, such as 4years or 24h"},
    "mode": {"type": int},
    "variable": {},
    "ref": {**POINT, "help": "the point of reference, or whose crest starts an oscillation"},
    "lags": {"type": int, "nargs": "+", "help": "of a regression, in steps"},
    "sel": {**POINT, "help": "the plane of a map"},
    "show": {"choices": ("phase", "lag", "real"), "help": "beside the amplitude or coherence"},
    "lag_limit": {"help": "the end of the colours of --show lag, such as 3months"},
    "source": {"choices": ("auto", "data", "model")},
    "level": {"type": float, "help": "of significance; default: 0.95"},
    "n_modes": {"type": int, "help": "in a spectrum"},
    "n_peaks": {"type": int, "help": "whose patterns a summary shows"},
    "label": {"help": "of a spectrum, in its legend"},
    "other": {"metavar": "ESTIMATE", "help": "the saved estimate to compare with"},
    "labels": {"nargs": 2, "metavar": "NAME", "help": "of the two estimates that are compared"},
    "color": {"help": "of a spectrum"},
    "form": {
        "choices": ("log_period", "linear", "variance_preserving"),
        "type": lambda text: text.replace("-", "_"),
        "help": "of a spectrum",
    },
    "band": {
        "nargs": 2,
        "type": lambda text: None if text.lower() == "none" else _number_or_text(text),
        "metavar": "END",
        "help": "two frequencies, or two periods such as 2years 7years; none leaves an end open",
    },
    "dim": {"help": "the direction of wavenumbers"},
    "symmetry": {"choices": ("symmetric", "antisymmetric")},
    "normalize": {"action": "store_true", "help": "divide wavenumber power by its background"},
    "taper": {"type": float, "nargs": "?", "const": True, "help": "the ends of a regional domain"},
    "latitudes": {"type": float, "nargs": 2, "metavar": ("SOUTH", "NORTH")},
    "max_wavenumber": {"type": float},
    "latitude": {"type": float, "help": "the edge of a Wheeler-Kiladis diagram's band"},
    "depths": {"type": float, "nargs": "+", "help": "of the dispersion curves, in metres"},
    "frames": {"type": int, "help": "in an animation"},
}


def _point(pairs: Sequence[str]) -> dict[str, Any]:
    point: dict[str, Any] = {}
    for pair in (piece for item in pairs for piece in item.split(",")):
        name, equals, value = pair.partition("=")
        if not equals:
            raise ValueError(f"Write {pair!r} as NAME=VALUE, such as lat=0 lon=210.")
        point[name] = _number_or_text(value)
    return point


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


class _DataParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"After --data, {message}. Put --data last, with only the inputs' flags.")


@contextlib.contextmanager
def _estimate(arguments: argparse.Namespace) -> Iterator[SpectralEstimate]:
    """The saved estimate, reconnected to ``--data`` for as long as those are open."""
    storage = inputs.storage_options(arguments) or None
    if arguments.data is None:
        yield load(arguments.estimate, storage_options=storage)
        return
    parser = _DataParser(add_help=False)
    inputs.register(parser)
    parser.set_defaults(storage_options=arguments.storage_options)
    reading = parser.parse_args(arguments.data)
    with inputs.open_inputs(reading) as data:
        yield load(arguments.estimate, data, storage_options=storage)


def _plot(arguments: argparse.Namespace) -> None:
    from ..plot import Plots  # matplotlib is optional

    kind, max_lag = arguments.kind, arguments.max_lag
    options = {name: value for name in FLAGS if (value := getattr(arguments, name)) is not None}
    options |= {name: _point(options[name]) for name in ("ref", "sel") if name in options}
    accepted = inspect.signature(getattr(Plots, kind)).parameters
    if unused := [name for name in options if name not in accepted]:
        raise ValueError(f"{_flag(unused[0])} does not apply to --kind {kind}.")
    if kind in ("coherence", "regression") and "ref" not in options:
        raise ValueError(f"--kind {kind} needs a point, such as --ref lat=0 lon=210.")
    if kind == "compare":
        if "other" not in options:
            raise ValueError("--kind compare needs --other, the saved estimate to compare with.")
        storage = inputs.storage_options(arguments) or None
        options["other"] = load(options["other"], storage_options=storage)

    with _estimate(arguments) as estimate, demo.drawing_to_file() as pyplot:
        if "max_lag" in accepted:
            options["max_lag"] = max_lag
        elif max_lag is not None:
            estimate = estimate.with_window(max_lag)
        drawn = getattr(estimate.plot, kind)(**options)
        if kind == "animate":
            drawn.save(arguments.output, dpi=arguments.dpi or 100)
        else:
            pyplot.savefig(arguments.output, dpi=arguments.dpi or 150)


def register(commands: Any) -> None:
    command = commands.add_parser("plot", help="draw a saved estimate")
    command.set_defaults(run=_plot)
    command.add_argument("estimate", help="a path or a URL")
    command.add_argument("-o", "--output", required=True, help="image file; a GIF to animate")
    command.add_argument(
        "--kind", choices=PLOTS, default="spectrum", type=lambda text: text.replace("-", "_")
    )
    for name, settings in FLAGS.items():
        command.add_argument(_flag(name), default=None, **settings)
    command.add_argument("--max-lag", type=int, help="draw through another window length")
    command.add_argument("--dpi", type=float, help="default: 150, and 100 to animate")
    inputs.register_storage(command)
    command.add_argument(
        "--data",
        nargs=argparse.REMAINDER,
        help="last: the inputs and their flags as fit had them, if they were not saved",
    )
    demo.register(commands)
