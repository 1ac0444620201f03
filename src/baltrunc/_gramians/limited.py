"""Factors of frequency-limited Gramians, and of modified frequency- and time-limited ones.

    Wc = 1/2π ∫ (jω − A)⁻¹ B Bᵀ (jω − A)⁻ᴴ dω,    over a band and its mirror image

These are the Gramians of Gawronski and Juang (1990). MATLAB's ``gram`` offers the same with
``FreqIntervals``. They solve a Lyapunov equation with an indefinite constant term, so truncation
may give an unstable model. The *modified* Gramians of Gugercin and Antoulas (2004) take the matrix
absolute value of that term, which preserves stability. The ways to the factors are our own.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from .._core.system import System, to_continuous
from .._linalg.arrays import Array, matmul, power_of_two, row_norms
from .._linalg.equations.hammarling import input_normal_form, lyapunov_factor, narrowed
from .._linalg.equations.sylvester import schur_eigenvalues, solve_shifted
from .._linalg.symmetric import absolute_factor, semidefinite_factor
from .._warnings import caught_warnings
from .horizon import transition
from .schur import controllability_factor

# Beyond this many states the matrix logarithms take seconds, so a modal form is looked for.
_MIN_MODAL_STATES = 100
# A mode whose eigenvectors have a larger condition number is too close to critical damping to be
# diagonalized accurately.
_MAX_MODE_CONDITION = 1e4
# The intervals of a quadrature: across a resonance in units of its decay rate, and over the band.
_ACROSS = np.sinh(np.linspace(-7, 7, 15))
_PER_DECADE = 12
_GAUSS_POINTS = 3
_BATCH = 500

Combine: TypeAlias = Callable[[Array, Array], Array]


def band_factor(stable: System, band: tuple[float, float], modified: bool) -> Array:
    """A factor of ``1/2π ∫ (jω − A)⁻¹ B Bᵀ (jω − A)⁻ᴴ dω`` over ``band`` and its mirror image.

    ``stable`` is in Schur form. The integral equals ``S Wc + Wc Sᵀ``, where ``Wc`` is the ordinary
    Gramian and ``S`` is the integral of the resolvent alone. It is formed in input-normal
    coordinates, where ``Wc = I``, so that small HSVs survive its factorization.
    """
    continuous = to_continuous(stable)
    low, high = (stable.continuous_frequency(edge) for edge in band)
    if not modified and continuous.n_states > _MIN_MODAL_STATES:
        factor = _modal_band_factor(continuous, low, high)
        if factor is not None:
            return factor
    # Wc = L Lᵀ, and x = L z leads to the input-normal coordinates z.
    L, normal_A, normal_B = input_normal_form(continuous.A, continuous.B)
    if not L.size:
        return L
    S = _resolvent_integral(normal_A, high) - _resolvent_integral(normal_A, low)
    if modified:
        # The constant term of the Lyapunov equation is B (S B)ᵀ + (S B) Bᵀ.
        B = matmul(L, normal_B)
        SB = matmul(L, matmul(S, normal_B))
        return lyapunov_factor(continuous.A, absolute_factor(B, SB))
    return matmul(L, semidefinite_factor(S + S.T))


def sampled_band_factor(
    stable: System, band: tuple[float, float], modified: bool, combine: Combine | None = None
) -> Array:
    """`band_factor` by Gauss quadrature, for a continuous system and a finite band.

    Nothing cancels in it, so it also resolves modes that lie very far above the band. ``combine``
    makes inputs that depend on the frequency of those of the system.
    """
    nodes, widths = _quadrature(schur_eigenvalues(stable.A), band)
    n_states, n_inputs = stable.B.shape
    L = np.zeros((n_states, 0))
    for batch in np.array_split(np.arange(len(nodes)), len(nodes) // _BATCH + 1):
        points = 1j * nodes[batch]
        loads = np.repeat(stable.B, len(points), axis=1)
        states = solve_shifted(stable.A, np.tile(points, n_inputs), loads)
        rows = states.reshape(n_states, n_inputs, len(points)).T
        rows = rows if combine is None else combine(rows, points)
        columns = (rows * np.sqrt(widths[batch] / np.pi)[:, None, None]).reshape(-1, n_states).T
        L = narrowed(np.hstack([L, columns.real, columns.imag]))
    if modified:
        return lyapunov_factor(stable.A, absolute_factor(matmul(stable.A, L), L))
    return L


def _quadrature(poles: Array, band: tuple[float, float]) -> tuple[Array, Array]:
    """Nodes and weights, on intervals that shrink towards each resonance."""
    low, high = band
    resonant = poles[(poles.imag > 0) & (poles.imag < 2 * high)]
    across = resonant.imag[:, None] + resonant.real[:, None] * _ACROSS
    start = max(low, min(abs(poles).min(), high) / 10)
    spread = np.geomspace(start, high, int(_PER_DECADE * np.log10(high / start)) + 2)
    edges = np.unique(np.clip(np.concatenate([across.ravel(), spread, band]), low, high))
    places, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + places)).ravel(), (halves * weights).ravel()


def _modal_band_factor(system: System, low: float, high: float) -> Array | None:
    """`band_factor` without a large matrix logarithm, for an ``A`` in modal form.

    ``A`` must consist of uncoupled blocks of one or two states, as that of a structure does. The
    result is None if it does not, or if a block is nearly defective.
    """
    A = system.A
    n_blocks, block_of_state = connected_components(A != 0, directed=False)
    if np.bincount(block_of_state).max() > 2:
        return None
    S = np.zeros(A.shape)
    for block in range(n_blocks):
        states = np.flatnonzero(block_of_state == block)
        entries = np.ix_(states, states)
        poles, modes = np.linalg.eig(A[entries])
        if np.linalg.cond(modes) > _MAX_MODE_CONDITION:
            return None
        angles = _resolvent_angles(poles, high) - _resolvent_angles(poles, low)
        scaled_modes = modes * angles / np.pi
        S[entries] = (scaled_modes @ np.linalg.inv(modes)).real
    # Factor S Wc + Wc Sᵀ with the diagonal of Wc scaled to about 1, so that faint modes survive.
    L = lyapunov_factor(A, system.B)
    scale = power_of_two(row_norms(L))[:, None]
    SW = matmul(matmul(S, L) / scale, (L / scale).T)
    return np.asarray(scale * semidefinite_factor(SW + SW.T))


def _resolvent_angles(poles: Array, edge: float) -> Array | float:
    """``1/2 ∫ dω / (jω − λ) = arctan(−edge / λ)``, from ``−edge`` to ``edge``, for stable poles."""
    if math.isinf(edge):
        return np.pi / 2
    return np.asarray(np.arctan(-edge / (poles + 0j)))


def _resolvent_integral(A: Array, edge: float) -> Array:
    """``1/2π ∫ (jω − A)⁻¹ dω`` from ``−edge`` to ``edge``, for a stable ``A``."""
    identity = np.eye(len(A))
    if edge == 0:
        return np.zeros_like(identity)
    if math.isinf(edge):
        return 0.5 * identity
    # SciPy checks the logarithm with expm, and warns needlessly: that check is the less accurate.
    with caught_warnings():
        logarithm = linalg.logm(-A / edge - 1j * identity)
        return np.asarray(-logarithm.imag / np.pi)


def modified_window_factor(stable: System, start: float, stop: float) -> Array:
    """Solve ``A Wc + Wc Aᵀ + |B1 B1ᵀ − B2 B2ᵀ| = 0`` for a factor, or its discrete counterpart.

    ``stable`` is in Schur form. ``B1`` and ``B2`` are the impulse responses of its state at
    ``start`` and ``stop``. Without the matrix absolute value, the solution would be the Gramian
    of `horizon_factor`, whose truncation does not preserve stability.
    """
    B1 = matmul(transition(stable, start), stable.B)
    B2 = 0 * B1 if math.isinf(stop) else matmul(transition(stable, stop), stable.B)
    # B1 B1ᵀ − B2 B2ᵀ = F Hᵀ + H Fᵀ, with F = (B1 + B2) / 2 and H = B1 − B2.
    B = absolute_factor((B1 + B2) / 2, B1 - B2)
    D = np.zeros((len(stable.C), B.shape[1]))
    return controllability_factor(replace(stable, B=B, D=D))
