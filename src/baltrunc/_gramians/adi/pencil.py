"""The system as the iteration sees it: scaled, and with the stability boundary as its axis."""

from dataclasses import replace

import numpy as np

from ..._linalg.arrays import Array, scaled
from ..._linalg.lu import equilibrate, fill_reducing_order, permuted
from ..._systems.algebraic import Partition
from ..._systems.model import System
from ..._systems.poles import Boundary
from ..._systems.scaling import well_scaled


class ScaledSystem:
    """``system`` is the user's, scaled, ordered for sparse LU, and with B2 = 0 and C2 = 0."""

    def __init__(self, original: System, thorough: bool) -> None:
        self.original, partition = original, Partition(original)
        _ = partition.mass_lu  # refuses a singular E
        system = partition.explicit()
        rows = columns = np.ones(system.n_states)
        if system.E is not None:
            rows, columns = equilibrate(system.E)
            A, E = scaled(system.A, rows, columns), scaled(system.E, rows, columns)
            system = replace(system, A=A, E=E, B=rows[:, None] * system.B, C=system.C * columns)
        if partition.n_differential == system.n_states:
            system, scale = well_scaled(
                system, thorough and system.E is None and not system.is_sparse
            )
            rows, columns = rows / scale, columns * scale
        order = np.arange(system.n_states)
        if system.is_sparse:
            order = fill_reducing_order(abs(system.A) + abs(system.mass))
            A, E = (M if M is None else permuted(M, order) for M in (system.A, system.E))
            system = replace(system, A=A, E=E, B=system.B[order], C=system.C[:, order])
        self.system = system
        self.differential = partition.rows[order], partition.columns[order]
        self._units, self._positions = (columns, rows), np.argsort(order)

    def restore(self, V: Array, transpose: bool) -> Array:
        """A right (or left) basis in the user's coordinates."""
        restored: Array = V.T.take(self._positions, axis=1)
        restored *= self._units[transpose]
        return restored.T


def left_half_plane_pencil(system: System, boundary: Boundary) -> System:
    """A continuous system that is stable if the poles of ``system`` are inside ``boundary``.

    For the usual boundary it has the same Gramians.
    """
    if not boundary.discrete:
        return replace(system, A=system.shifted(boundary.alpha)) if boundary.alpha else system
    A, E = system.shifted(boundary.alpha), system.shifted(-boundary.alpha)
    return System(A, np.sqrt(2) * system.B, np.sqrt(2) * system.C, system.D, E)


def left_half_plane_poles(poles: Array, boundary: Boundary) -> Array:
    """Where `left_half_plane_pencil` moves the poles."""
    shifted = poles - boundary.alpha
    return shifted / (poles + boundary.alpha + 1e-150) if boundary.discrete else shifted
