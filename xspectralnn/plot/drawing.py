"""Axes, labels and maps on any kind of grid."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from ..metadata import geography
from ..metadata.grid import Placement

# Masked cells show the background, which must not be a colour of the map.
BACKGROUNDS = {"twilight": "#87977f", "hsv": "white"}


def plain(text: Any) -> str:
    """Text that matplotlib will not read as a formula."""
    return str(text).replace("$", r"\$")


def label(array: xr.DataArray) -> str:
    name, units = array.attrs.get("long_name", array.name), array.attrs.get("units", "1")
    joint = "\n" if len(f"{name}{units}") > 30 else " "
    return plain(name if units == "1" else f"{name}{joint}[{units}]")


def panels(ax: Any, count: int, **figure: Any) -> list[Axes]:
    """``count`` new axes, or the one or ``count`` that were given."""
    if ax is None:
        ax = plt.subplots(count, layout="constrained", **figure)[1]
    axes = list(np.ravel(ax))
    if len(axes) not in (1, count) or not all(isinstance(a, Axes) for a in axes):
        raise TypeError(
            "ax must be matplotlib axes" + (", or a pair of them." if count > 1 else ".")
        )
    return axes


def returned(axes: list[Axes]) -> Any:
    return axes[0] if len(axes) == 1 else np.array(axes)


def frequency_axis(ax: Axes, frequency: xr.DataArray, vertical: bool = False) -> None:
    """Label frequency on one side, and the periods of the same ticks on the other."""
    axis: Any
    if vertical:
        ax.set_ylabel(label(frequency))
        axis = ax.secondary_yaxis("right").yaxis
    else:
        ax.set_xlabel(label(frequency))
        axis = ax.secondary_xaxis("top").xaxis
    axis.set_label_text(label(frequency["period"]))
    axis.set_major_formatter(
        FuncFormatter(lambda f, _: f"{float(f'{1 / f:.3g}'):g}" if f > 0 else "∞")
    )


def select_plane(size: xr.DataArray, sel: Mapping[str, Any] | None) -> dict[Any, int]:
    """Positions along the dimensions that a map cannot show: as asked, else the strongest."""
    chosen: dict[Any, int] = {dim: 0 for dim, n in size.sizes.items() if n == 1}
    for dim, value in (sel or {}).items():
        if dim not in size.dims:
            raise ValueError(f"sel names {dim!r}; the dimensions are {size.dims}.")
        own = size[dim].values
        if own.dtype.kind not in "iuf" and value not in own:
            raise ValueError(f"sel asks for {dim}={value!r}, which is not among its labels.")
        chosen[dim] = int((abs(own - value) if own.dtype.kind in "iuf" else own != value).argmin())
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


def draw_map(
    ax: Any, values: xr.DataArray, opacity: xr.DataArray | None = None, **style: Any
) -> None:
    """A mesh on a grid, dots at stations or on a mesh of cells, or a curve along one axis."""
    places, dims = Placement.of(values), values.dims
    names = (
        [places.longitude, places.latitude]
        if places.latitude and places.longitude
        else places.names
    )
    geographic = len(names) > 1 and names[0] == places.longitude and bool(places.latitude)
    if len(names) < 2:
        along = values[names[0]] if names else xr.DataArray([0], name="")
        order: Any = np.argsort(along.values.ravel())
        ax.plot(
            along.values.ravel()[order],
            values.values.ravel()[order],
            ".-" if opacity is None else ".",
        )
        ax.set(xlabel=label(along), ylabel=label(values))
        return
    if not geographic and values.ndim == 2 and names[0] in dims and str(names[0]).lower() != "x":
        names = names[::-1]  # the last dimension runs across, as in xarray's own plots
    across, up = (values[name] for name in names[:2])
    x, y = (c.values if c.dtype.kind in "iuf" else np.arange(c.size) for c in (across, up))
    if geographic:
        x, y = _eastward(geography.degrees(across)), geography.degrees(up)
        if hasattr(ax, "projection"):
            import cartopy.crs

            style["transform"] = cartopy.crs.PlateCarree()
    x, y = (
        xr.Variable(c.dims, v).set_dims(dict(values.sizes)).transpose(*dims).values
        for c, v in ((across, x), (up, y))
    )
    colours = values.values
    alpha = None if opacity is None else np.nan_to_num(opacity.values / (float(opacity.max()) or 1))
    if values.ndim == 2 and across.ndim == up.ndim == 1 and across.dims != up.dims:
        order = np.ix_(
            *(
                np.argsort((x if across.dims == (d,) else y).take(0, 1 - i))
                for i, d in enumerate(dims)
            )
        )
        x, y, colours, alpha = (
            x[order],
            y[order],
            colours[order],
            None if alpha is None else alpha[order],
        )
    whole = values.ndim == 2 and np.isfinite(x + y).all()
    if whole and not (geographic and max(abs(np.diff(x, axis=a)).max() for a in (0, 1)) > 180):
        middle = [_corners(c) for c in (x, y)]
        middle[1] = middle[1].clip(-90, 90) if geographic else middle[1]
        artist = ax.pcolormesh(*middle, colours, alpha=alpha, rasterized=True, **style)
    else:
        area = float(np.clip(4e4 / values.size, 1, 80))
        faded = None if alpha is None else alpha.ravel()
        artist = ax.scatter(
            x.ravel(), y.ravel(), area, colours.ravel(), alpha=faded, linewidths=0, **style
        )
    ax.set(
        xlabel=label(across),
        ylabel=label(up),
        facecolor=BACKGROUNDS.get(str(style.get("cmap")), "0.85"),
    )
    if geographic:
        ax.set(xlabel="longitude [degrees east]", ylabel="latitude [degrees north]")
    if up.attrs.get("positive") == "down":
        ax.yaxis.set_inverted(True)
    bar = ax.figure.colorbar(artist, ax=ax, label=label(values))
    if values.attrs.get("units") == "radians" and style.get("vmax") == np.pi:
        bar.set_ticks([-np.pi, 0, np.pi], labels=["-π", "0", "π"])


def _eastward(longitude: np.ndarray) -> np.ndarray:
    """The user's own longitudes, unless the region crosses their seam."""
    known = np.isfinite(longitude)
    unwrapped = longitude.copy()
    unwrapped[known] = geography.unwrap_longitude(longitude[known])
    if np.ptp(longitude[known]) <= np.ptp(unwrapped[known]) + 5:
        return longitude
    return unwrapped - 360 * (np.nanmax(unwrapped) > 360)


def _corners(centres: np.ndarray) -> np.ndarray:
    padded = np.pad(centres.astype(float), 1, "reflect", reflect_type="odd")
    return (padded[1:, 1:] + padded[:-1, 1:] + padded[1:, :-1] + padded[:-1, :-1]) / 4
