"""``xspectralnn compare``."""

from __future__ import annotations

import argparse
from typing import Any

import pandas as pd
import xarray as xr

from ..api.arguments.periods import period_text
from ..estimate import SpectralEstimate, load
from . import inputs, plot


def as_text(table: xr.Dataset, estimate: SpectralEstimate) -> str:
    """The result of ``compare``, with each band's periods before its row."""
    timeline, rows = estimate._view.timeline, table.to_dataframe()
    rows.index = pd.Index(
        " to ".join(period_text(1 / end, timeline) if end else "longer" for end in ends)
        for ends in zip(rows["high"], rows["low"], strict=True)
    )
    rows["differs"] = rows["differs"].map({True: "yes", False: "no"})
    return (
        f"{rows.rename_axis(columns='periods').to_string(float_format='{:.3g}'.format)}\n"
        f"low and high are in {table.low.readable_units}. Ratios are A over B; the interval and "
        f"differs are at the {100 * table.level:g}% level."
    )


def _compare(arguments: argparse.Namespace) -> None:
    storage = inputs.storage_options(arguments) or None
    first, second = (load(path, storage_options=storage) for path in (arguments.A, arguments.B))
    options = {name: getattr(arguments, name) for name in ("bands", "level", "variable", "source")}
    print(as_text(first.compare(second, **options), first))


def register(commands: Any) -> None:
    command = commands.add_parser("compare", help="test two saved estimates for differences")
    command.set_defaults(run=_compare)
    command.add_argument("A", help="a path or a URL")
    command.add_argument("B", help="the estimate to set it against")
    about = "two frequencies, or two periods such as 2years 7years; may repeat; default: octaves"
    band = plot.FLAGS["band"] | {"dest": "bands", "action": "append", "help": about}
    command.add_argument("--bands", **band)
    command.add_argument("--level", type=float, default=0.95, help="default: 0.95")
    command.add_argument("--variable", help="one of several that were fitted jointly")
    command.add_argument("--source", choices=("auto", "data", "model"), default="auto")
    inputs.register_storage(command)
