"""Notice when reduction has made a system unstable."""

import numpy as np

from .._linalg.arrays import Matrix
from .._systems.model import System
from .._systems.poles import Boundary
from .._systems.standard import StandardForm, is_large
from .._warnings import StabilityWarning, format_poles, warn
from .fitted import Fitted


def warn_if_destabilized(
    name: str, system: System, model: System, fitted: Fitted, remedy: str
) -> None:
    """Warn if ``model`` has more unstable poles than ``system``, from which it was projected."""
    first, n_kept = fitted.members[0], fitted.svd.n_kept
    own = len(fitted.members) == 1 and _equal(system.A, first.A) and _equal(system.E, first.E)
    skip = n_kept if own else 0  # its kept states are decoupled, and need no second look
    poles = np.linalg.eigvals(model.A[skip:, skip:])
    poles = poles[Boundary.of(model.is_discrete).depth(poles) <= 0]
    if not poles.size:
        return
    if own:
        original = fitted.n_unstable_balanced
    else:
        original = n_kept if is_large(system) else StandardForm(system).split().kept.system.n_states
        remedy = "Try another order, or fit on systems that are closer to this one."
    if len(poles) > original:
        warn(
            StabilityWarning(
                f"The reduced model of {name} is unstable: it has {len(poles) + skip} unstable "
                f"poles ({format_poles(poles)}) where the full one has {original + skip}. {remedy}"
            )
        )


def _equal(first: Matrix | None, second: Matrix | None) -> bool:
    if first is second or first is None or second is None:
        return first is second
    return type(first) is type(second) and not (first != second).sum()
