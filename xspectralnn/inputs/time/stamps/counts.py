"""Time as plain numbers: their unit, their zero, and whether they are ages, which run backward."""

from __future__ import annotations

import re
from dataclasses import dataclass

import xarray as xr

from ....messages import warn
from ..calendars import YEARS, plural, unit_seconds

PRESENT = 1950  # the zero of ages
LATEST_AGE = -150  # years; below it, the minus sign marks the past, as in TraCE-21k's "ka BP"
LIKELY_YEARS = (1600, 2400)
# What may follow a unit: the direction of the count, and the year of its zero.
Era = tuple[int, int | None]
ERAS: dict[str, Era] = {
    r"(b ?p|before present|ago)( 1950)?": (-1, PRESENT),
    r"b2k": (-1, 2000),
    r"(before|prior to) .+": (-1, None),
    r"b ?c( ?e)?": (-1, 1),
    r"c ?e|a ?d": (1, 0),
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
        written = plural(str(stamps.attrs.get("units", "")).strip())
        if stamps.dtype.kind not in "iuf" or "origin" in stamps.attrs:
            return cls(written)
        unit, era, called_age = _read_labels(stamps)
        by_name = era is None and called_age and plural(unit) in ("", *YEARS)
        guessed = by_name and plural(unit) in ("", "years")
        if era is None and (by_name or unit in AGE_UNITS):
            era = -1, PRESENT
        if era is None:
            return cls(written)
        unit, (direction, zero) = plural(unit), era
        if direction > 0:
            return cls(unit, direction, zero)
        years = stamps.values.astype(float) * _ratio(unit, "years")
        past_is_negative = years.min(initial=0) < min(LATEST_AGE, -years.max(initial=0))
        return cls(unit, 1 if past_is_negative else -1, zero, True, guessed)


def _read_labels(stamps: xr.DataArray) -> tuple[str, Era | None, bool]:
    """The bare unit and the era, from the units or else the names, and whether those say "age"."""
    unit, era = _split_era(_words(stamps.attrs.get("units")))
    names = [_split_era(_words(name)) for name in (stamps.name, stamps.attrs.get("long_name"))]
    era = era or next((named for _, named in names if named and named[1] is not None), None)
    words = [word for name, _ in names for word in name.split()]
    if not unit:  # as in age_ka
        unit = next((word for word in words if plural(word) in YEARS), "years" if era else "")
    return unit, era, "age" in words


def _words(text: object) -> str:
    spaced = re.sub(r"[\W_]+", " ", str(text or "").lower())
    spaced = re.sub(r"\b(k?y(?:ea)?r?s?|[km]?a|cal|age)(bp|b2k)\b", r"\1 \2", spaced)
    return " ".join(DATING_METHODS.sub("", spaced).split())


def _split_era(words: str) -> tuple[str, Era | None]:
    for form, (direction, zero) in ERAS.items():
        if found := re.search(rf"\b(?:{form})$", words):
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
