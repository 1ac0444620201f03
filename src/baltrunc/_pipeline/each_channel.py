"""The error of each channel as a fraction of its own peak gain."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._check.comparison import Comparison
from .._core.response import boundary_points, relative_gains, schur_response
from .._core.samples import direct_samples
from .._core.system import signal_labels, to_continuous
from .._gramians.report import Prereduction
from .._linalg.arrays import Array
from .._models.model import Model
from .._norms.channels import peaks_by_channel
from .._norms.peak import Distance
from .._norms.staged import hinf_distance
from .._solvers.options import SolverOptions
from .._solvers.select import Purpose, prereduce
from .._spectral.schur_form import SchurForm
from .._warnings import AccuracyWarning, warn
from .fitted import Fitted
from .measure import Measure
from .scales import with_unit_ports

# A channel is zero to rounding if its peak is within so many times its own rounding errors, or
# within this fraction of the strongest channels in its row and its column.
_ROUNDINGS = 30
_ZERO = 1e-12
_POINTS = 60  # at which those errors are found
_FAINT = 1e-6  # of the strongest channel; a larger gain that counts as zero is that of a kept pole
_MOST_TO_FACTOR = 200_000  # states; a larger model may have been solved by multigrid alone
_FIRST_ACCURACY = 1e-3  # of σ1, to which a structure is prereduced before its channels are known
_RESOLVED = 0.1  # of the weakest channel: the error of a prereduction that has found its peak
_PREREDUCTIONS = 3


@dataclass(frozen=True, eq=False)
class EachChannel(Measure):
    """``peaks`` are the `channel_peaks` of each fitted model. Any other model gets its own."""

    name = "error of the worst channel, over its own peak gain"
    is_hinf = False

    peaks: Array
    member: int | None = None

    def of_member(self, index: int) -> Measure:
        """See `Measure`."""
        return replace(self, member=index)

    def peaks_of(self, model: Model) -> Array:
        """The response to an initial state is held against the strongest input's."""
        if self.member is None:
            return channel_peaks(model, self.options)
        own = self.peaks[self.member]
        n_further = model.static.D.shape[1] - own.shape[1]
        return np.pad(own, ((0, 0), (0, n_further)), mode="maximum")

    def port_scales(self, model: Model) -> tuple[Array, Array]:
        """See `Measure`. B and C get like lengths, so that both Gramians have their share."""
        outputs, inputs = even_scales(self.peaks_of(model))
        of_C, of_B = model.port_norms()
        lengths = np.linalg.norm(outputs * of_C), np.linalg.norm(inputs * of_B)
        shift = np.sqrt(lengths[1] / lengths[0]) if all(lengths) else 1.0
        return outputs * shift, inputs / shift

    def distance(self, full: Model) -> Distance:
        """See `Measure`."""
        return _Relative(hinf_distance(full, self.options, True, None, self.peaks_of(full)))

    def distance_by_stages(
        self, full: Model, stages: Callable[[], Iterator[Prereduction]]
    ) -> Distance:
        """See `Measure`."""
        return _Relative(hinf_distance(full, self.options, True, stages(), self.peaks_of(full)))

    def errors_at_points(self, comparison: Comparison) -> Array:
        """See `Measure`."""
        return relative_gains(comparison.error, self.peaks_of(comparison.full_model))

    def unit(self, fitted: Fitted) -> float:
        """The error is relative already."""
        return 1.0


@dataclass(frozen=True)
class _Relative:
    """A `Distance` that is a fraction already."""

    error: Distance

    def __call__(self, reduced: Model, limit: float = math.inf) -> float:
        return self.error(reduced, limit)

    def size(self) -> float:
        return 1.0


def channel_peaks(model: Model, options: SolverOptions) -> Array:
    """What each channel's error is a fraction of: the peak gain of its stable part.

    A channel that is zero to rounding must stay small beside its neighbours. It gets the geometric
    mean of the strongest ones in its row and its column.
    """
    model, units = with_unit_ports(model.unrounded)
    peaks = _resolved_peaks(model, options)
    _warn_of_unresolved(model, peaks)
    largest = peaks.max(initial=0.0) or 1.0
    of_rows, of_columns = (peaks.max(axis=axis) for axis in (1, 0))
    of_rows, of_columns = (np.where(each > 0, each, largest) for each in (of_rows, of_columns))
    return np.asarray(np.where(peaks > 0, peaks, np.outer(of_rows**0.5, of_columns**0.5)) * units)


def _warn_of_unresolved(model: Model, peaks: Array) -> None:
    """A solve at rest can show that a channel is real, though too faint for any reduction."""
    if peaks.all() or model.needs_modes or model.n_states > _MOST_TO_FACTOR:
        return
    rest = direct_samples(model.system, boundary_points(model.static, np.zeros(1)))
    gains = abs(rest.values - model.static.D)
    rounding = _ROUNDINGS * rest.sensitivity + _ZERO**2 * peaks.max()
    is_real = (peaks == 0) & ((gains > rounding) & (gains < _FAINT * peaks.max())).any(axis=0)
    if is_real.any():
        outputs, inputs = signal_labels(model.static)
        row, column = np.argwhere(is_real)[0]
        text = (
            f"The channel from {inputs[column]} to {outputs[row]} is too faint beside the others "
            "to be resolved. It counts as zero, so the relative errors do not cover it. Leave it "
            "out, or reduce it on its own."
        )
        warn(AccuracyWarning(text))


def _resolved_peaks(model: Model, options: SolverOptions) -> Array:
    """Only a structure's prereduction is less than exact, and may have to be repeated."""
    accuracy = _FIRST_ACCURACY
    for _ in range(_PREREDUCTIONS):
        prereduction = prereduce(model, options.for_side_task(accuracy), Purpose.PREREDUCTION)
        if prereduction is None:
            return _peaks(model.schur_form(), None)
        report = prereduction.report
        if not model.is_resonant:
            return _peaks(prereduction.form, report.solver_error + _ZERO * prereduction.first_hsv)
        peaks = _peaks(prereduction.form, _ZERO * prereduction.first_hsv)
        needed = _RESOLVED * peaks[peaks > 0].min(initial=np.inf)
        if report.solver_error <= needed or not report.has_converged:
            break
        accuracy *= needed / report.solver_error / 2
    return peaks


def _peaks(form: SchurForm, noise: float | None) -> Array:
    """``noise`` is that of an iteration. A direct method's shows beside accurate samples."""
    parts = form.split()
    stable = parts.stable.system
    samples = form.sampler.accurate(form.grid.check_points(_POINTS))
    dynamic = schur_response(replace(stable, D=0 * stable.D), samples.points)
    rounding = samples.sensitivity
    if noise is None:
        computed = dynamic + stable.D + schur_response(parts.kept.system, samples.points)
        rounding = rounding + abs(samples.values - computed)
    gains = abs(dynamic).max(axis=0, initial=0.0)
    is_dynamic = gains > _ROUNDINGS * rounding.max(axis=0, initial=0.0) + (noise or 0.0)
    peaks = abs(stable.D)
    peaks[is_dynamic] = peaks_by_channel(to_continuous(stable), is_dynamic)
    zero = _ZERO * np.outer(peaks.max(axis=1) ** 0.5, peaks.max(axis=0) ** 0.5)
    return np.where(peaks > zero, peaks, 0.0)


def even_scales(peaks: Array) -> tuple[Array, Array]:
    """For the outputs and the inputs. They bring the ``peaks`` near each other, and the least to 1.

    The H∞ error of the scaled model then bounds every channel's relative error. Symmetric peaks
    get equal scales, which keeps a symmetric model so.
    """
    logs = np.log(peaks)
    of_rows = logs.mean(axis=1)
    of_columns = logs.mean(axis=0)
    least = (logs - of_rows[:, None] - of_columns).min()
    return np.exp(-of_rows - least / 2), np.exp(-of_columns - least / 2)
