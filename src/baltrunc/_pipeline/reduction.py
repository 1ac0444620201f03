"""The reduced models of one order: their bases, their projection, and the check of them."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._balancing.algorithms import balancing_free, square_root, two_step
from .._balancing.projection import Projection, fix_signs, project
from .._check.comparison import compare
from .._check.verdict import Verdict
from .._core.response import frequencies_of
from .._core.system import System
from .._gramians.report import SolverReport
from .._linalg.arrays import matmul
from .fitted import Fitted
from .opinion import reviewed
from .order import Choice
from .settings import Settings
from .stability import has_lost_stability


@dataclass(frozen=True, eq=False)
class Reduction:
    """The models reduced, and how that went."""

    fitted: Fitted
    report: SolverReport
    choice: Choice
    bases: Projection  # the states that were on offer
    projection: Projection  # of `Fitted.balanced_models`
    systems: list[System]  # the results
    verdict: Verdict
    warnings: tuple[Warning, ...] = ()  # from amendments; `outcome.py` finds all the others

    @classmethod
    def of(
        cls,
        fitted: Fitted,
        report: SolverReport,
        settings: Settings,
        choice: Choice,
        bases: Projection,
        order: int,
    ) -> Self:
        """Project on the first ``order`` of ``bases``, and check the results."""
        projection, systems = project_models(fitted, settings, bases.leading(order))
        verdict = check(fitted, settings, choice, order, systems)
        return cls(fitted, report, choice, bases, projection, systems, verdict)

    @property
    def unexplained_error(self) -> float:
        """The error that the theory does not explain, as a fraction of σ1."""
        return max(self.verdict.excess, self.fitted.realization_error)

    @property
    def error_bound(self) -> float | None:
        """The a-priori bound, or the error that was seen if rounding has made that larger."""
        bound = _bound(self.fitted, self.projection.order)
        if bound is None:
            return None
        return math.inf if self.verdict.is_unbounded else max(bound, self.verdict.observed)

    def true_error(self) -> float | None:
        """In the variant's measure, if a tolerance was held against it."""
        if self.choice.true_error is None:
            return None
        return max(self.choice.true_error(self.projection.order), self.verdict.observed)


def balancing_bases(fitted: Fitted, settings: Settings, order: int) -> Projection:
    """The kept and the leading balanced states. The balancing-free method starts from these too."""
    if settings.algorithm == "two-step":
        return two_step(fitted.svd, order, fitted.realization.system)
    return square_root(fitted.svd, order)


def project_models(
    fitted: Fitted, settings: Settings, projection: Projection
) -> tuple[Projection, list[System]]:
    """The projection as it is finally used, and the result for each model."""
    variant = settings.variant
    first, *others = fitted.balanced_models
    if not fitted.is_family:
        projection = variant.adjust_projection(fitted, projection)
    if settings.algorithm == "balancing-free":
        projection = _orthonormal_in_users_states(fitted, projection)
    projection = projection.normalized(fitted.realization.system)
    projection, reduced = fix_signs(projection, project(first, projection, settings.matchdc))
    if not fitted.is_family:
        reduced = variant.finish(fitted, reduced)
    return projection, [
        reduced,
        *(project(other, projection, settings.matchdc) for other in others),
    ]


def _orthonormal_in_users_states(fitted: Fitted, projection: Projection) -> Projection:
    users = projection.lifted(fitted.realization)
    orthonormal = balancing_free(users, fitted.svd.n_unstable)
    if fitted.realization.is_identity:
        return orthonormal
    # The same change of reduced states, made in the realization, where nothing cancels.
    change = matmul(users.left.T, fitted.models[0].times_mass(orthonormal.right))
    return Projection(matmul(projection.right, change), projection.left)


def check(
    fitted: Fitted, settings: Settings, choice: Choice, order: int, systems: list[System]
) -> Verdict:
    """Compare each reduced system with the samples of its model, and with the second opinion."""
    variant = settings.variant
    n_unstable = fitted.svd.n_unstable if variant.kept_states_come_first else 0
    observed = 0.0
    frequency = 0.0
    members = zip(fitted.models, fitted.balanced_models, fitted.samples, systems, strict=True)
    for index, (model, balanced, samples, system) in enumerate(members):
        comparison = compare(model, balanced, samples, system, n_unstable)
        errors = variant.measure.of_member(index).errors_at_points(comparison)
        errors = np.where(np.isnan(errors), np.inf, errors)
        if errors.max(initial=0.0) > observed:
            observed = float(errors.max())
            frequency = float(frequencies_of(model.static, comparison.points)[np.argmax(errors)])
    allowed = _allowed_error(fitted, settings, choice, order)
    excess = 0.0
    if observed > allowed:
        unit = variant.measure.unit(fitted)
        excess = (observed - allowed) / unit if unit else math.inf
    verdict = Verdict(observed, frequency, allowed, excess)
    if fitted.bounds is not None and variant.bounds_imply_stability:
        n_skipped = 0 if fitted.minimal else n_unstable  # its kept states may be anywhere
        verdict = replace(verdict, is_unbounded=has_lost_stability(systems[0], fitted, n_skipped))
    return reviewed(verdict, fitted, variant.measure, systems)


def _allowed_error(fitted: Fitted, settings: Settings, choice: Choice, order: int) -> float:
    """The bound, or the user's tolerance if that is smaller and was thought to be met."""
    svd = fitted.svd
    allowed = _bound(fitted, order)
    if allowed is None:
        allowed = math.inf
    elif choice.is_minimal and settings.tol is None and svd.unresolved <= svd.zero:
        allowed = fitted.solver_error  # nothing was meant to be dropped, whatever the bound says
    if choice.tolerance is not None and choice.expected_error <= choice.tolerance:
        allowed = min(allowed, choice.tolerance)
    return allowed


def _bound(fitted: Fitted, order: int) -> float | None:
    if fitted.bounds is None:
        return None
    return float(fitted.bounds[min(order, fitted.svd.max_order) - fitted.svd.n_unstable])
