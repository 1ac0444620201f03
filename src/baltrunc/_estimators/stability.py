"""Notice when reduction has made a system unstable."""

import numpy as np

from .._linalg.arrays import Array
from .._systems.model import System
from .._systems.poles import Boundary
from .._systems.standard import StandardForm, is_large
from .._warnings import StabilityWarning, format_poles, warn


def unstable_poles(reduced: System, skip: int = 0) -> Array:
    """The poles on or beyond the boundary, leaving out the first ``skip`` states."""
    poles = np.linalg.eigvals(reduced.A[skip:, skip:])
    return np.asarray(poles[Boundary.of(reduced.is_discrete).depth(poles) <= 0])


def count_unstable(system: System, if_large: int) -> int:
    """The number of unstable and marginal poles; ``if_large`` where that costs too much."""
    if is_large(system):
        return if_large
    return StandardForm(system).split().kept.system.n_states


def warn_destabilized(name: str, poles: Array, original: int, remedy: str) -> None:
    """Report that ``poles`` are more than the ``original`` number of unstable ones."""
    warn(
        StabilityWarning(
            f"The reduced model of {name} is unstable: it has {len(poles)} unstable poles "
            f"({format_poles(poles)}) where the full one has {original}. {remedy}"
        )
    )
