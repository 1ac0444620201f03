"""Leading singular vectors, without paying for the rest."""

import numpy as np
from scipy import linalg

from .arrays import EPS, Array, matmul

_SMALL = 100  # below this size the complete decomposition costs less than any set-up


def svd(H: Array) -> tuple[Array, Array, Array]:
    """The thin decomposition ``H = U diag(values) Vᵀ``, as ``(U, values, V)``."""
    try:
        U, values, Vt = linalg.svd(H, full_matrices=False, check_finite=False)
    except linalg.LinAlgError:  # divide and conquer fails on rare graded matrices
        U, values, Vt = linalg.svd(H, full_matrices=False, lapack_driver="gesvd")
    return U, values, Vt.T


def orthonormal(X: Array) -> Array:
    """Orthonormal columns that span those of ``X``."""
    return np.asarray(linalg.qr(X, mode="economic", check_finite=False)[0])


def leading_vectors(H: Array, values: Array, count: int) -> tuple[Array, Array]:
    """The first ``count`` left and right singular vectors of ``H``, given its singular values.

    A sweep of subspace iteration with ``w`` columns shrinks the error by
    ``(values[w] / values[count - 1])²``. The values being known, so is the cost of each
    width: the cheapest is taken, unless the complete decomposition is cheaper still.
    """
    size = min(H.shape)
    widths = np.arange(count + 4, size // 3)  # spare columns guard against an unlucky start
    if count and size >= _SMALL and widths.size:
        rates = np.clip(values[widths] / values[count - 1], EPS, 1 - EPS)
        sweeps = np.ceil(np.log(EPS) / (2 * np.log(rates))) + 1
        best = np.argmin(sweeps * widths)
        if sweeps[best] * widths[best] < 2 * size:
            V = np.random.default_rng(0).standard_normal((H.shape[1], widths[best]))
            for _ in range(int(sweeps[best])):
                V = orthonormal(matmul(H.T, orthonormal(matmul(H, V))))
            U, _, rotation = svd(matmul(H, V))
            return U[:, :count], matmul(V, rotation[:, :count])
    U, _, V = svd(H if count else H[:, :0])
    return U[:, :count], V[:, :count] if count else np.zeros((H.shape[1], 0))
