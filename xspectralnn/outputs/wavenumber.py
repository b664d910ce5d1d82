"""Power by frequency and signed wavenumber along one dimension."""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..metadata import geography, locate
from ..metadata.grid import Grid
from ..model import Variable
from ..options import check_choice
from .analysis import Analysis
from .units import wavenumber_unit


def wave_axis(grid: Grid, dim: str | None) -> tuple[str, np.ndarray, np.ndarray, str]:
    """The dimension, its increasing order, the wavenumbers in FFT order, and their unit."""
    space, longitude = grid.mask, grid.placement.longitude
    around = space[longitude].dims if longitude else ()
    if dim is None or (dim not in space.dims and dim in ("lon", "longitude", longitude)):
        dim = (
            str(around[0]) if len(around) == 1 else str(space.dims[0]) if space.ndim == 1 else None
        )
    if dim is None or dim not in space.dims:
        raise ValueError(f"Pass dim= the dimension that waves travel along, one of {space.dims}.")
    if longitude and around == (dim,):
        turns = geography.unwrap_longitude(geography.degrees(space[longitude])) / 360
        positions, unit = turns, None
    elif space[dim].dtype.kind in "iuf":
        positions, unit = (
            space[dim].values.astype(float),
            str(space[dim].attrs.get("units", "")),
        )
    else:
        raise ValueError(f"{dim!r} has labels, not positions; assign a numeric coordinate.")
    positions, order = np.unique(positions, return_index=True)  # drops a repeated 360 degrees
    apart = np.diff(positions)
    if len(order) < 3 or np.ptp(apart) > 0.01 * apart.mean():
        raise ValueError(
            f"Wavenumbers need at least 3 evenly spaced points along {dim!r}; interpolate first."
        )
    wavenumbers = fft.fftfreq(len(order), apart.mean())
    whole = np.rint(wavenumbers)
    return (
        dim,
        order,
        whole if np.allclose(wavenumbers, whole, 1e-5, 0) else wavenumbers,
        wavenumber_unit(unit, dim),
    )


def _mirror(grid: Grid, dim: str, flat: np.ndarray) -> np.ndarray:
    """``flat`` reflected about the equator."""
    name = grid.placement.latitude
    if name is None or grid.mask[name].ndim != 1 or grid.mask[name].dims == (dim,):
        raise ValueError("symmetry= needs a latitude dimension across the waves' path.")
    north = geography.degrees(grid.mask[name])
    partner = abs(north[:, None] + north).argmin(1)
    if abs(north + north[partner]).max() > 0.02 * np.ptp(north) / len(north):
        raise ValueError(
            f"symmetry= needs latitudes that mirror about the equator, not {north.min():g} to "
            f"{north.max():g}. Fit a band such as 15S to 15N."
        )
    return flat.take(partner, grid.mask.get_axis_num(grid.mask[name].dims[0]))


def wavenumber_power(
    analysis: Analysis,
    variable: Variable,
    theta: np.ndarray,
    dim: str,
    order: np.ndarray,
    symmetry: str | None,
) -> np.ndarray:
    """``(frequency, wavenumber)`` in FFT order, averaged over the lines along ``dim``.

    Masked cells count as zero anomalies. The sum over wavenumbers is the mean of ``power``.
    """
    check_choice("symmetry", symmetry, (None, "symmetric", "antisymmetric"))
    grid, patterns, size = variable.grid, variable.patterns, len(order)
    flat = np.arange(grid.mask.size).reshape(grid.mask.shape)

    def lines(positions: np.ndarray) -> np.ndarray:
        along = np.moveaxis(positions, grid.mask.get_axis_num(dim), -1)[..., order]
        return locate.cell_numbers(grid, along.reshape(-1, size))

    def read(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        phi, leftover = np.zeros((patterns.count, *cells.shape)), np.zeros(cells.shape)
        if (valid := cells >= 0).any():
            taken = patterns.take(cells[valid]).astype(float)
            gain, leftover[valid] = analysis.model.cell_terms(variable, taken, cells[valid])
            phi[:, valid] = taken * gain
        return phi, leftover

    own = lines(flat)
    mirrored = None if symmetry is None else lines(_mirror(grid, dim, flat))
    line_weights = (grid.weights[own] * (own >= 0)).sum(1) / (own >= 0).sum(1).clip(1) * size
    half, spectrum = size // 2 + 1, analysis.on_patterns
    forward, backward, noise = *np.zeros((2, len(theta), half)), 0.0
    batch = (patterns.read_bytes or 2**26) // (16 * patterns.count * size) + 1
    for start in range(0, len(own), batch):
        part = slice(start, start + batch)
        phi, leftover = read(own[part])
        if mirrored is not None:
            sign = 1 if symmetry == "symmetric" else -1
            other, other_leftover = read(mirrored[part])
            phi = (phi + sign * other) / 2
            leftover = (
                leftover + other_leftover + 2 * sign * leftover * (own[part] == mirrored[part])
            ) / 4
        noise += line_weights[part] @ leftover.sum(1) / size**2
        bins = fft.rfft(phi * np.sqrt(line_weights[part, None]), norm="forward")
        real, imaginary = (x.reshape(patterns.count, -1) for x in (bins.real, bins.imag))
        standing = spectrum.pairs(theta, real) + spectrum.pairs(theta, imaginary)
        travelling = 2 * spectrum.pairs(theta, real, imaginary).imag
        forward += (standing - travelling).reshape(len(theta), -1, half).sum(1)
        backward += (standing + travelling).reshape(len(theta), -1, half).sum(1)
    power = np.concatenate([forward, backward[:, (size - 1) // 2 : 0 : -1]], 1)
    return analysis.not_negative(
        power + noise * analysis.leftover_spectrum(variable, theta)[:, None]
    )
