"""The factorization of the stiffness that proves a model stable, and finds its rigid modes."""

import numpy as np
from scipy import linalg, sparse

from ... import _advice as advice
from ..._core.user_matrices import ShiftedSolve
from ..._errors import UnsuitedError
from ..._linalg.arrays import Array, matmul
from ..._linalg.digits import export_error
from ..._linalg.extended import product, sandwich
from ..._linalg.factor.custom import LinearSolver
from ..._linalg.factor.lu import LU, definite_lu
from ..._linalg.svd import orthonormal
from ..._warnings import ReductionWarning, warn
from ..structure import ModesError, Structure
from .rigid_modes import (
    ASSEMBLY_ERROR,
    CONDENSATION_ERROR,
    WORST_CONDENSATION_ERROR,
    are_grounded,
    are_harmless,
    count_rigid,
    has_declared_gap,
    has_free_translation,
    may_drop,
    seems_condensed_free,
    term_sizes,
    without_own_rounding,
)
from .stable import MORE_DIGITS, StableStructure

# The errors that are tried in turn if the user has declared rigid modes.
_DECLARED_ERRORS = (1e-9, 1e-7, 1e-5, 1e-3)
# The diagonal is raised by this many errors, which outweighs those in the rest of a row.
_ERRORS_PER_ROW = 4
# Vectors in the first search: six rigid modes, and some flexible ones to compare them with.
_FIRST_WIDTH = 10
_SEVERAL_PARTS = 40  # vectors
_WIDEST = 320  # vectors; a model of so many loose parts is no ordinary structure
_POLISHING_STEPS = 3
# Relative rounding in the first eigenvalue up to which the raised diagonal does no harm. The
# response sees its square.
_HARMLESS = 1e-6
_NOT_SEMIDEFINITE = (
    "it is unstable, or some coordinate has neither mass nor stiffness, as a constraint's "
    "multiplier has: the stiffness matrix (of a first-order model, −A) is not positive semidefinite"
)


class FactoredStructure(StableStructure):
    """The proof is that ``K`` is positive definite once its diagonal is raised by its own rounding.

    Attributes
    ----------
    lu : LU
        The factors of ``K + shift M``, to within that rounding.
    """

    def __init__(self, structure: Structure, linear_solver: LinearSolver = "auto") -> None:
        super().__init__(structure)
        self._linear_solver = linear_solver
        self._export_error = export_error(structure.K)
        self.lu, self._raised_by = self._first_factorization()
        is_rough = self._raised_by > ASSEMBLY_ERROR
        self.entry_error = max(self._raised_by, self._export_error)

        # One vector tells whether there are rigid modes to look for.
        lowest, eigenvalues = self._lowest_modes(1)
        magnitude = term_sizes(structure.K, lowest)[0]
        self.rigid_modes = self.slow_modes = lowest[:, :0]
        self._lowest_eigenvalue = 0.0
        self.first_eigenvalue = float(abs(eigenvalues[0]))
        doubt = max(100 * self.entry_error, WORST_CONDENSATION_ERROR * structure.is_second_order)
        may_be_free = eigenvalues[0] <= doubt * magnitude
        if is_rough or may_be_free or structure.rigid_modes or not structure.K.diagonal().all():
            magnitude = self._find_rigid_modes()
        self.rounding = float(ASSEMBLY_ERROR * magnitude / self.first_eigenvalue)

        if self.needs_extended_precision:  # then even a last bit between the triangles would show
            self.structure = structure.with_symmetric_stiffness()
        if self.slow_modes.size:  # without a shift, they would swamp every solve
            self.shift = max(self.first_eigenvalue / 4, -2 * self._lowest_eigenvalue)
            self.lu = self.factor(self.shift)
        elif self.rounding > _HARMLESS:
            self.lu = definite_lu(structure.K, linear_solver) or self.lu
        self._announce_repairs()

    @property
    def static_solve(self) -> ShiftedSolve:
        """See `StableStructure`."""
        return ShiftedSolve(self.lu.solve, self.shift, self.structure.n_coordinates)

    def factor(self, shift: float) -> LU:
        """The factors of ``K + shift M``, for a larger shift."""
        try:
            return self.lu.shifted(self.structure.K + shift * self.structure.M, self._linear_solver)
        except np.linalg.LinAlgError:
            raise UnsuitedError(_NOT_SEMIDEFINITE) from None

    def _first_factorization(self) -> tuple[LU, float]:
        """Factor ``K`` with its diagonal raised for the least error that makes it definite."""
        structure = self.structure
        K = structure.K
        stiffnesses = K.diagonal()
        masses = structure.M.diagonal()
        errors = [ASSEMBLY_ERROR]
        if structure.is_second_order:
            errors.append(max(self._export_error, CONDENSATION_ERROR))
        elif self._export_error > ASSEMBLY_ERROR:
            errors.append(self._export_error)
        if structure.rigid_modes:
            errors += [error for error in _DECLARED_ERRORS if error > errors[-1]]
        elif (stiffnesses < 0).any():
            raise self._indefinite()

        # A rigid mode of a modal model has no stiffness, and borrows that of the softest other.
        has_both = (stiffnesses > 0) & (masses > 0)
        softest = (stiffnesses[has_both] / masses[has_both]).min() if has_both.any() else 1.0
        sizes = np.where(stiffnesses == 0, softest * masses, abs(stiffnesses))
        mirrored = 2 * np.maximum(-stiffnesses, 0)  # declared rigid, and rounded below zero
        for error in errors:
            added = _ERRORS_PER_ROW * error * sizes + mirrored
            raised = K + (sparse.diags_array(added) if sparse.issparse(K) else np.diag(added))
            if lu := definite_lu(raised, self._linear_solver):
                return lu, error
        raise self._indefinite()

    def _indefinite(self) -> UnsuitedError:
        structure = self.structure
        has_mass = structure.M.diagonal() > 0
        has_multipliers = (structure.K.diagonal()[~has_mass] <= 0).any()
        if has_multipliers or not structure.is_second_order:
            return UnsuitedError(_NOT_SEMIDEFINITE)
        if structure.rigid_modes:
            return ModesError(
                f"it is unstable, or {advice.option('rigid_modes', structure.rigid_modes)} is too "
                "few",
                "Count those of all loose parts. If it is really unstable, leave "
                f"{advice.parameter('rigid_modes')} out.",
            )
        return ModesError(
            "it is unstable, since its stiffness matrix is not positive semidefinite",
            "If it is a free structure whose export has too few digits, say how many rigid-body "
            f"modes it has, as in {advice.option('rigid_modes', 6)}. If it is really unstable, "
            "give its damping as a matrix.",
        )

    def _lowest_modes(self, width: int) -> tuple[Array, Array]:
        """Estimates of unit mass and their eigenvalues, by inverse iteration and Rayleigh-Ritz."""
        M = self.structure.M
        K = self.structure.K
        X = np.random.default_rng(0).standard_normal((M.shape[0], width))
        if width == 1:
            for _ in range(3):
                X = orthonormal(self.lu.solve(matmul(M, X)))
            X = X / np.sqrt(matmul(X.T, matmul(M, X)))
            return X, matmul(X.T, matmul(K, X))[0]
        for _ in range(3):
            X = self._of_unit_mass(self.lu.solve(matmul(M, X)))
        X, eigenvalues = self._ritz_pairs(X)
        # The factors belong to a raised diagonal. Residuals with K itself undo that.
        for _ in range(_POLISHING_STEPS):
            residuals = product(K, X).high - matmul(M, X) * eigenvalues
            corrections = self.lu.solve(residuals)
            corrections -= matmul(X, matmul(X.T, matmul(M, corrections)))
            X, eigenvalues = self._ritz_pairs(self._of_unit_mass(X - corrections))
        return X, eigenvalues

    def _of_unit_mass(self, X: Array) -> Array:
        """An M-orthonormal basis of the directions in ``X`` that have a mass."""
        units = np.sqrt(abs(self.structure.K.diagonal()))[:, None]
        units = np.where(units > 0, units, units[units > 0].min(initial=1.0))
        X = orthonormal(X * units) / units
        gram = matmul(X.T, matmul(self.structure.M, X))
        sizes = np.sqrt(abs(gram.diagonal())) + 1e-150
        masses, vectors = linalg.eigh(gram / np.outer(sizes, sizes))
        has_mass = masses > 1e-12 * masses[-1]
        return matmul(X / sizes, vectors[:, has_mass] / np.sqrt(masses[has_mass]))

    def _ritz_pairs(self, X: Array) -> tuple[Array, Array]:
        """The eigenvalues are Rayleigh quotients, which keeps the small ones accurate."""
        stiffness = sandwich(X, self.structure.K, X)
        # With the stiffest first, the QR algorithm keeps the soft modes accurate.
        order = np.argsort(-abs(stiffness.diagonal()))
        stiffness = stiffness[np.ix_(order, order)]
        vectors = linalg.eigh(stiffness, driver="ev")[1]
        eigenvalues = sandwich(vectors, stiffness, vectors).diagonal()
        rising = np.argsort(eigenvalues)
        return matmul(X[:, order], vectors[:, rising]), eigenvalues[rising]

    def _find_rigid_modes(self) -> float:
        """Set them and `first_eigenvalue`. Returns the largest `term_sizes` up to that mode."""
        structure = self.structure
        declared = structure.rigid_modes
        n_without_stiffness = np.count_nonzero(abs(structure.K).sum(axis=0) == 0)
        width = max(_FIRST_WIDTH, (declared or 0) + 4, int(n_without_stiffness) + 4)
        while True:
            modes, eigenvalues = self._lowest_modes(min(width, structure.n_coordinates))
            eigenvalues = without_own_rounding(structure.K, eigenvalues)
            magnitudes = term_sizes(structure.K, modes)
            is_negative = eigenvalues < -ASSEMBLY_ERROR * magnitudes
            if structure.is_second_order and is_negative.any():
                self.entry_error = max(self.entry_error, CONDENSATION_ERROR)
            is_zero = abs(eigenvalues) <= self.entry_error * magnitudes
            is_zero &= ~are_grounded(structure.K, modes, eigenvalues, self.entry_error)
            has_all = len(eigenvalues) < width or width >= min(structure.n_coordinates, _WIDEST)
            # On a very fine mesh all seem zero. But a gap among few may be one between two parts.
            has_gap = width >= _SEVERAL_PARTS and count_rigid(eigenvalues, is_zero)
            if declared is not None or has_all or not is_zero.all() or has_gap:
                break
            width *= 2
        count = count_rigid(eigenvalues, is_zero) if declared is None else declared
        if declared and not has_declared_gap(eigenvalues, declared):
            raise self._no_gap(declared)
        is_doubtful = is_zero[count:] & (eigenvalues[count:] <= 0)
        if is_doubtful.any() and self._stand(eigenvalues[count:], magnitudes[count:]):
            count = int(np.count_nonzero(eigenvalues <= 0))
            declared = 0
        if (eigenvalues[count:] <= 0).any():
            raise self.undecidable() if is_zero[count] else self._indefinite()
        if structure.is_second_order and declared is None and not count:
            translates = is_zero[0] and has_free_translation(structure.K, self.entry_error)
            seems_free = translates or seems_condensed_free(eigenvalues, magnitudes)
            if seems_free and structure.repair is not False:
                warn(ReductionWarning(_seems_free()))

        is_rigid = np.arange(len(eigenvalues)) < count
        if declared == 0 or not may_drop(structure, eigenvalues[:count], magnitudes[:count]):
            first_flexible = eigenvalues[count] if count < len(eigenvalues) else 1.0
            is_rigid &= are_harmless(eigenvalues, magnitudes, first_flexible)
            self.n_negative = int(np.argmax(np.append(is_rigid | (eigenvalues > 0), True)))
            if not (self.n_negative or is_rigid.any()):
                count = 0
        self._lowest_eigenvalue = float(eigenvalues[0])
        self.slow_modes = modes[:, :count]
        self.rigid_modes = modes[:, is_rigid]
        self.first_eigenvalue = float(eigenvalues[count]) if count < len(eigenvalues) else 1.0
        return float(magnitudes[: count + 1].max())

    def _stand(self, eigenvalues: Array, magnitudes: Array) -> bool:
        """Whether negative eigenvalues without a gap above them are taken as they are."""
        structure = self.structure
        if structure.rigid_modes or (eigenvalues <= 0).all():
            return False
        is_negative = eigenvalues <= 0
        return not may_drop(structure, eigenvalues[is_negative], magnitudes[is_negative])

    def _no_gap(self, count: int) -> ModesError:
        eigenvalues = self._lowest_modes(min(3 * count + 4, self.structure.n_coordinates))[1]
        frequencies = np.sort(np.sqrt(abs(eigenvalues)))
        if count >= len(frequencies):
            cause = f"{advice.option('rigid_modes', count)} leaves it no flexible mode"
            return ModesError(cause, "Give the number of its rigid-body modes: 6 for a solid.")
        listed = ", ".join(f"{frequency:.3g}" for frequency in frequencies)
        return ModesError(
            f"with {advice.option('rigid_modes', count)}, the rigid modes are not clearly below "
            f"the flexible ones: the lowest frequencies are {listed} rad/s",
            f"Count those of all loose parts. If the number is right: {MORE_DIGITS}",
        )


def _seems_free() -> str:
    return (
        "The structure seems to be free, but rounding in its stiffness matrix is as large as its "
        f"lowest modes, so they are taken as they stand. {MORE_DIGITS} Or say how many rigid-body "
        f"modes it has, as in {advice.option('rigid_modes', 6)}. If it is really suspended, say "
        f"{advice.option('rigid_modes', 0)}."
    )
