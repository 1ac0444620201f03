"""The largest error of a projection over all frequencies."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from ..._linalg.arrays import Array, matmul
from ..modes.modes import Modes
from ..structure import Structure
from .classical import Classical
from .residual import Residual

# Steps in the logarithm of the frequency: half of the damping ratio, within these limits.
_FINEST_STEP = 5e-4
_COARSEST_STEP = 0.25
_MARGIN = 1.1  # for a peak between two such frequencies
_BELOW_POLES = 5  # the factor by which they start below the slowest pole. The error is flat there.
_BEYOND_POLES = 1e8  # the same above the fastest Ritz value, where unknown modes may still lie


class ProjectionError:
    """A bound on the H∞ error of ``modes``. Without ``damping``, the model is diffusion."""

    def __init__(self, modes: Modes, damping: Classical | None) -> None:
        self._modes = modes
        self._damping = damping
        self._residual = Residual(modes)
        self._grid = self._frequencies()

    def bound_or_above(self, limit: float) -> float:
        """`bound`, or a lower value that is above ``limit`` too, which takes far fewer solves."""
        return self._from_next_block if self._from_next_block > limit else self.bound

    @cached_property
    def bound(self) -> float:
        """It is infinite if the modes that are not known yet might have any gain."""
        if self._from_next_block < math.inf and not self._residual.is_complete:
            self._residual.complete()
            return self._peak()
        return self._from_next_block

    @cached_property
    def _from_next_block(self) -> float:
        """The bound, or a lower one if the residual is not complete."""
        if self._modes.stable.static_solve.rough_solve:  # its vectors are in no Krylov space
            return 0.0
        self._residual.find_next_block()
        return self._peak()

    def _frequencies(self) -> Array:
        """Close enough for any resonance up to the Ritz values, and far beyond them."""
        modes = self._modes
        eigenvalues = (modes.K.diagonal() / abs(modes.M.diagonal()).clip(1e-300))[
            modes.n_massless :
        ]
        eigenvalues = np.append(eigenvalues[eigenvalues > 0], modes.stable.first_eigenvalue)
        if self._damping is None:
            return _logarithmic(eigenvalues.min() / _BELOW_POLES, 100 * eigenvalues.max())
        natural = np.sqrt(eigenvalues)
        slowest = np.minimum(natural, eigenvalues / self._damping.rates(natural).clip(1e-300)).min()
        coarse = _logarithmic(slowest / _BELOW_POLES, _BEYOND_POLES * natural.max())
        within = coarse[coarse < 3 * natural.max()]
        steps = np.clip(self._damping.rates(within) / within / 4, _FINEST_STEP, _COARSEST_STEP)
        counts = np.append(0, np.cumsum(_COARSEST_STEP / np.minimum(steps[1:], steps[:-1])))
        fine = np.exp(np.interp(np.arange(counts[-1]), counts, np.log(within)))
        return np.unique(np.concatenate([fine, natural, coarse[len(within) - 1 :]]))

    def _peak(self) -> float:
        grid = self._grid
        if self._damping is None:
            eigenvalues, residues = -1j * grid, np.ones(len(grid))
        else:
            eigenvalues, residues = self._damping.poles(grid)
        m = -eigenvalues - self._modes.stable.shift
        forces, positions, velocities = self._residual.sizes(m).T
        errors = forces * (positions + grid * velocities) * residues
        errors = errors / self._residual.coercivity(m).clip(1e-150) + self._integrated()
        if self._damping is not None and errors[-1] > _MARGIN * errors[-5]:  # it rises for ever
            ceiling = self._by_masses(self._damping)
            if not ceiling[-1] <= errors[-1]:
                return math.inf
            errors = np.minimum(errors, ceiling)
        return float(_MARGIN * errors.max())

    def _integrated(self) -> Array:
        """The part of the error that a damping ratio has along the imaginary axis of ``ν``."""
        grid = self._grid
        if self._damping is None or not self._damping.ratio:
            return np.zeros(len(grid))
        heights = _logarithmic(grid[0] / 10, 100 * grid[-1])
        m = heights**2 - self._modes.stable.shift
        forces, *sensors = self._residual.sizes(m).T
        errors = _COARSEST_STEP * forces * np.array(sensors) / self._residual.coercivity(m)
        smooth = _logarithmic(grid[0], grid[-1])
        parts = matmul(self._damping.jumps(smooth, heights), errors.T)
        return np.asarray(np.interp(grid, smooth, parts[:, 0] + smooth * parts[:, 1]))

    def _by_masses(self, damping: Classical) -> Array:
        """Twice a bound on the response itself, which falls where that from the residual rises."""
        residual = self._residual
        ports = [residual.ports[:, group] for group in residual.groups]
        for index, wide in residual.wide.items():
            ports[index] = wide.upper_loads
        forces, positions, velocities = (
            _inverse_mass_norm(self._modes.structure, X) for X in ports
        )
        grid = self._grid
        # A mode is either far below the frequency, or has the damping of one near it.
        least = grid * np.minimum(grid / 2, damping.rates(grid / np.sqrt(2)))
        return np.asarray(2 * forces * (positions + grid * velocities) / least.clip(1e-300))


def _logarithmic(low: float, high: float) -> Array:
    logarithms = np.arange(np.log(low), np.log(high) + _COARSEST_STEP, _COARSEST_STEP)
    return np.asarray(np.exp(logarithms))


def _inverse_mass_norm(structure: Structure, ports: Array) -> float:
    """``√trace(portsᵀ M⁻¹ ports)``, or infinity if some port acts where there is no mass."""
    masses = structure.M.diagonal()
    if ports[masses == 0].any():
        return math.inf
    jacobi = sparse.diags_array(1 / np.where(masses > 0, masses, np.inf))
    total = 0.0
    for port in ports.T:
        with np.errstate(all="ignore"):
            acceleration, status = cg(structure.M, port, rtol=1e-6, maxiter=300, M=jacobi)
        total += math.inf if status else float(port @ acceleration)
    return math.sqrt(abs(total))
