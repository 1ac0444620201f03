"""Balanced truncation for python-control, as a scikit-learn transformer."""

from . import datasets, metrics
from ._estimators.balanced import BalancedTruncation
from ._systems.descriptor import DescriptorSystem
from ._warnings import ReductionWarning

__version__ = "0.1.0"
