"""One start on its way down: a stage of L-BFGS at a time, with new samples between the stages."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize

from .._core.system import System
from .._linalg.arrays import Array
from .objective import Objective
from .problem import Problem, Terms, across, covering
from .sections import Sections

_REJECTED = 10.0  # the rise in the log of the norm that a line search is shown for a bad step
_MEMORY = 30  # steps that L-BFGS remembers
_SETTLED = 1e-7  # a step that gains less, as a fraction of the norm, ends a stage
# The p-norm may fall while the peak rises. Beyond this factor, a stage has slipped between samples.
_SLIPPED = 1.5


class Stage(NamedTuple):
    """A run of L-BFGS on the p-norm with ``p = 2 + 2 ** (squarings + 1)``."""

    squarings: int
    n_steps: int


@dataclass(frozen=True, eq=False)
class Path:
    """The unknowns ``x``, and the ``missed`` frequencies at which peaks have surprised it."""

    problem: Problem
    sections: Sections
    x: Array
    missed: Array

    @cached_property
    def system(self) -> System:
        """What the unknowns stand for."""
        return self.sections.system(self.x)

    @cached_property
    def _poles(self) -> Array:
        return self.problem.poles_with(self.system)

    @cached_property
    def _terms(self) -> Terms:
        own = self.problem.own_samples
        wanted = np.concatenate([covering(self._poles), across(self._poles), self.missed])
        further = np.setdiff1d(wanted, own.frequencies)
        return own + self.problem.sample(further) if further.size else own

    @cached_property
    def _sizes(self) -> Array:
        objective = Objective(self.sections, self._terms, self.problem.channel_peaks)
        return np.nan_to_num(objective.sizes(objective.error(self.x)), nan=np.inf)

    @cached_property
    def sampled_peak(self) -> float:
        """A lower bound on the true peak. It is infinite if the loop is unstable."""
        with suppress(np.linalg.LinAlgError):
            if (self._poles.real < 0).all():
                return float(self._sizes.max())
        return math.inf

    def with_samples(self, frequencies: Array) -> Self:
        """Looking at these too."""
        return replace(self, missed=np.append(self.missed, frequencies[np.isfinite(frequencies)]))

    def after(self, stage: Stage) -> Self:
        """Where the stage leads. If that is worse, it stays and learns the frequencies."""
        try:
            moved = replace(self, x=self._minimized(stage))
            if moved.sampled_peak < _SLIPPED * self.sampled_peak:
                return moved
            is_worse = moved._sizes > self.sampled_peak
        except np.linalg.LinAlgError:
            return self
        return self.with_samples(moved._terms.frequencies[is_worse])

    def _minimized(self, stage: Stage) -> Array:
        is_free = self.sections.is_free
        if not is_free.any():
            return self.x
        objective = Objective(self.sections, self._terms, self.problem.channel_peaks)
        first = objective.error(self.x)
        first_value = objective.log_norm(first, stage.squarings)[0]
        stable_phase = None if self.problem.feedback is None else first.characteristic()
        steps = objective.preconditioner(first, is_free, self.sections.largest_steps(self.x))

        def unknowns(v: Array) -> Array:
            x = self.x.copy()
            x[is_free] += steps(v, False)
            return x

        def value_and_gradient(v: Array) -> tuple[float, Array]:
            error = objective.error(unknowns(v))
            if stable_phase is None or _does_not_wind(error.characteristic() / stable_phase):
                value, gradient = objective.log_norm(error, stage.squarings)
                if np.isfinite(value) and np.isfinite(gradient).all():
                    return value - first_value, steps(gradient[is_free], True)
            return _REJECTED, np.zeros_like(v)

        options = {"maxiter": stage.n_steps, "maxcor": _MEMORY, "ftol": _SETTLED, "gtol": 0.0}
        start = np.zeros(np.count_nonzero(is_free))
        result = optimize.minimize(
            value_and_gradient, start, jac=True, method="L-BFGS-B", options=options
        )
        return unknowns(result.x)


def _does_not_wind(ratio: Array) -> bool:
    """Whether two characteristic polynomials have equally many unstable roots.

    By the argument principle, the phase of their ``ratio`` is then zero at rest and at infinity.
    This spares each step an eigenvalue problem. The poles themselves decide after each stage.
    """
    first = np.angle(ratio[0])
    last = first + np.angle(ratio[1:] * ratio[:-1].conj()).sum()
    return bool(abs(first) < np.pi / 2 and abs(last) < np.pi / 2)
