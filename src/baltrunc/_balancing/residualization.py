"""Singular perturbation: the dropped states sit at their steady state instead of at zero."""

from dataclasses import replace

import numpy as np

from .._linalg.arrays import EPS, Array, frobenius, matmul
from .._linalg.lu import LU, EquilibratedLU
from .._systems.model import System

_REFINEMENTS = 30
_OFFSET = 1e-3  # of the slowest stable pole: each refinement then gains about three digits


def residualize(system: System, right: Array, left: Array) -> System:
    """Reduce ``system`` so that it keeps its gain at ``s0 = 0``, or ``s0 = 1`` if discrete.

    With ``F = A − s0 E``, the state ``x`` and the reduced derivative ``g = z' − s0 z`` solve::

        F x − E right g = −B u
        leftᵀ E x       = leftᵀ E right z

    This needs no basis of the dropped states, and stays regular when a kept integrator
    makes ``F`` singular.
    """
    rest = float(system.is_discrete)
    order = right.shape[1]
    columns, rows = system.times_mass(right), system.times_mass(left, transpose=True).T
    top = np.hstack([np.zeros(right.shape), -system.B])
    bottom = np.hstack([matmul(rows, right), np.zeros((order, system.B.shape[1]))])
    try:
        if system.is_sparse:
            offset = _OFFSET * _slowest(system, rest, right, left, bottom[:, :order])
            x, g = _solve_sparse(system, rest, offset, columns, rows, top, bottom)
        else:
            M = np.block([[system.shifted(rest), -columns], [rows, np.zeros((order, order))]])
            x, g = np.split(EquilibratedLU(M).solve(np.vstack([top, bottom])), [len(top)])
    except np.linalg.LinAlgError:
        raise ValueError(
            'method="matchdc" fails: the dropped states have no steady state, as with an '
            'integrator that the projection does not keep. Use method="truncate" or more states.'
        ) from None
    y = matmul(system.C, x)
    A = g[:, :order] + rest * np.eye(order)
    return replace(system, A=A, B=g[:, order:], C=y[:, :order], D=system.D + y[:, order:], E=None)


def _slowest(system: System, rest: float, right: Array, left: Array, overlap: Array) -> float:
    """The distance from ``s0`` to the slowest pole that is not at ``s0``; 0 if none is there."""
    F = system.shifted(rest)
    inverse = LU(overlap)
    distances = abs(np.linalg.eigvals(inverse.solve(matmul(left.T, matmul(F, right)))))
    rounding = EPS * frobenius(inverse.solve(matmul(abs(left.T), matmul(abs(F), abs(right)))))
    # A double pole at s0 comes out split by the square root of the rounding level.
    at_rest = distances <= 100 * np.sqrt(rounding * max(distances.max(initial=0), rounding))
    if not at_rest.any():
        return 0.0
    return float(distances[~at_rest].min(initial=1e9 * rounding if at_rest.all() else np.inf))


def _solve_sparse(
    system: System,
    rest: float,
    offset: float,
    columns: Array,
    rows: Array,
    top: Array,
    bottom: Array,
) -> tuple[Array, Array]:
    """Solve by block elimination, since the dense border would ruin a sparse factorization.

    ``F`` is factored ``offset`` away from its singularity, and refinement removes the error.
    """
    F, lu = system.shifted(rest), LU(system.shifted(rest + offset))
    border = lu.solve(columns)
    complement = EquilibratedLU(matmul(rows, border))
    x, g, previous = np.zeros(top.shape), np.zeros(bottom.shape), np.inf
    for _ in range(_REFINEMENTS):
        dx = lu.solve(top - matmul(F, x) + matmul(columns, g))
        dg = complement.solve(bottom - matmul(rows, x + dx))
        dx += matmul(border, dg)
        x, g = x + dx, g + dg
        change = frobenius(dx) / (frobenius(x) or 1.0)
        if change <= 100 * EPS or change > previous / 2:
            break
        previous = change
    if not change < 1e-4:
        raise np.linalg.LinAlgError("The refinement does not converge.")
    return x, g
