"""The scikit-learn surface that all estimators share. The work is done in `_pipeline`."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from functools import cache, partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .. import _advice as advice
from .._balancing.order import Request
from .._balancing.projection import Projection
from .._core.system import System, with_inputs
from .._linalg.arrays import Array
from .._linalg.factor.custom import LinearSolver
from .._linalg.threads import threads_for, threads_that_fit
from .._models.accelerations import needs_a_band
from .._models.compatibility import check_alike, check_not_merged, check_states_match
from .._models.model import Model, StateSpaceModel
from .._models.transfer.model import TransferFunctionModel
from .._pipeline.fit import fit, reduce_again
from .._pipeline.initial_states import with_initial_states
from .._pipeline.outcome import warnings_about
from .._pipeline.reduction import Reduction
from .._pipeline.repairs import describe_repairs, repair_warnings
from .._pipeline.settings import Settings
from .._pipeline.states import StateMaps
from .._pipeline.transform import LearnedProjection, projection_error
from .._pipeline.variant import Variant
from .._solvers.options import SolverOptions
from .._systems.convert import as_family, as_members, as_result, first_state_names, is_family
from .._systems.second_order import SecondOrderSystem
from .._warnings import (
    AccuracyWarning,
    OrderWarning,
    ReductionWarning,
    StabilityWarning,
    load_warnings,
    logged_warnings,
    warn,
)
from .parameters import check_common
from .pickles import from_pickle, to_pickle

_POOR = 0.1  # of σ1
_OF_ONE_ORDER = AccuracyWarning, OrderWarning, StabilityWarning
_FEW_VALUES = 20
_IGNORED_STATES = (
    "The second argument is scikit-learn's y, and is ignored. If it holds initial states, pass it "
    "by name: initial_states=x0."
)


class BaseTruncation(TransformerMixin, BaseEstimator, ABC, auto_wrap_output_keys=None):  # type: ignore[misc,call-arg]
    """Fit, transform, reduce and score, by the `Variant` that a subclass supplies.

    A subclass needs a constructor and `_variant`. The parameters ``method``, ``alpha``, ``solver``
    and ``verbose`` take effect if its constructor has them.
    """

    _takes_improper_systems: ClassVar[bool] = True
    _takes_initial_states: ClassVar[bool] = True
    _keeps_second_order: ClassVar[bool] = False
    _for_a_projection: ClassVar[str] = "use BalancedTruncation"  # if it learns none
    _system_parameters: ClassVar[tuple[str, ...]] = ()  # those that hold a user's system

    def __init__(
        self,
        order: int | None = None,
        max_error: float | None = None,
        max_rel_error: float | None = None,
        select: str = "bound",
        algorithm: str = "square-root",
        tol: float | None = None,
        n_jobs: int | None = None,
        max_iter: int | None = None,
        linear_solver: LinearSolver = "auto",
    ) -> None:
        self.order = order
        self.max_error = max_error
        self.max_rel_error = max_rel_error
        self.select = select
        self.algorithm = algorithm
        self.tol = tol
        self.n_jobs = n_jobs
        self.max_iter = max_iter
        self.linear_solver = linear_solver

    def fit(self, X: Any, y: Any = None, *, initial_states: Any = None) -> Self:
        """Compute the Gramian factors and the Hankel singular values, and choose the order.

        Parameters
        ----------
        X : system or list of systems
            A ``control.StateSpace`` or ``TransferFunction``, a ``scipy.signal`` ``lti`` or
            ``dlti``, a `DescriptorSystem` or a `SecondOrderSystem`. A list is a family with one
            state space, and gets one projection from its summed Gramians. A family has no error
            bound, may lose stability, and meets a tolerance by its worst member's true error.
        y : None
            Ignored.
        initial_states : array_like of shape (n,) or (n, k), optional
            States that you will simulate from, one to a column. Each counts as an impulse through
            a further input, times its ``initial_state_scale_``, so that it weighs as much as the
            strongest input. HSVs, tolerances and bounds then cover those inputs too. The result
            has your inputs alone, and starts from `transform_states`.

        Returns
        -------
        self
            The fitted estimator.

        Examples
        --------
        >>> from baltrunc import BalancedTruncation, datasets
        >>> BalancedTruncation(max_rel_error=0.01).fit(datasets.make_beam()).order_
        6
        """
        self._fit(X, y, initial_states)
        return self

    def fit_transform(self, X: Any, y: Any = None, *, initial_states: Any = None) -> Any:
        """Fit, and return the reduced model.

        Parameters
        ----------
        X : system or list of systems
            As for `fit`.
        y : None
            Ignored.
        initial_states : array_like of shape (n,) or (n, k), optional
            As for `fit`.

        Returns
        -------
        control.StateSpace or list of them
            With the time base, the name and the signal labels of ``X``. An improper system gives a
            `DescriptorSystem`, which has ``order_`` finite poles and the same polynomial part.

        Examples
        --------
        >>> from baltrunc import BalancedTruncation, datasets
        >>> BalancedTruncation(order=6).fit_transform(datasets.make_beam()).nstates
        6
        """
        return self._deliver(self._fit(X, y, initial_states), self._fitted.models, is_family(X))

    def transform(self, X: Any) -> Any:
        """Apply the learned projection to any system with the fitted number of states.

        The guarantees hold for the fitted system alone; `score` measures the error of
        another. With ``method="matchdc"`` the result keeps the static gain of ``X``.

        Parameters
        ----------
        X : system or list of systems
            In the state coordinates and the time base of the fitted system. States with the same
            labels may come in any order. A transfer function shares no states with a state-space
            model, so the two mix only if they are the same system.

        Returns
        -------
        control.StateSpace or list of them
            With the time base, the name and the signal labels of ``X``. An improper system gives a
            `DescriptorSystem`, which has ``order_`` finite poles and the same polynomial part.

        Examples
        --------
        >>> from baltrunc import BalancedTruncation, datasets
        >>> bt = BalancedTruncation(order=6).fit(datasets.make_beam(damping=0.01))
        >>> bt.transform(datasets.make_beam(damping=0.02)).nstates
        6
        """
        models = self._check_new(X)
        systems = []
        for name, model in models.items():
            system, warnings = self._transform(name, model)
            systems.append(system)
            _warn_all(warnings)
        return self._deliver(systems, models.values(), is_family(X))

    def reduce(
        self,
        order: Any = None,
        *,
        max_error: float | None = None,
        max_rel_error: float | None = None,
        method: str | None = None,
    ) -> Any:
        """The fitted system at another order, without refitting or changing the estimator.

        Parameters
        ----------
        order : int or list of int, optional
            States of the result. With no argument at all it is ``order_``.
        max_error, max_rel_error : float, optional
            A tolerance in place of an order, as in the constructor.
        method : {"truncate", "matchdc"}, optional
            In place of the estimator's own, if it has that parameter.

        Returns
        -------
        control.StateSpace or list
            A list of orders gives a list, and a family a list for each order.

        Examples
        --------
        >>> from baltrunc import BalancedTruncation, datasets
        >>> bt = BalancedTruncation(order=10).fit(datasets.make_beam())
        >>> [model.nstates for model in bt.reduce([2, 4, 20])]
        [2, 4, 20]
        """
        check_is_fitted(self)
        if method is not None:
            twin = self._with_method(method)
            return twin.reduce(order, max_error=max_error, max_rel_error=max_rel_error)
        self._check_parameters()
        if order is None and max_error is None and max_rel_error is None:
            order = self.order_
        is_list = np.iterable(order) and not isinstance(order, str)
        orders = order if is_list else [order]
        requests = [Request(each, max_error, max_rel_error) for each in orders]
        results = []
        for reduction, warnings in self._reduce(requests):
            _warn_all(warnings)
            results.append(self._deliver(reduction.systems, self._fitted.models, self._is_family))
        return results if is_list else results[0]

    def projections(self, order: int | None = None) -> tuple[Array, Array]:
        """The projections behind the model that ``reduce(order)`` returns.

        With ``method="matchdc"`` they give that model's states, but not its matrices, to which the
        dropped states add their static response.

        Parameters
        ----------
        order : int, optional
            By default ``order_``.

        Returns
        -------
        left : ndarray of shape (order, n)
            As ``left_projection_``, with ``left @ E @ right = I``.
        right : ndarray of shape (n, order)
            As ``right_projection_``, with ``x ≈ right @ z``.

        Examples
        --------
        >>> from baltrunc import BalancedTruncation, datasets
        >>> left, right = BalancedTruncation(order=10).fit(datasets.make_beam()).projections(4)
        >>> left.shape, right.shape
        ((4, 200), (200, 4))
        """
        check_is_fitted(self)
        projection = self._projection(order)
        return projection.left.T.copy(), projection.right.copy()

    def transform_states(self, x: Any, order: int | None = None) -> Array:
        """From the states of the fitted system to those of the reduced model.

        This takes care of a mass matrix. Pass states that matter to `fit` as ``initial_states``,
        or the reduced model may lack what they excite.

        Parameters
        ----------
        x : array_like of shape (n,) or (n, k)
            A state, or one to a column. A structure's is its positions and then its velocities.
        order : int, optional
            For the model that ``reduce(order)`` returns. By default ``order_``.

        Returns
        -------
        ndarray of shape (r,) or (r, k)
            States of the reduced model.

        Examples
        --------
        >>> import numpy as np
        >>> from baltrunc import BalancedTruncation, datasets
        >>> cube = datasets.make_heat_cube(5)
        >>> warm = np.full(cube.nstates, 20.0)
        >>> bt = BalancedTruncation(order=8).fit(cube, initial_states=warm)
        >>> (bt.reduce().C @ bt.transform_states(warm)).round()
        array([20., 20.])
        """
        check_is_fitted(self)
        return StateMaps(self._fitted, self._projection).to_reduced(x, order)

    def inverse_transform_states(self, z: Any) -> Array:
        """From the states of a reduced model to those of the fitted system.

        No bound covers the result: it is accurate where the outputs look. States that follow the
        inputs without delay get their values for zero inputs.

        Parameters
        ----------
        z : array_like of shape (r,) or (r, k)
            A state, or one to a column, of the model that ``reduce(r)`` returns. A complex one,
            as of a harmonic response, gives a complex result.

        Returns
        -------
        ndarray of shape (n,) or (n, k)
            States of the fitted system.

        Examples
        --------
        >>> import control
        >>> from baltrunc import BalancedTruncation, datasets
        >>> bt = BalancedTruncation(order=8).fit(datasets.make_beam())
        >>> run = control.forced_response(bt.reduce(), [0, 1, 2], 1)
        >>> bt.inverse_transform_states(run.states).shape
        (200, 3)
        """
        check_is_fitted(self)
        return StateMaps(self._fitted, self._projection).to_full(z, self.order_)

    def score(self, X: Any, y: Any = None) -> float:
        """Minus the relative error of ``transform(X)``; the worst member's for a list.

        For `BalancedTruncation` that is ``‖G − Gr‖∞ / ‖G‖∞``, with the stable part of ``G``
        in the denominator. Each variant uses the error that it is meant to make small.

        Parameters
        ----------
        X : system or list of systems
            As for `transform`.
        y : None
            Ignored.

        Returns
        -------
        float
            0 is best. A member that reduction has made unstable has an infinite H∞ error,
            and scores ``-inf``.

        Examples
        --------
        >>> from baltrunc import BalancedTruncation, datasets
        >>> beam = datasets.make_beam()
        >>> print(f"{BalancedTruncation(order=6).fit(beam).score(beam):.5f}")
        -0.00084
        """
        return -float(max(self._relative_errors(self._check_new(X))))

    def set_output(self, *, transform: str | None = None) -> Self:
        """Accept scikit-learn's default output, as a pipeline asks of all its steps.

        Parameters
        ----------
        transform : {"default", None}
            A system is no data frame, so there is no other choice.

        Returns
        -------
        self
            The estimator, unchanged.

        Examples
        --------
        >>> from baltrunc import BalancedTruncation
        >>> BalancedTruncation(4).set_output(transform="default")
        BalancedTruncation(order=4)
        """
        if transform not in (None, "default"):
            raise ValueError(f'transform={transform!r} cannot hold a system. Use "default".')
        return self

    # What a subclass supplies

    @abstractmethod
    def _variant(self, learned: Mapping[str, Any]) -> Variant:
        """The variant with this estimator's parameters.

        ``learned`` holds the fitted attributes from `_learn`, such as ``beta_``. Most need none.
        """

    def _check_parameters(self) -> None:
        """Raise for parameters that are wrong whatever the system."""
        check_common({name: getattr(self, name) for name in _parameter_names(type(self))})

    def _check_model(self, model: Model) -> None:
        """Raise for a model that the variant cannot take, as far as that is seen at once."""
        if model.polynomial is not None and not self._takes_improper_systems:
            raise ValueError(
                "The system is improper: its gain rises without end, which "
                f"{advice.estimator(type(self).__name__)} cannot take. Add the parasitic terms "
                f"that limit it, or use {advice.estimator('BalancedTruncation')}."
            )

    def _check_initial_states(self) -> None:
        """Raise if further inputs would undo what the variant promises."""
        if not self._takes_initial_states:
            raise ValueError(
                f"{type(self).__name__} takes no initial_states: they count as further inputs, "
                "which its guarantee does not allow. Leave them out, or use BalancedTruncation."
            )

    def _learn(self, models: list[Model]) -> dict[str, Any]:
        """Fitted attributes that the variant needs, and that depend on the models."""
        return {}

    def _models(self, X: Any) -> list[Model]:
        """The models to fit."""
        models = as_family(X)
        if len(models) > 1:  # their Gramians are summed in first-order states
            models = [model.with_damping_matrix() for model in models]
        return models

    def _prepared(self, model: Model, learned: Mapping[str, Any]) -> Model:
        """A model as it is to be balanced."""
        return model

    def _error_bound(self, reduction: Reduction, learned: Mapping[str, Any]) -> float | None:
        """What becomes ``error_bound_``."""
        return reduction.error_bound

    def _further_attributes(
        self, reduction: Reduction, learned: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Fitted attributes of the estimator's own, which depend on the result."""
        return {}

    def _users_projection(self, reduction: Reduction) -> Projection | None:
        """The projection behind the result, in the user's states."""
        return reduction.projection.lifted(reduction.fitted.realization)

    def _unprepared(self, model: Model) -> Model:
        """The inverse of `_prepared`."""
        return model

    def _result(self, reduced: System, model: Model) -> Any:
        """The ``reduced`` system of ``model``, as the user gets it."""
        result = self._unprepared(StateSpaceModel(reduced, model.polynomial))
        return as_result(result.system, result.polynomial)

    # From the parameters to the pipeline

    def _request(self) -> Request:
        return Request(self.order, self.max_error, self.max_rel_error)

    def _fit_request(self, learned: Mapping[str, Any]) -> Request:
        """The same, if it takes the fitted attributes to express it."""
        return self._request()

    def _selection(self) -> str:
        return self.select

    def _solver_options(self) -> SolverOptions:
        return SolverOptions(
            solver=getattr(self, "solver", "auto"),
            linear_solver=self.linear_solver,
            max_iter=self.max_iter,
            alpha=getattr(self, "alpha", None),
            verbose=bool(getattr(self, "verbose", False)),
            matchdc=getattr(self, "method", None) == "matchdc",
            has_tolerance=self._request().has_tolerance,
            is_certified=self._selection() == "exact",
            smallest_needed=self._request().smallest_needed,
            user_parameters=tuple(name for name in ("solver", "max_iter") if hasattr(self, name)),
        )

    def _settings(self, variant: Variant, request: Request) -> Settings:
        return Settings(variant, request, self._selection(), self.algorithm, self.tol, self.n_jobs)

    # Behind the public methods

    def _fit(self, X: Any, y: Any, initial_states: Any) -> list[System]:
        """Fit, and return the reduced systems. The warnings are kept for a report."""
        with logged_warnings() as log, threads_that_fit():
            systems = self._fit_models(X, initial_states)
            self._warn_of_a_missing_band(X)
            is_state = isinstance(y, np.ndarray) and y.shape[:1] == (self.n_states_in_,)
            if is_state and not is_family(X):
                warn(ReductionWarning(_IGNORED_STATES))
        members = X if isinstance(X, list | tuple) and is_family(X) else [X]
        self._warnings = [text for member in members for text in load_warnings(member)] + log
        return systems

    def _warn_of_a_missing_band(self, X: Any) -> None:
        """Accelerations are taken without one where the model is small, but may not reduce."""
        if not isinstance(X, SecondOrderSystem) or X.C_acceleration is None:
            return
        is_poor = len(self.hsv_) > _FEW_VALUES and self.observed_error_ > _POOR * self.hsv_[0]
        if is_poor and self._variant(vars(self)).measure.is_hinf:
            text = (
                "In an acceleration the high modes count as much as the low ones, so the error is "
                "large."
            )
            warn(ReductionWarning(f"{text} {needs_a_band()}"))

    def _fit_models(self, X: Any, initial_states: Any) -> list[System]:
        """The estimator changes only if all succeeds."""
        self._check_parameters()
        self._request()  # raises for a bad one, before any work
        if initial_states is not None:
            self._check_initial_states()
        models = self._models(X)
        learned = self._learn(models)
        models = [self._prepared(model, learned) for model in models]
        models, state_scale = self._with_initial_states(models, initial_states)
        reduction, warnings = self._run(models, learned)
        _warn_all(repair_warnings(reduction.fitted) + warnings)
        projection = self._users_projection(reduction)
        projection = projection and projection.padded(models[0].free_states)

        error_bound = self._error_bound(reduction, learned)
        true_error = reduction.true_error()
        further = self._further_attributes(reduction, learned)

        fitted = reduction.fitted
        self.__dict__.update(learned, **further)
        self._fitted = fitted
        self._is_family = is_family(X)
        self._state_names = first_state_names(X)
        self._own_projection = reduction.projection
        self._order_warnings = [str(each) for each in warnings if isinstance(each, _OF_ONE_ORDER)]
        self.hsv_ = fitted.svd.values()
        self.order_ = reduction.systems[0].n_states
        self.n_unstable_ = fitted.svd.n_unstable
        self.n_states_in_ = models[0].n_user_states
        self.solver_ = reduction.report.solver
        self.n_iter_ = reduction.report.n_iter
        self.observed_error_ = reduction.verdict.observed
        self.error_bound_ = error_bound
        self.error_bounds_ = fitted.bounds_by_order(self.order_, error_bound)
        self.bound_is_estimate_ = fitted.is_estimate
        self.true_error_ = true_error
        self.repairs_ = describe_repairs(fitted)
        self.initial_state_scale_ = state_scale
        self.left_projection_: Any = projection and projection.left.T
        self.right_projection_: Any = projection and projection.right
        return reduction.systems

    def _with_initial_states(self, models: list[Model], states: Any) -> tuple[list[Model], Array]:
        if states is None:
            return models, np.zeros(0)
        for model in models:
            self._check_model(model)
        options = self._solver_options()
        with threads_for(models[0].n_states):
            return with_initial_states(models, states, options, self._keeps_second_order)

    def _run(
        self, models: list[Model], learned: Mapping[str, Any]
    ) -> tuple[Reduction, list[Warning]]:
        """The pipeline's result and the warnings about it. This leaves the estimator as it is."""
        for model in models:
            self._check_model(model)
        settings = self._settings(self._variant(learned), self._fit_request(learned))
        with threads_for(models[0].n_states):
            reduction = fit(models, settings)
            return reduction, warnings_about(reduction, settings)

    def _reduce(self, requests: list[Request]) -> list[tuple[Reduction, list[Warning]]]:
        """For each request, the result and the warnings about it."""
        variant = self._variant(vars(self))
        settings = [self._settings(variant, request) for request in requests]
        with threads_for(self.n_states_in_):
            pairs = zip(reduce_again(self._fitted, settings), settings, strict=True)
            return [(reduction, warnings_about(reduction, each)) for reduction, each in pairs]

    def _with_method(self, method: str) -> Self:
        """An estimator that shares this one's fit."""
        if "method" not in _parameter_names(type(self)):
            raise ValueError(f"{type(self).__name__} has no choice of method. Leave it out.")
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self), method=method)
        return twin

    def _projection(self, order: int | None) -> Projection:
        """In the user's states, supports included."""
        if self.right_projection_ is None:
            raise ValueError(
                f"The result of {type(self).__name__} is no projection, so its states have no "
                f"meaning in those of the system. For one, {self._for_a_projection}."
            )
        request = Request(order)
        if order is None or order == self.order_:
            return Projection(self.right_projection_, self.left_projection_.T)
        self._check_parameters()
        ((reduction, warnings),) = self._reduce([request])
        _warn_all(warnings)
        projection = self._users_projection(reduction)
        assert projection is not None
        return projection.padded(self._fitted.models[0].free_states)

    def _transform(self, name: str, model: Model) -> tuple[System, list[Warning]]:
        return self._learned_projection().transform(name, model)

    def _relative_errors(self, models: dict[str, Model]) -> list[float]:
        learned = self._learned_projection()
        arguments = [(learned.variant, model, *learned.prepare(model)) for model in models.values()]
        return self._settings(learned.variant, Request()).map(projection_error, arguments)

    def _learned_projection(self) -> LearnedProjection:
        users = Projection(self.right_projection_, self.left_projection_.T)
        own = self._own_projection
        if self._fitted.realization.is_identity:
            own = users.restricted(self._fitted.models[0].free_states)
        return LearnedProjection(self._fitted, self._variant(vars(self)), users, own)

    def _check_new(self, X: Any) -> dict[str, Model]:
        """The models in ``X`` by their names in messages, if the projection applies to them."""
        check_is_fitted(self)
        self._check_parameters()
        first = self._fitted.models[0]
        read = partial(as_members, X, self._state_names, first.is_cascade)
        models = read()
        if not all(map(self._fits, models.values())):  # the fit may have kept a common factor
            models = read(cancels=False)
        fitted = [self._unprepared(model) for model in self._fitted.models]
        for name, model in models.items():
            if self._is_fitted_one(model):
                check_alike(model, name, first, "the fitted system", [])
            else:
                check_not_merged(model, name, fitted)
                check_alike(model, name, first, "the fitted system", ["states"])
                check_states_match(model, name, first, "the fitted system")
        return {name: self._prepared(model, vars(self)) for name, model in models.items()}

    def _fits(self, model: Model) -> bool:
        if not isinstance(model, TransferFunctionModel):
            return True
        return model.n_states == self.n_states_in_ or self._is_fitted_one(model)

    def _is_fitted_one(self, model: Model) -> bool:
        """Whether it is, and either is a transfer function. Then their states do not matter."""
        first = self._fitted.models[0]
        has_transfer = any(isinstance(each, TransferFunctionModel) for each in (model, first))
        if not has_transfer or model.static.D.shape != first.with_users_inputs().static.D.shape:
            return False
        return self._fitted.is_of(self._prepared(model, vars(self)))

    def _deliver(self, systems: list[System], models: Iterable[Model], as_list: bool) -> Any:
        results = [
            self._result(with_inputs(system, model.n_user_inputs), model.with_users_inputs())
            for system, model in zip(systems, models, strict=True)
        ]
        return results if as_list else results[0]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return to_pickle(vars(self), self._system_parameters)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(from_pickle(state, self._system_parameters))


@cache  # scikit-learn inspects the constructor each time
def _parameter_names(kind: type[BaseTruncation]) -> list[str]:
    return list(inspect.signature(kind).parameters)


def _warn_all(warnings: list[Warning]) -> None:
    for warning in warnings:
        warn(warning)
