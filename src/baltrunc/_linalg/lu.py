"""One interface to dense and sparse LU factorizations."""

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from .arrays import EPS, Array, Matrix, dense, power_of_two, scaled

_BACKWARD_ERROR = 1e4 * EPS  # more than this, and diagonal pivots were not good enough


class LU:
    """Factors of a square matrix. An exactly singular one raises ``LinAlgError``."""

    def __init__(self, M: Matrix) -> None:
        self._solver = _SparseLU(sparse.csc_array(M)) if sparse.issparse(M) else _DenseLU(M)

    def solve(self, R: Array, transpose: bool = False) -> Array:
        """``M⁻¹ R``, or ``M⁻ᵀ R`` without conjugation."""
        return self._solver.solve(R, transpose) if R.size else np.zeros(R.shape)


class _DenseLU:
    def __init__(self, M: Array) -> None:
        factor, self._substitute = get_lapack_funcs(("getrf", "getrs"), (M,))
        if M.size:
            self._factors, self._pivots, singular = factor(M)
            if singular:
                raise np.linalg.LinAlgError("The matrix is singular.")

    def solve(self, R: Array, transpose: bool) -> Array:
        return np.asarray(self._substitute(self._factors, self._pivots, R, trans=int(transpose))[0])


class _SparseLU:
    """SuperLU with diagonal pivots where they prove accurate, since they keep the fill low."""

    def __init__(self, M: Matrix) -> None:
        # Minimum degree can be a hundred times slower on a mesh in arbitrary order.
        self._order = reverse_cuthill_mckee(M, symmetric_mode=False) if M.shape[0] else []
        self._inverse_order = np.argsort(self._order)
        M = M[self._order][:, self._order]
        try:
            self._factors = splu(
                M, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, options={"SymmetricMode": True}
            )
            if not self._is_accurate(M):
                self._factors = splu(M)
        except RuntimeError as error:
            if "singular" not in str(error):
                raise
            raise np.linalg.LinAlgError("The matrix is singular.") from None

    def _is_accurate(self, M: Matrix) -> bool:
        r = np.random.default_rng(0).standard_normal(M.shape[0])
        x = self._factors.solve(r)
        with np.errstate(all="ignore"):
            return bool((abs(M @ x - r) <= _BACKWARD_ERROR * (abs(M) @ abs(x) + abs(r))).all())

    def solve(self, R: Array, transpose: bool) -> Array:
        X = self._factors.solve(R[self._order], "T" if transpose else "N")
        return np.asarray(X[self._inverse_order])


class EquilibratedLU:
    """Factors of a matrix whose rows and columns may be in any units."""

    def __init__(self, M: Matrix) -> None:
        self._rows, self._columns = equilibrate(M)
        self._lu = LU(scaled(M, self._rows, self._columns))

    def solve(self, R: Array, transpose: bool = False) -> Array:
        """``M⁻¹ R``, or ``M⁻ᵀ R`` without conjugation."""
        first, last = (self._columns, self._rows) if transpose else (self._rows, self._columns)
        return np.asarray(last[:, None] * self._lu.solve(first[:, None] * R, transpose))

    def is_singular(self) -> bool:
        """Whether a few roundings in each entry could make the matrix singular."""
        x = np.random.default_rng(0).standard_normal((len(self._rows), 1))
        with np.errstate(all="ignore"):
            x = self._lu.solve(x)
            growth = np.abs(self._lu.solve(x / np.abs(x).max(initial=0), True)).max(initial=0)
        return not growth < 1 / (64 * EPS)


def regular_lu(M: Matrix) -> EquilibratedLU | None:
    """Factors of ``M``, or None if it is singular to working precision."""
    try:
        lu = EquilibratedLU(M)
    except np.linalg.LinAlgError:
        return None
    return None if lu.is_singular() else lu


def equilibrate(M: Matrix, sweeps: int = 12) -> tuple[Array, Array]:
    """Powers of two that bring the largest entry of each row and column near 1."""
    rows, columns, size = np.ones(M.shape[0]), np.ones(M.shape[1]), abs(M)
    for _ in range(sweeps if M.shape[0] else 0):
        row_step, column_step = (
            1 / power_of_two(np.sqrt(dense(size.max(axis=axis)).ravel())) for axis in (1, 0)
        )
        if (row_step == 1).all() and (column_step == 1).all():
            break
        rows, columns = rows * row_step, columns * column_step
        size = scaled(size, row_step, column_step)
    return rows, columns
