"""Turn what users pass into a `System`, or say what is wrong with it."""

import math
import reprlib
from collections.abc import Callable
from contextlib import suppress
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from .. import _advice as advice
from .._linalg.arrays import Array, Matrix, dense
from .._linalg.memory import require_memory
from .system import System, TimeBase


def check_matrix(name: str, value: Any, copy: bool = True) -> Matrix:
    """A real, finite copy of ``value`` in double precision: sparse CSC, or dense of any shape."""
    try:
        M: Matrix = value if sparse.issparse(value) else np.asarray(value)
        numeric = M.dtype.kind in "biufc"
    except ValueError:
        numeric = False
    if not numeric or M.ndim > 2:
        raise TypeError(f"{name} must be a matrix of numbers, not {_describe(value)}.")
    if M.dtype.kind == "c":
        if (M.imag.count_nonzero() if sparse.issparse(M) else np.count_nonzero(M.imag)) > 0:
            raise ValueError(
                f"{name} is complex, and only real systems are supported. Split the states "
                "into their real and imaginary parts."
            )
        M = M.real
    if sparse.issparse(M) and M.ndim == 2:
        M = sparse.csc_array(M, copy=copy)
        M.check_format(full_check=True)  # bad indices would crash compiled code
        M.data = M.data.astype(float, copy=False)
        M.sum_duplicates()
        M.eliminate_zeros()
        with suppress(ValueError):  # shorter indices make every product faster
            M.indices, M.indptr = sparse.safely_cast_index_arrays(M, np.int32)
    else:
        M = np.array(dense(M), float, copy=copy or None)
    if not np.isfinite(M.data if sparse.issparse(M) else M).all():
        raise ValueError(f"{name} contains NaN or infinity. Replace those entries with numbers.")
    return M


def _describe(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"a {value.ndim}-dimensional array of {value.dtype}"
    return f"a {type(value).__name__}"


def check_square(name: str, value: Any, size: int | None = None, copy: bool = True) -> Matrix:
    """As `check_matrix`, for a square matrix."""
    M = check_matrix(name, value, copy)
    if not sparse.issparse(M) and M.size <= 1 and M.ndim < 2:
        M = M.reshape(M.size, M.size)
    if M.ndim != 2 or M.shape[0] != M.shape[1] or size not in (None, M.shape[0]):
        wanted = "square" if size is None else f"{size} × {size}"
        raise ValueError(f"{name} has shape {M.shape}, but must be {wanted}.")
    return M


def check_port(name: str, value: Any, n: int, axis: int) -> Array:
    """A dense input (``axis=0``) or output (``axis=1``) matrix; a flat vector is one port."""
    M = check_matrix(name, value)
    require_memory(math.prod(M.shape), f"{name} of shape {M.shape}", "Use fewer ports.")
    M = dense(M)
    if M.ndim < 2 or (min(M.shape) == 1 and M.shape[axis] != n and M.size == n):
        M = np.expand_dims(M.ravel(), 1 - axis)
    if M.shape[axis] != n:
        kind = ("row", "column")[axis]
        raise ValueError(f"{name} has shape {M.shape}, but needs {n} {kind}s, one for each state.")
    if not M.shape[1 - axis] and n:
        port = ("input", "output")[axis]
        raise ValueError(f"{name} is empty. Give the system at least one {port}.")
    return np.asarray(M)


def _check_feedthrough(value: Any, shape: tuple[int, int]) -> Array:
    D = dense(check_matrix("D", 0 if value is None else value))
    if D.size <= 1 and not D.any():
        return np.zeros(shape)
    if D.shape != shape and not (1 in shape and D.size == max(D.shape, default=1) == max(shape)):
        raise ValueError(
            f"D has shape {D.shape}, but B and C call for {shape} (outputs × inputs). "
            "Give the whole matrix, or 0 for none."
        )
    return D.reshape(shape)


def check_time_base(dt: Any) -> TimeBase:
    """``dt`` as python-control knows it: 0, a period, True or None."""
    if dt is None or (isinstance(dt, bool | np.bool_) and dt):
        return None if dt is None else True
    if not isinstance(dt, Real | np.bool_) or not 0 <= float(dt) < math.inf:
        raise ValueError(
            f"{advice.option('dt', dt)} is not a time base. Use 0 for continuous time, the "
            "sampling period, or True for discrete time with no period given."
        )
    return float(dt) or 0


def check_labels(name: str, labels: Any, count: int) -> tuple[str, ...] | None:
    """Signal names, or None for the default ones."""
    if labels is None or (isinstance(labels, Integral) and labels == count):
        return None
    names = list(labels) if np.iterable(labels) and not isinstance(labels, str) else [labels]
    if not all(isinstance(label, str) for label in names) or not (
        len(names) == len(set(names)) == count
    ):
        raise ValueError(f"{name}={labels!r} must be {count} different strings, one a signal.")
    if any("." in label for label in names):
        raise ValueError(f"{name}={labels!r} holds a dot, which python-control forbids. Rename it.")
    return tuple(map(str, names))


def check_system(
    A: Any,
    B: Any,
    C: Any,
    D: Any = None,
    E: Any = None,
    dt: Any = 0,
    inputs: Any = None,
    outputs: Any = None,
    name: str | None = None,
    copy: bool = True,
) -> System:
    """A `System` from unchecked matrices. With ``copy=False`` it may share ``A`` and ``E``."""
    A = check_square("A", A, copy=copy)
    n = A.shape[0]
    if E is not None:
        E = check_square("E", E, n, copy)
        if sparse.issparse(A) or sparse.issparse(E):
            # A sparse E beside a dense A is a diagonal mass or the like: A decides.
            E = sparse.csc_array(E) if sparse.issparse(A) else dense(E)
    B = check_port("B", B, n, axis=0)
    C = check_port("C", C, n, axis=1)
    D = _check_feedthrough(D, (len(C), B.shape[1]))
    inputs = check_labels("inputs", inputs, B.shape[1])
    outputs = check_labels("outputs", outputs, len(C))
    return System(A, B, C, D, E, check_time_base(dt), inputs, outputs, name)


def is_system(value: Any) -> bool:
    """Whether it looks like one of python-control's systems, SciPy's, or ours."""
    return any(hasattr(type(value), name) for name in ("ninputs", "poles"))


def check_number(name: str, value: Any, allowed: str, accept: Callable[[float], bool]) -> None:
    """Raise unless ``value`` is a finite real number that ``accept`` accepts."""
    if is_system(value):
        raise TypeError(
            f"{name} is a {type(value).__name__}, but must be {allowed}. The system goes to fit, "
            "not to the constructor."
        )
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(
            f"{name}={reprlib.repr(value)} must be {allowed}, not a {type(value).__name__}."
        )
    if not (math.isfinite(value) and accept(float(value))):
        raise ValueError(f"{advice.option(name, value)} must be {allowed}.")
