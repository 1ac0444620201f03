"""Sparse factorizations by SuperLU, and the choice between that and the other solvers."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ... import _advice as advice
from ..._errors import GaveUpError
from ..arrays import EPS, Array, Matrix
from ..memory import TooLargeError
from ..threads import in_threads, thread_blocks
from . import pardiso
from .custom import CustomFactors, LinearSolver
from .matching import matching
from .multifrontal import Multifrontal
from .ordering import Pattern, permuted, superlu_options

_MAX_BACKWARD_ERROR = 1e4 * EPS  # above this, the matrix is factored again with partial pivoting
_MAX_ZERO_DIAGONAL_FRACTION = 0.5  # with more zeros on the diagonal, its pivots are not even tried
_PARDISO_MIN_ROWS = 10_000  # of a 3D mesh; on a 2D mesh, PARDISO's solves are slower than SuperLU's
_MIN_ENTRIES_FOR_THREADS = 3e6  # a solve that reads fewer does not repay starting a thread
# The memory that each library needs for one entry of the triangular factor.
_FLOATS_PER_ENTRY = {"superlu": 3.5, "pardiso": 1.2}


def sparse_factors(
    M: Matrix, ordered: Pattern | None, solver: LinearSolver, definite: bool
) -> tuple[Any, float]:
    """Factor ``M``, with the arguments of `LU`.

    Returns an object with a method ``solve(R, transpose)``, and a rough cost of the factorization
    in units of one solve.
    """
    M = sparse.csc_array(M)
    _require_factorable(M)
    if solver == "multigrid":
        raise GaveUpError(
            f"{advice.option('linear_solver', 'multigrid')} takes symmetric diffusion with a "
            "definite E, by the Krylov solver and without alpha. This needs a factorization: use "
            f"{advice.option('linear_solver', 'auto')}. If an input sets a temperature through a "
            "support, let it act through a film instead: a penalty of about 1e4 times the diagonal "
            "there."
        )
    pattern = ordered or Pattern.of(M)
    cost = pattern.width / 8 if pattern.is_3d else 20.0
    if callable(solver):
        return CustomFactors(solver, M, definite), cost
    if solver == "auto" and definite and pattern.is_3d:
        if M.shape[0] >= _PARDISO_MIN_ROWS and pardiso.has_room() and pardiso.is_installed():
            solver = "pardiso"
        elif pattern.suits_dissection:
            return Multifrontal(M, pattern.graph, pattern.fill_reducing_order()), cost
    if solver == "pardiso" and M.dtype.kind == "f":
        if not ordered:
            n_triangles = 1 if definite else 2
            pattern.require_room(_FLOATS_PER_ENTRY["pardiso"] * n_triangles)
        # Its own ordering would not find the nodes.
        order = pattern.fill_reducing_order() if definite and pattern.suits_dissection else None
        factors = pardiso.Pardiso(M, definite, order)
        if definite or _is_backward_stable(M, factors):
            return factors, cost
    with _explained(M.shape[0]):
        return _SuperLU(M, pattern, bool(ordered), definite), cost


@contextmanager
def _explained(n_rows: int) -> Iterator[None]:
    """SuperLU has three exceptions for a lack of memory, and one is also that for a zero pivot."""
    try:
        yield
    except TooLargeError:
        raise
    except (RuntimeError, MemoryError, SystemError) as error:
        if "singular" in str(error):
            raise np.linalg.LinAlgError("The matrix is singular.") from None
        raise TooLargeError(
            f"The sparse factorization of {n_rows:,} rows ran out of memory. Coarsen the mesh, or "
            "allow the process more memory."
        ) from error


def order_for_many(M: Matrix) -> tuple[Pattern, Array]:
    """The pattern of ``M`` and a fill-reducing order for it. Raises if the factors will not fit."""
    pattern = Pattern.of(M)
    order = pattern.fill_reducing_order()
    pattern.require_room(_FLOATS_PER_ENTRY["superlu"], order)
    return pattern, order


class _SuperLU:
    """SuperLU's factors, with pivots from the diagonal if possible, since they keep the fill low.

    One test solve checks them. If it is inaccurate, partial pivoting is used instead.
    """

    def __init__(self, M: Matrix, pattern: Pattern, ordered: bool, definite: bool) -> None:
        self._order = None  # our permutation, which precedes SuperLU's own
        superlu_ordering = "NATURAL"
        if not ordered:
            floats_per_entry = _FLOATS_PER_ENTRY["superlu"] * M.dtype.itemsize / 8
            if pattern.suits_dissection or pattern.zero_diagonal.any():
                self._order = pattern.fill_reducing_order()
                pattern.require_room(floats_per_entry, self._order)
            else:
                # Minimum degree can be a hundred times slower from an arbitrary order.
                self._order = pattern.band_order
                superlu_ordering = "MMD_AT_PLUS_A"
                pattern.require_room(floats_per_entry)
            M = permuted(M, self._order)
        # A symmetric matrix has the choice. Transposed solves are faster only with wide supernodes.
        is_symmetric = definite or not (M - M.T).count_nonzero()
        self._trans = ("T" if pattern.is_3d else "N") if is_symmetric else None
        self._options = superlu_options(pattern.is_3d)
        if pattern.zero_diagonal.mean() > _MAX_ZERO_DIAGONAL_FRACTION:
            self._factors = splu(M)
            return
        factors = splu(M, superlu_ordering, **self._options)
        if definite:
            pivots_are_diagonal = (factors.perm_r == factors.perm_c).all()
            if not (pivots_are_diagonal and (factors.U.diagonal() > 0).all()):
                raise np.linalg.LinAlgError("The matrix is not definite.")
        elif not _is_backward_stable(M, factors):
            factors = splu(M)
        self._factors = factors

    def shifted(self, M: Matrix) -> "_SuperLU":
        """Factor another definite matrix with the same pattern, reusing the ordering."""
        assert self._order is not None
        other = copy.copy(self)
        other._order = self._order[np.argsort(self._factors.perm_c)]
        with _explained(M.shape[0]):
            other._factors = splu(permuted(M, other._order), "NATURAL", **self._options)
        return other

    def solve(self, R: Array, transpose: bool) -> Array:
        trans = self._trans or ("T" if transpose else "N")
        with _explained(len(R)):
            if self._order is None:
                return self._solve_in_threads(R, trans)
            X: Array = self._solve_in_threads(R[self._order], trans)
        X[self._order] = X.copy()
        return X

    def _solve_in_threads(self, R: Array, trans: str) -> Array:
        """SuperLU's solves release the GIL, so threads share the columns of a large block."""
        if R.shape[1] < 2 or self._factors.nnz * R.shape[1] < _MIN_ENTRIES_FOR_THREADS:
            return np.asarray(self._factors.solve(R, trans))
        blocks = [R[:, columns] for columns in thread_blocks(R.shape[1])]
        return np.hstack(in_threads(lambda block: self._factors.solve(block, trans), blocks))


def _is_backward_stable(M: Matrix, factors: Any) -> bool:
    """Whether one random solve has a small componentwise backward error (Oettli-Prager)."""
    r = np.random.default_rng(0).standard_normal(M.shape[0])
    x = factors.solve(r, False) if isinstance(factors, pardiso.Pardiso) else factors.solve(r)
    with np.errstate(all="ignore"):
        residual = abs(M @ x - r)
        term_sizes = abs(M) @ abs(x) + abs(r)
        return bool((residual <= _MAX_BACKWARD_ERROR * term_sizes).all())


def _require_factorable(M: Matrix) -> None:
    """Refuse a matrix that is not finite or is structurally singular.

    Either can leave a column with no pivot, and SuperLU then reads beyond its arrays.
    """
    if not np.isfinite(M.data).all():
        raise np.linalg.LinAlgError("The matrix overflows.")
    if matching(M).min() < 0:
        raise np.linalg.LinAlgError("The matrix is singular.")
