"""Arguments in, labels and units out. Each output is a signature, a docstring and a call."""

from .findings import Findings
from .maps import ObservedMaps
from .operator import OperatorOutputs
from .series import SeriesOutputs


class Outputs(Findings, OperatorOutputs, ObservedMaps, SeriesOutputs):
    """Everything that an estimate answers; what the plots are drawn from."""
