"""Factors of symmetric matrices."""

import numpy as np
from scipy import linalg

from .arrays import EPS, Array, frobenius, matmul

_ROUNDINGS = 16  # eigenvalues within this many eps of the largest are noise


def semidefinite_factor(X: Array) -> Array:
    """A factor of ``|X|``, which is ``X`` with the signs of its eigenvalues dropped."""
    values, vectors = linalg.eigh(X)
    real = abs(values) > _ROUNDINGS * EPS * abs(values).max(initial=0.0)
    return np.asarray(vectors[:, real] * np.sqrt(abs(values[real])))


def absolute_factor(F: Array, H: Array) -> Array:
    """A factor of ``|F Hᵀ + H Fᵀ|``, at the cost of its low rank."""
    f, h = frobenius(F), frobenius(H)
    if not (f and h):
        return F[:, :0]
    Q, R = linalg.qr(np.hstack([F / f, H / h]), mode="economic")
    half = R[:, : F.shape[1]] @ R[:, F.shape[1] :].T
    return np.asarray(matmul(Q, semidefinite_factor(half + half.T)) * np.sqrt(f) * np.sqrt(h))


def inverse_root(R: Array, size: float = 0.0) -> Array | None:
    """``W`` with ``W R Wᵀ = I``; None unless ``R`` is positive definite beyond rounding.

    Rounding is judged row by row, and beside ``size`` if ``R`` is a difference of larger terms.
    """
    if not (R.diagonal() > _ROUNDINGS * EPS * size).all():
        return None
    scale = 1 / np.sqrt(R.diagonal())
    values, vectors = linalg.eigh(scale[:, None] * R * scale)
    if values[0] <= _ROUNDINGS * EPS * values[-1]:
        return None
    return np.asarray((vectors / np.sqrt(values)) @ vectors.T * scale)
