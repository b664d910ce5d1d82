"""Figures of an estimate."""

try:
    import matplotlib  # noqa: F401
except ImportError:
    raise ImportError("Plots need matplotlib: pip install matplotlib") from None

from .figures import Plots

__all__ = ["Plots"]
