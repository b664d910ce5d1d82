"""Time as plain numbers: their unit, their zero, and whether they are ages, which run backward."""

from __future__ import annotations

import re
from dataclasses import dataclass

import xarray as xr

from ...messages import warn
from .calendars import YEARS, plural, unit_seconds

PRESENT = 1950  # the zero of ages
LATEST_AGE = -150  # years; below it, the minus sign marks the past, as in TraCE-21k's "ka BP"
LIKELY_YEARS = (1600, 2400)
# What may follow a unit: the direction of the count, and the year of its zero.
ERAS: dict[str, tuple[int, int | None]] = {
    r"(b ?p|before present|ago)( 1950)?": (-1, PRESENT),
    r"b2k": (-1, 2000),
    r"(before|prior to) .+": (-1, None),
    r"\bb ?c( ?e)?": (-1, 1),
    r"\b(c ?e|a ?d)": (1, 0),
}
AGE_UNITS = ("ka", "kya", "ma", "mya")  # unlike kyr and Myr, these mean "ago" by themselves
DATING_METHODS = re.compile(r"\b(cal|calendar|calibrated|radiocarbon|14c|c14)\b")


@dataclass(frozen=True)
class Count:
    unit: str  # empty if none is given
    direction: int = 1  # -1 where larger numbers are earlier
    zero: int | None = None  # the year that is counted from
    is_age: bool = False
    guessed: bool = False  # only the name says that these are ages

    @classmethod
    def of(cls, stamps: xr.DataArray) -> Count:
        written = str(stamps.attrs.get("units", "")).strip()
        if stamps.dtype.kind not in "iuf" or "origin" in stamps.attrs:
            return cls(plural(written))
        units, *names = map(_words, (written, stamps.name, stamps.attrs.get("long_name", "")))
        bare, era = _split_era(units)
        named = [_split_era(name) for name in names]
        era = era or next((found for _, found in named if found), None)
        words = [word for name, _ in named for word in name.split()]
        called_age = "age" in words
        if not bare and (era or called_age):  # as in age_ka
            bare = next((word for word in words if plural(word) in YEARS), "years" if era else "")
        unit = plural(bare) if era or plural(bare) in YEARS else plural(written)
        guessed = not era and bare not in AGE_UNITS and unit in ("", "years")
        if not era and (bare in AGE_UNITS or (called_age and unit in ("", *YEARS))):
            era = -1, PRESENT
        if not era:
            return cls(unit)
        direction, zero = era
        if direction > 0:
            return cls(unit, direction, zero)
        years = stamps.values.astype(float) * _ratio(unit, "years")
        past_is_negative = years.min(initial=0) < min(LATEST_AGE, -years.max(initial=0))
        return cls(unit, 1 if past_is_negative else -1, zero, True, guessed)


def _words(text: object) -> str:
    spaced = re.sub(r"[\W_]+", " ", str(text or "").lower())
    return " ".join(DATING_METHODS.sub("", spaced).split())


def _split_era(words: str) -> tuple[str, tuple[int, int | None] | None]:
    for form, (direction, zero) in ERAS.items():
        if found := re.search(f"(?:{form})$", words):
            year = re.search(r"\b\d{4}\b", found[0])
            return words[: found.start()].strip(), (direction, int(year[0]) if year else zero)
    return words, None


def _ratio(unit: str, other: str) -> float:
    """How many of ``other`` make one ``unit``; 1 if either is unknown."""
    ours, theirs = unit_seconds(unit, None), unit_seconds(other, None)
    return ours / theirs if ours and theirs else 1.0


def are_calendar_years(stamps: xr.DataArray) -> bool:
    count = Count.of(stamps)
    if count.is_age or count.unit not in ("", "years"):
        return False
    likely = LIKELY_YEARS[0] <= stamps.values.min() and stamps.values.max() <= LIKELY_YEARS[1]
    return bool(likely or count.zero == 0 or "year" in str(stamps.name).lower())


def warn_of_guessed_ages(stamps: xr.DataArray | None) -> None:
    if stamps is not None and (count := Count.of(stamps)).guessed and count.direction < 0:
        warn(
            f"{stamps.name!r} is read as an age, so larger values are earlier. To confirm that, "
            "set its units to 'years BP' or 'ka'. If it runs forward, call it 'time'."
        )


def counted_like(own: xr.DataArray, other: xr.DataArray, what: str) -> xr.DataArray:
    """Other numbers in the unit, and from the zero, of the fit's own. Bare ones are its labels."""
    ours, theirs = (
        Count("years", zero=0) if are_calendar_years(stamps) else Count.of(stamps)
        for stamps in (own, other)
    )
    if not (Count.of(other).unit or "year" in str(other.name).lower()):
        theirs = ours
    elapsed = theirs.direction * other.values.astype(float) * _ratio(theirs.unit, ours.unit)
    if ours.zero is not None and theirs.zero is not None:
        elapsed += (theirs.zero - ours.zero) * _ratio("years", ours.unit)
    elif ours.is_age != theirs.is_age:
        units = [stamps.attrs.get("units", "no unit") for stamps in (other, own)]
        raise ValueError(
            f"{what} counts time in {units[0]!r} and the fit in {units[1]!r}, and only one of them "
            "is an age. Give it the field's time labels, and their units."
        )
    return xr.DataArray(ours.direction * elapsed, dims=other.dims, name=own.name, attrs=own.attrs)
