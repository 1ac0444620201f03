"""Find and remove hidden modes: unstable or marginal poles that are uncontrollable or unobservable.

They are sought in the kept part of a system, which is the part that is split off and not reduced.
Each pole is decoupled from the others and put to the rank test of `krylov_rank`. The error bounds
for that test are our own heuristics. They keep a rounding error from passing for a weak coupling.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from .. import _advice as advice
from .._core.realization import Realization
from .._core.system import System
from .._linalg.arrays import EPS, Array, matmul, row_norms
from .._linalg.equations.schur import Subspace, decouple
from .._linalg.equations.sylvester import fold_conjugates, schur_eigenvalues
from .._warnings import HiddenPoleWarning, format_poles
from .krylov_rank import Krylov, krylov_matrix, minimal_bases
from .marginal import Boundary, Cluster, clusters_within, is_unstable
from .rounding import ROUNDING
from .schur_form import SchurForm
from .split import Split

# The relative error of B and C after projection on an invariant subspace. That subspace is less
# accurate than the matrix, by the inverse of the gap between the poles.
_COUPLING_ERROR = 1e4 * EPS
_ITERATIVE_COUPLING_ERROR = 1e-9  # the same for the large systems of ADI, which have small gaps
_A_SAFETY_FACTOR = 30  # the same allowance for the entries of A, as a factor on their error

# Rounding spreads a triple pole by the cube root of the error. Poles within this relative distance
# are treated as one multiple pole.
_MULTIPLE_POLE_RADIUS = 4 * ROUNDING ** (1 / 3)
_INTEGRATOR_DISTANCE = 1e-6  # in discrete time, a cluster this near to 1 consists of integrators


@dataclass(frozen=True, eq=False)
class _SystemWithErrors:
    """A small system, and in ``errors`` a bound on the error of each entry of its A, B and C."""

    system: System
    errors: System

    def projected(self, right: Array, left: Array) -> "_SystemWithErrors":
        system = _project(self.system, right, left)
        errors = _project(self.errors, abs(right), abs(left))
        return _SystemWithErrors(system, errors)

    def transposed(self) -> "_SystemWithErrors":
        return _SystemWithErrors(self.system.transposed(), self.errors.transposed())

    def controllability(self, pole: complex) -> Krylov:
        """The Krylov matrix of ``(A, B)``. All poles must be near ``pole`` or its conjugate."""
        return krylov_matrix(self.system.A, self.system.B, self.errors.A, self.errors.B, pole)

    def observability(self, pole: complex) -> Krylov:
        """The same for ``(Aᵀ, Cᵀ)``."""
        return self.transposed().controllability(pole)

    def without_rounding_errors(self) -> System:
        """Zero the entries that are only rounding errors, which later steps would take for data."""

        def cleaned(values: Array, errors: Array) -> Array:
            is_significant = abs(values) > errors / _A_SAFETY_FACTOR
            return np.asarray(values * is_significant)

        return replace(
            self.system,
            A=cleaned(self.system.A, self.errors.A),
            B=cleaned(self.system.B, self.errors.B),
            C=cleaned(self.system.C, self.errors.C),
        )


def _project(system: System, V: Array, W: Array) -> System:
    return replace(system, A=W.T @ system.A @ V, B=W.T @ system.B, C=system.C @ V)


def _kept_part_with_errors(form: SchurForm, parts: Split) -> _SystemWithErrors:
    """The kept part of a Schur form, with bounds on its errors.

    Rounding errors spread within each diagonal block, but the zeros between blocks stay zero.
    """
    system = form.system
    kept = parts.kept
    n = system.n_states
    sum_by_block = sparse.csr_array((np.ones(n), (form.blocks, np.arange(n))))

    def coupling_errors(basis: Array, ports: Array) -> Array:
        basis_sizes = sum_by_block @ abs(basis)
        port_sizes = sum_by_block @ abs(ports)
        return np.asarray(_COUPLING_ERROR * basis_sizes.T @ port_sizes)

    A_errors = ROUNDING * matmul(abs(kept.left).T, matmul(abs(system.A), abs(kept.right)))
    A_errors += form.matrix_error * np.outer(row_norms(kept.left.T), row_norms(kept.right.T))
    B_errors = coupling_errors(kept.left, system.B)
    C_errors = coupling_errors(kept.right, system.C.T).T
    errors = replace(kept.system, A=_A_SAFETY_FACTOR * A_errors, B=B_errors, C=C_errors)
    return _SystemWithErrors(kept.system, errors)


def _pole_subspaces(T: Array, clusters: list[Cluster]) -> Iterator[tuple[Array, Subspace]]:
    """For each distinct pole of a Schur form, yield the mask of its states and its subspace.

    A cluster counts as one pole, and so does a conjugate pair.
    """
    poles = fold_conjugates(schur_eigenvalues(T))
    remaining = np.ones(len(T), bool)
    while remaining.any():
        first = int(np.argmax(remaining))
        same_pole = abs(poles - poles[first]) <= _MULTIPLE_POLE_RADIUS * abs(poles[first])
        for cluster in clusters:
            if cluster.members[first]:
                same_pole = cluster.members
                break
        group = remaining & same_pole
        remaining &= ~group
        subspace, _ = decouple(T, np.eye(len(T)), group)
        yield group, subspace


def _warnings(kept: _SystemWithErrors, clusters: list[Cluster]) -> list[Warning]:
    """Test each unstable or marginal pole of ``kept``, whose ``A`` must be in Schur form."""
    T = kept.system.A
    boundary = Boundary.of(kept.system.is_discrete)
    poles = fold_conjugates(schur_eigenvalues(T))
    # Not every kept pole deserves a warning. The user's alpha may have kept stable ones, and
    # others are kept only because their error could put them on the boundary.
    is_not_stable = is_unstable(T, boundary, clusters)
    for cluster in clusters:
        is_not_stable[cluster.members] = cluster.is_on_boundary
        # Use the nearest point of the boundary as the pole.
        if boundary.discrete:
            poles[cluster.members] = cluster.centre / abs(cluster.centre)
        else:
            poles[cluster.members] = 1j * cluster.centre.imag

    uncontrollable: list[complex] = []
    unobservable: list[complex] = []
    for group, subspace in _pole_subspaces(T, clusters):
        if not is_not_stable[group].all():
            continue
        part = kept.projected(subspace.right, subspace.left)
        pole = complex(poles[group].mean())
        n_states = subspace.right.shape[1]
        if part.controllability(pole).rank() < n_states:
            uncontrollable.append(pole)
        if part.observability(pole).rank() < n_states:
            unobservable.append(pole)

    warnings = []
    if uncontrollable:
        warnings.append(_warning(uncontrollable, "no input reaches", "an actuator"))
    if unobservable:
        warnings.append(_warning(unobservable, "no output sees", "a sensor"))
    return warnings


def _warning(poles: list[complex], fault: str, device: str) -> Warning:
    return HiddenPoleWarning(
        f"The system has an unstable or marginal pole that {fault} ({format_poles(poles)}): "
        f"{device} is missing, and no controller can stabilize the system. If such states do not "
        f"matter, {advice.minreal()} removes them. Zeros as padding and a node between capacitors "
        "are of that kind."
    )


def hidden_pole_warnings(form: SchurForm, parts: Split) -> list[Warning]:
    """One warning if the system is not stabilizable, and one if it is not detectable."""
    if not parts.kept.system.n_states:
        return []
    clusters = parts.clusters
    if form.rigid_poles and form.rigid_poles.are_motions:
        # Nobody expects the ports of a free structure to reach all of its rigid-body motions.
        clusters = [replace(c, is_on_boundary=False) if c.rule == "4b" else c for c in clusters]
    return _warnings(_kept_part_with_errors(form, parts), clusters)


def iterated_hidden_pole_warnings(
    system: System, kept: Realization, error_in_A: float
) -> list[Warning]:
    """`hidden_pole_warnings` for a ``kept`` part that an iterative solver has found.

    ``error_in_A`` is the absolute error of each entry of that part's ``A``.
    """
    if not kept.system.n_states:
        return []
    T, Z = linalg.schur(kept.system.A)
    triangular = replace(kept.system, A=T, B=Z.T @ kept.system.B, C=kept.system.C @ Z)
    right = matmul(kept.right, Z)
    left = matmul(kept.left, Z)
    clusters = clusters_within(T, Boundary.of(system.is_discrete), error_in_A * len(T))
    errors = replace(
        triangular,
        A=np.full(T.shape, _A_SAFETY_FACTOR * error_in_A),
        B=_ITERATIVE_COUPLING_ERROR * np.outer(row_norms(left.T), row_norms(system.B.T)),
        C=_ITERATIVE_COUPLING_ERROR * np.outer(row_norms(system.C), row_norms(right.T)),
    )
    return _warnings(_SystemWithErrors(triangular, errors), clusters)


def visible_part(form: SchurForm, parts: Split) -> Realization:
    """A minimal realization of the kept part. If that part is minimal, it is returned as it is."""
    kept = parts.kept
    if not kept.system.n_states:
        return kept
    with_errors = _kept_part_with_errors(form, parts)
    poles = fold_conjugates(schur_eigenvalues(kept.system.A))
    right_blocks = []
    left_blocks = []
    magnitude_blocks = []
    for group, subspace in _pole_subspaces(kept.system.A, parts.clusters):
        pole = complex(poles[group].mean())
        part = with_errors.projected(subspace.right, subspace.left)
        V, W, W_magnitudes = minimal_bases(part.controllability(pole), part.observability(pole))
        right_blocks.append(subspace.right @ V)
        left_blocks.append(subspace.left @ W)
        magnitude_blocks.append(abs(subspace.left) @ W_magnitudes)
    right = np.hstack(right_blocks)
    left = np.hstack(left_blocks)
    if right.shape[1] == kept.system.n_states:
        return kept

    minimal = with_errors.projected(right, left)
    # Count the rounding errors of the left basis too. They would otherwise stay in A, and turn an
    # integrator into a slow lag.
    left_magnitudes = np.hstack(magnitude_blocks)
    A_errors = left_magnitudes.T @ with_errors.errors.A @ abs(right)
    minimal = replace(minimal, errors=replace(minimal.errors, A=A_errors))
    system = minimal.without_rounding_errors()
    if system.is_discrete:
        system = replace(system, A=with_integrators_at_one(system.A, parts.clusters))
    return Realization(system, matmul(kept.right, right), matmul(kept.left, left))


def with_integrators_at_one(A: Array, clusters: list[Cluster]) -> Array:
    """Shift the integrators of a discrete-time ``A``, so that their mean is 1.

    Later steps see only this small matrix, and cannot know how ill-conditioned these poles were.
    """
    T, Z = linalg.schur(A)
    distances = abs(schur_eigenvalues(T) - 1)
    for cluster in clusters:
        is_member = distances < min(cluster.gap, 1) / 4  # well inside the gap to any other pole
        if abs(cluster.centre - 1) < _INTEGRATOR_DISTANCE and is_member.any():
            subspace, _ = decouple(T, Z, is_member)
            offset = np.trace(subspace.T) / len(subspace.T) - 1
            A = A - offset * subspace.right @ subspace.left.T
    return A
