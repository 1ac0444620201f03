"""Sylvester equations and shifted solves with a matrix in real Schur form."""

import numpy as np
from scipy.linalg import lapack

from ... import _advice as advice
from ..arrays import Array, matmul

_MAX_UNBLOCKED_SIZE = 48  # LAPACK's unblocked solver is as fast as recursion up to this size
_POINTS_PER_BATCH = 24  # each point is a 2 × 2 block, so a batch has that size


def flip(T: Array) -> Array:
    """``Tᵀ`` with the states in reverse order, which is upper quasi-triangular again."""
    return T[::-1, ::-1].T


def block_start(T: Array, index: int) -> int:
    """The first row of the diagonal block of ``T`` that holds row ``index``."""
    return index - 1 if index > 0 and T[index, index - 1] else index


def schur_eigenvalues(T: Array) -> Array:
    """The eigenvalues of a real Schur form, in the order of its diagonal."""
    values = T.diagonal().astype(complex)
    first = np.flatnonzero(T.diagonal(-1))  # row of each 2 × 2 block [[a, b], [c, d]]
    if not first.size:
        return values
    second = first + 1
    a = T[first, first]
    b = T[first, second]
    c = T[second, first]
    d = T[second, second]
    mean = (a + d) / 2
    root = np.sqrt(((a - d) / 2) ** 2 + b * c + 0j)
    values[first] = mean + root
    values[second] = mean - root
    return values


def fold_conjugates(poles: Array) -> Array:
    """Reflect the poles into the upper half-plane, so that conjugates become equal."""
    return np.asarray(poles.real + 1j * abs(poles.imag))


def reorder_schur(T: Array, Z: Array, leading: Array) -> tuple[Array, Array]:
    """Move the eigenvalues marked ``leading`` to the top of the Schur form ``Z T Zᵀ``."""
    if leading[: np.count_nonzero(leading)].all():
        return T, Z
    T, Z, *_, failed = lapack.dtrsen(leading.astype(np.int32), T, Z, job="N")
    if failed:
        raise np.linalg.LinAlgError(
            "Poles on either side of the stability boundary are too close to be separated. "
            f"{advice.estimator('BalancedTruncation')} can move the boundary, with alpha."
        )
    return T, Z


def solve_sylvester(T: Array, M: Array, R: Array) -> Array:
    """Solve ``T X + X Mᵀ = R`` for upper quasi-triangular ``T`` and ``M``.

    This is the back substitution of the Bartels-Stewart method, in recursive blocked form. The
    larger dimension is halved until LAPACK's ``trsyl`` takes over, so nearly all of the work is
    matrix products. A singular equation gives a huge ``X``, not an error.
    """
    rows, columns = R.shape
    if not R.size:
        return np.zeros(R.shape)
    if max(rows, columns) <= _MAX_UNBLOCKED_SIZE:
        X, scale, perturbed = lapack.dtrsyl(T, M, R, tranb="T")
        # trsyl perturbs pivots that are small relative to *any* entry; halving isolates them.
        if not (perturbed and (_middle_cut(T) or _middle_cut(M))):
            return np.asarray(X if scale == 1 else X / scale)
    row_cut = _middle_cut(T)
    column_cut = _middle_cut(M)
    X = np.empty((rows, columns), order="F")
    if row_cut and (rows >= columns or not column_cut):
        top = slice(row_cut)
        bottom = slice(row_cut, None)
        X_bottom = solve_sylvester(T[bottom, bottom], M, R[bottom])
        coupling = T[top, bottom]
        is_modal = not (coupling[-1, 0] or coupling.any())
        R_top = R[top] if is_modal else R[top] - matmul(coupling, X_bottom)
        X[bottom] = X_bottom
        X[top] = solve_sylvester(T[top, top], M, R_top)
    else:
        left = slice(column_cut)
        right = slice(column_cut, None)
        X_right = solve_sylvester(T, M[right, right], R[:, right])
        R_left = R[:, left] - matmul(X_right, M[left, right].T)
        X[:, right] = X_right
        X[:, left] = solve_sylvester(T, M[left, left], R_left)
    return X


def _middle_cut(T: Array) -> int:
    """An index near the middle that splits no 2 × 2 block; 0 if ``T`` is a single block."""
    return block_start(T, (len(T) + 1) // 2) if len(T) > 1 else 0


def solve_shifted(T: Array, points: Array, R: Array) -> Array:
    """Solve ``(points[k] I − T) X[:, k] = R[:, k]`` for complex points; ``T`` is a real Schur form.

    With the real and imaginary parts of each column side by side, this is a real Sylvester
    equation in which each point is a 2 × 2 block.
    """
    X = np.empty(R.shape, complex)
    for start in range(0, len(points), _POINTS_PER_BATCH):
        batch = slice(start, start + _POINTS_PER_BATCH)
        z = points[batch]
        M = np.diag(-np.repeat(z.real, 2))
        even = 2 * np.arange(len(z))
        M[even, even + 1] = z.imag
        M[even + 1, even] = -z.imag
        R_real = np.ascontiguousarray(R[:, batch], complex).view(float)
        X_real = solve_sylvester(T, M, -R_real)
        X[:, batch] = np.ascontiguousarray(X_real).view(complex)
    return X


def complex_schur(T: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """The same system with a triangular ``T``, by one rotation for each 2 × 2 block.

    Unlike SciPy's ``rsf2csf``, it takes all at once, and keeps every digit of a small damping.
    """
    poles = schur_eigenvalues(T)
    first = np.flatnonzero(T.diagonal(-1))
    second = first + 1
    eigenvectors = np.array([poles[first] - T[second, second], T[second, first]])
    cosines, sines = eigenvectors / np.hypot(*abs(eigenvectors))

    def rotated(X: Array, cosines: Array) -> Array:
        """With the columns of each block rotated."""
        Y = X.astype(complex)
        Y[:, first] = X[:, first] * cosines + X[:, second] * sines
        Y[:, second] = X[:, second] * cosines.conj() - X[:, first] * sines
        return Y

    triangle = rotated(rotated(T, cosines).T, cosines.conj()).T
    triangle[second, first] = 0
    np.fill_diagonal(triangle, poles)
    return triangle, rotated(B.T, cosines.conj()).T, rotated(C, cosines)


def solve_both_sides(T: Array, points: Array, B: Array, C: Array) -> tuple[Array, Array] | None:
    """``(z I − T)⁻¹ B`` and ``(z I − T)⁻ᵀ Cᵀ`` in shape (states, points, ports). None at a pole.

    One banded factorization serves all ports of a point, which beats `solve_shifted` for several.
    """
    n = len(T)
    rows, columns = np.triu_indices(n, -1)
    band = np.zeros((n + 2, n), complex, order="F")
    band[n + rows - columns, columns] = -T[rows, columns]
    x = np.empty((n, len(points), B.shape[1]), complex)
    y = np.empty((n, len(points), len(C)), complex)
    for index, point in enumerate(points):
        band[n] = point - T.diagonal()
        factors, pivots, is_singular = lapack.zgbtrf(band, 1, n - 1)
        if is_singular:
            return None
        x[:, index] = lapack.zgbtrs(factors, 1, n - 1, B, pivots)[0]
        y[:, index] = lapack.zgbtrs(factors, 1, n - 1, C.T, pivots, trans=1)[0]
    return x, y
