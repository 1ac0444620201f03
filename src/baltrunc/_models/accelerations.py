"""Structures with measured accelerations.

An acceleration under a point force does not fall with the frequency, and with a singular mass
matrix it rises. So such a structure is held as one that measures displacements or velocities in
further outputs, of which the user's are derivatives. Only a band makes that a model to reduce,
unless it is small or has no such force.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import _advice as advice
from .._core.pencil import Pencil
from .._core.system import System
from .._errors import GaveUpError
from .._linalg.arrays import Array, matmul
from .._linalg.factor.definite import Sign
from .._linalg.factor.lu import regular_lu
from .._structures.structure import Structure
from .analysis import of_structure
from .model import Model

_FEW_COORDINATES = 200  # so few are masses and springs, whose highest modes mean something
_DIRECT = 1e-2  # of what collocated ports would have: the feedthrough of a point force


def needs_a_band() -> str:
    """The advice, as a sentence."""
    call = advice.either("FrequencyLimitedTruncation(order, band=(low, high))", "--band LOW HIGH")
    return f"Give the band that matters, in rad/s: {call}."


@dataclass(frozen=True, eq=False)
class Derivatives:
    """How the user's outputs follow from those of an inner model.

    The first inner outputs are the user's own. Each further one is multiplied by ``s`` to one of
    the ``powers``, and added to one of the ``rows``. ``static`` has the feedthrough and the labels.
    """

    static: System
    rows: Array
    powers: Array

    def combined(self, inner: Array, points: Array) -> Array:
        """Without the feedthrough. Both have the shape (points, outputs, anything)."""
        count = len(self.static.D)
        values = inner[:, :count].astype(complex)
        for index, (row, power) in enumerate(zip(self.rows, self.powers, strict=True), count):
            values[:, row] += points[:, None] ** power * inner[:, index]
        return values

    def values(self, inner: Array, points: Array) -> Array:
        """The user's response."""
        return np.asarray(self.combined(inner, points) + self.static.D)

    def is_like(self, other: "Derivatives") -> bool:
        """Whether both make the same outputs."""
        return np.array_equal(self.rows, other.rows) and np.array_equal(
            self.static.D, other.static.D
        )

    # The rest is for inner velocities, whose powers are 1.

    def system(self, inner: System) -> System:
        """The user's outputs of a dense system without ``E``."""
        C, velocities = np.vsplit(inner.C.copy(), [len(self.static.D)])
        D = inner.D[: len(C)] + self.static.D
        C[self.rows] += velocities @ inner.A
        D[self.rows] += velocities @ inner.B
        return replace(inner, C=C, D=D).labelled_as(self.static)

    def weight(self, rate: float) -> System:
        """`combined` as a system in Schur form, with ``s / (1 + s / rate)`` in place of ``s``."""
        count = len(self.static.D)
        further = np.eye(count + len(self.rows))[count:]
        to_rows = np.eye(count)[:, self.rows]
        D = np.hstack([np.eye(count), rate * to_rows])
        return System(-rate * np.eye(len(further)), rate * further, -rate * to_rows, D)


class AcceleratedModel(Model):
    """The `Derivatives` of an ``inner`` model. It has a response, and no matrices of its own."""

    def __init__(self, inner: Model, derivatives: Derivatives) -> None:
        self.inner = inner
        self.derivatives = derivatives
        super().__init__(derivatives.static, origin=inner.origin)

    @property
    def system(self) -> System:
        """See `Model`. Whatever asks for it works on all frequencies, so this raises."""
        raise GaveUpError(
            "The model measures an acceleration, which in a mesh does not fall with the frequency. "
            f"So no error over all frequencies is of use. {needs_a_band()}"
        )

    def _analyse_pencil(self) -> Pencil:
        return Pencil(self.system.n_states)

    @property
    def n_states(self) -> int:
        """See `Model`."""
        return self.inner.n_states

    @cached_property
    def n_differential(self) -> int:
        """See `Model`."""
        return self.inner.n_differential

    @property
    def is_sparse(self) -> bool:
        """See `Model`."""
        return self.inner.is_sparse

    @property
    def needs_modes(self) -> bool:
        """See `Model`."""
        return self.inner.needs_modes

    def response(self, points: Array) -> Array:
        """See `Model`."""
        with np.errstate(invalid="ignore"):  # at a pole
            return self.derivatives.values(self.inner.response(points), points)

    def with_damping_matrix(self) -> Model:
        """See `Model`."""
        return AcceleratedModel(self.inner.with_damping_matrix(), self.derivatives)

    @property
    def has_proper_accelerations(self) -> bool:
        """Whether the inner velocities have no feedthrough."""
        structure = self.inner.structure
        if structure is None or self.inner.polynomial is not None:
            return False
        if structure.asymmetry is None and (structure.K.diagonal() > 0).all():
            return True  # it was given a mass where it had none
        return regular_lu(structure.M) is not None

    def in_first_order(self, is_asked_for: bool = False) -> Model:
        """With the outputs in the states ``[q, q']``, or unchanged if it needs a band.

        The inner model must measure displacements. The accelerations then follow from the forces.
        """
        structure = self.inner.structure
        if structure is None or self.inner.polynomial is not None:
            return self
        if (self.inner.is_large and not is_asked_for) or structure.mass_sign is Sign.SEMIDEFINITE:
            return self
        mass = regular_lu(structure.M)
        if mass is None:
            return self
        static = self.derivatives.static
        positions, velocities, accelerations = self._sensors(structure)
        weights = mass.solve(accelerations, transpose=True)
        D = static.D + matmul(weights.T, structure.forces)
        if structure.n_coordinates > _FEW_COORDINATES and not is_asked_for:
            of_sensors = (accelerations * weights).sum(axis=0)
            of_forces = (structure.forces * mass.solve(structure.forces)).sum(axis=0)
            collocated = np.sqrt(abs(np.outer(of_sensors, of_forces)))
            if (abs(D) > _DIRECT * collocated).any():
                return self
        structure = self.inner.with_damping_matrix().structure
        assert structure is not None
        assert structure.damping is not None
        structure = replace(
            structure,
            positions=positions - matmul(structure.K.T, weights),
            velocities=velocities - matmul(structure.damping.T, weights),
            static=replace(static, D=D),
        )
        return of_structure(structure, replace(self.origin, matrices=None))

    def _sensors(self, structure: Structure) -> Array:
        """The user's, for each power of ``s``."""
        count = len(self.static.D)
        sensors = np.zeros((3, structure.n_coordinates, count))
        sensors[0] = structure.positions[:, :count]
        sensors[self.derivatives.powers, :, self.derivatives.rows] = structure.positions[
            :, count:
        ].T
        return sensors


def by_displacements(structure: Structure, accelerations: Array) -> tuple[Structure, Derivatives]:
    """One that measures displacements alone, and so is proper whatever its mass matrix is."""
    rows = [np.flatnonzero(X.any(axis=0)) for X in (structure.velocities, accelerations)]
    further = structure.velocities[:, rows[0]], accelerations[:, rows[1]]
    positions = np.hstack([structure.positions, *further])
    powers = np.repeat([1, 2], [len(each) for each in rows])
    derivatives = Derivatives(structure.static, np.concatenate(rows), powers)
    return _with_sensors(structure, positions, 0 * positions), derivatives


def by_velocities(structure: Structure, accelerations: Array) -> tuple[Structure, Derivatives]:
    """One that measures velocities in their place. The derivative of its truncation is proper."""
    rows = np.flatnonzero(accelerations.any(axis=0))
    positions = np.pad(structure.positions, ((0, 0), (0, len(rows))))
    velocities = np.hstack([structure.velocities, accelerations[:, rows]])
    derivatives = Derivatives(structure.static, rows, np.ones(len(rows), int))
    return _with_sensors(structure, positions, velocities), derivatives


def _with_sensors(structure: Structure, positions: Array, velocities: Array) -> Structure:
    D = np.zeros((positions.shape[1], structure.forces.shape[1]))
    static = replace(structure.static, C=D[:, :0], D=D, outputs=None)
    return replace(structure, positions=positions, velocities=velocities, static=static)


def inner_model(model: Model) -> Model:
    """The one that can be solved: without the derivatives, if ``model`` has accelerations."""
    return model.inner if isinstance(model, AcceleratedModel) else model
