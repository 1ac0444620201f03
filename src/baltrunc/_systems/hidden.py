"""Unstable poles that no input reaches or no output sees."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from .._linalg.arrays import EPS, Array, frobenius, matmul, row_norms
from .._linalg.staircase import unreachable_directions
from .._warnings import HiddenPoleWarning, format_poles
from .model import System, parallel
from .poles import Boundary
from .split import Part, split
from .standard import StandardForm

# An invariant subspace is known less well than the matrix, by the inverse of a pole gap.
_COUPLING_NOISE = 1e4 * EPS
_ITERATED_COUPLING_NOISE = 1e-9  # large systems have small gaps
_SLACK = 30  # the same allowance for couplings within A, beside its rounding level


def _unreachable(part: System, left: Array, B: Array, noise: float, exact: bool = True) -> Array:
    """Directions of ``part`` that are cut off from ``B``, each input in its own unit."""
    sizes = row_norms(B.T)
    inputs = part.B / np.where(sizes > 0, sizes, 1.0)
    coupling = _COUPLING_NOISE if exact else _ITERATED_COUPLING_NOISE
    return unreachable_directions(part.A, inputs, _SLACK * noise, coupling * frobenius(left))


def hidden_pole_warnings(
    system: System, kept: Part, noise: float, exact: bool = True
) -> list[Warning]:
    """One warning for missing actuators and one for missing sensors, as far as they apply.

    ``exact`` says that ``kept`` comes from a Schur form and not from an iteration.
    """
    if not kept.system.n_states:
        return []
    sides = (
        (kept.system, kept.left, system.B, "no input reaches", "an actuator"),
        (kept.system.transposed(), kept.right, system.C.T, "no output sees", "a sensor"),
    )
    boundary = Boundary.of(system.is_discrete)
    margin = np.sqrt(noise * frobenius(kept.system.A)) + noise
    found: list[Warning] = []
    for part, basis, ports, fault, device in sides:
        W = _unreachable(part, basis, ports, noise, exact)
        poles = np.linalg.eigvals(W.T @ part.A @ W)
        poles = poles[boundary.depth(poles) <= margin]  # alpha may have kept stable ones too
        if poles.size:
            poles = np.where(abs(poles) <= margin, 0, poles)
            found.append(
                HiddenPoleWarning(
                    f"The system has an unstable or marginal pole that {fault} "
                    f"({format_poles(poles)}): {device} is missing, and no controller can "
                    "stabilize the system. Check the model."
                )
            )
    return found


def without_hidden_poles(system: System) -> System:
    """The same transfer function with a minimal unstable part; ``system`` if it has one."""
    standard = StandardForm(system).system
    parts = split(standard)
    kept = parts.kept.system
    for basis, ports in ((parts.kept.left, standard.B), (parts.kept.right, standard.C.T)):
        hidden = _unreachable(kept, basis, ports, parts.noise)
        if hidden.size:
            V = linalg.null_space(hidden.T)
            kept = replace(kept, A=V.T @ kept.A @ V, B=matmul(V.T, kept.B), C=matmul(kept.C, V))
        kept = kept.transposed()  # the second pass works on the dual, and turns it back
    if kept.n_states == parts.kept.system.n_states:
        return system
    return parallel(parts.stable.system, kept)
