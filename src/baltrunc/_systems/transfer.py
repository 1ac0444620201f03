"""State-space realizations of transfer functions, without slycot."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg

from .._linalg.arrays import Array, dense
from .checks import check_matrix
from .hidden import without_hidden_poles
from .model import System, TimeBase

_Grid: TypeAlias = Sequence[Sequence[Any]]


def realize(
    numerators: _Grid, denominators: _Grid, dt: TimeBase
) -> tuple[Array, Array, Array, Array]:
    """A, B, C, D of a matrix of rational functions, indexed by output and input.

    The entries of a column that share a denominator share one companion block.
    """
    D = np.zeros((len(numerators), len(numerators[0])))
    blocks: dict[tuple[int, tuple[float, ...]], Array] = {}  # (input, denominator) -> its C
    for row, column in np.ndindex(D.shape):
        numerator, denominator = _monic(numerators[row][column], denominators[row][column])
        D[row, column] = numerator[0]
        if len(denominator) > 1 and numerator.any():
            empty = np.zeros((len(D), len(denominator) - 1))
            block = blocks.setdefault((column, tuple(denominator)), empty)
            block[row] = numerator[1:] - numerator[0] * denominator[1:]
    A = linalg.block_diag(np.zeros((0, 0)), *(linalg.companion(key[1]) for key in blocks))
    C = np.hstack([np.zeros((len(D), 0)), *blocks.values()])
    B, start = np.zeros((len(A), D.shape[1])), 0
    for column, coefficients in blocks:
        B[start, column] = 1.0
        start += len(coefficients) - 1
    system = System(A, B, C, D, dt=dt)
    if len(blocks) > 1:
        # Blocks repeat the poles that entries share. Stable copies get a zero HSV, but
        # unstable ones would be kept and reported as if they were the user's.
        system = without_hidden_poles(system)
    return system.A, system.B, system.C, system.D


def _monic(numerator: Any, denominator: Any) -> tuple[Array, Array]:
    """Coefficients of equal length, the denominator's leading one 1."""
    top, bottom = (
        np.trim_zeros(dense(check_matrix(f"The transfer function's {name}", value)).ravel(), "f")
        for name, value in (("numerator", numerator), ("denominator", denominator))
    )
    if len(top) > len(bottom):
        raise ValueError(
            f"The transfer function is improper: a numerator has degree {len(top) - 1} and its "
            f"denominator {len(bottom) - 1}. Add fast poles, or take off the polynomial part."
        )
    return np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom / bottom[0]
