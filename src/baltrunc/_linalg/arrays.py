"""Array types, and the few operations that must treat dense and sparse alike."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import blas

from .threads import in_threads, thread_blocks

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a dense array or a SciPy sparse array, which has no type stubs

EPS = float(np.finfo(float).eps)

# SciPy transposes a column-major array before it multiplies it by a sparse matrix. Within these
# limits, one product for each column is faster.
_COLUMN_LOOP_MIN_ROWS = 2000  # from here on, the overhead of the loop is negligible
_COLUMN_LOOP_MAX_ENTRIES = 12  # per row; with fewer, reading the matrix again beats transposing
_COLUMN_LOOP_MAX_WIDTH = 2  # for so few columns it is faster with any matrix
_THREAD_MIN_PRODUCTS = 1e6  # fewer multiplications do not repay starting a thread


def matmul(left: Matrix, right: Array) -> Array:
    """``left @ right`` in SciPy's BLAS.

    NumPy bundles a second BLAS with its own threads. Alternating between the two stalls
    for milliseconds at a time, so products that sit between LAPACK calls come through here.
    """
    if sparse.issparse(left):
        return _sparse_matmul(left, right)
    if not (left.size and right.size):
        return np.asarray(left @ right)

    # A row-major operand is its own transpose in column-major order: no copy is needed.
    transpose_left = left.strides[0] > left.strides[1]
    if transpose_left:
        left = left.T
    if right.shape[1] == 1 and left.dtype.kind == right.dtype.kind == "f":
        column = blas.dgemv(1.0, left, right, trans=transpose_left)
        return np.asarray(column).reshape(-1, 1)
    transpose_right = right.strides[0] > right.strides[1]
    if transpose_right:
        right = right.T
    gemm = blas.zgemm if "c" in (left.dtype.kind, right.dtype.kind) else blas.dgemm
    return np.asarray(gemm(1.0, left, right, trans_a=transpose_left, trans_b=transpose_right))


def tall_inner(left: Array, right: Array) -> Array:
    """``leftᵀ right`` for many rows and few columns, which our own threads share."""
    blocks = _row_blocks(left)
    if len(blocks) == 1:
        return matmul(left.T, right)
    return np.asarray(sum(in_threads(lambda rows: left[rows].T @ right[rows], blocks)))


def tall_product(left: Array, right: Array) -> Array:
    """``left right``, likewise."""
    blocks = _row_blocks(left)
    if len(blocks) == 1:
        return matmul(left, right)
    product = np.empty((len(left), right.shape[1]), np.result_type(left, right), "F")
    in_threads(lambda rows: np.matmul(right.T, left[rows].T, out=product[rows].T), blocks)
    return product


def _row_blocks(M: Array) -> list[slice]:
    """Only NumPy's products release the GIL, so a single block stays with SciPy's."""
    return thread_blocks(len(M)) if M.size >= _THREAD_MIN_PRODUCTS else [slice(None)]


def _sparse_matmul(left: Matrix, right: Array) -> Array:
    """``left @ right`` for a sparse ``left``. It releases the GIL, so threads share the columns."""
    if left.nnz * (right.shape[1] // 2) < _THREAD_MIN_PRODUCTS:
        return _sparse_product(left, right)
    product = np.empty((left.shape[0], right.shape[1]), np.result_type(left.dtype, right), "F")

    def multiply(columns: slice) -> None:
        product[:, columns] = _sparse_product(left, right[:, columns])

    in_threads(multiply, thread_blocks(right.shape[1]))
    return product


def _sparse_product(left: Matrix, right: Array) -> Array:
    product: Array
    n = len(right)
    is_very_sparse = left.nnz < _COLUMN_LOOP_MAX_ENTRIES * n
    is_by_columns = right.strides[0] < right.strides[1]
    is_narrow = right.shape[1] <= _COLUMN_LOOP_MAX_WIDTH
    if n >= _COLUMN_LOOP_MIN_ROWS and (is_narrow or (is_very_sparse and is_by_columns)):
        shape = (left.shape[0], right.shape[1])
        product = np.empty(shape, np.result_type(left.dtype, right), order="F")
        for index, column in enumerate(right.T):
            product[:, index] = left @ column
    else:
        product = left @ right
    return product


def dense(M: Matrix) -> Array:
    """``M`` as a dense array. One that is dense already is not copied."""
    return np.asarray(M.toarray() if sparse.issparse(M) else M)


def sparse_if_thin(M: Array) -> Matrix:
    """``M`` in compressed rows if at most a tenth of its entries are set."""
    is_set = M != 0
    if np.count_nonzero(is_set) > M.size / 10:
        return M
    rows, columns = np.unravel_index(np.flatnonzero(is_set), M.shape)
    return sparse.csr_array((M[rows, columns], (rows, columns)), M.shape)


def absolute(M: Matrix) -> Matrix:
    """``abs(M)``. A compressed sparse result shares the indices of ``M``."""
    if _can_share_indices(M):
        return type(M)((abs(M.data), M.indices, M.indptr), M.shape)
    return abs(M)


def negated(M: Matrix) -> Matrix:
    """``-M``, likewise."""
    if _can_share_indices(M):
        return type(M)((-M.data, M.indices, M.indptr), M.shape)
    return -M


def _can_share_indices(M: Matrix) -> bool:
    """SciPy sorts indices in place, so they must be in order already."""
    return bool(sparse.issparse(M) and M.format in ("csc", "csr") and M.has_canonical_format)


def identity_like(M: Matrix) -> Matrix:
    """The identity with the size and storage of ``M``."""
    return sparse.eye_array(M.shape[0], format="csc") if sparse.issparse(M) else np.eye(len(M))


def scaled(M: Matrix, rows: Array, columns: Array) -> Matrix:
    """``diag(rows) M diag(columns)``."""
    if sparse.issparse(M):
        return sparse.csc_array(sparse.diags_array(rows) @ M @ sparse.diags_array(columns))
    result = M * rows[:, None]
    result *= columns
    return result


def unit_diagonal_factors(diagonal: Array) -> Array:
    """``1 / √|diagonal|``, for scaling rows and columns. They are huge but finite for a zero."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.minimum(1 / np.sqrt(abs(diagonal)), 1e100))


def row_norms(M: Array) -> Array:
    """The Euclidean norm of each row of a real matrix."""
    norms: Array = np.sqrt(np.einsum("ij,ij->i", M, M))
    return norms


def frobenius(M: Array) -> float:
    """The Frobenius norm of a real matrix, safe from overflow and underflow."""
    return float(blas.dnrm2(M.ravel(order="K"))) if M.size else 0.0


def power_of_two(values: Array) -> Array:
    """The nearest powers of two, which scale without rounding; 1 unless positive and finite."""
    usable = np.isfinite(values) & (values > 0)
    powers: Array = np.exp2(np.round(np.log2(np.where(usable, values, 1.0))))
    return powers
