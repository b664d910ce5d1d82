"""``xspectralnn fill``."""

from __future__ import annotations

import argparse
from typing import Any

from ..api.provenance import portable
from ..estimate import load
from ..storage import FORMAT, Place, write_dataset
from . import fit, inputs


def _fill(arguments: argparse.Namespace) -> None:
    storage = inputs.storage_options(arguments)
    if (target := Place.of(arguments.output, storage)).exists():
        raise FileExistsError(f"{target} exists. Choose another path, or remove it yourself.")
    fit.check_output(arguments, overwrite=False)
    with inputs.open_inputs(arguments) as data, fit.scheduler(arguments.scheduler):
        if data.attrs.get("format") == FORMAT:
            estimate = load(arguments.inputs[0], storage_options=storage or None)
        else:
            estimate = fit.fitted(arguments, data)
        result = estimate.fill(draws=arguments.draws, variable=arguments.variable)
        write_dataset(portable(result), target)


def register(commands: Any) -> None:
    command = commands.add_parser("fill", help="fill the gaps of a field, or of a saved estimate")
    command.set_defaults(run=_fill)
    fit.register_options(command)
    command.add_argument("--draws", type=int, default=0, help="records to draw as well")
    command.add_argument("--variable", help="the one to fill, of several that are fitted jointly")
