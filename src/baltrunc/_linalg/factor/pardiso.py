"""Every call into MKL PARDISO, which is optional and takes real matrices."""

import copy
import functools
import importlib.util
import threading
import weakref
from typing import Any

import numpy as np
from scipy import sparse

from ... import _advice as advice
from ..arrays import Array, Matrix
from ..memory import TooLargeError, address_space, require_address_space

_ROOM = 1.5e9  # bytes of address space for its libraries and threads; with less, MKL may exit
_OUT_OF_MEMORY = (-2, -9)  # PARDISO's error codes
_REAL_POSITIVE_DEFINITE = 2  # its matrix types
_REAL_NONSYMMETRIC = 11


@functools.cache
def is_installed() -> bool:
    """Whether pypardiso is installed and finds the MKL library."""
    try:
        return bool(importlib.util.find_spec("pypardiso") and require_pardiso())
    except (ImportError, ValueError):
        return False


def has_room() -> bool:
    """Whether ``ulimit -v`` leaves enough for MKL."""
    return address_space() >= _ROOM


def require_pardiso() -> Any:
    """Pypardiso's wrapper module, or an ``ImportError`` that says how to get it."""
    require_address_space(_ROOM, "PARDISO", f"Use {advice.option('linear_solver', 'auto')}.")
    try:
        from pypardiso import pardiso_wrapper
    except (ImportError, OSError) as error:
        raise ImportError(
            f"{advice.option('linear_solver', 'pardiso')} needs pypardiso, which exists for x86-64 "
            'Linux and Windows. Run `pip install "baltrunc[pardiso]"`, or use '
            f"{advice.option('linear_solver', 'auto')}."
        ) from error
    return pardiso_wrapper


def _new_solver(matrix_type: int) -> Any:
    """A copy of the one that pypardiso made on import. A new one would search the disk for MKL."""
    from pypardiso import ps

    solver = copy.copy(ps)
    solver.pt = np.zeros_like(ps.pt)  # the handle of the factors
    solver.iparm = np.zeros_like(ps.iparm)
    solver.mtype = matrix_type
    solver.msglvl = False
    # With no size limit, pypardiso recognizes the factored matrix by comparing it with a copy,
    # which is faster than hashing it.
    solver.size_limit_storage = np.inf
    return solver


def _upper_triangle(M: Matrix) -> Matrix:
    """In CSR form, of a symmetric matrix in CSC form."""
    lines = np.repeat(np.arange(M.shape[0], dtype=M.indices.dtype), np.diff(M.indptr))
    is_kept = M.indices >= lines
    starts = np.append(0, np.cumsum(np.bincount(lines[is_kept], minlength=M.shape[0])))
    return sparse.csr_matrix((M.data[is_kept], M.indices[is_kept], starts), M.shape)


class Pardiso:
    """LU factors, or with ``definite`` Cholesky factors. Failure raises ``LinAlgError``."""

    def __init__(self, M: Matrix, definite: bool, order: Array | None = None) -> None:
        wrapper = require_pardiso()
        self._lock = threading.Lock()
        self._definite = definite
        self._M = _upper_triangle(M) if definite else sparse.csr_matrix(M)
        # pypardiso 0.4.6 passes on 64-bit indices, which MKL would misread.
        self._M.indices, self._M.indptr = sparse.safely_cast_index_arrays(self._M, np.int32)
        solver = _new_solver(_REAL_POSITIVE_DEFINITE if definite else _REAL_NONSYMMETRIC)
        self._solver = solver
        weakref.finalize(self, solver.free_memory, True)
        iparm = {
            1: 1,  # use these settings, not the defaults
            2: 2,  # order by METIS
            10: 13,  # raise small pivots to 1e-13
            11: not definite,  # scaling, if there is pivoting
            13: not definite,  # weighted matching, likewise
        }
        if order is not None:
            iparm[5] = 1
            solver.perm = (order + 1).astype(np.int32)
        for index, value in iparm.items():
            solver.set_iparm(index, value)
        try:
            solver.factorize(self._M)
        except wrapper.PyPardisoError as error:
            if error.value in _OUT_OF_MEMORY:
                raise TooLargeError("PARDISO ran out of memory. Coarsen the mesh.") from None
            raise np.linalg.LinAlgError("The matrix is singular, or not definite.") from None

    def solve(self, R: Array, transpose: bool) -> Array:
        """``M⁻¹ R`` or ``M⁻ᵀ R``."""
        if R.dtype.kind == "c":
            return np.asarray(self.solve(R.real, transpose) + 1j * self.solve(R.imag, transpose))
        with self._lock:  # the handle holds the state of a solve
            M = self._M.T if transpose and not self._definite else self._M
            return np.asarray(self._solver.solve(M, np.asfortranarray(R, float)))
