"""What tells one kind of balanced truncation from another."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from .. import _advice as advice
from .._balancing.projection import Projection
from .._core.system import System
from .._errors import GaveUpError
from .._gramians.factors import GramianFactors
from .._gramians.report import Prereduction, SolverReport
from .._linalg.arrays import Array
from .._models.model import Model
from .._solvers.fast_poles import without_fast_poles
from .._solvers.options import SolverOptions
from .._solvers.select import Purpose, prereduce, prereduce_on_trial
from .._spectral.schur_form import SchurForm
from .fitted import Fitted
from .measure import Measure
from .refinement import IsFineEnough


@dataclass(frozen=True, eq=False)
class Variant(ABC):
    """A variant supplies its Gramians, and perhaps its bounds, its measure and a last step.

    Only `dense_gramians` is required. A subclass is a frozen dataclass whose further fields are the
    variant's own parameters.
    """

    options: SolverOptions

    # Whether the kept states come first in a result, decoupled from the others.
    kept_states_come_first: ClassVar[bool] = True
    # Whether its `bounds` fail for a model with kept poles.
    bounds_need_stability: ClassVar[bool] = False
    # Whether they fail for a result with more unstable poles than the model has.
    bounds_imply_stability: ClassVar[bool] = True
    # Whether `finish` only makes up for rounding, so that a search can rule out orders without it.
    finish_is_slight: ClassVar[bool] = False
    # Whether a result may have any poles, as a controller may. `violations` then judges it.
    allows_unstable_results: ClassVar[bool] = False
    # Whether a minimal realization is to keep channels and bands with very small gains.
    keeps_faint_channels: ClassVar[bool] = False
    # Whether a large model reaches `dense_gramians` as a prereduction.
    uses_prereduction: ClassVar[bool] = True
    # A prereduction resolves values this far below the first that is dropped.
    prereduction_margin: ClassVar[float] = 4
    # Whether a sparse model of medium size is prereduced too, if ADI converges soon.
    tries_adi: ClassVar[bool] = False
    # For a variant with Riccati equations, the error in its measure up to which very fast poles are
    # dropped beforehand.
    negligible_error: ClassVar[float] = 0.0

    # Its Gramians

    @abstractmethod
    def dense_gramians(self, form: SchurForm) -> GramianFactors:
        """The factors for a dense model. Most variants call `factors_of_stable_part`."""

    def gramians(self, model: Model) -> GramianFactors:
        """The factors for a model of any size. A large one is prereduced first."""
        options = self.options.with_margin(self.prereduction_margin)
        options = replace(options, matchdc=False)  # the prereduction itself is a truncation
        if self.measure.weighs_frequencies:
            test = IsFineEnough(
                self.measure,
                self.dense_gramians,
                self.options.smallest_needed,
                self.options.has_tolerance,
            )
            options = replace(options, is_fine_enough=test, has_tolerance=False)
        prereduction = prereduce(model, options, Purpose.PREREDUCTION)
        if prereduction is not None:
            return self.gramians_of_prereduction(prereduction)
        if self.tries_adi:
            with suppress(GaveUpError, np.linalg.LinAlgError):  # then the dense method decides
                if trial := prereduce_on_trial(model, options):
                    return self.gramians_of_prereduction(trial)
        form = model.schur_form()
        slow = without_fast_poles(form) if self.negligible_error else None
        if slow is not None:
            with suppress(GaveUpError, np.linalg.LinAlgError):
                factors = self.gramians_of_prereduction(slow)
                if factors.report.solver_error <= self.negligible_error:
                    return factors
        return self.dense_gramians(form)

    def gramians_of_prereduction(self, prereduction: Prereduction) -> GramianFactors:
        """`dense_gramians` of the small model, with its error added to the report."""
        factors = self.dense_gramians(prereduction.form)
        error = self.measure.of_prereduction(prereduction.report.solver_error, prereduction.form)
        return factors.after(prereduction, error)

    @property
    def has_closed_form(self) -> bool:
        """Whether a small dense model may get its Gramians from `closed_form.py`."""
        return False

    def surer(self, model: Model, failed: SolverReport) -> "Variant | None":
        """The same variant with a slower and surer way to its Gramians, if there is one."""
        return None

    # Its bounds, each with 0, 1, …, len(hsv) balanced states

    def bounds(self, hsv: Array, system: System) -> Array | None:
        """The a-priori bounds on the error. A variant that has none leaves this as it is."""
        return None

    def lower_bounds(self, hsv: Array) -> Array:
        """Errors that no model of that order gets below. They spare the search some orders."""
        return np.zeros(len(hsv) + 1)

    # Its measure of error

    @cached_property
    def measure(self) -> Measure:
        """The error that the variant makes small."""
        return Measure(self.options)

    # Its last steps, which a family does not take

    def adjust_projection(self, fitted: Fitted, projection: Projection) -> Projection:
        """The projection to use in place of that on the leading balanced states."""
        return projection

    def finish(self, fitted: Fitted, projected: System) -> System:
        """The result, given the projected system."""
        return projected

    @property
    def if_unstable(self) -> str:
        """What to do about a result that has lost its stability."""
        if not getattr(self, "enforce_stability", True):  # a parameter of several variants
            return (
                f"{advice.either('Set', 'Add')} {advice.option('enforce_stability', True)}, or try "
                "another order."
            )
        return "Try another order."

    def violations(self, result: System) -> list[Warning]:
        """Warnings if the result lacks a property that the variant is meant to keep."""
        return []
