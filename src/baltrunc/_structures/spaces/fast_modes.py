"""Vectors that resolve a structure's fastest modes, for a damping ratio that leaves them ringing.

Much of the compliance at a point load is in the fastest modes of the mesh. Lanczos from the lowest
ones lumps those into a few Ritz vectors, whose false resonances shrink only slowly. Steps with
``M⁻¹ K`` split them, as in the extended Krylov space of Druskin and Knizhnerman (1998). The
solves must be exact, or the residual would have as many directions as there are steps.
"""

from functools import cached_property

import numpy as np
from scipy import linalg

from ..._linalg.arrays import matmul
from ..._linalg.factor.lu import LU, definite_lu
from ..._linalg.lanczos import Basis
from ..modes.stable import StableStructure

_FEWEST_ROWS = 4000  # on a coarser mesh, Lanczos soon reaches those modes itself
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
            new = self._basis.extend(self._mass.solve(self._loads))
            self._loads = matmul(structure.K, new)
            self.count += new.shape[1]

    @cached_property
    def _mass(self) -> LU:
        """A solid's mass does not couple the three directions, so this costs less than ``K``."""
        M = self._stable.structure.M
        return definite_lu(M) or LU(M)
