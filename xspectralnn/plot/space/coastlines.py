"""Coastlines, from the shapes that cartopy already has on disk. Nothing is ever downloaded."""

from __future__ import annotations

import functools
from pathlib import Path

import numpy as np

from ...messages import warn

# Natural Earth's scales, best first, for maps that span at least so many degrees.
SCALES = {90: ("110m", "50m", "10m"), 15: ("50m", "10m", "110m"), 0: ("10m", "50m")}


def coastlines(span: float) -> list[np.ndarray]:
    """Lines ``(points, 2)`` of longitude and latitude; none without cartopy or its shapes."""
    try:
        import cartopy
        import cartopy.io.shapereader
    except ImportError:
        return []
    # Cartopy's own look-up downloads what it misses, so its folders are searched directly.
    folders = [cartopy.config.get(key) for key in ("pre_existing_data_dir", "data_dir")]
    for scale in next(scales for least, scales in SCALES.items() if span >= least):
        for folder in filter(None, folders):
            path = Path(folder, "shapefiles/natural_earth/physical", f"ne_{scale}_coastline.shp")
            try:
                if path.is_file():
                    return _read(path.resolve())
            except Exception as error:  # each of cartopy's readers has errors of its own
                warn(f"{path} cannot be read ({error}), so its coastlines are left out.")
    return []


@functools.lru_cache(maxsize=3)
def _read(path: Path) -> list[np.ndarray]:
    from cartopy.io.shapereader import Reader

    reader = Reader(str(path))
    try:
        lines = (line for shape in reader.geometries() for line in getattr(shape, "geoms", [shape]))
        return [np.asarray(line.coords)[:, :2] for line in lines]
    finally:
        reader.close()
