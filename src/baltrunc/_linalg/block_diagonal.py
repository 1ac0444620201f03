"""A block-diagonal form by a well-conditioned similarity.

See Bavely and Stewart, SIAM Journal on Numerical Analysis 16 (1979).

Sylvester equations part a Schur form into blocks of one pole or a pair. Poles stay in one
triangular block if parting them would make their terms cancel.
"""

import numpy as np
from scipy.linalg import lapack

from .arrays import Array
from .equations.sylvester import schur_eigenvalues


def block_diagonal(T: Array, B: Array, C: Array, limit: float) -> list[tuple[Array, Array, Array]]:
    """Systems ``(A, B, C)`` that add up to this one, whose ``T`` is in real Schur form.

    Each has one pole or a pair, unless parting them takes a coupling above ``limit``.
    """
    blocks = []
    while len(T):
        size = _whole(T, 1)
        while (X := _coupling(T, size, limit)) is None:
            T, Z, size = _with_nearest(T, size)
            B = Z.T @ B
            C = C @ Z
        blocks.append((T[:size, :size].copy(), B[:size] - X @ B[size:], C[:, :size]))
        T, B, C = T[size:, size:], B[size:], C[:, size:] + C[:, :size] @ X
    return blocks


def _whole(T: Array, size: int) -> int:
    """``size``, or one more if that would part a pair."""
    return size + int(size < len(T) and T[size, size - 1] != 0)


def _coupling(T: Array, size: int, limit: float) -> Array | None:
    """``X`` with ``T11 X − X T22 = −T12``, if it is small enough."""
    if not T[:size, size:].any():
        return np.zeros((size, len(T) - size))
    X, scale, _ = lapack.dtrsyl(T[:size, :size], T[size:, size:], -T[:size, size:], isgn=-1)
    return np.asarray(X) if scale == 1 and abs(X).max() <= limit else None


def _with_nearest(T: Array, size: int) -> tuple[Array, Array, int]:
    """Reordered, so that the poles nearest to the first ``size`` follow them."""
    poles = schur_eigenvalues(T)
    distances = abs(poles[:, None] - poles[:size]).min(axis=1)
    distances[:size] = -1
    count = size + 1 + size // 8  # a large cluster grows faster, which bounds the time
    selected = np.isin(np.arange(len(T)), np.argsort(distances, kind="stable")[:count])
    ordered, Z, _, _, n_selected, *_ = lapack.dtrsen(selected, T, np.eye(len(T)), job="N")
    return ordered, Z, _whole(ordered, max(n_selected, size + 1))
