"""Frequency responses of a full model and of reduced ones, true at every point that is given."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._core.response import pole_rates
from .._linalg.arrays import Array
from .._linalg.threads import threads_for
from .._models.dae.polynomial import polynomial_values, polynomials_cancel
from .._models.model import Model
from .._solvers.options import SolverOptions
from .._solvers.select import is_cheaper_to_sample
from .._warnings import AccuracyWarning, warn
from .evaluator import Evaluator, solved_values
from .plot_grid import PlotGrid
from .reference import UnresolvedError

_POINTS = 600  # make a smooth curve
_SOLVED_POINTS = 100  # each costs a sparse factorization
# A large structure's response is settled where two prereductions differ by less than this sum:
_OF_GAIN = 1e-2
_OF_PEAK = 1e-6
_VISIBLE = 1e-6  # of a channel's peak: an error for which a picture is widened
_NOTCH = 1.2  # the ratio of frequencies within which a zero lowers the gain
_COSTLY = 800  # states of a prereduction; a default grid then ends where that is settled


@dataclass(frozen=True, eq=False)
class Curve:
    """The response of one model's proper part, in shape (frequencies, outputs, inputs).

    Attributes
    ----------
    evaluator : Evaluator or None
        None if the values come from direct solves.
    stable : ndarray
        The response of the stable part, or of all if that is not known.
    is_cut : bool
        Whether the frequencies end early, since the model is resolved no further.
    """

    model: Model
    frequencies: Array
    evaluator: Evaluator | None
    proper: Array
    stable: Array
    polynomial: Array | None
    is_cut: bool = False

    @classmethod
    def of(cls, evaluator: Evaluator, frequencies: Array, is_cut: bool = False) -> "Curve":
        """From an evaluator."""
        model = evaluator.model
        proper, stable = evaluator.values(frequencies)
        return cls(model, frequencies, evaluator, proper, stable, model.polynomial, is_cut)

    @classmethod
    def solved(cls, model: Model, frequencies: Array) -> "Curve":
        """By direct solves."""
        values = solved_values(model, frequencies)
        return cls(model, frequencies, None, values, values, model.polynomial)

    @property
    def values(self) -> Array:
        """With the polynomial part."""
        return np.asarray(self.proper + self._rising)

    @property
    def _rising(self) -> Array | float:
        return polynomial_values(self.polynomial, 1j * self.frequencies)

    @cached_property
    def peaks(self) -> Array:
        """Of each channel's stable part."""
        return _peaks(self.stable)

    @cached_property
    def floor(self) -> Array:
        """At each point, the gain up to which the values are noise.

        The rounding of a slow pole's large gain falls off above that pole, as the gain itself does.
        """
        if self.evaluator is None:
            return np.zeros(self.stable.shape)
        gains = np.nan_to_num(abs(self.stable), posinf=0.0)
        rates = np.maximum(self.frequencies, np.finfo(float).tiny)[:, None, None]
        above = np.maximum.accumulate(gains[::-1])[::-1]
        below = np.maximum.accumulate(gains * rates) / rates
        return self.evaluator.floor(np.maximum(above, below))

    def channel(self, output: int, input_: int) -> "Curve":
        """The values of one channel alone."""
        place = np.s_[:, output : output + 1, input_ : input_ + 1]
        polynomial = None if self.polynomial is None else self.polynomial[place]
        return replace(
            self, proper=self.proper[place], stable=self.stable[place], polynomial=polynomial
        )

    def within(self, band: tuple[float, float]) -> "Curve":
        """At the frequencies of a band alone."""
        mask = (band[0] <= self.frequencies) & (self.frequencies <= band[1])
        return replace(
            self,
            frequencies=self.frequencies[mask],
            proper=self.proper[mask],
            stable=self.stable[mask],
        )

    def minus(self, other: "Curve") -> Array:
        """The difference. Equal polynomial parts are left out, since they would swamp it."""
        if polynomials_cancel(self.polynomial, other.polynomial):
            return np.asarray(self.proper - other.proper)
        return np.asarray(self.proper - other.proper + (self._rising - other._rising))

    def relative_errors(self, other: "Curve") -> Array:
        """Each channel's peak error over its peak gain. NaN for a channel that has no gain."""
        with np.errstate(all="ignore"):
            return np.where(self.has_gain, _peaks(self.minus(other) / self.units), np.nan)

    @cached_property
    def has_gain(self) -> Array:
        """For each channel, whether it is more than noise."""
        return np.asarray((abs(self.proper) > self.floor).any(axis=0))

    @cached_property
    def units(self) -> Array:
        """The peak gain. If it has none: the highest resonance, or the local gain above that."""
        if self.evaluator is None or not self.evaluator.has_marginal_poles:
            return _peaks(self.proper)
        gains = abs(self.proper)
        is_resonance = (gains[1:-1] > gains[:-2]) & (gains[1:-1] > gains[2:])
        highest = _peaks(gains[1:-1] * (is_resonance & (gains > self.floor)[1:-1]))
        peaks = np.where(highest > 0, np.minimum(highest, self.peaks), self.peaks)
        return np.asarray(np.maximum(_without_notches(gains, self.frequencies), peaks))


def _without_notches(gains: Array, frequencies: Array) -> Array:
    """Each raised to the lesser of its neighbours, since any error is large beside a zero."""
    order = np.argsort(frequencies)
    padded = np.concatenate([gains[order], np.full_like(gains[:1], np.inf)])
    below = np.maximum(np.searchsorted(frequencies[order], frequencies / _NOTCH, "right") - 1, 0)
    above = np.searchsorted(frequencies[order], frequencies * _NOTCH)
    return np.asarray(np.maximum(gains, np.minimum(padded[below], padded[above])))


def _peaks(values: Array) -> Array:
    return np.asarray(abs(values).max(axis=0, initial=0.0, where=np.isfinite(values)))


def frequency_sweep(
    full: Model,
    reduced: Sequence[Model],
    frequencies: Array | None = None,
    *,
    count: int = _POINTS,
    options: SolverOptions | None = None,
) -> tuple[Curve, list[Curve]]:
    """At ``frequencies`` in rad/s, or else on a grid of ``count`` points and all resonances."""
    options = options or SolverOptions()
    with threads_for(full.n_states):
        if frequencies is None:
            curve, others = lazy_sweep(full, reduced, count, options)
            return curve, [other() for other in others]
        curves = [
            _at_frequencies(each.unrounded, frequencies, options) for each in (full, *reduced)
        ]
        return curves[0], curves[1:]


def lazy_sweep(
    full: Model,
    reduced: Sequence[Model],
    count: int,
    options: SolverOptions,
    extended: Callable[[PlotGrid], PlotGrid] = lambda grid: grid,
) -> tuple[Curve, list[Callable[[], Curve]]]:
    """On a grid, which may be ``extended``. A reduced curve is found when it is called for."""
    reduced = [model.unrounded for model in reduced]
    evaluators = [_resolved_or_none(model, options) for model in reduced]
    resolved = [each for each in evaluators if each]
    curve = _on_grid(full.unrounded, resolved, count, options, extended)
    return curve, [
        partial(Curve.of, evaluator, curve.frequencies)
        if evaluator
        else partial(Curve.solved, model, curve.frequencies)
        for model, evaluator in zip(reduced, evaluators, strict=True)
    ]


def _resolved_or_none(model: Model, options: SolverOptions) -> Evaluator | None:
    with suppress(UnresolvedError):
        return Evaluator.resolved(model, options)
    return None


def _on_grid(
    model: Model,
    reduced: list[Evaluator],
    count: int,
    options: SolverOptions,
    extended: Callable[[PlotGrid], PlotGrid],
) -> Curve:
    """The grid spans the poles of the reduced models, and then what those models have lost."""
    reduced_rates = np.concatenate([np.zeros(0), *(each.rates for each in reduced)])

    def grid(rates: Array, count: int) -> PlotGrid:
        spanned = reduced_rates if reduced_rates.size else rates
        return PlotGrid.over(model.static, spanned, reduced_rates, count)

    def for_stage(evaluator: Evaluator) -> Array:
        narrow = extended(grid(evaluator.rates, count).up_to_resonances())
        return _with_errors(narrow, evaluator, reduced, _OF_GAIN).frequencies(evaluator.rates)

    curve, is_settled = _staged(model, for_stage, options, largest=_COSTLY)
    if curve and is_settled.all():
        return curve
    if curve and curve.evaluator and model.is_large and is_settled[:2].all():
        return Curve.of(curve.evaluator, curve.frequencies[: np.argmin(is_settled)], is_cut=True)
    try:
        evaluator = Evaluator.resolved(model, options)
    except UnresolvedError as error:
        rates = pole_rates(model.static, error.poles)
        rates = rates[rates != 0]
        return Curve.solved(model, extended(grid(rates, _SOLVED_POINTS)).frequencies(rates))
    wide = _with_errors(extended(grid(evaluator.rates, count)), evaluator, reduced, _VISIBLE)
    return Curve.of(evaluator, wide.frequencies(evaluator.rates))


def _with_errors(
    grid: PlotGrid, full: Evaluator, reduced: list[Evaluator], least: float
) -> PlotGrid:
    """Widened to the peak of each relative error that exceeds ``least``, in any channel."""
    spanned = np.concatenate([full.rates, grid.rates])
    widest = PlotGrid.over(full.model.static, spanned, grid.rates, _SOLVED_POINTS)
    if grid.low <= widest.low and widest.high <= grid.high:
        return grid
    frequencies = widest.frequencies(full.rates)
    curve = Curve.of(full, frequencies)
    for evaluator in reduced:
        errors = abs(curve.minus(Curve.of(evaluator, frequencies)))
        with np.errstate(all="ignore"):
            relative = errors / curve.units
        relative = np.where(np.isfinite(relative) & (errors > curve.floor), relative, 0.0)
        relative = relative[:, (relative > least).any(axis=0) & curve.has_gain]
        grid = grid.covering(frequencies, relative)
    return grid


def _at_frequencies(model: Model, frequencies: Array, options: SolverOptions) -> Curve:
    if is_cheaper_to_sample(model) and len(frequencies) <= _SOLVED_POINTS:
        return Curve.solved(model, frequencies)
    curve, is_settled = _staged(model, lambda evaluator: frequencies, options)
    if curve and is_settled.all():
        return curve
    if not (curve and model.is_large):
        evaluator = _resolved_or_none(model, options)
        return Curve.of(evaluator, frequencies) if evaluator else Curve.solved(model, frequencies)
    rest = frequencies[~is_settled]
    if model.needs_modes:  # a damping ratio is in no matrix that one could solve with
        text = (
            f"The large model is not resolved at {len(rest)} frequencies from {rest.min():.3g} "
            "rad/s, which are left out. Choose lower ones, or give its damping as a matrix."
        )
        warn(AccuracyWarning(text))
    values = np.nan if model.needs_modes else solved_values(model, rest)
    curve.proper[~is_settled] = curve.stable[~is_settled] = values
    return curve


def _staged(
    model: Model,
    frequencies_for: Callable[[Evaluator], Array],
    options: SolverOptions,
    largest: float = np.inf,
) -> tuple[Curve | None, Array]:
    """A large structure's curve and where it is settled, since its modes converge from below."""
    curve = None
    is_settled = np.zeros(1, bool)
    for evaluator, is_exact in Evaluator.stages(model, options):
        older = curve and curve.evaluator
        curve = Curve.of(evaluator, frequencies_for(evaluator))
        is_settled = np.full(len(curve.frequencies), is_exact)
        if older:
            change = abs(curve.stable - older.values(curve.frequencies)[1])
            allowed = _OF_GAIN * abs(curve.proper) + _OF_PEAK * curve.units + curve.floor
            is_settled |= (change <= allowed).all(axis=(1, 2))
        if is_settled.all() or evaluator.n_states >= largest:
            break
    return curve, is_settled
