"""The dense, well-scaled form on which all direct methods work."""

import numpy as np

from .._linalg.arrays import Array
from .._linalg.memory import require_memory
from .algebraic import Partition, count_differential
from .model import System
from .poles import rounding_level
from .scaling import well_scaled
from .split import Split, split

# Sparse systems up to this size are made dense when that helps: it takes under a minute.
DENSE_LIMIT = 4000
_COPIES_OF_A = 10  # peak of the Schur path with factors of full rank


def is_large(system: System) -> bool:
    """Whether a system is sparse and too large to be made dense unasked."""
    return system.is_sparse and count_differential(system) > DENSE_LIMIT


class StandardForm:
    """A system without ``E`` in scaled coordinates, and the way back to the user's."""

    def __init__(self, original: System) -> None:
        n = count_differential(original)
        require_memory(
            _COPIES_OF_A * n**2,
            f"A dense method on {n:,} states",
            'Use BalancedTruncation(solver="adi") on a sparse DescriptorSystem.',
        )
        self._partition = Partition(original)
        self.system, self.scale = well_scaled(self._partition.eliminated())

    def split(self, alpha: float | None = None, noise: float = 0.0) -> Split:
        """`split`, allowing for the rounding errors that solving with ``E`` has magnified."""
        mass = self._partition.mass_lu
        if mass is not None and self.system.is_discrete:  # near s = 0, errors in E move no pole
            noise = max(noise, mass.condition() * rounding_level(np.ones(1)))
        return split(self.system, alpha, noise)

    def right(self, V: Array) -> Array:
        """Columns that hold states, such as a controllability factor, in the user's terms."""
        return self._partition.expand(V * self.scale[:, None])

    def left(self, W: Array) -> Array:
        """Columns that weigh equations, such as an observability factor, in the user's terms."""
        W, mass = W / self.scale[:, None], self._partition.mass_lu
        return self._partition.expand(W if mass is None else mass.solve(W, True), transpose=True)
