"""Singular perturbation approximation: the dropped states take their steady state instead of zero.

For a balanced system this is the method of Liu and Anderson (1989), which users know as
``matchdc``. Here it is computed from a bordered linear system, with the retained bases alone.
"""

from dataclasses import replace

import numpy as np

from .. import _advice as advice
from .._core.system import System
from .._errors import GaveUpError
from .._linalg.arrays import EPS, Array, frobenius, matmul
from .._linalg.factor.lu import LU, EquilibratedLU

# Shifts that make a singular A − s0 E regular, relative to a typical pole. They are tried in
# turn, since the refinement converges best with the smallest one that can be factored accurately.
_RELATIVE_SHIFTS = (0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4)
# The refinement stops at this relative correction, which is at the level of rounding.
_TARGET_CORRECTION = 100 * EPS
# In a stiff system, rounding makes it stagnate earlier. This last correction is still accepted.
_MAX_CORRECTION = 1e-6


def residualize(system: System, right: Array, left: Array) -> System:
    """Reduce ``system`` so that it keeps its gain at ``s0 = 0``, or ``s0 = 1`` if discrete.

    With ``F = A − s0 E`` and the reduced state ``z``, the full state ``x`` and the reduced
    derivative ``g = z' − s0 z`` solve::

        F x − E right g = −B u
        leftᵀ E x       = leftᵀ E right z

    This needs no basis of the dropped states, and stays regular when a kept integrator
    makes ``F`` singular.
    """
    s0 = float(system.is_discrete)
    order = right.shape[1]
    n_inputs = system.B.shape[1]
    border_columns = system.times_mass(right)
    border_rows = system.times_mass(left, transpose=True).T
    # The right-hand side has a column for each entry of z, followed by one for each entry of u.
    rhs_top = np.hstack([np.zeros(right.shape), -system.B])
    rhs_bottom = np.hstack([matmul(border_rows, right), np.zeros((order, n_inputs))])
    solve = _solve_sparse if system.is_sparse else _solve_dense
    try:
        x, g = solve(system, s0, border_columns, border_rows, rhs_top, rhs_bottom)
    except np.linalg.LinAlgError:
        raise GaveUpError(
            f"{advice.option('method', 'matchdc')} fails: the dropped states have no steady state, "
            "as with an integrator that the projection does not keep. Use "
            f"{advice.option('method', 'truncate')} or more states."
        ) from None
    y = matmul(system.C, x)
    A = g[:, :order] + s0 * np.eye(order)
    B = g[:, order:]
    C = y[:, :order]
    D = system.D + y[:, order:]
    return replace(system, A=A, B=B, C=C, D=D, E=None)


def _solve_dense(
    system: System, s0: float, columns: Array, rows: Array, rhs_top: Array, rhs_bottom: Array
) -> tuple[Array, Array]:
    """Solve ``[A − s0 E, −columns; rows, 0] [x; g] = [rhs_top; rhs_bottom]`` by one dense LU."""
    corner = np.zeros((len(rows), len(rows)))
    bordered = np.block([[system.shifted(s0), -columns], [rows, corner]])
    solution = EquilibratedLU(bordered).solve(np.vstack([rhs_top, rhs_bottom]))
    x, g = np.split(solution, [len(rhs_top)])
    return x, g


def _solve_sparse(
    system: System, s0: float, columns: Array, rows: Array, rhs_top: Array, rhs_bottom: Array
) -> tuple[Array, Array]:
    """Solve the equation of `_solve_dense` by block elimination and iterative refinement.

    The dense border would ruin a sparse factorization, so only ``F = A − s0 E`` is factored. If it
    is singular, a slightly shifted matrix is factored instead, and refinement removes the error.
    """
    F = system.shifted(s0)
    for relative_shift in _RELATIVE_SHIFTS:
        try:
            lu = LU(system.shifted(s0 + relative_shift * system.typical_rate))
            solved_columns = lu.solve(columns)
            schur_complement = EquilibratedLU(matmul(rows, solved_columns))
        except np.linalg.LinAlgError:
            continue
        x = np.zeros(rhs_top.shape)
        g = np.zeros(rhs_bottom.shape)
        correction = np.inf
        while True:
            dx = lu.solve(rhs_top - matmul(F, x) + matmul(columns, g))
            dg = schur_complement.solve(rhs_bottom - matmul(rows, x + dx))
            dx += matmul(solved_columns, dg)
            x = x + dx
            g = g + dg
            previous_correction = correction
            correction = frobenius(dx) / (frobenius(x) or 1.0)
            is_improving = correction < previous_correction / 2
            if correction <= _TARGET_CORRECTION or not is_improving:
                break
        if correction <= _MAX_CORRECTION:
            return x, g
    raise np.linalg.LinAlgError("The refinement does not converge.")
