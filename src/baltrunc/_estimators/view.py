"""What the report and the command need of a fitted estimator, beyond its public attributes."""

from dataclasses import dataclass

from .._balancing.order import Request
from .._models.model import Model
from .._pipeline.measure import Measure
from .._pipeline.reduction import Reduction
from .._systems.convert import as_model
from .base import BaseTruncation


@dataclass(frozen=True, eq=False)
class Result:
    """The fit at one order. It has a reduced model for each member of a family."""

    order: int
    models: list[Model]
    bound: float | None
    observed: float
    true_error: float | None
    warnings: list[str]


class FitView:
    """Code outside this folder reads an estimator's private members through this alone.

    Attributes
    ----------
    measure : Measure
        The error that the fit has made small.
    warnings : list of str
        Those of the fit.
    orders : range
        Those that the method may be able to deliver.
    """

    def __init__(self, estimator: BaseTruncation) -> None:
        self.estimator = estimator
        self._fitted = estimator._fitted
        self.measure: Measure = estimator._variant(vars(estimator)).measure
        self.warnings = estimator._warnings
        self.is_family = estimator._is_family
        step = 2 if estimator._keeps_second_order else 1
        first = max(estimator.n_unstable_, 1)
        self.orders = range(first + first % step, self._fitted.svd.max_order + 1, step)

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
        if order == estimator.order_:
            errors = estimator.error_bound_, estimator.observed_error_, estimator.true_error_
            return Result(order, models, *errors, texts)
        bound = estimator._error_bound(reduction, vars(estimator))
        return Result(order, models, bound, reduction.verdict.observed, None, texts)
