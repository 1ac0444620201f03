"""The base of the estimators whose result is more than a projection of the system."""

from typing import Any

from .._balancing.order import Request
from .._core.system import System, with_inputs
from .._models.model import Model, StateSpaceModel
from .._pipeline.transform import relative_error
from .._systems.convert import as_family
from .base import BaseTruncation


class SingleSystemTruncation(BaseTruncation):
    """It takes no family, and transforms the fitted system by finishing it again."""

    def _is_single(self) -> bool:
        """Whether the parameters ask for such a result. If not, it acts as its base class does."""
        return True

    def _name(self) -> str:
        """For messages."""
        return type(self).__name__

    def _models(self, X: Any) -> list[Model]:
        if not self._is_single():
            return super()._models(X)
        models = as_family(X)
        if len(models) > 1:
            raise ValueError(f"{self._name()} takes one system, not a list. Fit each alone.")
        return models

    def _transform(self, name: str, model: Model) -> tuple[System, list[Warning]]:
        if not self._is_single():
            return super()._transform(name, model)
        if not self._fitted.is_of(model):
            return self._transform_other(name, model), []
        ((reduction, warnings),) = self._reduce([Request(self.order_)])
        return with_inputs(reduction.systems[0], model.n_user_inputs), warnings

    def _transform_other(self, name: str, model: Model) -> System:
        """The result for a model that is not the fitted one."""
        raise ValueError(
            f"{self._name()} learns no projection, so it transforms only the system that it was "
            f"fitted on. Fit {name} itself, or {self._for_a_projection}."
        )

    def _relative_errors(self, models: dict[str, Model]) -> list[float]:
        if not self._is_single():
            return super()._relative_errors(models)
        measure = self._variant(vars(self)).measure
        errors = []
        for name, model in models.items():
            reduced = StateSpaceModel(self._transform(name, model)[0])
            errors.append(relative_error(measure.distance(model.unrounded), reduced))
        return errors
