"""Diagonal changes of coordinates that keep rounding errors small."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .arrays import Array, Matrix, frobenius, matmul, power_of_two, row_norms, scaled
from .lu import LU

_WORTHWHILE = 16.0  # a scaling that gains less is not applied: the user's coordinates stay
_SWEEPS = 300
_TIE_BREAK = 0.05  # the power of ‖B‖ ‖C‖, which decides where low frequencies do not


def balancing_scale(A: Matrix) -> Array:
    """Powers of two ``d`` that make ``diag(d)⁻¹ A diag(d)`` small in norm."""
    n = A.shape[0]
    if sparse.issparse(A):
        return _descend(A, [])
    if not n:
        return np.ones(0)
    scale: Array = 1 / lapack.dgebal(A.T, scale=True, permute=False)[3]
    return scale if scale.max() > 4 * scale.min() else np.ones(n)


class Response(NamedTuple):
    """Row lengths of ``(sI − A)⁻¹ B`` and ``(C (sI − A)⁻¹)ᵀ``, for A, B and C of norm 1."""

    x: Array
    y: Array


def state_response(A: Array, B: Array, C: Array, point: float) -> Response:
    """The `Response` at ``s = point``; infinite at a pole."""
    size = frobenius(A) or 1.0
    shifted = A / -size
    shifted[np.diag_indices(len(A))] += point / size
    try:
        lu = LU(shifted, overwrite=True)
    except np.linalg.LinAlgError:
        return Response(*np.full((2, len(A)), np.inf))
    B, Ct = B / (frobenius(B) or 1.0), C.T / (frobenius(C) or 1.0)
    with np.errstate(all="ignore"):
        return Response(row_norms(lu.solve(B)), row_norms(lu.solve(Ct, transpose=True)))


def response_scale(A: Array, B: Array, C: Array, response: Response) -> Array:
    """Powers of two that make the transfer function insensitive to errors of size ``eps ‖A‖``.

    Such an error moves it by ``eps ‖A‖ ‖x‖ ‖y‖``, most of all at low frequency. Balancing ``A``
    alone does nothing for decoupled states, and makes the product worse for a stiff structure.
    """
    x, y = response
    # A state with no path from the input or to the output could be scaled without end.
    connected = (x > 0) & (y > 0) & np.isfinite(x) & np.isfinite(y)
    b, c = (row_norms(M / (frobenius(M) or 1.0)) for M in (B, C.T))
    x, y = np.where(connected, x, 0), np.where(connected, y, 0)
    return _descend(A, [(1.0, x, y), (_TIE_BREAK, b, c)])


def port_scale(B: Array, C: Array) -> Array:
    """One power of two for all states, that gives ``B`` and ``C`` the same size.

    Balanced states have that property. Kept states must share it, or the rounding errors that
    couple the two kinds in a reduced model would be magnified by the ratio of their units.
    """
    sizes = power_of_two(np.sqrt([frobenius(B), frobenius(C)]))
    return np.full(len(B), sizes[0] / sizes[1])


def _descend(A: Matrix, pairs: list[tuple[float, Array, Array]]) -> Array:
    """Minimize ``‖D⁻¹ A D‖ Π (‖D⁻¹ x‖ ‖D y‖)^power`` over diagonal ``D``, by Osborne sweeps."""
    n = A.shape[0]
    squares = A / ((max(A.max(), -A.min()) if n else 0.0) or 1.0)
    squares *= squares
    diagonal = squares.diagonal()
    pairs = [(power, _unit(x) ** 2, _unit(y) ** 2) for power, x, y in pairs]
    weights, costs = np.ones(n), []  # the weights are d²
    for _ in range(_SWEEPS):
        rows = matmul(squares, weights[:, None])[:, 0] / weights
        columns = matmul(squares.T, 1 / weights[:, None])[:, 0] * weights
        total = rows.sum() or 1.0
        incoming, outgoing = (np.maximum(v - diagonal, 0) / total for v in (rows, columns))
        cost = [np.log(total) / 2]
        for power, x2, y2 in pairs:
            x_total, y_total = (x2 / weights).sum() or 1.0, (y2 * weights).sum() or 1.0
            incoming += power * x2 / weights / x_total
            outgoing += power * y2 * weights / y_total
            cost.append((np.log(x_total) + np.log(y_total)) / 2)
        costs.append(np.cumsum(cost))
        if len(costs) > 2 and (costs[-3] - costs[-1] < 0.05).all():
            break
        free = (incoming > 0) & (outgoing > 0)
        # Half of the exact step, because all states move at once.
        weights[free] *= incoming[free] ** 0.25 / outgoing[free] ** 0.25
    worthwhile = (costs[0] - costs[-1] > np.log(_WORTHWHILE)).any()
    return power_of_two(np.sqrt(weights)) if worthwhile else np.ones(n)


def _unit(v: Array) -> Array:
    return v / v.max() if v.any() else v


def similar(A: Matrix, scale: Array) -> Matrix:
    """``diag(scale)⁻¹ A diag(scale)``; ``A`` itself if that changes nothing."""
    return A if (scale == scale[:1]).all() else scaled(A, 1 / scale, scale)
