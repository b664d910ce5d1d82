"""Where a field's cells go on the page: as a mesh, as dots, or along a curve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import spatial

from ...inputs.space import geography, spacing
from ...inputs.space.grid import Placement
from .coordinates import is_air_pressure, is_categorical, is_vertical, positions

# Scattered cells are a mesh, and fill the map, if they are many and evenly spread. The nearest
# neighbour's distance over the second's has a median of 0.71 among points at random.
FEWEST_IN_MESH, EVEN_SPREAD = 200, 0.8
PIXELS = 200_000  # of the raster that such a mesh is drawn on
# Latitude is stretched on a strip so much wider than tall, which would be a line otherwise.
THINNEST = 15
NARROW_PANEL = 1.0  # width over height of a profile, or of a few series


def select_plane(size: xr.DataArray, sel: Mapping[str, Any] | None) -> dict[Any, int]:
    """Positions along the dimensions that a map cannot show: as asked, else the strongest."""
    chosen: dict[Any, int] = {dim: 0 for dim, n in size.sizes.items() if n == 1}
    for dim, value in (sel or {}).items():
        if dim not in size.dims:
            raise ValueError(f"sel names {dim!r}; the dimensions are {size.dims}.")
        chosen[dim] = _position(size[dim], value)
    rest, places = size.isel(chosen), Placement.of(size)
    horizontal = {
        d for name in (places.latitude, places.longitude) if name for d in size[name].dims
    }
    shown = [d for d in rest.dims if d in horizontal]
    if not (places.latitude and places.longitude and len(shown) == len(horizontal)):
        shown = list(rest.dims[:2])
    if hidden := [d for d in rest.dims if d not in shown]:
        strongest = (rest**2).sum(shown).argmax(hidden)
        assert isinstance(strongest, dict)
        chosen |= {dim: int(position) for dim, position in strongest.items()}
    return chosen


def _position(coordinate: xr.DataArray, value: Any) -> int:
    own = coordinate.values
    if own.dtype.kind not in "iuf":
        if value not in own:
            raise ValueError(
                f"sel asks for {coordinate.name}={value!r}, which is not among its labels."
            )
        return int((own == value).argmax())
    apart = own.astype(float) - value
    if geography.is_longitude(coordinate):
        apart = (apart / geography.per_degree(coordinate) + 180) % 360 - 180
    return int(abs(apart).argmin())


@dataclass(frozen=True, eq=False)
class Layout:
    """The cells of one plane, in the order of its flattened values."""

    across: xr.DataArray
    up: xr.DataArray | None  # None for a curve
    x: np.ndarray
    y: np.ndarray
    geographic: bool = False
    corners: tuple[np.ndarray, np.ndarray] | None = None  # of a mesh's quadrilaterals
    cells: np.ndarray | None = None  # the cell that each of those shows; -1 for none
    names: np.ndarray | None = None  # of stations

    @classmethod
    def of(cls, plane: xr.DataArray) -> Layout:
        places = Placement.of(plane)
        geographic = bool(places.latitude and places.longitude)
        names: list[Any] = [places.longitude, places.latitude] if geographic else places.names
        if len(names) < 2:
            along = plane[names[0]] if names else xr.DataArray([""], name="")
            x = positions(along).ravel()
            return cls(along, None, _eastward(x) if geography.is_longitude(along) else x, 0 * x)
        if not geographic and names[0] in plane.dims and str(names[0]).lower() != "x":
            names = names[::-1]  # the last dimension runs across, as in xarray's own plots
        across, up = (plane[name] for name in names[:2])
        if is_vertical(across) and not is_vertical(up):
            across, up = up, across
        x, y = positions(across), positions(up)
        if geographic:
            x, y = geography.degrees(across), geography.degrees(up)
            if across.dims == up.dims:
                x, y = np.where(geography.placeholders(y, x), np.nan, (x, y))
            x = _eastward(x)
        x, y = (
            xr.Variable(c.dims, v).set_dims(dict(plane.sizes)).transpose(*plane.dims).values
            for c, v in ((across, x), (up, y))
        )
        dots = cls(across, up, x.ravel(), y.ravel(), geographic)
        return dots._filled(plane, x, y)

    def _filled(self, plane: xr.DataArray, x: np.ndarray, y: np.ndarray) -> Layout:
        assert self.up is not None
        cells = np.arange(plane.size).reshape(plane.shape)
        if plane.ndim != 2:
            labels = plane[plane.dims[0]].values
            if isinstance(labels[0], str):
                return replace(self, names=labels)
            return self._as_raster() if self._is_mesh() else self
        if self.across.ndim == self.up.ndim == 1 and self.across.dims != self.up.dims:
            lines = (
                (x if self.across.dims == (dim,) else y).take(0, 1 - axis)
                for axis, dim in enumerate(plane.dims)
            )
            order = np.ix_(*map(np.argsort, lines))
            x, y, cells = x[order], y[order], cells[order]
            if self.geographic and min(plane.shape) > 1:
                return self._with_skipped_rows(x, y, cells, plane.dims.index(self.up.dims[0]))
        torn = self.geographic and max(abs(np.diff(x, axis=a)).max() for a in (0, 1)) > 180
        if torn or not np.isfinite(x + y).all():
            return self._as_raster() if plane.size >= FEWEST_IN_MESH else self
        edges = _corners(y).clip(-90, 90) if self.geographic else _corners(y)
        if is_air_pressure(self.up):  # its axis is logarithmic
            edges = np.exp(_corners(np.log(y)))
        return replace(self, corners=(_corners(x), edges), cells=cells)

    def _with_skipped_rows(
        self, x: np.ndarray, y: np.ndarray, cells: np.ndarray, north: int
    ) -> Layout:
        """A grid of latitudes and longitudes, with a blank row or column where it skips some."""
        sides = []
        for axis in (0, 1):
            centres = (y if axis == north else x).take(0, 1 - axis)
            low, high = spacing.edges(centres, may_skip=True).T
            gaps = 1 + np.flatnonzero(low[1:] - high[:-1] > 0.1 * np.median(high - low))
            sides.append(np.insert(np.append(low, high[-1]), gaps, high[gaps - 1]))
            cells = np.insert(cells, gaps, -1, axis)
        edges = np.meshgrid(*sides, indexing="ij")
        return replace(self, corners=(edges[1 - north], edges[north].clip(-90, 90)), cells=cells)

    def _points(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return geography.unit_vectors(y, x) if self.geographic else np.stack([x, y], -1)

    def _tree(self) -> tuple[Any, np.ndarray]:
        known = np.flatnonzero(np.isfinite(self.x + self.y))
        return spatial.KDTree(self._points(self.x[known], self.y[known])), known

    def _is_mesh(self) -> bool:
        if np.isfinite(self.x + self.y).sum() < FEWEST_IN_MESH or not all(self.spans):
            return False
        tree = self._tree()[0]
        first, second = tree.query(tree.data[:: tree.n // 5000 + 1], [2, 3])[0].T
        return bool(np.median(first / np.maximum(second, 1e-300)) > EVEN_SPREAD)

    def _as_raster(self) -> Layout:
        """Each pixel shows the nearest cell, unless it lies in a hole or outside the mesh."""
        tree, known = self._tree()
        rows = int(np.clip(np.sqrt(PIXELS * self.spans[1] / self.spans[0]), 50, 2000))
        margin = 0.5 * np.sqrt(np.prod(self.spans) / tree.n)  # half a cell
        (left, right), (bottom, top) = (
            (np.nanmin(c) - margin, np.nanmax(c) + margin) for c in (self.x, self.y)
        )
        if self.geographic:
            right = min(right, left + 360)
            bottom = max(bottom, -90)
            top = min(top, 90)
        x, y = np.meshgrid(
            np.linspace(left, right, PIXELS // rows + 1), np.linspace(bottom, top, rows + 1)
        )
        distance, nearest = tree.query(self._points(_middles(x), _middles(y)))
        shown, which = np.unique(nearest, return_inverse=True)
        # A cell of any regular tiling ends within 0.75 of the way to its fourth neighbour.
        fourth, sixth = tree.query(tree.data[shown], [5, 7])[0].T
        reach = 0.75 * np.maximum(fourth, np.median(sixth))[which].reshape(nearest.shape)
        return replace(self, corners=(x, y), cells=np.where(distance <= reach, known[nearest], -1))

    def arranged(self, values: np.ndarray) -> np.ndarray:
        """A plane's values as the artist takes them."""
        flat = np.asarray(values, float).ravel()
        return flat if self.cells is None else np.append(flat, np.nan)[self.cells]

    @property
    def on_earth(self) -> bool:
        """Whether x and y are true longitude and latitude, not those of a rotated pole."""
        return self.geographic and self.across.attrs.get("standard_name") != "grid_longitude"

    @property
    def upright(self) -> bool:
        """Whether the edges of a mesh run along the axes."""
        return all(not np.ptp(c, 0).any() or not np.ptp(c, 1).any() for c in self.corners or ())

    @property
    def limits(self) -> list[tuple[float, float]]:
        ends = [(np.nanmin(c), np.nanmax(c)) for c in self.corners or (self.x, self.y)]
        if self.corners is not None:
            return ends
        longest = max(high - low for low, high in ends)
        room = [0.13 * (longest if self._true_aspect else high - low) or 1 for low, high in ends]
        return [(low - r, high + r) for (low, high), r in zip(ends, room, strict=True)]

    @property
    def spans(self) -> list[float]:
        return [float(np.nanmax(c) - np.nanmin(c)) for c in self.corners or (self.x, self.y)]

    @property
    def _true_aspect(self) -> float | None:
        if self.geographic:
            middle = (np.nanmin(self.y) + np.nanmax(self.y)) / 2
            return float(1 / np.cos(np.deg2rad(np.clip(middle, -80, 80))))
        if self.up is None:
            return None
        units = self.across.attrs.get("units"), self.up.attrs.get("units")
        names = {str(self.across.name).lower(), str(self.up.name).lower()}
        alike = units[0] == units[1] and (units[0] or names == {"x", "y"})
        return 1.0 if alike and not is_vertical(self.up) else None

    @property
    def _true_ratio(self) -> float:
        (left, right), (bottom, top) = self.limits
        return (right - left) / ((top - bottom) * (self._true_aspect or 1))

    @property
    def stretch(self) -> int:
        """How many times taller than true a thin strip is drawn."""
        thin = self.geographic and self._true_ratio > THINNEST
        return int(np.ceil(2 * self._true_ratio / THINNEST)) if thin else 1

    @property
    def aspect(self) -> Any:
        if self._true_aspect is None or not (self.geographic or 0.1 < self._true_ratio < 10):
            return "auto"
        return self._true_aspect * self.stretch

    @property
    def ratio(self) -> float:
        """Width over height on the page."""
        if self.up is None and (is_vertical(self.across) or is_categorical(self.across)):
            return NARROW_PANEL
        return 2.0 if self.aspect == "auto" else self._true_ratio / self.stretch


def _eastward(longitude: np.ndarray) -> np.ndarray:
    """The user's own longitudes, unless the region crosses their seam."""
    known = np.isfinite(longitude)
    unwrapped = longitude.copy()
    unwrapped[known] = geography.unwrap_longitude(longitude[known])
    if np.ptp(longitude[known]) <= np.ptp(unwrapped[known]) + 5:
        return longitude
    return unwrapped - 360 * (np.nanmax(unwrapped) > 360)


def _middles(grid: np.ndarray) -> np.ndarray:
    return (grid[1:, 1:] + grid[:-1, 1:] + grid[1:, :-1] + grid[:-1, :-1]) / 4


def _corners(centres: np.ndarray) -> np.ndarray:
    return _middles(np.pad(centres, 1, "reflect", reflect_type="odd"))
