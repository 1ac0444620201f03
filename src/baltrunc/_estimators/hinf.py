"""Truncation, followed by a descent on the true H∞ error."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from .. import _advice as advice
from .._balancing.hankel import HankelSVD, hankel_svd
from .._balancing.order import tail_sums
from .._check.comparison import for_dense_method
from .._core.system import System, parallel, split_states, to_continuous
from .._descent.descent import Certified, descend
from .._descent.problem import Problem
from .._errors import GaveUpError
from .._gramians.factors import GramianFactors
from .._gramians.schur import factors_of_stable_part, lyapunov_pair
from .._gramians.weighted import weighted_pair
from .._linalg.arrays import Array, matmul
from .._linalg.factor.custom import LinearSolver
from .._models.model import Model, StateSpaceModel
from .._norms.level_set import PEAK_TOLERANCE, Weights
from .._norms.peak import PeakError
from .._pipeline.descending import DescendingVariant, padded, truncation
from .._pipeline.each_channel import EachChannel
from .._pipeline.fitted import Fitted
from .._pipeline.measure import Measure
from .._pipeline.reduction import Reduction
from .._progress import Progress
from .._spectral.schur_form import SchurForm
from .._structures.structure import undamped
from .hankel_norm import hankel_model
from .scaled import ScaledTruncation
from .single import SingleSystemTruncation
from .weighted import Weight, WeightedError


@dataclass(frozen=True, eq=False)
class _HInfinity(DescendingVariant):
    """Ordinary or weighted Gramians give the starts."""

    weights: tuple[Weight, Weight]  # on the output and on the input
    channel_peaks: Array | None
    keep_feedthrough: bool

    # What serves all orders of a decomposition.
    _approximations: dict[HankelSVD, "_Approximation"] = field(default_factory=dict, init=False)

    @property
    def is_weighted(self) -> bool:
        return any(weight.model is not None for weight in self.weights)

    def weights_for(self, system: System) -> tuple[System | None, System | None]:
        left, right = (weight.for_model(StateSpaceModel(system)) for weight in self.weights)
        return left, right

    def dense_gramians(self, form: SchurForm) -> GramianFactors:
        if not self.is_weighted:
            return factors_of_stable_part(form)
        left, right = self.weights_for(form.system)
        return factors_of_stable_part(form, lambda G: weighted_pair(G, left, right, modified=False))

    def bounds(self, hsv: Array, system: System) -> Array | None:
        """Those of the best start."""
        return None if self.is_weighted else (1 + self.keep_feedthrough) * tail_sums(hsv)

    @cached_property
    def measure(self) -> Measure:
        if self.channel_peaks is not None:
            return EachChannel(self.options, self.channel_peaks)
        return (
            WeightedError(self.options, self.weights) if self.is_weighted else Measure(self.options)
        )

    @property
    def anchor(self) -> float | None:
        """`_Approximation` finds the point at which the feedthrough is the value."""
        return math.inf if self.keep_feedthrough else None

    def approximation(self, fitted: Fitted) -> "_Approximation":
        if fitted.svd not in self._approximations:
            self._approximations[fitted.svd] = _Approximation(self, fitted)
        return self._approximations[fitted.svd]

    def descend(self, fitted: Fitted, order: int, bar: Progress) -> Certified:
        return self.approximation(fitted).descend(order, bar)

    def error_or_above(self, fitted: Fitted, order: int, limit: float) -> float:
        if limit < math.inf and (least := self.lower_bound(fitted, order)) > limit:
            return least
        return (1 + 2 * PEAK_TOLERANCE) * self.certified(fitted, order).peak + fitted.solver_error

    def lower_bound(self, fitted: Fitted, order: int) -> float:
        """No model of this order with the same kept poles has a smaller error."""
        values = self.approximation(fitted).lower_bounds
        count = order - fitted.svd.n_unstable
        return float(values[count]) if count < len(values) else 0.0


@dataclass(frozen=True, eq=False)
class _Approximation:
    """The descent for one fit. It moves the stable part alone, since the kept part must cancel."""

    variant: _HInfinity
    fitted: Fitted

    @cached_property
    def _model(self) -> Model:
        return self.fitted.balanced_models[0]

    @cached_property
    def _channel_peaks(self) -> Array | None:
        peaks = self.variant.channel_peaks
        return None if peaks is None else peaks[0]

    @cached_property
    def _error(self) -> PeakError:
        truth = for_dense_method(self.fitted.models[0], self._model)
        weights = self.variant.weights_for(truth.static)
        return PeakError(truth, self.variant.options, *weights, channel_peaks=self._channel_peaks)

    @cached_property
    def _kept(self) -> System:
        kept = truncation(self._model, self.fitted.svd, self.fitted.svd.n_unstable, matchdc=False)
        return replace(kept, D=0 * kept.D)

    @cached_property
    def _problem(self) -> Problem:
        full = self._error.stable_part
        left, right = self.variant.weights_for(full)
        at_infinity = 1.0 if full.is_discrete else math.inf  # in the bilinear image
        return Problem(
            (full,),
            peak=lambda stable: self._error.peak(StateSpaceModel(parallel(self._kept, stable))),
            poles_with=lambda stable: np.linalg.eigvals(to_continuous(stable).A),
            left=left,
            right=right,
            anchor=at_infinity if self.variant.keep_feedthrough else None,
            channel_peaks=self._channel_peaks,
        )

    @cached_property
    def _ordinary(self) -> tuple[Model, HankelSVD]:
        """A model and its ordinary decomposition, whatever the weights are."""
        if not self.variant.is_weighted:
            return self._model, self.fitted.svd
        factors = factors_of_stable_part(SchurForm(self._error.stable_part))
        return StateSpaceModel(factors.realization.system), hankel_svd(factors)

    @cached_property
    def lower_bounds(self) -> Array:
        """With 0, 1, … stable states. A weighted model has the weights' states besides its own."""
        if self._channel_peaks is not None:
            return np.asarray(self.fitted.svd.hsv / np.linalg.norm(self._channel_peaks, 2))
        if not self.variant.is_weighted:
            return self.fitted.svd.hsv
        full = self._error.stable_part
        if not full.n_states:
            return np.zeros(0)
        weighted = Weights(*self.variant.weights_for(full)).around(full)
        Lc, Lo = lyapunov_pair(weighted)
        return np.asarray(linalg.svdvals(matmul(Lo.T, Lc))[weighted.n_states - full.n_states :])

    def descend(self, order: int, bar: Progress) -> Certified:
        svd = self.fitted.svd
        if order >= svd.max_order:
            whole = truncation(self._model, svd, order, matchdc=False)
            return Certified(whole, self._error(StateSpaceModel(whole)))
        result = descend(self._problem, self._starts(order - svd.n_unstable), bar)
        system = parallel(self._kept, result.system)
        if self.variant.keep_feedthrough:  # the bilinear map has rounded it
            system = replace(system, D=self._error.stable_part.D)
        return replace(result, system=system)

    def _starts(self, count: int) -> list[System]:
        """Truncation, ``matchdc`` and the Hankel-norm model, each with ``count`` stable states."""
        model, ordinary = self._ordinary
        sources = [(self._model, self.fitted.svd)]
        if self.variant.is_weighted and count < len(ordinary.resolved):
            sources.append((model, ordinary))
        starts = []
        for source, svd in sources:
            for matchdc in (False, True):
                with suppress(GaveUpError, np.linalg.LinAlgError):
                    start = truncation(source, svd, svd.n_unstable + count, matchdc)
                    starts.append(split_states(start, svd.n_unstable)[1])
        if count < len(ordinary.resolved):
            with suppress(GaveUpError, np.linalg.LinAlgError):
                start = hankel_model(model, ordinary, ordinary.n_unstable + count)
                # Equal Hankel singular values cost Glover's model some states.
                starts.append(padded(split_states(start, ordinary.n_unstable)[1], count))
        if self.variant.keep_feedthrough:
            return [replace(start, D=self._error.stable_part.D) for start in starts]
        return starts


class HInfinityApproximation(SingleSystemTruncation, ScaledTruncation):
    """Make the peak error ``‖G − Gr‖∞`` nearly as small as the order allows.

    Truncation leaves about twice the least possible error, ``σ(r+1)``. This goes on from there by
    a descent on the true error, and certifies the result by the true norm. That is never worse than
    truncation's or the Hankel-norm model's. The descent is deterministic, finds a local minimum,
    and keeps stability and the unstable poles. The model is no projection, so `transform` takes the
    fitted system alone.

    Parameters
    ----------
    order, max_error, max_rel_error : optional
        How the order is chosen, as in `BalancedTruncation`. With a tolerance it is the least order
        at which the descent meets it.
    input_weight, output_weight : system or array_like, optional
        As in `FrequencyWeightedTruncation`. All errors are then weighted ones.
    keep_feedthrough : bool, default=False
        Leave ``D`` as it is, so that a strictly proper system stays so. The error is then larger,
        and may exceed the Hankel-norm model's.
    relative_to : {"largest", "each"}, default="largest"
        As in `BalancedTruncation`. With "each", the descent lowers the worst channel's relative
        error. It takes no weights.
    tol : float, optional
        As in `BalancedTruncation`.
    verbose : bool, default=False
        Show the progress of each descent, and of a prereduction.
    max_iter, linear_solver : optional
        As in `BalancedTruncation`, for the prereduction of a large model.

    Attributes
    ----------
    error_bound_ : float
        The certified error. For a large model it includes that of the prereduction.
    lower_bound_ : float
        ``σ(r+1)``, which no model of this order gets below. With weights of ``k`` states it is
        ``σ(r+k+1)`` of the weighted system, and with ``relative_to="each"`` it is relative too.
    hsv_ : ndarray
        The Hankel singular values of the stable part, weighted or scaled as the error is.
    error_bounds_ : ndarray or None
        At the other orders, the a-priori bounds of the best start. None with weights.
    left_projection_, right_projection_ : None
        There are none.
    true_error_, observed_error_, order_, n_unstable_, n_states_in_, solver_
        As in `BalancedTruncation`.

    See Also
    --------
    BalancedTruncation : Far faster, and a projection.
    HankelNormApproximation : One of the starts.

    References
    ----------
    * K. Glover, "All optimal Hankel-norm approximations of linear multivariable systems and their
      L∞-error bounds", International Journal of Control 39 (1984), for the lower bound.

    Examples
    --------
    >>> from baltrunc import BalancedTruncation, HInfinityApproximation, datasets, metrics
    >>> ladder = datasets.make_rlc_ladder(10)
    >>> best = HInfinityApproximation(3).fit(ladder)
    >>> plain = metrics.hinf_error(ladder, BalancedTruncation(3).fit_transform(ladder))
    >>> print(f"{best.lower_bound_:.2f} <= {best.error_bound_:.2f}, and truncation has {plain:.2f}")
    0.24 <= 0.25, and truncation has 0.51
    """

    _takes_initial_states = False
    _system_parameters = ("output_weight", "input_weight")

    # The parameters of the base class that it does not offer.
    select = "exact"
    algorithm = "square-root"
    n_jobs = None

    def __init__(
        self,
        order: int | None = None,
        *,
        max_error: float | None = None,
        max_rel_error: float | None = None,
        input_weight: Any = None,
        output_weight: Any = None,
        keep_feedthrough: bool = False,
        relative_to: str = "largest",
        tol: float | None = None,
        verbose: bool = False,
        max_iter: int | None = None,
        linear_solver: LinearSolver = "auto",
    ) -> None:
        self.order = order
        self.max_error = max_error
        self.max_rel_error = max_rel_error
        self.input_weight = input_weight
        self.output_weight = output_weight
        self.keep_feedthrough = keep_feedthrough
        self.relative_to = relative_to
        self.tol = tol
        self.verbose = verbose
        self.max_iter = max_iter
        self.linear_solver = linear_solver

    def _variant(self, learned: Mapping[str, Any]) -> _HInfinity:
        weights = Weight.of("output", self.output_weight), Weight.of("input", self.input_weight)
        peaks = learned["_channel_peaks"]
        return _HInfinity(self._solver_options(), weights, peaks, bool(self.keep_feedthrough))

    def _check_parameters(self) -> None:
        super()._check_parameters()
        is_weighted = self.input_weight is not None or self.output_weight is not None
        if is_weighted and self.relative_to == "each":
            raise ValueError(
                f"Weights and {advice.option('relative_to', 'each')} conflict: both say how much a "
                "channel counts. Give one of them."
            )

    def _check_model(self, model: Model) -> None:
        if self.order is not None and self.order < model.n_states and model.is_undamped:
            raise GaveUpError(undamped())

    def _users_projection(self, reduction: Reduction) -> None:
        return None

    def _error_bound(self, reduction: Reduction, learned: Mapping[str, Any]) -> float:
        order = reduction.projection.order
        error = self._variant(learned).error_or_above(reduction.fitted, order, math.inf)
        return max(error, reduction.verdict.observed)

    def _further_attributes(
        self, reduction: Reduction, learned: Mapping[str, Any]
    ) -> dict[str, Any]:
        order = reduction.projection.order
        return {"lower_bound_": self._variant(learned).lower_bound(reduction.fitted, order)}
