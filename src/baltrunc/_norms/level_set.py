"""The peak gain (L∞ norm) of a dense system, by the level-set method.

``γ`` is a singular value of ``G(jω)`` if, and only if, ``jω`` is an eigenvalue of the Hamiltonian
matrix of `bounded_real_terms`. The method of Boyd and Balakrishnan (1990) and of Bruinsma and
Steinbuch (1990) evaluates the gain between those frequencies, and raises ``γ`` to the largest
value found.

We add two steps: a local search around the best sample, which saves eigenvalue problems, and a
balanced truncation before them. The tests compare the result with SLICOT's AB13DD.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import linalg

from .._balancing.algorithms import square_root
from .._balancing.hankel import hankel_svd
from .._balancing.projection import project
from .._core.realization import Realization
from .._core.response import boundary_points, gains, schur_response
from .._core.system import System, difference, series
from .._gramians.dissipative import bounded_real_terms
from .._gramians.factors import GramianFactors
from .._gramians.schur import lyapunov_pair
from .._linalg.arrays import Array
from .._linalg.equations.riccati import hamiltonian
from .._linalg.equations.sylvester import schur_eigenvalues
from .._models.model import StateSpaceModel
from .._spectral.frequencies import covering_frequencies
from .phase_search import search_peaks

Band: TypeAlias = tuple[float, float]  # the lowest and the highest frequency
EVERYWHERE: Band = (0.0, math.inf)

# No peak is higher than the result by more than this fraction.
PEAK_TOLERANCE = 1e-6
# The error of the balanced truncation is this many times smaller, so that it hides no peak.
_TRUNCATION_MARGIN = 10
# The rounds of the local search, and the samples in each. A round narrows the interval fivefold.
_REFINEMENT_ROUNDS = 7
_REFINEMENT_POINTS = 12
# The size of the first logarithmic grid, and the factor by which it extends beyond the poles.
_GRID_POINTS = 40
_GRID_MARGIN = 3
# An interval without an upper end has no midpoint. It is cut at this multiple of its lower end.
_LAST_INTERVAL_RATIO = 4
# With more poles than this whose frequency is so many times their decay rate, balancing drops few
# states, and `search_peaks` is far faster.
_MANY_POLES = 80
_SHARP = 5


def likely_peaks(T: Array, band: Band) -> Array:
    """Sorted frequencies at which to start: the band's edges, the resonances of ``T``, and a grid.

    ``T`` is a continuous-time Schur form. The grid is logarithmic, and covers all its poles.
    """
    poles = schur_eigenvalues(T)
    frequencies = covering_frequencies(poles, _GRID_POINTS, _GRID_MARGIN, sharpness=1)
    return np.unique(np.clip(np.concatenate([band, frequencies]), *band))


class Peak(NamedTuple):
    """A gain, and the frequency that has it."""

    gain: float
    frequency: float


def peak_gain(system: System, band: Band = EVERYWHERE, limit: float = math.inf) -> float:
    """The maximum of ``σmax(G(jω))`` over ``band``, for a continuous system in Schur form.

    A gain above ``limit`` is returned as soon as it is found, and is then only a lower bound.
    """
    return find_peak(system, band=band, limit=limit).gain


class Weights(NamedTuple):
    """Systems in Schur form after the outputs and before the inputs, or None."""

    output: System | None = None
    input: System | None = None

    def around(self, system: System) -> System:
        """The three in series."""
        if self.input:
            system = series(self.input, system)
        return series(system, self.output) if self.output else system

    def at(self, points: Array) -> Callable[[Array], Array]:
        """What they do to a response there, which is far cheaper than that of the series."""
        left, right = (weight and schur_response(weight, points) for weight in self)

        def weighted(values: Array) -> Array:
            values = values if right is None else values @ right
            return values if left is None else np.asarray(left @ values)

        return weighted


_NO_WEIGHTS = Weights()


def find_peak(
    system: System,
    minus: System | None = None,
    band: Band = EVERYWHERE,
    limit: float = math.inf,
    weights: Weights = _NO_WEIGHTS,
) -> Peak:
    """`peak_gain` with its frequency, of ``system`` or its difference from another."""
    best = Peak(0.0, band[0])

    def gain(frequencies: Array) -> Array:
        nonlocal best
        points = boundary_points(system, frequencies)
        values = schur_response(system, points)
        if minus is not None:  # on its own, a system in modal form is far cheaper to evaluate
            values = values - schur_response(minus, points)
        result = gains(weights.at(points)(values))
        index = np.argmax(result)
        best = max(best, Peak(float(result[index]), float(frequencies[index])))
        return result

    whole = weights.around(system if minus is None else difference(system, minus))
    poles = schur_eigenvalues(whole.A)
    is_resonant = np.count_nonzero(abs(poles.imag) > _SHARP * abs(poles.real)) > _MANY_POLES
    if is_resonant and band == EVERYWHERE and poles.real.all():
        peaks = search_peaks(gain, poles, likely_peaks(whole.A, band), PEAK_TOLERANCE, limit)
        if peaks is not None:
            return best
    return Peak(_by_level_sets(whole, gain, band, limit), best.frequency)


def _by_level_sets(
    system: System, gain: Callable[[Array], Array], band: Band, limit: float
) -> float:
    """The frequencies at which ``gain`` crosses a level are eigenvalues, so no peak is missed."""
    peak = refined_maximum(gain, likely_peaks(system.A, band), limit)
    if peak > limit or not peak:
        return peak
    reduced = system  # only locates the crossings; all gains are those of `system`
    if (schur_eigenvalues(system.A).real < 0).all():
        reduced = _balanced_truncation(system, peak * PEAK_TOLERANCE / _TRUNCATION_MARGIN)
    while reduced.n_states and peak <= limit:
        level = peak * (1 + PEAK_TOLERANCE)
        # Taking every eigenvalue avoids deciding which of them are imaginary. A spurious
        # crossing merely splits an interval, whose midpoints are still above the level.
        eigenvalues = linalg.eigvals(hamiltonian(*bounded_real_terms(reduced, level)))
        crossings = abs(eigenvalues.imag)
        edges = np.unique(np.clip([*band, *crossings], *band))
        if math.isinf(edges[-1]):
            edges[-1] = _LAST_INTERVAL_RATIO * edges[-2] + 1e-300
        peak = max(peak, refined_maximum(gain, interval_samples(edges), limit))
        if peak <= level:
            break
    return peak


def interval_samples(edges: Array) -> Array:
    """The sorted ``edges`` together with the midpoints between them."""
    midpoints = (edges[:-1] + edges[1:]) / 2
    return np.union1d(edges, midpoints)


def refined_maximum(
    function: Callable[[Array], Array], frequencies: Array, limit: float = math.inf
) -> float:
    """The largest value of ``function`` at the sorted ``frequencies``, refined by a local search.

    Each round samples between the neighbours of the best point. The search stops at a value above
    ``limit``. The result is never negative.
    """
    peak = 0.0
    for _ in range(_REFINEMENT_ROUNDS):
        values = function(frequencies)
        best = int(np.argmax(values))
        peak = max(peak, float(values[best]))
        low = frequencies[max(best - 1, 0)]
        high = frequencies[min(best + 1, len(values) - 1)]
        if peak > limit or math.isinf(high):
            break
        finer_grid = np.linspace(low, high, _REFINEMENT_POINTS)
        frequencies = np.union1d(finer_grid, frequencies[[best]])
    return peak


def _balanced_truncation(system: System, tolerance: float) -> System:
    """A balanced truncation of the stable ``system`` whose error bound is within ``tolerance``.

    An error system is a small difference of large terms. That cancellation would make the
    eigenvalues of the Hamiltonian matrix inaccurate. Balancing removes it, and most of the states.
    """
    no_kept_states = np.zeros((system.n_states, 0))
    Lc, Lo = lyapunov_pair(system)
    svd = hankel_svd(GramianFactors(Lc, Lo, no_kept_states, no_kept_states, Realization(system)))
    error_bounds = 2 * np.cumsum(svd.hsv[::-1])  # for dropping 1, 2, … states
    n_needed = int((error_bounds > tolerance).sum())
    order = min(n_needed, svd.max_order)
    return project(StateSpaceModel(system), square_root(svd, order))
