"""Sinusoids: their least-squares fit at the measured steps, and their F test.

A strong line leaks through the record's gaps and ends into every frequency, always with the same
phase. No model of the power allows for that, but subtracting the sinusoid removes all of it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..periodogram import NEIGHBOURS, Sampling
from ..whittle import MOST_STEPS, Fit

# In Fourier frequencies. A slower line cannot be told from a trend, and closer ones could cancel.
SLOWEST, CLOSEST = 1.9, 0.8
NEIGHBOURHOOD = 8  # Fourier frequencies, within which two lines disturb each other's fit
ALIASED = 0.98  # of the variance: a slower sinusoid that takes as much is the one to report


@dataclass(frozen=True, eq=False)
class Line:
    theta: float
    coefficients: np.ndarray  # (members, 2, columns): of the cosine and the sine
    variance: float
    p_value: float = 1.0


def _curves(sampling: Sampling, theta: np.ndarray, slopes: bool = False) -> np.ndarray:
    """Each one's cosine and sine ``(members, steps, 2 * lines)``, and then those times the time."""
    time = np.arange(sampling.steps)[:, None] - sampling.steps // 2
    curves = np.exp(1j * time * theta).view(float)
    return sampling.tapered(np.hstack([curves, time * curves] if slopes else [curves])[None])


def _inverse(gram: np.ndarray) -> np.ndarray:
    """At Nyquist, and where a climatology was removed, a curve can vanish."""
    return np.linalg.pinv(gram + 1e-12 * np.eye(gram.shape[-1]), hermitian=True, rtol=1e-7)


def fitted(sampling: Sampling, tapered: np.ndarray, theta: np.ndarray) -> list[Line]:
    """The lines at these frequencies, fitted together."""
    curves = _curves(sampling, theta)
    gram = curves.mT @ curves
    every = _inverse(gram) @ (curves.mT.astype(tapered.dtype) @ tapered)
    lines = []
    for k, angle in enumerate(theta):
        own, shares = slice(2 * k, 2 * k + 2), np.square(sampling.taper).sum(1)
        variance = shares @ np.square(every[:, own]).sum((1, 2)) / 2
        seen = np.vdot(every[:, own], gram[:, own, own] @ every[:, own])
        lines.append(Line(float(angle), every[:, own], float(min(variance, 2 * seen))))
    return lines


def values(sampling: Sampling, lines: list[Line], like: np.ndarray) -> np.ndarray:
    """Their tapered sum."""
    curves = _curves(sampling, np.array([line.theta for line in lines])).astype(like.dtype)
    return curves @ np.concatenate([line.coefficients for line in lines], 1).astype(like.dtype)


def own_columns(sampling: Sampling, tapered: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """The record along the few patterns that sinusoids of these frequencies have in it."""
    rows = _curves(sampling, theta).mT.astype(tapered.dtype) @ tapered
    return (tapered @ np.linalg.qr(rows.reshape(-1, tapered.shape[2]).T)[0]).astype(float)


def refined(sampling: Sampling, tapered: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """The frequencies near these that take out the most together, by Gauss-Newton steps."""
    spacing, count = sampling.spacing, len(theta)
    theta = np.minimum(theta, np.pi - spacing / 4)  # at Nyquist the slope vanishes
    for _ in range(MOST_STEPS):
        curves, slopes = np.split(_curves(sampling, theta, slopes=True), 2, 2)
        inverse = _inverse(curves.mT @ curves)
        pairs = (inverse @ (curves.mT @ tapered)).reshape(len(tapered), count, 2, -1)
        turned = (pairs[:, :, ::-1] * [[1], [-1]]).reshape(len(tapered), 2 * count, -1)
        slopes = slopes - curves @ (inverse @ (curves.mT @ slopes))
        score = (slopes.mT @ tapered * turned).sum((0, 2)).reshape(count, 2).sum(1)
        terms = (slopes.mT @ slopes * (turned @ turned.mT)).sum(0).reshape(count, 2, count, 2)
        step = np.linalg.lstsq(terms.sum((1, 3)), score)[0].clip(-spacing / 4, spacing / 4)
        moved = np.clip(theta + step, SLOWEST * spacing, np.pi)
        if np.diff(np.sort(moved)).min(initial=np.inf) < CLOSEST * spacing:
            break
        theta, before = moved, theta
        if abs(theta - before).max() < 1e-3 * spacing:
            break
    return np.where(theta > np.pi - spacing / 3, np.pi, theta)


def _trials(sampling: Sampling, theta: np.ndarray | float) -> np.ndarray:
    """Rice's count of the places searched (Baluev 2008), over this one's share of the level.

    Half of the level is spread evenly over frequency, and half over its logarithm.
    """
    span = np.log(max(sampling.steps / 2 / SLOWEST, 2))
    return (
        np.sqrt(np.pi * sampling.spread)
        * 2
        / (1 + np.pi / span / np.maximum(theta, sampling.spacing))
    )


def _expected(fit: Fit) -> np.ndarray:
    """The mean of an ordinate. Where cosine and sine are not orthogonal, the larger part's."""
    return (fit.sampling.seen(fit.at_bins) + fit.data.floor) * (1 + fit.sampling.improper)


def candidates(fit: Fit, taken: list[float]) -> list[tuple[float, float]]:
    """The most unlikely ordinate, and the tallest: their frequencies and rough log p-values."""
    sampling, data, (low, high) = fit.sampling, fit.data, fit.smooth.passband
    theta, free = sampling.theta, data.kept > 0.5
    for place in taken:
        free &= abs(theta - place) >= CLOSEST * sampling.spacing
    free &= theta >= SLOWEST * sampling.spacing
    widths = np.diff(sampling.starts, append=len(theta))
    shape, varying = np.repeat([data.shape, data.varying], widths, 1)
    rise = ((data.power / data.kept.clip(0.5) / _expected(fit) - 1) / varying).clip(0)
    rise /= np.maximum(1 - fit.error * rise / 2, 0.5)  # a line lifts the fit under itself
    # The leading terms of the gamma distribution's tail.
    logs = np.log(_trials(sampling, theta)) - shape * (rise - np.log1p(rise)) - np.log1p(rise) / 2
    best = np.where(free & (theta >= low) & (theta <= high), logs, np.inf).argmin()
    return [(theta[k], logs[k]) for k in (best, (data.power * free).argmax()) if free[k]]


def removed(fit: Fit, tapered: np.ndarray, theta: float) -> tuple[float, float, Fit]:
    """A line near ``theta``, or its source if that is an echo: frequency, ordinate, and refit."""
    sampling, spacing = fit.sampling, fit.sampling.spacing
    for _ in range(2):
        own = own_columns(sampling, tapered, np.array([theta]))
        place = refined(sampling, own, np.array([theta]))
        left = own - values(sampling, fitted(sampling, own, place), own)
        drop = sampling.power(own) - sampling.power(left)
        theta, allowed = float(place[0]), sampling.theta >= SLOWEST * spacing
        source = _source(sampling, own, theta, drop * allowed)
        if abs(source - theta) < spacing:
            break
        theta = source
    turns = np.exp(1j * theta * np.arange(sampling.steps))
    kept = max(np.interp(theta, sampling.theta, fit.data.kept), 0.5)
    data = replace(fit.data, power=(fit.data.power - drop).clip(0)).without(sampling, [theta])
    return theta, float(np.square(abs(turns @ own)).sum() / kept), fit.changed(data=data)


def _source(sampling: Sampling, own: np.ndarray, theta: float, drop: np.ndarray) -> float:
    """An echo is never stronger than its source, so removing it takes more power there."""
    far = np.flatnonzero(abs(sampling.theta - theta) > sampling.spacing)
    far = far[drop[far] > 0.5 * drop.max()]
    if not far.size:
        return theta
    tops = far[(drop[far] >= drop[far - 1]) & (drop[far] >= np.roll(drop, -1)[far])]
    rivals = sampling.theta[tops[np.argsort(tops / len(drop) * 0.1 - drop[tops] / drop.max())[:4]]]
    places = np.sort([theta, *(refined(sampling, own, x[None])[0] for x in rivals)])
    taken = [np.vdot(own, values(sampling, fitted(sampling, own, x[None]), own)) for x in places]
    return float(places[np.argmax(taken >= ALIASED * np.max(taken))])


def is_echo(fit: Fit, tapered: np.ndarray, theta: float) -> bool:
    """Whether it is slow power that the gaps have moved here: the changes then lack it.

    The spectrum allows for such echoes, unless that power is uneven in time.
    """
    sampling, place = fit.sampling, np.array([theta])
    echoes = sampling.seen(fit.at_bins) > 2 * fit.at_bins
    if sampling.measured.all() or not echoes[round(theta / sampling.theta[1])]:
        return False
    own = own_columns(sampling, tapered, place)
    line, used = values(sampling, fitted(sampling, own, place), own), sampling.taper > 0
    data, wave = (np.diff(x[used] / sampling.taper[used, None], axis=0) for x in (own, line))
    return bool(np.vdot(data, wave) < np.vdot(wave, wave) / 2)


def expected_count(fit: Fit, theta: float, ordinate: float) -> float:
    """Of ordinates as large in the whole search, against a spectrum fitted without the line.

    The F distribution allows for the error of that spectrum.
    """
    sampling = fit.sampling
    band = min(int(sampling.edges.searchsorted(theta)), len(fit.spectrum)) - 1
    error = np.interp(theta, sampling.theta, fit.error)
    shape, varying = fit.data.shape[band], fit.data.varying[band]
    ratio = 1 + (ordinate / np.interp(theta, sampling.theta, _expected(fit)) - 1) / varying
    single = max(special.fdtrc(2 * shape, 2 * varying**2 / error, max(ratio, 0)), 1e-300)
    if shape > 1:  # that shape is an estimate too, from so many products: a gamma mixture
        products = 2 * NEIGHBOURS * sampling.direct / (1 - varying**2 / shape)
        single = (1 - np.log(single) / products) ** -products
    return float(single * (1 + _trials(sampling, theta) * np.sqrt(-np.log(single))))
