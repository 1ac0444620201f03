"""Conjugate gradients with algebraic multigrid, for ``K + shift M`` of a diffusion problem.

pyamg builds one smoothed-aggregation hierarchy from ``K`` (Vaněk, Mandel and Brezina 1996). ``M``
is restricted with the same operators, so a new shift costs one sum for each level. The smoother is
Chebyshev's of the fourth kind (Lottes 2023) with the ℓ1 diagonal, which needs no eigenvalue
estimate. It takes only products, and those release the GIL.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from .._errors import GaveUpError
from .arrays import Array, Matrix, absolute
from .sparse_sums import SparseSums
from .threads import in_threads, thread_blocks

# A weaker coupling, relative to the diagonal, joins no nodes. That keeps materials apart. The
# corners of a cubic brick have 0.03.
_STRENGTH = 0.02
_SMOOTHING_WEIGHT = 1.7  # of the prolongators, with the ℓ1 diagonal; it must be below 2
_COARSEST = 300  # rows, which are solved directly
_LARGEST_COARSEST = 3000
_PRECISE = 1e-10  # of the solution, in the energy norm
_MIN_STEPS = 10  # before the rate of convergence is judged
_INDEFINITE = "its matrix −A is not positive definite"


class MultigridError(GaveUpError):
    """Multigrid does not suit the matrices. The text says why."""


@dataclass(frozen=True, eq=False)
class _Level:
    matrices: SparseSums
    K_sums: Array  # of the absolute values in each row
    M_sums: Array
    prolongation: Matrix  # from the next level
    restriction: Matrix


class Hierarchy:
    """The symmetric ``K`` and ``M`` on ever coarser levels.

    ``patience`` is the number of steps that a solve may take for each digit.
    """

    def __init__(self, K: Matrix, M: Matrix, patience: float) -> None:
        self.patience = patience
        self.levels: list[_Level] = []
        K = _by_rows(K)
        M = _by_rows(M)
        constant = np.ones((K.shape[0], 1))  # on each level, the vector that K nearly annihilates
        while K.shape[0] > _COARSEST:
            K_sums = _row_sums(K)
            strength = _STRENGTH / 2 ** len(self.levels)
            P, constant = _prolongation(K, K_sums, constant, strength)
            if not 0 < P.shape[1] < 0.8 * P.shape[0]:
                break
            R = sparse.csr_array(P.T)
            level = _Level(SparseSums(K, M), K_sums, _row_sums(M), P, R)
            self.levels.append(level)
            K = R @ (K @ P)
            # The lumped mass is cheaper to restrict. It is no smaller, so the cycle stays definite.
            mass = sparse.diags_array(level.M_sums) if len(self.levels) == 1 else M
            M = sparse.csr_array(R @ (mass @ P))
        if K.shape[0] > _LARGEST_COARSEST:
            raise MultigridError("its conductances give no coarser mesh")
        self.coarsest = K.toarray(), M.toarray()

    def coarse_eigenvalues(self) -> Array:
        """Rough values of the lowest eigenvalues of ``K x = λ M x``, and mostly too large."""
        try:
            return np.asarray(linalg.eigvalsh(*self.coarsest))
        except np.linalg.LinAlgError:
            raise MultigridError("its coarsest mesh has no mass") from None


class Multigrid:
    """A solver for ``K + shift M``. It raises `MultigridError` unless that is definite."""

    def __init__(self, hierarchy: Hierarchy, shift: float) -> None:
        self._levels = hierarchy.levels
        self._patience = hierarchy.patience
        self._matrices = [level.matrices.at(shift) for level in self._levels]
        self._weights = [1 / (level.K_sums + shift * level.M_sums) for level in self._levels]
        K, M = hierarchy.coarsest
        self.matrix = self._matrices[0] if self._levels else K + shift * M
        try:
            self._coarsest = linalg.cho_factor(K + shift * M)
        except np.linalg.LinAlgError:
            raise MultigridError(_INDEFINITE) from None

    def solve(self, R: Array, tolerance: float = _PRECISE) -> Array:
        """With an error of about ``tolerance`` in the energy norm, relative to each column."""
        return self.solve_and_rate(R, tolerance)[0]

    def solve_and_rate(self, R: Array, tolerance: float) -> tuple[Array, float]:
        """Also a lower bound on the eigenvalues of a cycle times the matrix, which are at most 1.

        It holds for those that ``R`` has a share of that is well above ``tolerance``.
        """
        X = np.empty(R.shape, order="F")
        least = np.ones(R.shape[1])

        def solve_column(index: int) -> None:
            X[:, index], least[index] = self._conjugate_gradients(R[:, index], tolerance)

        in_threads(solve_column, range(R.shape[1]))
        return X, float(least.min(initial=1.0))

    def cycles(self, R: Array) -> Array:
        """One V-cycle for each column."""
        blocks = [np.ascontiguousarray(R[:, columns]) for columns in thread_blocks(R.shape[1])]
        return np.hstack(in_threads(self._cycle, blocks))

    def _conjugate_gradients(self, load: Array, tolerance: float) -> tuple[Array, float]:
        """SciPy's stops on the plain residual, and would not notice an indefinite matrix."""
        x = np.zeros(len(load))
        residual = load.copy()
        preconditioned = self._cycle(residual)
        direction = preconditioned.copy()
        lengths = []
        ratios = []
        energy = first_energy = residual @ direction
        steps = 0
        while energy > tolerance**2 * first_energy:
            digits = np.log10(first_energy / energy) / 2
            if steps > _MIN_STEPS + self._patience * max(digits, 1):
                raise MultigridError(
                    f"it gained only {max(digits, 0):.1f} digits in {steps} steps, as happens with "
                    "strong anisotropy or very flat elements"
                )
            image = self.matrix @ direction
            curvature = direction @ image
            if not curvature > 0:
                raise MultigridError(_INDEFINITE)
            length = energy / curvature
            x += length * direction
            residual -= length * image
            preconditioned = self._cycle(residual)
            previous, energy = energy, residual @ preconditioned
            lengths.append(length)
            ratios.append(energy / previous)
            direction *= ratios[-1]
            direction += preconditioned
            steps += 1
        if not energy >= 0:
            raise MultigridError(_INDEFINITE)
        # The last cycle was only needed to stop, but it corrects x too.
        return x + preconditioned, _least_ritz_value(np.array(lengths), np.array(ratios)) / 2

    def _cycle(self, load: Array, depth: int = 0) -> Array:
        """A V-cycle from zero, which is a symmetric approximation of the inverse."""
        if depth == len(self._levels):
            return np.asarray(linalg.cho_solve(self._coarsest, load, check_finite=False))
        level = self._levels[depth]
        Z = self._matrices[depth]
        x = self._smoothed(load, depth)
        x += level.prolongation @ self._cycle(level.restriction @ (load - Z @ x), depth + 1)
        x += self._smoothed(load - Z @ x, depth)
        return x

    def _smoothed(self, residual: Array, depth: int) -> Array:
        """The correction of two Chebyshev steps: ``(4 − 3.2 W Z) W residual``."""
        weights = self._weights[depth].reshape(-1, *[1] * (residual.ndim - 1))
        jacobi = weights * residual
        correction: Array = self._matrices[depth] @ jacobi
        correction *= weights
        correction *= -3.2
        correction += 4 * jacobi
        return correction


def _least_ritz_value(lengths: Array, ratios: Array) -> float:
    """Of the Lanczos matrix behind conjugate gradients (Saad, Iterative Methods, section 6.7)."""
    if not lengths.size:
        return 1.0
    diagonal = 1 / lengths + np.append(0, ratios / lengths)[:-1]
    return float(linalg.eigvalsh_tridiagonal(diagonal, (np.sqrt(ratios) / lengths)[:-1])[0])


def _prolongation(
    K: Matrix, K_sums: Array, constant: Array, strength: float
) -> tuple[Matrix, Array]:
    """From the aggregates of ``K``, and ``constant`` on those."""
    # Importing pyamg takes a tenth of a second, and few fits need it.
    from pyamg.aggregation import fit_candidates, standard_aggregation
    from pyamg.strength import symmetric_strength_of_connection

    aggregates = standard_aggregation(symmetric_strength_of_connection(K, strength))[0]
    tentative, constant = fit_candidates(aggregates, constant)
    tentative = sparse.csr_array(tentative)
    weights = _SMOOTHING_WEIGHT / np.where(K_sums > 0, K_sums, np.inf)
    P = tentative - sparse.diags_array(weights) @ (K @ tentative)
    return sparse.csr_array(P)[:, np.flatnonzero(constant)], constant[constant != 0][:, None]


def _by_rows(X: Matrix) -> Matrix:
    """A symmetric matrix in CSR form, with the 32-bit indices that pyamg needs. It shares data."""
    X = X.T if X.format == "csc" else sparse.csr_array(X)
    return sparse.csr_array((X.data, *sparse.safely_cast_index_arrays(X, np.int32)), X.shape)


def _row_sums(X: Matrix) -> Array:
    return np.asarray(absolute(X) @ np.ones(X.shape[0]))
