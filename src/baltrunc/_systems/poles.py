"""Which poles count as stable, given that they were computed with rounding errors."""

from dataclasses import dataclass

import numpy as np

from .._linalg.arrays import EPS, Array, frobenius
from .._linalg.sylvester import distance_to_singularity, fold_conjugates, schur_eigenvalues

_ROUNDINGS = 32  # a matrix is trusted to this many eps: ours, and the user's in making it
_WORST_CONDITION = 1e7  # of a lone pole; multiple ones are traced from their neighbours
_LARGEST_RING = 24  # two free bodies in space
# Fractions of the way to the boundary; uneven, so that evenly spaced poles miss them.
_WAYPOINTS = (0.54, 0.79, 0.29, 1.0)


def rounding_level(A: Array) -> float:
    """The size of a change in ``A`` that could be mere rounding."""
    return _ROUNDINGS * EPS * frobenius(A)


@dataclass(frozen=True)
class Boundary:
    """The line ``Re s = alpha``, or the circle ``|z| = alpha``."""

    discrete: bool
    alpha: float

    @classmethod
    def of(cls, discrete: bool, alpha: float | None = None) -> "Boundary":
        """The boundary that a user's ``alpha`` stands for."""
        if alpha is None:
            return cls(discrete, float(discrete))
        if not (0 <= alpha <= 1 if discrete else alpha <= 0):
            allowed = (
                "discrete time: use 0 <= alpha <= 1"
                if discrete
                else "continuous time: use alpha <= 0"
            )
            raise ValueError(f"alpha={alpha} is no stability boundary in {allowed}.")
        return cls(discrete, alpha)

    def depth(self, poles: Array) -> Array:
        """How far inside the stable region each pole lies."""
        return np.asarray(self.alpha - (np.abs(poles) if self.discrete else poles.real))

    def nearest(self, poles: Array) -> Array:
        """The closest point of the boundary to each pole."""
        if self.discrete:
            return np.asarray(self.alpha * np.exp(1j * np.angle(poles)))
        return np.asarray(self.alpha + 1j * poles.imag)


def find_unstable(T: Array, boundary: Boundary, noise: float) -> Array:
    """Mark the poles of a real Schur form that are unstable or marginal.

    A pole inside the boundary is marginal if changes of size ``noise`` in ``T`` can carry it
    there, that is, if the way lies in the pseudospectrum. No fixed margin could both accept
    a slow pole at −1e-9 and catch a double integrator that rounding has split to ±1e-8.
    """
    poles = schur_eigenvalues(T)
    depth = boundary.depth(poles)
    unstable = (depth <= noise) | _in_rings(poles, boundary, noise)
    poles = fold_conjugates(poles)  # a pair is judged as one
    unstable = np.isin(poles, poles[unstable])
    tested, added = unstable.copy(), unstable.copy()
    suspects = depth <= _WORST_CONDITION * noise
    while not unstable.all():
        # Rounding spreads a multiple pole into a ring, of which one point is over the boundary.
        inside = poles[~unstable]
        for pole in np.unique(poles[added]):
            suspects |= poles == inside[np.argmin(abs(inside - pole))]
        candidates = np.unique(poles[suspects & ~tested])
        if not candidates.size:
            break
        tested |= suspects
        for fraction in _WAYPOINTS:
            points = candidates + fraction * (boundary.nearest(candidates) - candidates)
            candidates = candidates[distance_to_singularity(T, points) <= noise]
        added = np.isin(poles, candidates)
        unstable |= added
    return unstable


def _in_rings(poles: Array, boundary: Boundary, noise: float) -> Array:
    """Mark the poles that look like a multiple pole on the boundary, spread by rounding.

    Scaling hides these from the pseudospectrum when it takes a stray 1e-16 beside a double
    integrator for a matter of units. The ring's centre and second moment give them away.
    """
    marked = np.zeros(len(poles), bool)
    size = noise / (_ROUNDINGS * EPS)
    counts = np.arange(1, min(len(poles), _LARGEST_RING) + 1)
    radii = 2 * size * (_ROUNDINGS * EPS) ** (1 / np.minimum(counts, 4))
    depth = boundary.depth(poles)
    for pole in poles[(depth <= noise) & (-depth <= radii.max(initial=0.0))]:
        nearest = np.argsort(abs(poles - pole))[: len(counts)]
        offsets = poles[nearest] - pole
        centres = np.cumsum(offsets) / counts
        moments = abs(np.cumsum(offsets**2) / counts - centres**2)
        centred = abs(boundary.depth(pole + centres)) <= noise / counts
        rings = centred & (moments <= noise * size) & (abs(offsets) <= radii)
        marked[nearest[: counts[rings].max(initial=0)]] = True
    return marked
