"""What is known of a symmetric model once its stiffness has been found definite."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ... import _advice as advice
from ..._core.repairs import Repairs
from ..._core.user_matrices import ShiftedSolve
from ..._errors import UnsuitedError
from ..._linalg.arrays import Array, Matrix, matmul
from ..._linalg.digits import export_error
from ..._linalg.extended import product, sandwich
from ..._linalg.factor.definite import Sign
from ..._spectral.schur_form import RigidPoles
from ..._warnings import RepairWarning, warn
from ..structure import ModesError, Structure
from .rigid_modes import ASSEMBLY_ERROR, term_sizes
from .rigid_repairs import rigid_repairs

MORE_DIGITS = "Export the stiffness matrix with more digits, or make its stiffest parts softer."
# Relative rounding in the first eigenvalue up to which no extended precision is needed.
_NEGLIGIBLE_ROUNDING = 1e-8
_TOKEN = 1e8  # times the stiffness per mass that three quarters of the coordinates exceed
_SLOWEST_DECAY = 1e-6  # of the first flexible frequency


class StableStructure(ABC):
    """A symmetric structure that is stable but for a few slow modes.

    A subclass shows that, or raises `UnsuitedError`.

    Attributes
    ----------
    shift : float
        Zero, or for a free structure a quarter of ``first_eigenvalue``.
    slow_modes : ndarray
        Those that rounding could make rigid, as columns of unit mass with rising eigenvalues.
    rigid_modes : ndarray
        Those of them that are made so. The others keep their stiffness.
    n_negative : int
        How many of those come before the rigid ones, and so are unstable.
    first_eigenvalue : float
        An estimate for the first flexible mode.
    entry_error : float
        The relative error that is assumed in each entry of ``K``.
    rounding : float
        How far one rounding of ``K`` can move ``first_eigenvalue``, as a fraction of it.
    """

    slow_modes: Array
    rigid_modes: Array
    n_negative = 0
    first_eigenvalue: float
    entry_error: float
    rounding: float

    def __init__(self, structure: Structure) -> None:
        _require_passive_mass_and_damping(structure)
        self.structure = structure
        self.shift = 0.0

    @property
    @abstractmethod
    def static_solve(self) -> ShiftedSolve:
        """A solver for ``K + shift M``."""

    @property
    def needs_extended_precision(self) -> bool:
        """Whether products with ``K`` cancel so far that the first mode would lose digits."""
        return self.rounding > _NEGLIGIBLE_ROUNDING

    def times_stiffness(self, X: Array, shift: float) -> Array:
        """``(K + shift M) X``, with all the digits that the first mode needs."""
        K = self.structure.K
        forces = product(K, X).high if self.needs_extended_precision else matmul(K, X)
        return forces + shift * matmul(self.structure.M, X) if shift else forces

    def upper_solve(self, loads: Array) -> Array:
        """Apply a symmetric matrix that is no less than ``(K + shift M)⁻¹``."""
        return self.static_solve.solve(loads)

    @cached_property
    def inner_product(self) -> Matrix:
        """``M``, or a definite substitute if some coordinates have no mass, or next to none."""
        structure = self.structure
        if structure.mass_sign is Sign.DEFINITE and not _has_token_masses(structure):
            return structure.M
        return structure.M + structure.K / self.first_eigenvalue

    def flexible_among(self, count: int) -> Array:
        """A mask of those that are not rigid, among ``count`` modes with the fastest first."""
        ranks = np.arange(count)[::-1] - self.n_negative
        return np.asarray((ranks < 0) | (ranks >= self.rigid_modes.shape[1]))

    @cached_property
    def repairs(self) -> Repairs:
        """What making the rigid modes so takes off the user's matrices."""
        if not self.rigid_modes.size:
            return Repairs()
        dropped_damping = 0.0
        if self.structure.is_second_order:
            dropped_damping = float(abs(self._rigid_rates - self.rigid_damping).max())
        modes = self.rigid_modes
        repairs = rigid_repairs(self.structure, modes, self.first_eigenvalue, dropped_damping)
        return replace(repairs, n_rigid=None) if self.n_negative else repairs

    def _announce_repairs(self) -> None:
        for text in self.repairs.warnings:
            warn(RepairWarning(text))

    def undecidable(self) -> ModesError:
        """The error for a stiffness whose rounding is as large as its lowest flexible modes."""
        cause = "rounding in its stiffness matrix hides which of its lowest modes are rigid"
        if self.structure.rigid_modes is not None:
            return ModesError(
                f"{cause}, and more of them than {advice.parameter('rigid_modes')} says",
                MORE_DIGITS,
            )
        count = f"Say how many rigid-body modes it has, as in {advice.option('rigid_modes', 6)}."
        return ModesError(cause, f"{count} Or e{MORE_DIGITS[1:]}")

    @cached_property
    def rigid_poles(self) -> RigidPoles:
        """A rigid mode has two poles at zero, or one if damping clearly moves the other away."""
        modes = self.rigid_modes
        if not modes.size:
            return RigidPoles()
        damping = self.structure.damping
        # The stiffness that is dropped from them, beside that of the first flexible mode.
        dropped = abs(sandwich(modes, self.structure.K, modes)).max()
        rounding = max(dropped, ASSEMBLY_ERROR * term_sizes(self.structure.K, modes).max())
        if damping is None:
            return RigidPoles(modes.shape[1], float(rounding / self.first_eigenvalue))
        first_frequency = np.sqrt(self.first_eigenvalue)
        # A pole that the dropped stiffness would have moved as far is no better than marginal. Nor
        # is one so slow that its Hankel singular value would leave the others lost in rounding.
        least_rate = max(4 * np.sqrt(dropped), _SLOWEST_DECAY * first_frequency)
        damped = self.rigid_damping[self.rigid_damping > least_rate]
        if self.structure.gyroscopic is not None:  # a tilting rotor nutates
            rates = linalg.svdvals(sandwich(modes, damping, modes))
            damped = rates[rates > least_rate]
        uncertainty = rounding / damped.min(initial=first_frequency) ** 2
        return RigidPoles(2 * modes.shape[1] - len(damped), float(uncertainty), are_motions=True)

    @cached_property
    def rigid_damping(self) -> Array:
        """The rising eigenvalues of the damping on the rigid modes; zero if only rounding."""
        modes = self.rigid_modes
        damping = self.structure.dissipation
        rates = self._rigid_rates
        # Stiffness-proportional damping has the errors of K, even where those are in no digits.
        stiffness = abs(sandwich(modes, self.structure.K, modes)).max()
        error = stiffness / (term_sizes(self.structure.K, modes).max() or np.inf)
        error = max(2 * min(error, self.entry_error), export_error(damping), ASSEMBLY_ERROR)
        is_literal = self.structure.repair is False and not self.structure.rigid_modes
        error = 2 * ASSEMBLY_ERROR if is_literal else error
        rounding = max(error * term_sizes(damping, modes).max(), 1e-10 * self.first_eigenvalue**0.5)
        return np.where((abs(rates) if is_literal else rates) > rounding, rates, 0.0)

    @cached_property
    def _rigid_rates(self) -> Array:
        modes = self.rigid_modes
        return np.asarray(linalg.eigvalsh(sandwich(modes, self.structure.dissipation, modes)))


def _has_token_masses(structure: Structure) -> bool:
    """Whether some coordinates, taken on their own, are far faster than is usual in the model."""
    rates = structure.K.diagonal() / structure.M.diagonal()
    rates = rates[rates > 0]
    return bool(rates.size and rates.max() > _TOKEN * np.quantile(rates, 0.25))


def _require_passive_mass_and_damping(structure: Structure) -> None:
    is_singular = structure.mass_sign is Sign.SEMIDEFINITE
    if structure.mass_sign is Sign.INDEFINITE or (is_singular and not structure.is_second_order):
        raise UnsuitedError("its mass matrix is not positive definite")
    if not structure.dissipates():
        raise UnsuitedError("its damping matrix is not positive semidefinite")
