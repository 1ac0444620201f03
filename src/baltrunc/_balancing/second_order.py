"""A few shapes for a structure, chosen from its balanced states.

The same shapes serve on both sides, which keeps the matrices symmetric and definite. Balancing
offers two sets, for the forces and for the sensors, and no theory says how to merge them. So a few
ways are tried, and the one with the least error is taken.
"""

import itertools
from contextlib import suppress

import numpy as np
from scipy import linalg

from .. import _advice as advice
from .._core.response import gains, response
from .._core.system import System
from .._errors import GaveUpError
from .._linalg.arrays import Array, matmul, row_norms
from .._linalg.extended import sandwich
from .._linalg.svd import svd
from .._structures.structure import Structure
from .projection import Projection
from .shapes import congruence, in_shapes

_DECISIVE = 1e-6  # of the largest: a share of the kept states' positions that needs a shape
_WIDEST = 1e12  # the stiffest shape beside the softest; beyond, it has no mass but rounding


def choose_shapes(
    structure: Structure, bases: Projection, hsv: Array, balanced: System, count: int
) -> Array:
    """Up to ``count`` shapes of unit mass, the rigid ones first.

    ``bases`` holds the kept states and those of ``hsv``. ``balanced`` is the model in them, whose
    response the shapes are to match.
    """
    n_unstable = bases.order - len(hsv)
    rigid = _rigid_shapes(bases.right[:, :n_unstable])
    n_rigid = rigid.shape[1]
    if count < n_rigid:
        raise GaveUpError(
            f"{advice.option('order', 2 * count)} is too small: the rigid-body or unstable motion "
            f"takes {n_rigid} coordinates. Use {advice.at_least('order', 2 * n_rigid)}."
        )
    offered = _offered_shapes(structure, bases, n_unstable, rigid)
    small = congruence(structure, offered, extended_precision=False)
    poles = np.linalg.eigvals(balanced.A[n_unstable:, n_unstable:])
    points = 1j * np.unique(np.append(abs(poles.imag[poles.imag > 0]), abs(poles)))
    target = response(balanced, points)

    best = _as_modes(structure, rigid)
    least_error = np.inf
    for wanted in range(count, n_rigid, -1):  # as many as are independent and have a mass
        dominant = _candidates(small, hsv, n_rigid, wanted)
        candidates = [_with_mass(small, mixes, n_rigid) for mixes in dominant]
        lost_no_shape = [
            before is after for before, after in zip(dominant, candidates, strict=True)
        ]
        errors = np.array([_error(small, mixes, points, target) for mixes in candidates])
        for index in np.argsort(errors, kind="stable"):
            error = errors[index]
            if error >= least_error:
                break
            try:
                V = _as_modes(structure, matmul(offered, candidates[index]))
            except np.linalg.LinAlgError:
                continue
            stiffness = abs(np.einsum("ij,ij->j", V, matmul(structure.K, V)))
            has_mass = stiffness <= _WIDEST * stiffness[n_rigid:].min(initial=np.inf)
            if not has_mass.all():  # rounding in `small` had lent it one
                V = V[:, has_mass]
                lost_no_shape[index] = False
                error = _error(structure, V, points, target)
            if error < least_error:
                best = V
                least_error = error
        if least_error < np.inf and any(lost_no_shape):
            break
    return best


def _offered_shapes(
    structure: Structure, bases: Projection, n_unstable: int, rigid: Array
) -> Array:
    """The ``rigid`` shapes, then the balanced positions, velocities and weights of the forces.

    The latter three are made orthogonal to the rigid shapes in the mass.
    """
    positions, velocities = np.vsplit(bases.right[:, n_unstable:], 2)
    weights = bases.left[structure.n_coordinates :, n_unstable:]
    X = np.hstack([positions, velocities, weights])
    momenta = matmul(structure.M.T, rigid)
    rigid_content = np.linalg.solve(momenta.T @ rigid, matmul(momenta.T, X))
    return np.hstack([rigid, X - matmul(rigid, rigid_content)])


def _with_mass(small: Structure, mixes: Array, n_rigid: int) -> Array:
    """Without the shapes that have none, and so cannot be given a unit mass."""
    flexible = mixes[:, n_rigid:]
    M, K = (flexible.T @ (X + X.T) @ flexible for X in (small.M, small.K))
    with suppress(np.linalg.LinAlgError):
        inertias, shapes = linalg.eigh(M, K)
        has_mass = _WIDEST * inertias > inertias.max(initial=0.0)
        if not has_mass.all():
            return np.hstack([mixes[:, :n_rigid], flexible @ shapes[:, has_mass]])
    return mixes


def _error(small: Structure, mixes: Array, points: Array, target: Array) -> float:
    """The largest error at the ``points`` of the model in the shapes ``mixes``."""
    try:
        model = in_shapes(small, mixes, extended_precision=False)
    except np.linalg.LinAlgError:
        return np.inf
    return float(np.nanmax(gains(response(model, points) - target), initial=0.0))


def _as_modes(structure: Structure, V: Array) -> Array:
    """Shapes of unit mass that span ``V``. Nearly dependent ones need a second pass."""
    if not V.size:
        return V
    for _ in range(2):
        # With the stiffest first, the QR algorithm keeps the soft modes accurate.
        M, K = (sandwich(V[:, ::-1], X, V[:, ::-1]) for X in (structure.M, structure.K))
        V = matmul(V[:, ::-1], linalg.eigh((K + K.T) / 2, (M + M.T) / 2, driver="gv")[1])
    return V


def _rigid_shapes(states: Array) -> Array:
    """A basis of the positions in the kept ``states``."""
    positions = states[: len(states) // 2]
    if not states.size:
        return positions
    shapes, sizes, _ = svd(positions / row_norms(states.T))
    return shapes[:, sizes > _DECISIVE * sizes[0]]


def _candidates(small: Structure, hsv: Array, n_rigid: int, count: int) -> list[Array]:
    """Sets of ``count`` shapes, each a proper orthogonal decomposition of the offered ones.

    They differ in the inner product, in which shapes take part, and in the power of the Hankel
    singular value that weighs each of those.
    """
    candidates = []
    own = slice(n_rigid, None)
    sides = ((1, 0, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1))  # positions, velocities, sensors
    for inner, side, power in itertools.product((small.K, small.M), sides, (0.5, 1, 2)):
        gram = (inner + inner.T)[own, own] / 2
        sizes = np.sqrt(abs(gram.diagonal()))
        weights = np.outer(side, (hsv / hsv.max(initial=1e-300)) ** power).ravel()
        weights /= np.where(sizes > 0, sizes, np.inf)
        values, mixes = linalg.eigh(weights[:, None] * gram * weights) if hsv.size else (hsv, gram)
        chosen = np.flatnonzero(values > 0)[::-1][: count - n_rigid]
        flexible = weights[:, None] * mixes[:, chosen] / np.sqrt(values[chosen])
        candidates.append(linalg.block_diag(np.eye(n_rigid), flexible))
    most = max(mixes.shape[1] for mixes in candidates)
    return [mixes for mixes in candidates if mixes.shape[1] == most]
