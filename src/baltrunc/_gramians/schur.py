"""Dense Gramian factors from one real Schur form."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._linalg.arrays import Array, matmul
from .._linalg.hammarling import lyapunov_factor
from .._linalg.sylvester import flip, schur_eigenvalues
from .._systems.hidden import hidden_pole_warnings
from .._systems.model import System, continuous_twin
from .._systems.split import Split
from .._systems.standard import StandardForm
from .._warnings import format_poles
from .factors import GramianFactors

# Takes a stable system in Schur form, and gives Lc and Lo in its coordinates.
FactorPair: TypeAlias = Callable[[System], tuple[Array, Array]]


def dual_schur(system: System) -> System:
    """The dual of a system in Schur form, with its states reversed so that it is in one too.

    Observability is controllability of the dual, so each kind of Gramian is written once.
    """
    A = np.asfortranarray(flip(system.A))
    return System(A, system.C.T[::-1], system.B.T[:, ::-1], system.D.T, dt=system.dt)


def both_sides(factor: Callable[[System], Array], system: System) -> tuple[Array, Array]:
    """``Lc`` and ``Lo``, given a way to get ``Lc``."""
    return factor(system), factor(dual_schur(system))[::-1]


def controllability_factor(stable: System) -> Array:
    """``Lc`` alone, in either time base."""
    twin = continuous_twin(stable)
    return lyapunov_factor(twin.A, twin.B)


def lyapunov_pair(stable: System) -> tuple[Array, Array]:
    """Factors of the ordinary Gramians."""
    return both_sides(controllability_factor, continuous_twin(stable))


def schur_factors(
    system: System, alpha: float | None = None, pair: FactorPair = lyapunov_pair
) -> GramianFactors:
    """Scale and split ``system``, apply ``pair`` to its stable part, and map the result back."""
    standard = StandardForm(system)
    return _factors_of_split(standard, standard.split(alpha), pair)


def _factors_of_split(standard: StandardForm, parts: Split, pair: FactorPair) -> GramianFactors:
    stable, kept = parts.stable, parts.kept
    Lc, Lo = pair(stable.system) if stable.system.n_states else (np.zeros((0, 0)),) * 2
    return GramianFactors(
        standard.right(matmul(stable.right, Lc)),
        standard.left(matmul(stable.left, Lo)),
        standard.right(kept.right),
        standard.left(kept.left),
        n_hsv=stable.system.n_states,
        warnings=tuple(hidden_pole_warnings(standard.system, kept, parts.noise)),
    )


def stable_factors(system: System, pair: FactorPair, quality: str) -> GramianFactors:
    """As `schur_factors`, to keep a ``quality`` that only a stable system can have."""
    standard = StandardForm(system)
    parts = standard.split()
    if parts.kept.system.n_states:
        poles = format_poles(schur_eigenvalues(parts.kept.system.A))
        raise ValueError(
            f"The system is not {quality}: it has unstable or marginal poles ({poles}). "
            "Add damping, or use BalancedTruncation, which keeps them."
        )
    return _factors_of_split(standard, parts, pair)


def whole_factors(system: System, pair: FactorPair) -> GramianFactors:
    """As `schur_factors` with nothing kept; ``pair`` gets all of the scaled system."""
    standard = StandardForm(system)
    parts = standard.split()
    n = standard.system.n_states
    Lc, Lo = pair(standard.system) if n else (np.zeros((0, 0)),) * 2
    nothing = np.zeros((system.n_states, 0))
    return GramianFactors(
        standard.right(Lc),
        standard.left(Lo),
        nothing,
        nothing,
        n_hsv=n,
        n_unstable_balanced=parts.kept.system.n_states,
        warnings=tuple(hidden_pole_warnings(standard.system, parts.kept, parts.noise)),
    )
