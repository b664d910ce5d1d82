"""Fields with a known spectrum, and the paper's measure of error against it."""

from .memory import mixed_memory, monthly_means, oscillation
from .paper import autoregressive, relative_error
from .simulation import Simulation
from .tropics import TropicalSimulation, tropical_waves, waveless_tropics
from .turbulence import coast, eddies
from .waves import Wave, travelling_waves

__all__ = [
    "Simulation",
    "TropicalSimulation",
    "Wave",
    "autoregressive",
    "coast",
    "eddies",
    "mixed_memory",
    "monthly_means",
    "oscillation",
    "relative_error",
    "travelling_waves",
    "tropical_waves",
    "waveless_tropics",
]
