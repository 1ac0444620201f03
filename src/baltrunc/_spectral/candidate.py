"""One choice of coordinates with its Schur form, checked against the user's own matrices."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._core.mixing import Mix
from .._core.pencil import Pencil
from .._core.realization import Realization
from .._core.response import schur_response
from .._core.samples import Samples, corrected_samples, mapped
from .._core.system import System
from .._linalg.arrays import EPS, Array, frobenius, matmul, row_norms
from .._linalg.equations.sylvester import flip, schur_eigenvalues, solve_both_sides, solve_shifted
from .._linalg.svd import svd
from .frequencies import FrequencyGrid
from .marginal import Boundary, Cluster
from .rounding import rounding_level

SMALL = 100  # states up to which a second attempt, or more samples, take milliseconds
_POINTS = 24  # at which the Schur form of a small system is checked
_SOLVES = 10  # points times ports at which that of a larger one is
_MANY_PORTS = 5  # inputs and outputs, from which they share a factorization
_FAINT = 1e-7  # the weight of directions that no sample shows, which keeps a basis complete


@dataclass(frozen=True, eq=False)
class Sampler:
    """Samples of the user's response from a Schur form, so that none costs a factorization."""

    grid: FrequencyGrid
    accurate: Callable[[Array], Samples]  # corrected with the user's own matrices
    fast: Callable[[Array], Samples]  # the same, or taken from a form that has passed its check


class Candidate:
    """The Schur form ``A = Z T Zᵀ`` of one ``realization`` of the ``original`` system.

    Attributes
    ----------
    blocks : ndarray
        For each state, its diagonal block in the block-triangular form of ``A``.
    samples : Samples
        Of the original system.
    realization_error : float
        How far the response of the Schur form is from those, relative to the gain.
    state_sizes, dual_sizes : ndarray
        For each state, the largest entry of ``(sI − A)⁻¹ B`` and of ``C (sI − A)⁻¹`` at the points.
    """

    def __init__(
        self,
        original: System,
        pencil: Pencil,
        realization: Realization,
        blocks: Array,
        schur: tuple[Array, Array],
        clusters: list[Cluster],
    ) -> None:
        self.realization = realization
        self.blocks = blocks
        self.T, self.Z = schur
        self._original = original
        self._instant_states = pencil.instant_states(original.B)
        self._instant_duals = pencil.instant_states(original.C.T, transpose=True)
        system = realization.system
        B = matmul(self.Z.T, system.B)
        self._triangular = replace(system, A=self.T, B=B, C=matmul(system.C, self.Z))
        self.grid = FrequencyGrid(system, schur_eigenvalues(self.T), clusters)

        is_small = system.n_states <= SMALL
        count = _POINTS if is_small else max(3, _SOLVES // max(*system.D.shape, 1))
        self.samples, self._x, self._y = self._solve(self.grid.check_points(count))
        self.state_sizes = _largest_entries(self._x)
        self.dual_sizes = _largest_entries(self._y)
        if self._x.shape[2] < system.B.shape[1]:  # the states are those of mixed inputs
            values = schur_response(self._triangular, self.samples.points)
        else:
            values = mapped(lambda v: matmul(system.C, v), self._x).transpose(1, 0, 2) + system.D
        self.realization_error = self.samples.discrepancy(values, system.D)
        self._is_mere_rounding = self.realization_error > 1e-12 and self._response_vanishes()
        if self._is_mere_rounding:
            uncertainty = 32 * np.linalg.norm(self.samples.sensitivity, axis=(1, 2))
            self.samples = replace(self.samples, uncertainty=uncertainty)
            self.realization_error = 0.0

    @property
    def sampler(self) -> Sampler:
        """The source of further samples."""
        if self._is_mere_rounding or len(self.T) <= SMALL:
            return Sampler(self.grid, self._corrected, self._corrected)
        return Sampler(self.grid, self._corrected, self._uncorrected)

    def has_unstable_poles_of(self, other: "Candidate") -> bool:
        """Whether both have the same unstable poles, as far as rounding lets one tell.

        The samples cannot tell: a nearly singular basis moves poles that none of them shows.
        """
        boundary = Boundary.of(self._original.is_discrete)
        ours = self.grid.poles[boundary.depth(self.grid.poles) < 0]
        theirs = other.grid.poles[boundary.depth(other.grid.poles) < 0]
        nearest_on_boundary = ours / abs(ours) if boundary.discrete else 1j * ours.imag
        n_clearly_unstable = np.count_nonzero(~self._in_pseudospectrum(nearest_on_boundary))
        return bool(len(theirs) >= n_clearly_unstable and self._in_pseudospectrum(theirs).all())

    def sizes_in_schur_basis(self) -> tuple[Array, Array]:
        """`state_sizes` and `dual_sizes` in the coordinates of ``T``."""
        x = mapped(lambda v: matmul(self.Z.T, v), self._x)
        y = mapped(lambda v: matmul(self.Z.T, v), self._y)
        return _largest_entries(x), _largest_entries(y)

    def balanced_bases(self) -> tuple[Array, Array]:
        """Square right and left bases that balance the sampled states, so that little cancels.

        This is balanced proper orthogonal decomposition, with the samples as its snapshots.
        """
        X = _snapshots(self._x)
        Y = _snapshots(self._y)
        U, values, V = svd(matmul(Y.T, X))
        n = len(X)
        root = np.sqrt(np.maximum(values[:n], 1e-30 * values[0]))
        return matmul(X, V[:, :n] / root), matmul(Y, U[:, :n] / root)

    def _in_pseudospectrum(self, points: Array) -> Array:
        """For each point, whether rounding errors in the Schur form could put a pole there."""
        random = np.random.default_rng(0).standard_normal((len(self.T), 1))
        with np.errstate(all="ignore"):
            growth = abs(_resolvent_times(self.T, points, random)).max(axis=(0, 2), initial=0)
        return np.asarray(~(growth * rounding_level(self.T) < 1e-3))

    def _solve(self, points: Array) -> tuple[Samples, Array, Array]:
        """Samples of the original system, with the states and the duals that they come from."""
        original = self._original
        with np.errstate(all="ignore"):
            if Mix.pays(original.D, len(points)):
                mix = Mix.spanning(schur_response(self._triangular, points) - original.D)
                samples, x, y = self._solve_for(mix.applied(original), mix, points)
                samples = samples.unmixed(mix, original.D)
            else:
                samples, x, y = self._solve_for(original, Mix(), points)
        finite = np.isfinite(samples.uncertainty)
        return samples[finite], x[:, finite], y[:, finite]

    def _solve_for(self, mixed: System, mix: Mix, points: Array) -> tuple[Samples, Array, Array]:
        B = mix.of_inputs(self._triangular.B)
        C = mix.of_outputs(self._triangular.C.T).T
        x, y = (mapped(self._rotate, X) for X in _states_and_duals(self.T, points, B, C))
        original_x = mapped(self.realization.lift_right, x)
        original_y = mapped(self.realization.lift_left, y)
        original_x = original_x + mix.of_inputs(self._instant_states)[:, None]
        original_y = original_y + mix.of_outputs(self._instant_duals)[:, None]
        return corrected_samples(mixed, points, original_x, original_y), x, y

    def _corrected(self, points: Array) -> Samples:
        if self._is_mere_rounding:
            return Samples.none(self._original)
        return self._solve(points)[0]

    def _uncorrected(self, points: Array) -> Samples:
        with np.errstate(all="ignore"):
            values = schur_response(self._triangular, points)
        uncertainty = 10 * (self.realization_error + EPS) * np.linalg.norm(values, axis=(1, 2))
        samples = Samples(points, values, uncertainty, np.zeros(values.shape))
        return samples[np.isfinite(uncertainty)]

    def _rotate(self, V: Array) -> Array:
        return matmul(self.Z, V)

    def _response_vanishes(self) -> bool:
        """Whether ``G − D`` is nothing but the rounding in the data, as it is for ``G − G``."""

        def is_rounding(samples: Samples) -> bool:
            dynamic = abs(samples.values - self._triangular.D) - samples.uncertainty[:, None, None]
            return bool((dynamic <= 8 * samples.sensitivity).all())

        if not is_rounding(self.samples):
            return False
        # Near clustered poles rounding can hide a true response too, but not far from all poles.
        radius = frobenius(self.T) + (1.0 if self._original.is_discrete else 0.0)
        far = (1 + 1j) * (radius or 1.0)
        return is_rounding(self._solve(np.array([far]))[0])


def _states_and_duals(T: Array, points: Array, B: Array, C: Array) -> tuple[Array, Array]:
    has_many_ports = B.shape[1] + len(C) >= _MANY_PORTS
    if has_many_ports and 1 < len(T) <= SMALL and (both := solve_both_sides(T, points, B, C)):
        return both
    return _resolvent_times(T, points, B), _resolvent_times(flip(T), points, C.T[::-1])[::-1]


def _resolvent_times(T: Array, points: Array, B: Array) -> Array:
    """``(z I − T)⁻¹ B`` in shape (states, points, ports)."""
    X = solve_shifted(T, np.repeat(points, B.shape[1]), np.tile(B, len(points)))
    return X.reshape(len(T), len(points), B.shape[1])


def _largest_entries(x: Array) -> Array:
    return np.asarray(abs(x).max(axis=(1, 2), initial=0))


def _snapshots(x: Array) -> Array:
    """The real and imaginary parts of ``x`` as columns, and a faint one for each state."""
    X = np.hstack([*x.real.transpose(1, 0, 2), *x.imag.transpose(1, 0, 2)])
    sizes = row_norms(X)
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    return np.hstack([X, _FAINT * np.diag(sizes)])
