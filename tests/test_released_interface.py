"""Released names, arguments, defaults and flags stay as they are.

``python -m tests.test_released_interface`` adds what is new to the list, and changes no entry.
"""

import argparse
import inspect
from pathlib import Path

import xspectralnn
from xspectralnn import SpectralEstimate, accessor, plot, simulate
from xspectralnn.cli.command import _parser

RELEASED = Path(__file__).parent / "data" / "interface.txt"
MADE_BY_THE_LIBRARY = (SpectralEstimate, plot.Plots)  # their constructors are not public


def facts_of(name, value):
    yield name
    if callable(value) and value not in MADE_BY_THE_LIBRARY:
        for place, argument in enumerate(inspect.signature(value).parameters.values()):
            yield f"{name}({argument.name})"
            if argument.kind == argument.POSITIONAL_OR_KEYWORD:
                yield f"{name}({argument.name}) is argument {place}"
            if argument.default is not argument.empty:
                yield f"{name}({argument.name}={argument.default!r})"
    if inspect.isclass(value):
        for member in dir(value):
            if not member.startswith("_"):
                yield from facts_of(f"{name}.{member}", getattr(value, member))


def flags_of(command, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield from flags_of(name, inner)
            continue
        for flag in action.option_strings or [action.dest]:
            yield f"{command} {flag}: nargs={action.nargs}, default={action.default!r}"
            yield from (f"{command} {flag} {choice}" for choice in action.choices or ())


def interface():
    named = {name: getattr(xspectralnn, name) for name in xspectralnn.__all__}
    named |= {f"simulate.{name}": getattr(simulate, name) for name in simulate.__all__}
    named |= {"Plots": plot.Plots, "fit": accessor.SpectralAccessor.fit}
    facts = {fact for name, value in named.items() for fact in facts_of(name, value)}
    return facts | set(flags_of("xspectralnn", _parser()[0]))


def test_nothing_that_was_released_has_gone_or_moved():
    released = set(RELEASED.read_text().splitlines())
    assert "fit(max_lag='auto')" in released
    assert released - interface() == set()


if __name__ == "__main__":
    facts = interface() | set(RELEASED.read_text().splitlines())
    RELEASED.write_text("".join(f"{fact}\n" for fact in sorted(facts)))
