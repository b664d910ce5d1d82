"""The library's advice, reworded from Python to the command's flags."""

from __future__ import annotations

import re
from collections.abc import Collection


def _masking(match: re.Match[str]) -> str:
    flags = (f"--missing-value={code}" for code in match[1].split(", "))
    return f"Mask it with {' '.join(flags)}"


# Advice that is a line of Python, and what does the same on the command line.
PHRASES = {
    r"with xspectralnn\.load\(path, data=ds\), on a saved estimate": "by ending with --data INPUT",
    r"Mask it with data\.where.*missing_value to \[(.*)\]\.": _masking,
    r"data\.where\(np\.isfinite\(data\)\)\.": "--missing-value=inf --missing-value=-inf",
    r"; if it holds, mask them with data\.where.*": ".",
    r"with drop_duplicates": "with --drop-duplicates",
    r"data\.rename\((\w+)='(\w+)'\)": r"--rename \1=\2",
    r"chunks=\{'(\w+)': (\d+)\}": r"--open-options chunks.\1=\2",
    r"^'(\w+)'(.*)Convert them with pandas\.to_datetime.*": (
        r"'\1'\2Write them as YYYY-MM-DD in the file, or pass --open-options drop_variables=\1 "
        "with step= and time_unit=."
    ),
    r"Convert it with astype\(float\), or choose": "Choose",
    r"correct them or pass None": "correct them or pass weights=None",
    r"pass the Dataset that holds the bounds": "pass files that hold the bounds",
    r"(, or|or) (pass )?anomalies=None": r"\1 leave out anomalies=",
    r"drop that step first": "leave it out with --sel",
    r"Select from '(\w+)'": r"Select with --sel \1=LOW:HIGH",
    r"convert it with numpy\.deg2rad": "multiply it by pi/180",
}
VALUE = r"'[^']*'|\{[^}]*\}|\[[^]]*\]|-?\w+(?:[.+-]\w+)*"
KEYWORD = re.compile(rf"(?<![^\s(])(--[\w-]+ \S+|([a-z_]+)(=({VALUE})?)?)(?![\w'/-])")


def in_flags(message: str, flags: Collection[str]) -> str:
    """``max_lag=99`` becomes ``--max-lag 99``, if the command has such a flag."""
    for python, reworded in PHRASES.items():
        message = re.sub(python, reworded, message)  # type: ignore[call-overload]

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
