"""A check that shares nothing with the fit: it knows the user's matrices, a result and its bound.

The usual check takes its frequencies from the fit's poles, and often its values from the fit's
modes. If that analysis is wrong, so is the check. This one takes its scale from the matrices, and
its values from solves with them on the positive real axis. By the maximum principle::

    ‖G(s) − Gr(s)‖ ≤ ‖G − Gr‖∞    for Re s ≥ 0, if G − Gr is stable

Real points need real, well-conditioned solves, and keep clear of rigid-body poles. They miss a
lost resonance, so the usual check stays beside this one.

There are two rounds. Cheap solves screen every result. Only if they disagree with it, accurate ones
decide, with an allowance for rounding, and for rigid modes as far as the user knows of them.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from .._core.response import gains, response
from .._core.system import System
from .._core.user_matrices import ShiftedSolve, UserMatrices
from .._linalg.arrays import EPS, Array, matmul, power_of_two
from .._linalg.factor.lu import LU
from .real_axis import DENSE_UP_TO, RealAxis, Solve

_STEP = 8  # from the first rate to the second
_FURTHER_RATES = 3  # up to that of a typical row, where a solve takes microseconds
_NEGLIGIBLE = 1e-6  # of the gain at a point: beside a kept pole, errors are in proportion to it
_SAFETY = 10  # times the last correction of a solve, which estimates its error
_ROUNDING = 32 * EPS  # the least error that is assumed in each entry of the matrices
# The error that a projection may leave in the result's A, as a fraction of a typical row's rate.
_RESULT_ROUNDING = 1e-12
_GROSS = 0.1  # of the gain at a point: an error that is no rough agreement


@dataclass(frozen=True)
class Objection:
    """At the real ``point``, the result is off by ``error`` or more, above ``allowed``."""

    point: float
    error: float
    allowed: float


@dataclass(frozen=True, eq=False)
class SecondOpinion:
    """Rough values of ``outputs G(s) inputs`` at a few real points. They serve every order.

    ``outputs`` and ``inputs`` have orthonormal rows and columns. Where solves are costly, a random
    combination of the ports stands in for all of them. An empty ``outputs`` is the identity.
    """

    rates: Array
    outputs: Array
    inputs: Array
    values: Array  # in shape (points, rows, columns)
    uncertainty: Array  # for each point

    @classmethod
    def of(
        cls, matrices: UserMatrices, is_cheap: bool, offered: ShiftedSolve | None = None
    ) -> Self:
        """Look at the rate of the static shape, and above it.

        ``is_cheap`` allows a factorization for each point. Otherwise one serves all, and even that
        is spared if the static solve that is ``offered`` passes a test.
        """
        n_outputs, n_inputs = matrices.D.shape
        outputs = np.zeros((0, 0))
        inputs = np.eye(n_inputs)
        found: dict[float, tuple[Array, float]] = {}
        if matrices.B.any():
            axis = RealAxis(matrices)
            load = matmul(axis.matrices.B, _random_direction(n_inputs))
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, MemoryError):
                solve, shape, first = axis.static_solve(offered, load)
                if is_cheap or axis.n_rows <= DENSE_UP_TO:
                    found = _by_factorizations(axis, first)
                else:
                    inputs = _random_direction(n_inputs)
                    if matrices.damping_ratio:  # its allowance takes a solve for each output
                        outputs = _random_direction(n_outputs).T
                    is_rough = offered is not None and solve is offered.rough_solve
                    found = _by_iteration(axis, first, solve, is_rough, shape, outputs, inputs)
        rates = [rate for rate, pair in found.items() if np.isfinite(pair[0].sum() + pair[1])]
        values = np.array([found[rate][0] for rate in rates])
        values = values.reshape(len(rates), len(outputs) or n_outputs, inputs.shape[1])
        uncertainty = np.array([found[rate][1] for rate in rates])
        return cls(np.array(rates), outputs, inputs, values, uncertainty)

    def suspects(self, result: System, bound: float) -> list[float]:
        """The rates at which the rough values are further from ``result`` than ``bound``."""
        differences = self._differences(result)
        dynamic = self._without_feedthrough(result)
        # Bounds on both gains clear most results, and need no SVD.
        allowed = bound + _NEGLIGIBLE * abs(dynamic).max(axis=(1, 2), initial=0.0)
        if not (np.hypot.reduce(differences, axis=(1, 2)) > allowed).any():
            return []
        errors = gains(differences) - self.uncertainty
        return list(self.rates[errors > bound + _NEGLIGIBLE * gains(dynamic)])

    def _without_feedthrough(self, result: System) -> Array:
        return np.asarray(self.values - _combined(self.outputs, result.D) @ self.inputs)

    def _differences(self, result: System) -> Array:
        """At each rate, the rough value minus that of ``result``."""
        with np.errstate(all="ignore"):
            theirs = response(result, self.rates + result.is_discrete + 0j).real
        return np.asarray(self.values - _combined(self.outputs, theirs) @ self.inputs)

    def objection(
        self, matrices: UserMatrices, result: System, bound: float, claims_all: bool = False
    ) -> Objection | None:
        """The worst point at which ``result`` is further from the user's model than ``bound``.

        A result that ``claims_all`` states that matter gets no benefit of the doubt: it must agree
        roughly at some point, however uncertain the data are.
        """
        suspects = self.suspects(result, bound)
        if not suspects:
            return None
        axis = RealAxis(matrices)
        proven = []
        gross = []
        for rate in suspects:
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                try:
                    error, uncertainty, gain = _accurate_error(axis, rate, result)
                except MemoryError:  # the model is too large to factor, so the rough values stand
                    index = list(self.rates).index(rate)
                    error = gains(self._differences(result))[index] - self.uncertainty[index]
                    uncertainty = 0.0
                    gain = gains(self._without_feedthrough(result))[index]
                if error - uncertainty > bound:
                    proven.append(Objection(axis.point(rate), error - uncertainty, bound))
                if error > bound + _GROSS * gain:
                    gross.append(Objection(axis.point(rate), error, bound))
        if not proven and claims_all and len(gross) == len(self.rates):
            return gross[-1]
        return max(proven, key=lambda objection: objection.error, default=None)


def _combined(outputs: Array, rows: Array) -> Array:
    return np.asarray(outputs @ rows) if outputs.size else rows


def _by_factorizations(axis: RealAxis, first: float) -> dict[float, tuple[Array, float]]:
    """By rate, the response and its uncertainty."""
    second = _STEP * first
    count = _FURTHER_RATES if axis.n_rows <= DENSE_UP_TO else 1
    span = max(axis.typical_rate / second, _STEP**count)
    further = second * span ** (np.arange(1, count + 1) / count)
    matrices = axis.matrices
    found = {}
    for rate in power_of_two(np.array([first, second, *further])):
        try:
            lu = LU(axis.matrix(rate), overwrite=True)
        except np.linalg.LinAlgError:  # the point is an unstable pole
            continue
        C = matrices.sensors(axis.point(rate))
        X = lu.solve(matrices.B)
        uncertainty = 0.0
        if matrices.damping_ratio:
            uncertainty = _effect_of_ratio(matrices, matrices.B, X, C, lu.solve(C.T))
        found[rate] = matmul(C, X) + matrices.D, uncertainty
    return found


def _by_iteration(
    axis: RealAxis,
    first: float,
    solve: Solve,
    is_rough: bool,
    shape: Array,
    outputs: Array,
    inputs: Array,
) -> dict[float, tuple[Array, float]]:
    """The same for some combinations of the ports, from the static ``solve`` and ``shape``."""
    matrices = axis.matrices
    load = matmul(matrices.B, inputs)
    rates = power_of_two(np.array([first, _STEP * first]))
    sensors = [_combined(outputs, matrices.sensors(axis.point(rate))) for rate in rates]
    loads = np.tile(load, len(rates))
    start = np.tile(shape, len(rates))
    if matrices.damping_ratio:
        duals = np.vstack(sensors).T
        loads = np.hstack([loads, duals])
        start = np.hstack([start, solve(duals)])
    X, corrections = axis.iterate(np.resize(rates, loads.shape[1]), loads, start, solve, is_rough)

    found = {}
    for index, (rate, C) in enumerate(zip(rates, sensors, strict=True)):
        x = X[:, [index]]
        uncertainty = _SAFETY * float(np.linalg.norm(matmul(C, corrections[:, [index]])))
        if matrices.damping_ratio:
            uncertainty += _effect_of_ratio(matrices, load, x, C, X[:, [len(rates) + index]])
        found[rate] = matmul(C, x) + _combined(outputs, matrices.D) @ inputs, uncertainty
    return found


def _accurate_error(axis: RealAxis, rate: float, result: System) -> tuple[float, float, float]:
    """At one point: the error of ``result``, how far the data leave that open, and the gain."""
    matrices = axis.matrices
    point = axis.point(rate)
    C = matrices.sensors(point)
    X, correction, Y = axis.refined_solve(rate)
    dynamic = matmul(C, X)
    error = _norm(dynamic + matrices.D - response(result, np.array([point + 0j]))[0].real)
    error -= _SAFETY * _norm(matmul(C, correction)) + _NEGLIGIBLE * _norm(dynamic)
    error -= _ROUNDING * _norm(matmul(abs(C), abs(X)))  # all that is left of a gain that cancels
    if matrices.damping_ratio:
        # Where the damping feeds energy in, the work of the loads understates that of the motion.
        energies = axis.energy_norm(rate, X) * axis.energy_norm(rate, Y)
        effect = _effect_of_ratio(matrices, matrices.B, X, C, Y)
        error -= max(effect, matrices.damping_ratio * energies)

    uncertainty = _ROUNDING * _norm(axis.sensitivity(rate, X, Y) + abs(matrices.D))
    uncertainty += _RESULT_ROUNDING * axis.typical_rate * _sensitivity_of(result, point)
    if dropped := matrices.dropped_stiffness + rate * matrices.dropped_damping:
        inertia = rate ** (len(matrices.coefficients) - 1)  # all that holds a rigid mode then
        uncertainty += dropped * (1 + dropped / inertia) * axis.mass_norm(X) * axis.mass_norm(Y)
    return error, uncertainty, _norm(dynamic)


def _sensitivity_of(result: System, point: float) -> float:
    """``‖x‖ ‖y‖``, by which a change in ``A`` moves the response. It is huge beside a kept pole."""
    lu = LU(result.shifted(point))
    return _norm(lu.solve(result.B)) * _norm(lu.solve(result.C.T, transpose=True))


def _effect_of_ratio(matrices: UserMatrices, B: Array, X: Array, C: Array, Y: Array) -> float:
    """A damping ratio ζ changes the response at a real point by ``ζ √(‖Bᵀ X‖ ‖C Y‖)`` at most."""
    return matrices.damping_ratio * float(np.sqrt(_norm(matmul(B.T, X)) * _norm(matmul(C, Y))))


@lru_cache(maxsize=16)
def _random_direction(size: int) -> Array:
    """A unit column in which no entry is small."""
    rng = np.random.default_rng(0)
    direction: Array = rng.uniform(1, 2, (size, 1)) * rng.choice([-1, 1], (size, 1))
    direction /= np.linalg.norm(direction)
    direction.flags.writeable = False
    return direction


def _norm(M: Array) -> float:
    if not M.size:
        return 0.0
    return float(np.linalg.norm(M, 2)) if np.isfinite(M).all() else np.nan
