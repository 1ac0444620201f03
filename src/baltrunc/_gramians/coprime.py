"""Left coprime factors ``G = M⁻¹ N``, which are stable even if ``G`` is not, and their Gramians.

    [N M] = (A − K C, [B − K D, −K], W C, W [D, I])

with a Kalman gain ``K``. The normalized ones give the values of pyMOR's ``LQGBTReductor``.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from .. import _advice as advice
from .._core.system import System, to_continuous
from .._errors import GaveUpError
from .._linalg.arrays import Array, matmul
from .._linalg.equations.riccati import RiccatiPair
from .._linalg.equations.sylvester import schur_eigenvalues
from .._linalg.factor.lu import regular_lu
from .._linalg.symmetric import inverse_root
from .._models.model import Model
from .._spectral.marginal import Boundary
from .._spectral.rounding import ROUNDING
from .._spectral.split import Split
from .schur import controllability_factor, lyapunov_pair

_NEWTON_STEPS = 2
_NEAR_POLE = 1e4  # the size of (I + A)⁻¹ from which the bilinear map costs too many digits


@dataclass(frozen=True, eq=False)
class Filter:
    """A Kalman gain ``K``, and the ``W`` that whitens its innovations."""

    K: Array
    W: Array

    def factors(self, system: System) -> System:
        """``[N M]``, in the states of ``system``."""
        K = self.K
        if system.is_sparse:
            feedback = sparse.csc_array(K) @ sparse.csc_array(system.C)
        else:
            feedback = matmul(K, system.C)
        B = np.hstack([system.B - matmul(K, system.D), -K])
        C = matmul(self.W, system.C)
        D = self.W @ np.hstack([system.D, np.eye(len(self.W))])
        return System(system.A - feedback, B, C, D, system.E, system.dt)


def kalman_filter(system: System, sensor_noise: float = 1.0) -> Filter:
    """The filter for unit noise at the inputs, and noise of this size at the outputs."""
    if not system.n_states:
        return _filter(system, np.zeros((0, 0)), sensor_noise)
    if continuous := _continuous(system):
        return _filter(system, _riccati(continuous, sensor_noise).dual(), sensor_noise)
    B = system.B
    R = _output_covariance(system, sensor_noise)
    Y = linalg.solve_discrete_are(
        system.A.T, system.C.T, matmul(B, B.T), R, s=matmul(B, system.D.T)
    )
    return _filter(system, Y, sensor_noise)


def _output_covariance(system: System, sensor_noise: float) -> Array:
    """Of the noise that reaches the outputs directly."""
    return np.asarray(system.D @ system.D.T + sensor_noise**2 * np.eye(len(system.D)))


def _continuous(system: System) -> System | None:
    """A continuous system with the same Riccati solutions; None with poles at both 1 and −1."""
    if not system.is_discrete:
        return system
    for side in (system, replace(system, A=-system.A, B=-system.B)):  # G(z) and G(−z)
        lu = regular_lu(side.shifted(-1))
        if lu and abs(lu.solve(np.eye(side.n_states))).max() < _NEAR_POLE:
            return to_continuous(side)
    return None


def _riccati(system: System, sensor_noise: float) -> RiccatiPair:
    """The control and the filter equation of a continuous system."""
    W, seen, unseen = _whitened_noise(system, sensor_noise)
    C = matmul(W, system.C)
    B = matmul(system.B, unseen)
    A = system.A - matmul(matmul(system.B, seen), C)
    return RiccatiPair(A, matmul(B, B.T), matmul(C.T, C))


def _whitened_noise(system: System, sensor_noise: float) -> tuple[Array, Array, Array]:
    """``W`` with ``Wᵀ W = S⁻¹`` for the `_output_covariance`, ``Dᵀ Wᵀ``, and a factor of the rest.

    That rest is ``I − Dᵀ S⁻¹ D``. As a difference it would be rounding where it should be zero.
    """
    n_outputs, n_inputs = system.D.shape
    Q, R = linalg.qr(np.vstack([system.D.T, sensor_noise * np.eye(n_outputs)]))
    W = linalg.solve_triangular(R[:n_outputs], np.eye(n_outputs), trans="T")
    return W, Q[:n_inputs, :n_outputs], Q[:n_inputs, n_outputs:]


def _filter(system: System, Y: Array, sensor_noise: float = 1.0) -> Filter:
    """The filter whose error covariance is ``Y``."""
    S = _output_covariance(system, sensor_noise)
    gain = matmul(Y, system.C.T)
    if sensor_noise and not system.is_discrete:  # S itself may be singular to working precision
        W, seen, _ = _whitened_noise(system, sensor_noise)
        return Filter(matmul(matmul(gain, W.T) + matmul(system.B, seen), W), W)
    if system.is_discrete:
        S = S + matmul(system.C, gain)
        gain = matmul(system.A, gain)
    root = inverse_root(S)
    if root is None:
        raise np.linalg.LinAlgError
    return Filter(matmul(gain + matmul(system.B, system.D.T), root.T @ root), root)


@contextmanager
def _explained(inner: bool, parts: Split) -> Iterator[None]:
    """Turn a Riccati equation without a solution into an error that names the cause."""
    try:
        yield
    except np.linalg.LinAlgError:
        if not parts.kept.system.n_states:
            raise GaveUpError(
                "No coprime factors were found: the system's gain is too high for double precision "
                "to resolve where it crosses 1. Scale its inputs or outputs, or use "
                f"{advice.estimator('BalancedTruncation')}."
            ) from None
        problem = "an unstable or marginal pole that no input reaches or no output sees"
        remedy = (
            "Add the missing actuator or sensor, or keep the pole with "
            f"{advice.estimator('BalancedTruncation')}"
        )
        remedy += ". If it has no such pole, its gain is too high: scale its inputs or outputs"
        if inner:
            problem = "a pole on the stability boundary, or an unstable one that no output sees"
            remedy = 'For the former use factorization="normalized"; for the latter add a sensor'
        raise GaveUpError(
            f"No stable coprime factors were found: the system has {problem}, at least to "
            f"working precision. {remedy}."
        ) from None


def _checked(kalman: Filter, system: System) -> Filter:
    schur_form(kalman.factors(system))
    return kalman


def _high_gain_filter(system: System) -> Filter:
    """For a gain so high that the Hamiltonian matrix loses the poles beside ``B Bᵀ`` and ``Cᵀ C``.

    SciPy's extended pencil is slower, but keeps them. Newton's steps then refine the solution.
    """
    side = _continuous(system) or system
    solve = linalg.solve_discrete_are if side.is_discrete else linalg.solve_continuous_are
    covariances = matmul(side.B, side.B.T), _output_covariance(side, 1.0)
    try:
        Y = solve(side.A.T, side.C.T, *covariances, s=matmul(side.B, side.D.T))
    except ValueError:  # SciPy has no other error for a reordering that fails
        raise np.linalg.LinAlgError from None
    for _ in range(_NEWTON_STEPS):
        factors, Z = schur_form(_filter(system, Y).factors(system))
        L = matmul(Z, controllability_factor(factors))
        Y = matmul(L, L.T)
    return _filter(system, Y)


def _coprime_filter(system: System, parts: Split, inner: bool) -> Filter:
    """Without noise at the inputs the filter only mirrors unstable poles: ``M`` is all-pass."""
    if not inner:
        try:
            return _checked(kalman_filter(system), system)
        except np.linalg.LinAlgError:
            return _high_gain_filter(system)
    unstable = replace(parts.kept.system, B=0 * parts.kept.system.B)
    if parts.clusters:
        raise np.linalg.LinAlgError
    mirror = kalman_filter(unstable)
    return Filter(matmul(parts.kept.right, mirror.K), mirror.W)


def coprime_factors(model: Model, inner: bool) -> System:
    """``[N M]`` in the model's own states, so that its projection applies to them."""
    form = model.schur_form()
    parts = form.split()
    with _explained(inner, parts):
        kalman = _coprime_filter(form.system, parts, inner)
    K = model.times_mass(form.realization.lift_right(kalman.K))
    return replace(kalman, K=K).factors(model.system)


def schur_form(factors: System) -> tuple[System, Array]:
    """The system in real Schur form, and the basis. Raises ``LinAlgError`` unless it is stable."""
    T, Z = linalg.schur(factors.A)
    # Each pole is judged by the entries that its Schur vector meets.
    rounding = ROUNDING * np.einsum("ij,ij->j", abs(Z), matmul(abs(factors.A), abs(Z)))
    if (Boundary.of(factors.is_discrete).depth(schur_eigenvalues(T)) <= rounding).any():
        raise np.linalg.LinAlgError
    return replace(factors, A=T, B=matmul(Z.T, factors.B), C=matmul(factors.C, Z)), Z


def inner_pair(system: System, parts: Split) -> tuple[Array, Array]:
    """The ordinary Gramian factors of ``[N M]`` with an all-pass ``M``."""
    with _explained(True, parts):
        factors, Z = schur_form(_coprime_filter(system, parts, inner=True).factors(system))
    Lc, Lo = lyapunov_pair(factors)
    return matmul(Z, Lc), matmul(Z, Lo)


def lqg_pair(system: System, parts: Split) -> tuple[Array, Array]:
    """Factors of the solutions of the filter and the control Riccati equation.

    Each is the controllability Gramian of normalized coprime factors, of the system or its
    dual. Computing it as such is a Newton step on the Riccati solution.
    """
    sides = system, system.transposed()

    def factor(side: System, kalman: Filter) -> Array:
        factors, Z = schur_form(kalman.factors(side))
        return matmul(Z, controllability_factor(factors))

    if continuous := _continuous(system):
        with suppress(np.linalg.LinAlgError):  # one Schur form serves both sides
            riccati = _riccati(continuous, 1.0)
            Lc = factor(sides[0], _filter(sides[0], riccati.dual()))
            return Lc, factor(sides[1], _filter(sides[1], riccati.primal()))
    with _explained(False, parts):
        Lc, Lo = (factor(side, _coprime_filter(side, parts, inner=False)) for side in sides)
    return Lc, Lo
