"""From resonances to the humps that a reader sees, and to the background that is left.

A real hump is no AR(2), and differs between patterns, so it can take several resonances to fit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..background import Bands
from ..periodogram import Bins, Periodogram
from .line_search import FoundLine
from .residual import Residual
from .resonance_search import FoundResonance
from .resonances import LONGEST_REACH, Fit, Resonance

ALIKE = 0.6  # the cosine between the shapes of two resonances that are one hump
LIKE_WIDTHS = 4  # a hump that is this many times narrower sits on top of another, not beside it
LINE_REACH = 4.0  # Fourier frequencies on either side, which hold 97% of a line's variance
LEAST_RISE = 1.25  # no real spectrum follows a smooth shape more closely, however long the record
LEAST_SHARE = 0.01  # of the variance beside the lines, for a hump without a top
# A hump is the skirt of the lines in it if they have this many times its variance, and its
# damping is under this share of its frequency.
SKIRT_RATIO, SKIRT_WIDTH = 10, 0.1
FEWEST_BINS = 16  # that must be left to fit the background to


@dataclass(frozen=True, eq=False)
class Background:
    """What is left of a record's spectrum beside its findings."""

    bands: Bands  # without those of the listed humps
    families: tuple[str, ...]
    unlisted: tuple[Resonance, ...]  # skirts of lines, and shoulders of humps
    lines: list[float]
    floor: float

    def under(self, periodogram: Periodogram) -> np.ndarray:
        """Its fit to any periodogram of the record without the lines, at every bin."""
        data = self.bands.pooled(periodogram)
        return Fit(self.bands, data, self.families, self.unlisted).at_bins()


@dataclass(frozen=True, eq=False)
class Hump:
    parts: list[FoundResonance]
    band: tuple[float, float] = (0.0, 0.0)
    variance: float = 0.0  # in the band, above the background
    rise: float = 1.0  # the band's power over the background's

    @property
    def resonance(self) -> Resonance:
        """The tallest."""
        return max(self.parts, key=lambda part: part.height).resonance

    @property
    def rises(self) -> bool:
        return any(part.rises for part in self.parts)

    @property
    def p_value(self) -> float:
        return min(part.p_value for part in self.parts)

    def holds(self, theta: np.ndarray | float) -> np.ndarray:
        return np.greater_equal(theta, self.band[0]) & np.less_equal(theta, self.band[1])


def listed_humps(
    residual: Residual,
    resonances: list[FoundResonance],
    lines: list[FoundLine],
    families: tuple[str, ...],
) -> tuple[list[Hump], Background]:
    """The humps that are findings of their own, and the background beside them."""
    whole = Background(residual.bands, families, (), residual.lines.theta, residual.floor)
    humps, _ = _measured(_grouped(resonances), whole, residual)
    least = LEAST_SHARE * residual.periodograms[0].power.mean()
    unlisted = [
        hump for hump in humps if _is_skirt(hump, lines) or _is_shoulder(hump, humps, least)
    ]
    listed = [hump for hump in humps if hump not in unlisted and hump.rise >= LEAST_RISE]
    listed = _with_bands(listed, residual.bins)
    beside = tuple(
        part.resonance
        for hump in humps
        if hump.rise >= LEAST_RISE or hump in unlisted
        for part in hump.parts
        if not any(other.holds(part.resonance.theta) for other in listed)
    )
    listed, background = _measured(listed, replace(whole, unlisted=beside), residual)
    return [hump for hump in listed if hump.variance > 0], background


def _grouped(resonances: list[FoundResonance]) -> list[Hump]:
    humps: list[Hump] = []
    for new in resonances:
        for hump in humps:
            if any(new.resonance.likeness(part.resonance) > ALIKE for part in hump.parts):
                hump.parts.append(new)
                break
        else:
            humps.append(Hump([new]))
    return humps


def _with_bands(humps: list[Hump], bins: Bins) -> list[Hump]:
    """A band ends between two humps, unless one sits on top of the other."""

    def band(hump: Hump) -> tuple[float, float]:
        own = hump.resonance
        reach = min(LINE_REACH * bins.spacing, own.theta / 2)
        lows, highs = zip(*(part.resonance.band for part in hump.parts), strict=True)
        low = max(min(*lows, own.theta - reach), own.theta / LONGEST_REACH)
        high = min(max(*highs, own.theta + reach), own.theta * LONGEST_REACH, np.pi)
        for other in (one.resonance for one in humps if one is not hump):
            if 1 / LIKE_WIDTHS < own.damping / other.damping < LIKE_WIDTHS:
                share = own.damping / (own.damping + other.damping)
                between = own.theta + share * (other.theta - own.theta)
                low = max(low, between) if between < own.theta else low
                high = min(high, between) if between > own.theta else high
        return float(low), float(high)

    return [replace(hump, band=band(hump)) for hump in humps]


def _measured(
    humps: list[Hump], whole: Background, residual: Residual
) -> tuple[list[Hump], Background]:
    """The humps with their sizes, and the background that is fitted to all but their bands."""
    theta, humps = residual.bins.theta, _with_bands(humps, residual.bins)
    rest = whole.bands.without(np.any([hump.holds(theta) for hump in humps], 0))
    background = replace(whole, bands=rest) if len(rest.used) >= FEWEST_BINS else whole
    shown = {number for hump in humps for part in hump.parts for number in (0, part.component)}
    red = {k: residual.kept * background.under(residual.periodograms[k]) for k in shown}
    free, measured = np.ones(len(theta), bool), []
    # A bin belongs to the narrowest hump that holds it.
    for hump in sorted(humps, key=lambda hump: hump.resonance.damping):
        own = free & hump.holds(theta)
        free &= ~own
        # A hump in one component can drown in the scatter of the total, of which it is a part.
        numbers = {0, *(part.component for part in hump.parts)}
        sums = [(residual.periodograms[k].power[own].sum(), red[k][own].sum()) for k in numbers]
        power, level = np.transpose(sums)
        variance, rise = (power - level).max() / len(theta), (power / level.clip(1e-300)).max()
        measured.append(replace(hump, variance=float(variance), rise=float(rise)))
    return measured, background


def _is_skirt(hump: Hump, lines: list[FoundLine]) -> bool:
    own = hump.resonance
    inside = sum(line.variance for line in lines if hump.holds(line.theta))
    return inside > SKIRT_RATIO * hump.variance and own.damping < SKIRT_WIDTH * own.theta


def _is_shoulder(hump: Hump, humps: list[Hump], least: float) -> bool:
    """Whether it has no top of its own, and is slight or touches a hump with more variance."""
    stronger = [part for other in humps if other.variance > hump.variance for part in other.parts]
    touches = any(own.resonance.overlaps(part.resonance) for own in hump.parts for part in stronger)
    return not hump.rises and (touches or hump.variance < least)
