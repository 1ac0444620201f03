"""The variants of `ControllerTruncation`: Gramians, errors and a descent from the loop."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np

from .._balancing.hankel import hankel_svd
from .._check.comparison import Comparison, for_dense_method
from .._core.response import gains, pole_rates, schur_response
from .._core.system import System, parallel, split_states
from .._descent.descent import Certified, can_start, descend
from .._descent.problem import Problem
from .._errors import GaveUpError
from .._gramians.factors import GramianFactors
from .._gramians.schur import factors_of_stable_part
from .._gramians.weighted import weighted_pair
from .._linalg.arrays import Array
from .._linalg.equations.sylvester import schur_eigenvalues
from .._models.dae.model import first_order_model
from .._models.model import Model, StateSpaceModel
from .._norms.loop import GammaRise, Loop, LoopError, close_loop
from .._norms.reference import resolved_form
from .._pipeline.descending import DescendingVariant, padded, truncation
from .._pipeline.fitted import Fitted
from .._pipeline.measure import Measure
from .._pipeline.variant import Variant
from .._progress import Progress
from .._spectral.schur_form import SchurForm
from .._warnings import StabilityWarning, format_poles

_GAP = 1e3  # between the moduli of a controller's useful poles and its very fast ones
_SLOWEST = 40  # poles of the loop, at whose frequencies the check looks


@dataclass(frozen=True, eq=False)
class LoopChange(Measure):
    """The peak change of the closed loop. ``P`` is the generalized plant, and is dense."""

    name = "change of the closed loop"
    is_hinf = False
    weighs_frequencies = True

    P: System

    _errors: dict[Model, LoopError] = field(default_factory=dict, init=False)

    def distance(self, full: Model) -> LoopError:
        """See `Measure`."""
        if full not in self._errors:
            self._errors[full] = self._error_from(resolved_form(full, self.options).system)
        return self._errors[full]

    def _error_from(self, controller: System) -> LoopError:
        return LoopError(self.P, controller)

    def errors_at_points(self, comparison: Comparison) -> Array:
        """See `Measure`."""
        return gains(self._change(comparison))

    def _change(self, comparison: Comparison) -> Array:
        """As `Loop` has it, so that only stable systems enter."""
        loop = self.distance(comparison.full_model).loop
        blocks = loop.left, loop.feedback, loop.right
        left, feedback, right = (schur_response(block, comparison.points) for block in blocks)
        change = -comparison.error
        inverse = np.linalg.pinv(np.eye(feedback.shape[1]) - feedback @ change)
        return np.asarray(left @ change @ inverse @ right)

    def frequencies(self, system: System) -> Array:
        """See `Measure`."""
        loop = self.distance(first_order_model(system)).loop
        rates = pole_rates(system, schur_eigenvalues(loop.stable.A))
        return np.asarray(abs(rates[np.argsort(abs(rates.real))][:_SLOWEST]))

    def unit(self, fitted: Fitted) -> float:
        """See `Measure`."""
        return self.largest_size(fitted)


class RiseOfGamma(LoopChange):
    """How far the closed loop's peak gain is above that with the full controller."""

    name = "rise of the closed loop's peak gain"

    def _error_from(self, controller: System) -> LoopError:
        return GammaRise(self.P, controller)

    def errors_at_points(self, comparison: Comparison) -> Array:
        """See `Measure`."""
        error = self.distance(comparison.full_model)
        closed = schur_response(error.loop.closed, comparison.points) + self._change(comparison)
        return np.maximum(gains(closed) - error.size(), 0.0)


@dataclass(frozen=True, eq=False)
class LoopWeighted(Variant):
    """Enns' Gramians of the controller, with weights from its loop.

    With the weights for performance, they are the controller's blocks of the closed loop's own.
    """

    P: System
    weighting: str
    judges_gamma: bool

    allows_unstable_results = True

    def dense_gramians(self, form: SchurForm) -> GramianFactors:
        """See `Variant`."""
        return self._gramians_in(Loop.of(self.P, form.system), form)

    def _gramians_in(self, loop: Loop, form: SchurForm) -> GramianFactors:
        if loop.unstable_poles.size:
            raise GaveUpError(
                "The loop with the controller's prereduction is unstable, with poles at "
                f"{format_poles(loop.unstable_poles)}. Ask for more states."
            )
        left, right = {
            "performance": (loop.left, loop.right),
            "input": (None, loop.feedback),
            "output": (loop.feedback, None),
        }[self.weighting]
        return factors_of_stable_part(form, lambda K: weighted_pair(K, left, right, modified=False))

    @cached_property
    def measure(self) -> LoopChange:
        """See `Variant`."""
        return (RiseOfGamma if self.judges_gamma else LoopChange)(self.options, self.P)

    def violations(self, result: System) -> list[Warning]:
        """See `Variant`."""
        poles = Loop.of(self.P, result).unstable_poles
        remedy = "more states" if self.judges_gamma else "more states or another weighting"
        text = (
            f"The loop with the reduced controller of order {result.n_states} is unstable, with "
            f"poles at {format_poles(poles)}. Use {remedy}, or give a tolerance."
        )
        return [StabilityWarning(text)] if poles.size else []


@dataclass(frozen=True, eq=False)
class LoopRefined(LoopWeighted, DescendingVariant):
    """The same, followed by a descent."""

    _problems: dict[LoopError, Problem] = field(default_factory=dict, init=False)

    @property
    def anchor(self) -> float | None:
        """``matchdc`` holds the value at rest."""
        return 0.0 if self.options.matchdc else None

    def _truth(self, fitted: Fitted) -> Model:
        return for_dense_method(fitted.models[0], fitted.balanced_models[0])

    def error_or_above(self, fitted: Fitted, order: int, limit: float) -> float:
        """See `DescendingVariant`."""
        peak = self.certified(fitted, order).peak
        return self.measure.distance(self._truth(fitted)).error_at(peak)

    def descend(self, fitted: Fitted, order: int, bar: Progress) -> Certified:
        """See `DescendingVariant`."""
        problem = self._problem(fitted)
        model = fitted.balanced_models[0]
        if order >= fitted.svd.max_order:
            whole = truncation(model, fitted.svd, order, matchdc=False)
            return Certified(whole, problem.peak(whole).gain)
        starts = [truncation(model, fitted.svd, order, matchdc) for matchdc in self._methods]
        if slow := self._without_fast_poles(fitted):
            starts += self._truncations(slow, problem.n_kept, order)
        if not any(can_start(problem, start) for start in starts):
            # A refined controller tolerates a cut far better. A pair of poles takes two states.
            for larger in range(order + 1, min(order + 3, fitted.svd.max_order)):
                refined = self.certified(fitted, larger).system
                starts += self._truncations(refined, problem.n_kept, order)
            for smaller, matchdc in product(
                range(max(order - 2, problem.n_kept), order), self._methods
            ):
                starts.append(padded(truncation(model, fitted.svd, smaller, matchdc), order))
        return descend(problem, starts, bar)

    def _without_fast_poles(self, fitted: Fitted) -> System | None:
        """With the static gain in place of the poles beyond a wide gap, if there is one.

        A nearly optimal H∞ controller has such poles. They carry its feedthrough, so the Gramians
        rank them high.
        """
        stable, kept = self._problem(fitted).full
        if stable.is_discrete or stable.n_states < 2:
            return None
        form = SchurForm(stable)
        edges = form.grid.rates_after_gaps(_GAP)
        if not edges.size:
            return None
        parts = form.split_by_speed(abs(form.grid.poles) < edges[-1] / 2)
        at_rest = schur_response(parts.stable.system, np.zeros(1, complex))[0].real
        return parallel(kept, replace(parts.kept.system, D=at_rest))

    @property
    def _methods(self) -> tuple[bool, ...]:
        """The values of ``matchdc`` that the starts may have."""
        return (True,) if self.options.matchdc else (False, True)

    def _truncations(self, controller: System, n_kept: int, order: int) -> list[System]:
        """Of another controller, with the weights from its own loop."""
        kept, rest = split_states(controller, n_kept)
        with suppress(GaveUpError, np.linalg.LinAlgError):
            factors = self._gramians_in(Loop.of(self.P, controller), SchurForm(rest))
            svd = hankel_svd(factors)
            model = StateSpaceModel(factors.realization.system)
            count = order - n_kept
            if svd.n_unstable <= count <= svd.max_order:
                return [parallel(kept, truncation(model, svd, count, dc)) for dc in self._methods]
        return []

    def _problem(self, fitted: Fitted) -> Problem:
        truth = self._truth(fitted)
        error = self.measure.distance(truth)
        if error not in self._problems:
            parts = resolved_form(truth, self.options).split()
            self._problems[error] = Problem(
                (parts.stable.system, parts.kept.system),
                peak=error.peak,
                poles_with=self._poles_with,
                offset=error.loop.closed if self.judges_gamma else None,
                left=error.loop.left,
                right=error.loop.right,
                feedback=error.loop.feedback,
                n_kept=fitted.svd.n_unstable,
                anchor=self.anchor,
            )
        return self._problems[error]

    def _poles_with(self, controller: System) -> Array:
        try:
            poles = np.linalg.eigvals(close_loop(self.P, controller).A) + 0j
        except GaveUpError:
            raise np.linalg.LinAlgError("The loop is not well posed.") from None
        return np.asarray((poles - 1) / (poles + 1) if controller.is_discrete else poles)
