"""The H∞ error of reduced models: ordinary, weighted, or within a band."""

import math
from functools import cached_property
from typing import Protocol

import numpy as np

from .._core.response import boundary_points, relative_gains, schur_response
from .._core.system import System, difference, series, to_continuous
from .._linalg.arrays import Array
from .._models.model import Model
from .._solvers.options import SolverOptions
from .._spectral.schur_form import SchurForm
from .._spectral.split import Split
from .channels import worst_channel
from .level_set import EVERYWHERE, Band, Peak, find_peak, likely_peaks, peak_gain
from .reference import Reference, UnresolvedError
from .sampling import SampledError


class Distance(Protocol):
    """How far reduced models are from one full model."""

    def __call__(self, reduced: Model, limit: float = math.inf) -> float:
        """The error, or any lower bound on it that is above ``limit``."""

    def size(self) -> float:
        """The full model's own size in the same norm."""


def resolved_distance(
    full: Model, options: SolverOptions, moved_poles: bool, channel_peaks: Array | None = None
) -> Distance:
    """The H∞ error, or a lower bound on it where a large model cannot be resolved."""
    try:
        return PeakError(full, options, moved_poles=moved_poles, channel_peaks=channel_peaks)
    except UnresolvedError as unresolved:
        return SampledError(full, unresolved.poles, channel_peaks)


class PeakError:
    """``‖output_weight (G − Gr) input_weight‖∞`` over a band in rad/s.

    The weights are stable and in Schur form. Unstable parts that differ make the error
    infinite, unless ``moved_poles`` allows them to differ as long as they are equal in
    number. The error is then the peak over frequency, as robust stability tests use it.

    ``channel_peaks`` take the place of weights and a band. The error is then the largest that any
    channel has, as a fraction of its entry there.
    """

    def __init__(
        self,
        full: Model | SchurForm,
        options: SolverOptions,
        output_weight: System | None = None,
        input_weight: System | None = None,
        band: Band = EVERYWHERE,
        moved_poles: bool = False,
        channel_peaks: Array | None = None,
    ) -> None:
        self._channel_peaks = channel_peaks
        self._reference = Reference(full, options)
        self._moved_poles = moved_poles
        self._output_weight = output_weight and to_continuous(output_weight)
        self._input_weight = input_weight and to_continuous(input_weight)
        low, high = map(self._reference.parts.stable.system.continuous_frequency, band)
        self._band = low, high
        self._stable = to_continuous(self._reference.parts.stable.system)
        self.realization_error = self._reference.realization_error

    @property
    def stable_part(self) -> System:
        """Of the full model, in Schur form and in its own time base."""
        return self._reference.parts.stable.system

    def size(self) -> float:
        """The peak gain of the stable part."""
        return self.own_peak().gain

    def own_peak(self) -> Peak:
        """`size` with its frequency."""
        return find_peak(self._weighted(self._stable), band=self._band)

    def __call__(self, reduced: Model, limit: float = math.inf) -> float:
        """The error, or any lower bound on it that is above ``limit``."""
        return self.peak(reduced, limit).gain

    def peak(self, reduced: Model, limit: float = math.inf) -> Peak:
        """The same with its frequency."""
        parts = self._reference.split_alike(reduced)
        theirs = to_continuous(parts.stable.system)
        if not self._reference.cancels(parts):
            if not self._may_differ(parts):
                return Peak(math.inf, 0.0)
            unstable_error = difference(self._reference.parts.kept.system, parts.kept.system)
            theirs = difference(theirs, to_continuous(unstable_error))
        elif limit < math.inf:
            points, values = self._samples
            errors = values - schur_response(self._weighted(theirs), points)
            sampled = relative_gains(errors, self._channel_peaks)
            if sampled.max() > limit:
                return Peak(float(sampled.max()), float(points[np.argmax(sampled)].imag))
        if self._channel_peaks is not None:
            return worst_channel(self._stable, theirs, self._channel_peaks, limit)
        if self._input_weight or self._output_weight:
            error = self._weighted(difference(self._stable, theirs))
            return find_peak(error, band=self._band, limit=limit)
        return find_peak(self._stable, theirs, self._band, limit)

    def between(self, first: Model, second: Model) -> float:
        """The distance of two reduced models, infinite unless both keep the unstable part."""
        splits = [self._reference.split_alike(model) for model in (first, second)]
        if not all(map(self._reference.cancels, splits)):
            return math.inf
        error = difference(*(to_continuous(parts.stable.system) for parts in splits))
        return peak_gain(self._weighted(error), self._band)

    def _may_differ(self, theirs: Split) -> bool:
        """Whether an unstable part that is not ours still leaves a finite error."""
        ours = self._reference.parts
        if ours.clusters or theirs.clusters:  # marginal poles
            return False
        return self._moved_poles and ours.kept.system.n_states == theirs.kept.system.n_states

    def _weighted(self, system: System) -> System:
        if self._input_weight:
            system = series(self._input_weight, system)
        if self._output_weight:
            system = series(system, self._output_weight)
        return system

    @cached_property
    def _samples(self) -> tuple[Array, Array]:
        """The full model's response where errors are likely; these rule out most orders."""
        full = self._weighted(self._stable)
        points = boundary_points(full, likely_peaks(full.A, self._band))
        return points, schur_response(full, points)


class RelativeError(PeakError):
    """A peak error whose weight is the inverse of the full model."""

    def size(self) -> float:
        """1, since the error is relative already."""
        return 1.0
