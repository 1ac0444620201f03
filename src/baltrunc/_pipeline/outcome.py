"""The warnings that a reduction calls for."""

import numpy as np

from .. import _advice as advice
from .._balancing.order import beyond_the_minimal_order, tied_cut, tolerance_missed
from .._check.comparison import compare
from .._check.verdict import accuracy_warnings, merged
from .._core.response import gains
from .._structures.structure import undamped
from .._systems.convert import member_name
from .._warnings import OrderWarning, StabilityWarning
from .descending import DescendingVariant
from .fitted import Fitted
from .reduction import Reduction
from .settings import Settings
from .stability import warnings_for_fitted, warnings_for_other

# Some pole of a sampled model is nearer to the unit circle. A slow continuous plant has none.
_LEAST_SAMPLED_POLE = 0.5
_FAR_OUTSIDE = 2  # times a relative tolerance


def warnings_about(reduction: Reduction, settings: Settings) -> list[Warning]:
    """On the solver, the order, the stability and the accuracy, in that sequence."""
    fitted = reduction.fitted
    remedy = fitted.models[0].if_ill_conditioned
    return merged(
        [
            *reduction.report.warnings,
            *_about_time_base(fitted),
            *_about_order(reduction, settings),
            *_about_faint_members(reduction, settings),
            *_about_stability(reduction, settings),
            *accuracy_warnings(reduction.verdict, fitted.realization_error, remedy),
            *reduction.warnings,
        ]
    )


def _about_time_base(fitted: Fitted) -> list[Warning]:
    if fitted.may_be_continuous():
        text = (
            "The system has a dt and is unstable in discrete time, but its poles lie in the left "
            f"half-plane. If it is a continuous-time model, give it {advice.option('dt', 0)}."
        )
        return [StabilityWarning(text)]
    if not fitted.may_lack_dt(_LEAST_SAMPLED_POLE):
        return []
    text = (
        "The system is unstable in continuous time, but all its poles lie within the unit circle. "
        f"If it is a discrete-time model, give its {advice.parameter('dt')}."
    )
    return [StabilityWarning(text)]


def _about_order(reduction: Reduction, settings: Settings) -> list[Warning]:
    fitted = reduction.fitted
    svd = fitted.svd
    order = reduction.projection.order
    is_certified = isinstance(settings.variant, DescendingVariant)
    warnings = [] if is_certified else tied_cut(svd, order)
    requested = settings.request.order
    or_else = settings.variant.options.or_use_schur()
    # If the check has failed, the missing states may well have an effect.
    if requested is not None and requested > order and not reduction.verdict.objection:
        warnings.append(beyond_the_minimal_order(svd, requested, order, or_else))
    elif requested is not None and (delivered := reduction.systems[0].n_states) < order:
        text = (
            f"{advice.option('order', requested)} gives a model of {delivered} states: this method "
            "gains nothing from the further ones. Ask for that many, or for more."
        )
        warnings.append(OrderWarning(text))
    tolerance = reduction.choice.tolerance
    if tolerance is None:
        return warnings
    error = max(reduction.choice.expected_error, reduction.verdict.observed)
    if error > tolerance:
        warnings.append(
            tolerance_missed(svd, tolerance, order, error, settings.variant.if_unstable, or_else)
        )
    if not fitted.first_hsv and fitted.models[0].is_undamped:
        warnings.append(OrderWarning(undamped()))
    return warnings


def _about_faint_members(reduction: Reduction, settings: Settings) -> list[Warning]:
    """A family's relative tolerance refers to its largest member, which may dwarf another."""
    fitted = reduction.fitted
    tolerance = settings.request.max_rel_error
    if not (fitted.is_family and tolerance and settings.variant.measure.is_hinf):
        return []
    errors = []
    for model, samples, system in zip(
        fitted.models, fitted.samples, reduction.systems, strict=True
    ):
        comparison = compare(model, model, samples, system, 0)
        gain = gains(comparison.full).max(initial=0.0)
        errors.append(gains(comparison.error).max() / gain if gain else 0.0)
    worst = int(np.argmax(errors))
    if not errors[worst] > _FAR_OUTSIDE * tolerance:
        return []
    text = (
        f"The error of {member_name(worst)} is {errors[worst]:.2g} of its own gain or more. "
        f"{advice.option('max_rel_error', tolerance, '.3g')} is a fraction of the largest "
        f"member's. Ask for a smaller tolerance, or use {advice.estimator('BalancedTruncation')} "
        f"with {advice.option('relative_to', 'each')}."
    )
    return [OrderWarning(text)]


def _about_stability(reduction: Reduction, settings: Settings) -> list[Warning]:
    fitted = reduction.fitted
    if reduction.bases is fitted.minimal:  # its kept states may be anywhere
        return []
    if not fitted.is_family:
        return warnings_for_fitted("X", reduction.systems[0], fitted, settings.variant)
    warnings = []
    for index, (system, model) in enumerate(zip(reduction.systems, fitted.models, strict=True)):
        warnings += warnings_for_other(member_name(index), system, model, fitted, settings.variant)
    return warnings
