"""The ``xspectralnn`` command."""

from .command import main
from .plot import PLOTS

__all__ = ["PLOTS", "main"]
