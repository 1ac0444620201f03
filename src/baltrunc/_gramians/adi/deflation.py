"""Find the few unstable or marginal poles of a large system, given a hint of where one is."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..._linalg.arrays import EPS, Array, frobenius, matmul
from ..._linalg.lu import LU
from ..._linalg.svd import orthonormal
from ..._linalg.sylvester import reorder_schur, schur_eigenvalues
from ..._systems.model import System
from ..._systems.poles import Boundary, find_unstable
from ..._systems.split import Part

MAX_KEPT = 64
_SWEEPS = 40
_ROUNDINGS = 16


def nothing_kept(system: System) -> Part:
    """The part with no states."""
    return _part(system, *[np.zeros((system.n_states, 0))] * 2)


def _part(system: System, right: Array, left: Array) -> Part:
    left = LU(matmul(left.T, system.times_mass(right))).solve(left.T).T
    A = matmul(left.T, matmul(system.A, right))
    B, C = matmul(left.T, system.B), matmul(system.C, right)
    return Part(replace(system, A=A, B=B, C=C, E=None), right, left)


def rounding_level(system: System) -> float:
    """How far rounding can move a well-conditioned pole; ``E`` has entries near 1."""
    return _ROUNDINGS * EPS * float(abs(system.A).sum(axis=0).max())


def keep_poles_near(system: System, kept: Part, point: complex, boundary: Boundary) -> Part:
    """``kept``, enlarged by the unstable and marginal poles close to ``point``.

    Block inverse iteration finds multiple and defective poles, such as the rigid-body
    modes of a free structure, which single-vector methods miss.
    """
    lu = LU(system.shifted(point), overwrite=True, ordered=True)
    width = 8
    while width <= 2 * MAX_KEPT:
        width = min(width, system.n_states - kept.right.shape[1])
        right, left = (
            _invariant_basis(system, kept, lu, point, boundary, width, transpose)
            for transpose in (False, True)
        )
        exhaustive = width == system.n_states - kept.right.shape[1]
        if right is not None and left is not None and right.shape == left.shape:
            return _part(system, np.hstack([kept.right, right]), np.hstack([kept.left, left]))
        if exhaustive:
            break
        width *= 2
    return kept


def _invariant_basis(
    system: System,
    kept: Part,
    lu: LU,
    point: complex,
    boundary: Boundary,
    width: int,
    transpose: bool,
) -> Array | None:
    """The subspace of the unstable poles near ``point``; None if ``width`` is too small."""
    basis, dual = (kept.left, kept.right) if transpose else (kept.right, kept.left)
    mass_dual = system.times_mass(dual, not transpose)
    A = system.A.T if transpose else system.A
    exhaustive = width == system.n_states - basis.shape[1]
    X = np.random.default_rng(0).standard_normal((system.n_states, width))
    best, best_error = None, np.inf
    for sweep in range(_SWEEPS):
        X = lu.solve(system.times_mass(X, transpose), transpose)
        X = X.imag if point.imag else X  # the imaginary part favours the conjugate point alike
        X = orthonormal(X - matmul(basis, matmul(mass_dual.T, X)))
        if sweep < 2:
            continue
        AX, EX = matmul(A, X), system.times_mass(X, transpose)
        T, Z = linalg.schur(linalg.lstsq(EX, AX)[0])
        poles = schur_eigenvalues(T)
        distances = abs(poles.real + 1j * abs(poles.imag) - point)
        # The farther half has not converged; it is there to speed up the nearer half.
        near = (distances <= np.median(distances)) | exhaustive
        T, Z = reorder_schur(T, Z, near)
        count = int(near.sum())
        T, Z = T[:count, :count], Z[:, :count]
        scale = frobenius(matmul(abs(A), abs(matmul(X, Z)))) / frobenius(matmul(EX, Z))
        noise = _ROUNDINGS * EPS * np.sqrt(count) * scale
        unstable = find_unstable(T, boundary, noise)
        if unstable.all() and not exhaustive:
            return None
        T, rotation = reorder_schur(T, np.eye(count), unstable)
        count = int(unstable.sum())
        Z = Z @ rotation[:, :count]
        error = frobenius(matmul(AX, Z) - matmul(EX, Z @ T[:count, :count])) / noise
        if best is not None and best.shape[1] != count:
            best_error = np.inf
        if error >= best_error / 2 and best_error <= 1 and (count or sweep > 8):
            break
        if error < best_error:
            best, best_error = matmul(X, Z), error
    return best if best_error <= 100 else None
