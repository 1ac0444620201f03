"""Balanced truncation for python-control, as a scikit-learn transformer."""

from . import datasets, metrics
from ._comparison import compare_with_slicot
from ._compat import (
    balanced_reduction,
    balreal,
    balred,
    gram,
    hankel_singular_values,
    hsvd,
    minimal_realization,
    minreal,
)
from ._estimators.balanced import BalancedTruncation
from ._estimators.bounded_real import BoundedRealTruncation
from ._estimators.controller import ControllerTruncation
from ._estimators.coprime import CoprimeTruncation
from ._estimators.frequency_limited import FrequencyLimitedTruncation
from ._estimators.hankel_norm import HankelNormApproximation
from ._estimators.hinf import HInfinityApproximation
from ._estimators.positive_real import PositiveRealTruncation
from ._estimators.second_order import SecondOrderTruncation
from ._estimators.stochastic import StochasticTruncation
from ._estimators.time_limited import TimeLimitedTruncation
from ._estimators.weighted import FrequencyWeightedTruncation
from ._io.fem.structure import load_structure
from ._io.loading import load
from ._io.saving import save
from ._io.spice.reading import load_netlist
from ._io.spice.writing import save_netlist
from ._plotting import ErrorDisplay, HankelDisplay, ResponseDisplay
from ._report.page import save_report
from ._systems.descriptor import DescriptorSystem
from ._systems.second_order import SecondOrderSystem
from ._systems.sections import from_sos, to_sos
from ._warnings import (
    AccuracyWarning,
    HiddenPoleWarning,
    LoadWarning,
    OrderWarning,
    ReductionWarning,
    RepairWarning,
    StabilityWarning,
)

__version__ = "0.4.0"

__all__ = [
    "AccuracyWarning",
    "BalancedTruncation",
    "BoundedRealTruncation",
    "ControllerTruncation",
    "CoprimeTruncation",
    "DescriptorSystem",
    "ErrorDisplay",
    "FrequencyLimitedTruncation",
    "FrequencyWeightedTruncation",
    "HInfinityApproximation",
    "HankelDisplay",
    "HankelNormApproximation",
    "HiddenPoleWarning",
    "LoadWarning",
    "OrderWarning",
    "PositiveRealTruncation",
    "ReductionWarning",
    "RepairWarning",
    "ResponseDisplay",
    "SecondOrderSystem",
    "SecondOrderTruncation",
    "StabilityWarning",
    "StochasticTruncation",
    "TimeLimitedTruncation",
    "balanced_reduction",
    "balreal",
    "balred",
    "compare_with_slicot",
    "datasets",
    "from_sos",
    "gram",
    "hankel_singular_values",
    "hsvd",
    "load",
    "load_netlist",
    "load_structure",
    "metrics",
    "minimal_realization",
    "minreal",
    "save",
    "save_netlist",
    "save_report",
    "to_sos",
]
