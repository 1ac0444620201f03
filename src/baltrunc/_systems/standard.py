"""The dense, well-scaled form on which all direct methods work."""

from dataclasses import replace

from .._linalg.arrays import Array
from .._linalg.memory import require_memory
from .._linalg.scaling import balancing_scale, response_scale, similar
from .algebraic import Partition, count_differential
from .model import System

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
        system = self._partition.eliminated()
        coarse = balancing_scale(system.A)
        system = rescaled(system, coarse)
        fine = response_scale(system.A, system.B, system.C)
        self.system = rescaled(system, fine)
        self.scale = coarse * fine

    def right(self, V: Array) -> Array:
        """Columns that hold states, such as a controllability factor, in the user's terms."""
        return self._partition.expand(V * self.scale[:, None])

    def left(self, W: Array) -> Array:
        """Columns that weigh equations, such as an observability factor, in the user's terms."""
        W, mass = W / self.scale[:, None], self._partition.mass_lu
        return self._partition.expand(W if mass is None else mass.solve(W, True), transpose=True)


def rescaled(system: System, scale: Array) -> System:
    """The system in the states ``x / scale``."""
    return replace(
        system,
        A=similar(system.A, scale),
        B=system.B / scale[:, None],
        C=system.C * scale,
        E=None if system.E is None else similar(system.E, scale),
    )
