"""The parser, and the one-line reports of mistakes."""

from __future__ import annotations

import argparse
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from ..estimate import load
from ..summary import with_peaks
from ..version import __version__
from . import compare, fill, fit, inputs, plot
from .advice import for_command


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def _info(arguments: argparse.Namespace) -> None:
    storage = inputs.storage_options(arguments) or None
    print(with_peaks(load(arguments.estimate, storage_options=storage)))


def _parser() -> tuple[argparse.ArgumentParser, set[str]]:
    """The parser, and the flags of all its commands."""
    parser = _Parser(prog="xspectralnn", description="What varies at which frequency, and where.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="{fit,fill,info,compare,plot,demo}")

    fit.register(commands)
    fill.register(commands)
    command = commands.add_parser("info", help="describe a saved estimate")
    command.set_defaults(run=_info)
    command.add_argument("estimate")
    inputs.register_storage(command)

    compare.register(commands)
    plot.register(commands)
    usage = " ".join(command.format_usage() for command in commands.choices.values())
    return parser, set(re.findall(r"--[\w-]+", usage))


def main(argv: Sequence[str] | None = None) -> int:
    parser, flags = _parser()
    arguments = parser.parse_args(argv)

    def say(kind: str, message: Any) -> None:
        print(f"xspectralnn: {kind}: {for_command(message, flags)}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        try:
            arguments.run(arguments)
        except KeyboardInterrupt:
            say("error", "interrupted")
            return 130
        except Exception as error:
            expected = isinstance(error, ValueError | TypeError | OSError | ImportError)
            say("error" if expected else f"error: {type(error).__name__}", error)
            return 1
    return 0
