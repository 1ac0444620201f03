"""The H2 error: the energy in the difference of the impulse responses."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from .._core.system import System, difference
from .._gramians.horizon import horizon_factor, samples_before, transition
from .._linalg.arrays import EPS, Array, frobenius, matmul
from .._models.dae.model import first_order_model
from .._models.model import Model
from .._solvers.options import SolverOptions
from .._solvers.select import Solver, error_system_solver
from .._warnings import warn
from .reference import Reference, resolved_form, shares_unstable_poles, split_beside_unresolved

_SAME_FEEDTHROUGH = 1e3 * EPS  # or the rounding in a computed D would make the error infinite
_STEPS = 256  # of a staircase, in each doubling of the time
_FINEST_STEPS = 2**20  # into which a continuous window is cut
_STAIRCASE_ROUNDING = 1e-8  # of the response, after so many steps


def h2_distance(full: Model, reduced: Model, options: SolverOptions) -> float:
    """``‖G − Gr‖2``; infinite for unstable parts or continuous feedthroughs that differ."""
    if solver := error_system_solver(full, options):
        dynamic = _by_error_system(full, reduced, solver, options)
        D = full.pencil.with_explicit_feedthrough(full.system).D
    else:
        distance = EnergyError(full, options)
        dynamic = distance(reduced)
        D = distance.feedthrough
    direct = frobenius(D - resolved_form(reduced, options).system.D)
    if full.static.is_discrete:
        return math.hypot(dynamic, direct)
    return dynamic if direct <= _SAME_FEEDTHROUGH * frobenius(D) else math.inf


def _by_error_system(full: Model, reduced: Model, solver: Solver, options: SolverOptions) -> float:
    """From the Gramian of ``G − Gr`` itself, so that a small error keeps its relative accuracy."""
    parts = split_beside_unresolved(full, reduced)
    error = difference(full.system, parts.stable.system)
    coarse = replace(options, smallest_needed=lambda hsv, n_unstable: math.inf)
    factors = solver(first_order_model(error), coarse)
    for warning in factors.report.warnings:
        warn(warning)
    has_same_count = factors.kept_right.shape[1] == parts.kept.system.n_states
    if not (has_same_count and shares_unstable_poles(full, parts)):
        return math.inf
    return frobenius(matmul(error.C, factors.Lc))


class EnergyError:
    """The L2 norm of the error in the impulse response over a time window, ``D`` aside."""

    def __init__(
        self, full: Model, options: SolverOptions, window: tuple[float, float] = (0.0, math.inf)
    ) -> None:
        self._window = window
        # Over a finite window, unstable poles have finite energy and need not be split off.
        self._reference = Reference(full, options) if math.isinf(window[1]) else None
        if self._reference is None:
            self._full = resolved_form(full, options).system
        else:
            self._full = self._reference.parts.stable.system
        self.feedthrough = self._full.D

    def size(self) -> float:
        """The norm of the full model's impulse response."""
        return self._norm(self._full)

    def __call__(self, reduced: Model, limit: float = math.inf) -> float:
        """The error, or any lower bound on it that is above ``limit``."""
        if self._reference is None:
            system = reduced.schur_form().system
            if limit < math.inf and (least := self._lower_bound(system)) > limit:
                return least
            return self._norm(difference(self._full, system))
        parts = self._reference.split_alike(reduced)
        if not self._reference.cancels(parts):
            return math.inf
        return self._norm(difference(self._full, parts.stable.system))

    def _lower_bound(self, reduced: System) -> float:
        """By Bessel's inequality. After the first call, its cost is that of the reduced model."""
        with np.errstate(all="ignore"):
            error = frobenius(self._staircase - _staircase(reduced, *self._window))
            return error - _STAIRCASE_ROUNDING * frobenius(self._staircase)

    @cached_property
    def _staircase(self) -> Array:
        return _staircase(self._full, *self._window)

    def _norm(self, system: System) -> float:
        try:
            return frobenius(matmul(system.C, horizon_factor(system, *self._window)))
        except OverflowError:
            return math.inf


def _staircase(system: System, start: float, stop: float) -> Array:
    """The impulse response's coefficients in orthonormal steps, which widen with time."""
    n, m = system.B.shape
    B = matmul(transition(system, start), system.B) if start else system.B
    if system.is_discrete:
        F, unit = system.A, 1.0
        count = samples_before(system, stop) - samples_before(system, start)
    else:
        count = _FINEST_STEPS
        unit = (stop - start) / count
        generator = np.vstack([np.hstack([system.A, B]), np.zeros((m, n + m))])
        F, B = np.hsplit(linalg.expm(generator * unit)[:n], [n])
    # The integrals of the states over steps of ``width``. F advances by all of those.
    X = B[:, None]
    width = 1
    parts = [matmul(system.C, B) / math.sqrt(unit)]
    while (span := width * X.shape[1]) < count:
        if X.shape[1] > _STEPS:
            X = X[:, ::2] + X[:, 1::2]
            width *= 2
        later = matmul(F, X.reshape(n, X.shape[1] * m))
        n_within = (count - span) // width
        parts.append(matmul(system.C, later[:, : n_within * m]) / math.sqrt(width * unit))
        X = np.hstack([X, later.reshape(X.shape)])
        F = matmul(F, F)
    return np.hstack(parts)
