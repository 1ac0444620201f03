"""Models with far more ports on one side, which a few combinations of them then stand in for."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from .._linalg.arrays import Array, matmul
from .._linalg.svd import orthonormal
from .system import System

_WIDE = 12  # ports, from which a side may count as wide
_TIMES_WIDER = 4  # than the other side, or than the combinations that replace it
_RANDOM = 2  # further combinations, which show an error in any direction


def wide_side(D: Array) -> Literal["inputs", "outputs"] | None:
    """The side that costs too much to solve for, if there is one."""
    n_outputs, n_inputs = D.shape
    if not min(D.shape) or max(D.shape) < max(_WIDE, _TIMES_WIDER * min(D.shape)):
        return None
    return "outputs" if n_outputs > n_inputs else "inputs"


def random_mixes(n_ports: int, count: int) -> Array:
    """Gaussian columns, always the same."""
    return np.random.default_rng(0).standard_normal((n_ports, count))


@dataclass(frozen=True, eq=False)
class Mix:
    """``outputsᵀ (G − D) inputs``, which stands in for ``G``. None leaves a side as it is."""

    outputs: Array | None = None
    inputs: Array | None = None

    @staticmethod
    def pays(D: Array, n_points: int) -> bool:
        """Whether `spanning` so many points leaves far fewer ports."""
        count = 2 * n_points * min(D.shape) + _RANDOM
        return bool(n_points and wide_side(D)) and max(D.shape) >= _TIMES_WIDER * count

    @classmethod
    def spanning(cls, dynamic: Array) -> Self:
        """Orthonormal combinations of the wide side, which hold these values of ``G − D``."""
        has_wide_outputs = dynamic.shape[1] > dynamic.shape[2]
        columns = np.hstack(list(dynamic if has_wide_outputs else dynamic.transpose(0, 2, 1)))
        columns = np.where(np.isfinite(columns), columns, 0)
        random = random_mixes(len(columns), _RANDOM)
        basis = orthonormal(np.hstack([columns.real, columns.imag, random]))
        return cls(outputs=basis) if has_wide_outputs else cls(inputs=basis)

    def of_inputs(self, X: Array) -> Array:
        """``X`` has a column for each input."""
        return X if self.inputs is None else matmul(X, self.inputs)

    def of_outputs(self, X: Array) -> Array:
        """``X`` has a column for each output, as ``Cᵀ`` has."""
        return X if self.outputs is None else matmul(X, self.outputs)

    def applied(self, system: System) -> System:
        """The stand-in, which has no feedthrough and no labels."""
        B = self.of_inputs(system.B)
        C = self.of_outputs(system.C.T).T
        D = np.zeros((len(C), B.shape[1]))
        return replace(system, B=B, C=C, D=D, inputs=None, outputs=None)
