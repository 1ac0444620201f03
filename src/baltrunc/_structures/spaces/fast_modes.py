"""Vectors that resolve a structure's fastest modes, for a damping ratio that leaves them ringing.

Much of the compliance at a point load is in the fastest modes of the mesh. Lanczos from the lowest
ones lumps those into a few Ritz vectors, whose false resonances shrink only slowly. Steps with
``M⁻¹ K`` split them, as in the extended Krylov space of Druskin and Knizhnerman (1998). The
solves must be exact, or the residual would have as many directions as there are steps.
"""

from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from ..._linalg.arrays import Array, Matrix, matmul
from ..._linalg.factor.lu import LU, definite_lu
from ..._linalg.lanczos import Basis
from ..modes.stable import StableStructure

_FEWEST_ROWS = 4000  # on a coarser mesh, Lanczos soon reaches those modes itself
_DIRECTIONS = 3
_FIRST_SIZE = 48  # vectors, which hold the lowest modes


class FastModes:
    """The chain of such vectors from the ports."""

    def __init__(self, stable: StableStructure, basis: Basis) -> None:
        self._stable = stable
        self._basis = basis
        ports = np.hstack(stable.structure.narrow_ports)
        self._loads = self._ports = ports[:, ports.any(axis=0)]
        self._are_needed = False
        self.count = 0

    def reconsider(self) -> None:
        """They are needed while the fastest third of the Ritz vectors resonates above the next."""
        stable = self._stable
        structure = stable.structure
        is_fine = structure.n_coordinates >= _FEWEST_ROWS and stable.inner_product is structure.M
        if not (is_fine and structure.damping_ratio and self._basis.Q.shape[1] >= _FIRST_SIZE):
            return
        M, K, damping = self._basis.projected[:3]
        inverses, modes = linalg.eigh(M, K + stable.shift * M)  # of unit stiffness, fastest first
        periods = np.sqrt(abs(inverses))
        ratios = structure.damping_ratio.damping_of(periods**-2) * periods / 2
        ratios += np.einsum("ij,ij->j", modes, matmul(damping, modes)) / periods / 2
        compliances = matmul(modes.T, matmul(self._basis.Q.T, self._ports)) ** 2
        peaks = (compliances / compliances.sum(axis=0)).sum(axis=1) / np.maximum(ratios, 1e-9)
        fast, middle, _ = np.array_split(peaks, 3)
        self._are_needed = bool(fast.max() > middle.max() / 2)

    def extend(self) -> None:
        """Add the next block to the basis, if they are needed."""
        if self._are_needed and self._loads.size:
            structure = self._stable.structure
            new = self._basis.extend(self._accelerations(self._loads))
            self._loads = matmul(structure.K, new)
            self.count += new.shape[1]

    def _accelerations(self, loads: Array) -> Array:
        rows, lu = self._mass
        X = np.empty(loads.shape)
        X[rows] = lu.solve(loads[rows].reshape(len(rows), -1)).reshape(*rows.shape, -1)
        return X

    @cached_property
    def _mass(self) -> tuple[Array, LU]:
        """The rows of each copy of the same block in ``M``, as columns, and its factors."""
        M = self._stable.structure.M
        rows = _copies(M)
        block = M if rows.shape[1] == 1 else M[rows[:, 0]][:, rows[:, 0]]
        return rows, definite_lu(block) or LU(block)


def _copies(M: Matrix) -> Array:
    """A solid's mass is the same in each direction, and does not couple them."""
    count, labels = connected_components(M != 0, directed=False)
    if count <= _DIRECTIONS and len(set(np.bincount(labels))) == 1:
        rows = np.argsort(labels, kind="stable").reshape(count, -1)
        first, *others = (M[own][:, own] for own in rows)
        if not any((first != other).sum() for other in others):
            return rows.T
    return np.arange(M.shape[0])[:, None]
