"""Maps at one frequency or in one band: a mode, the power, and the coherence with a reference."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from ..api.arguments.periods import natural_unit, read_length, short_period
from ..compute.maps.references import Region, SameCell
from ..inputs.space.grid import Grid
from ..inputs.time.timeline import Timeline
from ..options import check_choice, check_positive
from . import subject
from .focus import Focus
from .parts import colours, titles
from .parts.drawing import long_axis, returned, set_title, side_by_side
from .space.coordinates import is_categorical
from .space.curves import Curve
from .space.layout import Layout, select_plane
from .space.maps import Map, map_panels, panel_on

if TYPE_CHECKING:
    from ..estimate import SpectralEstimate

FULL_COLOUR = 0.8  # of the top of the amplitude's scale: from there, the phase is not faded
FAINTEST = 0.2  # opacity of a significant cell


@dataclass(frozen=True)
class Shown:
    """What is drawn beside an amplitude or a coherence."""

    kind: str
    lag_limit: float | None  # in the fit's time unit

    @classmethod
    def read(cls, estimate: SpectralEstimate, at: Focus, kind: str, lag_limit: Any = None) -> Shown:
        check_choice("show", kind, ("phase", "lag", "real"))
        if kind == "lag" and at.frequency == 0:
            raise ValueError("There is no lag at frequency 0; pass show='real'.")
        if lag_limit is None:
            return cls(kind, None)
        if kind != "lag":
            raise ValueError("lag_limit= goes with show='lag'; pass that too.")
        length = read_length(subject.timeline_of(estimate), lag_limit)
        return cls(kind, check_positive("lag_limit", length))


@dataclass(frozen=True, eq=False)
class Scene:
    """One variable at one frequency or in one band, and the plane of it that is drawn."""

    estimate: SpectralEstimate
    at: Focus
    grid: Grid
    size: xr.DataArray  # over the whole space; NaN where it is masked
    sel: Mapping[str, Any] | None

    @cached_property
    def plane(self) -> dict[Any, int]:
        return select_plane(self.size, self.sel)

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.size.isel(self.plane))

    def on(self, ax: Axes) -> Map | Curve:
        return panel_on(ax, self.layout, self.size.isel(self.plane).notnull().values)

    def cut(self, values: Any, name: str | None = None, units: str = "1") -> xr.DataArray:
        """The plane of an array over the whole space, under a new name if there is one."""
        array = self.size.copy(data=np.asarray(values)).isel(self.plane)
        if name is not None:
            array.attrs = {"long_name": name, "units": units}
        return array

    def title(self, what: str, *notes: str) -> tuple[str, str]:
        details = [*filter(None, notes), *titles.plane_text(self.size, self.plane)]
        frequency, reach = abs(self.at.frequency), subject.bandwidth(self.estimate) / 2
        if self.at.band is None and frequency < reach:  # the map is hardly of this period alone
            edge = short_period(1 / (frequency + reach), self.timeline, digits=2)
            details.append(f"window spans all periods over {edge}")
        return f"{what} {self.at.text}", "; ".join(details)

    def heading(self, mode: int, share: float) -> tuple[str, str]:
        """The title of a mode that carries this share."""
        if subject.cell_count(self.estimate) == 1:
            return self.title(self.name)
        whose = "the joint" if len(self.estimate.variables) > 1 else "the"
        note = f"{titles.percent(share)} of {whose} {self.measure}"
        return self.title(f"Mode {mode} of {self.name}", note)

    @property
    def is_one_series(self) -> bool:
        return self.size.size == 1

    @property
    def measure(self) -> str:
        return "power" if self.at.band is None else "variance in this band"

    @property
    def timeline(self) -> Timeline:
        return subject.timeline_of(self.estimate)

    @property
    def name(self) -> str:
        return titles.name_of(self.grid.mask)

    def cells(self, numbers: Any) -> np.ndarray:
        """True at these cells, in the plane."""
        chosen = np.zeros(self.size.shape, bool)
        chosen.flat[self.grid.cells[numbers]] = True
        return self.cut(chosen).values


@dataclass(frozen=True, eq=False)
class Mode:
    """At one frequency, an eigenfunction. In a band, an oscillation in the field's unit."""

    scene: Scene
    values: np.ndarray
    units: str
    title: tuple[str, str]
    index: xr.DataArray | None = None  # of an oscillation

    @classmethod
    def of(
        cls,
        estimate: SpectralEstimate,
        mode: int,
        at: Focus,
        variable: Any,
        sel: Any,
        ref: Any = None,
    ) -> Mode:
        return cls.of_each(estimate, mode, at, [variable], sel, ref)[0]

    @classmethod
    def of_each(
        cls,
        estimate: SpectralEstimate,
        mode: int,
        at: Focus,
        variables: Sequence[Any],
        sel: Any,
        ref: Any = None,
    ) -> list[Mode]:
        """The parts of one mode in several variables."""
        grids = [subject.grid_of(estimate, name) for name in variables]

        def drawn(grid: Grid, values: xr.DataArray, share: float, index: Any = None) -> Mode:
            name = "relative amplitude" if at.band is None else "amplitude"
            size = abs(values).assign_attrs(values.attrs, long_name=name)
            scene, units = Scene(estimate, at, grid, size, sel), values.attrs["readable_units"]
            return cls(scene, values.values, units, scene.heading(mode, share), index)

        if at.band is None:
            parts = subject.computed(
                *(estimate.modes(mode, at.frequency, name).sel(mode=mode) for name in variables)
            )
            if parts[0].isnull().all():
                raise ValueError(f"This estimate has no mode {mode}; pass a lower mode=.")
            share = estimate.explained_variance_ratio(mode, at.frequency).values[-1]
            return [drawn(grid, part, share) for grid, part in zip(grids, parts, strict=True)]
        alone = subject.cell_count(estimate) == 1 and grids[0].mask.size == 1
        if at.is_line and alone and mode == 1 and ref is None:
            values, index = subject.harmonic(estimate, at.frequency)
            return [drawn(grids[0], values, 1, index)]
        found = estimate._oscillations(at.band, mode, ref, variables)
        return [
            drawn(grid, one["pattern"], one["variance_ratio"].item(), one["index"])
            for grid, one in zip(grids, found, strict=True)
        ]

    def by_name(self) -> Mode:
        """A few stations as named series, which say more than a few dots on a map."""
        size = self.scene.size
        if (
            size.ndim != 1
            or size.size > len(colours.LINES)
            or not is_categorical(size[size.dims[0]])
        ):
            return self
        return replace(self, scene=replace(self.scene, size=size.reset_coords(drop=True)))

    @property
    def top(self) -> float:
        return colours.top_of(self.scene.cut(self.scene.size).values)


def mode(drawn: Mode, show: Shown, ax: Any, style: dict[str, Any]) -> Any:
    scene, values, top = drawn.scene, drawn.values, drawn.top
    axes, size = map_panels(ax, 2, scene.layout), scene.cut(scene.size)
    if len(axes) == 2:
        scene.on(axes[0]).draw(size, **colours.scale(style, colours.SIZE, 0, top))
        style = _frame_options(style)
    panel, note = scene.on(axes[-1]), "faded by amplitude"
    opacity = size.values / (FULL_COLOUR * top)
    if show.kind == "real":
        real = scene.cut(values.real, "real part", drawn.units)
        limit = colours.top_of(real.values)
        panel.draw(real, **colours.scale(style, colours.SIGNED, -limit, limit))
        caption = "Real part"
    elif show.kind == "lag":  # a mode's own phase has no origin in time
        carried = scene.grid.weights * scene.size.values.ravel()[scene.grid.cells] ** 2
        cell = int(np.nanargmax(carried))
        turned = values * values.flat[scene.grid.cells[cell]].conj()
        _draw_angle(scene, panel, np.angle(turned), opacity, show, style)
        panel.mark(scene.cells(cell))
        caption, note = f"Lag behind {titles.cell_text(scene.grid, cell)}", ""
    else:
        _draw_angle(scene, panel, np.angle(values), opacity, show, style)
        caption = "Phase" if scene.layout.up is None else f"Phase, {note}"
    _entitle(axes, drawn.title, "Amplitude", caption)
    return returned(axes)


def power(
    estimate: SpectralEstimate,
    at: Focus,
    variable: Any,
    sel: Any,
    ax: Any,
    source: str,
    style: dict,
) -> Axes:
    (values,) = subject.computed(estimate.power(**at.asked, variable=variable, source=source))
    scene = Scene(estimate, at, subject.grid_of(estimate, variable), values, sel)
    (ax,), plane = map_panels(ax, 1, scene.layout), scene.cut(values)
    scene.on(ax).draw(plane, **colours.scale(style, colours.SIZE, 0, colours.top_of(plane.values)))
    set_title(ax, *scene.title(f"{'Power' if at.band is None else 'Variance'} of {scene.name}"))
    return ax


@dataclass(frozen=True, eq=False)
class Coherence:
    scene: Scene
    angle: np.ndarray
    significant: np.ndarray | None
    level: float | None
    reference: np.ndarray | None  # its cells in the plane, if it lies on this grid
    title: tuple[str, str]

    @classmethod
    def of(
        cls,
        estimate: SpectralEstimate,
        ref: Any,
        at: Focus,
        variable: str | None,
        sel: Any,
        level: float | None,
        source: str,
    ) -> Coherence:
        asked: dict[str, Any] = {**at.asked, "variable": variable, "source": source}
        size, cross, marked, lag = subject.computed(
            estimate.coherence(ref, **asked).assign_attrs(long_name="squared coherence"),
            estimate.cross_spectrum(ref, **asked).data,
            None if level is None else estimate.significant(ref, level, **asked).data,
            None if at.band is None else estimate.time_lag(ref, **asked).data,
        )
        if lag is not None and np.nansum(abs(lag)) > 0:  # the period that time_lag gives the band
            turns = np.nansum(abs(np.angle(cross)) * np.isfinite(lag)) / (2 * np.pi)
            at = replace(at, frequency=turns / np.nansum(abs(lag)))
        scene = Scene(estimate, at, subject.grid_of(estimate, variable), size, sel)
        with warnings.catch_warnings(action="ignore"):  # the maps have just said it all
            reference = subject.reference_of(estimate, variable, ref)
        own = isinstance(reference, Region) and reference.variable.grid is scene.grid
        share = _coherent_share(scene.grid, cross, size.values)
        title = scene.title(
            f"Coherence of {scene.name} with {reference_name(ref, reference, own)}",
            f"{titles.percent(share)} of the {scene.measure} is coherent",
        )
        cells = scene.cells(reference.cells) if isinstance(reference, Region) and own else None
        return cls(scene, np.angle(cross), marked, level, cells, title)


def _coherent_share(grid: Grid, cross: np.ndarray, coherence: np.ndarray) -> float:
    """The mean coherence, weighted by each cell's size and power."""
    cross, coherence = cross.ravel()[grid.cells], coherence.ravel()[grid.cells]
    coherent, usable = grid.weights * abs(cross) ** 2, coherence > 0
    return float(coherent[usable].sum() / ((coherent[usable] / coherence[usable]).sum() or 1))


def reference_name(ref: Any, reference: Any, own: bool) -> str:
    if isinstance(reference, SameCell):
        return f"{reference.variable.grid.name} at each cell"
    if not isinstance(reference, Region):
        return "the index" if getattr(ref, "name", None) is None else f"the {ref.name} index"
    grid = reference.variable.grid
    place = "the outlined region"
    if len(reference.cells) == 1:
        place = titles.cell_text(grid, reference.cells[0])
    return place if own and place else f"{grid.name} at {place}".removesuffix(" at ")


def coherence(drawn: Coherence, show: Shown, ax: Any, style: dict[str, Any]) -> Any:
    scene, marked = drawn.scene, drawn.significant
    axes, size = map_panels(ax, 2, scene.layout), scene.cut(scene.size)
    maps, (heading, details) = [scene.on(a) for a in axes], drawn.title
    where = "" if drawn.level is None else f"significant at {100 * drawn.level:g}%"
    if len(axes) == 2:
        maps[0].draw(size, **colours.scale(style, colours.COHERENCE, 0, 1))
        style = _frame_options(style)
    if show.kind == "real":
        real = scene.cut(np.sqrt(scene.size.values) * np.cos(drawn.angle), "in-phase correlation")
        maps[-1].draw(real, **colours.scale(style, colours.SIGNED, -1, 1))
        caption = "Real part of the coherency"
    else:
        angle = drawn.angle if marked is None else np.where(marked, drawn.angle, np.nan)
        opacity = size.values / (FULL_COLOUR * colours.top_of(size.values))
        opacity = opacity if marked is None else opacity.clip(FAINTEST)
        _draw_angle(scene, maps[-1], angle, opacity, show, style)
        caption = "Lag" if show.kind == "lag" else "Phase lead"
        caption += ", where significant" if where else ""
        caption += f" at {100 * drawn.level:g}%" if drawn.level and len(axes) == 1 else ""
    if marked is not None and (len(axes) == 2 or show.kind == "real"):
        maps[0].stipple(scene.cut(marked).values)
        details += f"; dots are {where}" if marked.any() else f"; no cell is {where}"
    if drawn.reference is not None:
        for panel in maps:
            panel.mark(drawn.reference)
    _entitle(axes, (heading, details), "Squared coherence", caption)
    return returned(axes)


def _frame_options(style: dict[str, Any]) -> dict[str, Any]:
    """The part of a style that applies to both panels."""
    return {key: style[key] for key in ("aspect", "coastlines") if key in style}


def _entitle(axes: list[Axes], title: tuple[str, str], first: str, second: str) -> None:
    """The title is the first panel's, and a caption of its own is needed only beside another."""
    if len(axes) == 1:
        set_title(axes[0], *title, second)
    elif side_by_side(*axes):
        set_title(axes[0], *title, first, reaching=axes[1])
        set_title(axes[1], second, reaching=axes[1])
    else:
        set_title(axes[0], *title)
        set_title(axes[1], second)


def _draw_angle(
    scene: Scene,
    panel: Map | Curve,
    angle: np.ndarray,
    opacity: np.ndarray,
    show: Shown,
    style: dict,
) -> None:
    # Colours and limits that were meant for an amplitude would break the cycle.
    style = _frame_options(style)
    phase = scene.cut(angle, "phase", "radians")
    if isinstance(panel, Curve):
        phase = phase.copy(data=panel.unwrapped(phase.values, scene.cut(scene.size).values))
    if show.kind == "lag":
        half, timeline = 0.5 / abs(scene.at.frequency), scene.timeline
        limit = min(show.lag_limit or half, half)
        end, unit = natural_unit(limit, timeline, single=False)
        lag = phase * (-end / limit / (2 * np.pi * scene.at.frequency))
        lag.attrs = {"long_name": "lag", "units": unit}
        cmap = colours.LAG if limit == half else colours.SHORT_LAG
        panel.draw(lag, opacity, cmap=cmap, vmin=-end, vmax=end, **style)
        return
    artist = panel.draw(phase, opacity, cmap=colours.PHASE, vmin=-np.pi, vmax=np.pi, **style)
    axis = panel.value_axis if isinstance(panel, Curve) else long_axis(artist.colorbar)
    axis.set_major_locator(MultipleLocator(np.pi if abs(phase).max() > 2 * np.pi else np.pi / 2))
    axis.set_major_formatter(titles.angle_text)
