"""A symmetric model in all of its modes, or in the Ritz vectors of a subspace.

Projecting by congruence keeps the proof of stability, and modes keep the time scales apart.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import linalg

from ... import _advice as advice
from ..._core.mixing import Mix, random_mixes
from ..._core.realization import Realization
from ..._core.repairs import Repairs
from ..._core.samples import Equations, Samples, corrected_outputs, mapped
from ..._core.system import System
from ..._errors import GaveUpError, UnsuitedError
from ..._linalg.arrays import Array, dense, matmul, tall_inner, tall_product
from ..._linalg.extended import product, sandwich
from ..._linalg.factor.definite import Sign
from ..._linalg.factor.lu import EquilibratedLU, definite_lu
from ..._linalg.graded import graded_eigenvectors
from ..._spectral.schur_form import SchurForm
from ..damping_ratio import NO_RATIO
from ..structure import Structure
from .factored import FactoredStructure
from .first_order import FirstOrder, first_order
from .stable import StableStructure

# A modal mass up to this fraction of the first mode's is mere rounding.
_MASSLESS = 1e-13
_NOISE = 10  # and so is one up to so many times the most negative one
# Entries up to this fraction of the diagonal are rounding too. They
# would let fast modes disturb slow ones.
_UNCOUPLED = 1e-9
_UNDAMPED = 1e-11  # a damping ratio that rounding hides
_FAR_APART = 1e10  # in the ratio of two eigenvalues
# A gain that rises with frequency by more than this fraction of the compliance is no rounding.
_IMPROPER = 1e-9
# How many samples of the user's matrices check the modal form, for a small and a large model.
_SAMPLES = 8
_SAMPLES_IF_LARGE = 3
_PROBES = 6


@dataclass(frozen=True, eq=False)
class RitzBasis:
    """The `TallBasis` of a symmetric model. A Krylov space is one.

    For a structure, the amplitudes of the right map are stacked for the positions and the
    velocities. Those of the left map are stacked as `_structure_weights` takes them.
    """

    Q: Array
    structure: Structure

    def lift_right(self, amplitudes: Array) -> Array:
        """See `TallBasis`."""
        return np.vstack(self._shapes(amplitudes))

    def lift_left(self, amplitudes: Array) -> Array:
        """See `TallBasis`."""
        shapes = self._shapes(amplitudes)
        if self.structure.is_second_order:
            return _structure_weights(self.structure, *shapes)
        return shapes[0]

    def _shapes(self, amplitudes: Array) -> list[Array]:
        parts = np.vsplit(amplitudes, len(amplitudes) // self.Q.shape[1])
        return [matmul(self.Q, part) for part in parts]


def _structure_weights(
    structure: Structure, times_mass: Array, times_damping: Array, on_forces: Array
) -> Array:
    """The weights of a structure's first-order equations: of ``q' = v``, and then of the forces."""
    on_kinematics = matmul(structure.M, times_mass)
    if structure.damping is not None and times_damping.any():
        on_kinematics += matmul(structure.damping.T, times_damping)
    return np.vstack([on_kinematics, on_forces])


@dataclass(frozen=True, eq=False)
class Modes:
    """``q = basis vectors z``, and the model's matrices in ``z``. The fastest modes come first."""

    stable: StableStructure
    basis: Array | None  # None is the identity
    vectors: Array
    M: Array
    K: Array
    damping: Array
    n_massless: int
    # What `damping` has beyond the user's matrix: the damping ratio, less the rounding on the rigid
    # modes. `K` is cleared of that too, since it could pass for slow poles.
    added_damping: Array
    stiffnesses: Array  # the diagonal that `K` had before

    @classmethod
    def all(cls, stable: StableStructure) -> Self:
        """Every mode of the model."""
        return cls.within(stable, None, stable.structure.matrices)

    @classmethod
    def within(cls, stable: StableStructure, basis: Array | None, matrices: list[Array]) -> Self:
        """The modes of ``matrices``, which are those of the structure projected on ``basis``."""
        structure = stable.structure
        M, K = map(dense, matrices[:2])
        # The largest eigenvalues come out accurate, so the inverse problem is solved.
        is_definite = structure.mass_sign is Sign.DEFINITE
        if basis is not None and stable.inner_product is not structure.M:
            is_definite = False  # on such a basis, token masses are lost in rounding
        try:
            inverse_eigenvalues, vectors = graded_eigenvectors(M, K + stable.shift * M, is_definite)
        except np.linalg.LinAlgError:
            if structure.is_second_order and structure.mass_sign is Sign.DEFINITE:
                raise stable.undecidable() from None
            raise UnsuitedError("some motion of it has neither mass nor stiffness") from None
        masses = np.einsum("ij,ij->j", vectors, matmul(M, vectors))
        n_massless = 0 if is_definite else _count_massless(inverse_eigenvalues, masses)
        if is_definite and stable.inner_product is not structure.M:
            n_massless = _count_token_modes(structure, vectors, masses)
        vectors[:, n_massless:] /= np.sqrt(masses[n_massless:])

        # Rounding must not couple modes that are far apart, even if it couples near ones.
        sizes = np.maximum(abs(masses), 1e-150)
        are_far_apart = np.maximum(sizes[:, None] / sizes, sizes / sizes[:, None]) > _FAR_APART

        # No mode is assumed to decouple exactly: the matrices are projected again.
        def in_modes(X: Array) -> Array:
            if stable.needs_extended_precision or basis is None:
                X = sandwich(vectors, X, vectors)
            else:
                X = matmul(vectors.T, matmul(X, vectors))
            return _diagonal_if_uncoupled(np.where(are_far_apart & _is_rounding(X), 0.0, X))

        M = in_modes(matrices[0])
        K = in_modes(matrices[1])
        damping = in_modes(matrices[2]) if structure.is_second_order else np.zeros(K.shape)
        n_rigid = stable.rigid_modes.shape[1]
        is_flexible = stable.flexible_among(len(K))
        elastic = _diagonal_if_uncoupled(K * np.outer(is_flexible, is_flexible))
        of_ratio = structure.damping_ratio.damping_of(elastic.diagonal())
        of_ratio[:n_massless] = 0
        total_damping = damping + np.diag(of_ratio)
        if n_rigid and structure.is_second_order:
            total_damping = _without_rounding_on_rigid_modes(total_damping, stable)
        added_damping = total_damping - damping
        return cls(
            stable,
            basis,
            vectors,
            M,
            elastic,
            total_damping,
            n_massless,
            added_damping,
            K.diagonal().copy(),
        )

    @property
    def structure(self) -> Structure:
        """The user's model."""
        return self.stable.structure

    def shapes(self, amplitudes: Array) -> Array:
        """The user's coordinates ``q``, for columns of modal ``amplitudes``."""
        shapes = matmul(self.vectors, amplitudes)
        return shapes if self.basis is None else tall_product(self.basis, shapes)

    def modal_forces(self, forces: Array) -> Array:
        """The transpose of `shapes`."""
        return matmul(
            self.vectors.T, forces if self.basis is None else tall_inner(self.basis, forces)
        )

    @property
    def is_flexible(self) -> Array:
        """A mask of the modes that are not rigid."""
        return self.stable.flexible_among(len(self.K))

    @cached_property
    def ports(self) -> list[Array]:
        """`Structure.ports` in the modes."""
        if any(self.structure.are_wide) and self.basis is not None:
            in_basis = (matmul(rows, self.basis) for rows in self.structure.port_rows)
            return [matmul(X, self.vectors).T for X in in_basis]
        ports = self.structure.ports
        stacked = np.hstack(ports)  # for one pass over the tall basis
        used = stacked.any(axis=0)
        projected = np.zeros((len(self.K), stacked.shape[1]))
        projected[:, used] = self.modal_forces(stacked[:, used])
        return list(np.hsplit(projected, np.cumsum([X.shape[1] for X in ports[:2]])))

    @cached_property
    def _states(self) -> FirstOrder:
        floor = max(self.stable.shift, self.stable.first_eigenvalue * 1e-8)
        return first_order(self.M, self.damping, self.K, self.n_massless, floor)

    @cached_property
    def system(self) -> System:
        """The model in these modes, as a dense first-order system without ``E``."""
        static = self.structure.static
        B, C, Cv = self.ports
        if not self.structure.is_second_order:
            A = -np.diag(self.K.diagonal() / self.M.diagonal())
            return replace(static, A=A, B=B, C=C.T)
        self._require_proper()
        states = self._states
        return replace(
            static,
            A=states.A,
            B=matmul(states.forcing, B),
            C=matmul(C.T, states.position) + matmul(Cv.T, states.velocity),
            D=static.D + (C.T @ states.sag + Cv.T @ states.creep) @ B,
        )

    @cached_property
    def probes(self) -> list[Array]:
        """`ports`, with a few random combinations of about the same norm for a wide side."""
        return [
            matmul(X, random_mixes(X.shape[1], _PROBES)) / np.sqrt(_PROBES) if is_wide else X
            for X, is_wide in zip(self.ports, self.structure.are_wide, strict=True)
        ]

    def collocated(self) -> tuple[Array, Array, Array]:
        """``B``, ``C`` and ``D`` of `system` with a force and a displacement at all `probes`."""
        ports = np.hstack(self.probes)
        states = self._states
        C = matmul(ports.T, states.position)
        return matmul(states.forcing, ports), C, matmul(ports.T, matmul(states.sag, ports))

    def _require_proper(self) -> None:
        """Raise if a measured velocity follows the derivative of a force."""
        B, _, Cv = self.ports
        # The scale is the static compliance of all modes, as if those sensors measured positions.
        compliances = 1 / np.maximum(self.K.diagonal(), self.stable.first_eigenvalue)
        scale = np.outer(np.sqrt(compliances @ Cv**2), np.sqrt(compliances @ B**2))
        if (abs(Cv.T @ self._states.sag @ B) > _IMPROPER * scale).any():
            raise GaveUpError(
                "The model is improper: M is singular, and a measured velocity sees a motion that "
                "has neither mass nor damping, and that a force moves at once. Measure a "
                "displacement there, give a damping matrix with a part in proportion to K, or "
                f"reduce it in a band, with {advice.estimator('FrequencyLimitedTruncation')}."
            )

    def realization(self) -> Realization:
        """`system`, with the maps to the user's states."""
        basis = None if self.basis is None else RitzBasis(self.basis, self.structure)
        if not self.structure.is_second_order:
            return Realization(self.system, self.vectors, self.vectors, basis)
        states = self._states

        def right(V: Array) -> Array:
            maps = states.position, states.velocity
            return np.vstack([matmul(self.vectors, matmul(X, V)) for X in maps])

        def left(W: Array) -> Array:
            maps = states.from_momenta, states.from_friction, states.forcing
            parts = [matmul(self.vectors, matmul(X.T, W)) for X in maps]
            return np.vstack(parts) if basis else _structure_weights(self.structure, *parts)

        return Realization(self.system, right, left, basis)

    @cached_property
    def modal_form(self) -> SchurForm:
        """The Schur form of `system`, which knows nothing of the user's matrices."""
        return SchurForm(self.system, rigid_poles=self.stable.rigid_poles)

    def schur_form(self, is_large: bool, repairs: Repairs) -> SchurForm:
        """`modal_form`, with maps to the user's states and samples of the user's matrices."""
        modal = self.modal_form
        form = modal.through(self.realization())
        form.repairs = repairs
        expected = modal.samples[: _SAMPLES_IF_LARGE if is_large else _SAMPLES]
        form.samples = self.sample(expected.points)
        discrepancy = form.samples.discrepancy(expected.values, modal.system.D)
        form.realization_error = max(modal.realization_error, discrepancy)
        form.sampler = replace(modal.sampler, accurate=self.sample, fast=modal.sampler.accurate)
        return form

    def dynamic_stiffness(self, s: complex) -> Array:
        """The matrix of the model's equations at a point."""
        if self.structure.is_second_order:
            return self.K + s * (s * self.M + self.damping)
        return self.K + s * self.M

    def solve(self, points: Array) -> tuple[Array, Array]:
        """The modal amplitudes for the inputs, and their duals for the outputs."""
        B, C, Cv = self.ports
        amplitudes = np.zeros((len(B), len(points), B.shape[1]), complex)
        duals = np.zeros((len(B), len(points), C.shape[1]), complex)
        for k, s in enumerate(points):
            with suppress(np.linalg.LinAlgError):
                lu = EquilibratedLU(self.dynamic_stiffness(s))
                amplitudes[:, k] = lu.solve(B + 0j)
                duals[:, k] = lu.solve(C + s * Cv, transpose=True)
        return amplitudes, duals

    def response(self, points: Array) -> Array:
        """The response of the model in these modes, which may be improper."""
        return self._sensed(points, self.solve(points)[0])

    def _sensed(self, points: Array, amplitudes: Array) -> Array:
        _, C, Cv = self.ports
        positions, velocities = (mapped(partial(matmul, X.T), amplitudes) for X in (C, Cv))
        return np.asarray((positions + points[:, None] * velocities).transpose(1, 0, 2))

    def own_responses(self, points: Array) -> Array:
        """At each point, that of each force and each sensor to itself, but for a wide side."""
        B, C, Cv = self.ports
        amplitudes, duals = self.solve(points)
        sensors = C[:, None] + points[:, None] * Cv[:, None]
        own = (B[:, None] * amplitudes).sum(axis=0), (sensors * duals).sum(axis=0)
        pairs = zip(own, self.structure.are_wide[:2], strict=True)
        return np.hstack([X for X, is_wide in pairs if not is_wide])

    @cached_property
    def _dropped_stiffness(self) -> Array:
        """The rows and columns of the rigid modes in the user's stiffness, which `K` lacks."""
        n = len(self.K)
        rigid = ~self.is_flexible
        dropped = np.zeros((n, n))
        forces = product(self.structure.K, self.shapes(np.eye(n)[:, rigid])).high
        if self.basis is not None:
            forces = matmul(self.basis.T, forces)
        dropped[:, rigid] = matmul(self.vectors.T, forces)
        dropped[rigid] = dropped[:, rigid].T
        return dropped

    def sample(self, points: Array) -> Samples:
        """The user's response, from solves in the modes and a residual with the user's matrices."""
        amplitudes, duals = self.solve(points)
        structure = self.structure
        if not Mix.pays(structure.static.D, len(points)):
            return self._corrected(structure, points, amplitudes, duals)
        mix = Mix.spanning(self._sensed(points, amplitudes))
        amplitudes = amplitudes if mix.inputs is None else amplitudes @ mix.inputs
        duals = duals if mix.outputs is None else duals @ mix.outputs
        samples = self._corrected(structure.mixed(mix), points, amplitudes, duals)
        return samples.unmixed(mix, structure.static.D)

    def _corrected(
        self, structure: Structure, points: Array, amplitudes: Array, duals: Array
    ) -> Samples:
        q = mapped(self.shapes, amplitudes)
        y = mapped(self.shapes, duals)
        samples = _corrected_samples(structure, points, q, y)
        # What is in none of the user's matrices acts on these solves through the modes alone.
        forces = mapped(partial(matmul, -self._dropped_stiffness), amplitudes)
        forces += points[:, None] * mapped(partial(matmul, self.added_damping), amplitudes)
        return replace(samples, values=samples.values - np.einsum("ikp,ikm->kpm", duals, forces))


def _count_massless(inverse_eigenvalues: Array, masses: Array) -> int:
    """How many of the fastest modes have no mass but rounding.

    A thin shell has more of that than usual. The masses that it has made negative show how much.
    """
    is_massless = inverse_eigenvalues <= _MASSLESS * inverse_eigenvalues[-1]
    is_massless |= masses <= -_NOISE * masses.min()
    return int(np.flatnonzero(is_massless).max(initial=-1)) + 1


def _count_token_modes(structure: Structure, vectors: Array, masses: Array) -> int:
    """How many of the fastest modes count as massless, since they would seem to ring for ever.

    Damping in proportion to token masses is lost in the rounding of such frequencies. The
    ``vectors`` have unit stiffness.
    """
    count = int(np.count_nonzero(masses <= _MASSLESS * masses[-1]))
    if not count or structure.damping is None or structure.damping_ratio:
        return 0
    fast = vectors[:, :count]
    time_constants = np.einsum("ij,ij->j", fast, matmul(structure.damping, fast))
    ratios = time_constants / (2 * np.sqrt(abs(masses[:count])) + 1e-300)
    is_undamped = ratios <= _UNDAMPED
    return int(np.flatnonzero(is_undamped)[-1]) + 1 if is_undamped.any() else 0


def _without_rounding_on_rigid_modes(damping: Array, stable: StableStructure) -> Array:
    """Take the damping off those combinations of the last modes that it does not clearly damp."""
    is_undamped = stable.rigid_damping == 0
    gyroscopic = 0.0 if stable.structure.gyroscopic is None else (damping - damping.T) / 2
    damping = damping - gyroscopic
    rigid = np.flatnonzero(~stable.flexible_among(len(damping)))
    undamped = np.zeros((len(damping), np.count_nonzero(is_undamped)))
    if is_undamped.all():
        undamped[rigid] = np.eye(len(is_undamped))
    else:
        undamped[rigid] = linalg.eigh(damping[np.ix_(rigid, rigid)])[1][:, is_undamped]
    damping = damping - matmul(matmul(damping, undamped), undamped.T)
    damping = damping - matmul(undamped, matmul(undamped.T, damping))
    return _diagonal_if_uncoupled(damping) + gyroscopic


def _corrected_samples(structure: Structure, points: Array, q: Array, y: Array) -> Samples:
    """`corrected_samples` from positions ``q`` and their duals ``y``, with the matrices alone."""
    M = structure.M
    D = structure.static.D
    if structure.damping is None:
        balance = Equations(points, M, q, structure.forces, [(structure.K, -q)])
        return corrected_outputs(structure.positions.T, D, q, [(y, balance)])
    s = points[:, None]
    v = s * q
    kinematics = Equations(points, None, q, 0 * structure.forces, [(None, v)])
    balance = Equations(
        points, M, v, structure.forces, [(structure.K, -q), (structure.damping, -v)]
    )
    y_kinematics = s * mapped(partial(matmul, M), y) - structure.velocities[:, None]
    y_kinematics += mapped(partial(matmul, structure.damping.T), y)
    blocks = [(y_kinematics, kinematics), (y, balance)]
    return corrected_outputs(structure.output_matrix, D, np.vstack([q, v]), blocks)


def _is_rounding(X: Array) -> Array:
    """For each entry, beside the diagonal."""
    sizes = np.sqrt(abs(X.diagonal()))
    return np.asarray(abs(X) <= _UNCOUPLED * np.outer(sizes, sizes))


def _diagonal_if_uncoupled(X: Array) -> Array:
    """The diagonal of ``X`` if the rest is mere rounding, and else ``X``."""
    return np.diag(X.diagonal()) if (_is_rounding(X) | np.eye(len(X), dtype=bool)).all() else X


def _without_potentials(structure: Structure) -> Structure:
    """Condense them out of a dense structure. Its modes are then those with open electrodes."""
    potentials = structure.potentials
    if not potentials.any():
        return structure
    dielectric = definite_lu(-structure.K[np.ix_(potentials, potentials)])
    if dielectric is None:
        raise UnsuitedError(
            "none of its electric potentials is grounded, or its massless rows with a negative "
            "stiffness are double Lagrange multipliers"
        )
    coupling = structure.K[np.ix_(potentials, ~potentials)]
    stiffening = matmul(coupling.T, dielectric.solve(coupling))
    mechanical = structure.restricted(~potentials)
    return replace(mechanical, K=mechanical.K + (stiffening + stiffening.T) / 2)


def with_damping_matrix(structure: Structure) -> Structure:
    """The dense structure whose damping matrix includes the damping ratio: ``M Φ 2ζΩ Φᵀ M``."""
    M, K, damping = map(dense, structure.matrices)
    undamped = structure.with_matrices([M, K, np.zeros(M.shape)], tuple(map(dense, structure.skew)))
    try:
        modes = Modes.all(FactoredStructure(_without_potentials(undamped.require_symmetry())))
    except UnsuitedError as error:
        raise structure.refusal(error) from None
    momenta = matmul(M[:, ~structure.potentials], modes.vectors)
    added = matmul(momenta * modes.damping.diagonal(), momenta.T)
    damping = damping + (added + added.T) / 2
    return replace(undamped, damping=damping, damping_ratio=NO_RATIO)
