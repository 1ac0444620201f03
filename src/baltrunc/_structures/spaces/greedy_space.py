"""The space of a diffusion problem that has no factorization, and so may use any shift.

Each step finds the real shift at which the projected model has the largest residual, solves for
that residual roughly, and adds the correction (Druskin and Simoncini 2011 choose shifts likewise).
Rough solves suffice, since what one leaves out shows in the next residuals. Those are compared
through a CountSketch (Clarkson and Woodruff 2013), so that choosing reads no long vector.
"""

import numpy as np
from scipy import linalg, sparse

from ..._linalg.arrays import Array, matmul
from ..._linalg.multigrid import Multigrid
from ..._progress import Progress
from ..modes.diffusion import MultigridDiffusion
from .space import Space

_TOLERANCE = 4e-3  # of a solve
_CANDIDATES = 40  # shifts
_BEYOND = 100  # times the fastest row's rate, where the response is that at infinity
_BUCKETS = 256  # rows of the sketch, besides four for each port
_NEGLIGIBLE = 0.03  # of the largest residual at a shift: a direction that can wait


class GreedySpace(Space):
    """A rational Krylov space from the forces and the sensors, up to the errors of the solves."""

    def __init__(
        self, diffusion: MultigridDiffusion, bar: Progress | None, max_iter: int | None
    ) -> None:
        super().__init__(diffusion, bar, max_iter)
        self._hierarchy = diffusion.hierarchy
        structure = diffusion.structure
        ports = np.hstack(structure.narrow_ports[:2])
        self._ports = sparse.csc_array(ports[:, ports.any(axis=0)])
        self._n_fruitless_steps = 0 if self._ports.nnz else 2

        stiffnesses = structure.K.diagonal()
        masses = structure.M.diagonal()
        slowest = diffusion.first_eigenvalue
        fastest = max((stiffnesses / masses).max(), slowest)
        # Beside a wide side the bound is linear in the residual, which counts at any frequency.
        self._is_one_sided = any(structure.are_wide)
        fastest *= _BEYOND if self._is_one_sided else 1
        self._shifts = np.append(diffusion.shift, np.geomspace(slowest, fastest, _CANDIDATES))
        # With these weights, a residual's squared norm over √shift is about its energy.
        n_buckets = _BUCKETS + 4 * self._ports.shape[1]
        self._sketch = _count_sketch((stiffnesses * masses) ** -0.25, n_buckets)
        # The sketches of M Q and K Q, and Qᵀ times the ports.
        self._sketched = [np.zeros((n_buckets, 0)), np.zeros((n_buckets, 0))]
        self._projected_ports = np.zeros((0, self._ports.shape[1]))

    @property
    def is_invariant(self) -> bool:
        """See `Space`."""
        return self._n_fruitless_steps >= 2

    def _step(self, is_first: bool) -> None:
        if self.n_iter:
            shift, mixes, amplitudes = self._largest_residual()
            solver = Multigrid(self._hierarchy, shift)
            residuals = self._ports @ mixes - matmul(
                solver.matrix, matmul(self._basis.Q, amplitudes)
            )
        else:
            solver = Multigrid(self._hierarchy, self._stable.shift)
            residuals = self._ports.toarray()
        new = self._basis.extend(solver.solve(residuals, _TOLERANCE))
        self._n_fruitless_steps = 0 if new.size else self._n_fruitless_steps + 1

    def _largest_residual(self) -> tuple[float, Array, Array]:
        """Its shift, the combinations of the ports that have it, and their amplitudes in ``Q``."""
        self._sketch_new_vectors()
        M, K = self._basis.projected
        stable = self._stable
        # Solved as the inverse problem, since M may be singular to working precision.
        masses, modes = linalg.eigh(M, K + stable.shift * M)
        ports = modes.T @ self._projected_ports
        units = 1 / np.linalg.norm(ports, axis=0)  # each port counts alike in the static energy
        inertia, elasticity = (X @ modes for X in self._sketched)
        loads = (self._sketch @ self._ports).toarray() * units

        def solution_and_residual(shift: float) -> tuple[Array, Array]:
            solution = ports * units / (1 + (shift - stable.shift) * abs(masses[:, None]))
            return solution, loads - elasticity @ solution - shift * (inertia @ solution)

        def energy(shift: float) -> float:
            squares = (solution_and_residual(shift)[1] ** 2).sum()
            if self._is_one_sided:
                return float(squares)
            return float(squares / np.sqrt(shift + stable.first_eigenvalue))

        shift = float(max(self._shifts, key=energy))
        solution, residual = solution_and_residual(shift)
        _, sizes, directions = linalg.svd(residual, full_matrices=False)
        mixes = directions[sizes >= _NEGLIGIBLE * sizes[0]].T
        return shift, units[:, None] * mixes, modes @ (solution @ mixes)

    def _sketch_new_vectors(self) -> None:
        new = self._basis.Q[:, len(self._projected_ports) :]
        self._projected_ports = np.vstack([self._projected_ports, matmul(self._ports.T, new).T])
        M, K = self.structure.matrices
        is_at_hand = self._stable.inner_product is M and self._basis.weighted.shape == new.shape
        inertia = self._basis.weighted if is_at_hand else matmul(M, new)
        for index, forces in enumerate((inertia, matmul(K, new))):
            sketched = matmul(self._sketch, forces)
            self._sketched[index] = np.hstack([self._sketched[index], sketched])


def _count_sketch(weights: Array, n_buckets: int) -> sparse.csc_array:
    """It adds each weighted row to a random bucket with a random sign. That about keeps norms."""
    rng = np.random.default_rng(0)
    n = len(weights)
    entries = weights * rng.choice([-1.0, 1.0], n)
    return sparse.csc_array(
        (entries, rng.integers(0, n_buckets, n), np.arange(n + 1)), (n_buckets, n)
    )
