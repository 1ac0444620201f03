"""The coordinates that a finite-element export has fixed, and left in its matrices.

A support comes in one of these forms:

* An empty row, with or without its column: the coordinate has no equation.
* A replaced row, with or without its column: the equation says ``q = 0``.
* A row of the identity in the mass, beside a 0 or a −1 in the stiffness.
* A penalty: a diagonal entry of the stiffness so large that the coordinate cannot move.

Removing the first three changes nothing. A penalty moves by at most 1e-8 of what its neighbours do,
so removing it changes no stiffness by more. The tests for each form are our own.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ... import _advice as advice
from ..._linalg.arrays import Array, Matrix, scaled, unit_diagonal_factors
from ..._warnings import ReductionWarning, warn
from ..structure import Structure

# A penalty is removed if the stiffness around it is at most this fraction of it. A softer one is a
# spring like any other.
_NEGLIGIBLE = 1e-10
# It must also stand out from each of its free neighbours by this factor. That tells it from a
# coordinate that is only weakly coupled.
_STANDS_OUT = 1e8
_LOOSE = 10 / _STANDS_OUT  # the most that it may change the dynamic stiffness of a neighbour
_ONE_NODE = 6  # coordinates


def find_supports(structure: Structure) -> Array:
    """A mask of the fixed coordinates. The matrices need not be symmetric."""
    none = np.zeros(structure.n_coordinates, bool)
    is_alone = _has_only_diagonal(structure.K, axis=1)
    has_range = _may_have_penalties(structure)
    # Without any coupling the model is in modal coordinates, and no mesh.
    if is_alone.all() or not (is_alone.any() or has_range):
        return none
    fixed = _replaced_rows(structure, is_alone)
    if has_range:
        fixed |= _penalties(structure, fixed)
    if not fixed.any() or not _is_a_mesh(structure, ~fixed):
        return none
    return fixed


def _may_have_penalties(structure: Structure) -> bool:
    stiffness = abs(structure.K.diagonal())
    return bool(stiffness.max() > _STANDS_OUT * stiffness.min())


def _has_only_diagonal(X: Matrix, axis: int) -> Array:
    """For each row (``axis=1``) or column."""
    if not sparse.issparse(X):
        counts = np.count_nonzero(X, axis=axis)
    else:  # checked matrices store no zeros
        X = sparse.csc_array(X)
        counts = np.bincount(X.indices, minlength=X.shape[0]) if axis else np.diff(X.indptr)
    return np.asarray(counts == (X.diagonal() != 0))


def _replaced_rows(structure: Structure, is_alone: Array) -> Array:
    """The empty rows, and those that hold their coordinate at zero or hide it from the outputs."""
    rows = is_alone.copy()
    columns = is_alone.copy()
    for X in structure.matrices:
        rows &= _has_only_diagonal(X, axis=1)
        columns &= _has_only_diagonal(X, axis=0)
    stiffness, *inertias = (X.diagonal() for X in (structure.K, *_inertias(structure)))
    is_static = ~np.any(inertias, axis=0)
    is_empty = rows & is_static & (stiffness == 0)
    if is_static[~is_empty].any() and not structure.is_second_order:
        is_empty &= columns  # in a circuit, a missing equation is a mistake
    is_stable = (stiffness > 0) & np.all(np.array(inertias) >= 0, axis=0)
    is_replaced = rows & (is_stable | (is_static & (stiffness != 0)))

    is_loaded = structure.forces.any(axis=1)
    is_measured = structure.positions.any(axis=1) | structure.velocities.any(axis=1)
    if is_alone.mean() < 0.5:
        is_inserted = rows & _has_inserted_mass(structure, is_alone)
        is_replaced |= is_inserted & ~is_loaded
        _warn_of_loaded_masses(structure, is_inserted & is_loaded)
    has_effect = is_replaced & is_loaded & (is_measured | ~columns)
    if is_alone.mean() < 0.5:  # or else these are modes
        _warn_of_loaded_supports(structure, has_effect & (stiffness == 1))
        is_circuit = not structure.is_second_order and (stiffness[~is_alone] <= 0).any()
        is_normalized = np.allclose(stiffness, 1)
        if not (is_circuit or is_normalized):  # in a circuit, such a row is a resistor of one ohm
            _warn_of_coupled_masses(structure, is_alone & (stiffness == 1))
    if _has_port_within(structure, is_empty):  # no equation answers for it, which is an error
        is_empty[:] = False
    return np.asarray(is_empty | (is_replaced & ~has_effect))


def _has_inserted_mass(structure: Structure, is_alone: Array) -> Array:
    """A 1 in the mass, beside a 0 or a −1 in the stiffness. Its pole is no part of the model."""
    is_unit = structure.M.diagonal() == 1
    if structure.rigid_modes or is_unit[~is_alone].all():  # then a unit mass tells nothing
        return np.zeros(len(is_unit), bool)
    return np.asarray(is_unit & np.isin(structure.K.diagonal(), (0, -1)))


def _inertias(structure: Structure) -> list[Matrix]:
    return [structure.M] if structure.damping is None else [structure.M, structure.damping]


def _has_port_within(structure: Structure, rows: Array) -> bool:
    """Whether some input or output acts on ``rows`` and nowhere else."""
    ports = np.hstack(structure.ports)
    return bool((ports[rows].any(axis=0) & ~ports[~rows].any(axis=0)).any())


def _warn_of_coupled_masses(structure: Structure, rows: Array) -> None:
    """A row of the identity in the stiffness alone is a unit spring, and holds nothing."""
    rows = rows & ~_has_only_diagonal(structure.M, axis=1)
    if rows.any():
        K, M = "KM" if structure.is_second_order else "AE"
        text = (
            f"Row {np.argmax(rows)} of {K} is a row of the identity, as a support is, but {M} "
            "still couples it to others. As the matrices stand, it is not fixed. If it is meant "
            "to be, replace those rows in the other matrices too."
        )
        warn(ReductionWarning(text))


def _has_distributed_load(structure: Structure, rows: Array) -> bool:
    """An input on such rows alone prescribes their motion. One that acts elsewhere is a load."""
    forces = structure.forces
    return bool((forces[rows].any(axis=0) & forces[~rows].any(axis=0)).any())


def _warn_of_loaded_masses(structure: Structure, rows: Array) -> None:
    if structure.is_second_order and _has_distributed_load(structure, rows):
        text = (
            f"Row {np.argmax(rows)} of M is a row of the identity, as a support is, but a "
            "distributed input acts on it. As the matrices stand, that input moves a free mass. If "
            "it is meant to stay fixed, set those rows of B to zero. If not, give "
            f"{advice.parameter('rigid_modes')}."
        )
        warn(ReductionWarning(text))


def _warn_of_loaded_supports(structure: Structure, rows: Array) -> None:
    if _has_distributed_load(structure, rows):
        text = (
            f"Row {np.argmax(rows)} is a row of the identity, as a support is, but a distributed "
            "input acts on it. As the matrices stand, that input moves the support. If it is meant "
            "to stay fixed, set those rows of B to zero."
        )
        warn(ReductionWarning(text))


def find_penalties_with_ports(structure: Structure) -> tuple[Array, Array]:
    """The penalties that have stayed, because a port acts through some of them.

    They are in the first mask if an input prescribes a motion, and in the second if an output
    measures a reaction.
    """
    none = np.zeros(structure.n_coordinates, bool)
    if not _may_have_penalties(structure):
        return none, none
    no_port = structure.forces[:, :0]
    bare = replace(structure, forces=no_port, positions=no_port, velocities=no_port)
    penalties = _penalties(bare, none)
    units = unit_diagonal_factors(structure.K.diagonal())
    is_loaded = penalties & _carries_port(structure.forces, units, penalties)
    is_measured = penalties & _carries_port(np.hstack(structure.ports[1:]), units, penalties)
    reactions = is_measured & ~is_loaded
    if is_loaded.any():
        return penalties & ~is_measured, reactions
    return none, penalties & reactions.any()


def _carries_port(ports: Array, units: Array, candidates: Array) -> Array:
    """The rows in which some port is not negligible beside its part outside the ``candidates``."""
    compliances = (ports * units[:, None]) ** 2
    elsewhere = compliances[~candidates].sum(axis=0)
    return np.asarray((compliances > _NEGLIGIBLE * elsewhere).any(axis=1))


def _penalties(structure: Structure, fixed: Array) -> Array:
    """Among the coordinates that are not ``fixed`` already."""
    stiffness = np.where(fixed, np.inf, structure.K.diagonal())
    units = unit_diagonal_factors(stiffness)
    couplings = abs(scaled(_off_diagonal(structure.K), units, units))
    total = couplings.sum(axis=0) + couplings.sum(axis=1)
    candidates = ~fixed & (stiffness > 0) & (total <= 10 * np.sqrt(_NEGLIGIBLE))
    if not candidates.any():
        return np.asarray(candidates)

    # A port that carries the penalty itself prescribes a motion, or measures a reaction.
    candidates &= ~_carries_port(np.hstack(structure.ports), units, candidates)

    links = sparse.coo_array(_links(structure))
    is_edge = candidates[links.row] & ~candidates[links.col] & ~fixed[links.col]
    inner = links.row[is_edge]
    outer = links.col[is_edge]
    masses = abs(structure.M.diagonal())
    stiffness = abs(stiffness)
    is_stiffer = stiffness[inner] >= _STANDS_OUT * stiffness[outer]
    is_heavier = masses[inner] >= _STANDS_OUT * masses[outer]
    is_faster = stiffness[inner] * masses[outer] > _STANDS_OUT * stiffness[outer] * masses[inner]
    stands_out = is_faster | (is_stiffer & is_heavier)
    stands_out &= _are_loose(structure, inner, outer, is_stiffer)

    # Each connected patch of candidates is a support as a whole, or not at all.
    patches = np.full(len(fixed), -1)
    indices = np.flatnonzero(candidates)
    patches[indices] = connected_components(links.tocsr()[indices][:, indices], directed=False)[1]
    penalties = np.isin(patches, np.setdiff1d(patches[inner], patches[inner[~stands_out]]))

    # The modes of a free superelement stand out like this beside its one interface node.
    if structure.is_second_order and penalties.any():
        parts = connected_components(links, directed=False)[1]
        n_free = np.bincount(parts, weights=~penalties & ~fixed)
        penalties &= n_free[parts] > _ONE_NODE
    return np.asarray(penalties)


def _are_loose(structure: Structure, inner: Array, outer: Array, is_stiffer: Array) -> Array:
    """For each pair, whether ``inner`` stays put and hardly acts back on ``outer``.

    That must hold up to the frequency of ``outer``. A node without mass between two springs is
    faster than its neighbours too, but moves with them. The measure ``Zᵢⱼ Zⱼᵢ / (Zᵢᵢ Zⱼⱼ)`` is the
    same in any units. A mode of a superelement or a wall in a fluid has a tiny coupling in the
    stiffness, but a strong one in the mass.
    """
    if not inner.size:
        return np.zeros(0, bool)
    M, K, *damping = (sparse.csr_array(abs(X)) for X in structure.matrices)
    stiffnesses = K.diagonal()[outer]
    masses = M.diagonal()[outer]
    eigenvalues = np.divide(stiffnesses, masses, out=np.zeros(len(outer)), where=masses > 0)

    def dynamic(rows: Array, columns: Array) -> Array:
        friction = sum(np.sqrt(eigenvalues) * X[rows, columns] for X in damping)
        return np.asarray(K[rows, columns] + friction + eigenvalues * M[rows, columns])

    with np.errstate(over="ignore"):
        motion = dynamic(inner, outer) / dynamic(inner, inner)
        feedback = dynamic(outer, inner) * motion
    motion = np.maximum(motion, K[inner, outer] / K[inner, inner])
    stays_put = is_stiffer | (motion <= 1 / _STANDS_OUT)
    return np.asarray(stays_put & (feedback <= _LOOSE * dynamic(outer, outer)))


def _off_diagonal(X: Matrix) -> Matrix:
    X = sparse.csc_array(X)
    return X - sparse.diags_array(X.diagonal())


def _links(structure: Structure) -> Matrix:
    """The symmetric pattern of all couplings."""
    links = _off_diagonal(sum(sparse.csc_array(X != 0, dtype=float) for X in structure.matrices))
    return sparse.csr_array(links + links.T)


def _is_a_mesh(structure: Structure, free: Array) -> bool:
    """Whether the ``free`` coordinates are coupled both ways, and lead from an input to an output.

    Otherwise it is a cascade with a fast lag, or the like.
    """
    indices = np.flatnonzero(free)
    if not structure.is_second_order:
        pattern = sparse.csr_array(structure.K != 0)[indices][:, indices]
        if (pattern != pattern.T).nnz or not structure.K.diagonal()[free].all():
            return False
    parts = connected_components(_links(structure)[indices][:, indices], directed=False)[1]
    loaded = parts[structure.forces[free].any(axis=1)]
    measured = parts[np.hstack(structure.ports[1:])[free].any(axis=1)]
    return bool(np.intersect1d(loaded, measured).size)
