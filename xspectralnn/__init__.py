"""What varies at which frequency, and where: spectral densities of time series of fields."""

from . import accessor, simulate  # noqa: F401  (accessor registers .spectralnn)
from .estimate import SpectralEstimate, load
from .nifti import open_nifti
from .options import Network, Training
from .version import __version__

__all__ = [
    "Network",
    "SpectralEstimate",
    "Training",
    "__version__",
    "load",
    "open_nifti",
    "simulate",
]
