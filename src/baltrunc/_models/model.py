"""The questions that every kind of model answers, and the answers of a state-space model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, TypedDict

import numpy as np
from scipy import sparse

from .._core.pencil import Pencil
from .._core.realization import Realization
from .._core.response import response
from .._core.samples import Samples, direct_samples
from .._core.system import System, with_inputs, with_ports_scaled
from .._core.user_matrices import UserMatrices
from .._errors import UnsuitedError
from .._linalg.arrays import Array, Matrix, row_norms
from .._linalg.factor.custom import LinearSolver
from .._spectral.schur_form import SchurForm, require_dense_memory
from .._structures.repair.origin import AS_GIVEN, Origin
from .._structures.structure import Structure, find_structure

# A sparse model of up to this many states is made dense when that helps: it takes under a minute.
DENSE_LIMIT = 4000
# Above this many states, a dense method on a sparse model takes several seconds.
_DENSE_IS_SLOW = 1500


class Known(TypedDict, total=False):
    """The keywords that each kind of `Model` passes on to that class."""

    pencil: Pencil
    origin: Origin
    improper_B: Array | None
    n_initial_inputs: int


class Model(ABC):
    """A user's model: a proper part with states, plus a polynomial part if it is improper.

    `analysis.py` picks the subclass. The constructor takes all of the state. What follows from
    that is found when first asked for, unless the caller has it already: `pencil` and `structure`.

    Attributes
    ----------
    static : System
        The feedthrough, the time base and the labels, without any states.
    polynomial : ndarray or None
        As in `dae.polynomial`. Everything else describes the proper part.
    origin : Origin
        The user's own matrices and states, if analysis has changed them.
    improper_B : ndarray or None
        ``B`` before a polynomial part was split off. A pickle does not hold it.
    n_initial_inputs : int
        The last inputs, which stand for initial states and are not the user's.
    """

    is_cascade = False  # whether the states are those of a cascade of zeros and poles

    def __init__(
        self,
        system: System | None,
        polynomial: Array | None = None,
        *,
        structure: Structure | None = None,
        pencil: Pencil | None = None,
        origin: Origin = AS_GIVEN,
        improper_B: Array | None = None,
        n_initial_inputs: int = 0,
    ) -> None:
        self._system = system
        self.polynomial = polynomial
        self.origin = origin
        self.improper_B = improper_B
        self.n_initial_inputs = n_initial_inputs
        if pencil is not None:
            self.pencil = pencil
        if structure is not None:
            self.structure = structure
        source = system or structure
        assert source is not None
        self.static = source.without_states() if isinstance(source, System) else source.static

    # Matrices

    @property
    def system(self) -> System:
        """The proper part in first-order form. Projections refer to its states."""
        assert self._system is not None
        return self._system

    @cached_property
    def pencil(self) -> Pencil:
        """The constraints on the states of `system`."""
        return self._analyse_pencil()

    @abstractmethod
    def _analyse_pencil(self) -> Pencil: ...

    @property
    def unrounded(self) -> "Model":
        """The same model, in matrices that hold the user's numbers without rounding."""
        return self

    def user_matrices(self, is_averaged: bool = False) -> UserMatrices:
        """The matrices as the user gave them, for a check that relies on no analysis.

        They are the model's own if the user knows of a repair, or that the model ``is_averaged``.
        """
        if self.origin.matrices is not None and not (self.origin.is_announced or is_averaged):
            return self.origin.matrices
        structure = self.unrounded.structure
        if structure is not None and (structure.is_second_order or is_averaged):
            return (structure if is_averaged else structure.unaveraged()).user_matrices()
        return UserMatrices.of(self.unrounded.system)

    def times_mass(self, X: Array, transpose: bool = False) -> Array:
        """``E X`` or ``Eᵀ X``."""
        return self.system.times_mass(X, transpose)

    def port_norms(self) -> tuple[Array, Array]:
        """The length of each row of ``C``, and of each column of ``B``."""
        return row_norms(self.system.C), row_norms(self.system.B.T)

    # Size

    @property
    def n_states(self) -> int:
        """The number of states, algebraic ones included."""
        return self.system.n_states

    @property
    def free_states(self) -> Array | None:
        """See `Origin`."""
        return self.origin.free_states

    @property
    def n_user_states(self) -> int:
        """The same with the supports, which are removed from the model."""
        return self.n_states if self.free_states is None else len(self.free_states)

    @property
    def n_user_inputs(self) -> int:
        """The number of inputs, without those that stand for initial states."""
        return int(self.static.D.shape[1]) - self.n_initial_inputs

    @cached_property
    def n_differential(self) -> int:
        """The number of states that have a derivative. Constraints may tie some of them."""
        E = self.system.E
        return self.n_states if E is None else int(np.count_nonzero(abs(E).sum(axis=0)))

    @property
    def n_poles(self) -> int:
        """The number of finite poles."""
        return self.pencil.n_finite

    @property
    def has_rank_decisions(self) -> bool:
        """Whether some value had to be taken for zero to find the constraints."""
        return self.pencil.has_rank_decisions

    @property
    def is_sparse(self) -> bool:
        """Whether the square matrices are sparse."""
        return self.system.is_sparse

    @property
    def is_large(self) -> bool:
        """Whether the model is sparse, and too large to be made dense unasked."""
        return self.is_sparse and self.n_differential > DENSE_LIMIT

    @property
    def is_slow_if_dense(self) -> bool:
        """Whether the model is sparse, and a dense method would take several seconds or more."""
        return self.is_large or (self.is_sparse and self.n_states > _DENSE_IS_SLOW)

    @property
    def fastest_rate(self) -> float:
        """The rough size of the largest pole."""
        return self.system.fastest_rate

    # Symmetry

    @cached_property
    def structure(self) -> Structure | None:
        """The mass, damping and stiffness, if the states are ``[q, q']`` or ``A`` is symmetric."""
        return find_structure(self.system, repair=self.origin.repair)

    @property
    def is_symmetric(self) -> bool:
        """Whether the model has a `structure` whose matrices are all symmetric."""
        return self.structure is not None and self.structure.asymmetry is None

    @property
    def is_resonant(self) -> bool:
        """Whether the model is symmetric and of second order, so that its modes oscillate."""
        return self.is_symmetric and self.symmetric_structure().is_second_order

    @property
    def is_undamped(self) -> bool:
        """Whether the model is resonant, and nothing takes energy out of it."""
        return self.is_symmetric and self.symmetric_structure().is_undamped

    @property
    def needs_modes(self) -> bool:
        """Whether it has a damping ratio or declared rigid modes, and therefore no `system`."""
        return False

    def symmetric_structure(self) -> Structure:
        """`structure`, or an `UnsuitedError` that says why the model is not symmetric."""
        if self.structure is not None:
            return self.structure.require_symmetry()
        if not self.n_states:
            raise UnsuitedError("it has no states")
        if self.static.is_discrete:
            raise UnsuitedError("it is discrete")
        raise UnsuitedError("its state matrix is not symmetric")

    # Dense realizations

    def schur_form(self) -> SchurForm:
        """The well-scaled dense realization without ``E`` on which the dense methods work."""
        require_dense_memory(self.n_differential)
        return SchurForm(self.system, self.pencil)

    def explicit_system(self) -> System:
        """The proper part, dense and without ``E``, to hand to another program.

        It has no maps to the user's states and equations. A solver takes `schur_form`, which has.
        """
        return self.pencil.eliminate(self.system).system

    def in_states_of(self, realization: Realization) -> "Model":
        """The model that a ``realization`` of this one holds."""
        return self if realization.is_identity else StateSpaceModel(realization.system)

    def realization_for(self, right: Array, linear_solver: LinearSolver) -> Realization:
        """A realization whose matrices can be projected on the states ``right``."""
        return Realization(self.system)

    # Response

    def response(self, points: Array) -> Array:
        """The most accurate values of the proper part, which are infinite at a pole."""
        if not self.n_states:
            return response(self.system, points)
        values = np.full((len(points), *self.static.D.shape), complex(np.inf, np.nan))
        for index in range(len(points)):
            sample = direct_samples(self.system, points[[index]])
            if sample.points.size:
                values[index] = sample.values[0]
        return values

    def with_original_values(self, samples: Samples) -> Samples:
        """``samples`` of `system`, with the values of what the user gave, if that is different."""
        return samples

    @property
    def if_ill_conditioned(self) -> str:
        """What the user can do about a model that no method gets right."""
        if self.is_cascade:
            return "Its poles lie too close together. Reduce it in two or more sections."
        if self.is_symmetric:
            return (
                "Its matrices are too ill-conditioned: use a coarser mesh or softer links, or "
                "export them with more digits."
            )
        return (
            "The model is too ill-conditioned in the form that it has: give a filter as zeros and "
            "poles or as a cascade, and other models in coordinates whose states are not nearly "
            "dependent."
        )

    # Other models

    def with_ports_scaled(self, outputs: Array, inputs: Array) -> Self:
        """``diag(outputs) G diag(inputs)``. What is known of ``A`` and ``E`` carries over."""
        scaled = self._copy()
        scaled.static = with_ports_scaled(self.static, outputs, inputs)
        if self._system is not None:
            scaled._system = with_ports_scaled(self._system, outputs, inputs)
        if self.polynomial is not None:
            scaled.polynomial = outputs[:, None] * self.polynomial * inputs
        if given := self.origin.matrices:
            scaled.origin = replace(self.origin, matrices=given.with_ports_scaled(outputs, inputs))
        if structure := vars(self).get("structure"):
            scaled.structure = structure.with_ports_scaled(outputs, inputs)
        return scaled

    def with_inputs(self, count: int, initial: Array | None = None) -> Self:
        """With the first ``count`` inputs, and then the columns ``initial`` of B, if given."""
        if initial is None and count == self.static.D.shape[1]:
            return self
        initial = np.zeros((self.n_states, 0)) if initial is None else initial
        changed = self._copy()
        changed.n_initial_inputs = initial.shape[1]
        changed.static = with_inputs(self.static, count, initial[:0])
        if self._system is not None:
            changed._system = with_inputs(self._system, count, initial)
        if self.polynomial is not None:
            padding = (0, 0), (0, 0), (0, initial.shape[1])
            changed.polynomial = np.pad(self.polynomial[:, :, :count], padding)
        if structure := vars(self).get("structure"):
            forces = _last_rows(initial, structure.n_coordinates)
            changed.structure = None if forces is None else structure.with_inputs(count, forces)
        if given := self.origin.matrices:
            forces = _last_rows(self.with_supports(initial), len(given.B))
            given = None if forces is None else given.with_inputs(count, forces)
            changed.origin = replace(self.origin, matrices=given)
        return changed

    def with_users_inputs(self) -> Self:
        """Without the inputs that stand for initial states."""
        return self.with_inputs(self.n_user_inputs)

    def with_supports(self, states: Array) -> Array:
        """Columns of ``states``, with a row of zeros for each support."""
        if self.free_states is None:
            return states
        padded = np.zeros((self.n_user_states, states.shape[1]))
        padded[self.free_states] = states
        return padded

    def _copy(self) -> Self:
        """Unlike ``copy.copy``, this keeps the pencil."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def with_damping_matrix(self) -> "Model":
        """With any damping ratio written out as a matrix, so that there is a `system`."""
        return self

    def is_same_as(self, other: "Model") -> bool:
        """Whether both have the same proper part, in the same states."""
        ours = self.unrounded.defining_matrices()
        theirs = other.unrounded.defining_matrices()
        return len(ours) == len(theirs) and all(map(_equal, ours, theirs))

    def defining_matrices(self) -> Sequence[Matrix | None]:
        """The matrices that `is_same_as` compares."""
        system = self.system
        return system.D, system.B, system.C, system.A, system.E

    def __getstate__(self) -> dict[str, Any]:
        # A worker process analyses the pencil again, since factorizations cannot be pickled.
        return {name: value for name, value in vars(self).items() if name != "pencil"}


class StateSpaceModel(Model):
    """``x' = A x + B u``, ``y = C x + D u``, with no mass matrix."""

    def _analyse_pencil(self) -> Pencil:
        return Pencil(self.n_states)


def _last_rows(B: Array, count: int) -> Array | None:
    """The forces of a second-order form. None if ``B`` also acts on the equations ``q' = v``."""
    first, last = np.vsplit(B, [len(B) - count])
    return None if first.any() else last


def _equal(first: Matrix | None, second: Matrix | None) -> bool:
    if first is None or second is None:
        return first is second
    if sparse.issparse(first) != sparse.issparse(second) or first.shape != second.shape:
        return False
    return first is second or not (first != second).sum()
