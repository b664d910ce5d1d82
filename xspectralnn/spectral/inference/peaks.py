"""The table of findings: each one's band, its size above the background, and its window."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..windows import LagWindow
from .background import Background
from .freedom import smoothing_freedom
from .periodogram import Sampling
from .preprocessing import Preprocessing
from .search.lines import Line
from .search.selection import MOST_LINES, Search

LINE_REACH = 4.0  # Fourier frequencies on either side, which hold 97% of a line's variance
LEAST_RISE = 1.25  # no real spectrum follows a smooth shape more closely, however long the record
SKIRT = 10  # a narrow peak is the skirt of a line that has this many times its variance
# A window shows a finding if it spans this many of its periods and of its beats with a neighbour,
# and this many of its decay times, at which it keeps three quarters of its height.
PERIODS, DECAY_TIMES = 3.0, 5.5
LINE_HEIGHT = 27  # max_lag over the record, times the line's height: it shows 20 times the noise


@dataclass(frozen=True)
class Finding:
    """Frequencies are in radians per step."""

    kind: str
    theta: float
    low: float
    high: float
    variance: float  # above the background
    p_value: float
    damping: float = 0.0
    max_lag: int = 0
    freedom: float = 0.0  # of the leading eigenvalue at that max_lag
    flattening: float = 1.0  # the true height over what that window shows

    def limits(self, eigenvalue: float, level: float) -> tuple[float, float]:
        """The interval for the leading eigenvalue, given its estimate at :attr:`max_lag`."""
        tails = np.array([1 - level, 1 + level]) / 2
        lower, upper = eigenvalue * self.freedom / special.chdtri(self.freedom, tails)
        return min(lower, eigenvalue), max(upper * self.flattening, eigenvalue)


def find_peaks(
    series: np.ndarray, preprocessing: Preprocessing, level: float, most_lines: int = MOST_LINES
) -> tuple[list[Finding], Background]:
    """What stands above red noise at ``level``, with the most variance first, and that noise.

    Only the steps that ``preprocessing`` has are read. A straight line is no finding.
    """
    search = Search.of(Sampling(preprocessing.detrended()), series, 1 - level)
    search.run(most_lines)
    sampling, total = search.sampling, search.total
    taken = [line.theta for line in search.lines]
    background = Background(
        total.smooth, search.residual, total.data.floor, taken, total.oscillators, [], total.own
    )
    humps = _with_variances(_humps(search), search, background)
    rows = _distinct([_of_line(line, sampling) for line in search.lines] + humps, sampling.spacing)
    bands = [(row.low, row.high) for row in rows + humps if row.damping]
    background = replace(background, bands=bands)
    return [_with_window(row, rows, search, background) for row in rows], background


def line_frequencies(
    series: np.ndarray, measured: np.ndarray, level: float = 0.99, most: int = 12
) -> np.ndarray:
    """Those of the sinusoids in ``(members, steps, columns)``, in cycles per step.

    Only the ``measured`` steps are read. The line with the most variance comes first.
    """
    preprocessing = Preprocessing.of_mean(np.broadcast_to(measured, series.shape[:2]))
    found = find_peaks(series, preprocessing, level, most)[0]
    return np.array([one.theta for one in found if one.kind == "line"]) / (2 * np.pi)


def _of_line(line: Line, sampling: Sampling) -> Finding:
    reach = LINE_REACH * sampling.spacing
    low, high = max(line.theta - reach, line.theta / 2), min(line.theta + reach, np.pi)
    return Finding("line", line.theta, low, high, line.variance, line.p_value)


def _humps(search: Search) -> list[Finding]:
    """One for each oscillator. Its band holds 80% of it, and at most an octave on each side."""
    spacing, rows = search.sampling.spacing, []
    for index, found in enumerate(search.resonances):
        theta, damping = search.centre(index), search.total.oscillators[index].damping
        kind = "line" if damping < spacing / 2 else "peak" if found.rises else "band"
        reach = max(3 * damping, min(LINE_REACH * spacing, theta / 2))
        low, high = max(theta - reach, theta / 2), min(theta + reach, 2 * theta, np.pi)
        rows.append(Finding(kind, theta, low, high, 0.0, found.p_value, damping))
    return rows


def _with_variances(humps: list[Finding], search: Search, whole: Background) -> list[Finding]:
    """Oscillators share the power above the background in their bands as they add to it."""
    if not humps:
        return []
    sampling = search.sampling
    background = replace(whole, bands=[(row.low, row.high) for row in humps])
    inside = sampling.touching(background.bands)
    widths, found = np.diff(sampling.edges) / np.pi, []
    # One component's peak can drown in the scatter of the total, of which it is a part.
    for fit in (channel.fit for channel in search.channels):
        parts, under = fit.parts[:, :-1] * inside, background.under(fit)
        excess = (fit.parts.sum(1) - under).clip(0)
        shares = parts / parts.sum(1, keepdims=True).clip(1e-300)
        # The likelihood weighs a peak's flanks like its top, so its sum is set to the data's.
        power = sampling.pooled(fit.data.power) / sampling.pooled(sampling.kept)  # less any lines
        scale = (widths * power) @ inside / ((widths * fit.spectrum) @ inside).clip(1e-300)
        variances = (widths * excess) @ shares * scale
        found.append(variances * (variances > (LEAST_RISE - 1) * (widths * under) @ inside))
    sizes = np.max(found, 0)
    return [replace(x, variance=float(size)) for x, size in zip(humps, sizes, strict=True) if size]


def _distinct(found: list[Finding], spacing: float) -> list[Finding]:
    """The rows that the record tells apart. The others add their variance to a stronger one."""
    rows: list[Finding] = []
    for new in sorted(found, key=lambda row: -row.variance * (SKIRT if _is_narrow(row) else 1)):
        for place, row in enumerate(rows):
            if _is_part_of(new, row, spacing):
                rows[place] = _joined(row, new)
                break
        else:
            rows.append(new)
    return [_apart(row, rows) for row in sorted(rows, key=lambda row: -row.variance)]


def _is_narrow(row: Finding) -> bool:
    return row.kind != "line" and row.damping < row.theta / 10


def _is_part_of(weak: Finding, strong: Finding, spacing: float) -> bool:
    distance = abs(weak.theta - strong.theta)
    if strong.kind == "line":  # whose sidebands and skirt are its slow modulation
        if weak.kind != "line":
            return distance < weak.damping + spacing and _is_narrow(weak)
        faint = weak.variance * (np.pi * distance / spacing) ** 2 < strong.variance
        return distance < spacing or (faint and distance < LINE_REACH * spacing)
    if weak.kind == "line":  # a narrow peak's tallest ordinate, but not a tide in a broad band
        return distance < 2 * strong.damping < 2 * LINE_REACH * spacing and _is_narrow(strong)
    # A real peak is no AR(2), and can take several. A far narrower one is a finding on top.
    reach = 3 * max(weak.damping, strong.damping) if weak.kind == "band" else 2 * strong.damping
    return distance < reach and weak.damping > strong.damping / 4


def _joined(strong: Finding, weak: Finding) -> Finding:
    row = replace(strong, p_value=min(strong.p_value, weak.p_value))
    if strong.kind == "line" and weak.kind != "line" and weak.high > strong.high + weak.damping:
        return row  # a skirt lies mostly outside the line's band
    row = replace(row, variance=strong.variance + weak.variance)
    if strong.kind == "line":
        return row
    if weak.kind == "line":
        theta = np.average([strong.theta, weak.theta], weights=[strong.variance, weak.variance])
        return replace(row, kind="peak", theta=float(theta))
    low, high = max(min(row.low, weak.low), row.theta / 2), max(row.high, weak.high)
    return replace(row, low=low, high=min(high, 2 * row.theta))


def _apart(row: Finding, rows: list[Finding]) -> Finding:
    """With a band that ends on the way to a neighbour of its own sort."""
    low, high = row.low, row.high
    for other in (one for one in rows if one is not row):
        if row.kind == other.kind == "line":
            between = (row.theta + other.theta) / 2
        elif "line" not in (row.kind, other.kind) and 1 / 4 < row.damping / other.damping < 4:
            between = np.average([row.theta, other.theta], weights=[other.damping, row.damping])
        else:
            continue
        low, high = (max(low, between), high) if between < row.theta else (low, min(high, between))
    return replace(row, low=float(low), high=float(high))


def _with_window(
    row: Finding, rows: list[Finding], search: Search, background: Background
) -> Finding:
    """Its ``max_lag`` is a power of two, so that findings share windows."""
    sampling = search.sampling
    complete = np.ones_like(sampling.measured)
    wanted = PERIODS * 2 * np.pi / row.theta
    if row.kind == "line":
        others = [abs(x.theta - row.theta) for x in rows if x.kind == "line" and x is not row]
        fit = search.total
        in_one_pattern = fit.spectrum * fit.data.varying / np.sqrt(fit.data.shape / len(complete))
        noise = np.interp(row.theta, sampling.centres, in_one_pattern)
        height = row.variance / 2 * sampling.direct * sampling.steps / noise
        beats = PERIODS * 2 * np.pi / min(others, default=np.inf)
        wanted = max(wanted, beats, LINE_HEIGHT * sampling.steps / height)
    else:
        wanted = min(max(wanted, DECAY_TIMES / row.damping), sampling.steps / 2)
    max_lag = int(min(2 ** np.rint(np.log2(wanted)), sampling.steps - 2))
    if row.kind == "line":
        # The whole record tells its size, with a relative variance of twice noise over height.
        return replace(row, max_lag=max_lag, freedom=float(height * len(complete)))
    window, lags = LagWindow("parzen", max_lag, complete), np.arange(max_lag + 1)
    seen = window.taper * np.exp(-row.damping * lags) * (1 - lags / sampling.steps)
    freedom = smoothing_freedom(window, np.array([row.theta])).item()
    freedom *= background.informed(np.array(row.theta)).item()
    flattening = 1 / np.tanh(row.damping / 2) / (2 * seen.sum() - 1)
    return replace(row, max_lag=max_lag, freedom=max(freedom, 2), flattening=flattening)
