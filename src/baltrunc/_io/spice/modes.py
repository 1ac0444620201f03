"""A model as a sum of small, well-scaled blocks, from which a subcircuit is made."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.response import schur_response
from ..._core.system import System, parallel
from ..._linalg.arrays import Array
from ..._linalg.block_diagonal import block_diagonal
from ..._linalg.equations.sylvester import schur_eigenvalues
from ..._models.model import Model

# Blocks that are parted at a higher coupling cancel each other in the response.
_LIMITS = (1e4, 1e2, 1.0, 0.0)
_ACCURATE = 1e-9  # of each channel's peak gain
_SAMPLES = 24
_DIRECTION = 0.3 + 0.95j  # of the sampled points, which keeps them clear of undamped poles


@dataclass(frozen=True, eq=False)
class Block:
    """``x' = A x + B u``, which adds ``C x`` to the outputs. ``rates`` is the size of each row."""

    A: Array
    B: Array
    C: Array
    rates: Array

    def with_inputs_in(self, units: Array) -> "Block":
        """For the inputs ``units * u``, with states that are about as large as those."""
        B = self.B / units
        size = (abs(B) / self.rates[:, None]).max(initial=0.0) or 1.0
        return replace(self, B=B / size, C=self.C * size)


@dataclass(frozen=True, eq=False)
class Modes:
    """The blocks and the feedthrough, and the response at ``points`` across the poles."""

    blocks: list[Block]
    D: Array
    points: Array
    values: Array

    @classmethod
    def of(cls, model: Model) -> "Modes":
        """With the smallest blocks that keep the response."""
        form = model.schur_form()
        parts = form.split()
        stable = parts.stable.system
        whole = parallel(stable, parts.kept.system)
        sizes = abs(schur_eigenvalues(whole.A))
        is_at_rest = np.zeros(len(sizes), bool)
        for cluster in parts.clusters:
            is_at_rest[stable.n_states :] |= cluster.members & (cluster.centre.imag == 0)
        sizes = np.append(sizes[~is_at_rest], _crossover(whole, model.polynomial))
        sizes = sizes[sizes > 0]
        sizes = sizes if sizes.size else np.ones(1)
        points = _DIRECTION * np.geomspace(sizes.min() / 3, sizes.max() * 3, _SAMPLES)
        values = schur_response(whole, points)
        for limit in _LIMITS:
            pieces = block_diagonal(whole.A, whole.B, whole.C, limit)
            if _adds_up(pieces, whole, points, values):
                break
        return cls([_scaled(*piece, sizes.min()) for piece in pieces], whole.D, points, values)


def _crossover(system: System, polynomial: Array | None) -> float:
    """The rate above which a term in s prevails, or 0. A lossless filter has no other scale."""
    slope = 0.0 if polynomial is None else abs(polynomial[0]).max()
    if not slope:
        return 0.0
    return float(max(abs(system.D).max() / slope, np.sqrt(abs(system.C @ system.B).max() / slope)))


def _adds_up(
    pieces: list[tuple[Array, Array, Array]], whole: System, points: Array, values: Array
) -> bool:
    """Whether the rounding of their sum is harmless."""
    terms = [
        schur_response(replace(whole, A=A, B=B, C=C, D=0 * whole.D), points) for A, B, C in pieces
    ]
    errors = abs(sum(terms, whole.D) - values).max(axis=0)
    peaks = abs(values).max(axis=0)
    sizes = np.sqrt(np.outer(peaks.max(axis=1), peaks.max(axis=0)))
    return bool((errors <= _ACCURATE * np.maximum(peaks, 1e-4 * sizes)).all())


def _scaled(A: Array, B: Array, C: Array, slowest: float) -> Block:
    """A pair turns like a rotation, and an integrator has the rate of the ``slowest`` pole."""
    rates = np.maximum(abs(schur_eigenvalues(A)), slowest)
    scale = np.ones(len(A))
    for row in np.flatnonzero(A.diagonal(-1)):
        frequency = np.sqrt(abs(A[row, row + 1] * A[row + 1, row]))
        scale[row] = abs(A[row, row + 1]) / max(frequency, slowest)
    return Block(A * scale / scale[:, None], B / scale[:, None], C * scale, rates)
