"""Diagonal changes of coordinates that keep rounding errors small."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .arrays import Array, Matrix, frobenius, matmul, power_of_two, row_norms, scaled
from .lu import LU

_WORTHWHILE = 16.0  # a scaling that gains less is not applied: the user's coordinates stay
_SWEEPS = 60
_LOW_FREQUENCY = 1e-9  # beside ‖A‖: below most slow poles, yet clear of an integrator's noise


def balancing_scale(A: Matrix) -> Array:
    """Powers of two ``d`` that make ``diag(d)⁻¹ A diag(d)`` small in norm."""
    n = A.shape[0]
    if sparse.issparse(A):
        return _descend(A, np.zeros(n), np.zeros(n))
    if not n:
        return np.ones(0)
    scale: Array = 1 / lapack.dgebal(A.T, scale=True, permute=False)[3]
    return scale if scale.max() > 4 * scale.min() else np.ones(n)


def response_scale(A: Array, B: Array, C: Array) -> Array:
    """Powers of two that make ``C (sI − A)⁻¹ B`` insensitive to errors of size ``eps ‖A‖``.

    Such an error moves the response by ``eps ‖A‖ ‖x‖ ‖y‖``, with ``x = (sI − A)⁻¹ B`` and
    ``y = C (sI − A)⁻¹``, most of all at low frequency. Balancing ``A`` alone does nothing
    for decoupled states, and makes the product worse for a stiff structure.
    """
    n, size = len(A), frobenius(A)
    shifted = A / -(size or 1.0)
    shifted[np.diag_indices(n)] += _LOW_FREQUENCY
    try:
        lu = LU(shifted, overwrite=True)
    except np.linalg.LinAlgError:
        return np.ones(n)
    with np.errstate(all="ignore"):
        x = row_norms(lu.solve(B / (frobenius(B) or 1.0)))
        y = row_norms(lu.solve(C.T / (frobenius(C) or 1.0), transpose=True))
        # A state with no path from the input or to the output could be scaled without end.
        connected = (x * y > 0) & np.isfinite(x * y)
    return _descend(A, np.where(connected, x, 0), np.where(connected, y, 0))


def _descend(A: Matrix, x: Array, y: Array) -> Array:
    """Minimize ``‖D⁻¹ A D‖ ‖D⁻¹ x‖ ‖D y‖`` over diagonal ``D``, by damped Osborne sweeps."""
    n = len(x)
    largest = max(A.max(), -A.min()) if n else 0.0
    squares = A / (largest or 1.0)
    squares *= squares
    diagonal = squares.diagonal()
    x2, y2 = ((v / v.max()) ** 2 if v.any() else v for v in (x, y))
    weights, costs = np.ones(n), []  # the weights are d²
    for _ in range(_SWEEPS):
        rows = matmul(squares, weights[:, None])[:, 0] / weights
        columns = matmul(squares.T, 1 / weights[:, None])[:, 0] * weights
        totals = [v.sum() or 1.0 for v in (rows, x2 / weights, y2 * weights)]
        costs.append(np.log(totals).sum() / 2)
        if len(costs) > 2 and costs[-3] - costs[-1] < 0.05:
            break
        incoming = np.maximum(rows - diagonal, 0) / totals[0] + x2 / weights / totals[1]
        outgoing = np.maximum(columns - diagonal, 0) / totals[0] + y2 * weights / totals[2]
        free = (incoming > 0) & (outgoing > 0)
        # Half of the exact step, because all states move at once.
        weights[free] *= incoming[free] ** 0.25 / outgoing[free] ** 0.25
    worthwhile = costs[0] - costs[-1] > np.log(_WORTHWHILE)
    return power_of_two(np.sqrt(weights)) if worthwhile else np.ones(n)


def similar(A: Matrix, scale: Array) -> Matrix:
    """``diag(scale)⁻¹ A diag(scale)``; ``A`` itself if that changes nothing."""
    return A if (scale == 1).all() else scaled(A, 1 / scale, scale)
