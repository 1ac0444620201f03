"""Stochastic, positive-real and bounded-real Gramians of a stable system in Schur form.

Each solves a Riccati equation that reads as a Lyapunov equation with a few more inputs or
outputs. Those are taken from the Riccati solution, and the factor is then computed directly.
"""

import numpy as np

from .._linalg.arrays import EPS, Array, frobenius, matmul
from .._linalg.hammarling import lyapunov_factor
from .._linalg.riccati import NoStabilizingSolutionError, RiccatiPair
from .._linalg.sylvester import flip
from .._linalg.symmetric import inverse_root
from .._systems.model import System, continuous_twin


def _observability_factor(T: Array, C: Array) -> Array:
    return lyapunov_factor(flip(T), C.T[::-1])[::-1]


def _positive_real_riccati(A: Array, B: Array, C: Array) -> RiccatiPair:
    """``Aᵀ X + X A + (C − Bᵀ X)ᵀ (C − Bᵀ X) = 0``; its dual solution has the wrong sign."""
    return RiccatiPair(A - matmul(B, C), -matmul(B, B.T), matmul(C.T, C))


def stochastic_pair(stable: System, beta: float) -> tuple[Array, Array]:
    """The ordinary ``Lc``, and the ``Lo`` of the minimum-phase factor of ``G G* + beta² I``."""
    twin = continuous_twin(stable)
    A, B, C, D = twin.A, twin.B, twin.C, twin.D
    cancelled = frobenius(stable.D) ** 2 * EPS * stable.is_discrete
    W = inverse_root(D @ D.T + beta**2 * np.eye(len(D)), cancelled)
    remedy = (
        "Set beta to a small positive gain, below which the error is measured in absolute terms."
    )
    if W is None:
        name = (
            "The response at the Nyquist frequency" if stable.is_discrete else "The feedthrough D"
        )
        raise ValueError(
            f"{name} is singular (it needs full row rank), so the relative error is not "
            f"defined at high frequency. {remedy}"
        )
    Lc = lyapunov_factor(A, B)
    C = matmul(W, C)
    B = matmul(Lc, matmul(C, Lc).T) + matmul(B, (W @ D).T)
    try:
        X = _positive_real_riccati(A, B, C).primal()
    except NoStabilizingSolutionError:
        raise ValueError(
            "The system has a zero on or too near the stability boundary, where the relative "
            f"error is not defined, or beta={beta} is too small beside its gain. {remedy}"
        ) from None
    return Lc, _observability_factor(A, C - matmul(B.T, X))


def positive_real_pair(stable: System) -> tuple[Array, Array]:
    """Factors of the minimal solutions of the positive-real lemma and its dual."""
    twin = continuous_twin(stable)
    R = twin.D + twin.D.T
    W = inverse_root(R, frobenius(twin.D))
    not_passive = ValueError(
        "The system is not strictly passive: G + G* is not positive definite at every frequency. "
        "Check that inputs and outputs are paired ports with the right signs, add a small "
        "resistance to D if the system is only just passive, or use BalancedTruncation."
    )
    if W is None:
        if stable.is_discrete or np.linalg.eigvalsh(R)[0] < -1e-12 * frobenius(R):
            raise not_passive
        raise ValueError(
            "The feedthrough D + Dᵀ is singular, and positive-real balancing needs it positive "
            "definite. Add a small resistance to each port: system + 1e-6 * np.eye(ninputs)."
        )
    A, B, C = twin.A, matmul(twin.B, W.T), matmul(W, twin.C)
    try:
        riccati = _positive_real_riccati(A, B, C)
        X, Y = riccati.primal(), -riccati.dual()
    except NoStabilizingSolutionError:
        raise not_passive from None
    return lyapunov_factor(A, B - matmul(Y, C.T)), _observability_factor(A, C - matmul(B.T, X))


def bounded_real_terms(system: System, gamma: float) -> tuple[Array, Array, Array]:
    """``A``, ``G``, ``Q`` of the Riccati equation that is solvable if the gain is below ``gamma``.

    Its Hamiltonian has the eigenvalue ``jω`` wherever ``gamma`` is a singular value of ``G(jω)``.
    """
    B, C, D = system.B / np.sqrt(gamma), system.C / np.sqrt(gamma), system.D / gamma
    inputs = np.linalg.solve(np.eye(D.shape[1]) - D.T @ D, B.T)
    outputs = np.linalg.solve(np.eye(len(D)) - D @ D.T, C)
    return system.A + matmul(inputs.T, matmul(D.T, C)), -matmul(B, inputs), matmul(C.T, outputs)


def bounded_real_pair(stable: System, gamma: float) -> tuple[Array, Array]:
    """Factors of the minimal solutions of the bounded-real lemma and its dual.

    Raises `NoStabilizingSolutionError` unless the gain is below ``gamma``.
    """
    twin = continuous_twin(stable)
    A, B, C, D = twin.A, twin.B, twin.C, twin.D / gamma
    W_in, W_out = (inverse_root(np.eye(len(M)) - M @ M.T, 1.0) for M in (D.T, D))
    if W_in is None or W_out is None:
        raise NoStabilizingSolutionError
    riccati = RiccatiPair(*bounded_real_terms(twin, gamma))
    X, Y = riccati.primal(), -riccati.dual()
    more_inputs = matmul(matmul(Y, C.T) + matmul(B, D.T), W_out.T)
    more_outputs = matmul(W_in, matmul(B.T, X) + matmul(D.T, C))
    Lc = lyapunov_factor(A, np.hstack([B, more_inputs]))
    return Lc, _observability_factor(A, np.vstack([C, more_outputs]))
