"""Frequency-weighted balanced truncation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import control
import numpy as np
from scipy import linalg

from .._check.comparison import Comparison
from .._core.response import gains, pole_rates, schur_response
from .._core.system import System, to_continuous
from .._core.validation import check_matrix
from .._gramians.factors import GramianFactors
from .._gramians.schur import factors_of_stable_part
from .._gramians.weighted import weighted_pair
from .._linalg.arrays import Array, dense
from .._linalg.equations.sylvester import schur_eigenvalues
from .._linalg.factor.custom import LinearSolver
from .._models.compatibility import check_time_bases
from .._models.model import Model, StateSpaceModel
from .._norms.level_set import peak_gain
from .._norms.peak import Distance, PeakError
from .._pipeline.measure import Measure
from .._pipeline.variant import Variant
from .._spectral.schur_form import SchurForm
from .._systems.convert import as_model
from .._systems.mistakes import holds_numbers
from .._warnings import format_poles
from .base import BaseTruncation


@dataclass(frozen=True, eq=False)
class Weight:
    """The user's weight on one side of the system."""

    side: str  # "output" or "input"
    model: Model | None  # None is the identity

    @classmethod
    def of(cls, side: str, value: Any) -> "Weight":
        """From the parameter of that side."""
        if value is None:
            return cls(side, None)
        name = f"{side}_weight"
        if holds_numbers(value) and not isinstance(value, tuple):
            D = dense(check_matrix(name, value))
            value = control.ss([], [], [], np.diag(D) if D.ndim == 1 else D, None)
        model = as_model(value, name)
        if model.polynomial is not None:
            raise ValueError(
                f"{side}_weight is improper. Add fast poles, so that its gain levels off."
            )
        return cls(side, model.unrounded)

    def for_model(self, weighted: Model) -> System | None:
        """The weight in Schur form, if it is stable and fits the model that it is to weigh."""
        if self.model is None:
            return None
        name = f"{self.side}_weight"
        check_time_bases(self.model, name, weighted, "the system")
        axis, other_side = (0, "input") if self.side == "output" else (1, "output")
        has = self.model.static.D.shape[1 - axis]
        needs = weighted.static.D.shape[axis]
        if self.model.static.D.shape == (1, 1):
            return reduce(_beside, [self._schur_form] * needs)
        if has != needs:
            raise ValueError(
                f"{name} has the wrong shape: it has {has} {other_side}s, but the system has "
                f"{needs} {self.side}s. A weight with one input and one output applies to each "
                "channel alike."
            )
        return self._schur_form

    @cached_property
    def _schur_form(self) -> System:
        assert self.model is not None
        parts = self.model.schur_form().split()
        if parts.kept.system.n_states:
            raise ValueError(
                f"{self.side}_weight is unstable, with poles at "
                f"{format_poles(schur_eigenvalues(parts.kept.system.A))}. Only its gain matters: "
                "mirror them into the stable region, and move marginal ones slightly inside it."
            )
        return parts.stable.system


def _beside(first: System, second: System) -> System:
    """With the ports of both."""
    A, B, C, D = (linalg.block_diag(getattr(first, X), getattr(second, X)) for X in "ABCD")
    return System(A, B, C, D, dt=first.dt)


@dataclass(frozen=True, eq=False)
class _FrequencyWeighted(Variant):
    """Enns' Gramians: the system's blocks of those of the system in series with each weight."""

    weights: tuple[Weight, Weight]  # on the output and on the input
    enforce_stability: bool

    def dense_gramians(self, form: SchurForm) -> GramianFactors:
        left, right = (weight.for_model(StateSpaceModel(form.system)) for weight in self.weights)
        modified = self.enforce_stability
        return factors_of_stable_part(form, lambda G: weighted_pair(G, left, right, modified))

    @cached_property
    def measure(self) -> Measure:
        return WeightedError(self.options, self.weights)


@dataclass(frozen=True, eq=False)
class WeightedError(Measure):
    """``‖output_weight (G − Gr) input_weight‖∞``."""

    name = "weighted H∞ error"
    is_hinf = False

    weights: tuple[Weight, Weight]
    weighs_frequencies = True

    def distance(self, full: Model) -> Distance:
        """See `Measure`."""
        left, right = (weight.for_model(full) for weight in self.weights)
        return PeakError(full, self.options, left, right, moved_poles=True)

    def errors_at_points(self, comparison: Comparison) -> Array:
        """See `Measure`."""
        left, right = (weight.for_model(comparison.full_model) for weight in self.weights)
        error = comparison.error
        if left:
            error = schur_response(left, comparison.points) @ error
        if right:
            error = error @ schur_response(right, comparison.points)
        return gains(error)

    def of_prereduction(self, hinf_error: float, form: SchurForm) -> float:
        """See `Measure`."""
        weights = (weight.for_model(StateSpaceModel(form.system)) for weight in self.weights)
        return hinf_error * math.prod(peak_gain(to_continuous(W)) for W in weights if W)

    def frequencies(self, system: System) -> Array:
        """See `Measure`."""
        weights = (weight.for_model(StateSpaceModel(system)) for weight in self.weights)
        poles = [schur_eigenvalues(weight.A) for weight in weights if weight]
        return np.asarray(abs(pole_rates(system, np.concatenate([np.zeros(0, complex), *poles]))))


class FrequencyWeightedTruncation(BaseTruncation):
    """Make ``‖output_weight (G − Gr) input_weight‖∞`` small, by Enns' method.

    Unstable poles are kept. With one weight the rest stays stable; with two it may not.

    Parameters
    ----------
    order, max_error, max_rel_error, select : optional
        How the order is chosen, as in `BalancedTruncation`. There is no bound, so a
        tolerance applies to the weighted error.
    output_weight, input_weight : system or array_like, optional
        Stable, with the system's time base. The first has as many inputs as the system has
        outputs, and the second as many outputs as it has inputs. A matrix is a constant weight,
        and a vector its diagonal. A weight with one channel applies to all. None is the identity.
    enforce_stability : bool, default=False
        Use modified Gramians, with which a stable system stays stable with two weights too.
    method, algorithm, tol, n_jobs : optional
        As in `BalancedTruncation`.
    max_iter, linear_solver : optional
        As in `BalancedTruncation`, for the prereduction of a large model.

    Attributes
    ----------
    hsv_ : ndarray
        The weighted Hankel singular values.
    error_bound_ : None
        Enns' method has no a-priori bound.
    observed_error_ : float
        The largest error that the check saw, in this method's measure.
    order_, n_unstable_, n_states_in_, left_projection_, right_projection_, solver_
        As in `BalancedTruncation`.
    error_bounds_, true_error_
        Likewise, in this method's measure.

    See Also
    --------
    FrequencyLimitedTruncation : Needs only the edges of a band.
    ControllerTruncation : Takes the weights from a loop.

    References
    ----------
    * SLICOT Library, documentation of SB16AD, for the Gramians of D. Enns, Proc. 23rd CDC (1984).

    Examples
    --------
    >>> import control
    >>> from baltrunc import FrequencyWeightedTruncation, datasets
    >>> ladder, low_pass = datasets.make_rlc_ladder(), control.tf(0.1, [1, 0.1])
    >>> weighted = FrequencyWeightedTruncation(3, input_weight=low_pass).fit_transform(ladder)
    >>> plain = FrequencyWeightedTruncation(3).fit_transform(ladder)
    >>> print(*(f"{abs(model(0.1j) - ladder(0.1j)):.4f}" for model in (plain, weighted)))
    0.0257 0.0020
    """

    _system_parameters = ("output_weight", "input_weight")

    def __init__(
        self,
        order: int | None = None,
        *,
        output_weight: Any = None,
        input_weight: Any = None,
        enforce_stability: bool = False,
        max_error: float | None = None,
        max_rel_error: float | None = None,
        select: str = "bound",
        method: str = "truncate",
        algorithm: str = "square-root",
        tol: float | None = None,
        n_jobs: int | None = None,
        max_iter: int | None = None,
        linear_solver: LinearSolver = "auto",
    ) -> None:
        super().__init__(
            order, max_error, max_rel_error, select, algorithm, tol, n_jobs, max_iter, linear_solver
        )
        self.output_weight = output_weight
        self.input_weight = input_weight
        self.enforce_stability = enforce_stability
        self.method = method

    def _variant(self, learned: Mapping[str, Any]) -> Variant:
        weights = Weight.of("output", self.output_weight), Weight.of("input", self.input_weight)
        return _FrequencyWeighted(self._solver_options(), weights, self.enforce_stability)

    def _check_initial_states(self) -> None:
        weight = Weight.of("input", self.input_weight).model
        if weight is not None and weight.static.D.shape != (1, 1):
            raise ValueError(
                "initial_states count as further inputs, which this input_weight has no channels "
                "for. Give a weight with one input and one output, or weigh the outputs."
            )
