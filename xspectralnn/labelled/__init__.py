"""The estimate's outputs by topic. Each is a signature, a docstring and a call to ``outputs``."""

from .findings import Findings
from .maps import ObservedMaps
from .operator import OperatorOutputs
from .series import SeriesOutputs


class Outputs(Findings, OperatorOutputs, ObservedMaps, SeriesOutputs):
    """Everything that an estimate answers; what the plots are drawn from."""
