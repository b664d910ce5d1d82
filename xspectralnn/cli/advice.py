"""Errors and warnings in the command's terms."""

from __future__ import annotations

import re
from collections.abc import Collection

from ..messages import Advice

VALUE = r"'[^']*'|\{[^}]*\}|\[[^]]*\]|-?\w+(?:[.+-]\w+)*"
KEYWORD = re.compile(rf"(?<![^\s(])(--[\w-]+ \S+|([a-z_]+)(=({VALUE})?)?)(?![\w'/-])")


def for_command(report: BaseException | str, flags: Collection[str]) -> str:
    """One line, with the fix that the error or warning carries for the command, if it has one."""
    message = report.args[0] if isinstance(report, BaseException) and report.args else report
    text = message.for_command if isinstance(message, Advice) else str(report)
    return in_flags(" ".join(text.split()), flags)


def in_flags(message: str, flags: Collection[str]) -> str:
    """``max_lag=99`` becomes ``--max-lag 99``, if the command has such a flag."""

    def as_flag(match: re.Match[str]) -> str:
        _, name, assigned, value = match.groups()
        flag = f"--{(name or '').replace('_', '-')}"
        if flag not in flags or not (assigned or "_" in name):  # "step" is also a plain word
            return match[0]
        if value in (None, "True"):
            return flag
        words = re.sub(r"[][{}',]", "", value.replace("': ", "="))
        return f"{flag} {'none' if value == 'None' else words}"

    return KEYWORD.sub(as_flag, message)
