"""The H∞ error of a large model, from prereductions that are only as fine as the answer needs.

A structure's resonances converge one by one from the lowest, so full precision can take all of its
modes. But the peak of an error is settled once two prereductions agree at its frequency, and differ
by less than it anywhere else.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from .._gramians.report import Prereduction
from .._linalg.arrays import Array
from .._models.model import Model
from .._solvers.options import SolverOptions
from .._solvers.select import stages_for_norm
from .level_set import Peak
from .peak import Distance, PeakError, resolved_distance

_AGREEMENT = 1e-6  # of the peak
_REPORTED = 1e-4  # the same for a peak that is clearly below a limit, and becomes ``true_error_``
_CLEARLY = 10  # times the change at the peak, by which that must lie below a limit


def hinf_distance(
    full: Model,
    options: SolverOptions,
    moved_poles: bool = False,
    stages: Iterator[Prereduction] | None = None,
    channel_peaks: Array | None = None,
) -> Distance:
    """The H∞ error, or a lower bound on it where a large model cannot be resolved.

    ``stages`` are those of a fit, if it has left any. ``channel_peaks`` are as in `PeakError`.
    """
    stages = stages or stages_for_norm(full, options.for_side_task())
    if stages is None:
        return resolved_distance(full, options, moved_poles, channel_peaks)
    return StagedError(full, options, moved_poles, stages, channel_peaks)


class StagedError:
    """A `Distance` that goes on to the next of its ``stages`` whenever it must.

    After the last, it resolves the model to full precision.
    """

    def __init__(
        self,
        full: Model,
        options: SolverOptions,
        moved_poles: bool,
        stages: Iterator[Prereduction],
        channel_peaks: Array | None = None,
    ) -> None:
        self._channel_peaks = channel_peaks
        # The H∞ error that corresponds to an error of 1.
        self._unit = 1.0 if channel_peaks is None else float(channel_peaks.min())
        self._full = full
        self._options = options
        self._moved_poles = moved_poles
        self._stages = stages
        self._advance()

    def _advance(self) -> None:
        self._stage = next(self._stages, None)
        if self._stage is not None:
            form = self._stage.form
            self._error = PeakError(
                form,
                self._options,
                moved_poles=self._moved_poles,
                channel_peaks=self._channel_peaks,
            )

    @cached_property
    def _resolved(self) -> Distance:
        return resolved_distance(self._full, self._options, self._moved_poles, self._channel_peaks)

    @property
    def realization_error(self) -> float:
        """That of the stage which gave the last answer."""
        if self._stage is not None:
            return self._stage.realization_error()
        return self._resolved.realization_error if isinstance(self._resolved, PeakError) else 0.0

    def size(self) -> float:
        """The peak gain of the stable part."""
        size = self._settled(PeakError.own_peak, math.inf)
        return self._resolved.size() if size is None else size

    def __call__(self, reduced: Model, limit: float = math.inf) -> float:
        """The error, or any lower bound on it that is above ``limit``."""
        error = self._settled(lambda error: error.peak(reduced, limit), limit)
        return self._resolved(reduced, limit) if error is None else error

    def _settled(self, find_peak: Callable[[PeakError], Peak], limit: float) -> float | None:
        """None if no stage settles it."""
        was_infinite = False
        while (stage := self._stage) is not None:
            peak, frequency = find_peak(self._error)
            if stage.is_final or (was_infinite and math.isinf(peak)):
                return peak
            was_infinite = math.isinf(peak)
            if not was_infinite:
                change = float(stage.change_at(np.array([frequency]))[0]) / self._unit
                left_out = stage.report.solver_error / self._unit
                if peak - change > limit:
                    return peak - change
                if math.isinf(limit):
                    is_settled = change <= _AGREEMENT * peak and left_out <= peak
                else:
                    margin = min(_REPORTED * peak, (limit - peak) / _CLEARLY)
                    margin = max(_AGREEMENT * peak, margin)
                    is_settled = change <= margin and left_out <= limit
                if is_settled:
                    return peak
            self._advance()
        return None
