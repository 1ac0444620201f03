"""Balanced stochastic truncation."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import _advice as advice
from .._balancing.order import tail_sums
from .._check.comparison import Comparison
from .._core.realization import Realization
from .._core.response import gains, inverse_gain
from .._core.system import System, parallel, to_continuous
from .._core.validation import check_number
from .._errors import GaveUpError
from .._gramians.factors import GramianFactors
from .._gramians.schur import factors_of_stable_part
from .._gramians.stochastic import (
    SingularFeedthroughError,
    inverse_spectral_factor,
    stochastic_pair,
)
from .._linalg.arrays import Array
from .._linalg.factor.custom import LinearSolver
from .._models.model import Model, StateSpaceModel
from .._norms.level_set import peak_gain
from .._norms.peak import Distance, RelativeError
from .._norms.reference import resolved_form
from .._pipeline.fitted import Fitted
from .._pipeline.measure import Measure
from .._pipeline.order import target_and_distance
from .._pipeline.reduction import Reduction
from .._pipeline.variant import Variant
from .._solvers.fast_poles import without_fast_poles
from .._solvers.select import Purpose, prereduce
from .._spectral.hidden import visible_part
from .._spectral.schur_form import SchurForm
from .base import BaseTruncation

_LOWEST = 1e-4  # of the peak gain: 80 dB
_NEAR_THE_GAIN = 0.1  # of the peak gain: from this ``beta``, G G* + β² I is well conditioned
_PEAK_MARGIN = 2e-6  # for the accuracy to which a peak is found
_ACCURACY = 1e-3  # of σ1, to which a large model is prereduced to find its floor


@dataclass(frozen=True, eq=False)
class _Stochastic(Variant):
    """The ordinary controllability Gramian, and the observability Gramian of a spectral factor."""

    beta: float
    on_inputs: bool
    negligible_error = 1e-6
    bounds_need_stability = True

    def dense_gramians(self, form: SchurForm) -> GramianFactors:
        try:
            whole, stable = _whole_and_stable(form)
            return factors_of_stable_part(
                form, lambda _: stochastic_pair(whole, stable, self.beta, self.on_inputs)
            )
        except SingularFeedthroughError:
            name = "The feedthrough D"
            if form.system.is_discrete:
                name = "The response at the Nyquist frequency"
            cause = (
                f"{name} is singular (it needs full rank), so the relative error is not "
                "defined at high frequency."
            )
        except np.linalg.LinAlgError:
            cause = (
                "The system has a zero on or too near the stability boundary, where the relative "
                f"error is not defined, or {advice.option('beta', self.beta, 'g')} is too small "
                "beside its gain."
            )
        raise GaveUpError(
            f"{cause} Set beta to a gain below which the error counts in absolute terms: "
            f'{advice.option("beta", _working_floor(form, self.beta), "g")} works, and "auto" '
            "finds one."
        )

    def bounds(self, hsv: Array, system: System) -> Array:
        with np.errstate(divide="ignore", over="ignore"):  # no bound while a 1 is dropped
            return np.asarray(np.expm1(2 * tail_sums(np.arctanh(np.minimum(hsv, 1)))))

    @cached_property
    def measure(self) -> Measure:
        return _ErrorOverGain(self.options, self.beta, self.on_inputs)


@dataclass(frozen=True, eq=False)
class _ErrorOverGain(Measure):
    """The relative error ``‖(G G* + beta² I)^-½ (G − Gr)‖∞``."""

    name = "relative error"
    is_hinf = False

    beta: float
    on_inputs: bool  # whether it is ``‖(G − Gr) (G* G + beta² I)^-½‖∞`` instead
    weighs_frequencies = True

    def distance(self, full: Model) -> Distance:
        weight = self._weight(resolved_form(full, self.options))
        left, right = (None, weight) if self.on_inputs else (weight, None)
        return RelativeError(full, self.options, left, right, moved_poles=True)

    def errors_at_points(self, comparison: Comparison) -> Array:
        full, error = comparison.full, comparison.error
        if self.on_inputs:
            full, error = full.transpose(0, 2, 1), error.transpose(0, 2, 1)
        return gains(inverse_gain(full, self.beta) @ error)

    def unit(self, fitted: Fitted) -> float:
        return 1.0

    def of_prereduction(self, hinf_error: float, form: SchurForm) -> float:
        return hinf_error * peak_gain(self._weight(form))

    def _weight(self, form: SchurForm) -> System:
        slow = without_fast_poles(form)  # as for the Gramians
        whole, stable = _whole_and_stable(slow.form if slow else form)
        is_stable = whole.n_states == stable.system.n_states
        return inverse_spectral_factor(
            stable.system if is_stable else whole, self.beta, self.on_inputs
        )


def _whole_and_stable(form: SchurForm) -> tuple[System, Realization]:
    """The system without any hidden unstable poles, and its stable part."""
    parts = form.split()
    visible = visible_part(form, parts).system
    if visible.n_states == parts.kept.system.n_states:  # in the split states, more would cancel
        return form.system, parts.stable
    whole = parallel(parts.stable.system, visible)
    leading = np.eye(whole.n_states, parts.stable.system.n_states)
    return whole, Realization(parts.stable.system, leading, leading)


def _is_tall(system: System) -> bool:
    n_outputs, n_inputs = system.D.shape
    return bool(n_outputs > n_inputs)


def _stable_gain(form: SchurForm) -> float:
    return peak_gain(to_continuous(form.split().stable.system))


def _working_floor(form: SchurForm, above: float = -1.0) -> float:
    """0 or a power of ten: the least ``beta`` that is ``above`` one that failed, and works."""
    whole, stable = _whole_and_stable(form)
    gain = _stable_gain(form) or 1.0
    lowest = above if above > 0 else _LOWEST * gain
    powers_of_ten = 10 ** np.arange(np.floor(np.log10(lowest)), np.log10(gain) + 1)
    for beta in (0.0, *powers_of_ten):
        if beta > above:
            with suppress(np.linalg.LinAlgError):
                stochastic_pair(whole, stable, beta, _is_tall(whole))
                return float(beta)
    return gain


class StochasticTruncation(BaseTruncation):
    """Make the relative error ``‖G⁻¹ (G − Gr)‖∞`` small: a match in decibels and in phase.

    Stability is kept, and so are unstable poles. The error is relative to the whole of ``G``. With
    such poles there is no a-priori bound: a tolerance is held against the true error, which is
    also the ``error_bound_``. In general ``G⁻¹`` stands for ``(G G* + beta² I)^-½``. With more
    outputs than inputs, the error is that of the transpose.

    Parameters
    ----------
    order, max_error, max_rel_error, select : optional
        How the order is chosen, as in `BalancedTruncation`. Both tolerances
        apply to the relative error.
    beta : float or "auto", default=0
        The gain below which the error counts in absolute terms. It must be positive unless
        ``D`` has full rank and ``G`` has no zero on the stability boundary. "auto" takes 0
        if that works, and else the least power of ten from 1e-4 of the peak gain that does.
    method, algorithm, tol, n_jobs : optional
        As in `BalancedTruncation`.
    max_iter, linear_solver : optional
        As in `BalancedTruncation`, for the prereduction of a large model.

    Attributes
    ----------
    hsv_ : ndarray
        The stochastic singular values, at most 1. Each unstable zero adds one that equals 1.
    beta_ : float
        The floor that was used.
    error_bound_ : float or None
        ``Π (1 + σ) / (1 − σ) − 1`` over the dropped values, which bounds the H∞ norm of the
        relative error. None for a family.
    observed_error_ : float
        The largest error that the check saw, in this method's measure.
    order_, n_unstable_, n_states_in_, left_projection_, right_projection_, solver_
        As in `BalancedTruncation`.
    error_bounds_, true_error_
        Likewise, in this method's measure.

    See Also
    --------
    BalancedTruncation : Makes the absolute error small.

    References
    ----------
    * SLICOT Library, documentation of AB09HD, for the method of M. G. Safonov and R. Y. Chiang,
      Int. J. Adapt. Control Signal Process. 2 (1988).

    Examples
    --------
    >>> from baltrunc import StochasticTruncation, datasets
    >>> ladder = datasets.make_rlc_ladder(20)
    >>> small = StochasticTruncation(max_error=0.01).fit_transform(ladder)
    >>> print(f"{small.nstates} states, off by {abs(small(3j) / ladder(3j) - 1):.2%}")
    27 states, off by 0.02%
    """

    _takes_improper_systems = False
    _takes_initial_states = False
    beta_: float

    def __init__(
        self,
        order: int | None = None,
        *,
        beta: float | str = 0.0,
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
        self.beta = beta
        self.method = method

    def _variant(self, learned: Mapping[str, Any]) -> Variant:
        on_inputs = learned.get("_on_inputs", False)  # pickles of formats 1 and 2 lack it
        return _Stochastic(self._solver_options(), learned["beta_"], on_inputs)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if not (isinstance(self.beta, str) and self.beta == "auto"):
            check_number(
                "beta", self.beta, '"auto", or a gain of 0 or more', lambda beta: beta >= 0
            )

    def _error_bound(self, reduction: Reduction, learned: Mapping[str, Any]) -> float | None:
        fitted = reduction.fitted
        if fitted.is_family or reduction.error_bound is not None:
            return reduction.error_bound
        variant = self._variant(learned)
        distance = target_and_distance(variant, fitted.models[0], fitted.balanced_models[0])[1]
        error = distance(StateSpaceModel(reduction.systems[0]))
        return max((1 + _PEAK_MARGIN) * error + fitted.solver_error, reduction.verdict.observed)

    def _learn(self, models: list[Model]) -> dict[str, Any]:
        is_tall = _is_tall(models[0].static)
        if isinstance(self.beta, str):
            beta = max(_working_floor(self._rough_form(model)) for model in models)
            return {"beta_": beta, "_on_inputs": is_tall}
        # A tall G has a singular G G*, so on the side of the outputs some errors count over beta
        # alone. That costs states unless beta is near the gain. SLICOT always takes that side.
        peaks = (_stable_gain(self._rough_form(model)) for model in models)
        on_inputs = is_tall and (not self.beta or self.beta < _NEAR_THE_GAIN * max(peaks))
        return {"beta_": float(self.beta), "_on_inputs": bool(on_inputs)}

    def _rough_form(self, model: Model) -> SchurForm:
        options = self._solver_options().for_side_task(_ACCURACY)
        prereduction = prereduce(model, options, Purpose.PREREDUCTION)
        return prereduction.form if prereduction else model.unrounded.schur_form()
