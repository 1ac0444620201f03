"""What the report and the command need of a fitted estimator, beyond its public attributes."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._balancing.order import Request
from .._check.comparison import for_dense_method
from .._core.system import System
from .._linalg.threads import threads_for
from .._models.model import Model, StateSpaceModel
from .._norms.peak import Distance
from .._pipeline.each_channel import EachChannel
from .._pipeline.measure import Measure
from .._pipeline.order import target_and_distance
from .._pipeline.reduction import Reduction
from .._systems.convert import as_model
from .base import BaseTruncation

_AFFORDABLE = 400  # states and ports, up to which a true error takes a fraction of a second


@dataclass(frozen=True, eq=False)
class Result:
    """The fit at one order. It has a reduced model for each member of a family."""

    order: int
    models: list[Model]
    bound: float | None
    observed: float  # like the bound, in the fit's measure
    true_error: float | None  # None if it would take too long
    warnings: list[str]

    @property
    def error(self) -> float:
        """The largest that is known."""
        return max(self.observed, self.true_error or 0.0)


class FitView:
    """Code outside this folder reads an estimator's private members through this alone.

    Attributes
    ----------
    measure : Measure
        The error that the fit has made small.
    warnings : list of str
        Those of the loading and of the fit that hold for every order.
    orders : range
        Those that the method may be able to deliver.
    """

    def __init__(self, estimator: BaseTruncation) -> None:
        self.estimator = estimator
        self._fitted = estimator._fitted
        self._variant = estimator._variant(vars(estimator))
        self.measure: Measure = self._variant.measure
        self.warnings = [
            text for text in estimator._warnings if text not in estimator._order_warnings
        ]
        self.is_family = estimator._is_family
        step = 2 if estimator._keeps_second_order else 1
        first = max(estimator.n_unstable_, 1)
        self.orders = range(first + first % step, self._fitted.svd.max_order + 1, step)

    @property
    def band(self) -> tuple[float, float] | None:
        """The frequencies at which the error counts, if not all."""
        return _pair(getattr(self.measure, "band", None))

    @property
    def window(self) -> tuple[float, float] | None:
        """The times at which it counts, if it is one of the impulse response."""
        return _pair(getattr(self.measure, "interval", None))

    @property
    def is_for_each_channel(self) -> bool:
        """Whether the error is the worst channel's, over its own peak gain."""
        return isinstance(self.measure, EachChannel)

    def models(self) -> list[Model]:
        """The fitted ones, with the user's own inputs and units."""
        unprepared = self.estimator._unprepared
        return [unprepared(model.with_users_inputs()) for model in self._fitted.models]

    def unit(self) -> float:
        """What ``max_rel_error`` is a fraction of."""
        return self.measure.unit(self._fitted)

    def tolerance(self) -> float | None:
        """The absolute error that the user allowed, if they gave one."""
        return self.estimator._fit_request(vars(self.estimator)).tolerance(self.unit)

    def describe_unstable(self) -> str:
        """A sentence on the poles that every reduced model keeps."""
        return self._fitted.describe_unstable(self.measure.options.alpha)

    def results(self, orders: list[int]) -> list[Result]:
        """Raises `GaveUpError` if the method cannot deliver one of them."""
        pairs = self.estimator._reduce([Request(order) for order in orders])
        return [self._result(*pair) for pair in pairs]

    def _result(self, reduction: Reduction, warnings: list[Warning]) -> Result:
        estimator = self.estimator
        order = reduction.systems[0].n_states
        systems = estimator._deliver(reduction.systems, self._fitted.models, as_list=True)
        models = [as_model(system) for system in systems]
        texts = [str(warning) for warning in warnings]
        known = None
        if order == estimator.order_:
            bound, observed = estimator.error_bound_, estimator.observed_error_
            known = estimator.true_error_
            texts = estimator._order_warnings or texts
        else:
            bound = estimator._error_bound(reduction, vars(estimator))
            observed = reduction.verdict.observed
        true_error = self._true_error(reduction.systems) if known is None else known
        if true_error is None and reduction.verdict.is_unbounded:
            true_error = math.inf
        return Result(order, models, bound, observed, true_error, texts)

    def _true_error(self, systems: list[System]) -> float | None:
        if self._distances is None:
            return None
        reduced = (self.measure.target(StateSpaceModel(system)) for system in systems)
        with threads_for(self._fitted.realization.system.n_states):
            return max(
                distance(each) for distance, each in zip(self._distances, reduced, strict=True)
            )

    @cached_property
    def _distances(self) -> list[Distance] | None:
        """None if a true error for each order would take too long."""
        variant = self._variant
        pairs = list(zip(self._fitted.models, self._fitted.balanced_models, strict=True))
        truths = (
            for_dense_method(*pair) if variant.uses_prereduction else pair[0] for pair in pairs
        )
        sizes = [truth.n_states + sum(truth.static.D.shape) for truth in truths]
        if sum(size**3 for size in sizes) > _AFFORDABLE**3:
            return None
        return [target_and_distance(variant, *pair, index)[1] for index, pair in enumerate(pairs)]


def _pair(values: Any) -> tuple[float, float] | None:
    return None if values is None else (float(values[0]), float(values[1]))
