"""From a request to an order."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from .. import _advice as advice
from .._balancing.algorithms import square_root
from .._balancing.order import attainable_error, tied_cut
from .._balancing.projection import Projection, project
from .._check.comparison import for_dense_method
from .._errors import GaveUpError
from .._gramians.report import SolverReport
from .._models.model import Model, StateSpaceModel
from .._norms.peak import Distance
from .._structures.structure import undamped
from .._warnings import HiddenPoleWarning
from .descending import DescendingVariant
from .fitted import Fitted
from .settings import Settings
from .variant import Variant

_BOUND_SUFFICES = 1e-8  # of σ1; below, rounding can exceed the bound, so the error is checked too


@dataclass(frozen=True)
class Choice:
    """An order, and what led to it."""

    order: int
    tolerance: float | None = None  # if the user gave one
    expected_error: float = 0.0  # and then the error that was held against it
    is_minimal: bool = False  # whether the user meant to drop nothing that matters
    true_error: Callable[[int], float] | None = None  # by order, if that is what was judged


def choose_order(fitted: Fitted, report: SolverReport, settings: Settings) -> Choice:
    """The order that answers the request, or the nearest that there is."""
    svd = fitted.svd
    request = settings.request
    unit = cache(lambda: settings.variant.measure.unit(fitted))
    tolerance = request.tolerance(unit)
    if tolerance is not None:
        return _by_tolerance(fitted, report, settings, tolerance, unit())
    if request.order is None or request.order > svd.max_order:
        return Choice(svd.max_order, is_minimal=True)
    if request.order >= svd.n_unstable:
        return Choice(int(request.order))
    if fitted.models[0].is_undamped:
        raise GaveUpError(f"{advice.option('order', request.order)} is too small. {undamped()}")
    remedy = f"{advice.estimator('CoprimeTruncation')} to reduce them as well"
    alpha = settings.variant.options.alpha
    if fitted.keeps_stable_poles(alpha):
        remedy = "an alpha that is nearer to the stability boundary"
    elif any(isinstance(warning, HiddenPoleWarning) for warning in report.warnings):
        remedy = (
            f"{advice.minreal()} first, which removes those that no input reaches or no output sees"
        )
    raise GaveUpError(
        f"{advice.option('order', request.order)} is too small: {fitted.describe_unstable(alpha)} "
        f"Use {advice.at_least('order', svd.n_unstable)}, or {remedy}."
    )


def _by_tolerance(
    fitted: Fitted, report: SolverReport, settings: Settings, tolerance: float, unit: float
) -> Choice:
    """The error is not monotone in the order, so each order is tried in turn."""
    svd = fitted.svd
    error_of = _errors_by_order(fitted, report, settings, tolerance, unit)
    is_by_bound = settings.select == "bound" and fitted.bounds is not None
    errors: dict[int, float] = {}

    def true_error(order: int) -> float:
        known = errors.get(order, math.inf)
        return known if known <= tolerance else error_of(order, math.inf)

    certified = None if is_by_bound else true_error
    attainable = attainable_error(svd, unit)
    if tolerance >= attainable:
        for order in range(svd.n_unstable, svd.max_order):
            if tied_cut(svd, order) and not isinstance(settings.variant, DescendingVariant):
                continue
            errors[order] = error_of(order, tolerance)
            if errors[order] <= tolerance:
                return Choice(order, tolerance, errors[order], true_error=certified)
    errors[svd.max_order] = error_of(svd.max_order, tolerance)
    expected = max(errors[svd.max_order], attainable)
    return Choice(svd.max_order, tolerance, expected, true_error=certified)


def _errors_by_order(
    fitted: Fitted, report: SolverReport, settings: Settings, tolerance: float, unit: float
) -> Callable[[int, float], float]:
    """The error as ``select`` judges it, or any lower bound on it that is above a limit."""
    svd = fitted.svd
    variant = settings.variant
    bounds = fitted.bounds
    if isinstance(variant, DescendingVariant):
        return lambda order, limit: variant.error_or_above(fitted, order, limit)
    if settings.select == "bound" and bounds is not None:
        if tolerance > _BOUND_SUFFICES * unit or fitted.models[0].is_large:
            return lambda order, limit: float(bounds[order - svd.n_unstable])
        at_least = bounds
    elif fitted.is_family:
        at_least = np.zeros(len(svd.hsv) + 1)
    else:
        at_least = variant.lower_bounds(svd.hsv)
    targets = _targets(fitted, report, variant)
    bases = cache(lambda order: square_root(svd, order))

    def error_of(target: Model, distance: Distance, projection: Projection, limit: float) -> float:
        if fitted.is_family:
            return distance(StateSpaceModel(project(target, projection, settings.matchdc)), limit)
        projected = project(target, variant.adjust_projection(fitted, projection), settings.matchdc)
        if not variant.finish_is_slight:
            return distance(StateSpaceModel(variant.finish(fitted, projected)), limit)
        error = distance(StateSpaceModel(projected), limit)
        if error > limit + 2 * fitted.solver_error:
            return error
        finished = variant.finish(fitted, projected)
        return error if finished is projected else distance(StateSpaceModel(finished), limit)

    def true_error(order: int, limit: float) -> float:
        worst = float(at_least[order - svd.n_unstable])
        for target, distance in targets:
            if not worst <= limit:
                break
            next_power_of_two = min(2 ** order.bit_length(), svd.max_order)  # serves many orders
            projection = bases(next_power_of_two).leading(order)
            worst = max(worst, error_of(target, distance, projection, limit))
        return worst

    return true_error


def _targets(
    fitted: Fitted, report: SolverReport, variant: Variant
) -> list[tuple[Model, Distance]]:
    """`target_and_distance` for each fitted model."""
    if report.prereductions:
        measure = variant.measure.of_member(0)
        if distance := measure.distance_by_stages(fitted.models[0], report.prereductions):
            return [(fitted.balanced_models[0], distance)]
    pairs = zip(fitted.models, fitted.balanced_models, strict=True)
    return [target_and_distance(variant, *pair, index) for index, pair in enumerate(pairs)]


def target_and_distance(
    variant: Variant, model: Model, balanced: Model, member: int | None = None
) -> tuple[Model, Distance]:
    """What to project for the true error of ``model``, and the distance of that from the truth.

    ``balanced`` is ``model`` in the states of the projection.
    ``member`` is its index, if it was fitted.
    """
    measure = variant.measure if member is None else variant.measure.of_member(member)
    target = measure.target(balanced)
    if target is not balanced:
        return target, measure.distance(target)
    truth = for_dense_method(model, balanced) if variant.uses_prereduction else model.unrounded
    return target, measure.distance(truth)
