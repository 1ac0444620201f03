"""Notice when reduction has made a system unstable."""

import numpy as np

from .. import _advice as advice
from .._core.system import System
from .._linalg.arrays import Array
from .._linalg.equations.sylvester import schur_eigenvalues
from .._models.model import Model
from .._spectral.marginal import Boundary
from .._spectral.schur_form import SchurForm
from .._spectral.split import Split
from .._warnings import StabilityWarning, format_poles
from .fitted import Fitted
from .variant import Variant


def warnings_for_fitted(
    name: str, reduced: System, fitted: Fitted, variant: Variant
) -> list[Warning]:
    """If ``reduced`` lacks the stability of the single fitted model, or another property."""
    if variant.allows_unstable_results:
        return variant.violations(reduced)
    n_kept = fitted.svd.n_unstable
    n_skipped = n_kept if variant.kept_states_come_first else 0  # those need no second look
    poles = _unstable_poles(reduced, n_skipped)
    n_reduced = n_skipped + len(poles)
    n_full = n_kept + fitted.n_unstable_balanced
    warnings = _warnings(name, poles, n_reduced, n_full, variant.if_unstable)
    may_have_moved = fitted.n_unstable_balanced and fitted.may_have_marginal_poles
    if not warnings and poles.size and may_have_moved:
        full = fitted.balanced_models[0].schur_form().split()
        warnings = _about_moved_poles(name, reduced, full, variant.if_unstable)
    return warnings + variant.violations(reduced)


def warnings_for_other(
    name: str, reduced: System, model: Model, fitted: Fitted, variant: Variant
) -> list[Warning]:
    """If ``reduced`` lacks the stability of ``model``, which was not fitted alone."""
    if variant.allows_unstable_results:
        return variant.violations(reduced)
    poles = _unstable_poles(reduced, 0)
    if not poles.size:
        return []
    remedy = "Try another order, or fit on systems that are closer to this one."
    if model.is_large:  # counting its unstable poles would take a fit
        return _warnings(name, poles, len(poles), fitted.svd.n_unstable, remedy)
    full = model.schur_form().split()
    warnings = _warnings(name, poles, len(poles), full.kept.system.n_states, remedy)
    return warnings or _about_moved_poles(name, reduced, full, remedy)


def has_lost_stability(reduced: System, fitted: Fitted, n_skipped: int = 0) -> bool:
    """Whether its H∞ error is unbounded. The first ``n_skipped`` states are kept ones."""
    return n_skipped + len(_unstable_poles(reduced, n_skipped)) > fitted.svd.n_unstable


def _about_moved_poles(name: str, reduced: System, full: Split, remedy: str) -> list[Warning]:
    """If a marginal pole, such as an integrator, has become one that grows."""
    if not full.clusters:
        return []
    poles = _growing_poles(SchurForm(reduced).split(like=full.clusters))
    if len(poles) <= len(_growing_poles(full)):
        return []
    text = (
        f"{_subject(name)} is unstable: a pole of the full one has moved from the "
        f"stability boundary to beyond it ({format_poles(poles)}). {remedy}"
    )
    return [StabilityWarning(text)]


def _subject(name: str) -> str:
    """The command has one model, and no name for it."""
    return advice.either(f"The reduced model of {name}", "The reduced model")


def _growing_poles(parts: Split) -> Array:
    """The kept poles that are not marginal."""
    poles = schur_eigenvalues(parts.kept.system.A)
    is_marginal = np.any([np.zeros(len(poles), bool), *(c.members for c in parts.clusters)], axis=0)
    return np.asarray(poles[~is_marginal])


def _unstable_poles(system: System, n_skipped: int) -> Array:
    poles = np.linalg.eigvals(system.A[n_skipped:, n_skipped:])
    return np.asarray(poles[Boundary.of(system.is_discrete).depth(poles) <= 0])


def _warnings(name: str, poles: Array, n_reduced: int, n_full: int, remedy: str) -> list[Warning]:
    if n_reduced <= n_full:
        return []
    text = (
        f"{_subject(name)} is unstable: it has {n_reduced} unstable "
        f"poles ({format_poles(poles)}) where the full one has {n_full}. {remedy}"
    )
    return [StabilityWarning(text)]
