"""Everything that the estimators share: all but their Gramians, bound and error measure."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, partial
from typing import Any, ClassVar, Self

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from .._balancing.hankel import hankel_svd
from .._balancing.order import (
    Request,
    attainable_order,
    first_order_within,
    warn_if_cut_is_tied,
)
from .._balancing.projection import Projection, project
from .._gramians.factors import GramianFactors
from .._gramians.family import average_system, summed_factors
from .._linalg.arrays import Array
from .._linalg.threads import threads_for
from .._norms.peak import ErrorMeasure, hinf_measure
from .._systems.algebraic import count_differential
from .._systems.checks import check_alike
from .._systems.convert import as_family, as_members, as_statespace, is_family, member_name
from .._systems.model import System
from .._systems.standard import DENSE_LIMIT, is_large
from .._warnings import warn
from .fitted import Fitted
from .parameters import check_common
from .stability import warn_if_destabilized

_PICKLE_FORMAT = 1
_BOUND_SUFFICES = 1e-8  # of σ1; below, rounding can exceed the bound, so the error is checked too


class BaseTruncation(TransformerMixin, BaseEstimator, ABC, auto_wrap_output_keys=None):  # type: ignore[misc,call-arg]
    """Balance a pair of Gramians that a subclass supplies, and cut."""

    _takes_large_systems: ClassVar[bool] = False
    _has_bound: ClassVar[bool] = True
    _if_unstable: ClassVar[str] = "Try another order."

    def __init__(
        self,
        order: int | None,
        max_error: float | None,
        max_rel_error: float | None,
        select: str,
        algorithm: str,
        tol: float | None,
        n_jobs: int | None,
    ) -> None:
        self.order = order
        self.max_error = max_error
        self.max_rel_error = max_rel_error
        self.select = select
        self.algorithm = algorithm
        self.tol = tol
        self.n_jobs = n_jobs

    # What a subclass supplies

    @abstractmethod
    def _factors(self, system: System) -> GramianFactors:
        """The factors of this method's Gramians."""

    def _member_factors(self, system: System) -> GramianFactors:
        """The same for a member of a family, where the Gramians are to be summed."""
        return self._factors(system)

    def _bounds(self, hsv: Array, system: System) -> Array:
        """The proven bound on the error with 0, 1, …, ``len(hsv)`` balanced states."""
        raise NotImplementedError

    def _measure(self, system: System) -> tuple[System, ErrorMeasure]:
        """The system to project, and the error in it that this method is meant to make small."""
        return system, hinf_measure(system, moved_poles=True)

    def _error_unit(self, fitted: Fitted) -> float:
        """What ``max_rel_error`` is a fraction of."""
        return float(fitted.svd.hsv.max(initial=0.0))

    def _error_floors(self, fitted: Fitted) -> Array:
        """Lower bounds on the error, indexed as `_bounds` is."""
        return np.zeros(len(fitted.svd.hsv) + 1)

    def _check_parameters(self) -> None:
        """Raise for parameters that are wrong whatever the system."""
        check_common(self.get_params(deep=False))
        self._check_request(self._request())

    # The public interface

    def fit(self, X: Any, y: Any = None) -> Self:
        """Compute the Gramian factors and the Hankel singular values, and choose the order.

        Parameters
        ----------
        X : system or list of systems
            A ``control.StateSpace`` or ``TransferFunction``, a ``scipy.signal`` ``lti`` or
            ``dlti``, or a `DescriptorSystem`. A list is a family with one state space, and
            gets one projection from its summed Gramians. A family has no error bound, may
            lose stability, and meets a tolerance by its worst member's true error.
        y : None
            Ignored.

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
        self._fit(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit, and return the reduced model.

        Parameters
        ----------
        X : system or list of systems
            As for `fit`.
        y : None
            Ignored.

        Returns
        -------
        control.StateSpace or list of them
            With the time base, the name and the signal labels of ``X``.

        Examples
        --------
        >>> from baltrunc import BalancedTruncation, datasets
        >>> BalancedTruncation(order=6).fit_transform(datasets.make_beam()).nstates
        6
        """
        return self._deliver(self._fit(X), self._fitted.is_family)

    def transform(self, X: Any) -> Any:
        """Apply the learned projection to any system with the fitted number of states.

        The guarantees hold for the fitted system alone; `score` measures the error of
        another. With ``method="matchdc"`` the result keeps the static gain of ``X``.

        Parameters
        ----------
        X : system or list of systems
            In the state coordinates and the time base of the fitted system.

        Returns
        -------
        control.StateSpace or list of them
            With the time base, the name and the signal labels of ``X``.

        Examples
        --------
        >>> from baltrunc import BalancedTruncation, datasets
        >>> bt = BalancedTruncation(order=6).fit(datasets.make_beam(damping=0.01))
        >>> bt.transform(datasets.make_beam(damping=0.02)).nstates
        6
        """
        models = []
        for name, system in self._check_new(X).items():
            models.append(project(system, self._projection, self._matchdc))
            warn_if_destabilized(name, system, models[-1], self._fitted, self._if_unstable)
        return self._deliver(models, is_family(X))

    def reduce(
        self,
        order: Any = None,
        *,
        max_error: float | None = None,
        max_rel_error: float | None = None,
    ) -> Any:
        """The fitted system at another order, without refitting or changing the estimator.

        Parameters
        ----------
        order : int or list of int, optional
            States of the result. With no argument at all it is ``order_``.
        max_error, max_rel_error : float, optional
            A tolerance in place of an order, as in the constructor.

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
        fitted = self._fitted
        if order is None and max_error is None and max_rel_error is None:
            order = self.order_
        several = np.iterable(order) and not isinstance(order, str)
        requests = [Request(r, max_error, max_rel_error) for r in (order if several else [order])]
        with threads_for(self.n_states_in_):
            orders = [self._choose(fitted, self._check_request(request)) for request in requests]
            bases = Projection(*fitted.svd.bases(max(orders, default=fitted.svd.n_kept)))
            models = [self._reduce(fitted, bases, r)[1] for r in orders]
        results = [self._deliver(members, fitted.is_family) for members in models]
        return results if several else results[0]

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
        >>> -0.01 < BalancedTruncation(order=6).fit(beam).score(beam) < 0
        True
        """
        systems = list(self._check_new(X).values())
        errors = self._map(partial(clone(self)._relative_error, self._projection), systems)
        return -float(max(errors))

    # The steps

    def _fit(self, X: Any) -> list[System]:
        """Fit, changing the estimator only once all has succeeded. Gives the reduced members."""
        self._check_parameters()
        members = [self._check_size(member) for member in as_family(X)]
        with threads_for(members[0].n_states):
            return self._balance(members, is_family(X))

    def _balance(self, members: list[System], as_list: bool) -> list[System]:
        average = average_system(members)
        if len(members) == 1:
            factors = self._factors(members[0])
        else:  # a clone spares the workers an earlier fit
            factors = summed_factors(self._map(clone(self)._member_factors, members), average)
        for warning in factors.warnings:
            warn(warning)
        svd = hankel_svd(factors, average, two_step=self.algorithm == "two-step", tol=self.tol)
        bounded = self._has_bound and len(members) == 1
        bounds = self._bounds(svd.hsv, members[0]) if bounded else None
        fitted = Fitted(members, as_list, svd, bounds, factors.n_unstable_balanced)
        order = self._choose(fitted, self._request())
        projection, models = self._reduce(fitted, Projection(*svd.bases(order)), order)

        self._fitted = fitted
        complete = factors.n_hsv is not None
        self.hsv_ = svd.hsv.copy() if complete else svd.hsv[svd.hsv > max(svd.zero, svd.unresolved)]
        self.order_, self.n_unstable_, self.n_states_in_ = order, svd.n_kept, average.n_states
        self.error_bound_ = None if bounds is None else float(bounds[order - svd.n_kept])
        self.left_projection_, self.right_projection_ = projection.left.T, projection.right
        self.solver_ = factors.solver
        return models

    def _request(self) -> Request:
        return Request(self.order, self.max_error, self.max_rel_error)

    def _check_request(self, request: Request) -> Request:
        by_tolerance = request.max_error is not None or request.max_rel_error is not None
        if by_tolerance and self.select == "bound" and not self._has_bound:
            raise ValueError(
                f"{type(self).__name__} has no error bound to choose an order by. Give an order, "
                'or use select="exact" with the tolerance.'
            )
        return request

    def _check_size(self, system: System) -> System:
        if is_large(system) and not self._takes_large_systems:
            raise ValueError(
                f"{type(self).__name__} is a dense method, limited to {DENSE_LIMIT} states of a "
                f"sparse system, and this one has {count_differential(system)}. Reduce it to a "
                "few hundred with BalancedTruncation first."
            )
        return system

    def _check_new(self, X: Any) -> dict[str, System]:
        check_is_fitted(self)
        members = as_members(X)
        for name, system in members.items():
            check_alike(system, name, self._fitted.members[0], "the fitted system", ["states"])
        return members

    def _choose(self, fitted: Fitted, request: Request) -> int:
        """The order that answers ``request``."""
        svd, unit = fitted.svd, cache(partial(self._error_unit, fitted))
        tolerance = request.tolerance(unit)
        if request.order is not None:
            order = attainable_order(svd, request.order, fitted.describe_kept)
        elif tolerance is None:
            order = svd.max_order
        else:
            errors = self._errors(fitted, tolerance, unit())
            order = first_order_within(svd, tolerance, errors, unit())
        warn_if_cut_is_tied(svd, order)
        return order

    def _errors(self, fitted: Fitted, limit: float, unit: float) -> Callable[[int], float]:
        """The error by order, as ``select`` judges it."""
        bounds, floors = fitted.bounds, self._error_floors(fitted)
        if self.select == "bound" and bounds is not None:
            if limit > _BOUND_SUFFICES * unit or is_large(fitted.members[0]):
                return lambda order: float(bounds[order - fitted.svd.n_kept])
            floors = bounds
        measures = [self._measure(member) for member in fitted.members]
        return fitted.true_errors(measures, floors, limit, self._matchdc)

    def _reduce(
        self, fitted: Fitted, bases: Projection, order: int
    ) -> tuple[Projection, list[System]]:
        free = self.algorithm == "balancing-free"
        projection, models = fitted.reduce(bases, order, balancing_free=free, matchdc=self._matchdc)
        for index, (member, model) in enumerate(zip(fitted.members, models, strict=True)):
            name = member_name(index) if fitted.is_family else "X"
            warn_if_destabilized(name, member, model, fitted, self._if_unstable)
        return projection, models

    def _largest_size(self, fitted: Fitted) -> float:
        """The size of the fitted systems in this method's own measure."""
        return max(self._measure(member)[1].size() for member in fitted.members)

    def _relative_error(self, projection: Projection, system: System) -> float:
        with threads_for(system.n_states):
            target, measure = self._measure(self._check_size(system))
            error = measure(project(target, projection, self._matchdc))
            return error / (measure.size() or 1.0) if 0 < error < math.inf else error

    def _map(self, function: Callable[[System], Any], systems: list[System]) -> list[Any]:
        if len(systems) == 1:
            return [function(systems[0])]
        return list(Parallel(self.n_jobs)(delayed(function)(system) for system in systems))

    @staticmethod
    def _deliver(models: list[System], as_list: bool) -> Any:
        return [as_statespace(model) for model in models] if as_list else as_statespace(models[0])

    @property
    def _projection(self) -> Projection:
        return Projection(self.right_projection_, self.left_projection_.T)

    @property
    def _matchdc(self) -> bool:
        return getattr(self, "method", None) == "matchdc"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = {**vars(self), "_format": _PICKLE_FORMAT}
        if "_fitted" in state:
            state["_fitted"] = self._fitted.pack()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if state.pop("_format") > _PICKLE_FORMAT:
            raise ValueError("This estimator was pickled by a newer baltrunc. Upgrade to load it.")
        if "_fitted" in state:
            state["_fitted"] = Fitted.unpack(state["_fitted"])
        self.__dict__.update(state)
