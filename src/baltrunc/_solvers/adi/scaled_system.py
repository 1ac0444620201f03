"""The system as the iteration sees it: scaled, and with the stability boundary as its axis."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._core.samples import Samples, corrected_samples, mapped
from ..._core.system import System, rescaled
from ..._core.user_matrices import ShiftedSolve
from ..._linalg.arrays import Array, Matrix, frobenius, power_of_two, row_norms, scaled
from ..._linalg.factor.custom import LinearSolver
from ..._linalg.factor.lu import LU, equilibrate
from ..._linalg.factor.ordering import permuted
from ..._linalg.factor.sparse_lu import order_for_many
from ..._linalg.scaling import balancing_scale, port_scale, response_scale
from ..._models.model import Model
from ..._spectral.candidate import SMALL
from ..._spectral.marginal import Boundary
from ..._structures.structure import Structure


class ScaledSystem:
    """The user's system, scaled, ordered for sparse LU, and with an explicit feedthrough.

    Attributes
    ----------
    original, system : System
        Before and after.
    n_finite : int
        The number of finite poles.
    differential : pair of ndarray of bool
        The equations and the states of `system` in which ``E`` has an entry.
    """

    def __init__(
        self, model: Model, linear_solver: LinearSolver, system: System | None = None
    ) -> None:
        """A ``system`` with other ports takes the place of the model's own."""
        self.original = system or model.system
        self._pencil = model.pencil
        self._linear_solver = linear_solver
        self._instant_states = (
            self._pencil.instant_states(self.original.B),
            self._pencil.instant_states(self.original.C.T, transpose=True),
        )
        system = self._pencil.with_explicit_feedthrough(self.original)

        rows = columns = np.ones(system.n_states)
        if system.E is not None:
            structure = model.structure if self._pencil.has_constraints else None
            if structure is not None and structure.is_second_order:
                rows, columns = _energy_units(structure)
            else:
                rows, columns = equilibrate(system.E)
            A = scaled(system.A, rows, columns)
            E = scaled(system.E, rows, columns)
            system = replace(system, A=A, E=E, B=rows[:, None] * system.B, C=system.C * columns)
        if not self._pencil.has_constraints:
            scale = _state_scale(system)
            system = rescaled(system, scale)
            rows = rows / scale
            columns = columns * scale
        self._units = columns, rows

        self._pattern = None
        order = np.arange(system.n_states)
        if system.is_sparse:
            self._pattern, order = order_for_many(abs(system.A) + abs(system.mass))
            A = permuted(system.A, order)
            E = None if system.E is None else permuted(system.E, order)
            system = replace(system, A=A, E=E, B=system.B[order], C=system.C[:, order])
        self._order = order
        self._positions = np.argsort(order)

        self.system = system
        self.n_finite = self._pencil.n_finite
        self.differential = self._pencil.rows[order], self._pencil.columns[order]

    def factor(self, M: Matrix) -> LU:
        """Factors of a shifted pencil of `system`, which they overwrite."""
        return LU(M, overwrite=True, ordered=self._pattern, solver=self._linear_solver)

    def restore(self, V: Array, transpose: bool) -> Array:
        """A right (or left) basis in the user's coordinates."""
        restored: Array = V.T.take(self._positions, axis=1)
        restored *= self._units[transpose]
        return restored.T

    def norm_product(self, Lc: Array, Lo: Array) -> float:
        """``‖Lc‖ ‖Lo‖`` in the states of `system`, whose ``E`` is about the identity."""
        sizes = [
            np.linalg.norm((row_norms(L) / units)[is_differential])
            for L, units, is_differential in zip(
                (Lc, Lo), self._units, (self._pencil.columns, self._pencil.rows), strict=True
            )
        ]
        return float(sizes[0] * sizes[1])

    def in_users_states(self, lu: LU, shift: complex, boundary: Boundary) -> ShiftedSolve | None:
        """The factors for a ``shift`` of a continuous system, or None unless it is real."""
        if shift.imag:
            return None

        def solve(loads: Array) -> Array:
            scaled_loads = (loads * self._units[1][:, None])[self._order]
            return -self.restore(lu.solve(scaled_loads), transpose=False)

        return ShiftedSolve(solve, boundary.alpha - shift.real, len(self._order))

    def as_forces(self, W: Array, transpose: bool) -> Array:
        """A residual in the user's equations, or in the dual ones."""
        return np.asarray(W[self._positions] / self._units[not transpose][:, None])

    def driving(self, W: Array, transpose: bool) -> Array:
        """The part of a residual that acts on the finite poles."""
        units = self._units[not transpose][:, None]
        forces = self._pencil.dynamic_part(self.as_forces(W, transpose), transpose)
        return np.asarray((forces * units)[self._order])

    def sample(self, lu: LU, shift: complex, boundary: Boundary) -> Samples:
        """The user's response at the point that ``lu``, the factors for ``shift``, belong to."""
        if not boundary.discrete:
            point = boundary.alpha - shift
            factor = -1 + 0j
        elif abs(1 + shift) < 1e-6:  # the point is at infinity
            return Samples.none(self.original)
        else:
            point = boundary.alpha * (1 - shift) / (1 + shift)
            factor = -(1 + shift)

        def states(ports: Array, transpose: bool) -> Array:
            solution = factor * lu.solve(ports, transpose)[:, None]
            restored = mapped(partial(self.restore, transpose=transpose), solution)
            return np.asarray(restored + self._instant_states[transpose][:, None])

        x = states(self.system.B, transpose=False)
        y = states(self.system.C.T, transpose=True)
        return corrected_samples(self.original, np.array([point], complex), x, y)


def _energy_units(structure: Structure) -> tuple[Array, Array]:
    """Row and column factors with which each state of a structure holds like energy.

    ``E`` alone cannot give a unit to a coordinate without mass, such as an electric potential. It
    gets the mass with which it would vibrate at a typical frequency.
    """
    stiffnesses = abs(structure.K.diagonal())
    masses = abs(structure.M.diagonal())
    has_both = (stiffnesses > 0) & (masses > 0)
    typical = np.median(stiffnesses[has_both] / masses[has_both]) if has_both.any() else 1.0
    positions = 1 / power_of_two(np.sqrt(np.where(stiffnesses > 0, stiffnesses, typical * masses)))
    velocities = 1 / power_of_two(np.sqrt(np.where(masses > 0, masses, stiffnesses / typical)))
    return np.append(1 / positions, velocities), np.append(positions, velocities)


def _state_scale(system: System) -> Array:
    """Balance ``A``, and then give ``B`` and ``C`` like sizes."""
    scale = balancing_scale(system.A)
    if system.E is None and not system.is_sparse and system.n_states <= SMALL:
        scale = scale * _suited_to_the_response(rescaled(system, scale))
    return np.asarray(scale * port_scale(system.B / scale[:, None], system.C * scale))


def _suited_to_the_response(system: System) -> Array:
    """Deflation is accurate beside a mode's largest entry, which a companion form makes huge."""
    point = system.is_discrete + 0.01j * frobenius(system.A)
    try:
        lu = LU(system.shifted(point))
    except np.linalg.LinAlgError:
        return np.ones(system.n_states)
    x = lu.solve(system.B + 0j)
    y = lu.solve(system.C.T + 0j, transpose=True)
    return response_scale(system.A, abs(x).max(axis=1), abs(y).max(axis=1))


def left_half_plane_pencil(system: System, boundary: Boundary) -> System:
    """A continuous system that is stable if the poles of ``system`` are inside ``boundary``.

    For the usual boundary it has the same Gramians.
    """
    if not boundary.discrete:
        return replace(system, A=system.shifted(boundary.alpha)) if boundary.alpha else system
    A = system.shifted(boundary.alpha)
    E = system.shifted(-boundary.alpha)
    return System(A, np.sqrt(2) * system.B, np.sqrt(2) * system.C, system.D, E)


def left_half_plane_poles(poles: Array, boundary: Boundary) -> Array:
    """Where `left_half_plane_pencil` moves the poles."""
    shifted = poles - boundary.alpha
    return shifted / (poles + boundary.alpha + 1e-150) if boundary.discrete else shifted
