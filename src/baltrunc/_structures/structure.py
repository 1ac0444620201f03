"""Mass, damping and stiffness: the matrices of a structure, or of diffusion.

If they are symmetric and definite, they prove stability however stiff the mesh is. First-order
matrices hide that: the first mode of a beam of 1000 elements decays 1e15 times more slowly than
the last.
"""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg, sparse

from .. import _advice as advice
from .._core.mixing import Mix, wide_side
from .._core.system import System, with_inputs, with_ports_scaled
from .._core.user_matrices import UserMatrices
from .._errors import GaveUpError, UnsuitedError
from .._linalg.arrays import (
    Array,
    Matrix,
    absolute,
    dense,
    identity_like,
    matmul,
    negated,
    sparse_if_thin,
)
from .._linalg.digits import export_error
from .._linalg.factor.definite import Sign, is_symmetric, sign_of
from .damping_ratio import NO_RATIO, DampingRatio

_PROPORTIONAL = 1e-5  # the relative error that a text export leaves in Rayleigh damping
_ASSEMBLY = 1e-12  # the same that assembly leaves
_DAMPERS = 60  # coordinates up to which damping that is not Rayleigh's counts as local


def undamped() -> str:
    """The message for a model that has no damping."""
    ratio = advice.either("SecondOrderSystem a damping_ratio, such as 0.01", "--damping-ratio 0.01")
    return (
        "The model has no damping, so every mode rings for ever and none can be dropped. Give "
        f"{ratio}, or a damping matrix."
    )


def needs_damping_matrix() -> GaveUpError:
    """The error where a damping ratio will not do."""
    rayleigh = advice.either("damping=alpha * M + beta * K", "--rayleigh ALPHA BETA")
    return GaveUpError(
        "This needs the damping of a large model as a matrix. In place of "
        f"{advice.parameter('damping_ratio')}, give Rayleigh damping: {rayleigh}."
    )


class ModesError(UnsuitedError):
    """The modes are of no use, for a cause that has its own ``remedy``."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(cause)
        self.remedy = remedy


class RayleighFit(NamedTuple):
    """The damping matrix is ``alpha M + beta K``, except in the rows of ``dampers``."""

    alpha: float
    beta: float
    dampers: Array


@dataclass(frozen=True, eq=False)
class Structure:
    """``M q'' + damping q' + K q = forces u``, ``y = positionsᵀ q + velocitiesᵀ q' + D u``.

    If ``damping`` is None, it is the diffusion ``M q' + K q = forces u``.
    """

    M: Matrix
    K: Matrix
    damping: Matrix | None
    forces: Array
    positions: Array
    velocities: Array
    static: System  # D and the labels
    damping_ratio: DampingRatio = NO_RATIO  # of each flexible mode, besides ``damping``
    rigid_modes: int | None = None  # how many of the lowest modes are rigid, if the user says so
    repair: bool | None = None  # as the user says
    # If the triangles were averaged without the user's word, what that took off each of `matrices`.
    skew: tuple[Matrix, ...] = ()
    is_lopsided: bool = False  # whether an asymmetry of K counts, however faint
    solves_for_all_ports: bool = False  # even for a wide side

    @property
    def n_coordinates(self) -> int:
        """The size of ``M``."""
        return int(self.M.shape[0])

    @property
    def is_second_order(self) -> bool:
        """Whether it is a structure, and not diffusion."""
        return self.damping is not None

    @property
    def matrices(self) -> list[Matrix]:
        """The mass, the stiffness, and the damping if there is one."""
        return [self.M, self.K] if self.damping is None else [self.M, self.K, self.damping]

    @property
    def ports(self) -> tuple[Array, Array, Array]:
        """The forces, the measured positions and the measured velocities."""
        return self.forces, self.positions, self.velocities

    @property
    def are_wide(self) -> tuple[bool, bool, bool]:
        """For each of the `ports`, whether it is on a side with too many to solve for."""
        side = None if self.solves_for_all_ports else wide_side(self.static.D)
        return side == "inputs", side == "outputs", side == "outputs"

    @property
    def narrow_ports(self) -> list[Array]:
        """The `ports` without those. Their motion alone gives the response of all."""
        pairs = zip(self.ports, self.are_wide, strict=True)
        return [X[:, :0] if is_wide else X for X, is_wide in pairs]

    @cached_property
    def port_rows(self) -> list[Matrix]:
        """The `ports` transposed, and sparse if few entries are set, as for a field of nodes."""
        rows = [sparse_if_thin(X.T) for X in self.ports[:2]]
        if self.is_second_order:
            return [*rows, sparse_if_thin(self.velocities.T)]
        return [*rows, sparse.csr_array(rows[1].shape)]

    def from_both_sides(self) -> Self:
        """With no side that counts as wide."""
        return self._with(solves_for_all_ports=True)

    def mixed(self, mix: Mix) -> Self:
        """The stand-in of a `Mix`."""
        forces, positions, velocities = (
            X if mixes is None else matmul(rows.T, mixes)
            for X, rows, mixes in zip(
                self.ports, self.port_rows, (mix.inputs, mix.outputs, mix.outputs), strict=True
            )
        )
        static = mix.applied(self.static)
        return self._with(forces=forces, positions=positions, velocities=velocities, static=static)

    def _with(self, **fields: Any) -> Self:
        """Unlike ``replace``, this keeps what is known of the square matrices."""
        changed = copy.copy(self)
        vars(changed).pop("port_rows", None)
        vars(changed).update(fields)
        return changed

    @property
    def needs_modes(self) -> bool:
        """Whether something is said of its modes that no matrix holds."""
        return bool(self.damping_ratio or self.rigid_modes)

    @property
    def potentials(self) -> Array:
        """A mask of the electric potentials, which have a negative stiffness and no mass."""
        return np.asarray((self.K.diagonal() < 0) & (self.M.diagonal() == 0))

    def restricted(self, kept: Array) -> Self:
        """With the coordinates in the mask ``kept`` alone."""
        indices = np.flatnonzero(kept)
        square = self.with_matrices([X[indices][:, indices] for X in self.matrices])
        return replace(
            square,
            forces=self.forces[kept],
            positions=self.positions[kept],
            velocities=self.velocities[kept],
            skew=tuple(X[indices][:, indices] for X in self.skew),
        )

    def with_matrices(self, matrices: list[Matrix], skew: tuple[Matrix, ...] = ()) -> Self:
        """With others in place of `matrices`."""
        M, K, *damping = matrices
        return replace(self, M=M, K=K, damping=damping[0] if damping else None, skew=skew)

    def with_symmetric_stiffness(self) -> Self:
        """Without the asymmetry that assembly leaves. Cached properties carry over."""
        if not (self.K != self.K.T).sum():
            return self
        return self._with(K=(self.K + self.K.T) / 2)

    def unaveraged(self) -> Self:
        """With the `skew` parts put back."""
        if not self.skew:
            return self
        return self.with_matrices([X + S for X, S in zip(self.matrices, self.skew, strict=True)])

    def refusal(self, cause: UnsuitedError) -> GaveUpError:
        """The error for a structure that `needs_modes`, if they cannot be found."""
        if isinstance(cause, ModesError):
            return GaveUpError(f"The model cannot be reduced: {cause}. {cause.remedy}")
        name = "rigid_modes"
        remedy = "Leave it out."
        if self.damping_ratio:
            name = "damping_ratio"
            remedy = "Give a damping matrix in its place."
        if self.is_lopsided or not (is_symmetric(self.M) and is_symmetric(self.K)):
            remedy += " Or, if the difference is only rounding, replace that X by (X + X.T) / 2."
        return GaveUpError(
            f"{advice.parameter(name)} needs real, stable modes, but {cause}. {remedy}"
        )

    @cached_property
    def is_undamped(self) -> bool:
        """Whether it is of second order and nothing takes energy out of it."""
        return self.is_second_order and not (self.damping_ratio or absolute(self.dissipation).sum())

    @cached_property
    def gyroscopic(self) -> Matrix | None:
        """The skew part of the damping matrix, or None if that is symmetric."""
        if self.damping is None or is_symmetric(self.damping):
            return None
        return (self.damping - self.damping.T) / 2

    @cached_property
    def dissipation(self) -> Matrix:
        """The symmetric part of the damping matrix, without what rounding the skew part leaves."""
        assert self.damping is not None
        if self.gyroscopic is None:
            return self.damping
        symmetric = (self.damping + self.damping.T) / 2
        rounding = max(2 * export_error(self.damping), _ASSEMBLY) * abs(self.gyroscopic).sum(axis=0)
        if (abs(symmetric).sum(axis=0) <= rounding).all():
            return symmetric - symmetric
        return symmetric

    @property
    def symmetric_parts(self) -> list[Matrix]:
        """`matrices`, without the gyroscopic forces."""
        return [self.M, self.K] if self.damping is None else [self.M, self.K, self.dissipation]

    @cached_property
    def asymmetry(self) -> str | None:
        """Why a congruence would not keep the model stable, or None if it would.

        Gyroscopic forces do no work, so the damping matrix need not be symmetric.
        """
        for name, matrix in (("mass", self.M), ("stiffness", self.K)):
            if (self.is_lopsided and matrix is self.K) or not is_symmetric(matrix):
                return f"its {name} matrix is not symmetric"
            if not matrix.diagonal().max(initial=0) > 0:
                return f"its {name} matrix is not positive semidefinite"
        if self.gyroscopic is not None:
            is_spinning = abs(self.gyroscopic).sum(axis=0) > 0
            if not self.M.diagonal()[is_spinning].all():
                return "its damping matrix is not symmetric where there is no mass"
            if not self.dissipates():
                return "its damping matrix is not symmetric, and can feed energy in"
        return None

    def require_symmetry(self) -> Self:
        """Return the structure, or raise `UnsuitedError`."""
        if self.asymmetry is not None:
            raise UnsuitedError(self.asymmetry)
        return self

    @cached_property
    def mass_sign(self) -> Sign:
        """Semidefinite if some coordinates have no mass."""
        return sign_of(self.M)

    @cached_property
    def rayleigh(self) -> RayleighFit:
        """Fit Rayleigh damping to random pairs of rows, and keep the fit that most rows obey.

        This is random sample consensus, with the local dampers as outliers.
        """
        if self.damping is None:
            return RayleighFit(0.0, 0.0, np.zeros(0, int))
        n = self.n_coordinates
        rng = np.random.default_rng(0)
        # The constant vector shows the mass, which a stiff matrix hides from the random one.
        x = np.column_stack([rng.standard_normal(n), np.ones(n)])
        products = np.column_stack([matmul(X, x).ravel() for X in self.symmetric_parts])
        sizes = matmul(absolute(self.dissipation), abs(x)).ravel()
        if self.gyroscopic is not None:  # its rounding is in the same entries
            rounding = max(2 * export_error(self.damping), _ASSEMBLY) / _PROPORTIONAL
            sizes += rounding * matmul(absolute(self.gyroscopic), abs(x)).ravel()
        best = np.zeros(2)
        outliers = abs(products[:, 2]) > _PROPORTIONAL * sizes
        for rows in rng.integers(0, n, (12, 2)):
            pair = products[[2 * rows[0], 2 * rows[1] + 1]]
            unit = abs(pair[:, :2]).max(axis=0) + 1e-300
            factors = np.maximum(np.linalg.lstsq(pair[:, :2] / unit, pair[:, 2])[0] / unit, 0)
            misfits = abs(products[:, :2] @ factors - products[:, 2]) > _PROPORTIONAL * sizes
            if misfits.sum() < outliers.sum():
                best = factors
                outliers = misfits
        return RayleighFit(float(best[0]), float(best[1]), np.unique(np.flatnonzero(outliers) // 2))

    @property
    def has_local_dampers_only(self) -> bool:
        """Whether the damping differs from Rayleigh's at a few coordinates at most."""
        return len(self.rayleigh.dampers) <= _DAMPERS

    def local_damping(self) -> tuple[Array, Array]:
        """At the dampers' coordinates, the damping matrix, and what the dampers add to it."""
        assert self.damping is not None
        alpha, beta, rows = self.rayleigh
        M, K, damping = (dense(X[rows][:, rows]) for X in self.symmetric_parts)
        return damping, damping - alpha * M - beta * K

    def damper_directions(self) -> Array:
        """The forces that local dampers can exert."""
        dampers = self.rayleigh.dampers
        if not (dampers.size and self.has_local_dampers_only):
            return np.zeros((self.n_coordinates, 0))
        strengths, local_directions = linalg.eigh(self.local_damping()[1])
        directions = np.zeros((self.n_coordinates, len(dampers)))
        directions[dampers] = local_directions
        return directions[:, abs(strengths) > 1e-9 * abs(strengths).max()]

    def dissipates(self) -> bool:
        """Whether the damping is positive semidefinite."""
        if self.damping is None:
            return True
        if self.has_local_dampers_only:
            damping, added = self.local_damping()
            if (linalg.eigvalsh(added) >= -1e-9 * abs(damping).max(initial=0)).all():
                return True
        return sign_of(self.dissipation) is not Sign.INDEFINITE

    def with_ports_scaled(self, outputs: Array, inputs: Array) -> Self:
        """``diag(outputs) G diag(inputs)``."""
        return self._with(
            forces=self.forces * inputs,
            positions=self.positions * outputs,
            velocities=self.velocities * outputs,
            static=with_ports_scaled(self.static, outputs, inputs),
        )

    def with_inputs(self, count: int, further: Array) -> Self:
        """With the first ``count`` inputs, and then the forces ``further``."""
        return self._with(
            forces=np.hstack([self.forces[:, :count], further]),
            static=with_inputs(self.static, count, further[:0]),
        )

    @property
    def output_matrix(self) -> Array:
        """``C`` for the states ``[q, q']``."""
        return np.hstack([self.positions.T, self.velocities.T])

    def user_matrices(self) -> UserMatrices:
        """The same numbers, for the second opinion."""
        coefficients = (self.K, self.M) if self.damping is None else (self.K, self.damping, self.M)
        return UserMatrices(
            coefficients,
            self.forces,
            self.positions.T,
            self.static.D,
            self.velocities.T if self.velocities.any() else None,
            damping_ratio=self.damping_ratio.largest,
        )

    def first_order_form(self) -> System:
        """The system in the states ``[q, q']``, or ``q`` for diffusion.

        It needs no symmetry, so it has any `skew` parts back.
        """
        if self.damping_ratio:
            raise needs_damping_matrix()
        if self.rigid_modes:
            raise GaveUpError(
                f"{advice.parameter('rigid_modes')} acts on the modes of a single structure, which "
                "this does not compute. Fit the model alone, with the default solver."
            )
        if self.skew:
            return self.unaveraged().first_order_form()
        if self.damping is None:
            return replace(
                self.static, A=negated(self.K), B=self.forces, C=self.positions.T, E=self.M
            )
        n = self.n_coordinates
        M, K, damping = map(sparse.csc_array, self.matrices)
        zero = sparse.csc_array((n, n))
        identity = sparse.eye_array(n, format="csc")
        A = sparse.block_array([[zero, identity], [-K, -damping]], format="csc")
        E = sparse.block_array([[identity, zero], [zero, M]], format="csc")
        if not sparse.issparse(self.M):
            A = A.toarray()
            E = E.toarray()
        B = np.vstack([0 * self.forces, self.forces])
        return replace(self.static, A=A, B=B, C=self.output_matrix, E=E)


def check_repair(value: Any) -> bool | None:
    """A user's ``repair`` as a plain value."""
    if value is not None and not isinstance(value, bool | np.bool_):
        raise ValueError(
            f"{advice.option('repair', value)} must be True to repair what looks like rounding, "
            "False to take the numbers as they stand, or None to repair and be told of what "
            "matters."
        )
    return None if value is None else bool(value)


def find_structure(
    system: System, any_first_order: bool = False, repair: bool | None = None
) -> Structure | None:
    """The matrices of a continuous system with the states ``[q, q']``, or a symmetric ``A``.

    With ``any_first_order``, another ``A`` gives a first-order structure that is not symmetric.
    """
    if system.is_discrete or not system.n_states:
        return None
    static = system.without_states()
    A = system.A
    if _has_second_order_states(system):
        n = system.n_states // 2
        M = system.mass[n:, n:]
        positions, velocities = np.vsplit(system.C.T, 2)
        ports = system.B[n:], positions, velocities
        return Structure(M, -A[n:, :n], -A[n:, n:], *ports, static, repair=repair)
    if any_first_order or is_symmetric(A):
        ports = system.B, system.C.T, np.zeros(system.C.shape).T
        return Structure(system.mass, negated(A), None, *ports, static, repair=repair)
    return None


def _has_second_order_states(system: System) -> bool:
    """Whether the first half of the equations says that the second half of the states is ``q'``."""
    n, is_odd = divmod(system.n_states, 2)
    A = system.A
    if is_odd or system.B[:n].any() or A.diagonal()[:n].any():
        return False
    E = system.mass
    identity = identity_like(E[:n, :n])
    must_vanish = A[:n, :n], A[:n, n:] - identity, E[:n, :n] - identity, E[:n, n:], E[n:, :n]
    return not any(abs(block).sum() for block in must_vanish)
