"""Impulse responses, for a fit whose error counts within a window of time."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._gramians.horizon import samples_before, transition
from .._linalg.arrays import Array, matmul
from .._norms.evaluator import Evaluator
from .._norms.plot_grid import step_duration

_TIMES = 1500  # at most
_BEYOND = 1.5  # times the end of the window


@dataclass(frozen=True, eq=False)
class Window:
    """Evenly spaced times from 0 to beyond the window, and a mask of those within it."""

    step: float
    is_within: Array
    delay: float  # in discrete time, C B comes one sample after the impulse

    @classmethod
    def of(cls, full: Evaluator, start: float, stop: float) -> Self:
        """A window without an end is shown until the response has settled."""
        static = full.model.static
        end = _BEYOND * stop
        if math.isinf(stop):
            end = start + step_duration(static, full.rates, full.rates)
        if not static.is_discrete:
            times, step = np.linspace(0, end, _TIMES, retstep=True)
            return cls(float(step), (start <= times) & (times <= stop), 0.0)
        count = samples_before(static, end) + 1
        stride = math.ceil(count / _TIMES)
        samples = np.arange(0, count, stride)
        first, last = samples_before(static, start), samples_before(static, min(stop, end))
        return cls(stride * static.period, (first <= samples) & (samples < last), static.period)

    @property
    def times(self) -> Array:
        """In seconds."""
        return self.delay + self.step * np.arange(len(self.is_within))

    @property
    def span(self) -> list[float]:
        """The first and the last of the `times` within the window."""
        within = self.times[self.is_within]
        return within[[0, -1]].tolist() if within.size else []

    def response(self, evaluator: Evaluator) -> Array:
        """In shape (times, outputs, inputs)."""
        system = evaluator.for_simulation(self.step * len(self.is_within))
        values = np.zeros((len(self.is_within), *system.D.shape))
        if not system.n_states:
            return values
        states = system.B
        with np.errstate(all="ignore"):  # an unstable response may overflow
            advance = transition(system, self.step)
            for index in range(len(values)):
                values[index] = matmul(system.C, states)
                states = matmul(advance, states)
        return values

    def peaks(self, values: Array) -> Array:
        """For each channel, within the window."""
        return np.asarray(abs(values[self.is_within]).max(axis=0, initial=0.0))
