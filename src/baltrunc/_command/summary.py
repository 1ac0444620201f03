"""What the command says of a fit."""

import numpy as np

from .. import _advice as advice
from .._estimators.base import BaseTruncation
from .._estimators.view import FitView
from .._io.spice.writing import ports_by_labels

# ``select="exact"`` is advised if it might save this fraction of the states, and so many of them.
_SAVING = 0.3
_STATES_SAVED = 3
_WELL_BELOW = 0.5  # of the tolerance: an error that leaves room for fewer states


def summary(estimator: BaseTruncation) -> list[str]:
    """The sizes and the errors."""
    fit = FitView(estimator)
    bound = "none for this estimator"
    if estimator.error_bound_ is not None:
        bound = f"{estimator.error_bound_:.6g}"
        bound += " (an estimate)" * estimator.bound_is_estimate_
    lines = [
        f"states: {estimator.n_states_in_} -> {estimator.order_}",
        f"unstable states kept: {estimator.n_unstable_}",
        f"error bound: {bound}",
        f"observed error: {estimator.observed_error_:.6g}",
    ]
    if estimator.true_error_ is not None:
        lines.append(f"true error: {estimator.true_error_:.6g}")
        if estimator.max_rel_error is not None and (unit := fit.unit()):
            lines[-1] += f" (relative: {estimator.true_error_ / unit:.3g})"
    if hasattr(estimator, "lower_bound_"):
        lines.append(f"least possible error: {estimator.lower_bound_:.6g}")
    if not fit.measure.is_hinf:
        lines.append(f"these errors are the {fit.measure.name}")
    if getattr(estimator, "scale_channels", False):
        lines.append("these errors are those of the scaled channels")
    if load := getattr(estimator, "matched_load", None):
        ohms = {"impedance": load, "admittance": 1 / load}
        if kind := ports_by_labels(fit.models()[0].static):
            lines.append(f"the ports of this {kind} are terminated by {ohms[kind]:.6g} ohm")
    if hasattr(estimator, "beta_"):
        lines.append(f"gain below which errors count in absolute terms: {estimator.beta_:.3g}")
    return lines


def notes(estimator: BaseTruncation) -> list[str]:
    """What is worth knowing, and no cause for a warning."""
    texts = list(estimator.repairs_)
    if estimator.n_unstable_:
        texts.append(FitView(estimator).describe_unstable())
    if _exact_takes_fewer(estimator):
        texts.append(
            f"the bound has asked for {estimator.order_} states, but the errors seen are far "
            f"below the tolerance. With {advice.option('select', 'exact')} it would take fewer."
        )
    return texts


def _exact_takes_fewer(estimator: BaseTruncation) -> bool:
    bounds = estimator.error_bounds_
    if bounds is None or estimator.true_error_ is not None:
        return False
    tolerance = FitView(estimator).tolerance()
    if tolerance is None or estimator.observed_error_ > _WELL_BELOW * tolerance:
        return False
    # The true error is near the first of the terms that the bound adds up.
    with np.errstate(invalid="ignore"):
        is_enough = -np.diff(bounds[: estimator.order_ + 1]) <= tolerance
    saved = estimator.order_ - int(np.argmax(np.append(is_enough, True)))
    return bool(saved >= max(_STATES_SAVED, _SAVING * estimator.order_))
