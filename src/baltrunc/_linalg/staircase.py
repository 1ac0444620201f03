"""The part of a small system that its inputs cannot reach."""

import numpy as np
from scipy import linalg

from .arrays import Array, matmul
from .svd import svd
from .sylvester import fold_conjugates, reorder_schur, schur_eigenvalues


def unreachable_directions(A: Array, B: Array, noise_A: float, noise_B: float) -> Array:
    """An orthonormal ``W`` with ``Wᵀ B = 0`` that spans a left invariant subspace of ``A``.

    Both hold up to the given noise levels. A staircase reduction of the whole matrix
    overlooks such directions beyond a dozen states, so it is applied to one cluster of
    eigenvalues at a time.
    """
    T, Z = linalg.schur(A)
    poles = fold_conjugates(schur_eigenvalues(T))
    radius = (noise_A * np.abs(T).max(initial=0) ** 2) ** (1 / 3)  # spread of a triple pole
    pending, found = np.ones(len(A), bool), [np.zeros((len(A), 0))]
    while pending.any():
        cluster = pending & (abs(poles - poles[pending][0]) <= 4 * radius)
        pending &= ~cluster
        size = np.count_nonzero(cluster)
        moved, basis = reorder_schur(T, Z, ~cluster)
        W = basis[:, -size:]
        found.append(W @ _staircase(moved[-size:, -size:], matmul(W.T, B), noise_A, noise_B))
    return svd(np.hstack(found))[0]


def _staircase(A: Array, B: Array, noise_A: float, noise_B: float) -> Array:
    """The orthogonal complement of the span of ``B, A B, A² B, …``."""
    rest, noise = np.eye(len(A)), noise_B
    while rest.size:
        U, values, _ = linalg.svd(rest.T @ B)
        rank = np.count_nonzero(values > noise)
        if not rank:
            break
        B, rest, noise = A @ rest @ U[:, :rank], rest @ U[:, rank:], noise_A
    return rest
