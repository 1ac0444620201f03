"""The model with a symmetric mass, damping and stiffness."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Unpack

import numpy as np
from scipy import sparse

from .. import _advice as advice
from .._core.pencil import Pencil
from .._core.realization import Realization
from .._core.system import System
from .._errors import UnsuitedError
from .._linalg.arrays import Array, Matrix, matmul, row_norms
from .._linalg.digits import export_error
from .._linalg.factor.custom import LinearSolver
from .._linalg.factor.definite import Sign
from .._spectral.schur_form import SchurForm, require_dense_memory
from .._structures.modes.factored import FactoredStructure
from .._structures.modes.modes import Modes, with_damping_matrix
from .._structures.refine import modes_spanning, refine
from .._structures.repair.effect import repairs_of
from .._structures.spaces.krylov_space import factored_space
from .._structures.structure import Structure, needs_damping_matrix
from .._warnings import AccuracyWarning, warn
from .dae.model import DescriptorModel
from .dae.pencils import analyse_pencil
from .model import Known, Model

# A response has converged once a larger Krylov space changes it by less than this fraction.
_CONVERGED = 1e-8
_OWN_CONVERGED = 1e-4
_FIRST_SPACE = 36  # vectors
_LARGEST_SPACE = 1500
_DEPTH = 4  # Lanczos steps from given shapes, which resolve the square root of K in a damping ratio
_ROUNDED = 1e-13  # an error in each entry that the Schur form no longer takes for its own


class SymmetricModel(DescriptorModel):
    """A structure, or diffusion. It is held as its `Structure`, with any damping ratio.

    Its modes serve wherever they can. The first-order `system` is assembled only for a method that
    asks for it, unless that is how the user gave the model.
    """

    structure: Structure

    def __init__(
        self,
        structure: Structure,
        system: System | None = None,
        polynomial: Array | None = None,
        **known: Unpack[Known],
    ) -> None:
        super().__init__(system, polynomial, structure=structure, **known)

    @property
    def system(self) -> System:
        """See `Model`. With a damping ratio there is none, and this raises."""
        if self._system is None:
            self._system = self.structure.first_order_form()
        return self._system

    def _analyse_pencil(self) -> Pencil:
        if self.system.E is None:
            return Pencil(self.n_states)
        return analyse_pencil(self.system, self.structure.mass_sign)

    def times_mass(self, X: Array, transpose: bool = False) -> Array:
        """See `Model`."""
        if not self.structure.is_second_order:
            return super().times_mass(X, transpose)
        positions, velocities = np.vsplit(X, 2)
        M = self.structure.M.T if transpose else self.structure.M
        return np.vstack([positions, matmul(M, velocities)])

    def port_norms(self) -> tuple[Array, Array]:
        """See `Model`."""
        return row_norms(self.structure.output_matrix), row_norms(self.structure.forces.T)

    # Size

    @property
    def n_states(self) -> int:
        """See `Model`."""
        return self.structure.n_coordinates * (2 if self.structure.is_second_order else 1)

    @cached_property
    def n_differential(self) -> int:
        """See `Model`."""
        n_with_mass = int(np.count_nonzero(abs(self.structure.M).sum(axis=0)))
        return self.n_states - self.structure.n_coordinates + n_with_mass

    @property
    def n_poles(self) -> int:
        """See `Model`. If coordinates without mass were never analysed, it is an upper bound."""
        return self.n_differential if self.modes_suffice else super().n_poles

    @property
    def has_rank_decisions(self) -> bool:
        """See `Model`."""
        return not self.modes_suffice and super().has_rank_decisions

    @property
    def is_sparse(self) -> bool:
        """See `Model`."""
        return bool(sparse.issparse(self.structure.K))

    @property
    def fastest_rate(self) -> float:
        """See `Model`. The identity blocks of the first-order form count as 1."""
        if not self.structure.is_second_order:
            return super().fastest_rate
        mass, *others = (max(abs(X).max(), 1.0) for X in self.structure.matrices)
        return float(max(others) / mass)

    # Modes

    @property
    def needs_modes(self) -> bool:
        """See `Model`."""
        return self.structure.needs_modes

    @property
    def has_no_multipliers(self) -> bool:
        """Whether it is a structure with a stiffness on each coordinate. A multiplier has none."""
        return self.structure.is_second_order and bool((self.structure.K.diagonal() > 0).all())

    @property
    def modes_suffice(self) -> bool:
        """Whether it is a structure that its modes resolve, with no analysis of its pencil."""
        structure = self.structure
        if not structure.is_second_order:
            return False
        if structure.needs_modes or structure.mass_sign is Sign.DEFINITE:
            return True
        return self.has_no_multipliers and not structure.velocities.any()  # those can be improper

    def _all_modes(self) -> Modes | None:
        """Those of a damped structure, or of an insulated body whose export has been rounded.

        None if they prove nothing, or it is neither.
        """
        structure = self.structure
        if structure.is_undamped:
            return None
        if not structure.is_second_order and export_error(structure.K) <= _ROUNDED:
            return None
        try:
            factored = FactoredStructure(structure)
            is_needed = structure.is_second_order or factored.slow_modes.size
            return Modes.all(factored) if is_needed else None
        except UnsuitedError as error:
            if self.needs_modes:
                raise structure.refusal(error) from None
            return None

    def schur_form(self) -> SchurForm:
        """In modal coordinates if it can be, which keeps the slow poles accurate."""
        require_dense_memory(self.n_differential)
        modes = self._all_modes()
        return modes.schur_form(self.is_large, repairs_of(modes)) if modes else super().schur_form()

    def explicit_system(self) -> System:
        """In the states ``[q, q']``, or in modal ones if some coordinates have no mass."""
        is_modal = self.structure.rigid_modes or self.structure.mass_sign is Sign.SEMIDEFINITE
        if is_modal and (modes := self._all_modes()):
            repairs_of(modes).announce()
            return modes.system
        if self.structure.damping_ratio:
            return SymmetricModel(with_damping_matrix(self.structure)).explicit_system()
        return super().explicit_system()

    def realization_for(self, right: Array, linear_solver: LinearSolver) -> Realization:
        """With a damping ratio or massless coordinates, one in modes that span ``right``."""
        structure = self.structure
        if not structure.is_second_order:
            return Realization(self.system)
        if not (structure.needs_modes or structure.mass_sign is Sign.SEMIDEFINITE):
            return Realization(self.system)
        shapes = np.hstack(np.vsplit(right, 2))
        modes = modes_spanning(structure, shapes, _DEPTH, linear_solver)
        repairs_of(modes).announce()
        return modes.realization()

    def response(self, points: Array) -> Array:
        """A damping ratio is in no matrix, so it takes the modes that the ports excite."""
        if not self.needs_modes:
            return super().response(points)
        try:
            space = factored_space(FactoredStructure(self.structure))
        except UnsuitedError as error:
            raise self.structure.refusal(error) from None
        values = np.full((len(points), *self.static.D.shape), complex(np.inf))
        own = np.full(1, np.inf)
        for modes in refine(space, _LARGEST_SPACE, _FIRST_SPACE):
            previous, values = values, modes.response(points)
            change = abs(values - previous).max(initial=0.0)
            # Until the waves from two ports meet, only their own responses change.
            previous, own = own, modes.own_responses(points)
            has_met = (abs(own - previous) <= _OWN_CONVERGED * abs(own)).all()
            if space.is_invariant or (
                has_met and change <= _CONVERGED * abs(values).max(initial=0)
            ):
                break
        else:
            text = f"The response still changed by {change:.3g} at {space.size} modes."
            warn(
                AccuracyWarning(
                    f"{text} Give a damping matrix in place of {advice.parameter('damping_ratio')}."
                )
            )
        repairs_of(modes).announce()
        return values

    def with_damping_matrix(self) -> Model:
        """See `Model`. That matrix is dense, so this raises for a large model."""
        if not self.structure.damping_ratio:
            return self
        if self.is_large:
            raise needs_damping_matrix()
        return SymmetricModel(
            with_damping_matrix(self.structure),
            origin=replace(self.origin, matrices=self.origin.matrices or self.user_matrices()),
            n_initial_inputs=self.n_initial_inputs,
        )

    def defining_matrices(self) -> Sequence[Matrix | None]:
        """See `Model`."""
        structure = self.structure
        ratio = np.append(structure.damping_ratio.pairs, structure.rigid_modes or 0)
        return self.static.D, ratio, *structure.ports, *structure.matrices
