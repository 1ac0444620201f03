"""Values of a transfer function at complex points, in shape (points, outputs, inputs)."""

from contextlib import suppress

import numpy as np
from scipy.linalg import blas

from .._linalg.arrays import EPS, Array, matmul
from .._linalg.equations.sylvester import complex_schur, flip, solve_shifted
from .._linalg.factor.lu import LU
from .system import System

_BATCHED_UP_TO = 100  # states; for so few, one call to LAPACK solves for all points
_TRIANGULAR_FROM = 3  # ports on the narrower side; they then share one solve for each point
_TRIANGULAR_SOLVES = 60  # ports times points, which repay the complex Schur form
_MODAL_FROM = 20  # points; for more, it pays to test whether a Schur form is block diagonal


def response(system: System, points: Array) -> Array:
    """The response of any system, by one LU factorization for each point. NaN at a pole."""
    if not system.n_states:
        return np.tile(system.D + 0j, (len(points), 1, 1))
    if system.n_states <= _BATCHED_UP_TO and system.E is None and not system.is_sparse:
        shifted = points[:, None, None] * np.eye(system.n_states) - system.A
        with suppress(np.linalg.LinAlgError):  # some point is a pole, which the loop isolates
            return np.asarray(system.C @ np.linalg.solve(shifted, system.B[None]) + system.D)
    G = np.full((len(points), *system.D.shape), np.nan, complex)
    for index, point in enumerate(points):
        try:
            lu = LU(system.shifted(point))
        except np.linalg.LinAlgError:
            continue
        G[index] = system.D - matmul(system.C, lu.solve(system.B))
    return G


def schur_response(system: System, points: Array) -> Array:
    """The response of a system whose ``A`` is in real Schur form, which needs no factorization.

    An infinite point gives ``D``.
    """
    T = system.A
    if len(points) > _MODAL_FROM and _is_block_diagonal(T):
        return _modal_response(system, points)
    B = system.B
    C = system.C
    # Each input costs one solve, so the dual system is used if it has fewer.
    use_dual = len(C) < B.shape[1]
    if use_dual:
        T = flip(T)
        B = system.C.T[::-1]
        C = system.B.T[:, ::-1]
    finite = np.flatnonzero(np.isfinite(points))
    G = np.zeros((len(points), len(C), B.shape[1]), complex)
    if B.shape[1] >= _TRIANGULAR_FROM and B.shape[1] * len(finite) >= _TRIANGULAR_SOLVES and len(T):
        G[finite] = _triangular_response(*complex_schur(T, B, C), points[finite])
    else:
        for port in range(B.shape[1]):
            loads = np.broadcast_to(B[:, [port]], (len(T), len(finite)))
            G[finite, :, port] = matmul(C, solve_shifted(T, points[finite], loads)).T
    if use_dual:
        G = G.transpose(0, 2, 1)
    return np.asarray(G + system.D)


def _triangular_response(T: Array, B: Array, C: Array, points: Array) -> Array:
    """At a pole it is huge, but finite."""
    poles = T.diagonal().copy()
    shifted = np.asfortranarray(-T)
    B = np.asfortranarray(B)
    G = np.empty((len(points), len(C), B.shape[1]), complex)
    for index, point in enumerate(points):
        distances = point - poles
        np.fill_diagonal(shifted, np.where(distances == 0, EPS * abs(point) + 1e-100, distances))
        G[index] = matmul(C, blas.ztrsm(1.0, shifted, B))
    return G


def _is_block_diagonal(T: Array) -> bool:
    """Whether a real Schur form has no entry outside its 1 × 1 and 2 × 2 blocks."""
    pairs = T.diagonal(-1) != 0
    in_blocks = sum(map(np.count_nonzero, (T.diagonal(), pairs, T.diagonal(1)[pairs])))
    return bool(len(T) and np.count_nonzero(T) == in_blocks)


def _modal_response(system: System, points: Array) -> Array:
    """The response of a block-diagonal Schur form, with each block inverted by Cramer's rule."""
    T = system.A
    states = np.arange(len(T))
    first_of_pair = np.flatnonzero(T.diagonal(-1))
    partner = states.copy()  # the other state of the same block; a real pole is its own
    partner[first_of_pair] = first_of_pair + 1
    partner[first_of_pair + 1] = first_of_pair
    coupling = np.where(partner == states, 0.0, T[states, partner])
    finite = np.isfinite(points)
    diagonal = points[finite, None] - T.diagonal()
    determinant = diagonal * diagonal[:, partner] - coupling * coupling[partner]

    if len(system.C) > len(T):  # the states are then fewer than the residues
        X = (diagonal[:, partner] / determinant).T[:, :, None] * system.B[:, None]
        X += (coupling / determinant).T[:, :, None] * system.B[partner, None]
        flat = np.ascontiguousarray(X).reshape(len(T), -1).view(float)
        outputs = matmul(flat.T, system.C.T).T.view(complex)
        G = np.zeros((len(points), *system.D.shape), complex)
        G[finite] = outputs.reshape(len(system.C), *X.shape[1:]).transpose(1, 0, 2)
        return np.asarray(G + system.D)

    def residues(B: Array) -> Array:
        return np.asarray((system.C.T[:, :, None] * B[:, None]).reshape(len(T), -1))

    direct = matmul(diagonal[:, partner] / determinant, residues(system.B))
    through_partner = matmul(coupling / determinant, residues(system.B[partner]))
    G = np.zeros((len(points), system.D.size), complex)
    G[finite] = direct + through_partner
    return np.asarray(G.reshape(-1, *system.D.shape) + system.D)


def boundary_points(system: System, frequencies: Array) -> Array:
    """The points ``s`` or ``z`` of frequencies in rad/s."""
    if system.is_discrete:
        return np.asarray(np.exp(1j * frequencies * system.period))
    points = np.zeros(len(frequencies), complex)
    points.imag = frequencies  # 1j * inf would have a NaN real part
    return points


def points_of(frequencies: Array, is_discrete: bool) -> Array:
    """The points ``s`` or ``z`` of finite frequencies as `to_continuous` maps them."""
    s = 1j * frequencies
    return np.asarray((1 + s) / (1 - s) if is_discrete else s)


def frequencies_of(system: System, points: Array) -> Array:
    """The inverse of `boundary_points`."""
    return np.asarray(abs(np.angle(points) / system.period if system.is_discrete else points))


def gains(G: Array) -> Array:
    """The largest singular value at each point; NaN where ``G`` is not finite."""
    finite = np.isfinite(G).all(axis=(1, 2))
    result = np.full(len(G), np.nan)
    if 1 in G.shape[1:]:
        long_axis = 2 if G.shape[1] == 1 else 1
        result[finite] = np.hypot.reduce(abs(G[finite]), axis=long_axis)[:, 0]
        return result
    result[finite] = np.linalg.svd(G[finite], compute_uv=False).max(axis=1, initial=0.0)
    return result


def relative_gains(G: Array, channel_peaks: Array | None) -> Array:
    """The largest entry at each point, each over its channel's peak. Without those, `gains`."""
    if channel_peaks is None:
        return gains(G)
    return np.asarray((abs(G) / channel_peaks).max(axis=(1, 2), initial=0.0))


def pole_rates(system: System, poles: Array) -> Array:
    """Poles in rad/s: those of a discrete system as the continuous ones that they sample."""
    return np.asarray(np.log(poles[poles != 0]) / system.period) if system.is_discrete else poles


def inverse_gain(G: Array, floor: float) -> Array:
    """``(G G* + floor² I)^-½`` at each point, up to a unitary factor on the left."""
    U, values, _ = np.linalg.svd(G)
    values = np.pad(values, ((0, 0), (0, G.shape[1] - values.shape[1])))
    sizes = np.hypot(values, floor)
    return np.asarray((U.conj() / np.where(sizes > 0, sizes, np.inf)[:, None]).transpose(0, 2, 1))
