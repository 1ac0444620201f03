"""The H∞ error of reduced models: ordinary, weighted, or within a band."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from .._core.response import boundary_points, points_of, relative_gains, response, schur_response
from .._core.system import System, difference, to_continuous
from .._linalg.arrays import Array
from .._models.model import Model, StateSpaceModel
from .._solvers.options import SolverOptions
from .._spectral.schur_form import SchurForm
from .._spectral.split import Split
from .channels import worst_channel
from .level_set import EVERYWHERE, Band, Peak, Weights, find_peak, likely_peaks
from .reference import Reference, UnresolvedError
from .sampling import SampledError

_WITNESSES = 4  # frequencies that are remembered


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
        self._weights = Weights(*(W and to_continuous(W) for W in (output_weight, input_weight)))
        low, high = map(self._reference.parts.stable.system.continuous_frequency, band)
        self._band = low, high
        self._stable = to_continuous(self._reference.parts.stable.system)
        self.realization_error = self._reference.realization_error
        self._witnesses: dict[float, Array] = {}  # by frequency, the full model's response

    @property
    def stable_part(self) -> System:
        """Of the full model, in Schur form and in its own time base."""
        return self._reference.parts.stable.system

    def size(self) -> float:
        """The peak gain of the stable part."""
        return self.own_peak().gain

    def own_peak(self) -> Peak:
        """`size` with its frequency."""
        return find_peak(self._stable, band=self._band, weights=self._weights)

    def __call__(self, reduced: Model, limit: float = math.inf) -> float:
        """The error, or any lower bound on it that is above ``limit``."""
        return self.peak(reduced, limit).gain

    def peak(self, reduced: Model, limit: float = math.inf) -> Peak:
        """The same with its frequency."""
        if limit == math.inf or self._reference.parts.kept.system.n_states:
            return self._peak(reduced, limit)
        peak = self._at_witnesses(reduced)
        if not peak.gain > limit:
            peak = self._peak(reduced, limit)
            if limit < peak.gain < math.inf:
                self._add_witness(peak.frequency)
        return peak

    def _at_witnesses(self, reduced: Model) -> Peak:
        """Where earlier models missed their limit, this one mostly does too.

        A few solves show that, where `_peak` takes a Schur form and all resonances.
        """
        if not (self._witnesses and isinstance(reduced, StateSpaceModel)):
            return Peak(0.0, 0.0)
        frequencies = np.array(list(self._witnesses))
        points = boundary_points(self._stable, frequencies)
        system = reduced.system
        values = response(system, points_of(frequencies, system.is_discrete))
        errors = self._weights.at(points)(np.array(list(self._witnesses.values())) - values)
        sizes = np.nan_to_num(relative_gains(errors, self._channel_peaks))
        return Peak(float(sizes.max()), float(frequencies[np.argmax(sizes)]))

    def _add_witness(self, frequency: float) -> None:
        if math.isinf(frequency):
            return
        if len(self._witnesses) == _WITNESSES:
            del self._witnesses[next(iter(self._witnesses))]
        points = boundary_points(self._stable, np.array([frequency]))
        self._witnesses[frequency] = schur_response(self._stable, points)[0]

    def _peak(self, reduced: Model, limit: float) -> Peak:
        parts = self._reference.split_alike(reduced)
        theirs = to_continuous(parts.stable.system)
        if not self._reference.cancels(parts):
            if not self._may_differ(parts):
                return Peak(math.inf, 0.0)
            unstable_error = difference(self._reference.parts.kept.system, parts.kept.system)
            theirs = difference(theirs, to_continuous(unstable_error))
        elif limit < math.inf:
            points, values, weighted = self._samples
            errors = weighted(values - schur_response(theirs, points))
            sampled = relative_gains(errors, self._channel_peaks)
            if sampled.max() > limit:
                return Peak(float(sampled.max()), float(points[np.argmax(sampled)].imag))
        if self._channel_peaks is not None:
            return worst_channel(self._stable, theirs, self._channel_peaks, limit)
        return find_peak(self._stable, theirs, self._band, limit, self._weights)

    def between(self, first: Model, second: Model) -> float:
        """The distance of two reduced models, infinite unless both keep the unstable part."""
        splits = [self._reference.split_alike(model) for model in (first, second)]
        if not all(map(self._reference.cancels, splits)):
            return math.inf
        error = difference(*(to_continuous(parts.stable.system) for parts in splits))
        return find_peak(error, band=self._band, weights=self._weights).gain

    def _may_differ(self, theirs: Split) -> bool:
        """Whether an unstable part that is not ours still leaves a finite error."""
        ours = self._reference.parts
        if ours.clusters or theirs.clusters:  # marginal poles
            return False
        return self._moved_poles and ours.kept.system.n_states == theirs.kept.system.n_states

    @cached_property
    def _samples(self) -> tuple[Array, Array, Callable[[Array], Array]]:
        """The full model's response and the weights where errors are likely."""
        frequencies = likely_peaks(self._weights.around(self._stable).A, self._band)
        points = boundary_points(self._stable, frequencies)
        return points, schur_response(self._stable, points), self._weights.at(points)


class RelativeError(PeakError):
    """A peak error whose weight is the inverse of the full model."""

    def size(self) -> float:
        """1, since the error is relative already."""
        return 1.0
