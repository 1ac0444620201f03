"""From the command's options to an estimator."""

import inspect
from typing import Any

from .._advice import ESTIMATOR_NAMES
from .._estimators.balanced import BalancedTruncation
from .._estimators.base import BaseTruncation
from .._estimators.bounded_real import BoundedRealTruncation
from .._estimators.coprime import CoprimeTruncation
from .._estimators.frequency_limited import FrequencyLimitedTruncation
from .._estimators.hankel_norm import HankelNormApproximation
from .._estimators.hinf import HInfinityApproximation
from .._estimators.positive_real import PositiveRealTruncation
from .._estimators.second_order import SecondOrderTruncation
from .._estimators.stochastic import StochasticTruncation

_KINDS: list[type[BaseTruncation]] = [
    BalancedTruncation,
    HankelNormApproximation,
    HInfinityApproximation,
    StochasticTruncation,
    CoprimeTruncation,
    PositiveRealTruncation,
    BoundedRealTruncation,
    FrequencyLimitedTruncation,
    SecondOrderTruncation,
]
ESTIMATORS = {ESTIMATOR_NAMES[kind.__name__]: kind for kind in _KINDS}


def takers_of(parameter: str) -> list[str]:
    """The names of the estimators that have this parameter."""
    return [
        name for name, kind in ESTIMATORS.items() if parameter in inspect.signature(kind).parameters
    ]


def estimator_of(options: dict[str, Any], verbose: bool) -> BaseTruncation:
    """With the options that were given, and its own defaults for the others."""
    kind = ESTIMATORS[options["estimator"]]
    given: dict[str, Any] = options | {"verbose": verbose}
    names = inspect.signature(kind).parameters
    parameters = {name: given[name] for name in names if given.get(name) is not None}
    if kind is StochasticTruncation:  # most models have no feedthrough, and need a floor
        parameters.setdefault("beta", "auto")
    return kind(**parameters)
