"""A lower bound on the peak error of a large system that no iteration resolves, by sampling."""

import math

import numpy as np

from .._core.response import boundary_points, gains, pole_rates, relative_gains, response
from .._core.system import System
from .._linalg.arrays import Array
from .._linalg.equations.sylvester import schur_eigenvalues
from .._models.model import Model, StateSpaceModel
from .._spectral.frequencies import resonances
from .._spectral.split import Split
from .reference import shares_unstable_poles, split_beside_unresolved

_PER_DECADE = 3  # samples of the first grid, each a factorization
_REFINEMENTS = 12  # halvings around a peak, which the grid alone would clip
_RESONANCES = 60  # of the full system, since a dropped one lies between all other samples
_SHARPNESS = 2  # the least ratio of frequency to decay rate in a resonance
_PEAKS = 4  # local maxima that are refined
_FLAT = 1e-3  # a maximum has converged once its neighbours are this close to it


class SampledError:
    """Each sample costs a sparse factorization, so they are kept for the next model."""

    def __init__(self, full: Model, poles: Array, channel_peaks: Array | None = None) -> None:
        """``poles`` are estimates of some of the full model's, which a reduced one may lack."""
        self._full = full
        self._channel_peaks = channel_peaks
        rates = pole_rates(full.static, poles)
        by_decay = rates[np.argsort(abs(rates.real))]
        self._resonances = resonances(by_decay, _SHARPNESS)[:_RESONANCES]
        self._samples: dict[float, Array] = {}
        if not full.static.is_discrete:
            self._samples[math.inf] = full.pencil.with_explicit_feedthrough(full.system).D

    def size(self) -> float:
        """The largest gain seen so far."""
        return float(np.nanmax(gains(np.array(list(self._samples.values()), complex))))

    def __call__(self, reduced: Model, limit: float = math.inf) -> float:
        """The largest error found, or one above ``limit`` as soon as it is seen."""
        system = reduced.schur_form().system
        known = self._errors(system, np.array(sorted(self._samples))).max(initial=0.0)
        if known > limit:
            return float(known)
        parts = split_beside_unresolved(self._full, StateSpaceModel(system))
        if not shares_unstable_poles(self._full, parts):
            return math.inf
        frequencies = self._first_grid(parts)
        if not parts.kept.system.n_states:  # next to a marginal pole there is only cancellation
            frequencies = np.union1d(frequencies, [0.0])
        for _ in range(_REFINEMENTS):
            errors = self._errors(system, frequencies)
            finer = _beside_peaks(frequencies, errors)
            if errors.max() > limit or not finer.size:
                break
            frequencies = np.union1d(frequencies, finer)
        return float(max(errors.max(), known))

    def _first_grid(self, parts: Split) -> Array:
        """The resonances, and a fixed lattice whose samples all reduced models share."""
        static = self._full.static
        poles = pole_rates(static, schur_eigenvalues(parts.stable.system.A))
        if static.is_discrete:
            top = np.pi / static.period
        elif poles.size:
            fastest = abs(poles).max()
            top = np.clip(self._full.fastest_rate, 10 * fastest, 1e3 * fastest)
        else:
            top = self._full.fastest_rate
        # Rounding in a multiple kept pole swamps the error up to higher frequencies than in one.
        margin = 10 if parts.kept.system.n_states > 1 else 100
        bottom = abs(poles).min() / margin if poles.size else top * 1e-8
        steps = np.arange(*np.floor(_PER_DECADE * np.log10([bottom, top])))
        lattice = 10 ** (steps / _PER_DECADE)
        peaks = resonances(poles, _SHARPNESS)
        return np.unique(np.concatenate([lattice, peaks, self._resonances, [top]]))

    def _errors(self, reduced: System, frequencies: Array) -> Array:
        full = self._full.system
        new = np.array([w for w in frequencies if w not in self._samples])
        self._samples.update(zip(new, response(full, boundary_points(full, new)), strict=True))
        G = np.array([self._samples[w] for w in frequencies], complex).reshape(-1, *reduced.D.shape)
        finite = np.isfinite(frequencies)
        G[finite] -= response(reduced, boundary_points(reduced, frequencies[finite]))
        G[~finite] -= reduced.D
        return np.nan_to_num(relative_gains(G, self._channel_peaks))


def _beside_peaks(frequencies: Array, errors: Array) -> Array:
    """Midpoints on both sides of the highest local maxima that have not converged."""
    padded = np.pad(errors, 1, mode="edge")
    before = padded[:-2]
    after = padded[2:]
    is_steep = np.minimum(before, after) < (1 - _FLAT) * errors
    peaks = np.flatnonzero((errors >= np.maximum(before, after)) & (errors > errors.max() / 2))
    peaks = peaks[np.argsort(-errors[peaks])][:_PEAKS]
    peaks = peaks[is_steep[peaks]]
    neighbours = np.clip(np.concatenate([peaks - 1, peaks + 1]), 0, len(errors) - 1)
    return np.setdiff1d((frequencies[np.tile(peaks, 2)] + frequencies[neighbours]) / 2, frequencies)
