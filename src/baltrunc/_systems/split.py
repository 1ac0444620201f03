"""Write a system as the sum of a stable part and a part that is kept."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from .._linalg.arrays import Array, matmul
from .._linalg.sylvester import flip, reorder_schur, solve_sylvester
from .model import System
from .poles import Boundary, find_unstable, rounding_level


@dataclass(frozen=True, eq=False)
class Part:
    """A summand ``(leftᵀ A right, leftᵀ B, C right)`` of a system, with ``leftᵀ E right = I``."""

    system: System
    right: Array
    left: Array


@dataclass(frozen=True, eq=False)
class Split:
    """``G = stable + kept``, both in real Schur form. The stable part has the feedthrough."""

    stable: Part
    kept: Part
    noise: float  # the rounding level of A by which the poles were judged


def split(system: System, alpha: float | None = None, noise: float = 0.0) -> Split:
    """Split a dense system without ``E`` at the stability boundary, by one Schur form.

    ``noise`` raises the rounding level, for a matrix that was derived from a larger one.
    """
    boundary = Boundary.of(system.is_discrete, alpha)
    T, Z = linalg.schur(system.A, check_finite=False)
    noise = max(noise, rounding_level(T))
    is_stable = ~find_unstable(T, boundary, noise)
    T, Z = reorder_schur(T, Z, is_stable)
    n = np.count_nonzero(is_stable)
    stable_right = stable_left = Z[:, :n]
    kept_right = kept_left = Z[:, n:].copy()
    if 0 < n < len(T):
        # T11 X − X T22 = −T12 removes the coupling.
        X = solve_sylvester(T[:n, :n], -flip(T[n:, n:]), -T[:n, n:][:, ::-1])[:, ::-1]
        kept_right = kept_right + matmul(stable_right, X)
        stable_left = stable_left - matmul(kept_left, X.T)

    def part(A: Array, right: Array, left: Array, D: Array) -> Part:
        B, C = matmul(left.T, system.B), matmul(system.C, right)
        return Part(replace(system, A=np.asfortranarray(A), B=B, C=C, D=D), right, left)

    return Split(
        part(T[:n, :n], stable_right, stable_left, system.D),
        part(T[n:, n:], kept_right, kept_left, np.zeros_like(system.D)),
        noise,
    )
