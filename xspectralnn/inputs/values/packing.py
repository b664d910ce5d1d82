"""How a variable was packed in its file, and whether its values still show that packing."""

from __future__ import annotations

from dataclasses import dataclass

import netCDF4
import numpy as np
import xarray as xr

from .plain import as_floats

ROUNDING = 4 * float(np.finfo(np.float32).eps)  # values may have been unpacked in float32


@dataclass(frozen=True)
class Packing:
    stored: np.dtype
    scale: float
    offset: float
    default_fill: float | None  # what an unwritten value unpacks to, if nothing masks it

    @classmethod
    def of(cls, field: xr.DataArray) -> Packing | None:
        encoding = field.encoding
        if not {"scale_factor", "add_offset", "_Unsigned"} & set(encoding):
            return None
        stored = np.dtype(encoding.get("dtype", float))
        scale = float(np.ravel(encoding.get("scale_factor", 1))[0])
        offset = float(np.ravel(encoding.get("add_offset", 0))[0])
        fill = None
        if "_Unsigned" in encoding:
            is_unsigned = str(encoding["_Unsigned"]).lower() == "true"
            stored = np.dtype(f"{'u' if is_unsigned else 'i'}{stored.itemsize}")
        # Bytes have no default: they need their whole range.
        elif stored.kind in "iu" and stored.itemsize > 1 and encoding.get("_FillValue") is None:
            fill = float(netCDF4.default_fillvals[stored.str[1:]]) * scale + offset
        return cls(stored, scale, offset, fill)

    @property
    def slack(self) -> float:
        """Half of the resolution."""
        return abs(self.scale) / 2 if self.stored.kind in "iu" else 0.0

    def unpacked(self, numbers: np.ndarray) -> np.ndarray:
        if self.stored.kind == "u":  # NetCDF 3 writes them with a sign
            numbers = numbers % 256**self.stored.itemsize
        return numbers * self.scale + self.offset

    def could_give(self, values: np.ndarray) -> np.ndarray:
        """False at values that were packed otherwise, as in the later files of a joined record."""
        if not self.slack:
            return np.ones(values.shape, bool)
        values = as_floats(values)
        counts, limits = (values - self.offset) / self.scale, np.iinfo(self.stored)
        rounding = ROUNDING * (abs(values) + abs(self.offset)) / abs(self.scale)
        with np.errstate(invalid="ignore"):  # infinities
            between = abs(counts - np.rint(counts)) > rounding
        return ~(between | (counts < limits.min - 0.5) | (counts > limits.max + 0.5))
