"""The Gramian factors of a small stable system in closed form, from its eigenvectors.

With ``A = V diag(λ) V⁻¹``, the Gramian of one input ``b`` is ``V diag(V⁻¹ b) P diag(V⁻¹ b)ᴴ Vᴴ``.
The Cauchy matrix ``P[i, k] = −1 / (λᵢ + λ̄ₖ)`` has the Cholesky factor::

    F[i, k] = √(−2 Re λₖ) / (λᵢ + λ̄ₖ) · Π over j < k of (λᵢ − λⱼ) / (λᵢ + λ̄ⱼ)

This is as accurate as the eigenvectors are, so each step gives None where it would lose digits. The
time goes into calls and not into arithmetic, so they are few, and LAPACK is called directly.

It serves stable dense state-space models of up to 200 states, whose eigenvalues are well
conditioned and clear of the boundary. Rounding must move the modal response by less than 1e-11 of
the gain, by an estimate and by three direct solves.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._core.system import System
from .._linalg.arrays import EPS, Array

_MOST_STATES = 200  # beyond, the Schur form is as fast
_MOST_COLUMNS = 1600  # states times ports, before the factor is made square
_CONDITION = 1e3  # of an eigenvalue, and the most by which terms may cancel
_NEAR_BOUNDARY = 1e7  # ‖A‖ over a pole's distance from it; a nearer pole may be marginal
_ACCURACY = 1e-11  # of the gain


class Diagonalized(NamedTuple):
    """``G(s) = D + C diag(1 / (s − poles)) B``, with ``x = right z`` and ``z = left x``."""

    poles: Array
    B: Array
    C: Array
    right: Array
    left: Array
    is_discrete: bool
    points: Array  # on the boundary: each pole's resonance or corner, and last the point of rest
    values: Array  # of G − D there

    @classmethod
    def of(cls, system: System) -> "Diagonalized | None":
        """For a dense system without ``E``. None unless direct solves confirm the result."""
        n = system.n_states
        if not (0 < n <= _MOST_STATES and 0 < n * max(system.D.shape) <= _MOST_COLUMNS):
            return None
        A, _, _, scale, _ = lapack.dgebal(system.A, scale=1)
        found = _eigenvectors(A)
        if found is None:
            return None
        poles, V, W = found
        conditions = _lengths(W.view(float))
        depths = 1 - abs(poles) if system.is_discrete else -poles.real
        # How far rounding moves each pole, over eps and its depth.
        shifts = conditions * abs(A).max() / depths
        if not (
            conditions.max() <= _CONDITION and 0 < shifts.min() <= shifts.max() < _NEAR_BOUNDARY
        ):
            return None
        V *= scale[:, None]
        W /= scale
        B, C = W.dot(system.B), system.C.dot(V)
        points = _points_of(poles, system.is_discrete)
        form = cls(poles, B, C, V, W, system.is_discrete, points, _response(poles, B, C, points))
        peaks = abs(B).max(axis=1) * abs(C).max(axis=0) / depths
        return form if form._is_accurate(system, peaks * (shifts + conditions)) else None

    def _is_accurate(self, system: System, errors: Array) -> bool:
        """By its modes' ``errors`` over eps, and by solves: at rest, at the worst, and above."""
        allowed = _ACCURACY * abs(self.values).max()
        identity = _identity(len(errors))
        B = system.B + 0j
        for index in {-1, int(errors.argmax()), int(self.points.imag.argmax())}:
            *_, x, failure = lapack.zgesv(self.points[index] * identity - system.A, B)
            if failure or not abs(system.C.dot(x) - self.values[index]).max() < allowed:
                return False
        return bool(EPS * errors.sum() < allowed < np.inf)

    def factors(self) -> tuple[Array, Array]:
        """``Lc`` and ``Lo``, both square."""
        F = self._cauchy_factor()
        return _factor(self.right, self.B, F), _factor(self.left.T, self.C.T, F)

    def factor(self, is_controllability: bool) -> Array | None:
        """One of them, with each row accurate by its own size. None if the terms of one cancel."""
        basis, ports = (self.right, self.B) if is_controllability else (self.left.T, self.C.T)
        F = self._cauchy_factor()
        L = _factor(basis, ports, F)
        terms = abs(basis) @ (abs(ports).max(axis=1) * abs(F).max(axis=1))
        return L if (terms <= _CONDITION * abs(L).max(axis=1)).all() else None

    def _cauchy_factor(self) -> Array:
        poles = self.poles[:, None]
        if self.is_discrete:  # there P[i, k] = 1 / (1 − λᵢ λ̄ₖ)
            denominators = 1 - poles * self.poles.conj()
        else:
            denominators = -poles - self.poles.conj()
        F: Array = np.sqrt(denominators.diagonal().real) / denominators
        F[:, 1:] *= ((poles - self.poles[:-1]) / denominators[:, :-1]).cumprod(axis=1)
        return F

    def error_of(self, reduced: System, D: Array) -> float | None:
        """The largest error that is seen, for the full feedthrough ``D``. None if unstable."""
        found = _eigenvectors(reduced.A)
        if found is None:
            return None
        poles, V, W = found
        if not (abs(poles).max() < 1 if self.is_discrete else poles.real.max() < 0):
            return None
        values = _response(poles, W.dot(reduced.B), reduced.C.dot(V), self.points)
        errors = self.values - values + (D - reduced.D)
        if len(poles) == len(self.poles):  # nothing was dropped, so every band must be as it was
            sizes = abs(self.values + D)
            sizes[-1] = np.maximum(sizes[-1], sizes[abs(self.poles - self.is_discrete).argmin()])
            return 0.0 if (abs(errors) <= _CONDITION * _ACCURACY * sizes).all() else None
        sizes = _lengths(errors.reshape(len(errors), -1).view(float))
        worst = sizes.argmax()
        if not sizes[worst] < np.inf:
            return None
        return float(lapack.zgesdd(errors[worst], compute_uv=False)[1][0])


def _factor(basis: Array, ports: Array, F: Array) -> Array:
    n = len(basis)
    modal = (ports[:, :, None] * F[:, None]).reshape(n, -1)
    wide = basis.dot(modal).view(float)  # the ports, and real and imaginary parts, side by side
    return np.asarray(lapack.dgeqrf(wide.T, overwrite_a=True)[0][:n].T * _lower_triangle(n))


def _eigenvectors(A: Array) -> tuple[Array, Array, Array] | None:
    """The eigenvalues, ``V`` and ``V⁻¹``."""
    real, imaginary, _, parts, failure = lapack.dgeev(A, compute_vl=False)
    V = parts.astype(complex, order="C")
    (pairs,) = (imaginary > 0).nonzero()
    upper = parts.take(pairs, axis=1) + 1j * parts.take(pairs + 1, axis=1)
    V[:, pairs] = upper
    V[:, pairs + 1] = upper.conj()
    *_, transposed_inverse, is_singular = lapack.zgesv(V.T, _identity(len(V)))
    return None if failure or is_singular else (real + 1j * imaginary, V, transposed_inverse.T)


def _lengths(M: Array) -> Array:
    """As `row_norms`, whose ``einsum`` takes longer to set up than a small matrix takes."""
    return np.asarray(np.sqrt((M * M).sum(axis=1)))


@lru_cache(maxsize=8)
def _identity(n: int) -> Array:
    return np.eye(n, dtype=complex)


@lru_cache(maxsize=8)
def _lower_triangle(n: int) -> Array:
    return np.tri(n)


def _points_of(poles: Array, is_discrete: bool) -> Array:
    if is_discrete:
        poles = np.log(poles + 1e-300)
    frequencies = np.zeros(len(poles) + 1)
    frequencies[:-1] = np.maximum(abs(poles.imag), -poles.real)
    return np.asarray(
        np.exp(1j * np.minimum(frequencies, np.pi)) if is_discrete else 1j * frequencies
    )


def _response(poles: Array, B: Array, C: Array, points: Array) -> Array:
    return np.asarray((C / (points[:, None, None] - poles)) @ B)
