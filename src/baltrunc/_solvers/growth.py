"""A symmetric model on a growing space: how far off it is at each size, and which size will do."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from .. import _advice as advice
from .._core.response import boundary_points, gains, schur_response
from .._core.system import System
from .._errors import UnsuitedError
from .._gramians.schur import lyapunov_pair
from .._linalg.arrays import Array, matmul
from .._linalg.threads import one_blas_thread
from .._models.model import DENSE_LIMIT
from .._progress import Progress
from .._spectral.frequencies import covering_frequencies
from .._structures.bound.classical import Classical
from .._structures.bound.peak import ProjectionError
from .._structures.modes.modes import Modes
from .._structures.refine import THREADED_FROM, refine
from .._structures.spaces.space import Space
from .._structures.structure import ModesError, Structure
from .options import SolverOptions

_SHARE = 0.2  # of the bound, which what the space leaves out may add to it
# A bound that sums many small HSVs says little about the kept ones. So while the space is small,
# its error must also be within so many times the first dropped HSV.
_SMALL = 200  # vectors
_TIMES_DROPPED = 1
_TIMES_DROPPED_IF_COSTLY = 4
_COSTLY = 10_000  # rows
# Errors as fractions of σ1.
FINEST = 1e-11  # rounding alone can cause, and a hundred times that among resonances
_PRECISE = 1e-7  # diffusion converges so fast that it always reaches this
_PRECISE_BY_MULTIGRID = 1e-6  # there each digit costs a quarter more
_SETTLED_IN_BAND = 1e-3  # of each port's own response
_SLOW = 2.5  # the factor by which the change then falls at most, from one size to the next
_PATIENCE = 4  # sizes, over which the space doubles; diffusion must halve its error in those


class Growth:
    """The projected model at one size of the space. Its errors are fractions of σ1.

    Attributes
    ----------
    stable : System
        Its stable part, in Schur form.
    older : Growth or None
        The same at the size before.
    change : float
        The largest change in the response since then.
    """

    def __init__(self, space: Space, modes: Modes, before: "Growth | None") -> None:
        self.space = space
        self.modes = modes
        self.size = space.size
        self.n_iter = space.n_iter
        self.is_invariant = space.is_invariant
        self.is_resonant = space.structure.is_second_order
        self.form = modes.modal_form
        self._parts = self.form.split()
        self.stable = self._parts.stable.system
        self.n_unstable = self._parts.kept.system.n_states
        if _has_undamped_modes(self) and not space.is_invariant:
            raise _undamped_modes(space.structure)
        self.older = copy.copy(before)
        self.change = 1.0
        if self.older:
            self.older.older = None  # or all sizes would stay in memory
            self.change = self._relative(self.change_at(self._frequencies).max())

    @cached_property
    def hsv(self) -> Array:
        """Of the stable part."""
        if not self.stable.n_states:
            return np.zeros(0)
        Lc, Lo = lyapunov_pair(self.stable)
        return np.asarray(linalg.svdvals(matmul(Lo.T, Lc)))

    @property
    def unit(self) -> float:
        """σ1, or if the ports have not met yet, next to nothing."""
        return float(self.hsv.max(initial=0.0)) or 1e-150

    def _relative(self, error: float) -> float:
        return float(error) / self.unit

    @cached_property
    def _frequencies(self) -> Array:
        """At rest, at each resonance of both sizes, and over all corners."""
        poles = np.concatenate([self.form.grid.poles, (self.older or self).form.grid.poles])
        poles = poles if poles.any() else np.ones(1)
        return np.append(0.0, covering_frequencies(poles, 24, margin=1, sharpness=0))

    def change_at(self, frequencies: Array) -> Array:
        """The absolute change in the stable part."""
        if self.older is None:
            return np.full(len(frequencies), np.inf)
        return gains(_difference(self.stable, self.older.stable, frequencies))

    @cached_property
    def estimate(self) -> float:
        """For a structure: the change, or that of the forces' and the sensors' own responses.

        The response between two ports does not change before the waves from both have met. Its
        error is at most the geometric mean of the errors in their own.
        """
        if self.is_invariant or self.older is None:
            return 0.0 if self.is_invariant else math.inf
        frequencies = self._frequencies
        changes = _difference(self._collocated, self.older._collocated, frequencies)
        counts = [X.shape[1] for X in self.modes.probes]
        groups = np.split(np.arange(sum(counts)), np.cumsum(counts[:2]))
        forces, positions, velocities = (
            np.sqrt(gains(changes[:, group][:, :, group])) for group in groups
        )
        own = self._relative((forces * (positions + frequencies * velocities)).max())
        return max(self.change, own)

    def own_change(self, band: tuple[float, float]) -> float:
        """The largest relative change of a port's response to itself, within the ``band``.

        While that is large, resonances are missing there, or the waves from two ports have not met.
        """
        if self.older is None:
            return math.inf
        frequencies = np.unique(np.clip(np.append(self._frequencies, band), *band))
        points = boundary_points(self.stable, frequencies)
        own, older = (
            schur_response(each._collocated, points).diagonal(axis1=1, axis2=2)
            for each in (self, self.older)
        )
        peaks = abs(own).max(axis=0)
        counts = [X.shape[1] for X in self.modes.probes]
        # The space does not hold the static shapes of a wide side, so their own never settle.
        is_judged = (peaks > 0) & ~np.repeat(self.space.structure.are_wide, counts)
        return float((abs(own - older).max(axis=0) / np.where(is_judged, peaks, np.inf)).max())

    @cached_property
    def _collocated(self) -> System:
        B, C, D = self.modes.collocated()
        stable = self.form.realization.then(self._parts.stable)
        return System(self.stable.A, matmul(stable.left.T, B), matmul(C, stable.right), D)

    @cached_property
    def _damping(self) -> Classical | None:
        return Classical.of(self.modes) if self.is_resonant else None

    @cached_property
    def _proof(self) -> ProjectionError | None:
        if self.is_invariant or (self.is_resonant and self._damping is None):
            return None
        return ProjectionError(self.modes, self._damping)

    def error(self, limit: float = math.inf) -> float:
        """The bound if there is one, or else `estimate`. Above ``limit`` it may be too low."""
        if self._proof is None:
            return 0.0 if self.is_invariant else self.estimate
        bound = self._proof.bound_or_above(limit * self.unit)
        return self._relative(bound) if bound < math.inf else self.estimate

    @property
    def is_proven(self) -> bool:
        """Whether `error` follows from a theorem."""
        if self._proof is None:
            return self.is_invariant
        return self._proof.bound < math.inf and (self._damping is None or self._damping.is_exact)

    def target(self, options: SolverOptions) -> float:
        """The `error` that adds little to the bound of the order that is asked for."""
        smallest = options.smallest_needed(self.hsv, self.n_unstable)
        if not (smallest or self.is_resonant):  # `allowed_change` sees to the precision
            return max(_PRECISE_BY_MULTIGRID, options.invisible)
        target = _SHARE * 2 * max(self.hsv[self.hsv <= smallest].sum(), smallest)
        if self.size < _SMALL and self.space.structure.n_coordinates < _COSTLY:
            target = min(target, _TIMES_DROPPED * smallest)
        elif self.size < _SMALL or options.has_tolerance:
            target = min(target, _TIMES_DROPPED_IF_COSTLY * smallest)
        target = self._relative(target)
        return max(target, self._floor(options))

    def _floor(self, options: SolverOptions) -> float:
        rounding = FINEST * (100 if self.is_resonant else 1)
        return max(rounding, options.invisible, 10 * self.form.realization_error)

    @property
    def expected_change(self) -> float:
        """To the next size. Diffusion converges ever faster, so its change falls as it last did."""
        if self.is_resonant or self.older is None or not 0 < self.older.change < 1:
            return self.change
        return float(self.change * np.clip(4 * self.change / self.older.change, 0.02, 1))

    def allowed_change(self, options: SolverOptions) -> float:
        """Above this `expected_change`, the HSVs have not settled and no bound is worth finding."""
        if self.is_resonant:
            return 2 * self.target(options)
        precise = _PRECISE if self.space.structure.n_coordinates > DENSE_LIMIT else _PRECISE / 100
        if self.modes.stable.static_solve.rough_solve:
            precise = _PRECISE_BY_MULTIGRID
        smallest = self._relative(options.smallest_needed(self.hsv, self.n_unstable))
        return max(min(smallest / 30, precise), self._floor(options))


@dataclass(frozen=True, eq=False)
class Outcome:
    """The last size of a space. It was to bring ``reached`` below ``needed``."""

    growth: Growth
    reached: float
    needed: float

    @property
    def has_converged(self) -> bool:
        """Whether it did."""
        return self.reached <= self.needed


def growing(space: Space, largest: float, growth: Growth | None = None) -> Iterator[Growth]:
    """At each size, from that of an earlier ``growth`` on, until the space can or may not grow."""
    if growth:
        yield growth
        if growth.is_invariant or space.has_reached_max_iter or growth.size >= largest:
            return
    for modes in refine(space, largest):
        with one_blas_thread(space.size < THREADED_FROM):
            growth = Growth(space, modes, growth)
        yield growth


def grow_until_accurate(
    space: Space, largest: float, options: SolverOptions, bar: Progress
) -> Outcome:
    """Until the response has settled, and its error adds little to the bound."""
    changes: list[float] = []
    errors: list[float] = []
    for growth in growing(space, largest):
        bar.show("change", growth.change)
        if growth.is_invariant:
            return Outcome(growth, 0.0, 0.0)
        if options.band and growth.is_resonant:
            outcome = _in_band(growth, options)
            if outcome.has_converged:
                break
            continue
        allowed = growth.allowed_change(options) if growth.older else 0.0
        outcome = Outcome(growth, growth.expected_change, allowed)
        history = changes
        if errors and _is_hopeless(growth, options):
            outcome = replace(outcome, needed=growth.target(options))
            continue
        if outcome.has_converged or errors:
            with one_blas_thread(space.size < THREADED_FROM):
                outcome = _by_error(growth, options)
            history = errors
        if outcome.has_converged:
            break
        history.append(outcome.reached)
        if not growth.is_resonant and _has_stalled(history):  # resonances come at no steady rate
            is_rounding = history is errors and outcome.reached <= _PRECISE
            return replace(outcome, needed=_PRECISE) if is_rounding else outcome
    return outcome


def _is_hopeless(growth: Growth, options: SolverOptions) -> bool:
    """If resonances converge slowly, the error is above the change. That spares a bound."""
    assert growth.older is not None
    is_slow = growth.is_resonant and growth.change > growth.older.change / _SLOW
    return is_slow and growth.change > growth.target(options) and not options.is_certified


def _in_band(growth: Growth, options: SolverOptions) -> Outcome:
    """The modes converge from below, so a band needs far fewer vectors than all frequencies do."""
    assert options.band is not None
    if options.is_fine_enough is None:  # on trial
        return Outcome(growth, growth.own_change(options.band), _PRECISE)
    outcome = Outcome(growth, growth.own_change(options.band), _SETTLED_IN_BAND)
    if not outcome.has_converged or growth.older is None:
        return outcome
    if options.is_fine_enough(growth.modes.system, growth.older.modes.system):
        return outcome
    return replace(outcome, needed=outcome.reached / 2)


def _by_error(growth: Growth, options: SolverOptions) -> Outcome:
    target = growth.target(
        replace(options, has_tolerance=False) if options.is_certified else options
    )
    outcome = Outcome(growth, growth.error(target), target)
    test = options.is_fine_enough
    assert growth.older is not None
    needs_test = outcome.has_converged and growth.is_resonant and growth.change > 100 * FINEST
    if needs_test and test and not test(growth.modes.system, growth.older.modes.system):
        return Outcome(growth, growth.change, growth.change / 2)
    return outcome


def _has_stalled(history: list[float]) -> bool:
    if len(history) <= _PATIENCE + 1:
        return False
    return min(history[-_PATIENCE:]) > min(history[:-_PATIENCE]) / 2


def _difference(first: System, second: System, frequencies: Array) -> Array:
    points = boundary_points(first, frequencies)
    return np.asarray(schur_response(first, points) - schur_response(second, points))


def _has_undamped_modes(growth: Growth) -> bool:
    return growth.n_unstable > 2 * int(growth.modes.stable.slow_modes.shape[1])


def _undamped_modes(structure: Structure) -> UnsuitedError:
    remedy = f"Give it a {advice.parameter('damping_ratio')}."
    if structure.damping_ratio:
        remedy = f"Give {advice.parameter('damping_ratio')} a positive value at every frequency."
    return ModesError("some of its modes have no damping", remedy)
